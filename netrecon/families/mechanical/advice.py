"""Advice on masses on springs: when another class should give way to this one, and when a force does not show."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.advice.trials import MOST_TRIAL_NODES
from netrecon.families.first_order.fit.refine import refine
from netrecon.families.first_order.judge import judge_fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.space import space_of
from netrecon.families.mechanical.equations import vibrations
from netrecon.families.mechanical.mode_errors import determined_modes
from netrecon.families.mechanical.model_tests import MECHANICAL_CRITERIA
from netrecon.families.mechanical.rows import second_order_rows
from netrecon.families.mechanical.weak_form import Motion
from netrecon.fitting.drivers import drivers_of
from netrecon.model.arrays import Floats
from netrecon.model.classes import MECHANICAL
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import listed
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.solvers.partial_regression import schur_complement

MECHANICAL_ADVICE = (
    "Run again as masses on springs (--class mechanical, with --quantity if the log holds velocities or "
    "accelerations). The nodes oscillate, as masses with inertia do, and springs between them fit."
)

_MOST_TESTED_NODES = 32  # so many show a typical node well enough
_RESONANT_DAMPING = 1 / np.sqrt(2)  # a mode with a lower damping ratio has a peak in its frequency response


def has_inertia(log: Trajectory, head: Stretch, *, is_misfit: bool = False) -> bool:
    """Whether the excerpt `head` oscillates, and a trial fit of the class mechanical to it determines some spring.

    Damping hides an oscillation from `oscillates`. So a small log that `is_misfit` for a first-order class is tried
    anyway, and counts if the trial also determines a resonance.
    """
    if len(log.nodes) > MOST_TRIAL_NODES:
        return False
    plainly_oscillates = oscillates(head)
    if not plainly_oscillates and not (is_misfit and len(log.nodes) <= _MOST_TESTED_NODES):
        return False
    excerpt = replace(log, runs=(Run(head.times, np.hstack([head.states, head.inputs])),))
    # How an input acts depends on the logged quantity, which the user of another class has not said.
    for order in range(3) if log.inputs else [0]:
        try:
            builder = second_order_rows(excerpt, MECHANICAL, Motion(order), noise=None)
        except InputError:
            return False
        trial = judge_fit(refine(builder, space_of(MECHANICAL, len(log.nodes))), MECHANICAL_CRITERIA)
        has_spring = (trial.finding.determined & (trial.finding.estimate.values != 0)).any()
        if has_spring and (plainly_oscillates or _has_resonance(trial)):
            return True
    return False


def _has_resonance(trial: Judgement) -> bool:
    """Whether the trial determines a mode whose frequency response has a peak."""
    estimate = trial.finding.estimate
    damping = drivers_of(trial.problem, estimate).gains[-estimate.space.nodes :].T
    modes = vibrations(estimate.matrix.toarray(), damping)
    is_resonant = np.abs(modes.damping_ratio) < _RESONANT_DAMPING
    return bool(determined_modes(trial.problem, trial.finding, damping, modes.frequency[is_resonant]).any())


def oscillates(head: Stretch) -> bool:
    """Whether the states determine the nodes' acceleration and not their velocity, as with masses on springs.

    Central first and second differences are regressed on the states and the inputs. With noise alone, the states
    explain two thirds of the second differences. So the differences are taken over longer and longer strides, until
    the movement outweighs the noise.
    """
    values = interpolated(head.times, np.hstack([head.states, head.inputs]))
    nodes = head.states.shape[1]
    node_spacing = nodes // _MOST_TESTED_NODES + 1
    tested = values[:, :nodes:node_spacing]
    stride = 1
    was_smooth = False
    while head.even and len(values) - 2 * stride > max(8 * stride, 4 * values.shape[1]):
        differences = _central_differences(tested, stride)
        squares = np.maximum([np.einsum("kn,kn->n", each, each) for each in differences], np.finfo(float).tiny)
        # At some stride below its period, an oscillation has larger first than second differences. Most logs have
        # no such stride, which saves their regression.
        was_smooth = was_smooth or bool(np.median(squares[0] / squares[1]) > 2)
        if was_smooth:
            residual_squares = _residual_squares(values[stride:-stride], differences)
            velocity_unexplained, acceleration_unexplained = np.median(residual_squares / squares, axis=1)
            if velocity_unexplained > 1 / 2 and acceleration_unexplained < 1 / 10:
                return True
        stride *= 2
    return False


def _central_differences(values: Floats, stride: int) -> tuple[Floats, Floats]:
    """x[k+s] − x[k−s] and x[k+s] − 2 x[k] + x[k−s] for the stride s, each less its mean (sample × node)."""
    steps = values[stride:] - values[:-stride]
    first = steps[stride:] + steps[:-stride]
    second = steps[stride:] - steps[:-stride]
    return first - first.mean(0), second - second.mean(0)


def _residual_squares(regressors: Floats, differences: tuple[Floats, Floats]) -> Floats:
    """2 × node: the sums of squares that a regression leaves of the first and of the second differences."""
    columns = np.hstack([regressors - regressors.mean(0), *differences])
    regressor_columns, difference_columns = np.split(np.arange(columns.shape[1]), [regressors.shape[1]])
    residual_products = schur_complement(columns.T @ columns, regressor_columns, difference_columns)
    return residual_products.diagonal().reshape(2, -1)


def unscaled_force_warnings(forces: list[str], quantity: str | None) -> tuple[str, ...]:
    """A warning on the forces that did not set the scale, if there are any. `quantity` is the user's --quantity."""
    if not forces:
        return ()
    hint = " If the log holds velocities or accelerations, say so (--quantity)." if quantity is None else ""
    warning = (
        f"The log does not show {listed(forces)} pushing the mass that was given for it, so the springs there are "
        f"relative.{hint} Check the mass and the sign (--force)."
    )
    return (warning,)
