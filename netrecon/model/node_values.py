"""What a result says of each node and of a building as a whole, beside the links."""

from typing import NamedTuple

from netrecon.model.arrays import Floats


class Margins(NamedTuple):
    """For each node, half the width of a 95% interval. It is infinite where the value is only a guess."""

    capacity: Floats
    leak: Floats


class NodeValues(NamedTuple):
    """The capacity or the mass of each node, and its leak or its spring to the ground. NaN is an unknown value."""

    capacity: Floats
    leak: Floats
    margins: Margins | None  # None where the class or an earlier release gives none


class EnergySignature(NamedTuple):
    """The mean heating against the temperature difference, over windows of time that do not overlap."""

    difference: Floats  # of each window: indoors less outdoors
    heating: Floats  # of each window, as it was logged
    corrected: Floats  # the same, had all other terms of the heat balance been at their means
    slope: float  # the loss to the outdoors, as the balance alone gives it
    is_daily: bool  # each window is a day
