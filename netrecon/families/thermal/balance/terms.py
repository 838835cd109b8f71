"""The columns of a heat balance. For a temperature x and the inputs u, the heat that is put in equals

    H₀ x + Σ H_u (x − u) − Σ a_u u − g  +  Σ_s m_s (x − F_s x)  +  Σ_u Σ_s l_us (u − F_s u).

The first four terms are the *steady* ones: the loss to surroundings that are not logged, the losses to the inputs that
are temperatures, the gains from the other inputs, and a constant gain. F_s is an exponential average of the earlier
periods, with the time scale s. So the fifth term is the heat that the building *stores*, and the last is the *lag* with
which the weather acts through its walls and floors. Both are 0 in a steady state.
"""

from dataclasses import dataclass

import numpy as np

from netrecon.families.thermal.balance.roles import Role
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filters import fill_with_averages

# The time scales, as shares of a window. For a day they are 1, 4 and 16 hours: the air and furniture, the surfaces of
# the walls, and their depth. The weather lags by the last two.
TIME_SCALES = np.array([1, 4, 16]) / 24
_LAG_SCALES = slice(1, None)
# The stored heat of a medium building of ISO 13790, 165 kJ/K for each m² of floor, over a usual loss of 1.5 W/K for
# each m². That time constant is 30 hours, which is this many days.
TYPICAL_TIME_CONSTANT = 30 / 24

UNLOGGED_LOSS = 0  # the column of H₀, which is x itself. Those of the inputs follow it, and then that of g


@dataclass(frozen=True)
class BalanceTerms:
    """The layout of the columns, for inputs with these roles and for windows of `count` periods."""

    roles: Ints
    count: int

    @property
    def inputs(self) -> slice:
        """The steady column of each input."""
        return slice(1, self.constant)

    @property
    def constant(self) -> int:
        """The column of g, which is the last steady one."""
        return 1 + len(self.roles)

    @property
    def stored(self) -> slice:
        """The columns of the stored heat."""
        return slice(self.constant + 1, self.constant + 1 + len(TIME_SCALES))

    @property
    def lags(self) -> Ints:
        """The columns of the lags (input × time scale)."""
        scales = len(TIME_SCALES[_LAG_SCALES])
        return np.arange(self.stored.stop, self.stored.stop + len(self.roles) * scales).reshape(-1, scales)

    @property
    def lag_delays(self) -> Floats:
        """The `delays` of the lags."""
        return self.delays[_LAG_SCALES]

    @property
    def size(self) -> int:
        """The number of columns."""
        return int(self.stored.stop + self.lags.size)

    @property
    def poles(self) -> Floats:
        """For each time scale, the share of its value that an average keeps over one period."""
        poles: Floats = np.exp(-1 / (TIME_SCALES * self.count))
        return poles

    @property
    def delays(self) -> Floats:
        """The mean age of each average, in periods. A store's coefficient times this is its capacity."""
        return 1 / (1 - self.poles)

    @property
    def is_temperature(self) -> Mask:
        """The inputs that heat is lost to."""
        return np.isin(self.roles, (Role.OUTDOOR, Role.BOUNDARY))

    @property
    def is_loss(self) -> Mask:
        """The columns whose coefficients add up to the heat loss."""
        is_loss = np.zeros(self.size, bool)
        is_loss[UNLOGGED_LOSS] = True
        is_loss[self.inputs] = self.is_temperature
        return is_loss

    def heating(self, inputs: Floats) -> Floats:
        """The total power in each period, from the inputs (period × input). Cooling is negative."""
        total: Floats = inputs[:, self.roles == Role.HEATING].sum(1)
        return total

    def gross_power(self, inputs: Floats) -> Floats:
        """The same with cooling counted as positive."""
        return self.heating(np.abs(inputs))

    def columns(self, temperature: Floats, inputs: Floats) -> Floats:
        """The columns (period × column) for this x (period) and these inputs (period × input)."""
        x = temperature[:, None]
        steady_inputs = x * self.is_temperature - inputs
        stored = x - self.averages(x)[:, 0]
        lags = inputs[..., None] - self.averages(inputs)[..., _LAG_SCALES]
        return np.column_stack([x, steady_inputs, -np.ones(len(x)), stored, lags.reshape(len(x), -1)])

    def averages(self, values: Floats) -> Floats:
        """F_s of the values (period × signal) before each period, as period × signal × time scale.

        The window before the first is taken to be like the first, which is right for what repeats each day.
        """
        first_window = values[: self.count]
        extended = np.vstack([first_window, values[:-1]]).T.copy()
        averages = np.empty((len(self.poles), *extended.shape))
        for average, pole in zip(averages, self.poles, strict=True):
            fill_with_averages(average, extended, pole, before=first_window.mean(0))
        return averages.T[-len(values) :]
