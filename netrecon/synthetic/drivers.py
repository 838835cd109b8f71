"""Simulated inputs: heaters that switch, and boundary values that drift."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from netrecon.model.arrays import Floats

# The range of a switched input's levels. Such a power moves a node by about as much as the starts differ.
_LEVEL_RANGE = (0.0, 20.0)
_SWITCH_COUNT_RANGE = (20, 40)  # of the expected number of switches in a run
# A smooth input is the sum of so many sinusoids, each with this amplitude.
_WAVES = 6
WAVE_AMPLITUDE = 5.0


@dataclass(frozen=True)
class InputSignals:
    """Switched inputs, each held from one sample to the next, and smooth ones, each a sum of sinusoids."""

    held: Floats  # time × switched input
    frequencies: Floats  # smooth input × wave, in radians per unit of time
    phases: Floats  # smooth input × wave

    def values(self, times: Floats) -> Floats:
        """Time × input: the switched inputs, then the smooth ones. `times` are those of the rows of `held`."""
        waves = np.cos(times[:, None, None] * self.frequencies + self.phases)
        return np.hstack([self.held, WAVE_AMPLITUDE * waves.sum(2)])

    def after_row(self, row: int, time: float) -> Floats:
        """1 × input: the values at a time up to which the switched inputs keep those of this row."""
        if not self.frequencies.size:
            return self.held[row : row + 1]
        return replace(self, held=self.held[row : row + 1]).values(np.array([time]))


def drawn_drivers(times: Floats, switched: int, smooth: int, rng: Generator) -> InputSignals:
    """So many random switched and smooth inputs, for a run whose times start at 0."""
    samples = len(times)
    held = np.zeros((samples, switched))
    for number in range(switched):
        # Each switches at its own moments, so that no two are collinear.
        draws = rng.random(samples)
        switch_probability = rng.uniform(*_SWITCH_COUNT_RANGE) / samples
        switches_so_far = np.cumsum(draws < switch_probability)
        levels = rng.uniform(*_LEVEL_RANGE, switches_so_far[-1] + 1)
        held[:, number] = levels[switches_so_far]
    # From one cycle in the run up to one in fifty samples, at which linear interpolation is good to 0.2%.
    most_cycles = max(2, samples / 50)
    cycles = np.exp(rng.uniform(0, np.log(most_cycles), (smooth, _WAVES)))
    phases = rng.uniform(0, 2 * np.pi, (smooth, _WAVES))
    return InputSignals(held, frequencies=2 * np.pi * cycles / times[-1], phases=phases)
