"""Judge the fit of a law: test the law itself, and then examine the edges as for linear links."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri, ndtr, stdtrit

from netrecon.families.first_order.decision import with_weight_priors
from netrecon.families.first_order.examination.capacity_changes import at_unit_mean_capacity
from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.judge import MISFIT_SHARE, SLIGHT_MISFIT_SHARE, as_misfit, examined
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.laws.fit import DEBUG, LawFit
from netrecon.families.first_order.laws.problem import LawDesign, LawProblem, coefficients_of, rates_from
from netrecon.families.first_order.laws.term_fit import TermFit, fit_terms
from netrecon.families.first_order.model_tests.omitted_terms import failure_from_bias
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.priors.tree import spanning_forest, with_tree_prior
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.residuals import block_levels, noise_limit, residuals_of
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.model.chances import SIGNIFICANCE, Z_95
from netrecon.model.reasons import Reason


def judge_with_priors(fit: LawFit, priors: Priors) -> Judgement:
    """Judge the fit, and apply the priors."""
    judgement = judge_law(fit)
    if priors.tree:
        judgement = with_tree_prior(
            judgement, fit.problem.space, partial(_best_tree, fit), lambda tree, space: judge_law(_within(tree, space))
        )
    return with_weight_priors(judgement, priors, shift=0)


def _best_tree(fit: LawFit, established: Estimate) -> LawFit:
    """The fit of the same rows on the maximum spanning tree of the fitted weights."""
    weights = fit.estimate.matrix.toarray().clip(0)
    tree = _within(fit, spanning_forest(fit.problem.space, weights / (weights.max() or 1), established))
    return replace(tree, estimate=refit_on_support(tree.problem, tree.estimate.within_allowed_pairs()))


def _within(fit: LawFit, space: Space) -> LawFit:
    return replace(fit, problem=replace(fit.problem, space=space), estimate=replace(fit.estimate, space=space))


def drivers_with_errors(fit: LawFit, judgement: Judgement) -> Drivers:
    """The offset and the gains. Their errors are those of a regression on the drivers, and those of the weights."""
    finding = judgement.finding
    estimate = finding.estimate
    system = fit.system_at(estimate)
    gains = np.vstack([system.offset, system.gains.T])
    problem = judgement.problem
    node_variances = problem.rows.mean_variances() * np.nan_to_num(problem.levels, posinf=0) ** 2
    variances = fit.regression.driver_variances[:, : len(gains)] * node_variances[:, None]
    if finding.covariance is not None:
        signals = fit.regression.driver_fits[:, : len(gains), : len(estimate.capacity)].transpose(0, 2, 1)
        states = signals.diagonal().T
        rates = rates_from(signals, coefficients_of(estimate.matrix))
        rows = replace(fit.problem.rows, signals=signals)
        design = LawDesign(estimate.space, states, rates, np.ones(states.shape), estimate.capacity, rates, rows)
        variances += finding.covariance.propagated(design.columns(estimate.keys)).errors.reshape(states.shape) ** 2
    return Drivers(gains, np.sqrt(variances).T)


def judge_law(fit: LawFit) -> Judgement:
    """The judgement."""
    problem = fit.problem
    estimate = fit.estimate
    residuals = residuals_of(problem, estimate)
    unjudged = Judgement(
        problem=problem, finding=Finding.unknown(estimate, Reason.NOT_SIGNIFICANT), residuals=residuals
    )
    if not problem.rows.rank:
        return unjudged
    if residuals.shares.max() > MISFIT_SHARE:
        return as_misfit(unjudged)
    departures = _departures(fit)
    if departures is not None:
        share = float(np.sqrt(departures.chi_square / np.sum(residuals.rate_squares / problem.levels**2)))
        design = problem.design(estimate)
        if DEBUG:
            print(
                "  RESET chi2 %.1f dof %d share %.4f; J %.2f"
                % (
                    departures.chi_square,
                    departures.root.shape[1],
                    share,
                    np.sum(design.residual(estimate.matrix) ** 2)
                    / max(problem.noise_floor(design) - len(estimate.keys), 1),
                ),
                "block",
                np.median(block_levels(_with_all_errors(fit))),
            )
        if departures.chi_square > noise_limit(np.array(departures.root.shape[1])) and share > SLIGHT_MISFIT_SHARE:
            return unjudged.refuted(f"terms that the law leaves out explain {min(share, 1):.0%} of the change")
    if not estimate.converged:
        return unjudged.undetermined(Reason.NO_CONVERGENCE)
    if fit.regression.spare_freedom < 1:
        return unjudged.undetermined(Reason.TOO_SHORT)

    judgement = examined(_with_all_errors(fit), estimate, residuals)
    # Another solution of the linearised problem need not fit the data.
    judgement = replace(judgement, finding=replace(judgement.finding, alternative=None))
    if departures is not None and departures.chi_square > chdtri(departures.root.shape[1], SIGNIFICANCE):
        return judgement.with_failure(_omitted_variable_bias(judgement, departures))
    return judgement


def _departures(fit: LawFit) -> TermFit | None:
    """The fit of all shared terms beside the weights. None if there is no link."""
    if not fit.estimate.edges.any() or not fit.observer.system.links.nnz:
        return None
    terms = fit.columns.terms
    chosen = np.arange(1, fit.regression.others_outside.shape[1] - 1)
    shapes = terms.parameters if fit.law.scale_is_free else terms.shapes
    return fit_terms(fit.problem, fit.regression, fit.estimate, chosen, np.isin(chosen, np.r_[shapes]))


def _with_all_errors(fit: LawFit) -> LawProblem:
    """The problem with the errors of the law's parameters, and with the scatter among the blocks of time."""
    problem = fit.problem
    if fit.parameter_fit is not None:
        shared_errors = fit.parameter_fit.in_rows @ fit.parameter_fit.root
        problem = replace(
            problem, rows=replace(problem.rows, shared_errors=shared_errors / np.reshape(problem.levels, (-1, 1, 1)))
        )
    scores = fit.regression.block_scores
    count = scores.shape[2]
    scores = (scores - scores.mean(2, keepdims=True)) * np.sqrt(count / (count - 1))
    problem = replace(problem, block_scores=scores)
    student_factor = (
        stdtrit(fit.regression.spare_freedom, float(ndtr(-problem.critical_value))) / -problem.critical_value
    )
    return replace(problem, levels=np.maximum(problem.levels * student_factor, block_levels(problem)))


def _omitted_variable_bias(judgement: Judgement, departures: TermFit) -> Failure:
    """Widen each interval to hold that of the fit with the departures too."""
    listed = judgement.finding.estimate
    fitted = departures.estimate
    bias_per_term = np.zeros((len(listed.keys), len(departures.coefficients)))
    absorbed = at_unit_mean_capacity(fitted, departures.absorbed)
    bias_per_term[np.isin(listed.keys, fitted.keys)] = absorbed[np.isin(fitted.keys, listed.keys)]
    margins = Z_95 * np.linalg.norm(bias_per_term @ departures.root, axis=1)
    return failure_from_bias(judgement.problem, judgement.finding, bias_per_term @ departures.coefficients, margins)
