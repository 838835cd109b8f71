"""The alarm on energy, for `check`: does each day's heating fit its weather?

A thermostat hides an open window or failed insulation from the temperatures, and answers it with more heating. So each
window's mean power is compared with the prediction interval of the balance.

The limit also grows while the building warms up or cools down, as the heat that it stores is only roughly known. The
balance is that of the baseline and is never updated, so a lasting fault stays an alarm.
"""

from dataclasses import dataclass
from math import hypot

import numpy as np

from netrecon.families.thermal.balance.periods import period_means
from netrecon.families.thermal.balance.terms import TIME_SCALES, TYPICAL_TIME_CONSTANT, UNLOGGED_LOSS
from netrecon.families.thermal.balance.whole import Balance
from netrecon.fitting.grid import Grid
from netrecon.model.arrays import Floats
from netrecon.model.classes import REAL_DRIFT
from netrecon.model.trajectory import Run, Trajectory
from netrecon.monitoring.energy import Heating

# This many windows before the first are read to start the averages of the stored heat, whose slowest is then at 1%.
_WARM_UP_WINDOWS = 3


@dataclass(frozen=True)
class HeatingTest:
    """Tests spans of a log. It is the `EnergyTest` of a thermal result of a building under thermostats."""

    balance: Balance
    tick: float  # the step of the fitted log

    def worst(self, log: Trajectory, run: int, start: float, end: float, rate: float) -> Heating | None:
        """The window that fits worst, among those that are counted back from `end` as far as `start`.

        A span that is shorter than a window is tested by the window that ends with it. The result is None if no window
        can be tested. `rate` is that of false alarms for the whole span.
        """
        balance = self.balance
        window = balance.count * balance.period
        count = max(round((end - start) / window), 1)
        times = log.runs[run].times
        # Rows are counted from their start, so the one at `end` belongs to the next window.
        edges = np.array([end - (count + _WARM_UP_WINDOWS) * window, end]) - self.tick / 2
        rows = slice(*np.searchsorted(times, edges).tolist())
        if rows.stop - rows.start < 2:
            return None
        excerpt = Trajectory(log.nodes, (Run(times[rows], log.runs[run].values[rows]),), log.inputs)

        heatings = []
        for part in period_means(Grid(excerpt, self.tick).pieces(), balance.period, balance.count):
            columns = balance.columns(part.means)
            inputs = part.means[:, len(log.nodes) :]
            logged = part.logged_windows(balance.count)
            for number in range(count):
                first = round((end - (number + 1) * window - part.start) / balance.period)
                if 0 <= first < len(logged) and logged[first]:
                    periods = slice(first, first + balance.count)
                    heatings.append(self._heating(columns[periods].mean(0), inputs[periods], rate / count))
        tested = [heating for heating in heatings if heating is not None]
        return max(tested, key=lambda heating: heating.excess, default=None)

    def _heating(self, columns: Floats, inputs: Floats, rate: float) -> Heating | None:
        """One window, from its mean columns and its inputs (period × input).

        A window without heating is tested only if the rooms stayed warm in cold weather, as they do if a meter dies.

        The losses of a real building drift with the season. So a change of that size in the heating is no alarm, and
        the limit also grows by that share of whatever loss lies outside the range of the fitted log.
        """
        balance = self.balance
        expected = float(columns @ balance.coefficients)
        is_idle = balance.terms.gross_power(inputs).mean() <= balance.least_power
        is_left_to_cool = columns[UNLOGGED_LOSS] < balance.lowest_indoor
        if is_idle and (is_left_to_cool or expected <= balance.least_power):
            return None
        loss = float(balance.loss(columns))
        lowest, highest = balance.loss_range
        beyond_range = float(max(lowest - loss, loss - highest, 0))
        # A log with fixed set points does not show the stored heat, so a typical building's counts as an error.
        slowest_store = balance.heat_loss.value * TYPICAL_TIME_CONSTANT / TIME_SCALES[-1]
        stored_heat = slowest_store * columns[balance.terms.stored][-1]
        chance = hypot(balance.half_width(columns, rate), balance.noise(1, rate), stored_heat)
        limit = max(chance, REAL_DRIFT * abs(expected)) + REAL_DRIFT * beyond_range
        return Heating(measured=float(balance.terms.heating(inputs).mean()), expected=expected, limit=limit)
