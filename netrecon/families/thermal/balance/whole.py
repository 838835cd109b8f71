"""The heat balance of the whole building, fitted to the means of windows. Its slope is that of the energy signature.

The regression is that of terms.py, for the mean temperature of the building and its total power. A window starts at
every period, so that no choice of midnight matters. A thermostat does not bias this fit, as the weather lies outside
its loop, and its cycles average out within a window.

The fit is least squares with the signs of a passive building. Under thermostats, the mean temperature is that of the
heated rooms. The interval takes the larger of two standard errors, that of least squares and that of the jackknife.

A loss to surroundings that are not logged, such as the ground, is mostly missing under thermostats, so the saving from
a lower set point comes out too small. Unlogged wind and weather that hardly changes both widen the interval, and weaken
the alarm on energy. So does mild weather, in which the heating is small beside the gains.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from netrecon.families.thermal.balance.periods import Periods, moving_means
from netrecon.families.thermal.balance.roles import Role
from netrecon.families.thermal.balance.terms import UNLOGGED_LOSS, BalanceTerms
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import SIGNIFICANCE
from netrecon.model.result import Interval
from netrecon.model.schema import Part
from netrecon.solvers.active_set import signed_fit

# A window counts as heated or cooled from this share of the busiest one's power. In the others people open the windows,
# which bends the energy signature.
LEAST_POWER_SHARE = 0.05
# The jackknife leaves out each of this many blocks in turn. In four weeks, each then outlasts a spell of weather.
_BLOCKS = 7
# Fewer windows than a week has leave no degrees of freedom beside the usual terms. A few hours may be missing.
LEAST_WINDOWS = 6.5
# Two coefficients have a prior with a mean of 0 (ridge regression), as a log under thermostats hardly shows them. The
# loss to a further boundary has a standard deviation of this share of that to the outdoors.
_BOUNDARY_PRIOR = 1 / 2
# People and appliances only add heat. But hot water or the ground may take a constant power, with a standard deviation
# of this share of the mean heating.
_CONSTANT_LOSS_PRIOR = 1 / 10


@dataclass(frozen=True)
class Balance:
    """A fitted balance, as a result stores it."""

    period: float  # on the log's clock
    count: int  # the periods in a window
    roles: Ints  # of each input
    weights: Floats  # of each node in the building's mean temperature
    coefficients: Floats  # of each column of `terms`
    # Two square roots of the covariance of the coefficients (column × any): by the usual formula of least squares, and
    # by the jackknife, which assumes less and is less steady.
    formula_root: Floats
    jackknife_root: Floats
    scatter: float  # the standard deviation of a window's mean power about the balance
    correlation: float  # of that error from one window to the next
    freedom: float  # the degrees of freedom of the scatter
    least_power: float  # a window with less heating and cooling was not fitted
    loss_range: Floats  # the lowest and the highest mean loss of heat in a fitted window
    lowest_indoor: float  # the mean temperature of the coldest fitted window

    PART: ClassVar[Part] = Part.of_same_names(
        "balance",
        "period count roles weights coefficients formula_root jackknife_root scatter correlation freedom least_power "
        "loss_range lowest_indoor",
    )

    @property
    def terms(self) -> BalanceTerms:
        """The layout of the coefficients."""
        return BalanceTerms(self.roles, self.count)

    @property
    def long_run_factor(self) -> float:
        """The factor by which the correlation of the windows raises the variance of a long mean."""
        return (1 + self.correlation) / (1 - self.correlation)

    def columns(self, means: Floats) -> Floats:
        """The columns of the regression (period × column), from the means of the nodes and then the inputs."""
        return _columns(self.terms, self.weights, means)

    def heating(self, means: Floats) -> Floats:
        """The total power in each period, from the same means."""
        return self.terms.heating(_inputs(self.terms, self.weights, means))

    @property
    def outdoor(self) -> int:
        """The number of the input that is the outdoor temperature, for a balance that has one."""
        return int(np.flatnonzero(self.roles == Role.OUTDOOR)[0])

    def deviations(self, combination: Floats, rate: float = SIGNIFICANCE) -> tuple[Floats, Floats]:
        """Two vectors, by formula and by jackknife, as long as this combination of coefficients is off at this rate."""
        quantile = self._quantile(rate)
        return quantile * combination @ self.formula_root, quantile * combination @ self.jackknife_root

    def noise(self, windows: float, rate: float = SIGNIFICANCE) -> float:
        """How far unlogged heat moves the mean power of so many windows, at this rate."""
        variance_share = min(self.long_run_factor / windows, 1)
        return self._quantile(rate) * self.scatter * float(np.sqrt(variance_share))

    def half_width(self, combination: Floats, rate: float = SIGNIFICANCE) -> float:
        """The larger of the two `deviations`."""
        return float(max(np.linalg.norm(vector) for vector in self.deviations(combination, rate)))

    @property
    def heat_loss(self) -> Interval:
        """The sum of the losses, with its 95% interval. No loss is negative, so it is at least that to the outdoors."""
        total = self._interval(self.terms.is_loss)
        lower_limits = [self.loss_to(int(number)).low for number in np.flatnonzero(self.roles == Role.OUTDOOR)]
        return total._replace(low=max([total.low, *lower_limits]))

    def loss_to(self, number: int) -> Interval:
        """The loss to the input with this number, with its 95% interval."""
        return self._interval(np.arange(self.terms.size) == self.terms.inputs.start + number)

    def _quantile(self, rate: float) -> float:
        from scipy.special import stdtrit  # slow to import, and most checks have no balance

        return float(stdtrit(self.freedom, 1 - rate / 2))

    def _interval(self, columns: Mask) -> Interval:
        value = float(self.coefficients[columns].sum())
        half_width = self.half_width(columns.astype(float))
        return Interval(value, max(value - half_width, 0.0), value + half_width)

    def loss(self, columns: Floats) -> Floats:
        """The heat that is lost to the surroundings, in each row of these columns."""
        is_loss = self.terms.is_loss
        return columns[..., is_loss] @ self.coefficients[is_loss]


@dataclass(frozen=True)
class Windows:
    """The windows that are fitted. For each part of the log, `chosen` marks them among all its windows."""

    parts: list[Periods]
    chosen: list[Mask]
    count: int
    least_power: float

    @classmethod
    def of(cls, parts: list[Periods], count: int, heaters: Ints, *, settled: bool) -> "Windows":
        """The logged windows with heating or cooling by these signals.

        A `settled` building is taken to have had a day like its first. Otherwise that window only starts the filters.
        """
        powers = [moving_means(np.abs(part.means[:, heaters]).sum(1), count) for part in parts]
        least_power = LEAST_POWER_SHARE * max(float(power.max()) for power in powers)
        chosen = []
        for part, power in zip(parts, powers, strict=True):
            is_fitted = part.logged_windows(count) & (power > least_power)
            if not settled:
                is_fitted[:count] = False
            chosen.append(is_fitted)
        return cls(parts, chosen, count, least_power)

    @property
    def size(self) -> int:
        """The number of windows, which overlap."""
        return sum(int(chosen.sum()) for chosen in self.chosen)

    @cached_property
    def independent(self) -> float:
        """The number of windows that would cover the same periods without overlap."""
        return len(self.periods([part.means[:, 0] for part in self.parts])) / self.count

    def means(self, values: list[Floats]) -> Floats:
        """The mean over each window of the values of each part (period × …)."""
        pairs = zip(values, self.chosen, strict=True)
        return np.concatenate([moving_means(part, self.count)[chosen] for part, chosen in pairs])

    def periods(self, values: list[Floats]) -> Floats:
        """The values of each part (period × …) in the logged periods that lie in some window."""
        selected = []
        for part, chosen, part_values in zip(self.parts, self.chosen, values, strict=True):
            in_a_window = np.convolve(chosen, np.ones(self.count)) > 0
            selected.append(part_values[in_a_window & part.logged])
        return np.concatenate(selected)


def allowed_signs(terms: BalanceTerms, *, controlled: bool) -> tuple[Mask, Mask]:
    """The columns whose coefficients may be positive, and those whose coefficients may be negative.

    Under thermostats the indoor temperature hardly moves, so a loss to surroundings that are not logged cannot be told
    from a constant, and is left out. In a mean over a window, a gain only shows its slowest lag.
    """
    roles = terms.roles
    positive = np.zeros(terms.size, bool)
    positive[UNLOGGED_LOSS] = not controlled
    positive[terms.inputs] = ~np.isin(roles, (Role.HEATING, Role.CONSTANT))
    positive[terms.constant] = True
    positive[terms.stored] = True
    positive[terms.lags[roles == Role.OUTDOOR]] = True
    positive[terms.lags[roles == Role.GAIN, -1]] = True
    negative = np.zeros(terms.size, bool)
    negative[terms.inputs] = roles == Role.OTHER
    negative[terms.constant] = True
    return positive, negative


def fit_balance(windows: Windows, period: float, roles: Ints, weights: Floats, *, controlled: bool) -> Balance | None:
    """The balance of the mean of the nodes with these weights, or None if the log has too few windows for it."""
    terms = BalanceTerms(roles, windows.count)
    positive, negative = allowed_signs(terms, controlled=controlled)
    if windows.independent < LEAST_WINDOWS or windows.size < _BLOCKS:
        return None
    columns = windows.means([_columns(terms, weights, part.means) for part in windows.parts])
    heating = windows.means([terms.heating(_inputs(terms, weights, part.means)) for part in windows.parts])

    # A first fit without priors gives the scatter, which sets their weight beside that of the data.
    first = signed_fit(columns, heating, positive, negative)
    freedom = windows.independent - np.count_nonzero(first)
    if freedom < 1:
        return None
    residuals = heating - columns @ first
    scatter = float(np.sqrt(np.mean(residuals**2) * windows.independent / freedom))
    correlation = _correlation(residuals, windows.count)
    # Least squares on overlapping, correlated windows has the covariance of independent rows with this deviation.
    row_deviation = scatter * np.sqrt(windows.count * (1 + correlation) / (1 - correlation))

    penalties = np.zeros((2, terms.size))  # on the positive and on the negative values of each coefficient
    if controlled:
        penalties = row_deviation * _inverse_priors(terms, first, heating)

    root_weights = np.sqrt(_taper(windows.size))

    def fitted(rows: Mask) -> Floats:
        weighted_columns = columns[rows] * root_weights[rows, None]
        return signed_fit(weighted_columns, heating[rows] * root_weights[rows], positive, negative, penalties)

    block_of_row = np.arange(windows.size) * _BLOCKS // windows.size
    coefficients = fitted(np.ones(windows.size, bool))
    refits = np.array([fitted(block_of_row != block) for block in range(_BLOCKS)])
    # A lag or a store that the fit leaves at its bound of 0 adds no error, as it stays there in most repetitions.
    uncertain = coefficients != 0
    uncertain[: terms.constant + 1] = positive[: terms.constant + 1]
    losses = columns[:, terms.is_loss] @ coefficients[terms.is_loss]
    return Balance(
        period=period,
        count=windows.count,
        roles=roles,
        weights=weights,
        coefficients=coefficients,
        formula_root=row_deviation * _covariance_root(columns, uncertain, penalties[0]),
        jackknife_root=np.sqrt(1 - 1 / _BLOCKS) * (refits - refits.mean(0)).T,
        scatter=scatter,
        correlation=correlation,
        freedom=float(freedom),
        least_power=windows.least_power,
        loss_range=np.array([losses.min(), losses.max()]),
        lowest_indoor=float(columns[:, UNLOGGED_LOSS].min()),
    )


def _inputs(terms: BalanceTerms, weights: Floats, means: Floats) -> Floats:
    return means[:, len(weights) : len(weights) + len(terms.roles)]


def _columns(terms: BalanceTerms, weights: Floats, means: Floats) -> Floats:
    return terms.columns(means[:, : len(weights)] @ weights, _inputs(terms, weights, means))


def _taper(rows: int) -> Floats:
    """Weights that rise linearly over the first block, and fall over the last.

    A day then enters and leaves a rolling fit gradually, so that the result is steady from one night to the next.
    """
    from_start = (np.arange(rows) + 1 / 2) * _BLOCKS / rows
    weights: Floats = np.minimum(from_start, from_start[::-1]).clip(max=1)
    return weights


def _correlation(residuals: Floats, count: int) -> float:
    """The correlation of the residuals of windows that follow each other without overlap, or 0 if it is negative."""
    squares = max(float(residuals @ residuals), float(np.finfo(float).tiny))
    return max(float(residuals[count:] @ residuals[:-count]) / squares, 0.0)


def _inverse_priors(terms: BalanceTerms, first: Floats, heating: Floats) -> Floats:
    """One over the prior standard deviation of each coefficient's positive and negative values, or 0 for no prior."""
    inverse = np.zeros((2, terms.size))
    outdoor_loss = first[terms.inputs][terms.roles == Role.OUTDOOR].sum()
    if outdoor_loss > 0:
        inverse[0, terms.inputs] = (terms.roles == Role.BOUNDARY) / (_BOUNDARY_PRIOR * outdoor_loss)
    inverse[1, terms.constant] = 1 / (_CONSTANT_LOSS_PRIOR * np.abs(heating).mean())
    return inverse


def _covariance_root(columns: Floats, used: Mask, penalties: Floats) -> Floats:
    """R with R Rᵀ = (AᵀA + diag(penalties²))⁻¹ for the `used` columns A, and with rows of 0 for the others.

    It ignores the constraints on the signs, which can only lower the errors.
    """
    penalised = np.vstack([columns[:, used], np.diag(penalties[used])])
    norms = np.linalg.norm(penalised, axis=0).clip(np.finfo(float).tiny)
    triangle = np.linalg.qr(penalised / norms, mode="r")
    root = np.zeros((len(used), len(triangle)))
    root[used] = np.linalg.pinv(triangle) / norms[:, None]
    return root
