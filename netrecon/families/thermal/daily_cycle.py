"""The length of a day on the log's clock, which a clock without a unit shows only by the daily cycle of the weather."""

import numpy as np

from netrecon.families.thermal.rows.equations import Equations
from netrecon.model.arrays import Floats
from netrecon.model.units import CLOCK_SYMBOLS
from netrecon.reading.clock.window import dating_of

SECONDS_PER_DAY = 86400
# A cycle shows in a log that has this many of them, with this many rows in each.
_LEAST_CYCLES = 4
_LEAST_ROWS = 4
# This many cycles are looked at, which bounds the work.
_MOST_CYCLES = 64
# The periodogram of noise is this many times the median of its neighbours once in some thousand trials, even where
# only six neighbours give that median.
_PEAK_RATIO = 50


def day_length(equations: Equations) -> float | None:
    """A day in the units of the log's clock, or None if that is not known.

    If the log states no unit, each usual one is tried. The right one puts a peak into the periodogram of an input.
    """
    log = equations.grid.trajectory
    units = {dating_of(run).unit for run in log.runs}
    if units != {None}:
        unit = units.pop()
        return None if units or unit is None else SECONDS_PER_DAY / unit
    if not log.inputs:
        return None
    for unit in CLOCK_SYMBOLS:
        day = SECONDS_PER_DAY / unit
        rows_per_day = day / equations.grid.step
        is_resolved = _LEAST_ROWS <= rows_per_day <= equations.steps / _LEAST_CYCLES
        if is_resolved and _has_cycle(*_first_inputs(equations, _MOST_CYCLES * day), day):
            return day
    return None


def _first_inputs(equations: Equations, span: float) -> tuple[Floats, Floats]:
    """The times and the inputs (row × input) of the first run, over this span at most."""
    times: list[Floats] = []
    inputs = []
    for piece in equations.pieces():
        if times and (piece.run != 0 or piece.times[0] > times[0][0] + span):
            break
        times.append(piece.times)
        inputs.append(piece.values[:, equations.bank.nodes :])
    return np.concatenate(times), np.vstack(inputs)


def _has_cycle(times: Floats, inputs: Floats, period: float) -> bool:
    """Whether the periodogram of some input has a peak at this period, against the frequencies within half of it."""
    cycles = (times[-1] - times[0]) / period
    if cycles < _LEAST_CYCLES:
        return False
    neighbours = max(min(int(cycles / 2), _MOST_CYCLES // 8), 3)
    frequencies = (1 + np.arange(-neighbours, neighbours + 1) / cycles) / period
    waves = np.exp(-2j * np.pi * np.outer(frequencies, times - times[0]))
    periodogram = np.abs(waves @ (inputs - inputs.mean(0))) ** 2  # frequency × input
    background = np.median(np.delete(periodogram, neighbours, axis=0), axis=0)
    return bool((periodogram[neighbours] > _PEAK_RATIO * background).any())
