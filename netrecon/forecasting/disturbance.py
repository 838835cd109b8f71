"""The effect of what no input logs, such as people and weather, carried into a forecast as in offset-free control.

The disturbance d is an exponential average of the model's residuals e over one step:

    d[k] = a d[k−1] + (1 − a) e[k],    a = exp(−1 / τ),

where τ is the model's slowest time scale. Anything faster than that is already in each node's own kernel. A class
without memory takes its residuals to be independent, and has no disturbance. That also holds with hidden nodes.

`export` leaves the disturbance out, because a controller has an observer of its own.
"""

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.filter_bank import SCALE_RATIO, FilterBank
from netrecon.model.filters import fill_with_averages


def slow_average(bank: FilterBank, previous: Floats, values: Floats) -> Floats:
    """The average at the slowest time scale after each of these values (step × node). Of residuals, this is d.

    It starts from `previous`, and a missing value counts as 0. It is 0 for a class without memory.
    """
    return _exponential_average(bank, previous, values, speed=1)


def fast_disturbance(bank: FilterBank, previous: Floats, residuals: Floats) -> Floats:
    """The disturbance (step × node) at the next faster time scale, whose mean square measures how unsettled a log is.

    It is slow enough to be free of the sensors' noise, and too fast for d to predict it.
    """
    return _exponential_average(bank, previous, residuals, speed=SCALE_RATIO)


def disturbance_forecast(bank: FilterBank, disturbance: Floats, steps: int) -> Floats:
    """The expected disturbance (step × …) over the next steps.

    It decays at the next slower time scale of the filter bank, which is the first that the log cannot show.
    """
    time_scale = SCALE_RATIO * max(bank.scales, default=1)
    decay = np.exp(-np.arange(1, steps + 1) / time_scale)
    forecast: Floats = np.multiply.outer(decay, disturbance)
    return forecast


def _exponential_average(bank: FilterBank, previous: Floats, values: Floats, speed: int) -> Floats:
    """The running average of the values (step × node), with the slowest time scale divided by `speed`."""
    steps, nodes = values.shape
    averages = np.zeros((nodes, steps))
    if bank.has_free_kernels:
        fill_with_averages(averages, np.nan_to_num(values.T), np.exp(-speed / bank.scales[-1]), previous)
    return averages.T
