"""The one thing to do next about the open links of a thermal fit."""

import shlex
from dataclasses import dataclass

import numpy as np

from netrecon.families.options import Options
from netrecon.families.thermal.fit.placement import MANY_NODES
from netrecon.families.thermal.inference.feedback import aliased_heatings
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.schedule import DAYS, HOLD_HOURS, STEP_KELVINS
from netrecon.fitting.explanation import (
    common_remedy,
    ends_of,
    failures_by_count,
    longer_log_is_practical,
    to_log_longer,
)
from netrecon.model.arrays import Mask
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.result import Schedule
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import bare_name, unit_named
from netrecon.model.words import counted, listed

# An aliased cycle may be shorter than two samples. This much faster, one of just over a sample gets the six it needs.
_FASTER = 5
# A room needs about this long to answer a heater. It is the pace of the experiments in the thermal benchmark.
_HOURS_PER_SWITCH = 3
# Elsewhere, a heater should keep its state for this many steps, so that the log shows the shape of the response.
_STEPS_PER_SWITCH = 20
# In a building, this many days of random switching determine the links in that benchmark.
_DAYS_OF_SWITCHING = 28


@dataclass(frozen=True)
class NextStep:
    """Chooses the advice: first a correction of the call, then an experiment against feedback, and last more data."""

    judgement: ThermalJudgement
    schedule: Schedule | None
    options: Options
    phrasing: Phrasing

    def advice(self) -> str:
        """The advice for an ambiguous verdict on two nodes or more."""
        judgement = self.judgement
        failures = failures_by_count(judgement.links)
        if self.constant_nodes:
            names = self.phrasing.names(self.constant_nodes)
            return f"Check the sensors at {names}, and run again without one that is stuck (--exclude COLUMN)."
        for reason, failing in failures:
            if reason is Reason.COMPUTED_COLUMN:
                return self._remedy(reason, failing)
        if naming := self._to_name_heaters():
            return naming
        for reason in (Reason.SHARED_HEATING, Reason.FEEDBACK):
            hidden_nodes = judgement.hidden_by(reason)
            if hidden_nodes.any():
                experiment = self._experiment(reason, hidden_nodes)
                return f"{experiment}{self._on_aliasing()} More of the present log would not help."
        if self.phrasing.is_building and not self._has_weather:
            return (
                "Add the outdoor temperature for the same days, as from a weather station nearby, and run again "
                "(--join and --outdoor COLUMN). Without it, the weather looks like heat from other rooms."
            )
        if judgement.unsettled:
            return self.for_slow_masses()
        if failures:
            return self._remedy(*failures[0])
        if judgement.finding.resolution is None:
            return self._to_switch_heaters(list(self._log.nodes))
        return (
            "Run again with only the pairs that can be linked, such as neighbours (--candidates FILE). "
            "That needs no new log."
        )

    @property
    def constant_nodes(self) -> list[str]:
        """The names of the nodes that never move, if that hides links."""
        if self.judgement.finding.resolution is not None:
            return []
        return self._names_of(self.judgement.held_out.constant_nodes)

    def for_slow_masses(self) -> str:
        """The advice where the hidden masses do not settle within the log."""
        if longer_log_is_practical(self._duration, self.phrasing):
            return f"{self._longer_log}, without an outage, so that the slow masses settle."
        return "Put a sensor into the slowest mass, such as the floor or the ground, and log for as long again."

    @property
    def _log(self) -> Trajectory:
        return self.judgement.fit.equations.grid.trajectory

    @property
    def _has_weather(self) -> bool:
        """Whether some input is no heater, and may act on many nodes."""
        shared = np.flatnonzero(self.judgement.fit.input_nodes == MANY_NODES)
        return any(self._log.inputs[number] not in self.options.heaters for number in shared)

    @property
    def _duration(self) -> float:
        return self.judgement.fit.equations.duration

    @property
    def _longer_log(self) -> str:
        return to_log_longer(self._duration, self.phrasing)

    def _names_of(self, nodes: Mask) -> list[str]:
        return [self._log.nodes[node] for node in np.flatnonzero(nodes)]

    def _remedy(self, reason: Reason, failing: Mask) -> str:
        """The advice for the links that fail for this reason."""
        judgement = self.judgement
        ends = ends_of(judgement.links, failing, self._log.nodes)
        names = self.phrasing.names(ends)
        has_heaters = bool(judgement.fit.heaters)
        # A building whose heaters are not known may have thermostats that no test could see.
        has_unknown_heating = self.phrasing.is_building and not has_heaters
        # Such heating also moves a room ahead of its neighbours, as if their sensors were late.
        may_be_unknown_heating = has_unknown_heating and reason is Reason.DELAY
        remedy = common_remedy(reason, names, self.phrasing)
        if remedy and not may_be_unknown_heating:
            return remedy
        if reason is Reason.SWITCHED:
            signals = np.unique(judgement.switches[judgement.switches >= 0])
            switches = listed([self._log.inputs[signal - len(self._log.nodes)] for signal in signals])
            return (
                f"Run again on a time in which {switches} keeps one state (--since and --until). "
                f"The conductance at {names} depends on {switches}."
            )
        if has_unknown_heating:
            return (
                f"Log the power of each room's heater beside the temperatures for {_DAYS_OF_SWITCHING} days (name "
                "those columns with --power). Without that, a room's own heating cannot be told from the heat of its "
                "neighbours. For the heat loss alone, one meter for the whole building is enough."
            )
        length = self.phrasing.span(self._duration)
        if reason is Reason.SENSOR_NOISE:
            return f"Use sensors with half the noise at {names}, and log for {length}."
        if reason is Reason.NOT_SIGNIFICANT and longer_log_is_practical(self._duration, self.phrasing):
            if not has_heaters:
                return f"{self._longer_log}."
            return (
                f"{self._longer_log}, with each heater switched on a random schedule of its own. That halves the "
                "intervals."
            )
        if has_heaters:
            return self._to_switch_heaters(ends)
        return f"Find out what else warms {names}, and log it as a driver for {length} (--input COLUMN)."

    def _to_name_heaters(self) -> str | None:
        """The advice for inputs that are named after nodes, and were fitted as if they acted on all, like the weather.

        It is given if they follow one pattern, such as heater_hall and heater_attic, so that one option names them all.
        """
        if self.options.heaters or self.options.local:
            return None
        unplaced = np.flatnonzero(self.judgement.fit.input_nodes == MANY_NODES)
        nodes = [bare_name(node) for node in self._log.nodes]
        columns = [self._log.inputs[number] for number in unplaced]
        inputs = [bare_name(name) for name in columns if not _is_weather(self._log.units.get(name))]
        patterns = [name.replace(node, "*") for name in inputs for node in nodes if name.count(node) == 1]
        pattern = max(patterns, key=patterns.count, default="")
        if patterns.count(pattern) < 2:
            return None
        node = self.phrasing.words.node
        return (
            f"Run again with the columns {pattern} named as each {node}'s heating, if they are that "
            f"(--power {shlex.quote(pattern)} '*', or --local if they are no powers). That needs no new log. "
            f"They were taken to act on every {node}, as the weather does, so they could not be tested for thermostats."
        )

    def _experiment(self, reason: Reason, hidden_nodes: Mask) -> str:
        """The experiment for links that shared heating or feedback hides."""
        judgement = self.judgement
        if reason is Reason.SHARED_HEATING or all(heating.is_plant for heating in judgement.controlled):
            return (
                f"Give {self.phrasing.names(self._names_of(hidden_nodes))} a heater each, such as an electric one, and "
                f"log its power (--power COLUMN NODE). Switch those heaters {self._at_random}."
            )
        if self.schedule is None:
            controlled = {node for heating in judgement.controlled for node in heating.nodes}
            names = self.phrasing.names([self._log.nodes[node] for node in sorted(controlled)])
            return f"Take the heaters at {names} out of their control loops, and switch them {self._at_random}."
        nodes = counted(len(self.schedule.nodes), f"heated {self.phrasing.words.node}")
        advice = (
            f"Move the set points of {nodes} by {STEP_KELVINS} K for {DAYS} days, up or down at random every "
            f"{HOLD_HOURS} hours, as the result's schedule.csv lists. Then analyse those days alone (--since)."
        )
        if not set(self.schedule.nodes) <= set(self.options.set_point.values()):
            advice += " If a heater has no set point, switch it on for up and off for down."
        return advice

    def _to_switch_heaters(self, names: list[str]) -> str:
        """The advice to excite these nodes, by their own heaters if some have one, and otherwise by all heaters."""
        heated = [self._log.nodes[node] for node in sorted(self.judgement.fit.heaters)]
        nearest = [name for name in names if name in heated] or heated
        if not nearest:
            return f"Give {self.phrasing.names(names)} a heater each, and switch those {self._at_random}."
        return f"Switch the heaters of {self.phrasing.names(nearest)} {self._at_random}."

    @property
    def _at_random(self) -> str:
        """How and for how long to switch heaters."""
        if self.phrasing.is_building:
            pace = f"{_HOURS_PER_SWITCH} hours"
            length = f"{_DAYS_OF_SWITCHING} days"
        else:
            pace = self.phrasing.span(_STEPS_PER_SWITCH * self.judgement.fit.equations.grid.step)
            length = self.phrasing.span(self._duration)
        return f"fully on and off at random, each by itself and about every {pace}, for {length}"

    def _on_aliasing(self) -> str:
        """A sentence on the pace of the experiment's log, if a thermostat's cycle is too short for this one."""
        equations = self.judgement.fit.equations
        if not aliased_heatings(equations, self.judgement.controlled):
            return ""
        step = self.phrasing.span(equations.grid.tick / _FASTER)
        return f" Record a row at least every {step} meanwhile, as some heaters switch faster than this log shows."


def _is_weather(unit_text: str | None) -> bool:
    """Whether a column in this unit measures the sun or a temperature."""
    unit = unit_named(unit_text or "")
    return unit is not None and unit.quantity in ("irradiance", "light", "temperature")
