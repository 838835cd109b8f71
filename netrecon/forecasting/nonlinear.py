"""Forecasts of a model that is not linear.

Its errors are no sum of responses to its residuals. So they are measured by hindcasts: forecasts on the log that the
result keeps, from the same observer and the same integration as any other. The band is that of `forecaster.py`. Its h
is the further variance of a start that rests on only a few readings.

No block of the log is held out, so the band does not cover a law that fails beyond the fitted range.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from netrecon.forecasting.forecaster import Forecaster
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.forecasting.observer import Observer, OriginState
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.trajectory import Run
from netrecon.preprocessing.cleaning import LeftOut, Stretch, stretches

# The observer runs over this many rows up to an origin. Their mean would leave a sixteenth of the sensors' noise, which
# widens a band by 0.2%.
_FILTERED_ROWS = 256


class NonlinearModel(Protocol):
    """What a family supplies of such a model. States are batch × node, and inputs are batch × input."""

    def stepped(self, states: Floats, inputs: Floats, next_inputs: Floats, step: float) -> Floats:
        """The states after a step of this length. They are NaN where the integration fails."""

    def filtered(self, pasts: list[Stretch]) -> tuple[Floats, Floats]:
        """The state at the end of each stretch, and the variance that it has beyond that after a long one."""

    def difference(self, first: Floats, second: Floats) -> Floats:
        """second − first. Between angles, it is taken the shorter way round."""


@dataclass(frozen=True, kw_only=True)
class NonlinearSteps(HeldOutSteps):
    """The fitted log of such a model. `model` is a linearisation, whose `errors` only mark the measured steps."""

    nonlinear: NonlinearModel
    alternatives: Sequence[NonlinearModel]  # those of other networks that fit the log as well

    def forecast_errors(self, origins: Ints, leads: int) -> Floats:
        """The errors of hindcasts (lead × origin × node). They are NaN beyond the end of an origin's stretch."""
        nodes = self.model.bank.nodes
        readings, inputs = np.hsplit(self.values, [nodes])
        readings = np.where(np.isnan(self.errors), np.nan, readings)
        last_rows = (self.starts + self.lengths)[self._stretch_of(origins)]
        states, _ = self.nonlinear.filtered([self._past(origin) for origin in origins.tolist()])
        errors = np.full((leads, len(origins), nodes), np.nan)
        for lead in range(min(leads, (last_rows - origins).max())):
            going = origins + lead < last_rows
            rows = origins[going] + lead
            states[going] = self.nonlinear.stepped(states[going], inputs[rows], inputs[rows + 1], self.model.step)
            errors[lead, going] = self.nonlinear.difference(states[going], readings[rows + 1])
        return errors

    def errors_for_bands(self, leads: int) -> Floats:
        """Each hindcast runs as far as its stretch allows.

        Those that are as long as the whole horizon could all start at a first row, where nothing is filtered yet.
        """
        count = self.origin_count(leads + _FILTERED_ROWS)
        origins = np.union1d(self.origins(1, count), self.origins(leads, count // 2))
        return self.forecast_errors(origins, leads)

    def _stretch_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.starts, rows, "right") - 1

    def _past(self, origin: int) -> Stretch:
        """The rows that the observer reads for this origin."""
        start_of_stretch = self.starts[self.starts <= origin][-1]
        rows = slice(max(origin + 1 - _FILTERED_ROWS, start_of_stretch), origin + 1)
        readings, inputs = np.hsplit(self.values[rows], [self.model.bank.nodes])
        return Stretch(self.model.step * np.arange(len(readings)), readings, inputs)


class NonlinearObserver(Observer):
    """Runs the model's own observer up to each origin."""

    def __init__(self, tested: NonlinearSteps, run: Run, held: Mask) -> None:
        super().__init__(tested.model, run, held, tested.model.step, kalman=None)
        self._nonlinear = tested.nonlinear

    def at(self, row: int) -> OriginState:
        bank = self._model.bank
        readings = self.readings(row)
        (nodes,), (variances,) = self._nonlinear.filtered([self._past(row, readings)])
        values = np.append(nodes, readings[bank.nodes :])
        deviations = np.eye(bank.nodes, bank.signals) * np.sqrt(variances)[:, None]
        deviating_states = tuple(bank.at_rest(values + each) for each in deviations if each.any())
        start = self._at_rest(float(self._run.times[row]), values)
        return replace(start, logged_share=1.0, deviating_states=deviating_states)

    def _past(self, origin: int, readings: Floats) -> Stretch:
        """The rows up to the origin since the last outage. If that has only just ended, they are the last readings."""
        nodes = self._model.bank.nodes
        rows = slice(max(origin + 1 - _FILTERED_ROWS, 0), origin + 1)
        recent = Run(self._run.times[rows], self._run.values[rows])
        for stretch in stretches(recent, nodes, LeftOut(), discrete=False, driven=True):
            has_each_signal = np.isfinite(np.hstack([stretch.states, stretch.inputs])).any(axis=0).all()
            if stretch.span[1] == recent.times[-1] and has_each_signal:
                return stretch
        return Stretch(np.zeros(1), readings[None, :nodes], readings[None, nodes:])


class NonlinearForecaster(Forecaster):
    """Integrates the model from the observer's state."""

    tested: NonlinearSteps

    def observer(self, run: Run) -> Observer:
        return NonlinearObserver(self.tested, run, self.held)

    def difference(self, first: Floats, second: Floats) -> Floats:
        return self.tested.nonlinear.difference(first, second)

    def run(self, start: OriginState, times: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        inputs = np.vstack([start.state[0, self._nodes :], inputs[1:]])
        _, later_inputs = self._on_model_clock(times, inputs)
        inputs = np.vstack([inputs[0], later_inputs])
        starts = np.array([state[0, : self._nodes] for state in (start.state, *start.deviating_states)])

        forecast, further_variance = self._path(self.tested.nonlinear, starts, times, inputs)
        for alternative in self.tested.alternatives:
            path, _ = self._path(alternative, starts[:1], times, inputs)
            further_variance += self.difference(forecast, path) ** 2 / len(self.tested.alternatives)
        return forecast, self._half_widths(start, times, further_variance)

    def _path(self, model: NonlinearModel, starts: Floats, times: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The path from the first of the `starts`, and the sum of its squared distances to those from the others.

        Both are time × node, at all times but the first.
        """
        path = np.empty((len(times) - 1, self._nodes))
        squared_distances = np.empty(path.shape)
        states = starts
        for number, step in enumerate(np.diff(times).tolist()):
            now, then = inputs[number : number + 2, None].repeat(len(states), axis=1)
            states = model.stepped(states, now, then, step)
            path[number] = states[0]
            squared_distances[number] = np.sum(self.difference(states[0], states[1:]) ** 2, axis=0)
        return path, squared_distances


def forecaster_for(baseline: Baseline, tested: HeldOutSteps) -> Forecaster:
    """The forecaster that suits a result's model, whether that is linear or not."""
    if isinstance(tested, NonlinearSteps):
        return NonlinearForecaster(baseline, tested)
    return Forecaster(baseline, tested)
