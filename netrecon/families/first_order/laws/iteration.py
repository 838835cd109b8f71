"""Repeat the rounds of the fit until the weights and the law's parameters have converged."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.laws.fit import Form, LawFit
from netrecon.families.first_order.laws.rounds import first_fit, next_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import NORMAL_PRECISION

# Rounds that each halve the error need 30 to go from a rough start to the precision of exact data.
_MOST_ROUNDS = 30
# A remaining step of this many standard errors adds a twentieth to the error, in quadrature.
_LAST_STEP = 1 / 3


def fit_law(sample: LogSample, form: Form, space: Space) -> LawFit:
    """The sparsest network that fits, by pseudolinear regression. Its estimate says whether it has `converged`."""
    fit = first_fit(sample, form, space)
    for _ in range(_MOST_ROUNDS):
        system, estimate = _stepped(fit)
        following = next_fit(fit, system, estimate)
        if following is None:
            break
        fit = following
        if _weights_have_converged(fit, estimate) and _parameters_have_converged(fit):
            return fit
    return replace(fit, estimate=replace(fit.estimate, converged=False))


def _stepped(fit: LawFit) -> tuple[LawSystem, Estimate]:
    """The system and the estimate to observe with next, after a Gauss–Newton step of the law's parameters."""
    step = fit.parameter_fit
    if step is None:
        return fit.system_at(fit.estimate), fit.estimate
    law = fit.law
    trust_radius = law.parameter_scale / 2
    coefficients = step.coefficients / max(np.abs(step.coefficients).max() / trust_radius, 1)
    term_steps = step.mixing @ coefficients
    rows = fit.problem.rows
    rates = rows.kept.rates - (step.in_rows @ coefficients).T
    problem = replace(fit.problem, rows=replace(rows, kept=replace(rows.kept, rates=rates)))
    estimate = refit_on_support(problem, fit.estimate)
    # Term 0 is the flow itself, so its step scales a curve.
    parameters = law.parameters * (1 + term_steps[0]) + coefficients
    system = fit.system_at(estimate, term_steps)
    return replace(system, law=replace(law, parameters=parameters)), estimate


def _weights_have_converged(fit: LawFit, previous: Estimate) -> bool:
    """Whether the round has moved the weights by less than the last step, beside one edge that is just significant."""
    design = fit.problem.design(fit.estimate)
    movement = design.residual(previous.matrix) - design.residual(fit.estimate.matrix)
    unknowns = max(len(fit.estimate.keys), len(previous.keys))
    return bool(np.sum(movement**2) <= _LAST_STEP**2 * unknowns + fit.problem.critical_value**2)


def _parameters_have_converged(fit: LawFit) -> bool:
    """Whether the next step of the law's parameters would be less than the last step, or mere round-off."""
    step = fit.parameter_fit
    if step is None:
        return not len(fit.law.parameters) or not fit.estimate.edges.any()
    is_round_off = np.abs(step.coefficients).max() < NORMAL_PRECISION / 10 * fit.law.parameter_scale
    return bool(is_round_off or step.chi_square < _LAST_STEP**2 * len(step.coefficients))
