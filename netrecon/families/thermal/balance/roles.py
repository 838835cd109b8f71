"""The part that each input plays in the heat balance, from its unit or else from its values."""

from collections.abc import Collection, Sequence
from enum import IntEnum

import numpy as np

from netrecon.model.arrays import EPSILON, Floats, Ints
from netrecon.model.units import unit_named

# A gain rests near its lowest value for this share of the time, as the sun does even in summer. No temperature does.
_LEAST_RESTING_SHARE = 0.2
# A value is near the lowest within this share of the range, which allows for the offset of a pyranometer at night.
_RESTING_BAND = 0.01
# From one hour to the next, a temperature that swings with the day alone has a correlation of cos 15° = 0.97. The wind
# and the use of electricity have less.
_LEAST_SMOOTHNESS = 0.95
# A neighbour's flat varies by less than this share of its distance from the outdoor temperature, and mostly by noise.
_HELD_SPREAD = 0.05


class Role(IntEnum):
    """How an input u enters the balance of a temperature x. Results store these numbers."""

    HEATING = 0  # it is a part of the power that the balance explains
    OUTDOOR = 1  # the loss H (x − u), with H ≥ 0
    BOUNDARY = 2  # a further loss of that form, as to a cellar
    GAIN = 3  # the heat a u, with a ≥ 0
    OTHER = 4  # the heat a u, with either sign
    CONSTANT = 5  # it never moves, so it cannot be told from the constant gain


def plain_roles(inputs: Floats, heaters: Collection[int]) -> Ints:
    """The roles of the inputs (period × input), with OTHER for each one that may yet be a temperature."""
    lowest = inputs.min(0)
    highest = inputs.max(0)
    resting_share = np.mean(inputs <= lowest + _RESTING_BAND * (highest - lowest), axis=0)
    roles = np.where(resting_share >= _LEAST_RESTING_SHARE, Role.GAIN, Role.OTHER)
    roles[highest - lowest <= np.sqrt(EPSILON) * np.abs(highest)] = Role.CONSTANT
    roles[list(heaters)] = Role.HEATING
    return roles


def outdoor_candidates(roles: Ints, units: Sequence[str | None], inputs: Floats, indoor: Floats) -> list[int]:
    """The inputs that may be temperatures. The one that varies most comes first, as a cellar only follows the weather.

    `units` has the stated unit of each input, or None. An input without one must at some time be below the `indoor`
    temperature, which rules out the humidity and most powers.
    """
    stated = np.array([_is_temperature(unit) for unit in units], bool) & (roles != Role.HEATING)
    unstated = np.array([unit is None for unit in units], bool) & (roles == Role.OTHER) & (inputs.min(0) < indoor.max())
    by_variance = np.argsort(-inputs.var(0), kind="stable")
    return [int(number) for number in by_variance if stated[number] or unstated[number]]


def with_boundaries(roles: Ints, units: Sequence[str | None], inputs: Floats, indoor: Floats, outdoor: int) -> Ints:
    """The roles with this input as the outdoor temperature, and with the other temperatures as boundaries.

    An input without a unit is a temperature if its mean lies within the range of the outdoor and the indoor
    temperature, and it is either as smooth as a temperature or held at one level.
    """
    temperatures = np.concatenate([inputs[:, outdoor], indoor])
    roles = roles.copy()
    for number in outdoor_candidates(roles, units, inputs, indoor):
        values = inputs[:, number]
        is_smooth = np.var(np.diff(values)) < 2 * (1 - _LEAST_SMOOTHNESS) * np.var(values)
        is_in_range = temperatures.min() <= values.mean() <= temperatures.max()
        if _is_temperature(units[number]) or (is_in_range and (is_smooth or is_held(values, inputs[:, outdoor]))):
            roles[number] = Role.BOUNDARY
    roles[outdoor] = Role.OUTDOOR
    return roles


def is_held(values: Floats, other: Floats) -> bool:
    """Whether the values hardly vary, beside their distance from another temperature."""
    return bool(values.std() < _HELD_SPREAD * abs(values.mean() - other.mean()))


def _is_temperature(text: str | None) -> bool:
    unit = unit_named(text or "")
    return unit is not None and unit.quantity == "temperature"
