"""The steps from a log of masses on springs to its analysis: rows, fit, tests, and advice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.changes import Changes
from netrecon.families.first_order.absolute_scale import scale_by_powers
from netrecon.families.first_order.advice.explanation import explain
from netrecon.families.first_order.advice.setting import setting_of
from netrecon.families.first_order.decision import judge_with_priors
from netrecon.families.first_order.fit.refine import Fit, refine
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.model_tests.breaks import breaks_in_rows
from netrecon.families.first_order.parts import changes_of, with_changes
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.shared_analysis import analysis_of, residual_warnings
from netrecon.families.first_order.space import space_of
from netrecon.families.mechanical.advice import unscaled_force_warnings
from netrecon.families.mechanical.dynamics import SpringModel
from netrecon.families.mechanical.equations import highest_frequency, vibrations, with_stable_damping
from netrecon.families.mechanical.explanation import MECHANICAL_CAUSES
from netrecon.families.mechanical.ground_springs import with_significant_grounds
from netrecon.families.mechanical.margins import mass_and_ground_margins
from netrecon.families.mechanical.mode_errors import determined_modes, mode_warnings
from netrecon.families.mechanical.model_tests import MECHANICAL_CRITERIA
from netrecon.families.mechanical.preview import oscillation_preview
from netrecon.families.mechanical.rows import SecondOrderRowBuilder, second_order_rows
from netrecon.families.mechanical.sensors.faults import (
    explain_faults,
    judged_with,
    negative_link_warnings,
    sensor_faults,
)
from netrecon.families.mechanical.sensors.late_force import with_late_forces
from netrecon.families.mechanical.sensors.wander import wander_warnings, wandering_node
from netrecon.families.mechanical.weak_form import Motion, WeakForm
from netrecon.families.options import Options
from netrecon.families.scale import Scale
from netrecon.families.units import phrasing_of
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.gains import drivers_with_errors
from netrecon.fitting.summary import Mapper
from netrecon.lyapunov.constraints import Space
from netrecon.lyapunov.problem import NOISE_MARGIN, Problem
from netrecon.model.arrays import EPSILON, Floats, Mask
from netrecon.model.classes import QUANTITIES
from netrecon.model.trajectory import Trajectory

# The radians by which the fastest mode may advance in one step of the stored model. Linear interpolation over such
# steps follows a logged force to 3%. Without inputs the step is exact, and one twice as long still shows that mode.
_MOST_PHASE_STEP = 0.5


class _JudgedFit(NamedTuple):
    builder: SecondOrderRowBuilder
    fit: Fit
    judgement: Judgement
    wandering: int | None  # the node whose sensor wanders most, if any does


def analyse_mechanical(log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper = map) -> Analysis:
    """Fit and judge a log, by the first-order fit on second-order rows."""
    space = space_of(options.kind, len(log.nodes), allowed)
    builder, fit, judgement, wandering = _fit_and_judge(log, options, space, mapper)
    changes = _changes(log, options, fit, judgement, mapper)
    judgement = with_changes(judgement, changes)
    # The trial fits for faults of the sensors assume a constant network.
    faults = [] if changes else sensor_faults(log, builder, judgement)
    judgement = judged_with(judgement, faults)
    problem = judgement.problem
    estimate = judgement.finding.estimate

    drivers = drivers_with_errors(problem, judgement.finding)
    forces = _scaling_forces(log, options, problem, drivers)
    scale = scale_by_powers(judgement.finding, drivers, forces)
    matrix = estimate.matrix.toarray()
    late_force_warnings: tuple[str, ...] = ()
    if not faults:
        scale, late_force_warnings = with_late_forces(scale, forces, drivers, matrix, builder.plan.form, log.inputs)
    masses = estimate.capacity * scale.factor
    dynamics = _spring_model(builder, problem, matrix, drivers, masses)

    phrasing = phrasing_of(log, options, scale)
    if changes:
        explanation = changes.explanation(judgement, scale.factor, phrasing)
    elif faults:
        explanation = explain_faults(judgement, faults, phrasing)
    else:
        explanation = explain(judgement, setting_of(log, options, fit, judgement, phrasing), MECHANICAL_CAUSES)
    analysis = analysis_of(
        log,
        builder,
        judgement,
        explanation=explanation,
        changes=changes,
        drivers=drivers,
        scale=scale,
        dynamics=dynamics,
        preview=oscillation_preview(log, builder, matrix, dynamics, judgement.residuals.explained),
    )
    modes = vibrations(matrix, dynamics.damping)
    known_modes = determined_modes(problem, judgement.finding, dynamics.damping, modes.frequency)
    return replace(
        analysis,
        details=analysis.details | {"determined_modes": known_modes.tolist()},
        damping=-masses * dynamics.damping.sum(1),
        modes=modes,
        margins=mass_and_ground_margins(judgement.finding, scale),
        warnings=(
            *wander_warnings(log.nodes, None if faults or changes else wandering),  # other faults leave slow errors too
            *(() if changes else residual_warnings(builder, judgement)),
            *negative_link_warnings(log, judgement.finding),
            *late_force_warnings,
            *mode_warnings(known_modes),
        ),
        scale_warnings=unscaled_force_warnings(scale.ineffective_inputs(log, options), options.quantity),
        scale_details={"absolute": scale.absolute_nodes(log)} if options.force else {},
    )


def _fit_and_judge(log: Trajectory, options: Options, space: Space, mapper: Mapper) -> _JudgedFit:
    """Fit a constant network, to the differences of the signals if a sensor wanders, and judge it."""
    motion = Motion(QUANTITIES[options.quantity or "displacement"], options.boundary)
    builder = second_order_rows(log, options.kind, motion, options.noise, mapper)
    fit = refine(builder, space)
    wandering = None
    if fit.residuals.levels.max() > NOISE_MARGIN:
        prewhitened = builder.prewhitened(log, mapper)
        wandering = wandering_node(prewhitened)
        if wandering is not None:
            builder = prewhitened
            fit = refine(builder, space)
    judgement = judge_with_priors(fit, Priors.of(options), MECHANICAL_CRITERIA, options.method)
    if wandering is not None:
        judgement = with_significant_grounds(judgement)
    return _JudgedFit(builder, fit, judgement, wandering)


def _changes(log: Trajectory, options: Options, fit: Fit, whole: Judgement, mapper: Mapper) -> Changes:
    """The changes of the springs within the log."""

    def judge_part(part: Trajectory) -> Judgement:
        return _fit_and_judge(part, options, fit.problem.space, mapper).judgement

    def scale_of(judgement: Judgement) -> Scale:
        drivers = drivers_with_errors(judgement.problem, judgement.finding)
        return scale_by_powers(judgement.finding, drivers, _scaling_forces(log, options, judgement.problem, drivers))

    return changes_of(log, breaks_in_rows(log, fit), whole, judge_part, scale_of)


def _scaling_forces(log: Trajectory, options: Options, problem: Problem, drivers: Drivers) -> dict[int, int]:
    """The node of each --force that can set the scale, by the force's row among the drivers [1, u, u′, x′].

    A force that acts mostly by its derivative shows that the log holds another quantity than the user said.
    """
    frequency = np.sqrt(problem.rows.typical_rate)
    forces = {}
    for number, node in options.input_nodes(log).items():
        row = 1 + number
        gain_of_derivative = abs(drivers.gains[row + len(log.inputs), node])
        if frequency * gain_of_derivative < drivers.gains[row, node]:
            forces[row] = node
    return forces


def _spring_model(
    builder: SecondOrderRowBuilder, problem: Problem, matrix: Floats, drivers: Drivers, masses: Floats
) -> SpringModel:
    """The model that the result keeps. The gains of the drivers [1, u, u′, x′] give its b, G and V."""
    form = builder.plan.form
    first_velocity_row = 1 + 2 * len(form.input_orders)
    return SpringModel(
        damping=with_stable_damping(matrix, drivers.gains[first_velocity_row:].T),
        gains=_gains_by_derivative(form, drivers),
        offset=drivers.gains[0],
        capacity=masses,
        tick=form.step,
        averaged=_samples_to_average(builder, problem, matrix),
        diffusive=builder.kind.diffusive,
    )


def _gains_by_derivative(form: WeakForm, drivers: Drivers) -> Floats:
    """3 × node × input: the gains G₀, G₁ and G₂ of u, u′ and u″. A gain of the third derivative is dropped."""
    inputs = len(form.input_orders)
    gains = np.zeros((4, form.nodes, inputs))
    for number, order in enumerate(form.input_orders):
        derivative_gain = drivers.gains[1 + inputs + number]
        gains[order, :, number] = drivers.gains[1 + number]
        gains[order + 1, :, number] = derivative_gain
        if order == 0 and not form.boundaries[number]:
            # A zero-order hold smooths a force more than the linear interpolation of the stored model does.
            gains[2, :, number] = -form.step / 6 * derivative_gain
    return gains[:3]


def _samples_to_average(builder: SecondOrderRowBuilder, problem: Problem, matrix: Floats) -> int:
    """The number k of samples whose mean is one row of the stored model.

    The second difference of such rows is about (ωτk)² x, and its noise is √(6 / k) σ. k makes the noise a tenth of
    the difference, as far as the fastest mode and the kernel's width allow.
    """
    form = builder.plan.form
    amplitude = float(np.median(np.nanstd(builder.head.states, axis=0)))
    second_difference = problem.rows.typical_rate * form.step**2 * amplitude
    noise = builder.noise_level(problem.rows)
    wanted = (10 * np.sqrt(6) * noise / max(second_difference, np.finfo(float).tiny ** 0.5)) ** 0.4

    most_phase_step = _MOST_PHASE_STEP if form.input_orders else 2 * _MOST_PHASE_STEP
    phase_per_sample = max(highest_frequency(matrix) * form.step, EPSILON)
    most = min(most_phase_step / phase_per_sample, form.width)
    return max(int(min(np.ceil(wanted), most)), 1)
