"""The test for a hidden node by the rank of the residual.

A hidden node h adds u h to the rates, where u is its effect on each measured node. So the residual (row × node) gains a
term of rank one. Its largest singular value is tested against that of pure noise, which follows the Tracy–Widom law
(Johnstone, 2001).

The residual is tested as a whole, and also orthogonal to the states, where no wrong matrix leaves anything. In
free runs, h is a combination of the states plus a single mode exp(λt), with an amplitude for each run. The test then
takes only the rows of such a mode, since fewer rows have less noise.

The term counts only if u has one sign, unless the network's own links have both. A driver that is not logged leaves
such a term too, and so can a sensor that lags or is read late. The test cannot tell those from a hidden node.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import diags_array
from scipy.special import chdtri

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.hidden.evidence import Evidence
from netrecon.families.first_order.rows.noisy import NoisyRowBuilder
from netrecon.fitting.residuals import block_levels
from netrecon.lyapunov.problem import NOISE_MARGIN, Problem
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.chances import FALSE_ALARM, SIGNIFICANCE
from netrecon.solvers.linear_algebra import orthonormal_basis

# The Tracy–Widom law of order 1 exceeds this with a chance of 1e-4. So four statistics take under half of FALSE_ALARM.
_TRACY_WIDOM_QUANTILE = 4.36
# The rates of the modes that are tried, over the network's typical one: those of an ordinary node, and of a hub.
_RELATIVE_RATES = (1, 3)
# So many singular vectors make up the pattern. More hidden nodes than that are no longer told from other faults.
MOST_SUSPECTED = 3
# A vector has one sign if the other has at most this share of its squares. A faulty sensor or link gives about half,
# since what one end seems to gain, the other loses.
_MOST_OPPOSITE_SHARE = 0.1


def low_rank_test(fit: Fit) -> list[Evidence]:
    """The evidence from each part of the residual that is tested."""
    rows = fit.problem.rows
    if not rows.rank:
        return []
    round_off = fit.residuals.round_off / max(rows.degrees_of_freedom, 1)
    deviations = np.sqrt(rows.mean_variances() * (1 + round_off))
    residual = (rows.all_rates - (fit.estimate.matrix @ rows.all_states.T).T) / deviations

    # Slow noise at all nodes is large in only a few rows. It shows as scatter among the blocks of time or the runs.
    level_of_blocks = float(block_levels(fit.problem).min())

    found = []
    for for_any_matrix in (False, True):
        removed = np.hstack([rows.driver_basis, rows.directions]) if for_any_matrix else rows.driver_basis
        freedom = len(removed) - removed.shape[1]
        if freedom < 1:
            continue
        remaining = residual - removed @ (removed.T @ residual)
        remaining /= max(_error_level(remaining, freedom), level_of_blocks)
        if not isinstance(fit.builder, NoisyRowBuilder) or fit.builder.summary.step_blocks:
            found.append(_evidence(fit, remaining, freedom, deviations, rows.typical_rate, for_any_matrix))
            continue
        for rate in rows.typical_rate * np.array(_RELATIVE_RATES):
            modes = _rows_of_mode(fit.builder, rows.whiteners, rate)
            basis = orthonormal_basis(modes - removed @ (removed.T @ modes), tolerance=np.sqrt(EPSILON))
            if basis.size:
                found.append(_evidence(fit, basis.T @ remaining, basis.shape[1], deviations, rate, for_any_matrix))
    return found


def _rows_of_mode(builder: NoisyRowBuilder, whiteners: list[Floats], rate: float) -> Floats:
    """Row × run: the mode exp(−rate · t) of each run, at unit length."""
    runs = zip(whiteners, builder.summary.weak_form_runs, strict=True)
    modes = block_diag(*(whitener @ run.rows_of_mode(-rate) for whitener, run in runs))
    return np.asarray(modes / np.maximum(np.linalg.norm(modes, axis=0), np.finfo(float).tiny))


def _error_level(residual: Floats, freedom: int) -> float:
    """The size of the errors that all nodes have, and at least 1. A few hidden nodes do not raise it.

    It is the median singular value over that of unit noise (Gavish and Donoho, 2014). For m × n entries with m ≥ n, the
    Marchenko–Pastur law puts that at about √(m − n/3).
    """
    smaller, larger = sorted((freedom, residual.shape[1]))
    if smaller < 2:
        return 1.0
    median = np.linalg.svd(residual, compute_uv=False)[smaller // 2]
    return float(max(median / np.sqrt(larger - smaller / 3), 1))


def _evidence(
    fit: Fit, residual: Floats, freedom: int, deviations: Floats, rate: float, for_any_matrix: bool
) -> Evidence:
    """The evidence in the leading singular vectors of a residual (row × node).

    It has `freedom` independent rows, and was divided by each node's standard deviation, which `deviations` holds.
    """
    nodes = len(deviations)
    _, singular_values, patterns = np.linalg.svd(residual, full_matrices=False)
    # The weights that absorb a part of the first pattern leave further ones in the whole residual, of either sign.
    count = int(np.clip(min(freedom, nodes) // 2, 1, MOST_SUSPECTED)) if for_any_matrix else 1
    sizes = singular_values[:count] / _correlation_factors(fit.problem, patterns[:count], deviations)
    strengths = sizes / _largest_of_noise(freedom, nodes)
    despite_slow_noise = strengths / _levels_of_slow_noise(fit, patterns[:count])
    chosen = (strengths > 1) | (strengths == strengths.max())
    patterns = patterns[:count][chosen]
    loadings = sizes[chosen, None] * patterns
    node_squares = (loadings**2).sum(axis=0)
    suspects = node_squares > chdtri(len(loadings), FALSE_ALARM / nodes)

    # Several hidden nodes mix in the singular vectors. Their span still has a positive vector, the one nearest to 1.
    nearest_to_ones = patterns.T @ patterns.sum(axis=1)
    is_significant_alone = node_squares > chdtri(len(loadings), 2 * SIGNIFICANCE)
    candidates = suspects | (is_significant_alone & (nearest_to_ones > 0))
    links = fit.estimate.matrix - diags_array(fit.estimate.matrix.diagonal())
    has_signs_of_links = _has_one_sign(nearest_to_ones) or not _has_one_sign(links.data)
    # The noise model of a single node may be off by the usual margin.
    margin = NOISE_MARGIN if candidates.sum() == 1 else 1
    return Evidence(
        strength=float(strengths.max()) / margin,
        may_be_slow_noise=bool(despite_slow_noise.max() <= margin),
        suspects=suspects,
        candidates=candidates,
        pattern=_main_entries(loadings[0]) * deviations,
        rate=rate,
        plausible=has_signs_of_links and bool(suspects.any()),
        for_any_matrix=for_any_matrix,
    )


def _main_entries(vector: Floats) -> Floats:
    """The entries on the vector's larger side that have a fair share of the largest. They are enough to start a fit."""
    vector = vector * np.sign(np.sum(vector**3))
    return np.where(vector > vector.max() / 4, vector, 0)


