"""The state of a model at an origin, estimated from the rows up to it and from no later one."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.fitting.grid import group_means
from netrecon.forecasting.disturbance import fast_disturbance, slow_average
from netrecon.forecasting.kalman import KalmanFilter
from netrecon.forecasting.resampling import resampled
from netrecon.model.arrays import Floats, Mask
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS, TABLE_CELLS
from netrecon.model.fitted import FittedModel
from netrecon.model.trajectory import Run
from netrecon.preprocessing.cleaning import OUTAGE_STEPS, LeftOut, unusable_cells

# This many rows around the new ones are read too. They show which new values are outliers, and where gaps begin.
_CONTEXT_ROWS = 128


@dataclass(frozen=True)
class OriginState:
    """What is known at one time. The disturbances and variances are running averages, with an entry for each node."""

    time: float
    state: Floats  # tap × signal, with NaN for a signal that has had no value
    disturbance: Floats
    fast_disturbance: Floats
    disturbance_power: Floats  # the recent mean square of the fast disturbance
    reading_variance: Floats  # of the readings about the means that make the model's rows
    logged_share: float  # the share of the slowest average, or of the hidden nodes' state, that rests on logged rows
    deviating_states: tuple[Floats, ...] = ()  # the state plus each column of a square root of its covariance


class Observer:
    """Follows a run from one origin to the next. The filters forget, so it reads a bounded number of rows for each."""

    def __init__(self, model: FittedModel, run: Run, held: Mask, step: float, kalman: KalmanFilter | None) -> None:
        """`held` marks the signals that keep their value between readings. `step` is that of the fitted log."""
        self._model = model
        self._run = run
        self._held = held
        self._step = step
        self._kalman = kalman
        self._checkpoint: OriginState | None = None  # the latest state that no later row can change

    def readings(self, row: int) -> Floats:
        """The last reading of each signal up to this row, or NaN if it has been silent for as long as an outage."""
        times = self._run.times
        first = min(int(np.searchsorted(times, times[row] - OUTAGE_STEPS * self._step)), row)
        recent = slice(first, row + 1)
        latest, _ = resampled(times[recent], self._run.values[recent], times[row : row + 1], self._held, self._step)
        return latest.ravel()

    def at(self, row: int) -> OriginState:
        """The state with this row as the origin. Origins must come in the order of time."""
        model = self._model
        if model.bank.scales:
            return self._with_memory(row)
        time = float(self._run.times[row])
        from_readings = self._at_rest(time, self.readings(row))
        is_second_order = model.kernels[..., -1].any()
        if not is_second_order:
            return replace(from_readings, logged_share=1.0)
        # Masses on springs also need the row before, which gives their velocities.
        has_row_before = time - model.step >= self._run.times[0] - model.tick / 2
        return replace(from_readings, state=self._second_order_state(row), logged_share=float(has_row_before))

    def _with_memory(self, origin: int) -> OriginState:
        """The state of a model with memory. Its filters run on from the checkpoint, unless that has been forgotten."""
        model = self._model
        time = float(self._run.times[origin])
        memory = SETTLING_TIME_CONSTANTS * sum(model.bank.scales) * model.step
        earliest = max(time - memory, float(self._run.times[0]))
        if self._checkpoint is not None and self._checkpoint.time >= earliest:
            state = self._checkpoint
            # The rows end at the origin. If they are out of step with the earlier ones, it is by half a row at most.
            count = round((time - state.time) / model.step)
        else:
            state = None
            count = int((time - earliest) / model.step) + 1
        row_ends = time - model.step * np.arange(max(count, 1))[::-1]

        # Readings after this origin can still change how the last step's missing values are interpolated. So that step
        # stays out of the checkpoint.
        earlier_ends = row_ends[:-1]
        batch = max(TABLE_CELLS // model.bank.regressors, _CONTEXT_ROWS)
        for first in range(0, len(earlier_ends), batch):
            state = self._advanced(state, earlier_ends[first : first + batch], origin)
            self._checkpoint = state
        return self._advanced(state, row_ends[-1:], origin)

    def _second_order_state(self, origin: int) -> Floats:
        """The state (2 × signal) of masses on springs: the last two rows, newest first, after any Kalman filter."""
        model = self._model
        times = self._run.times
        filter_steps = 0
        if self._kalman is not None:
            available = int((times[origin] - times[0]) / model.step) - 2
            filter_steps = max(min(len(self._kalman.gains), available), 0)
        row_ends = times[origin] - model.step * np.arange(filter_steps + 2)[::-1]
        _, rows, measured = self._model_rows(row_ends, origin)
        last_two = rows[-2:][::-1]
        state = np.where(np.isnan(last_two), rows[-1], last_two)
        if self._kalman is not None and filter_steps > 0:
            first_two = rows[:2][::-1]
            residuals, _ = model.residuals(first_two, rows[2:])
            residuals = np.where(measured[2:], residuals, np.nan)
            state[:, : model.bank.nodes] -= self._kalman.corrections(residuals[:, None])[0]
        return state

    def _model_rows(self, row_ends: Floats, origin: int) -> tuple[Floats, Floats, Mask]:
        """The log up to the origin on the model's clock, for the rows whose last ticks lie at these times.

        It returns the values at the ticks (tick × signal), their means (row × signal), and whether each node was
        measured in each row (row × node).
        """
        model = self._model
        nodes = model.bank.nodes
        run = self._run
        ticks = (row_ends[:, None] - model.tick * np.arange(model.averaged)[::-1]).ravel()
        first, last = np.searchsorted(run.times, ticks[[0, -1]]).tolist()
        log_rows = slice(max(first - _CONTEXT_ROWS, 0), min(last + _CONTEXT_ROWS, origin) + 1)
        values = run.values[log_rows]
        unusable = unusable_cells(values, nodes, LeftOut(), discrete=False)[0]
        values = np.where(unusable, np.nan, values)
        at_ticks, gaps = resampled(run.times[log_rows], values, ticks, self._held, model.tick)
        measured_ticks = gaps[:, :nodes] <= OUTAGE_STEPS * model.step
        measured = group_means(measured_ticks.astype(float), model.averaged) > 0
        return at_ticks, group_means(at_ticks, model.averaged), measured

    def _advanced(self, start: OriginState | None, row_ends: Floats, origin: int) -> OriginState:
        """The state after the rows that end at these times. With no `start`, the filters begin at rest."""
        model = self._model
        bank = model.bank
        at_ticks, rows, measured = self._model_rows(row_ends, origin)
        if start is None:
            start = self._at_rest(row_ends[0], rows[0])
        # A signal that has its first value here is taken to have always had it. One that is silent keeps its value.
        state = np.where(np.isnan(start.state), rows[0], start.state)
        filled_rows = np.where(np.isnan(rows), state[0], rows)
        residuals, state = model.residuals(state, filled_rows)
        residuals = np.where(measured, residuals, 0)

        fast = fast_disturbance(bank, start.fast_disturbance, residuals)
        deviations = at_ticks - rows.repeat(model.averaged, axis=0)
        variance_within_rows = group_means(deviations[:, : bank.nodes] ** 2, model.averaged)
        is_logged = np.any(measured, axis=1, keepdims=True).astype(float)

        def latest_average(previous: Floats, values: Floats) -> Floats:
            return np.array(slow_average(bank, previous, values)[-1])

        return OriginState(
            time=row_ends[-1],
            state=state,
            disturbance=latest_average(start.disturbance, residuals),
            fast_disturbance=fast[-1],
            disturbance_power=latest_average(start.disturbance_power, fast**2),
            reading_variance=latest_average(start.reading_variance, variance_within_rows),
            logged_share=float(latest_average(np.array([start.logged_share]), is_logged)[0]),
        )

    def _at_rest(self, time: float, values: Floats) -> OriginState:
        """The state of signals that have always had these values, with no disturbance and no logged history."""
        zero = np.zeros(self._model.bank.nodes)
        return OriginState(
            time=time,
            state=self._model.bank.at_rest(values),
            disturbance=zero,
            fast_disturbance=zero,
            disturbance_power=zero,
            reading_variance=zero,
            logged_share=0.0,
        )
