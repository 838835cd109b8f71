"""The test of whether the links of an undirected class really act equally in both directions.

Unequal gains of the sensors give the same data as unequal directions. In a network without loops, so do unequal
capacities. The class rc then passes this test on links that are unequal, and its capacities are wrong.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from netrecon.families.first_order.directed import directed_form
from netrecon.families.first_order.examination.profiled_fit import ProfiledFit, TooManyUnsureError, profiled_fit
from netrecon.families.first_order.fit.calibration import with_fitted_error_levels
from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.judgement import DirectionFailure, Judgement
from netrecon.families.first_order.space import space_of
from netrecon.fitting.bounds import with_student_margin, with_worst_case_errors
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.residuals import residuals_of
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats
from netrecon.model.reasons import Reason

# Gives the problem with the error levels that the residual of an estimate shows.
_Calibration: TypeAlias = Callable[[Problem, Estimate], Problem]


def unequal_directions(fit: Fit, judgement: Judgement, tolerated_share: float = 0.0) -> Failure | None:
    """Refute a class with two-way links if the directions of a link differ significantly, and beyond this share."""

    def calibrated(problem: Problem, estimate: Estimate) -> Problem:
        block_scores = fit.builder.block_scores(problem.rows, estimate.matrix, None)
        return with_fitted_error_levels(replace(problem, block_scores=block_scores), estimate)

    return direction_failure(fit.problem, judgement.finding, calibrated, tolerated_share)


def direction_failure(
    problem: Problem, finding: Finding, calibrated: _Calibration, tolerated_share: float = 0.0
) -> Failure | None:
    """The same test, on any problem."""
    if problem.space.kind.directed:
        return None
    share = _asymmetry(problem, finding, calibrated)
    if share > tolerated_share:
        why = f"the two directions of a link differ from their common weight by up to {share:.0%}"
        return DirectionFailure(Reason.MISFIT, misfit=why)
    return None


def _asymmetry(problem: Problem, finding: Finding, calibrated: _Calibration) -> float:
    """The relative change of the entry of X that changes most significantly once each direction is fitted separately.

    It is 0 unless some change is significant. The errors are those of the directed fit, since the undirected one takes
    the very difference for noise. The difference of the two fits scatters less than the directed one alone (Hausman,
    1978), so the test is conservative.
    """
    if not (finding.determined & finding.pairs).any():
        return 0.0
    if not problem.noisy and not residuals_of(problem, finding.estimate).excess.any():
        return 0.0
    undirected = _as_directed(finding.estimate)
    directed = _directed_fit(problem, undirected, calibrated)
    if directed is None:
        return 0.0
    scores, relative_changes = _direction_scores(finding, undirected, directed)

    if (scores > undirected.space.critical_value()).any():
        return float(relative_changes[scores.argmax()])
    return 0.0


def _directed_fit(problem: Problem, undirected: Estimate, calibrated: _Calibration) -> ProfiledFit | None:
    """The fit to the same entries of X, each on its own. None if it is hardly better, or would take too long."""
    problem = replace(problem, space=undirected.space, model_error=0.0)
    directed = refit_on_support(problem, undirected)
    if not _fits_notably_better(problem, undirected, directed):
        return None
    problem = with_student_margin(with_worst_case_errors(calibrated(problem, directed), directed))
    try:
        return profiled_fit(problem, directed.on(undirected.keys))
    except TooManyUnsureError:
        return None


def _direction_scores(finding: Finding, undirected: Estimate, directed: ProfiledFit) -> tuple[Floats, Floats]:
    """For each direction of a determined edge: its change in standard errors, and as a share of its size.

    The first counts only what lies beyond the edge's interval. Directions that the directed
    fit does not resolve are left out.
    """
    estimate = finding.estimate
    space = undirected.space
    rows, columns = space.ends(undirected.keys)
    pair_keys = np.minimum(rows, columns) * space.nodes + np.maximum(rows, columns)
    in_finding = np.searchsorted(estimate.keys, pair_keys).clip(max=len(estimate.keys) - 1)
    tested = undirected.edges & finding.determined[in_finding] & ~directed.slopes.any(axis=1)

    # An edge's interval is that of a conductance, and the capacity turns it into that of an entry of X.
    capacities = estimate.capacity[rows[tested]]
    low = finding.low[in_finding[tested]] / capacities
    high = finding.high[in_finding[tested]] / capacities
    values = directed.estimate.values[tested]
    outside_interval = np.maximum(low - values, values - high)

    sizes = np.abs(undirected.values[tested])
    changes = np.abs(values - undirected.values[tested])
    excess = np.minimum(changes, outside_interval).clip(0)
    return excess / directed.errors[tested], changes / sizes


def _as_directed(estimate: Estimate) -> Estimate:
    """The same matrix, with one unknown for each entry."""
    space = estimate.space
    kind = directed_form(space.kind)
    entries = estimate.matrix.tocoo()
    on_diagonal = entries.row == entries.col
    is_unknown = np.where(on_diagonal, kind.diagonal != "none", entries.data != 0)
    keys = entries.row[is_unknown].astype(np.int64) * space.nodes + entries.col[is_unknown]
    values = entries.data
    if kind.diffusive:
        # Such a class subtracts its links from the diagonal, so a node's diagonal term is the sum of its row.
        values = np.where(on_diagonal, entries.sum(1)[entries.row], values)

    allowed = space.allowed
    if space.unconstrained:
        # Without a constraint, all pairs would be fitted in closed form, and not these edges alone.
        allowed = estimate.matrix.toarray() != 0
    order = np.argsort(keys)
    return Estimate(
        space=space_of(kind, space.nodes, allowed),
        keys=keys[order],
        values=values[is_unknown][order],
        capacity=np.ones(space.nodes),
    )


def _fits_notably_better(problem: Problem, undirected: Estimate, directed: Estimate) -> bool:
    """A quick likelihood ratio test: whether the sum of squares falls by more than χ² does at two standard deviations.

    The χ² has one degree of freedom for each unknown that the directed fit adds.
    """
    design = problem.design(undirected)
    added_unknowns = undirected.edges.sum() / 2
    undirected_squares = float((design.residual(undirected.matrix) ** 2).sum())
    directed_squares = float((design.residual(directed.matrix) ** 2).sum())
    threshold = added_unknowns + 2 * np.sqrt(2 * added_unknowns)
    error_variance = min(directed_squares / problem.noise_floor(design), 1)
    return bool(undirected_squares - directed_squares > threshold * error_variance)
