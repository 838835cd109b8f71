"""The running score of forecasts against the log, and the reasons not to trust them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netrecon.forecasting.observer import OriginState
from netrecon.model.arrays import Floats
from netrecon.model.baseline import Baseline
from netrecon.model.forecast import SingleForecast
from netrecon.model.words import listed, spelled_span

# An input may leave its fitted range by this share of it, since a later spell of the same weather passes an old extreme
# by a little.
_RANGE_MARGIN = 0.05
# A gain is seldom known to better than a tenth. So this many ranges away, its error is as large as all that the input
# did in the fitted log.
_MOST_RANGES_AWAY = 10
# A further margin for the rounding of the range's ends, as a share of their size.
_ROUNDING_MARGIN = 1e-9


class Objection(NamedTuple):
    """A reason why a forecast is not supported, and what the user can do about it."""

    reason: str
    advice: str


class _Excursion(NamedTuple):
    """An input that leaves the range in which it was fitted."""

    name: str
    low: float
    high: float
    fitted_low: float
    fitted_high: float

    @property
    def distance(self) -> float:
        """How far the input goes beyond the nearer end of that range."""
        return max(self.high - self.fitted_high, self.fitted_low - self.low)


@dataclass
class Tally:
    """The totals over the forecasts so far. Its memory does not grow with their number."""

    baseline: Baseline
    in_seconds: bool
    difference: Callable[[Floats, Floats], Floats]  # the second value less the first, as the model measures it
    origins: int = 0  # the number of forecasts
    rows: int = 0  # of their table, which has one for each origin, time and node
    longest: float = 0.0  # the longest horizon
    _measured_count: int = 0  # the forecast values that the log has a reading for
    _covered_count: int = 0  # those whose reading lies within the band
    _squared_error: float = 0.0
    _squared_error_of_no_change: float = 0.0
    _input_ranges: Floats | None = None  # [lowest, highest] × input
    _objections: Counter[Objection] = field(default_factory=Counter)

    def add(self, forecast: SingleForecast, start: OriginState, inputs: Floats) -> None:
        """Count one forecast, which was made from this state and with these inputs (time × input)."""
        self.origins += 1
        self.rows += forecast.value.size
        self.longest = max(self.longest, forecast.times[-1] - forecast.origin)
        self.add_inputs(inputs)

        measured = np.isfinite(forecast.measured)
        errors = np.abs(self.difference(forecast.measured, forecast.value))
        changes = self.difference(forecast.start, forecast.measured)
        with np.errstate(over="ignore", invalid="ignore"):
            self._measured_count += int(measured.sum())
            self._covered_count += int(np.count_nonzero(errors <= forecast.half_width))
            self._squared_error += float(np.sum(errors**2, where=measured))
            self._squared_error_of_no_change += float(np.sum(changes**2, where=measured))
        self._objections.update(self._objections_to_forecast(forecast, start))

    def add_inputs(self, inputs: Floats) -> None:
        """Widen the ranges that the plans give the inputs (time × input)."""
        if self._input_ranges is not None:
            inputs = np.vstack([inputs, self._input_ranges])
        self._input_ranges = np.array([np.fmin.reduce(inputs), np.fmax.reduce(inputs)])

    def figures(self) -> dict[str, float | None]:
        """The root mean square error, that of assuming no change, and the bands' coverage. None with no readings."""
        count = self._measured_count
        if count == 0:
            return {"error": None, "no_change": None, "coverage": None}
        return {
            "error": (self._squared_error / count) ** 0.5,
            "no_change": (self._squared_error_of_no_change / count) ** 0.5,
            "coverage": self._covered_count / count,
        }

    def objections(self, *, by_balance: bool) -> list[Objection]:
        """The objections to the result as a whole, and then those to some of the forecasts.

        Forecasts `by_balance` rest on a heat balance, which needs a far shorter log than the network does.
        """
        only_lacks_links = by_balance and self.baseline.network.verdict != "misfit"
        objections = [] if only_lacks_links else objections_to(self.baseline)
        excursions = self._excursions()
        idle = [each.name for each in excursions if each.fitted_low == each.fitted_high]
        if idle:
            reason = f"{listed(idle)} never moved in the fitted log, so its effect is not known."
            objections.append(Objection(reason, f"Run reconstruct on a log in which {listed(idle)} moves."))
        far = [
            each.name
            for each in excursions
            if 0 < _MOST_RANGES_AWAY * (each.fitted_high - each.fitted_low) < each.distance
        ]
        if far:
            reason = f"{listed(far)} goes far beyond anything in the fitted log."
            objections.append(
                Objection(reason, "Check its values and its unit, or fit to a log in which it goes so far.")
            )
        for objection, count in self._objections.items():
            reason = objection.reason
            if self.origins > 1:
                reason += f" That holds for {count:,} of {self.origins:,} forecasts."
            objections.append(Objection(reason, objection.advice))
        return objections

    def warnings(self) -> tuple[str, ...]:
        """A warning for each input that moved in the fitted log, and now goes beyond its range there."""
        warnings = []
        for name, low, high, fitted_low, fitted_high in self._excursions():
            if fitted_low < fitted_high:
                furthest = high if high - fitted_high > fitted_low - low else low
                warnings.append(
                    f"{name} reaches {furthest:.4g}, and the model was fitted from "
                    f"{fitted_low:.4g} to {fitted_high:.4g}. It takes the effect to stay proportional."
                )
        return tuple(warnings)

    def _objections_to_forecast(self, forecast: SingleForecast, start: OriginState) -> list[Objection]:
        objections = []
        is_mostly_guessed = start.logged_share < 1 / 2
        if is_mostly_guessed and self.baseline.network.hidden:
            reason = "Too little is logged before the origin to tell the state of the hidden nodes."
            objections.append(Objection(reason, "Give more rows before the origin, or start later with --from."))
        elif is_mostly_guessed:
            model = self.baseline.model
            span = spelled_span(model.bank.scales[-1] * model.step, in_seconds=self.in_seconds)
            reason = "Too little is logged before the origin to tell the state of the hidden masses."
            objections.append(Objection(reason, f"Give more rows before the origin, which span at least {span}."))
        if not np.isfinite(forecast.value).all():
            objections.append(Objection("The model grows beyond all numbers.", "Choose a shorter --horizon."))
        elif not np.isfinite(forecast.half_width).all():
            reason = "The fitted log is too short to size the errors."
            objections.append(Objection(reason, "Run reconstruct on a longer log."))
        return objections

    def _excursions(self) -> list[_Excursion]:
        """The inputs that have left their fitted range by more than the margins."""
        if self._input_ranges is None:
            return []
        low, high = self._input_ranges
        fitted = self.baseline.record.excerpt.ranges[:, :-1]  # the last column is the nodes' mean
        fitted_low, fitted_high = fitted
        margin = _RANGE_MARGIN * np.ptp(fitted, axis=0) + _ROUNDING_MARGIN * np.abs(fitted).max(axis=0)
        outside = (low < fitted_low - margin) | (high > fitted_high + margin)
        return [
            _Excursion(self.baseline.inputs[k], low[k], high[k], fitted_low[k], fitted_high[k])
            for k in np.flatnonzero(outside)
        ]


def what_if_warnings(baseline: Baseline) -> tuple[str, ...]:
    """A warning if the effect of some input is undetermined.

    The held-out errors test the inputs only as they moved together in the fitted log, and not each by itself.
    """
    if not baseline.undetermined_inputs:
        return ()
    return (
        f"The fitted log does not determine the effect of {listed(baseline.undetermined_inputs)}. Where the drivers "
        "move unlike they did there, the model can be far off, even in its sign. inputs.csv has the ranges.",
    )


def objections_to(baseline: Baseline) -> list[Objection]:
    """The objection, if there is one, to running this result's model at all."""
    stored = baseline.record.model
    verdict = baseline.network.verdict
    if verdict == "misfit":
        reason = "The result is a misfit: its model does not explain its own log."
    elif stored.log_was_too_short():
        reason = "The fitted log was too short for its class, so the model is a guess."
    elif stored.is_from_free_runs() and verdict != "unique":
        reason = "The fitted runs leave the network open, and the other networks may go elsewhere from this start."
    else:
        return []
    return [Objection(reason, "Follow the advice in the result's report, and run reconstruct again.")]
