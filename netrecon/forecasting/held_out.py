"""The errors of forecasts on the log that a result keeps, from fits that have not seen the rows in question.

The model is linear. So the error of a forecast is the model's response to the residuals e of the steps since the
origin, less the part of them that was predicted as a disturbance. Held-out residuals over one step thus give the errors
at every lead.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from netrecon.fitting.grid import Grid, usual_step
from netrecon.fitting.time_blocks import BLOCKS, LEAST_BLOCKS
from netrecon.forecasting.disturbance import disturbance_forecast, fast_disturbance, slow_average
from netrecon.forecasting.kalman import FORCING_VARIANCES, KalmanFilter
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.fitted import FittedModel
from netrecon.model.trajectory import Trajectory

# This many forecasts give a mean square to within a tenth, which is finer than twenty blocks of time can know it.
_MOST_ORIGINS = 10 * BLOCKS
# The most errors (lead × origin × node) of all forecasts together, which bounds the work on a large network.
_MOST_CELLS = 2**20
# The Kalman filter is tuned on forecasts of this many steps, which hold an oscillation or more of the fastest mode.
_TUNING_LEADS = 32


@dataclass(frozen=True)
class HeldOutSteps:
    """The fitted log and the model's residuals on it, as stretches on an even clock that follow each other."""

    model: FittedModel
    values: Floats  # row × signal
    errors: Floats  # row × node: the residual of the step into that row, or NaN where there is none
    starts: Ints  # the first row of each stretch
    times: Floats
    kalman: KalmanFilter | None = None  # given if filtering the rows before an origin improves on the readings there

    @cached_property
    def lengths(self) -> Ints:
        """The number of steps in each stretch."""
        return np.diff(self.starts, append=len(self.values)) - 1

    def disjoint_forecasts(self, leads: Ints) -> Ints:
        """For each of these lengths, how many forecasts fit into the stretches without overlapping."""
        lengths, counts = np.unique(self.lengths, return_counts=True)
        return np.asarray(counts @ (lengths[:, None] // leads), int)

    @cached_property
    def longest_lead(self) -> int:
        """The longest lead that has enough disjoint forecasts to estimate its error, or 0."""
        leads = np.arange(1, self.lengths.max(initial=0) + 1)
        return int((self.disjoint_forecasts(leads) >= LEAST_BLOCKS).sum())

    def origin_count(self, rows: int) -> int:
        """How many forecasts to make, if each works through this many rows."""
        affordable = _MOST_CELLS // (rows * self.model.bank.nodes)
        return int(np.clip(affordable, BLOCKS, _MOST_ORIGINS))

    def origins(self, leads: int, count: int | None = None) -> Ints:
        """Up to `count` evenly spread rows that have at least this many steps after them in their stretch."""
        stretches = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        possible = np.concatenate([start + np.arange(length - leads + 1) for start, length in stretches])
        chosen = np.linspace(0, len(possible) - 1, count or self.origin_count(leads)).astype(int)
        return np.unique(possible[chosen])

    def errors_for_bands(self, leads: int) -> Floats:
        """The `forecast_errors` that size the bands up to this lead."""
        return self.forecast_errors(self.origins(leads), leads)

    def forecast_errors(self, origins: Ints, leads: int) -> Floats:
        """The forecast errors (lead × origin × node): measured less forecast, or NaN where nothing was measured."""
        bank = self.model.bank
        residuals = self.errors[origins + np.arange(1, leads + 1)[:, None]]
        zero = np.zeros(bank.nodes)
        disturbances = np.vstack([slow_average(bank, zero, part) for part in self._residuals_by_stretch])[origins]
        initial_errors = None
        if self.kalman is not None:
            # The very first row has no residual, so it can stand for the rows that would lie before it.
            lags = np.arange(len(self.kalman.gains))[::-1, None]
            initial_errors = self.kalman.corrections(self.errors[(origins - lags).clip(0)])
        unpredicted = np.nan_to_num(residuals) - disturbance_forecast(bank, disturbances, leads)
        errors = self.model.response(unpredicted, initial_errors)
        return np.where(np.isnan(residuals), np.nan, errors)

    @cached_property
    def disturbance_power(self) -> Floats:
        """The mean square of each node's fast disturbance."""
        bank = self.model.bank
        zero = np.zeros(bank.nodes)
        squares = np.zeros(bank.nodes)
        for residuals in self._residuals_by_stretch:
            squares += np.sum(fast_disturbance(bank, zero, residuals) ** 2, axis=0)
        counts = np.isfinite(self.errors).sum(axis=0)
        return np.asarray(squares / np.maximum(counts, 1), float)

    @property
    def _residuals_by_stretch(self) -> list[Floats]:
        return np.split(self.errors, self.starts[1:])


def in_sample_steps(baseline: Baseline) -> HeldOutSteps:
    """The residuals of a result's model on its own excerpt, put on an even clock. Nothing is held out yet."""
    log = baseline.excerpt_log
    return steps_on(log, baseline.runnable.sampled(usual_step(log)))


def steps_on(log: Trajectory, model: FittedModel) -> HeldOutSteps:
    """The residuals of a model in discrete time on a log, which is put on the model's clock."""
    pieces = list(Grid(log, model.tick, model.averaged).pieces())
    first_rows = np.cumsum([0, *(len(piece.times) for piece in pieces)])[:-1]
    begins_a_stretch = np.array([not piece.continues for piece in pieces], bool)
    starts = first_rows[begins_a_stretch]
    values = np.vstack([np.empty((0, model.bank.signals)), *(piece.values for piece in pieces)])
    times = np.concatenate([[], *(piece.times for piece in pieces)])
    errors = np.full((len(values), model.bank.nodes), np.nan)
    if len(values) >= 2:
        measured = np.vstack([piece.measured for piece in pieces])
        residuals, _ = model.residuals(model.bank.at_rest(values[0]), values[1:])
        errors[1:] = np.where(measured[1:] & measured[:-1], residuals, np.nan)
        errors[starts] = np.nan
    return HeldOutSteps(model, values, errors, starts, times)


def with_best_filter(steps: HeldOutSteps) -> HeldOutSteps:
    """The same steps with the Kalman filter that forecasts them best, or with none if that is better still."""
    leads = min(steps.longest_lead, _TUNING_LEADS)
    if leads == 0:
        return steps
    origins = steps.origins(leads)
    filtered = (replace(steps, kalman=KalmanFilter.of(steps.model, variance)) for variance in FORCING_VARIANCES)
    return min(chain([steps], filtered), key=lambda trial: np.nansum(trial.forecast_errors(origins, leads) ** 2))


def cross_validated(steps: HeldOutSteps, used: Mask, samples: int) -> HeldOutSteps:
    """The same steps, with the residuals that the even blocks of time would have in a fit to the odd ones, and back.

    This two-fold cross-validation needs no new fit. Leaving out the rows Z with residuals e moves a least-squares
    estimate by −(G − ZᵀZ)⁻¹ Zᵀe, where G is the Gram matrix of the whole log (Cook and Weisberg, 1982). Noise in Z
    biases Zᵀe alike in both halves, so half their difference is taken for it.

    `used` (node × regressor) marks each node's terms among [x u 1]. The whole log has `samples` rows, and the steps may
    be only an excerpt of it.
    """
    regressors = _regressors(steps)
    regressors /= np.maximum(np.linalg.norm(regressors, axis=0), np.finfo(float).tiny)
    odd = _in_odd_block(steps)
    even_rows = regressors[~odd]
    odd_rows = regressors[odd]
    even_gram = even_rows.T @ even_rows
    odd_gram = odd_rows.T @ odd_rows
    whole_gram = (even_gram + odd_gram) * max(samples / len(regressors), 1)

    errors = steps.errors.copy()
    # This is Zᵀe of the even half (regressor × node). That of the odd half is its negative.
    scores = regressors.T @ np.nan_to_num(np.where(odd[:, None], -errors, errors)) / 2
    even_solution = np.zeros(scores.shape)
    odd_solution = np.zeros(scores.shape)
    # The nodes that use the same regressors are solved together.
    patterns, pattern_of_node = np.unique(used, axis=0, return_inverse=True)
    pattern_of_node = pattern_of_node.ravel()  # numpy 2.0.0 gives it as a column
    for number in np.flatnonzero(patterns.any(axis=1)):
        square = np.ix_(patterns[number], patterns[number])
        entries = np.ix_(patterns[number], pattern_of_node == number)
        even_solution[entries] = np.linalg.lstsq(whole_gram[square] - even_gram[square], scores[entries])[0]
        odd_solution[entries] = np.linalg.lstsq(whole_gram[square] - odd_gram[square], scores[entries])[0]
    errors[~odd] += even_rows @ even_solution
    errors[odd] -= odd_rows @ odd_solution
    return replace(steps, errors=errors)


def without_links(steps: HeldOutSteps) -> HeldOutSteps:
    """The same rows under a model without links, as a benchmark for a class without memory. Each node follows

        x[k+1] − x[k] = a x[k] + gᵀ [u 1].

    The noise of x[k] is also in the change, so a is estimated with x[k−1] as an instrumental variable. The residuals of
    the even blocks of time come from a fit to the odd ones, and the reverse.
    """
    nodes = steps.model.bank.nodes
    previous = np.roll(steps.values[:, :nodes], 1, axis=0)
    change = steps.values[:, :nodes] - previous
    second_previous = np.roll(previous, 1, axis=0)
    drivers = _regressors(steps)[:, nodes:]
    driver_norms = np.where(drivers.any(axis=0), np.linalg.norm(drivers, axis=0), 1)
    has_residual = np.isfinite(steps.errors).any(axis=1)
    usable = has_residual & np.roll(has_residual, 1)

    def fitted_to(rows: Mask) -> tuple[Floats, Floats]:
        """The rate a of each node, and the gains g (driver × node)."""
        pseudoinverse = np.linalg.pinv(drivers * rows[:, None] / driver_norms) / driver_norms[:, None]
        # It is enough to project the drivers out of the instrument (Frisch and Waugh, 1933).
        instrument = second_previous - drivers @ (pseudoinverse @ second_previous)
        instrument[~rows] = 0
        numerators = np.einsum("ij,ij->j", instrument, change)
        denominators = np.einsum("ij,ij->j", instrument, previous)
        rates = np.divide(numerators, denominators, out=np.zeros(nodes), where=denominators != 0)
        rates = rates.clip(-2, 0)  # an unstable model would be no benchmark
        gains = pseudoinverse @ change - rates * (pseudoinverse @ previous)
        return rates, gains

    odd = _in_odd_block(steps)
    errors = np.empty(steps.errors.shape)
    for half in (odd, ~odd):
        rates, gains = fitted_to(usable & ~half)
        errors[half] = change[half] - rates * previous[half] - drivers[half] @ gains
    rates, gains = fitted_to(usable)
    model = FittedModel.from_matrices(np.diag(rates), gains.T, steps.model.ramps, steps.model.tick)
    return replace(steps, model=model, errors=np.where(np.isnan(steps.errors), np.nan, errors))


def _regressors(steps: HeldOutSteps) -> Floats:
    """[x u 1] of the step into each row (row × regressor), or 0 at the start of a stretch.

    Each signal is taken as the model without memory takes it: at the start of the step, or as its mean over the step.
    """
    values = steps.values
    takes_mean = steps.model.kernels[:, :, 0].any(axis=0)
    previous = np.roll(values, 1, axis=0)
    regressors = np.column_stack([np.where(takes_mean, (previous + values) / 2, previous), np.ones(len(values))])
    regressors[steps.starts] = 0
    return regressors


def _in_odd_block(steps: HeldOutSteps) -> Mask:
    """The rows that lie in every second block of time."""
    rows = len(steps.values)
    block_of_row = np.arange(rows) * BLOCKS // max(rows, 1)
    return np.asarray(block_of_row % 2 == 1)
