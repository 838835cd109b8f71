"""The frequencies at which masses on springs move, from the periodogram of their log."""

import numpy as np

from netrecon.fitting.spectrum import BANDS, band_means, band_starts, periodogram
from netrecon.model.arrays import Floats

# The share of a node's acceleration power that its band must hold.
_POWER_IN_BAND = 0.95
# A frequency counts as signal if a typical node has this many times the power of its noise there.
LEAST_SIGNAL_TO_NOISE = 10
# The ratio of powers within the highest octave that is a peak. White forcing alone falls by a factor 8 at most there.
_PEAK_RATIO = 16


def signal_band(states: Floats) -> float:
    """The frequency up to which three quarters of the nodes have 95% of the power of their acceleration.

    `states` is sample × node, and the result is in radians a sample. Frequencies above the last band that stands out
    of the noise do not count. If there is no such band, or the log is too short to tell, the result is π.
    """
    # Prewhitening: take the periodogram of the differences, and divide it by the gain of differencing.
    difference_power = periodogram(np.diff(states, axis=0))[1:]
    if len(difference_power) < BANDS:
        return float(np.pi)
    frequencies = 2 * np.pi * np.arange(1, len(difference_power) + 1) / (len(states) - 1)
    power = difference_power / (2 * np.sin(frequencies[:, None] / 2)) ** 2

    noise_floor = np.maximum(np.median(_highest_octave(power), axis=0), np.finfo(float).tiny ** 0.5)
    starts = band_starts(0, len(power))
    has_signal = np.median(band_means(power, starts) / noise_floor, axis=1) > LEAST_SIGNAL_TO_NOISE
    if not has_signal.any():
        return float(np.pi)
    ends = np.append(starts[1:], len(power))
    end = ends[has_signal].max()

    # The acceleration has ω⁴ times the power of the displacement.
    cumulative_power = np.cumsum(power[:end] * frequencies[:end, None] ** 4, axis=0)
    edge_of_each_node = (cumulative_power < _POWER_IN_BAND * cumulative_power[-1]).sum(0)
    return float(np.quantile(frequencies[edge_of_each_node], 0.75))


def has_peak_near_nyquist(states: Floats) -> bool:
    """Whether a mode with a thousandth of some node's variance has fewer than four samples to its period.

    Such a mode is a peak in the highest octave of the periodogram. `states` is sample × node.
    """
    power = periodogram(states - states.mean(0))
    if len(power) < 4 * BANDS:
        return False
    octave = _highest_octave(power)
    has_peak = octave.max(0) > _PEAK_RATIO * octave.min(0)
    # The octave is half of all frequencies, so a thousandth of the variance is 0.002 of the mean power.
    has_power = octave.mean(0) > 2e-3 * power.mean(0)
    return bool((has_peak & has_power).any())


def _highest_octave(power: Floats) -> Floats:
    """Band × node: the mean power in each sixth of the highest octave."""
    upper_half = power[len(power) // 2 :]
    return np.array([band.mean(0) for band in np.array_split(upper_half, 6)])
