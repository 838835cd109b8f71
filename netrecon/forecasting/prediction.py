"""The forecasts of one model on one log, from one origin or from many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from netrecon.forecasting.account import EnergyAccount
from netrecon.forecasting.forecaster import Forecaster
from netrecon.forecasting.plans import Plan
from netrecon.forecasting.schedule import Schedule
from netrecon.forecasting.tally import Tally, what_if_warnings
from netrecon.model.arrays import Floats
from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.forecast import COLUMNS, Forecast, SingleForecast
from netrecon.model.progress import advance
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted, spelled_span
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading.clock.plans import ZONE_ADVICE
from netrecon.reading.clock.spelling import Speller, as_dates, speller
from netrecon.reading.clock.timeline import timeline
from netrecon.reading.clock.window import Duration, Moment, counts_seconds
from netrecon.reading.spool import select

if TYPE_CHECKING:
    import pandas as pd

# A log of k horizons has had the largest disturbance among them and the next one with the chance k / (k + 1). With
# seven, which is a week for a day's forecast, that is seven times in eight.
_LEAST_HORIZONS = 7


class Prediction:
    """Makes its forecasts one at a time, so that a caller can write each one and need not keep it."""

    def __init__(
        self,
        baseline: Baseline,
        log: Trajectory,
        forecaster: Forecaster,
        time_format: str | None,
        energy: EnergyAccount,
    ) -> None:
        self.nodes = baseline.nodes
        self.run, self._warnings = timeline(log, (*self.nodes, *baseline.inputs, *baseline.set_points))
        self._baseline = baseline
        self._log = log
        self._forecaster = forecaster
        self._time_format = time_format
        self._energy = energy
        self._tally = Tally(baseline, counts_seconds(log), forecaster.difference)
        self._skipped = 0
        self._schedule = Schedule(self.run, log.label, len(self.nodes), forecaster.tested.model.tick)

    def speller(self) -> Speller:
        """The function that writes times as the log does. It also covers those after the log's end."""
        times = self.run.times
        return speller(self.run.dating, np.append(times, times[-1] + self._schedule.pace), self._time_format)

    def forecasts(
        self, start: Moment | None, horizon: Duration | None, every: Duration | None
    ) -> Iterator[SingleForecast]:
        """Each forecast in turn. An origin with missing values is skipped, which is an error only if all are."""
        forecaster = self._forecaster
        times = self.run.times
        nodes = len(self.nodes)
        first_complaint = None
        signals = np.arange(nodes + len(self._baseline.inputs))
        model_run = replace(self.run, values=select(self.run.values, range(len(times)), signals))
        observer = forecaster.observer(model_run)
        self._warnings += self._schedule.origin_warnings(start)
        with one_blas_thread():
            for row, future_times in self._schedule.spans(start, horizon, every):
                advance("Forecasting", row / len(times))
                readings = observer.readings(row)
                plan = self._plan(row, future_times, readings)
                complaint = self._energy.missing_values(plan, self.run)
                if complaint:
                    first_complaint = first_complaint or complaint
                    self._skipped += 1
                    continue
                state = observer.at(row)
                controlled = self._energy.add(plan, self.run, forecaster.held)
                if controlled is None:
                    inputs = plan.values[plan.origin :, signals[nodes:]]
                    values, half_widths = forecaster.run(state, plan.times[plan.origin :], inputs)
                else:
                    values = controlled.value
                    half_widths = controlled.half_width
                measured = plan.values[plan.origin + 1 :, :nodes]
                forecast = SingleForecast(
                    float(times[row]), future_times, values, half_widths, measured, readings[:nodes]
                )
                self._tally.add(forecast, state, plan.values[plan.origin :, signals[nodes:]])
                if self._energy.other_plan is not None:
                    self._tally.add_inputs(self._energy.other_plan.later_inputs)
                yield forecast
        if first_complaint and not self._tally.origins:
            on_zones = [warning for warning in self._log.warnings if ZONE_ADVICE in warning]
            raise InputError(" ".join([f"{self._log.label}: {first_complaint}", *on_zones]))

    def summary(self, kept: Sequence[SingleForecast] = ()) -> Forecast:
        """The figures of the forecasts so far. Its table holds those that the caller has `kept`."""
        tally = self._tally
        objections = tally.objections(by_balance=self._energy.ran_thermostats)
        span = spelled_span(tally.longest, in_seconds=tally.in_seconds)
        made = f"{counted(tally.origins, 'forecast')} of {counted(len(self.nodes), 'node')}, with a horizon of {span}."
        forecast = Forecast(
            nodes=self.nodes,
            supported=not objections,
            reason=" ".join(objection.reason for objection in objections) or made,
            advice=tuple(objection.advice for objection in objections),
            origins=tally.origins,
            rows=tally.rows,
            **tally.figures(),
            energy=self._energy.energy if tally.origins == 1 else None,
            saving=self._energy.saving,
            warnings=self._log.warnings + self._warnings + tally.warnings(),
            _error_unit=self._baseline.units.get("difference"),
            _table=partial(self._table, kept),
        )
        return replace(forecast, warnings=forecast.warnings + self._further_warnings(forecast))

    def _plan(self, row: int, future_times: Floats, readings: Floats) -> Plan:
        """The rows of a forecast from this row, which holds the last `readings`. They are NaN beyond the log's end."""
        times = self.run.times
        first = int(np.searchsorted(times, times[row] - self._energy.memory))
        plan_times = np.append(times[first : row + 1], future_times)
        logged = self.run.values[first : first + len(plan_times)]
        values = np.pad(logged, ((0, len(plan_times) - len(logged)), (0, 0)), constant_values=np.nan)
        values[row - first, : len(readings)] = readings
        return Plan(plan_times, values, row - first, len(self.nodes), len(self._baseline.inputs))

    def _further_warnings(self, forecast: Forecast) -> tuple[str, ...]:
        """The warnings on skipped origins, on the bands, and on how far the log has tested the forecast.

        A fitted log of fewer than `_LEAST_HORIZONS` horizons gets a warning. In simulated homes, the bands for a day
        ahead held 83 to 92% of the true values after a fit to four days, and 96% or more after eight.
        """
        tested = self._forecaster.tested
        step = tested.model.step
        spelled = partial(spelled_span, in_seconds=self._tally.in_seconds)
        warnings = []
        if self._skipped:
            warnings.append(f"Left out {counted(self._skipped, 'origin')} at which a node or a driver has no values.")
        warnings += self._energy.warnings
        if self._energy.ran_thermostats:
            return tuple(warnings)
        tested_span = tested.longest_lead * step
        if 0 < tested_span < self._tally.longest - step:
            warnings.append(f"The fitted log tests the bands for {spelled(tested_span)}. Later ones are extrapolated.")
        fitted_span = self._baseline.samples * self._baseline.record.excerpt.step
        needed_span = _LEAST_HORIZONS * self._tally.longest
        if fitted_span < needed_span and not self._baseline.record.model.is_from_free_runs():
            warnings.append(
                f"The fitted log is short for this horizon, at {spelled(fitted_span)}. It shows few of the conditions "
                f"that may come, so the bands can be too narrow. Fit to {spelled(needed_span)} or more."
            )
        if tested.model.bank.has_free_kernels and self._schedule.pace > 2 * step:
            warnings.append(
                f"The rows are {spelled(self._schedule.pace)} apart, and the model steps by "
                f"{spelled(step)}. In between, powers are held and all else moves in straight lines."
            )
        if forecast.error is None:  # the log has no true values that would have tested the forecast
            warnings += what_if_warnings(self._baseline)
        elif self._was_fitted_to_log():
            warnings.append("The model was fitted to this log, so its error flatters it. Fit with --until for a test.")
        return tuple(warnings)

    def _was_fitted_to_log(self) -> bool:
        same_file = any(source.sha256 in self._baseline.digests for source in self._log.sources)
        return same_file and {"since", "until", "last"}.isdisjoint(self._baseline.options)

    def _table(self, forecasts: Sequence[SingleForecast]) -> pd.DataFrame:
        """The forecasts with one row for each origin, time and node."""
        import pandas as pd

        times = np.concatenate([forecast.times for forecast in forecasts])
        origins = np.concatenate([np.full(len(forecast.times), forecast.origin) for forecast in forecasts])
        values = np.vstack([forecast.value for forecast in forecasts]).ravel()
        half_widths = np.vstack([forecast.half_width for forecast in forecasts]).ravel()
        columns = (
            as_dates(self.run.dating, origins.repeat(len(self.nodes))),
            as_dates(self.run.dating, times.repeat(len(self.nodes))),
            list(self.nodes) * len(times),
            values,
            values - half_widths,
            values + half_widths,
        )
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
