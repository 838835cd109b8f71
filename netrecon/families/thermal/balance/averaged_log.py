"""A log that is ready for its heat balance: averaged over periods, and with a role for each input."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.options import Options
from netrecon.families.thermal.balance.periods import Periods, moving_means, period_means, period_of
from netrecon.families.thermal.balance.roles import Role, is_held, outdoor_candidates, plain_roles, with_boundaries
from netrecon.families.thermal.balance.whole import Balance, Windows, fit_balance
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.set_points import pieces_with_set_points
from netrecon.model.arrays import Floats, Ints, Mask

# Under thermostats, the windows vary indoors by less than this share of their standard deviation outdoors. Weekends
# with a setback bring an office to half of that.
_MOST_INDOOR_SPREAD = 1 / 2
# The heating follows the weather if Fisher's z of their correlation is this many standard errors, which heaters that
# are switched at random reach in one log of a hundred.
_CRITICAL_Z = 2.33


@dataclass(frozen=True)
class AveragedLog:
    """The parts of a log, whose signals are the nodes, the inputs and then the set points."""

    parts: list[Periods]
    period: float
    count: int  # the periods in a window
    nodes: int
    roles: Ints  # of each input

    @classmethod
    def of(cls, equations: Equations, options: Options, heated: Mask, window: float) -> "AveragedLog | None":
        """The log for windows of this duration, or None if it has no whole window. `heated` marks nodes."""
        log = equations.grid.trajectory
        nodes = len(heated)
        period, count = period_of(window, equations.grid.step)
        parts = period_means(pieces_with_set_points(equations), period, count)
        if not parts:
            return None
        means = np.vstack([part.means for part in parts])
        indoor = means[:, :nodes][:, heated].mean(1)
        inputs = means[:, nodes : equations.bank.signals]
        units = [log.units.get(name) for name in log.inputs]
        plain = cls(parts, period, count, nodes, plain_roles(inputs, options.heater_nodes(log)))
        if options.outdoor:
            outdoor: int | None = log.inputs.index(options.outdoor)
        else:
            candidates = outdoor_candidates(plain.roles, units, inputs, indoor)
            varying = [number for number in candidates if not is_held(inputs[:, number], indoor)]
            outdoor = plain._found_outdoor(varying, heated)
        if outdoor is None or plain.roles[outdoor] == Role.CONSTANT:
            return plain
        return replace(plain, roles=with_boundaries(plain.roles, units, inputs, indoor, outdoor))

    @property
    def outdoor(self) -> int | None:
        """The number of the input that is the outdoor temperature."""
        numbers = np.flatnonzero(self.roles == Role.OUTDOOR)
        return int(numbers[0]) if len(numbers) else None

    def windows(self, *, settled: bool) -> Windows:
        """The windows to fit. `settled` is as in `Windows.of`."""
        return Windows.of(self.parts, self.count, self._heaters, settled=settled)

    def balance(self, weights: Floats, *, controlled: bool) -> Balance | None:
        """The balance of the mean of the nodes with these weights, or None if there are too few windows for it."""
        return fit_balance(self.windows(settled=controlled), self.period, self.roles, weights, controlled=controlled)

    def is_controlled(self, heated: Mask, feedback_share: float, *, has_days: bool) -> bool:
        """Whether thermostats hold the heated nodes, given the share of them whose heaters only respond to them.

        The windows must vary far less indoors than outdoors. They do not in a test house whose thermostats are turned
        up and down for weeks. The heating must also have some feedback, or follow the weather.
        """
        if self.outdoor is None:
            return feedback_share >= 1 / 2
        means = np.vstack([moving_means(part.means, self.count) for part in self.parts])
        means -= means.mean(0)
        indoor = means[:, : self.nodes][:, heated].mean(1)
        outdoor = means[:, self.nodes + self.outdoor]
        heating = means[:, self._heaters].sum(1)
        is_steady = indoor.std() < _MOST_INDOOR_SPREAD * outdoor.std()
        # Only windows of a day are nearly independent.
        days = len(means) / self.count
        least_correlation = np.tanh(_CRITICAL_Z / np.sqrt(days - 3)) if has_days and days > 3 else 1
        follows_weather = -np.mean(heating * outdoor) > least_correlation * heating.std() * outdoor.std()
        return bool(is_steady and (feedback_share > 0 or follows_weather))

    @property
    def _heaters(self) -> Ints:
        """The heaters, numbered as signals."""
        return self.nodes + np.flatnonzero(self.roles == Role.HEATING)

    def _found_outdoor(self, candidates: list[int], heated: Mask) -> int | None:
        """The first of the candidates that explains at least half as much of the heating as the best one.

        Each is tried without the others, and with a loss to unlogged surroundings, which a constant would stand for.
        """
        if len(candidates) <= 1:
            return candidates[0] if candidates else None

        def variance_with(outdoor: list[int]) -> float:
            roles = self.roles.copy()
            roles[candidates] = Role.CONSTANT
            roles[outdoor] = Role.OUTDOOR
            trial = replace(self, roles=roles).balance(heated / heated.sum(), controlled=False)
            return np.nan if trial is None else trial.scatter**2

        remaining = np.array([variance_with([number]) for number in candidates])
        explained = np.fmax(variance_with([]) - remaining, 0)
        return candidates[int(np.argmax(explained >= explained.max() / 2))]
