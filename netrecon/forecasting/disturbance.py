"""What people and weather do that no driver logs, carried into a forecast as offset-free control does.

    d[k] = keep · d[k−1] + (1 − keep) e[k],    keep = exp(−1 / τ),

where e are the model's errors over one step and τ is its slowest time scale. What is faster than that, the node's own
kernel has learnt. A class without memory takes its errors to be independent, and has no disturbance.
"""

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.filter_bank import SCALE_RATIO, FilterBank
from netrecon.model.filters import fill_with_averages


def followed(taps: FilterBank, before: Floats, errors: Floats, faster: int = 1) -> Floats:
    """d (step × node) after each of these errors, or an average so many times faster. A missing error counts as 0."""
    averages = np.zeros(errors.shape[::-1])
    if taps.scales:
        fill_with_averages(averages, np.nan_to_num(errors.T), np.exp(-faster / taps.scales[-1]), before)
    return averages.T


def gusts(taps: FilterBank, before: Floats, errors: Floats) -> Floats:
    """The disturbance at the next faster time scale. It is clear of the sensors' noise, and d does not foresee it."""
    return followed(taps, before, errors, SCALE_RATIO)


def faded(taps: FilterBank, disturbance: Floats, steps: int) -> Floats:
    """Its course (step × …). It fades at the next time scale of the filter bank, the first that the log cannot show."""
    scale = SCALE_RATIO * max(taps.scales, default=1)
    course: Floats = np.multiply.outer(np.exp(-np.arange(1, steps + 1) / scale), disturbance)
    return course
