"""The rows of one forecast: what they lack, and whether heaters or set points drive them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.forecasting.energy import Controller
from netrecon.model.arrays import Floats, Mask, forward_filled
from netrecon.preprocessing.cleaning import OUTAGE_STEPS
from netrecon.reading.clock.choice import MOSTLY


@dataclass(frozen=True)
class Plan:
    """The log around an origin. The signals are the nodes, the inputs and then the set points."""

    times: Floats
    values: Floats  # time × signal
    origin: int  # its row
    nodes: int
    inputs: int

    @property
    def later_inputs(self) -> Floats:
        """The inputs after the origin (time × input)."""
        return self.values[self.origin + 1 :, self.nodes : self.nodes + self.inputs]

    @cached_property
    def outages(self) -> Mask:
        """Row × input: whether an outage of the input begins in that row after the origin. A shorter gap is bridged."""
        inputs = self.later_inputs
        outage = min(OUTAGE_STEPS + 1, len(inputs))
        missing_so_far = np.cumsum(np.pad(np.isnan(inputs), ((1, 0), (0, 0))), axis=0)
        return np.asarray(missing_so_far[outage:] - missing_so_far[:-outage] == outage)

    def is_measured_after(self, row: int) -> bool:
        """Whether a node has a value after this row, as in a backtest."""
        return bool(np.isfinite(self.values[row + 1 :, : self.nodes]).any())

    def gap(self, least: float) -> int | None:
        """The first row from the origin on after which rows are missing for longer than `least`, or None.

        A plan may have long steps of its own. If they are uneven, it has a row at each change, and only the time before
        its first row can be a gap.
        """
        steps = np.diff(self.times[self.origin :])
        own_steps = steps[1:]
        if not self.inputs or not len(own_steps):
            return None
        usual = np.median(own_steps)
        is_even = np.mean(np.abs(own_steps - usual) <= usual / 2) >= MOSTLY
        longest_own_step = usual if is_even else own_steps.max()
        # A plan of hourly rows may begin with the second full hour after the log's end.
        gaps = np.flatnonzero(steps > max(least, 2 * longest_own_step))
        return self.origin + int(gaps[0]) if len(gaps) else None

    @property
    def missing_set_points(self) -> Mask:
        """The set points that have no value after the origin. One value is enough, as it holds until the next."""
        return np.asarray(np.isnan(self.values[self.origin + 1 :, self.nodes + self.inputs :]).all(0))

    def is_in_set_points(self, controller: Controller) -> bool:
        """Whether it lacks a heater that a thermostat switches, and gives set points instead."""
        return bool(self.outages[:, controller.switched].any() and not self.missing_set_points.all())

    def continued_by(self, times: Floats, values: Floats) -> "Plan":
        """The same past, followed by the drivers of other rows up to the same end. Their last row holds until then."""
        set_points = slice(self.nodes + self.inputs, None)
        values = values.copy()
        values[:, set_points] = forward_filled(values[:, set_points])
        end = self.times[-1]
        later = (times > self.times[self.origin]) & (times < end)
        last_row = max(int(np.searchsorted(times, end, "right")) - 1, 0)
        past = slice(self.origin + 1)
        return replace(
            self,
            times=np.concatenate([self.times[past], times[later], [end]]),
            values=np.vstack([self.values[past], values[later], values[last_row]]),
        )
