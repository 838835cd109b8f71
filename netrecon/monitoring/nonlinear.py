"""The table of a model whose links are not linear, in the form that the tests on the residuals take.

Such a model is still linear in its weights. So the table gets a column for the flow g(xᵢ, xⱼ) of each tested pair,
which is that pair's signature. The model's residual e takes the place of each node's change, so the coefficients on
the table are departures from the baseline.

Sensor noise makes e a first-order moving average, in which a slow signature hardly shows. A linear model averages
rows against that, but the means of rows do not follow a nonlinear one. So all columns pass through the prewhitening
filter

    f[k] = a f[k−1] + z[k],

which leaves the regression of e on the signatures as it is, and makes it generalised least squares. The filter's
unknown start adds a multiple of aᵏ, which is the table's transient. So does each gap in which a held input switched,
since the time of that switch is unknown.

Sensor noise also passes through the links, into both the flows and e. Their product looks like a weaker link, and it
grows with the slopes of the law, which may be far steeper than in the baseline. So the table holds its expected value,
for the tests to subtract (bias-compensated least squares).

Changed weights are in the units of the law. The size of a change, and the link that is named, can be wrong where a step
is as long as the fastest time constant. With radiation, that can happen as the bodies heat up. One noisy free run with
the root law shows a cut link, but seldom one that is 30% weaker.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.fitting.tap_tables import TapTable
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS
from netrecon.model.filters import fill_with_averages
from netrecon.solvers.linear_algebra import orthonormal_basis

# The values of 1 − a that are tried. The variance of the filtered residuals changes little within a factor of 2, and a
# longer memory than 64 steps would outlast most stretches.
_FILTER_GAINS = 2.0 ** -np.arange(7)


@dataclass(frozen=True, kw_only=True)
class NonlinearTable(TapTable):
    """A table with the sums over its steps that are expected of the sensor noise which passes through the links."""

    noise_products: Floats  # of each column: with the e of the node that it flows into
    noise_squares: Floats  # of each node: of its e


@dataclass(frozen=True, kw_only=True)
class NonlinearLinks:
    """What a family supplies of a model with nonlinear links."""

    residuals: Callable[[Floats], Floats]  # from successive rows (row × signal) to e (step × node)
    step_errors: Callable[[Floats], Floats]  # likewise, to each reading less the model's step from the row before
    flow: Callable[[Floats, Floats], Floats]  # g, from the values at a link's own end and at its other end
    leak_changes: Callable[[Floats], Floats]  # from the nodes (row × node) to what their leaks add in a step
    link_changes: Floats  # target × source: what a unit of g adds to the target in a step
    pairs: Mask  # target × source: those that get a column
    held_inputs: Ints  # the signals that keep their value from one sample to the next
    sensor_noise: Floats  # of each node: its standard deviation
    pole: float  # the a that suits the baseline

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

    def table(self, linear: TapTable, rows: Floats) -> NonlinearTable:
        """The table of the steps between these rows (row × signal), from that of a linear model.

        Its columns are the regressors of that one, the mean flow of each pair over a step, and e.
        """
        targets, sources = np.nonzero(self.pairs)
        flows = self.flow(rows[:, targets], rows[:, sources])
        mean_flows = (flows[:-1] + flows[1:]) / 2
        regressors = linear.columns[: -len(self.pairs)]
        columns = np.vstack([regressors, mean_flows.T, self.residuals(rows).T])
        products, squares = self._noise_moments(rows[1:, : len(self.pairs)])
        pole = min(self.pole, self._slowest_pole(squares))
        columns, transient = _prewhitened(columns, pole)
        if pole > 0:
            transient = np.vstack([transient, self._transients_of_gaps(linear, rows, pole)])

        noise_sums = linear.usable.mean(axis=1) * _filtered_noise_sum(pole, len(mean_flows))
        noise_products = np.pad(noise_sums[targets] * products, (len(regressors), len(self.pairs)))
        filtered = replace(linear, columns=columns, extended=columns, transient=transient)
        return NonlinearTable(**vars(filtered), noise_products=noise_products, noise_squares=noise_sums * squares)

    def _transients_of_gaps(self, linear: TapTable, rows: Floats, pole: float) -> Floats:
        """aᵏ (gap × step), counted from the end of each gap in which a held input switched, and 0 before that."""
        switches = np.count_nonzero(np.diff(rows[:, self.held_inputs], axis=0), axis=1) > 0
        is_unknown = switches & ~linear.usable.any(axis=0)
        gap_ends = np.flatnonzero(is_unknown[:-1] & ~is_unknown[1:]) + 1
        steps_since = np.arange(len(switches)) - gap_ends[:, None]
        return np.where(steps_since >= 0, pole ** np.abs(steps_since), 0)

    def _slowest_pole(self, noise_squares: Floats) -> float:
        """The largest a that leaves e white where the links pass on this much noise. A larger a would sum it up.

        Noise n that passes with the gain λ gives  e = (1 + λ/2) n[k+1] − (1 − λ/2) n[k],  and a is the zero of that.
        """
        is_noisy = self.sensor_noise > 0
        gain = np.max(np.sqrt(noise_squares[is_noisy]) / self.sensor_noise[is_noisy], initial=0)
        return float(np.fmax((2 - gain) / (2 + gain), 0))

    def _noise_moments(self, states: Floats) -> tuple[Floats, Floats]:
        """The covariance of each pair's flow with its target's e, and each e's variance, from noise in these states.

        Let Δᵢ be the central difference over the noise of node i, and c the model's change over a step. Since e has the
        term −c, they are the means of  −Δᵢg Δᵢcᵢ − Δⱼg Δⱼcᵢ  and of  Σⱼ (Δⱼcᵢ)².
        """
        targets, sources = np.nonzero(self.pairs)
        above = states + self.sensor_noise
        below = states - self.sensor_noise
        own = states[:, targets]
        other = states[:, sources]
        flow_by_own = (self.flow(above[:, targets], other) - self.flow(below[:, targets], other)) / 2
        flow_by_other = (self.flow(own, above[:, sources]) - self.flow(own, below[:, sources])) / 2

        link_changes = self.link_changes[self.pairs]
        change_by_other = link_changes * flow_by_other
        change_by_own = (self.leak_changes(above) - self.leak_changes(below)) / 2
        np.add.at(change_by_own.T, targets, (link_changes * flow_by_own).T)

        products = -np.mean(flow_by_own * change_by_own[:, targets] + flow_by_other * change_by_other, axis=0)
        squares = np.mean(change_by_own**2, axis=0)
        np.add.at(squares, targets, np.mean(change_by_other**2, axis=0))
        return products, squares


def prewhitening_pole(residuals: Sequence[Floats]) -> float:
    """The most likely common a, for residuals (step × node) in several pieces. Each node has its own variance."""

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


def _filtered_noise_sum(pole: float, steps: int) -> float:
    """The expected sum of squares of the step means of white noise of variance 1, as the tests see them.

    With the matrix F of the mean and the filter, and an orthonormal basis Q of the constant and the transient, which
    the tests project out, that is ‖F‖² − ‖Fᵀ Q‖².
    """
    means_of_impulse = np.where(np.arange(steps) < 2, 1 / 2, 0)
    (response,), transient = _prewhitened(means_of_impulse[None], pole)
    total = np.cumsum(response**2).sum()
    for direction in orthonormal_basis(np.vstack([np.ones(steps), transient]).T).T:
        total -= np.sum(np.convolve(direction[::-1], response)[:steps] ** 2)
    return float(total)
