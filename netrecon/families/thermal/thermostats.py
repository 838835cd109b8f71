"""A simulated building as a home: each heater obeys a thermostat, and occupants add heat that is not logged."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import exprel

from netrecon.families.thermal.building import DAY, HOUR, OUTDOORS, Building, drawn_weather, ornstein_uhlenbeck
from netrecon.model.arrays import Floats

CONTROL_STEP = 60.0  # the longest time between two decisions of a thermostat, in seconds
_SET_POINTS = (19.0, 19.5, 20.0, 20.5, 21.0)  # from which each room's is drawn, in °C
_NIGHT = (22 * HOUR, 6 * HOUR)  # the times of day at which the setback starts and ends
_HYSTERESIS = 0.5  # an on/off thermostat switches so many kelvins above and below its set point
_PROPORTIONAL_BAND = 2.0  # the error in K at which the proportional term of a PI controller is the full power
_INTEGRAL_TIME = HOUR
# The heaters are sized for weather so many kelvins below the mean: the daily swing, and three standard deviations.
_DESIGN_COLD = 13.0
_OVERSIZING = 1.5  # the reserve with which a heater warms the walls again after a setback
# The occupants' mean heat would warm the air of a room alone at a rate in this range, in K/s. That is 40 to 100 W in
# a room of 20 m².
_OCCUPANT_WARMING = (0.45 / HOUR, 1.1 / HOUR)
_OCCUPANT_SPREAD = 0.5  # the standard deviation of the logarithm of their heat about its daily cycle


class _OnOff:
    """Relays with hysteresis, one for each heater."""

    def __init__(self, duty: Floats) -> None:
        self._is_on = duty > 0.5

    def duty(self, error: Floats, step: float) -> Floats:
        """The share of the full power over the next step, given the set point less the temperature."""
        stays_on = self._is_on & (error > -_HYSTERESIS)
        self._is_on = stays_on | (error > _HYSTERESIS)
        return self._is_on.astype(float)


class _ProportionalIntegral:
    """PI controllers, one for each heater. Against windup, the integral term is clamped to the heater's range."""

    def __init__(self, duty: Floats) -> None:
        self._integral = duty

    def duty(self, error: Floats, step: float) -> Floats:
        """The share of the full power over the next step, given the set point less the temperature."""
        proportional = error / _PROPORTIONAL_BAND
        self._integral = (self._integral + proportional * step / _INTEGRAL_TIME).clip(0, 1)
        return (proportional + self._integral).clip(0, 1)


CONTROLLERS: dict[str, type[_OnOff] | type[_ProportionalIntegral]] = {"on-off": _OnOff, "pi": _ProportionalIntegral}


