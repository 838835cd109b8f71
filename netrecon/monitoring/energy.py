"""The alarm on energy. A family that has a heat balance supplies the test, and this adds its outcome to a check."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from netrecon.model.baseline import Baseline
from netrecon.model.check import Alarm, Check
from netrecon.model.digits import quantity
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import common_unit
from netrecon.monitoring.judgement import changed
from netrecon.monitoring.windows import Span

# Under thermostats, the test on energy gets this share of the rate of false alarms, and the other tests the rest.
ENERGY_SHARE = 1 / 2


class Heating(NamedTuple):
    """The mean power of all heaters over a day, beside what the weather called for. Cooling is negative."""

    measured: float
    expected: float
    limit: float  # for the distance between the two

    @property
    def excess(self) -> float:
        """That distance, divided by its limit."""
        return abs(self.measured - self.expected) / self.limit


class EnergyTest(Protocol):
    """The test of a baseline's heat balance."""

    def worst(self, log: Trajectory, run: int, start: float, end: float, rate: float) -> Heating | None:
        """The day of this span of a run that fits worst, or None if none can be tested."""


class EnergyWatch(NamedTuple):
    """A baseline with its test."""

    baseline: Baseline
    test: EnergyTest

    def added_to(self, check: Check, log: Trajectory, window: Sequence[Span], rate: float) -> Check:
        """The check with the test on energy, at this rate of false alarms. The `log` has the baseline's columns."""
        heatings = [self.test.worst(log, span.run, span.start, span.end, rate / len(window)) for span in window]
        tested = [heating for heating in heatings if heating is not None]
        if not tested:
            return check
        worst = max(tested, key=lambda heating: heating.excess)
        check = replace(check, excess={**check.excess, "energy": round(worst.excess, 3)})
        if worst.excess <= 1:
            return check
        alarms = (*check.alarms, _alarm(worst, self.baseline))
        alarmed = changed(list(alarms), log)
        earlier_advice = check.advice if check.alarms else ()
        advice = tuple(dict.fromkeys([*earlier_advice, *alarmed.advice]))
        return replace(check, status=alarmed.status, reason=alarmed.reason, alarms=alarms, advice=advice)


def _alarm(heating: Heating, baseline: Baseline) -> Alarm:
    heaters = tuple(baseline.heaters)
    unit = common_unit([baseline.options.get("column_units", {}).get(name) for name in heaters])
    is_cooling = heating.measured < 0
    sign = -1 if is_cooling else 1
    measured = quantity(sign * heating.measured, unit)
    expected = quantity(max(sign * heating.expected, 0), unit)
    message = (
        f"The {'cooling' if is_cooling else 'heating'} does not fit the weather: its mean power over a day was "
        f"{measured}, and the baseline expects {expected}, give or take {quantity(heating.limit, unit, digits=2)}."
    )
    return Alarm("energy", heaters, message)
