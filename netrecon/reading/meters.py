"""An energy as a meter that counts up, or as an amount for the step after each row."""

import numpy as np

from netrecon.model.arrays import Floats, Mask

_MOST_STAIRS = 20  # a test may raise a power in a few steps, and never lower it
_RESETS = 0.1  # a meter's falls per rise, at most. An amount for each row falls about as often as it rises
# A plant has a full power, which the largest ordinary rise of its meter shows. Twice that allows for a lost reading.
_IMPOSSIBLE_RISE = 2


def counts_up(steps: Floats) -> bool:
    """Whether these steps rise often, and hardly ever fall."""
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(falls <= _RESETS * rises and rises > min(_MOST_STAIRS, len(steps) / 2))


def false_readings(readings: Floats) -> Mask:
    """The readings at which a meter dips or peaks and comes back, as one that reads 0 while it does not answer.

    A reset does not come back at once. So the leap to or from a false reading is far larger than any ordinary rise.
    """
    rows = np.flatnonzero(np.isfinite(readings))
    changes = np.diff(readings[rows], prepend=np.nan) != 0
    levels = readings[rows][changes]  # without repeats
    before = np.append(np.nan, levels[:-1])
    after = np.append(levels[1:], np.nan)
    is_dip = (levels < before) & (before <= after)
    is_peak = (levels > after) & (after >= before) & (before > 0)
    # A meter that does not answer at the start has no earlier reading to come back to.
    is_dip[:1] = levels[:1] == 0
    ordinary_rise = (after - levels)[~is_dip & ~np.roll(is_peak, -1) & (after > levels)].max(initial=0)
    leaps = np.where(is_dip, after - levels, levels - before)
    is_false = (is_dip | is_peak) & (leaps > _IMPOSSIBLE_RISE * ordinary_rise)
    is_false[:1] &= ordinary_rise > 0
    false = np.zeros(len(readings), bool)
    false[rows] = is_false[np.cumsum(changes) - 1]
    return false


def own_steps(times: Floats) -> Floats:
    """The length of the step that each row's amount is for. Beside an outage, it is that on the other side."""
    steps = np.diff(times)
    return np.asarray(np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)))


def resampled_energy(times: Floats, energy: Floats, kind: str | None, moments: Floats) -> Floats:
    """The readings of a meter at other moments, or the amounts for their steps. Either way the total stays the same.

    The power is taken as constant between two of the given times. `kind` is None where only the values can tell it.
    """
    steps = np.diff(energy)
    if kind == "meter" or (kind is None and (counts_up(steps) or not steps.any())):
        true = ~false_readings(energy)
        return np.asarray(np.interp(moments, times[true], energy[true]))
    edges = np.append(times, times[-1] + own_steps(times)[-1])
    total = np.append(0, energy.cumsum())
    ends = moments + own_steps(moments)
    return np.asarray(np.interp(ends, edges, total) - np.interp(moments, edges, total))
