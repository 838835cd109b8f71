"""Judge the fit of a law: test the law itself, and then examine the edges as for linear links."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri, ndtr, stdtrit

from netrecon.families.first_order.decision import with_weight_priors
from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.judge import MISFIT_SHARE, as_misfit, examined
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.laws.fit import LawFit
from netrecon.families.first_order.laws.model_tests import FormTests
from netrecon.families.first_order.laws.problem import LawDesign, LawProblem, coefficients_of, rates_from
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.priors.tree import spanning_forest, with_tree_prior
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.finding import Finding
from netrecon.fitting.residuals import block_levels, residuals_of
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.model.arrays import Floats
from netrecon.model.chances import SIGNIFICANCE, Z_95
from netrecon.model.reasons import Reason


def judge_with_priors(fit: LawFit, priors: Priors) -> Judgement:
    """Judge the fit, and apply the priors."""
    judgement = judge_law(fit)
    if priors.tree:
        judgement = with_tree_prior(judgement, fit.problem.space, partial(_best_tree, fit), _judged_within)
    return with_weight_priors(judgement, priors, shift=0)


def _best_tree(fit: LawFit, established: Estimate) -> LawFit:
    """The fit of the same rows on the maximum spanning tree of the fitted weights."""
    weights = fit.estimate.matrix.toarray().clip(0)
    tree = _within(fit, spanning_forest(fit.problem.space, weights / (weights.max() or 1), established))
    return replace(tree, estimate=refit_on_support(tree.problem, tree.estimate.within_allowed_pairs()))


def _judged_within(fit: LawFit, space: Space) -> Judgement:
    return judge_law(_within(fit, space))


def _within(fit: LawFit, space: Space) -> LawFit:
    return replace(fit, problem=replace(fit.problem, space=space), estimate=replace(fit.estimate, space=space))


def drivers_with_errors(fit: LawFit, judgement: Judgement) -> Drivers:
    """The offset and the gains. Their errors are those of a regression on the drivers, and those of the weights."""
    finding = judgement.finding
    estimate = finding.estimate
    system = fit.observer_at(estimate).system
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
    """Judge the law, and then each edge.

    1. The law is a misfit if it leaves too much of a node's change, or if it fails a test of its form.
    2. Otherwise each unknown gets its interval and its tests.
    3. Two-way links are a misfit if their two directions differ.
    4. Smaller departures from the law widen the intervals.
    """
    estimate = fit.estimate
    residuals = residuals_of(fit.problem, estimate)
    unknown = Finding.unknown(estimate, Reason.NOT_SIGNIFICANT)
    unjudged = Judgement(problem=fit.problem, finding=unknown, residuals=residuals)
    if not fit.problem.rows.rank:
        return unjudged
    tests = FormTests(fit, residuals)
    misfit = tests.misfit()
    if misfit is not None:
        return unjudged.with_failure(misfit)
    if residuals.shares.max() > MISFIT_SHARE:
        return as_misfit(unjudged)
    if not estimate.converged:
        return unjudged.undetermined(Reason.NO_CONVERGENCE)
    if fit.regression.spare_freedom < 1:
        return unjudged.undetermined(Reason.TOO_SHORT)

    judgement = examined(_with_all_errors(fit), estimate, residuals)
    # Another solution of the linearised problem need not fit the data.
    judgement = replace(judgement, finding=replace(judgement.finding, alternative=None))
    failure = tests.unequal_directions(judgement) or tests.omitted_variable_bias(judgement)
    return judgement if failure is None else judgement.with_failure(failure)


def _with_all_errors(fit: LawFit) -> LawProblem:
    """The problem with the errors of the law's parameters and of faulty sensors, and the blocks' scatter."""
    problem = fit.problem
    if fit.parameter_fit is not None:
        shared_errors = fit.parameter_fit.in_rows @ fit.parameter_fit.root
        shared_errors = shared_errors / np.reshape(problem.levels, (-1, 1, 1))
        problem = replace(problem, rows=replace(problem.rows, shared_errors=shared_errors))
    scores = fit.regression.block_scores
    count = scores.shape[2]
    scores = (scores - scores.mean(2, keepdims=True)) * np.sqrt(count / (count - 1))
    problem = replace(problem, block_scores=scores)
    tail = float(ndtr(-problem.critical_value))
    student_factor = -stdtrit(fit.regression.spare_freedom, tail) / problem.critical_value
    levels = problem.levels * student_factor * _factors_for_faulty_sensors(fit)
    return replace(problem, levels=np.maximum(levels, block_levels(problem)))


def _factors_for_faulty_sensors(fit: LawFit) -> Floats:
    """The factor on each node's error level that covers what Sargan's test finds at that node, or at a neighbour.

    A sensor that lags, or has a wrong gain, leaves a residual of some length E in its own rows. It enters the rows of
    its neighbours too, where weak links can absorb it all. That moves no weight by more than E standard errors.
    """
    design = fit.problem.design(fit.estimate)
    squares = (design.residual(fit.estimate.matrix) ** 2).sum(1)
    freedom = np.maximum(np.count_nonzero(design.whitening, axis=1), 1)
    is_significant = squares > chdtri(freedom, SIGNIFICANCE / len(squares))
    lengths = np.sqrt(np.where(is_significant, squares - freedom, 0))
    is_in_rows = (fit.estimate.matrix.toarray() != 0) | np.eye(len(squares), dtype=bool)  # node × source
    return np.asarray(np.hypot(1, (is_in_rows * lengths).max(1) / Z_95))