class Home:
    """A building with a thermostat of the kind `control` at each heater. Time 0 is midnight."""

    def __init__(self, building: Building, control: str, setback: float, outdoors: float, rng: Generator) -> None:
        self._building = building
        self._controller = CONTROLLERS[control]
        self._setback = setback
        self._outdoors = outdoors  # the mean outdoor temperature
        self._heated = list(building.heated)
        self._day_set_points = rng.choice(_SET_POINTS, len(self._heated))
        # The rate in K/s at which the occupants' mean heat warms each room: the constant b of the true model.
        self.offset = rng.uniform(*_OCCUPANT_WARMING, building.rooms)
        self._occupant_means = self.offset * building.system.capacity[: building.rooms]
        self._busiest_times = rng.uniform(0, DAY, building.rooms)
        self.ratings = self._heater_ratings()

    def run(self, times: Floats, unlogged: float, rng: Generator) -> tuple[Floats, Floats]:
        """The temperatures (time × room), and the heaters, the weather and the set points (time × column).

        A heater's column is its mean power over the step after each row. The other columns are held over that step.
        `unlogged` is the standard deviation of further heat in each room, beside that of the occupants. The run
        starts in the steady state for the first set points and the first day's means.
        """
        occupant_rng, weather_rng, unlogged_rng = rng.spawn(3)
        weather = drawn_weather(times, self._outdoors, weather_rng)
        room_heat = self._occupant_heat(times, occupant_rng)
        room_heat += unlogged * ornstein_uhlenbeck(times, 2 * HOUR, self._building.rooms, unlogged_rng)
        heat = weather @ self._building.heating[:, len(self._heated) :].T
        heat[:, : self._building.rooms] += room_heat

        set_points = self._set_points(times)
        temperatures, powers = self._closed_loop(times, set_points, heat)
        return temperatures, np.hstack([powers, weather, set_points])

    def _closed_loop(self, times: Floats, set_points: Floats, heat: Floats) -> tuple[Floats, Floats]:
        """The temperatures (time × room) and mean powers (time × heater) of  C dx/dt = S x + H p + q.

        q is `heat` (time × mass). Each step of the log is divided into control steps of length τ, over which the
        powers p are held. A mode z with the rate λ and the input v then becomes  exp(λτ) z + (exp(λτ) − 1) v / λ.
        """
        building = self._building
        modes = building.modes
        capacity = building.system.capacity
        heater_columns = building.heating[:, : len(self._heated)]
        modal_heaters = modes.amplitudes(heater_columns.T / capacity)  # heater × mode
        modal_heat = modes.amplitudes(heat / capacity)  # time × mode
        sensors = modes.right[self._heated]  # heater × mode

        mean_heat = heat[times <= DAY].mean(0)
        first_powers = np.clip(self._steady_powers(set_points[0], mean_heat), 0, self.ratings)
        start = np.linalg.solve(-building.system.coupling, heater_columns @ first_powers + mean_heat)
        state = modes.amplitudes(start)
        controller = self._controller(first_powers / self.ratings)

        amplitudes = np.empty(modal_heat.shape)
        mean_powers = np.zeros(set_points.shape)
        steps = np.diff(times)
        # The last row needs a step after it too.
        for row, step in enumerate([*steps, steps[-1]]):
            amplitudes[row] = state
            decisions = max(math.ceil(step / CONTROL_STEP), 2)
            control_step = step / decisions
            decay = np.exp(control_step * modes.eigenvalues)
            input_gain = control_step * exprel(control_step * modes.eigenvalues)
            for _ in range(decisions):
                powers = self.ratings * controller.duty(set_points[row] - sensors @ state, control_step)
                state = decay * state + input_gain * (powers @ modal_heaters + modal_heat[row])
                mean_powers[row] += powers / decisions
        return modes.states(amplitudes)[:, : building.rooms], mean_powers

    def _steady_powers(self, temperatures: Floats, heat: Floats) -> Floats:
        """The powers p that hold the heated rooms at these temperatures in  0 = S x + H p + q,  with q = `heat`."""
        heater_columns = self._building.heating[:, : len(self._heated)]
        sources = np.column_stack([heater_columns, heat])
        responses = np.linalg.solve(-self._building.system.coupling, sources)[self._heated]
        return np.linalg.solve(responses[:, :-1], temperatures - responses[:, -1])

    def _heater_ratings(self) -> Floats:
        """The full power of each heater, to hold its set point in the design weather with no sun or occupants."""
        design_temperature = min(self._outdoors, OUTDOORS) - _DESIGN_COLD
        outdoor_heat = design_temperature * self._building.heating[:, len(self._heated)]
        as_set = self._steady_powers(self._day_set_points, outdoor_heat)
        # A room between warmer ones may need no heat at all. It still gets a heater for its own loss.
        all_warm = self._steady_powers(np.full(len(self._heated), max(_SET_POINTS)), outdoor_heat)
        return _OVERSIZING * np.maximum(as_set, all_warm)

    def _set_points(self, times: Floats) -> Floats:
        """Time × heater."""
        time_of_day = times % DAY
        evening, morning = _NIGHT
        is_night = (time_of_day >= evening) | (time_of_day < morning)
        set_points: Floats = self._day_set_points - self._setback * is_night[:, None]
        return set_points

    def _occupant_heat(self, times: Floats, rng: Generator) -> Floats:
        """Time × room: each room's mean, times a daily cycle and a log-normal factor that both have the mean 1."""
        daily_cycle = 1 + np.cos(2 * np.pi * (times[:, None] - self._busiest_times) / DAY)
        deviations = _OCCUPANT_SPREAD * ornstein_uhlenbeck(times, 2 * HOUR, self._building.rooms, rng)
        heat: Floats = self._occupant_means * daily_cycle * np.exp(deviations - _OCCUPANT_SPREAD**2 / 2)
        return heat
