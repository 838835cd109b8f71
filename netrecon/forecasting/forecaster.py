"""One forecast, with its 95% band. At each lead and node,

    half the band = t · √(s² (1 + r) / 2 + v + m + h),

where t is Student's quantile and s is the held-out error at that lead. A season or an occupant may disturb the nodes
more than in the fitted log. So half of s² is scaled by r, the ratio of the recent mean square of the disturbance to
that in the fitted log, as in an ARCH model (Engle, 1982). v is the variance of the readings within one of the model's
rows. m is the mean squared distance to the forecasts of other networks that fit the log as well. Only a free run has
those, because it cannot hold anything out, and says little about a start in another direction. h is the variance that
follows from the error in the state of the hidden nodes at the origin.

The band does not cover errors in the planned inputs, such as a wrong weather forecast. It can be far too narrow for a
plan unlike the fitted log, because inputs that moved together there can take each other's effect in the fit.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from netrecon.fitting.grid import group_means
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.forecasting.disturbance import disturbance_forecast
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.forecasting.hidden_nodes import HiddenNodeObserver
from netrecon.forecasting.observer import Observer, OriginState
from netrecon.forecasting.resampling import resampled
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.fitted import FittedModel
from netrecon.model.trajectory import Run


class Forecaster:
    """A result's model, with the held-out residuals (`tested`) that give the width of its bands."""

    def __init__(self, baseline: Baseline, tested: HeldOutSteps) -> None:
        self.model = baseline.runnable
        self.tested = tested
        self._baseline = baseline
        self._nodes = len(baseline.nodes)  # those that are forecast. The model may also have hidden ones
        # These are computed up to the longest lead that has been asked for so far.
        self._error_by_lead: Floats = np.zeros((0, self._nodes))
        self._quantile_by_lead: Floats = np.zeros(0)

    @cached_property
    def held(self) -> Mask:
        """The signals that keep their value from one reading to the next (a zero-order hold), as a heater does."""
        if self.model.bank.scales:
            held_inputs = np.isin(self._baseline.inputs, list(self._baseline.heaters))
        else:
            held_inputs = ~self.model.ramps
        return np.append(np.zeros(self._nodes, bool), held_inputs)

    def observer(self, run: Run) -> Observer:
        """What estimates the model's state along a run of the measured nodes and the inputs."""
        if self._baseline.network.hidden:
            return HiddenNodeObserver(self._baseline, self.tested, run, self.held)
        return Observer(self.model, run, self.held, self.tested.model.step, self.tested.kalman)

    def difference(self, first: Floats, second: Floats) -> Floats:
        """second − first, for two values of the nodes."""
        return second - first

    def run(self, start: OriginState, times: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The forecast and half the width of its band (both time × node), at all times but the first.

        The first time is the origin. `inputs` has a row for every time, and may have gaps.
        """
        bank = self.model.bank
        if self.model.averaged == 1 and not bank.scales:
            inputs = np.vstack([start.state[0, bank.nodes :], inputs[1:]])
        model_times, model_inputs = self._on_model_clock(times, inputs)
        disturbances = disturbance_forecast(bank, start.disturbance, len(model_inputs))

        def path(model: FittedModel, state: Floats) -> Floats:
            simulated = model.simulate(state, model_times, model_inputs, disturbances)
            from_origin = np.vstack([state[:1, : bank.nodes], simulated])
            return _interpolated(model_times, from_origin[:, : self._nodes], times[1:])

        with np.errstate(over="ignore", invalid="ignore"):
            forecast = path(self.model, start.state)
            further_variance = np.zeros(forecast.shape)
            for model in self._alternative_models:
                further_variance += (path(model, start.state) - forecast) ** 2 / len(self._alternative_models)
            for state in start.deviating_states:
                further_variance += (path(self.model, state) - forecast) ** 2
            return forecast, self._half_widths(start, times, further_variance)

    def _on_model_clock(self, times: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The times of the model's rows from the origin on, and the inputs in all those rows but the first."""
        model = self.model
        held = self.held[self._nodes :]
        if not model.tick:  # a model in continuous time takes any steps
            later_inputs, _ = resampled(times, inputs, times[1:], held, float(np.diff(times).min()))
            return times, later_inputs
        # A row is the mean of several ticks, and its time is their middle.
        first_time = times[0] - model.tick * (model.averaged - 1) / 2
        steps = max(int(np.ceil((times[-1] - first_time) / model.step - 1e-3)), 1)
        ticks = times[0] + model.tick * np.arange(1, steps * model.averaged + 1)
        inputs_at_ticks, _ = resampled(times, inputs, ticks, held, model.tick)
        return first_time + model.step * np.arange(steps + 1), group_means(inputs_at_ticks, model.averaged)

    def _half_widths(self, start: OriginState, times: Floats, further_variance: Floats) -> Floats:
        """Half the width of the band (time × node), by the formula at the top of this file. m + h is given."""
        leads = np.ceil((times[1:] - times[0]) / self.tested.model.step - 1e-3).clip(1)
        errors, quantiles = self._held_out_errors(leads)
        usual_power = self.tested.disturbance_power
        power_ratio = np.ones(len(usual_power))
        np.divide(start.disturbance_power, usual_power, out=power_ratio, where=usual_power > 0)
        variance = errors**2 * (1 + power_ratio) / 2 + start.reading_variance + further_variance
        half_widths: Floats = quantiles[:, None] * np.sqrt(variance)
        return half_widths

    def _held_out_errors(self, leads: Floats) -> tuple[Floats, Floats]:
        """The root mean square error (lead × node) at these rising leads, and Student's quantile for each lead.

        Beyond the longest lead that the log could test, the error grows like that of a random walk, which no stable
        model exceeds. It is NaN if the log could test no lead at all.
        """
        longest_lead = self.tested.longest_lead
        if longest_lead == 0:
            return np.full((len(leads), self._nodes), np.nan), np.ones(len(leads))
        needed = min(int(leads[-1]), longest_lead)
        if len(self._error_by_lead) < needed:
            self._measure_errors(needed)
        tested_leads = np.minimum(leads, len(self._error_by_lead)).astype(int)
        growth = np.sqrt(leads / tested_leads)
        return self._error_by_lead[tested_leads - 1] * growth[:, None], self._quantile_by_lead[tested_leads - 1]

    def _measure_errors(self, leads: int) -> None:
        """Compute the held-out error and its quantile at each lead up to this one."""
        errors = self.tested.errors_for_bands(leads)
        counts = np.isfinite(errors).sum(axis=1)
        rms = np.sqrt(np.nansum(errors**2, axis=1) / np.maximum(counts, 1))
        self._error_by_lead = np.where(counts > 0, rms, rms.max(axis=0))
        degrees_of_freedom = np.minimum(self.tested.disjoint_forecasts(np.arange(1, leads + 1)), BLOCKS)
        self._quantile_by_lead = stdtrit(degrees_of_freedom, 0.975)

    @cached_property
    def _alternative_models(self) -> list[FittedModel]:
        """The models of other networks that fit the baseline's log as well."""
        baseline = self._baseline
        models = []
        for matrix in baseline.record.model.alternative_matrices(baseline):
            network = replace(baseline.network, matrix=matrix)
            models.append(replace(baseline, network=network).runnable)
        return models


def _interpolated(times: Floats, path: Floats, wanted: Floats) -> Floats:
    """A path (time × node) at the wanted times, by linear interpolation."""
    if np.array_equal(times[1:], wanted):
        return path[1:]
    none_held = np.zeros(path.shape[1], bool)
    values, _ = resampled(times, path, wanted, none_held, float(times[1] - times[0]))
    return values
