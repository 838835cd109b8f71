"""Make a fitted model stable.

A network of walls is passive, but kernels that are fitted node by node can still form an unstable loop.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.taps import START_TAP
from netrecon.model.arrays import Floats, Mask
from netrecon.model.fitted import FittedModel


def spectral_radius(model: FittedModel, nodes: Mask | None = None) -> float:
    """The magnitude of the largest pole of a model in discrete time. It is computed for each connected part apart.

    If `nodes` is given, only the parts that hold one of those count.
    """
    linked = np.asarray(model.kernels[:, : model.bank.nodes].any(2))
    _, part_of_node = connected_components(linked, directed=False)
    transition = model.transition()
    states_per_node = len(transition) // len(part_of_node)
    part_of_state = np.tile(part_of_node, states_per_node)
    radii = []
    for part in np.unique(part_of_node if nodes is None else part_of_node[nodes]):
        in_part = part_of_state == part
        poles = np.linalg.eigvals(transition[np.ix_(in_part, in_part)])
        radii.append(float(np.abs(poles).max()))
    return max(radii)


def stabilised(model: FittedModel, level: Floats, steps: int) -> FittedModel:
    """The model itself if it is stable, and otherwise the model with a weak leak α towards each node's `level` m:

        x[k+1] − m = (1 − α) F (the nodes' taps of x − m) + the other terms,

    where F maps the nodes' taps to x[k+1] in the fitted model. A log of so many `steps` cannot tell a rate below
    1 / steps from none, so α doubles from there until the slowest mode decays at that rate. At α = 1 nothing feeds
    back, and only the poles of the filters remain.
    """
    if spectral_radius(model) < 1:
        return model
    bank = model.bank
    nodes = np.arange(bank.nodes)
    node_taps = slice(bank.nodes * bank.width)
    # θ gives the change x[k+1] − x[k], so F has a further 1 on each node's x[k].
    feedback = model.coefficients[:, node_taps].copy()
    feedback[nodes, bank.columns_of(nodes, [START_TAP])] += 1
    taps_at_level = (level - model.centre[: bank.nodes]).repeat(bank.width)
    feedback_at_level = feedback @ taps_at_level

    leak = 1 / steps
    while True:
        coefficients = model.coefficients.copy()
        coefficients[:, node_taps] -= leak * feedback
        coefficients[:, bank.constant_column] += leak * feedback_at_level
        with_leak = replace(model, coefficients=coefficients)
        if leak == 1 or spectral_radius(with_leak) <= 1 - 1 / steps:
            return with_leak
        leak = min(2 * leak, 1)
