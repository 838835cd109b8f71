"""The sensors that clip: their readings pile up at one value, which is the end of their range.

So clipping shows only if the clipped readings are equal and not 0. A sensor that saturates gradually looks like
friction.
"""

import numpy as np
from scipy.special import pdtrc

from netrecon.model.arrays import EPSILON, Floats, Mask
from netrecon.model.chances import FALSE_ALARM

# The readings at an extreme are compared with those at so many distinct values next to it.
_NEIGHBOURING_VALUES = 10


def clipped_cells(states: Floats) -> Mask:
    """The readings (sample × node) that are at a limit of their sensor."""
    # Readings that differ by round-off alone count as one value.
    last_digits = np.sqrt(EPSILON) * np.maximum(np.nanstd(states, axis=0), np.finfo(float).tiny ** 0.5)
    signals = np.round(states / last_digits).T
    return np.array([_at_upper_limit(signal) | _at_upper_limit(-signal) for signal in signals]).T


def _at_upper_limit(signal: Floats) -> Mask:
    """The readings at the signal's maximum, if it runs into that value again and again, and stays too often.

    A smooth peak, rounded to the resolution q, repeats its top value too. It spends a time in proportion to √d within
    the depth d below its top. So of the N readings within d, no more than N √(q / d) are expected at the top.
    """
    nowhere = np.zeros(len(signal), bool)
    values, counts = np.unique(signal[np.isfinite(signal)], return_counts=True)
    # Readings of exactly 0 are those of a standstill, as when cars stop.
    if len(values) <= _NEIGHBOURING_VALUES or values[-1] == 0:
        return nowhere
    at_top: Mask = signal == values[-1]
    resolution = np.diff(values).min()

    # A signal that comes to rest at its maximum arrives there by one or two of its last digit.
    arrivals = np.diff(signal)[at_top[1:]]
    if np.count_nonzero(arrivals > 2.5 * resolution) < 2:
        return nowhere

    neighbours = slice(-1 - _NEIGHBOURING_VALUES, None)
    depth = np.ptp(values[neighbours])
    by_rounding = counts[neighbours].sum() * np.sqrt(resolution / depth)
    # A periodic signal without noise repeats each of its values.
    expected = max(by_rounding, counts[neighbours][:-1].mean())
    chance = pdtrc(counts[-1] - 1, expected)  # of so many readings, by Poisson's distribution
    return at_top if chance < FALSE_ALARM / 2 else nowhere
