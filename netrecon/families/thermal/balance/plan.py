"""A plan in set points, for `predict`: the temperatures and the energy that the thermostats would give.

The interval of the energy combines the spread of the variants of control.py, the errors of the balance and the scatter
of its windows. Cooling counts as energy too. The bands of the temperatures combine the spread of the variants with the
error that the thermostats make when the fitted log is run again.
"""

from dataclasses import dataclass

import numpy as np

from netrecon.families.thermal.balance.control import STRUCTURAL_VARIANTS, Thermostats
from netrecon.families.thermal.balance.periods import moving_means
from netrecon.families.thermal.balance.terms import TIME_SCALES
from netrecon.families.thermal.balance.whole import Balance
from netrecon.fitting.grid import group_means
from netrecon.forecasting.energy import ControlledRun, Energy
from netrecon.forecasting.resampling import resampled
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS

# The mean over a period is taken from this many values at most, which follow a heater's cycle of half an hour.
_MOST_TICKS = 12


@dataclass(frozen=True)
class SetPointPlans:
    """Runs plans. It is the `Controller` of a thermal result that has set points."""

    balance: Balance
    thermostats: Thermostats

    @property
    def switched(self) -> Mask:
        """The inputs that a plan in set points leaves out."""
        return self.thermostats.switched

    @property
    def memory(self) -> float:
        """How long before the origin the log still shows in the stored heat."""
        return float(SETTLING_TIME_CONSTANTS * TIME_SCALES[-1] * self.balance.count * self.balance.period)

    def run(self, times: Floats, values: Floats, origin: int, held: Mask) -> ControlledRun:
        """The forecast for the times after the row `origin`.

        `values` (time × signal) holds the nodes, the inputs and the set points, and may have gaps. The `held` signals
        keep their value from one reading to the next.
        """
        period = self.balance.period
        terms = self.balance.terms
        nodes = len(self.balance.weights)
        horizon = times[-1] - times[origin]
        past_periods = max(int((times[origin] - times[0]) / period), 1)
        later_periods = max(int(np.ceil(horizon / period - 1e-6)), 1)
        known = values.copy()
        known[origin + 1 :, :nodes] = np.nan
        means = _period_means(
            times, known, times[origin] + period * np.arange(-past_periods, later_periods), period, held
        )
        past, inputs, set_points = np.hsplit(means, [nodes, nodes + len(terms.roles)])
        past = past[:past_periods]
        inputs = np.nan_to_num(inputs)  # the switched heaters may have no value at all
        temperatures, heat = self.thermostats.run(terms, past, inputs, set_points[past_periods:])

        starts = period * np.arange(later_periods)
        durations = np.minimum(horizon - starts, period)
        given_power = np.abs(inputs[past_periods:] * ~self.switched) @ self.thermostats.shares.sum(1)
        powers = np.abs(heat).sum(2) + given_power[:, None]  # period × variant
        columns = self.balance.columns(np.hstack([np.vstack([past, temperatures[:, 0]]), inputs]))[past_periods:]
        energy = self._energy(powers, columns, durations)

        # A period's mean stands at its middle, and the last readings at the origin.
        middles = times[origin] + np.append(0, starts + period / 2)
        at_origin, _ = resampled(times, known[:, :nodes], times[origin : origin + 1], held[:nodes], period)
        uncertainty = np.hypot(Z_95 * self.thermostats.errors, _spread_of_variants(temperatures))
        path = np.vstack([np.hstack([at_origin, uncertainty[:1]]), np.hstack([temperatures[:, 0], uncertainty])])
        wanted, _ = resampled(middles, path, times[origin + 1 :], np.zeros(2 * nodes, bool), period)
        return ControlledRun(
            wanted[:, :nodes], wanted[:, nodes:], energy, self._warnings(past, set_points[past_periods:])
        )

    def _warnings(self, past: Floats, set_points: Floats) -> tuple[str, ...]:
        """What the user should know of a plan with these set points, after these temperatures (both period × …)."""
        warnings = []
        if self.thermostats.storage_is_typical:
            warnings.append(
                "The set points hardly moved in the fitted log, so it does not show how fast the rooms cool. They are "
                "taken to store at least as much heat as those of a typical building."
            )
        largest_difference = np.abs(self.balance.loss_range).max() / self.balance.heat_loss.value
        indoor = past[:, self.thermostats.nodes].mean()
        if set_points.max() > indoor + largest_difference:
            warnings.append(
                f"A set point reaches {set_points.max():.4g}, and the rooms are at about {indoor:.3g}. Check its unit."
            )
        return tuple(warnings)

    def _energy(self, powers: Floats, columns: Floats, durations: Floats) -> Energy:
        """The energy of these powers (period × variant). Its errors are the balance's, over the heated windows."""
        balance = self.balance
        before = balance.count // 2
        padded = np.pad(powers[:, 0], (before, balance.count - 1 - before), mode="reflect")
        heated_durations = durations * (moving_means(padded, balance.count) > balance.least_power)
        windows = heated_durations.sum() / (balance.count * balance.period)
        energies = durations @ powers
        steady_sums = heated_durations @ columns
        steady_sums[balance.terms.constant + 1 :] = 0  # the variants allow for the stored heat
        by_formula, by_jackknife = balance.deviations(steady_sums)
        # Less than a window has no known scatter of its own, and is given that of a whole one.
        noise = heated_durations.sum() * balance.noise(max(windows, 1))
        return Energy(
            value=float(energies[0]),
            by_formula=by_formula,
            by_jackknife=by_jackknife,
            by_variant=(energies[STRUCTURAL_VARIANTS] - energies[0]).reshape(-1, 2),
            noise=noise,
        )


def _period_means(times: Floats, values: Floats, starts: Floats, period: float, held: Mask) -> Floats:
    """The mean of each signal (period × signal) over the periods that begin at these times."""
    ticks_per_period = int(np.clip(round(period / np.diff(times).min()), 1, _MOST_TICKS))
    tick = period / ticks_per_period
    ticks = (starts[:, None] + tick * np.arange(ticks_per_period)).ravel()
    at_ticks, _ = resampled(times, values, ticks, held, tick)
    return group_means(at_ticks, ticks_per_period)


def _spread_of_variants(temperatures: Floats) -> Floats:
    """The larger distance from the first variant in each pair, with the pairs added in squares (period × node)."""
    distances = np.abs(temperatures[:, 1:] - temperatures[:, :1])
    largest = np.maximum(distances[:, ::2], distances[:, 1::2])
    spread: Floats = np.linalg.norm(largest, axis=1)
    return spread
