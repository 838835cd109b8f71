"""Decide whether the class explains the data and, if it does, how much of the network they determine."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.examination.alternative import another_fit
from netrecon.families.first_order.examination.examine import examine
from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.fit.search import best_fit, refit_on_support
from netrecon.families.first_order.judgement import Criteria, Judgement
from netrecon.fitting.bounds import weights_from_model_error, with_student_margin, with_worst_case_errors
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import first_failure
from netrecon.fitting.residuals import Residuals, block_levels, residuals_of, unconstrained_residuals
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import NOISE_MARGIN, ROUND_OFF_PRECISION, Problem
from netrecon.model.reasons import Reason

# An unexplained share of a node's change that is always a misfit. That change comes from a handful of links, so this
# much of it is a tenth of one link.
MISFIT_SHARE = 0.05
# An ODE solver at its default tolerance leaves a smaller share. A larger one is a misfit on precise data, or if the
# verdict is not unique.
SLIGHT_MISFIT_SHARE = 0.01
# An ODE solver's errors show in the data as ripples, which pass for noise. Its drift, which does not show, is up to
# this many times larger.
_SOLVER_DRIFT_FACTOR = 100


def judge_fit(fit: Fit, criteria: Criteria) -> Judgement:
    """Judge a fit to a log: by its rows as `judge` does, and then by the family's tests of the log."""
    judgement = judge(fit.problem, fit.estimate, criteria)
    failure = first_failure(test(fit, judgement) for test in criteria.log_tests)
    return judgement if failure is None else judgement.with_failure(failure)


def judge(problem: Problem, estimate: Estimate, criteria: Criteria) -> Judgement:
    """Judge an estimate by the rows alone.

    1. The class is a misfit if even its closest network leaves too large a share of a node's change.
    2. Otherwise each unknown gets its interval and its tests.
    3. The family's tests of the residual are run.
    4. A smaller share is a misfit too, if the data are precise or the verdict is not unique.
    """
    if not problem.rows.rank:
        reason = Reason.NOT_IDENTIFIABLE if problem.sampling.exact_samples else Reason.NOT_SIGNIFICANT
        return _undetermined(problem, estimate, residuals_of(problem, estimate), reason)
    if problem.space.kind.capacities:
        estimate = refit_on_support(problem, estimate, ROUND_OFF_PRECISION)

    residuals = residuals_of(problem, estimate)
    unavoidable = residuals
    if residuals.excess.any():
        estimate, unavoidable = _unavoidable_residuals(problem, estimate, residuals)
    unavoidable = _with_inflated_noise(problem, unavoidable)
    if unavoidable.shares.max() > criteria.misfit_share:
        return as_misfit(_undetermined(problem, estimate, residuals, Reason.MISFIT))
    if not estimate.converged and residuals.excess.any():
        return _undetermined(problem, estimate, residuals, Reason.NO_CONVERGENCE)

    judgement = examined(problem, estimate, residuals)
    failure = first_failure(test(judgement) for test in criteria.residual_tests)
    if failure is not None:
        return judgement.with_failure(failure)
    if _is_slight_misfit(judgement, unavoidable):
        return as_misfit(judgement)
    return judgement


def _undetermined(problem: Problem, estimate: Estimate, residuals: Residuals, reason: Reason) -> Judgement:
    """The judgement that nothing is determined, for this reason."""
    return Judgement(problem=problem, finding=Finding.unknown(estimate, reason), residuals=residuals)


def as_misfit(judgement: Judgement) -> Judgement:
    """The judgement that the class is a misfit, by the share of the change that its residual leaves."""
    share = min(float(judgement.residuals.shares.max()), 1)
    return judgement.refuted(f"up to {share:.0%} of a node's change is left over, beyond the noise")


def _unavoidable_residuals(problem: Problem, estimate: Estimate, residuals: Residuals) -> tuple[Estimate, Residuals]:
    """The estimate, marked with whether a search for the closest fit converged; and what every network leaves.

    Edges that are too weak to be selected may explain an excess, so the search admits them. Its residuals prove a
    misfit only if it converged. Otherwise the lower bound is that of the best matrix without sign constraints.
    """
    if problem.space.unconstrained:
        return estimate, unconstrained_residuals(problem)
    # The search stops once the residual is at the error level that it is given, so that must lie well below this one.
    level = max(SLIGHT_MISFIT_SHARE * residuals.level, unconstrained_residuals(problem).level)
    strict_problem = replace(problem, levels=level, model_error=0.0)
    closest = refit_on_support(strict_problem, best_fit(strict_problem, estimate, thorough=True))
    smallest = min(residuals, residuals_of(problem, closest), key=lambda each: each.shares.max())
    if smallest.shares.max() > MISFIT_SHARE and problem.space.kind.capacities:
        estimate = _with_isolated_nodes_linked(strict_problem, estimate, closest)
    estimate = replace(estimate, converged=closest.converged)
    if not closest.converged:
        return estimate, unconstrained_residuals(problem)
    return estimate, smallest


