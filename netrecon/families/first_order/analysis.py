"""The steps from a first-order log to its analysis: rows, fit, tests, and advice."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.changes import Changes
from netrecon.families.first_order.absolute_scale import scale_by_powers, total_leak
from netrecon.families.first_order.advice.explanation import explain, suspect_uneven_forcing
from netrecon.families.first_order.advice.hidden_masses import may_have_hidden_masses
from netrecon.families.first_order.advice.setting import Setting, needs_diagnosis, setting_of
from netrecon.families.first_order.advice.trials import confirmed_delays, fits_in_discrete_time, fitting_class
from netrecon.families.first_order.decision import judge_with_priors
from netrecon.families.first_order.dynamics import FirstOrderModel
from netrecon.families.first_order.fit.refine import Fit, refine
from netrecon.families.first_order.guess import Guess, best_guess
from netrecon.families.first_order.hidden.fit import HiddenFit
from netrecon.families.first_order.hidden.options import options_against_hidden_nodes
from netrecon.families.first_order.hidden.suspicion import Suspicion
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.model_tests.breaks import breaks_in_rows, breaks_in_samples, has_weak_instruments
from netrecon.families.first_order.model_tests.criteria import FIRST_ORDER_CRITERIA
from netrecon.families.first_order.parts import changes_of, with_changes
from netrecon.families.first_order.preview import preview
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.rows.choice import first_order_rows
from netrecon.families.first_order.shared_analysis import analysis_of, residual_warnings
from netrecon.families.first_order.space import space_of
from netrecon.families.mechanical.advice import MECHANICAL_ADVICE, has_inertia
from netrecon.families.options import Options, takes_hidden_nodes
from netrecon.families.scale import Scale, power_details, power_warnings
from netrecon.families.thermal.advice import thermal_advice
from netrecon.families.units import phrasing_of
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.gains import drivers_with_errors
from netrecon.fitting.row_builder import RowBuilder
from netrecon.fitting.summary import Mapper
from netrecon.forecasting.held_out import without_links
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Floats, Mask
from netrecon.model.phrasing import Phrasing
from netrecon.model.result import Preview
from netrecon.model.trajectory import Trajectory

# Follows the warning that the residual widens the intervals.
_LAGGING_SENSOR = " If a sensor lags, the weights at its node may still lie outside them."


def analyse_first_order(
    log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper = map, *, rehearsal: bool = False
) -> Analysis:
    """Fit and judge a log. `allowed` (nodes × nodes) marks the pairs that may be linked.

    A `rehearsal` is a simulated run of a planned experiment, of which only the verdict matters.
    """
    space = space_of(options.kind, len(log.nodes), allowed)
    fit, guess = _fit_and_judge(log, options, space, mapper, rehearsal=rehearsal)
    suspicion = Suspicion([])
    # The likelihood fit has passed a test for memory of its own, on a log that is too slowly sampled for the rows.
    if not rehearsal and not guess.from_likelihood_fit:
        is_misfit = guess.judgement.misfit is not None
        suspicion = Suspicion.of(fit).with_trial(log, options, fit, mapper, is_misfit=is_misfit)
    changes = Changes(log, space) if rehearsal else changes_in(log, options, fit, guess, suspicion.trial, mapper)
    judgement = suspicion.applied_to(with_changes(guess.judgement, changes))

    def explanation(scale: Scale) -> Explanation:
        for_linear_links = linear_explanation(scale)
        on_law = None if rehearsal else _advice_on_law(log, options, fit, judgement)
        return for_linear_links if on_law is None else Explanation(for_linear_links.reason, on_law)

    def linear_explanation(scale: Scale) -> Explanation:
        phrasing = phrasing_of(log, options, scale)
        if changes:
            return changes.explanation(judgement, scale.factor, phrasing)
        if suspicion.trial is not None:
            return suspicion.explanation(judgement, log, options, phrasing)
        return _explanation(log, options, fit, judgement, suspicion, phrasing, rehearsal=rehearsal)

    builder = fit.builder  # it now records how each input moves between samples
    drivers = drivers_with_errors(judgement.problem, judgement.finding)
    shown = preview(log, builder, judgement.finding.estimate, drivers.gains, judgement.residuals.explained)
    analysis = first_order_analysis(log, options, builder, judgement, drivers, changes, shown, explanation)
    analysis = replace(analysis, scores=guess.scores, law=None if options.law is None else "linear")
    if guess.from_likelihood_fit:
        # Random forcing alone drives such a log, and excites every direction.
        return replace(analysis, rank=space.nodes)
    if changes or suspicion.trial is not None:
        return analysis
    return replace(analysis, warnings=residual_warnings(builder, judgement, _LAGGING_SENSOR))


def first_order_analysis(
    log: Trajectory,
    options: Options,
    builder: RowBuilder,
    judgement: Judgement,
    drivers: Drivers,
    changes: Changes,
    shown: Preview,
    explanation: Callable[[Scale], Explanation],
) -> Analysis:
    """The analysis of a final judgement: in absolute units if powers give those, and with the model to keep."""
    powers = power_rows(log, options)
    scale = scale_by_powers(judgement.finding, drivers, powers)
    dynamics = _dynamics(options, builder, drivers, capacity=judgement.finding.estimate.capacity * scale.factor)
    analysis = analysis_of(
        log,
        builder,
        judgement,
        explanation=explanation(scale),
        changes=changes,
        drivers=drivers,
        scale=scale,
        dynamics=dynamics,
        preview=shown,
    )
    # No part of a free run is representative of the rest, so only a driven log can test forecasts.
    if dynamics.driven:
        analysis = replace(analysis, steps_without_links=lambda _, steps: without_links(steps))
    if options.power:
        analysis = with_heat_loss(analysis, log, options, powered_nodes=list(powers.values()))
    return analysis


def _fit_and_judge(
    log: Trajectory, options: Options, space: Space, mapper: Mapper, *, rehearsal: bool = False
) -> tuple[Fit, Guess]:
    """The fit of a constant network to the rows, and the best judgement that the log allows of such a network."""
    priors = Priors.of(options)
    builder = first_order_rows(
        log, options.kind, discrete=options.discrete, noise=options.noise, hold=options.input_hold, mapper=mapper
    )
    fit = refine(builder, space)
    judgement = judge_with_priors(fit, priors, FIRST_ORDER_CRITERIA, options.method)
    if rehearsal:
        return fit, Guess(judgement)
    # These two priors are part of the space, so any new estimate obeys them.
    may_refit = options.method == "auto" and set(priors.given()) <= {"--candidates", "--forbid"}
    return fit, best_guess(log, fit, judgement, plain=may_refit)


def changes_in(
    log: Trajectory, options: Options, fit: Fit, guess: Guess, with_hidden: HiddenFit | None, mapper: Mapper
) -> Changes:
    """The changes within the log. They are tested after `best_guess`, so that no refit can replace their outcome.

    What a hidden node leaves in the residual varies with the inputs. So there is no change if the fit `with_hidden`
    nodes removes all of that.
    """
    if with_hidden is not None and with_hidden.leaves_only_noise and fit.residuals.excess.any():
        return Changes(log, fit.problem.space)

    def judge_part(part: Trajectory) -> Judgement:
        _, part_guess = _fit_and_judge(part, options, fit.problem.space, mapper)
        return part_guess.judgement

    def scale_of(judgement: Judgement) -> Scale:
        drivers = drivers_with_errors(judgement.problem, judgement.finding)
        return scale_by_powers(judgement.finding, drivers, power_rows(log, options))

    if guess.from_likelihood_fit or has_weak_instruments(log, fit):
        breaks = breaks_in_samples(log, guess.judgement.finding.estimate)
    else:
        breaks = breaks_in_rows(log, fit)
    return changes_of(log, breaks, guess.judgement, judge_part, scale_of)


def power_rows(log: Trajectory, options: Options) -> dict[int, int]:
    """The node of each power, by its row among the drivers. Only rc has powers, and its first row is the offset."""
    return {1 + number: node for number, node in options.input_nodes(log).items()}


def with_heat_loss(analysis: Analysis, log: Trajectory, options: Options, powered_nodes: list[int]) -> Analysis:
    """Add the warnings and details on the powers, and the total leak if every powered node has an absolute scale."""
    scale = analysis.scale
    loss = None
    if scale.absolute[powered_nodes].all():
        loss = total_leak(analysis.assessment.finding, scale)
    return replace(
        analysis,
        loss=loss,
        scale_warnings=power_warnings(log, options, analysis.head, scale),
        scale_details=power_details(log, scale, loss, options.hidden_names),
    )


def _explanation(
    log: Trajectory,
    options: Options,
    fit: Fit,
    judgement: Judgement,
    suspicion: Suspicion,
    phrasing: Phrasing,
    *,
    rehearsal: bool,
) -> Explanation:
    """The reason for the verdict, and the advice. That is the first of these which applies.

    1. A fault of the columns, or another model that fits in a trial, except for another class of this family.
    2. The class thermal, if a rig seems to have hidden masses everywhere.
    3. A driver that is not logged, if a few nodes are forced far more than the rest.
    4. A node without a sensor, if the residual suggests one and no other class fits.
    5. The advice for the cause of the verdict.

    A rehearsal is simulated from the very class, so it has no faults to look for.
    """
    setting = setting_of(log, options, fit, judgement, phrasing)
    if rehearsal:
        return explain(judgement, replace(setting, copies=[]))
    if needs_diagnosis(judgement):
        setting = _with_trials(setting, log, options, fit, judgement)
    explanation = explain(judgement, setting)
    if setting.delays or setting.other_family or setting.fits_in_discrete_time or setting.copies:
        return explanation
    # Each of these replaces the advice before it.
    if not setting.fitting_class:
        suspicion.add_to(explanation, judgement, log, options)
    suspect_uneven_forcing(explanation, judgement, setting)
    if may_have_hidden_masses(fit.builder, judgement, setting.priors, len(log.runs)):
        explanation.advice = thermal_advice(log, fit.builder.head, len(options.power), phrasing)
        if takes_hidden_nodes(options.kind) and not options_against_hidden_nodes(options):
            explanation.advice += " If you know that just one node lacks a sensor, add that node instead (--hidden 1)."
    return explanation


def _advice_on_law(log: Trajectory, options: Options, fit: Fit, judgement: Judgement) -> str | None:
    """The advice to use a law, if linear links leave more than noise, and a trial shows that a law fits."""
    residuals = judgement.residuals
    is_mostly_not_noise = residuals.level**2 > 2
    has_failed = judgement.misfit is not None or residuals.excess.any() or is_mostly_not_noise
    if not has_failed or not needs_diagnosis(judgement):
        return None
    from netrecon.families.first_order.laws.trial import advice_on_law  # a fit that succeeds need not load this

    return advice_on_law(log, options, fit.problem.space, fit.builder.noise_level(fit.problem.rows))


def _with_trials(setting: Setting, log: Trajectory, options: Options, fit: Fit, judgement: Judgement) -> Setting:
    """The setting with the other models that fit the log in a trial. Only those are advised."""
    other_class = fitting_class(fit, judgement, setting.priors, log)
    is_discrete = fits_in_discrete_time(fit, judgement, setting.priors, log)
    delays = {log.inputs[number]: delay for number, delay in confirmed_delays(fit, log).items()}
    is_mechanical = not options.discrete and has_inertia(log, fit.builder.head, is_misfit=judgement.misfit is not None)
    return replace(
        setting,
        fitting_class=other_class,
        fits_in_discrete_time=is_discrete,
        delays=delays,
        other_family=MECHANICAL_ADVICE if is_mechanical else None,
    )


def _dynamics(options: Options, builder: RowBuilder, drivers: Drivers, capacity: Floats) -> FirstOrderModel:
    """The model to keep. The rows of `drivers.gains` are the offset, if the class has one, and then the inputs."""
    first_input = 1 if builder.offset else 0
    input_count = len(builder.holds)
    return FirstOrderModel(
        gains=drivers.gains[first_input : first_input + input_count].T,
        offset=drivers.gains[0] if builder.offset else np.zeros(len(capacity)),
        capacity=capacity,
        ramps=builder.ramps,
        diffusive=options.kind.diffusive,
        discrete=options.discrete,
        driven=builder.driven or input_count > 0,
    )
