"""The energy of a plan and its saving against another, with the thermostats run where a plan is in set points."""

import numpy as np

from netrecon.forecasting.energy import ControlledRun, Controller, Energy, planned_energy
from netrecon.forecasting.plans import Plan
from netrecon.model.arrays import Mask
from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.result import Interval
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import listed
from netrecon.preprocessing.cleaning import OUTAGE_STEPS
from netrecon.reading.clock.plans import zone_warning
from netrecon.reading.clock.runs import usual_step
from netrecon.reading.clock.timeline import in_zone, lead, timeline
from netrecon.reading.clock.window import dating_of, shown_moment
from netrecon.reading.clock.zones import common_zone


class EnergyAccount:
    """Takes the plan of each forecast, and keeps the energy and the saving of the latest, in kWh."""

    def __init__(
        self, baseline: Baseline, controller: Controller | None, kwh: float | None, against: Trajectory | None
    ) -> None:
        """`kwh` is a unit of power times a unit of the clock, if that is known. `against` holds the other plan."""
        self.energy: Interval | None = None
        self.saving: Interval | None = None
        self.other_plan: Plan | None = None
        self.ran_thermostats = False
        self.warnings: dict[str, None] = {} if against is None else dict.fromkeys(against.warnings)  # without repeats
        self._baseline = baseline
        self._controller = controller
        self._kwh = kwh
        self._against = against
        self._step = baseline.record.excerpt.step
        self._outage = (OUTAGE_STEPS + 1) * self._step
        self._has_bridged = False
        self._names = np.array([*baseline.nodes, *baseline.inputs, *baseline.set_points])

    @property
    def memory(self) -> float:
        """The span before its origin that a plan must hold."""
        return 0.0 if self._controller is None else self._controller.memory

    def missing_values(self, plan: Plan, clock: Run) -> str | None:
        """What the plan lacks for a forecast, in words. Its times are those of the run `clock`."""
        signals = plan.nodes + plan.inputs
        needed = np.ones(signals, bool)
        controller = self._controller_of(plan)
        if controller is not None:
            needed[plan.nodes :] = ~controller.switched
        without_value = self._names[:signals][needed & np.isnan(plan.values[plan.origin, :signals])]
        if len(without_value):
            origin = shown_moment(clock, plan.times[plan.origin])
            return (
                f"there is no recent value of {listed(without_value.tolist())} at {origin}. "
                "Fill one in, or start elsewhere with --from."
            )
        if controller is not None and plan.missing_set_points.any():
            absent = self._names[signals:][plan.missing_set_points].tolist()
            return f"the set point {listed(absent)} has no values in the plan. Give all set points, or all heaters."
        gap = plan.gap(self._outage)
        if gap is not None and not plan.is_measured_after(gap):
            return (
                f"there are no rows {_between(plan, gap, clock)}, so the drivers are missing there. Check that the log "
                "is current, or fill the gap with planned rows."
            )
        outages = plan.outages & needed[plan.nodes :]
        if not outages.any():
            return None
        absent = self._names[plan.nodes : signals][outages.any(0)].tolist()
        first = shown_moment(clock, plan.times[plan.origin + 1 + int(outages.any(1).argmax())])
        return f"the driver {listed(absent)} has no values from {first} on. {self._remedy(absent)}"

    def add(self, plan: Plan, clock: Run, held: Mask) -> ControlledRun | None:
        """Count the plan, and return its forecast if it is in set points. `held` marks nodes and inputs."""
        self._warn_of_gap(plan, clock)
        energy, controlled = self._run(plan, held)
        if self._kwh is None:
            return controlled
        value, low, high = energy.interval(self._kwh)
        self.energy = Interval(value, max(low, 0.0), high)
        if self._against is not None:
            self.other_plan = self._other_plan(self._against, plan, clock)
            other_energy, _ = self._run(self.other_plan, held)
            self.saving = (other_energy - energy).interval(self._kwh)
        return controlled

    def _warn_of_gap(self, plan: Plan, clock: Run) -> None:
        """Warn of the first gap that is bridged. A backtest's error shows the harm, so there only an outage counts."""
        if self._has_bridged:
            return
        gap = plan.gap(self._outage if plan.is_measured_after(plan.origin) else 2 * self._step)
        if gap is not None:
            self._has_bridged = True
            warning = (
                f"There are no rows {_between(plan, gap, clock)}. The drivers were bridged across that gap, and the "
                "bands do not allow for it."
            )
            self.warnings[warning] = None

    def _controller_of(self, plan: Plan) -> Controller | None:
        controller = self._controller
        return controller if controller is not None and plan.is_in_set_points(controller) else None

    def _run(self, plan: Plan, held: Mask) -> tuple[Energy, ControlledRun | None]:
        controller = self._controller_of(plan)
        if controller is None:
            heaters = np.isin(self._names, list(self._baseline.heaters))
            later = slice(plan.origin, None)
            return planned_energy(plan.times[later], plan.values[later][:, heaters]), None
        self.ran_thermostats = True
        all_held = np.append(held, np.ones(len(self._baseline.set_points), bool))
        controlled = controller.run(plan.times, plan.values, plan.origin, all_held)
        self.warnings |= dict.fromkeys(controlled.warnings)
        return controlled.energy, controlled

    def _other_plan(self, against: Trajectory, plan: Plan, clock: Run) -> Plan:
        """The plan's past, followed by the drivers of `against`. Raises an `InputError` if those fall short."""
        run, _ = timeline(against, tuple(self._names.tolist()))
        zone = common_zone([dating_of(clock).zone, run.dating.zone])
        if (dating_of(clock).zone is None) != (run.dating.zone is None):
            self.warnings[zone_warning(against.label if run.dating.zone is None else "The log")] = None
        times = run.times + lead(in_zone(run, zone), in_zone(clock, zone))
        # Each plan may begin and end a step of its own away from the other.
        slack = 1.5 * max(usual_step(times), usual_step(plan.times[plan.origin :]))
        start = plan.times[plan.origin + 1]
        end = plan.times[-1]
        if times[0] > start + slack or times[-1] < end - slack:
            raise InputError(
                f"{against.label}: the plan of --against must cover the same time as the other, from "
                f"{shown_moment(clock, start)} to {shown_moment(clock, end)}. Extend it, or shorten --horizon."
            )
        other = plan.continued_by(times, run.values[:])
        complaint = self.missing_values(other, clock)
        if complaint:
            raise InputError(f"{against.label}: {complaint}")
        return other

    def _remedy(self, absent: list[str]) -> str:
        """What to do about these drivers, which have no values."""
        remedy = "Fill in what is planned or expected, or choose a shorter --horizon."
        set_points = list(self._baseline.set_points)
        if self._baseline.heaters.keys().isdisjoint(absent):
            return remedy
        if not set_points:
            return f"{remedy} To plan in set points, run reconstruct with --class thermal and --set-point."
        if self._controller is None:
            return f"{remedy} Set points cannot stand for the heaters, as the result has no heat loss."
        return f"{remedy} In place of the heaters that have a thermostat, a plan may give {listed(set_points)}."


def _between(plan: Plan, row: int, clock: Run) -> str:
    before, after = (shown_moment(clock, time) for time in plan.times[row : row + 2])
    return f"between {before} and {after}"
