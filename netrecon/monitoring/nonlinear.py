"""The table of a model whose links are not linear, in the form that the tests on the residuals take.

Such a model is still linear in its weights. So the table gets a column for the flow g(xᵢ, xⱼ) of each tested pair,
which is that pair's signature. The model's residual e takes the place of each node's change, so the coefficients on
the table are departures from the baseline.

Sensor noise makes e a first-order moving average, in which a slow signature hardly shows. A linear model averages
rows against that, but the means of rows do not follow a nonlinear one. So all columns pass through the prewhitening
filter

    f[k] = a f[k−1] + z[k],

which leaves the regression of e on the signatures as it is, and makes it generalised least squares. The filter's
unknown start adds a multiple of aᵏ, which is the table's transient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.fitting.tap_tables import TapTable
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS
from netrecon.model.filters import fill_with_averages

# The values of 1 − a that are tried. The variance of the filtered residuals changes little within a factor of 2, and a
# longer memory than 64 steps would outlast most stretches.
_FILTER_GAINS = 2.0 ** -np.arange(7)


@dataclass(frozen=True)
class NonlinearLinks:
    """What a family supplies of a model with nonlinear links."""

    residuals: Callable[[Floats], Floats]  # from successive rows (row × signal) to e (step × node)
    flow: Callable[[Floats, Floats], Floats]  # g, from the values at a link's own end and at its other end
    pairs: Mask  # target × source: those that get a column
    pole: float  # a

    @property
    def memory(self) -> int:
        """The number of steps after which the filter has forgotten a value."""
        return int(SETTLING_TIME_CONSTANTS * self.pole / (1 - self.pole))

    @cached_property
    def pair_numbers(self) -> Ints:
        """Target × source: the place of each pair among the new columns, or −1."""
        numbers = np.full(self.pairs.shape, -1)
        numbers[self.pairs] = np.arange(self.pairs.sum())
        return numbers

    def table(self, linear: TapTable, rows: Floats) -> TapTable:
        """The table of the steps between these rows (row × signal), from that of a linear model.

        Its columns are the regressors of that one, the mean flow of each pair over a step, and e.
        """
        targets, sources = np.nonzero(self.pairs)
        flows = self.flow(rows[:, targets], rows[:, sources])
        mean_flows = (flows[:-1] + flows[1:]) / 2
        regressors = linear.columns[: -len(self.pairs)]
        columns = np.vstack([regressors, mean_flows.T, self.residuals(rows).T])
        columns, transient = _prewhitened(columns, self.pole)
        return replace(linear, columns=columns, extended=columns, transient=transient)


def prewhitening_pole(residuals: Sequence[Floats]) -> float:
    """The most likely a, for residuals (step × node) in several pieces. All nodes share it, with their own variances."""

    def log_variance(pole: float) -> float:
        squares = np.finfo(float).tiny
        for of_piece in residuals:
            filtered, _ = _prewhitened(of_piece.T, pole)
            squares += np.sum(filtered**2, axis=1)
        return float(np.log(squares).sum())

    return float(min(1 - _FILTER_GAINS, key=log_variance))


def _prewhitened(columns: Floats, pole: float) -> tuple[Floats, Floats]:
    """The columns (column × step) after the filter, and its transient ((0 or 1) × step)."""
    count, steps = columns.shape
    if pole == 0:
        return columns, np.zeros((0, steps))
    averages = np.empty(columns.shape)
    fill_with_averages(averages, columns, pole, np.zeros(count))
    return averages / (1 - pole), pole ** np.arange(steps)[None]
