"""The state of the nodes without a sensor: at an origin, and along the log that a result keeps."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from netrecon.fitting.grid import usual_step
from netrecon.forecasting.held_out import HeldOutSteps, steps_on
from netrecon.forecasting.observer import Observer, OriginState
from netrecon.forecasting.resampling import resampled
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.filter_bank import TABLE_CELLS, FilterBank
from netrecon.model.trajectory import Run
from netrecon.preprocessing.cleaning import OUTAGE_STEPS, LeftOut, unusable_cells


def steps_with_hidden_nodes(baseline: Baseline) -> HeldOutSteps:
    """The residuals of the measured nodes on a result's excerpt. The hidden nodes' start is fitted to each stretch."""
    log = baseline.excerpt_log
    modes = baseline.hidden_modes(baseline.model, usual_step(log))
    steps = steps_on(log, modes.model)
    equal_deviations = np.zeros(len(baseline.nodes))
    spread = _range_of_nodes(baseline.record.excerpt.values, len(baseline.nodes))
    errors = steps.errors.copy()
    for first, stop in pairwise([*steps.starts.tolist(), len(errors)]):
        usable = np.isfinite(errors[first + 1 : stop])
        state = modes.estimate(steps.values[first:stop], usable, equal_deviations, spread)
        errors[first + 1 : stop] = np.where(usable, state.residuals, np.nan)
    return replace(steps, errors=errors)


class HiddenNodeObserver(Observer):
    """Gives the state of the model of all nodes, from a run that has the measured ones and the inputs."""

    def __init__(self, baseline: Baseline, tested: HeldOutSteps, run: Run, held: Mask) -> None:
        super().__init__(tested.model, run, held, tested.model.step, kalman=None)
        self._baseline = baseline
        self._nodes = len(baseline.nodes)
        counts = np.isfinite(tested.errors).sum(axis=0)
        self._deviations = np.sqrt(np.nansum(tested.errors**2, axis=0) / np.maximum(counts, 1))
        self._fitted_range = _range_of_nodes(baseline.record.excerpt.values, self._nodes)

    def at(self, row: int) -> OriginState:
        """The state with this row as the origin. Before the rows say more, a hidden node is within the nodes' range."""
        baseline = self._baseline
        times = self._run.times
        # The log's own pace needs no interpolation. The median over twice an outage's steps is robust to gaps.
        recent_steps = np.diff(times[max(row - 2 * OUTAGE_STEPS, 0) : row + 1])
        step = float(np.median(recent_steps)) if row else self._step
        modes = baseline.hidden_modes(baseline.model, step)
        readings = self.readings(row)
        rows, measured = self._rows_since_outage(row, modes.model.bank, step)
        rows = np.where(np.isnan(rows), readings, rows)
        # The variance that random forcing adds grows with the step.
        deviations = self._deviations * np.sqrt(max(step / self._step, 1))
        spread = max(self._fitted_range, _range_of_nodes(rows, self._nodes))
        hidden = modes.estimate(rows, measured[1:] & measured[:-1], deviations, spread)

        def state_with(hidden_values: Floats) -> Floats:
            return baseline.model.bank.at_rest(np.insert(readings, self._nodes, hidden_values))

        return replace(
            self._at_rest(float(times[row]), readings),
            state=state_with(hidden.values),
            logged_share=hidden.known_share,
            deviating_states=tuple(state_with(hidden.values + error) for error in hidden.errors.T),
        )

    def _rows_since_outage(self, origin: int, bank: FilterBank, step: float) -> tuple[Floats, Mask]:
        """The rows (row × signal) at this step up to the origin, and whether each node was measured in each.

        They go back as far as the hidden nodes remember, or to the end of the last outage of one of their neighbours.
        """
        times = self._run.times
        logged_steps = int((times[origin] - times[0]) / step + 1e-3)  # a thousandth allows for the clock's rounding
        steps = min(logged_steps, bank.memory, TABLE_CELLS // bank.regressors)
        ticks = times[origin] - step * np.arange(steps + 1)[::-1]
        log_rows = slice(max(int(np.searchsorted(times, ticks[0])) - OUTAGE_STEPS, 0), origin + 1)
        values = self._run.values[log_rows]
        unusable, _ = unusable_cells(values, self._nodes, LeftOut(), discrete=False)
        rows, gaps = resampled(times[log_rows], np.where(unusable, np.nan, values), ticks, self._held, step)
        measured = gaps[:, : self._nodes] <= OUTAGE_STEPS * step
        complete = np.asarray(measured[:, self._baseline.network.next_to_hidden].all(axis=1))
        outage_ends = 1 + np.flatnonzero(complete[1:] & ~complete[:-1])
        first = outage_ends.max(initial=0)
        return rows[first:], measured[first:]


def _range_of_nodes(values: Floats, nodes: int) -> float:
    """From the lowest to the highest reading of any node in these rows (row × signal). It is never 0."""
    readings = values[:, :nodes]
    return max(float(np.nanmax(readings) - np.nanmin(readings)), np.finfo(float).tiny ** 0.25)
