"""Repeat the rounds of the fit until the weights and the law's parameters have converged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.laws.fit import Form, LawFit
from netrecon.families.first_order.laws.problem import coefficients_of, rates_from
from netrecon.families.first_order.laws.rounds import first_fit, next_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.lyapunov.constraints import Space
from netrecon.lyapunov.problem import NORMAL_PRECISION
from netrecon.model.arrays import Floats

# Rounds that each halve the error need 30 to go from a rough start to the precision of exact data.
_MOST_ROUNDS = 30
# A fit that converges needs two or three rounds after its last gain. One that has had twice as many goes in a cycle.
_MOST_IDLE_ROUNDS = 6
# A remaining step of this many standard errors adds a twentieth to the error, in quadrature.
_NEGLIGIBLE_STEP = 1 / 3
# This share of a step damps an overshoot of up to eight times. A smaller one would only stall the fit.
_LEAST_SHARE = 1 / 4


class _Step(NamedTuple):
    """What a round changes."""

    whole: Floats  # node × source: the change of the coefficients that the fit asks for
    share: float  # of that, which is taken


def fit_law(sample: LogSample, form: Form, space: Space) -> LawFit:
    """The sparsest network that fits, by pseudolinear regression. Its estimate says whether it has `converged`.

    The rounds also tune the observers: their gains, and how the inputs move between samples. While the likelihood does
    not rise, the tuning is kept fixed, as each new one would move the weights a little again.
    """
    fit = first_fit(sample, form, space)
    log_variances = [fit.log_variance]
    last_step = None
    tunes = True
    while len(log_variances) <= _MOST_ROUNDS and not _is_idle(fit, log_variances, _MOST_IDLE_ROUNDS):
        target = _stepped_system(fit)
        last_step = _relaxed_step(fit, target, last_step)
        following = next_fit(fit, fit.observer.system.towards(target, last_step.share), tunes=tunes)
        if following is None:
            break
        fit = following
        log_variances.append(fit.log_variance)
        has_converged = _weights_have_converged(fit) and _parameters_have_converged(fit)
        if has_converged and not fit.columns.holds_are_open:
            return fit
        tunes = not has_converged and not _is_idle(fit, log_variances, rounds=1)
    return replace(fit, estimate=replace(fit.estimate, converged=False))


def _is_idle(fit: LawFit, log_variances: list[float], rounds: int) -> bool:
    """Whether the last so many rounds together have gained less likelihood than one significant edge does."""
    earlier = min(log_variances[:-rounds], default=np.inf)
    readings = fit.sample.log.samples * fit.problem.space.nodes
    return bool(readings * (earlier - min(log_variances[-rounds:])) < fit.problem.critical_value**2)


def _stepped_system(fit: LawFit) -> LawSystem:
    """The system of the fit, after a Gauss–Newton step of the law's parameters."""
    step = fit.parameter_fit
    if step is None:
        return fit.system_at(fit.estimate)
    law = fit.law
    trust_radius = law.parameter_scale / 2
    coefficients = step.coefficients / max(np.abs(step.coefficients).max() / trust_radius, 1)
    term_steps = step.mixing @ coefficients
    rows = fit.problem.rows
    rates = rows.kept.rates - (step.in_rows @ coefficients).T
    problem = replace(fit.problem, rows=replace(rows, kept=replace(rows.kept, rates=rates)))
    system = fit.system_at(refit_on_support(problem, fit.estimate), term_steps)
    # Term 0 is the flow itself, so its step scales a curve.
    parameters = law.parameters * (1 + term_steps[0]) + coefficients
    return replace(system, law=replace(law, parameters=parameters))


def _relaxed_step(fit: LawFit, target: LawSystem, last: _Step | None) -> _Step:
    """The step to the target, of which less is taken where the rounds overshoot (Aitken's relaxation).

    For the whole steps r₀ and r₁ of two rounds, the share is  ω₁ = ω₀ r₀ᵀ(r₀ − r₁) / |r₀ − r₁|².
    """
    whole = target.coefficients(fit.columns.leak_unit) - fit.observed_coefficients
    if last is None:
        return _Step(whole, share=1.0)
    before = _in_standard_errors(fit, last.whole)
    difference = before - _in_standard_errors(fit, whole)
    along = before @ difference
    if along <= 0:  # the steps grow in one direction, so there is no overshoot
        return _Step(whole, share=1.0)
    return _Step(whole, share=float(np.clip(last.share * along / (difference @ difference), _LEAST_SHARE, 1)))


def _in_standard_errors(fit: LawFit, change: Floats) -> Floats:
    """What a change of the coefficients (node × source) does to the whitened rows, as one vector."""
    return np.ravel(rates_from(fit.problem.rows.signals, change) * fit.problem.design(fit.estimate).whitening)


def _weights_have_converged(fit: LawFit) -> bool:
    """Whether the round has moved the weights by a negligible step, beside one edge that is just significant."""
    movement = _in_standard_errors(fit, coefficients_of(fit.estimate.matrix) - fit.observed_coefficients)
    return bool(movement @ movement <= _NEGLIGIBLE_STEP**2 * len(fit.estimate.keys) + fit.problem.critical_value**2)


def _parameters_have_converged(fit: LawFit) -> bool:
    """Whether the next step of the law's parameters would be negligible, or mere round-off."""
    step = fit.parameter_fit
    if step is None:
        return not len(fit.law.parameters) or not fit.estimate.edges.any()
    is_round_off = np.abs(step.coefficients).max() < NORMAL_PRECISION / 10 * fit.law.parameter_scale
    return bool(is_round_off or step.chi_square < _NEGLIGIBLE_STEP**2 * len(step.coefficients))
