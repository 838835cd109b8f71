"""Sensors that may have died without failing a test on the residuals.

Nodes that read only noise or a constant have small residuals. So has a house whose outdoor sensor is frozen, because
the weather acts slowly.

A rig at rest looks the same as one with dead sensors, so these findings give the status `unsure` and no alarm. The
exception is a frozen outdoor temperature, which cannot have been held on purpose. Where thermostats hold the rooms
within the sensors' noise, a dead sensor that reads noise at the set point is not found. An outdoor temperature that is
updated only every few hours must be frozen for more than a day before that shows.
"""

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.monitoring.points import Point
from netrecon.preprocessing.cleaning import OUTAGE_STEPS

# A signal that is off still has the noise and the drift of its meter, of up to this share of its usual size.
_NOISE_SHARE = 0.02
# White readings are noise only below this share of their usual size. A sound log that is slowly sampled is white too.
_WHITE_NOISE_SHARE = 1 / 2


def nothing_moves(point: Point) -> bool:
    """Whether each node shows only noise: it is tiny beside its usual movement, or it is small and white.

    Readings count as white if they vary no more about their mean than from one step to the next (von Neumann's ratio).
    While inputs move, a thermostat may be holding the nodes. The usual movement is then that of the baseline's stillest
    stretch, and otherwise that of the whole baseline.
    """
    stretch = point.stretch
    inputs_move = np.ptp(stretch.ranges[:, :-1], axis=0) > _NOISE_SHARE * np.ptp(point.limits.ranges[:, :-1], axis=0)
    usual_spread = point.limits.least_spread if inputs_move.any() else point.predictor.spread
    readings = stretch.series.whole.values[stretch.rows, : len(usual_spread)]
    is_white = stretch.spread**2 <= np.mean(np.diff(readings, axis=0) ** 2, axis=0)
    is_noise = stretch.spread <= usual_spread * np.where(is_white, _WHITE_NOISE_SHARE, _NOISE_SHARE)
    return bool(is_noise[~point.ignored].all())


def resting_inputs(point: Point) -> Mask:
    """The inputs that have rested beyond their limit, other than those that may only be idle.

    Those are the ones that act on a single node, like a heater, or rest at 0 or at an end of their range, like the sun.
    The outdoor temperature is never idle.
    """
    predictor = point.predictor
    nodes = predictor.model.bank.nodes
    values = point.stretch.resting_value[nodes:]
    lowest, highest = point.limits.ranges[:, :-1]
    is_idle = (predictor.input_nodes >= 0) | (values == 0) | (values == lowest) | (values == highest)
    if predictor.outdoor is not None:
        is_idle[predictor.outdoor] = False
    return np.asarray(point.stuck[nodes:] & ~is_idle)


def frozen_input_rests(point: Point) -> Floats:
    """The steps for which each input has been frozen, or 0. That is judged much as for a sensor that gives no values.

    A resting input is frozen once it has missed `OUTAGE_STEPS` of its own updates, and the rest is as long as half of
    the stretch. So an hourly feed may rest for hours, and a set point with a daily schedule for days.
    """
    predictor = point.predictor
    rests = point.stretch.rest[predictor.model.bank.nodes :]
    has_missed_updates = rests * predictor.update_rates > OUTAGE_STEPS
    is_long = 2 * rests >= len(point.stretch.rows)
    return np.where(resting_inputs(point) & has_missed_updates & is_long, rests, 0)
