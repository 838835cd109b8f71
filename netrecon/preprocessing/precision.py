"""What the digits of the data say of their precision."""

import numpy as np

from netrecon.model.arrays import EPSILON, Floats

_MOST_DIGITS = 14  # beyond this, decimal rounding cannot be told from binary rounding
_FEW_LEVELS = 3
_LARGEST = 4  # values that show the digits; the very largest may be round by choice, as the end of a run is


def last_digit(values: Floats) -> float:
    """The unit of the last digit that the largest of these values were written with; 0 at full precision."""
    some = np.abs(values.ravel()[:: max(1, values.size // 4000)])
    some = some[np.isfinite(some) & (some > 0)]
    if not some.size:
        return 0.0
    top = np.floor(np.log10(np.unique(some)[-_LARGEST:][0]))
    some = some[some >= 10.0**top]
    for digits in range(_MOST_DIGITS):
        unit = 10.0 ** (top - digits)
        scaled = some / unit
        if (np.abs(scaled - np.round(scaled)) <= 4 * EPSILON * scaled).all():
            return float(unit)
    with np.errstate(over="ignore"):
        single = some.astype(np.float32)
    return float(np.spacing(single.max())) if (single == some).all() else 0.0


def rounding_noise(values: Floats) -> float:
    """The standard deviation of the rounding in a typical column: an error spread evenly over its last digit."""
    columns = values.T[:: max(1, values.shape[1] // 16)]
    return float(np.median([max(last_digit(column), _quantum(column)) for column in columns]) / np.sqrt(12))


def _quantum(column: Floats) -> float:
    """The step of a sensor that counts in other units than its digits, such as sixteenths; 0 if none shows."""
    levels = np.unique(column[np.isfinite(column)])
    # A switch has a few levels too, but those are its signal.
    return float(np.diff(levels).min()) if _FEW_LEVELS < len(levels) < len(column) / 2 else 0.0


def evened(times: Floats) -> Floats:
    """Times from 0, made exactly even where they are even to the digits that they were written with."""
    elapsed = times - times[0]
    even = np.linspace(0, elapsed[-1], len(times))
    off = np.abs(elapsed - even).max()
    # A clock that is summed up step by step drifts by one rounding a step.
    if off <= len(times) ** 0.5 * 4 * np.spacing(np.abs(times).max()):
        return even
    # Whole-step irregularities, such as a dropped sample, are real however few digits they have.
    return even if off < even[1] / 4 and off <= last_digit(times) else elapsed
