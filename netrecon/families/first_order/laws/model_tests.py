"""The tests of the equation's form. Each asks how far further terms would lower the sum of squares.

Ramsey's test adds the departures of `terms.py`, which all nodes share. Sargan's test of the overidentifying
restrictions adds every signal of every node, with no sign and no symmetry.

A test refutes the law if its terms explain far more than noise, and over 1% of the nodes' change. A statistic that is
only significant widens the intervals: Ramsey's in `omitted_variable_bias`, and Sargan's in `judge.py`.

The tests also respond to faulty sensors. Even a small error in a sensor's offset or gain often gives a misfit. Sensors
that lag by several samples, or have slow noise, shift the weights beyond their intervals. They can give a misfit, or a
weak link that is not there.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from netrecon.families.first_order.directed import directed_form
from netrecon.families.first_order.examination.capacity_changes import at_unit_mean_capacity
from netrecon.families.first_order.judge import SLIGHT_MISFIT_SHARE
from netrecon.families.first_order.judgement import DirectionFailure, Judgement
from netrecon.families.first_order.laws.fit import Form, LawFit
from netrecon.families.first_order.laws.iteration import fit_law
from netrecon.families.first_order.laws.term_fit import TermFit, fit_terms
from netrecon.families.first_order.model_tests.direction import direction_failure
from netrecon.families.first_order.model_tests.omitted_terms import failure_from_bias
from netrecon.families.first_order.space import space_of
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.residuals import Residuals, noise_limit, residuals_of
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import Problem
from netrecon.model.chances import FALSE_ALARM, SIGNIFICANCE, Z_95
from netrecon.model.reasons import Reason


@dataclass(frozen=True)
class _Statistic:
    """By how much further terms lower the sum of squares."""

    chi_square: float
    freedom: float
    share: float  # the norm of what those terms explain, over that of the nodes' change

    @property
    def refutes(self) -> bool:
        """Whether it is large, and beyond the noise even if the model of that is rough."""
        return bool(self.share > SLIGHT_MISFIT_SHARE and self.chi_square > noise_limit(np.array(self.freedom)))

    def is_significant_at(self, level: float) -> bool:
        """Whether white noise gives as much with a smaller probability than this."""
        return bool(self.chi_square > chdtri(self.freedom, level))


@dataclass(frozen=True)
class FormTests:
    """The tests of one fit."""

    fit: LawFit
    residuals: Residuals

    def misfit(self) -> Failure | None:
        """The failure if either test refutes the model."""
        sargan = self._sargan(self.fit.problem, self.fit.estimate)
        if sargan.refutes and self._directed_links_fit():
            return DirectionFailure(Reason.MISFIT, misfit="one-way links fit far better")
        if self._ramsey.refutes:
            why = f"terms that the law leaves out explain {self._ramsey.share:.0%} of the change"
            return Failure(Reason.MISFIT, misfit=why)
        if sargan.refutes:
            why = f"{sargan.share:.0%} of the change follows the other nodes in a way that its links cannot"
            return Failure(Reason.MISFIT, misfit=why)
        return None

    def unequal_directions(self, judgement: Judgement) -> Failure | None:
        """The family's test of each determined edge. Its errors grow with what the directed fit leaves in the rows."""

        def calibrated(problem: Problem, estimate: Estimate) -> Problem:
            sargan = self._sargan(problem, estimate)
            return replace(problem, levels=problem.levels * np.sqrt(max(sargan.chi_square / sargan.freedom, 1)))

        return direction_failure(self.fit.problem, judgement.finding, calibrated)

    def omitted_variable_bias(self, judgement: Judgement) -> Failure | None:
        """If the departures are significant, widen each interval to hold that of the fit with them too.

        If they are also large, and certain, the law is only an approximation, and no unlisted pair is ruled out.
        """
        departures = self._departures
        ramsey = self._ramsey
        # The residual of exact data is the error of the integration, which is smooth, and so follows the departures.
        if departures is None or self.fit.is_exact or not ramsey.is_significant_at(SIGNIFICANCE):
            return None
        listed = judgement.finding.estimate
        fitted = departures.estimate
        absorbed = at_unit_mean_capacity(fitted, departures.absorbed)
        bias_per_term = np.zeros((len(listed.keys), len(departures.coefficients)))
        bias_per_term[np.isin(listed.keys, fitted.keys)] = absorbed[np.isin(fitted.keys, listed.keys)]
        bias = bias_per_term @ departures.coefficients
        margins = Z_95 * np.linalg.norm(bias_per_term @ departures.root, axis=1)
        failure = failure_from_bias(judgement.problem, judgement.finding, bias, margins)
        return replace(failure, unlisted=ramsey.is_significant_at(FALSE_ALARM) and ramsey.share > SLIGHT_MISFIT_SHARE)

    @cached_property
    def _departures(self) -> TermFit | None:
        """The fit of all shared terms beside the weights. None if there is no link."""
        fit = self.fit
        if not fit.estimate.edges.any() or not fit.observer.system.links.nnz:
            return None
        # The shapes span the change of a named law's parameter, so that needs no term beside them.
        shapes = fit.columns.terms.shapes
        chosen = np.arange(shapes.start, fit.regression.others_outside.shape[1] - 1)
        return fit_terms(fit.problem, fit.regression, fit.estimate, chosen, is_shape=chosen < shapes.stop)

    @property
    def _ramsey(self) -> _Statistic:
        if self._departures is None:
            return self._statistic(0, 1)
        return self._statistic(self._departures.chi_square, self._departures.root.shape[1])

    def _sargan(self, problem: Problem, estimate: Estimate) -> _Statistic:
        """The rows span all signals, so the statistic is the sum of squares of their residuals."""
        design = problem.design(estimate)
        chi_square = float(np.sum(design.residual(estimate.matrix) ** 2))
        freedom = int(np.count_nonzero(design.whitening) - np.count_nonzero(estimate.values))
        return self._statistic(chi_square, max(freedom, 1))

    def _directed_links_fit(self) -> bool:
        """Whether the class has two-way links, and a trial with one-way links converges and passes both tests."""
        space = self.fit.problem.space
        if space.kind.directed:
            return False
        form = Form(self.fit.law, self.fit.observer.system.leaks_follow_law)
        trial = fit_law(self.fit.sample, form, space_of(directed_form(space.kind), space.nodes, space.allowed))
        tests = FormTests(trial, residuals_of(trial.problem, trial.estimate))
        return trial.estimate.converged and tests.misfit() is None

    def _statistic(self, chi_square: float, freedom: float) -> _Statistic:
        rate_squares = np.sum(self.residuals.rate_squares / self.fit.problem.levels**2)
        return _Statistic(chi_square, freedom, float(np.sqrt(chi_square / max(rate_squares, chi_square, 1))))