def _has_one_sign(values: Floats) -> bool:
    squares = values**2
    return bool(squares[values < 0].sum() <= _MOST_OPPOSITE_SHARE * squares.sum())


def _largest_of_noise(rows: int, columns: int) -> float:
    """The critical value of the largest singular value of so many standard normal errors."""
    root_rows, root_columns = np.sqrt([rows - 0.5, columns - 0.5])
    centre = (root_rows + root_columns) ** 2
    scale = (root_rows + root_columns) * (1 / root_rows + 1 / root_columns) ** (1 / 3)
    return float(np.sqrt(centre + _TRACY_WIDOM_QUANTILE * scale))


def _levels_of_slow_noise(fit: Fit, patterns: Floats) -> Floats:
    """The factor by which the nodes of each pattern scatter more among the blocks of a driven log than all nodes do.

    Slow noise causes that. So does a hidden node, so the factor is capped at `NOISE_MARGIN`, and that stays detectable.
    """
    problem = fit.problem
    if problem.block_scores is None or not fit.builder.driven:
        return np.ones(len(patterns))
    whitened_scores = problem.block_scores * replace(problem, levels=1.0).whitening[:, :, None]
    node_variances = (whitened_scores**2).sum(axis=(1, 2)) / problem.rows.rank
    levels = np.sqrt(patterns**2 @ node_variances) / block_levels(problem).min()
    return np.asarray(np.clip(levels, 1, NOISE_MARGIN))


def _correlation_factors(problem: Problem, patterns: Floats, deviations: Floats) -> Floats:
    """The factor, at least 1, by which correlation between the nodes enlarges the errors along each pattern.

    Shared forcing or noise has such a correlation. It is measured on the blocks of time, or on the runs.
    """
    if problem.block_scores is None:
        return np.ones(len(patterns))
    row_weights = np.median(problem.whitening, axis=0)
    scores = (problem.block_scores * row_weights[:, None]).reshape(len(deviations), -1) / deviations[:, None]
    along_patterns = ((patterns @ scores) ** 2).sum(axis=1)
    if_independent = patterns**2 @ (scores**2).sum(axis=1)
    variance_ratios = along_patterns / np.maximum(if_independent, np.finfo(float).tiny)
    return np.asarray(np.sqrt(np.maximum(variance_ratios, 1)))