def _with_isolated_nodes_linked(problem: Problem, estimate: Estimate, closest: Estimate) -> Estimate:
    """Give each node that has no edge in the estimate its strongest link of the closest fit, as a guess.

    The errors of a misfit come from the model itself, so they cannot show that a node has no link.
    """
    space = problem.space
    links = closest.only(closest.edges & (closest.values > 0))
    linked_nodes = space.ends(estimate.keys[estimate.edges])
    isolated = np.setdiff1d(np.arange(space.nodes), linked_nodes)
    first, second = space.ends(links.keys)
    incidence = (first == isolated[:, None]) | (second == isolated[:, None])  # isolated node × link
    if not incidence.any():
        return estimate
    incidence = incidence[incidence.any(axis=1)]
    strongest = np.where(incidence, links.values, 0).argmax(axis=1)
    return refit_on_support(problem, estimate.joined(np.unique(links.keys[strongest])))


def _with_inflated_noise(problem: Problem, residuals: Residuals) -> Residuals:
    """Allow for slow sensor noise, which shows as scatter among the blocks of time.

    A wrong model shows in the same way. So the inflation is capped at `NOISE_MARGIN`, and a misfit stays detectable.
    """
    inflation = np.minimum(block_levels(problem), NOISE_MARGIN)
    return replace(residuals, freedom=residuals.freedom * inflation**2)


def examined(problem: Problem, estimate: Estimate, residuals: Residuals) -> Judgement:
    """The judgement with each unknown's interval and tests, at error levels that allow for systematic errors."""
    problem = with_student_margin(with_worst_case_errors(problem, estimate))
    finding = examine(problem, estimate)
    if finding.resolution is not None:
        residuals = residuals_of(problem, finding.estimate)
    spurious_weights = weights_from_model_error(finding.estimate, _model_error_share(problem, residuals))
    finding = finding.with_model_error(spurious_weights)
    finding = _with_second_network(problem, finding, residuals)
    return Judgement(problem=problem, finding=finding, residuals=residuals)


def _model_error_share(problem: Problem, residuals: Residuals) -> float:
    """The share of a node's change that may be model error."""
    excess_share = residuals.shares.max()
    if not problem.sampling.coloured_noise:
        return float(excess_share)
    # An ODE solver's errors may pass for coloured noise, so the residual within the noise counts too.
    residual_share = np.sqrt(residuals.squares.sum() / max(residuals.rate_squares.sum(), 1))
    return float(max(excess_share, min(residual_share, SLIGHT_MISFIT_SHARE)))


def _with_second_network(problem: Problem, finding: Finding, residuals: Residuals) -> Finding:
    """Where exact data are fitted but not certified, a second network that fits proves them not identifiable."""
    has_unidentifiable_rows = problem.space.separable and finding.unidentifiable.any()
    inconclusive = finding.resolution is None or has_unidentifiable_rows
    if not inconclusive or problem.noisy or residuals.excess.any():
        return finding
    alternative = finding.alternative or another_fit(problem, finding)
    if alternative is None:
        return finding
    return replace(finding, alternative=alternative, log_failure=Reason.NOT_IDENTIFIABLE)


def _is_slight_misfit(judgement: Judgement, unavoidable: Residuals) -> bool:
    """Whether the residual exceeds `SLIGHT_MISFIT_SHARE`, and is beyond a solver's drift or may cause an ambiguity."""
    beyond_solver_drift = unavoidable.levels.max() > _SOLVER_DRIFT_FACTOR
    may_cause_ambiguity = judgement.verdict != "unique" and not judgement.problem.sampling.coloured_noise
    return bool(unavoidable.shares.max() > SLIGHT_MISFIT_SHARE and (beyond_solver_drift or may_cause_ambiguity))
