"""The edges that could be due to a delay.

If the sensor of node k is late by δ, or the links act that late, then i and j seem linked by δ X_ik X_kj.

This test only keeps such false edges from being determined. A delay also shifts the weights of the true edges by a few
percent, which can exceed their intervals.
"""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.fit.calibration import DELAY_SHARE, link_sizes
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import NOISE_MARGIN, Problem
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95


def could_be_delay(problem: Problem, estimate: Estimate, errors: Floats, local_errors: Floats) -> Mask:
    """The unknowns whose 95% interval reaches down to the weight that a delay could cause.

    `errors` and `local_errors` are the unknowns' standard errors, as in `ProfiledFit`.
    """
    sampling = problem.sampling
    exact_and_unconstrained = problem.space.unconstrained and sampling.exact_samples
    if not estimate.edges.any() or not sampling.step or exact_and_unconstrained:
        return np.zeros(len(estimate.keys), bool)
    spurious = np.zeros(len(estimate.keys))
    spurious[estimate.edges] = _weights_from_delay(problem, estimate)
    if not sampling.driven and not problem.space.unconstrained:
        # Where signs or symmetry constrain the fit, a delay adds about as much to the residual as it does to a link.
        spurious = np.minimum(spurious, NOISE_MARGIN * np.sqrt(2 * problem.rows.rank) * errors)
    return np.asarray((spurious > 0) & (np.abs(estimate.values) <= spurious + Z_95 * local_errors))


def _weights_from_delay(problem: Problem, estimate: Estimate) -> Floats:
    """For each edge, the weight that a delay could cause through the paths of two links between its ends."""
    first, second = estimate.space.ends(estimate.keys[estimate.edges])
    links = link_sizes(estimate)
    paths = links[first].multiply(links.T.tocsr()[second])  # edge × middle node k: |X_ik X_kj|
    strongest_path = paths.max(1).toarray().ravel()
    # A logger that repeats a value for a few rows makes it late by up to two steps. The network may show more.
    delay = max(2 * problem.sampling.step, NOISE_MARGIN * _common_delay(problem, estimate))
    if problem.sampling.driven:
        rates = delay * strongest_path
    else:
        # In free runs the lags of all paths add up. The cap is there because such runs may be sampled so coarsely
        # that any edge would pass for a delay.
        rates = np.minimum(delay * paths.sum(1), DELAY_SHARE * np.sqrt(strongest_path))
    return np.asarray(estimate.capacity[first] * rates)


def _common_delay(problem: Problem, estimate: Estimate) -> float:
    """The median δ over all paths of two ordinary links. It is 0 unless a weak edge joins the ends of most of them."""
    is_weak = np.abs(estimate.values) < DELAY_SHARE * problem.typical_weight(estimate)
    ordinary_links = link_sizes(replace(estimate, values=np.where(is_weak, 0, estimate.values)))
    weak_links = link_sizes(replace(estimate, values=np.where(is_weak, estimate.values, 0)))
    paths = (ordinary_links @ ordinary_links).tocoo()
    joins_two_nodes = (paths.row != paths.col) & (paths.data > 0)
    if not joins_two_nodes.any():
        return 0.0
    shortcuts = weak_links[paths.row[joins_two_nodes], paths.col[joins_two_nodes]]
    return float(np.median(shortcuts / paths.data[joins_two_nodes]))
