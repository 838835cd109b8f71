"""The energy of a forecast, and what a family supplies to have plans in set points run."""

from dataclasses import dataclass, field
from math import hypot
from typing import NamedTuple, Protocol

import numpy as np

from netrecon.model.arrays import Floats, Mask, forward_filled
from netrecon.model.result import Interval


@dataclass(frozen=True)
class Energy:
    """The heat that all heaters and coolers move, in the units of a power times those of the clock.

    The other fields are its 95% errors by their source, and are 0 where a plan gives the powers. They keep their
    signs, so that what two plans have in common cancels in their difference.
    """

    value: float
    # Two estimates of the error due to the fitted coefficients. Each is the length of its vector.
    by_formula: Floats = field(default_factory=lambda: np.zeros(1))
    by_jackknife: Floats = field(default_factory=lambda: np.zeros(1))
    by_variant: Floats = field(default_factory=lambda: np.zeros((1, 2)))  # property × the two ends of its range
    noise: float = 0.0  # due to unlogged heat

    def __sub__(self, other: "Energy") -> "Energy":
        return Energy(
            value=self.value - other.value,
            by_formula=self.by_formula - other.by_formula,
            by_jackknife=self.by_jackknife - other.by_jackknife,
            by_variant=self.by_variant - other.by_variant,
            noise=self.noise - other.noise,
        )

    def interval(self, factor: float) -> Interval:
        """The value with its 95% interval, multiplied by this factor. The sources of error add in squares."""
        by_coefficients = max(hypot(*self.by_formula), hypot(*self.by_jackknife))
        below = hypot(by_coefficients, self.noise, *self.by_variant.min(1).clip(max=0))
        above = hypot(by_coefficients, self.noise, *self.by_variant.max(1).clip(min=0))
        return Interval(factor * self.value, factor * (self.value - below), factor * (self.value + above))


class ControlledRun(NamedTuple):
    """A forecast under thermostats. The arrays are time × node."""

    value: Floats
    half_width: Floats
    energy: Energy
    warnings: tuple[str, ...]


class Controller(Protocol):
    """The thermostats of a result."""

    @property
    def switched(self) -> Mask:
        """The inputs that the thermostats decide."""

    @property
    def memory(self) -> float:
        """The span before the origin that a run needs."""

    def run(self, times: Floats, values: Floats, origin: int, held: Mask) -> ControlledRun:
        """The forecast after the row `origin`. The values are time × (nodes, inputs and set points)."""


def planned_energy(times: Floats, powers: Floats) -> Energy:
    """The energy of powers (time × heater) that are each held until the next reading. The first row has all values."""
    return Energy(float(np.diff(times) @ np.abs(forward_filled(powers)[:-1]).sum(1)))
