"""The flaws that a real logger adds to a run: noise, wild values, missing cells, rounding and outages."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from netrecon.model.arrays import Floats, Mask
from netrecon.model.trajectory import Run

_OUTAGE_SHARE = 0.05  # of a run's samples, that one outage drops if there is room
# A wild value lies this many times the run's whole range beyond it, as a sensor's power-on value does.
_WILD_DISTANCE_RANGE = (3, 10)


@dataclass(frozen=True, kw_only=True)
class Logger:
    """The flaws that the user asks for."""

    noise: float  # the standard deviation of a measurement
    decimals: int | None  # to round to
    digits: int | None  # significant ones, to round to
    missing: float  # the probability that a node's cell is empty
    outages: int  # in each run
    wild: int  # the number of wild values in each run
    wraps: bool = False  # the nodes are angles, which are logged from −π to π

    def record(self, times: Floats, states: Floats, inputs: Floats, rng: Generator) -> Run:
        """The log of exact states (time × node) and inputs (time × input).

        Only the nodes get noise, wild values and missing cells. Rounding and outages affect the inputs too.
        """
        values = np.hstack([self._readings(states, rng), inputs])
        self._round_in_place(values)
        if not self.outages:
            return Run(times, values)
        kept = self._rows_outside_outages(len(times), rng)
        return Run(times[kept], values[kept])

    def _readings(self, states: Floats, rng: Generator) -> Floats:
        """A copy of the states with noise, wild values and missing cells."""
        readings = states + self.noise * rng.standard_normal(states.shape) if self.noise else states.copy()
        if self.wraps:
            readings -= 2 * np.pi * np.rint(readings / (2 * np.pi))
        if self.wild:
            cells = rng.choice(states.size, min(self.wild, states.size), replace=False)
            distances = rng.uniform(*_WILD_DISTANCE_RANGE, len(cells))
            state_range = np.ptp(states) or 1
            readings.flat[cells] = states.max() + distances * state_range
        if self.missing:
            readings[rng.random(readings.shape) < self.missing] = np.nan
        return readings

    def _round_in_place(self, values: Floats) -> None:
        if self.digits is not None:
            values.flat[:] = [float(f"{value:.{self.digits}g}") for value in values.flat]
        if self.decimals is not None:
            # Beyond 2⁵³ a float has no decimals to drop, and scaling it could overflow.
            small = np.abs(values) < 2.0**53 / 10**self.decimals
            values[small] = values[small].round(self.decimals)

    def _rows_outside_outages(self, samples: int, rng: Generator) -> Mask:
        """Each outage lies inside a segment of its own, so that no two merge and none cuts off an end of the run."""
        segment_length = samples // self.outages
        outage_length = max(1, min(round(_OUTAGE_SHARE * samples), segment_length // 2))
        segment_starts = segment_length * np.arange(self.outages)
        offsets = rng.integers(1, segment_length - outage_length, self.outages)
        kept = np.ones(samples, dtype=bool)
        for first in segment_starts + offsets:
            kept[first : first + outage_length] = False
        return kept
