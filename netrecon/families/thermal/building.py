"""A simulated building on a graph: rooms with heaters and windows, and walls and floors that have no sensor.

Time is in seconds. Each part's conductance and capacity are multiples of a typical inner wall's conductance, so that a
network of any scale makes a plausible building. With the default of 30 W/K, a room has about 20 m² and a heater of
500 W.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from netrecon.model.arrays import Floats
from netrecon.model.modes import Modes
from netrecon.synthetic.drivers import InputSignals
from netrecon.synthetic.dynamics import System, continuous_run

WALL = 30.0  # the conductance of a typical inner wall, in W/K
OUTDOORS = 5.0  # the default mean of the outdoor temperature, in °C
STEP = 600.0  # the default time between two samples
DAYS = 28  # the default length of a log
HOUR = 3600.0
DAY = 86400.0
WEATHER = ("outdoor", "sun")  # the names of the last two inputs, which are in °C and W/m²


@dataclass(frozen=True)
class Building:
    """The rc network C dx/dt = S x + H u of all masses, of which the rooms come first."""

    rooms: int
    system: System  # S and C
    modes: Modes
    heating: Floats  # H, mass × input: the heat that a unit of each heater, of the outdoor air and of the sun brings
    heaters: Floats  # the power of each heater when it is on
    heated: tuple[int, ...]  # the room of each heater

    def steady(self) -> tuple[Floats, Floats]:
        """X (room × room) and B (room × input), with the hidden masses at their steady state (Kron reduction).

        With r for the rooms and h for the hidden masses, C_r [X B] = [S_rr H_r] − S_rh S_hh⁻¹ [S_hr H_h].
        """
        rooms = slice(self.rooms)
        hidden = slice(self.rooms, None)
        coupling = self.system.coupling
        into_rooms = np.hstack([coupling[rooms, rooms], self.heating[rooms]])
        into_hidden = np.hstack([coupling[hidden, rooms], self.heating[hidden]])
        reduced = into_rooms - coupling[rooms, hidden] @ np.linalg.solve(coupling[hidden, hidden], into_hidden)
        reduced /= self.system.capacity[rooms, None]
        return reduced[:, : self.rooms], reduced[:, self.rooms :]

    def heat_loss(self) -> float:
        """The steady power that keeps all rooms one kelvin warmer: the sum of their conductances to the outdoors."""
        _, gains = self.steady()
        outdoor_gains = gains[:, len(self.heated)]
        return float(self.system.capacity[: self.rooms] @ outdoor_gains)

    def run(self, times: Floats, outdoors: float, unlogged: float, rng: Generator) -> tuple[Floats, Floats]:
        """The temperatures (time × room) and the inputs (time × input), which are held between samples.

        `outdoors` is the mean outdoor temperature. `unlogged` is the standard deviation of further heat in each room,
        which varies over hours as that of people does. The run starts in the steady state for half of each heater's
        power and the first day's mean weather.
        """
        heater_rng, weather_rng, people_rng = rng.spawn(3)
        powers = self._heater_powers(times, heater_rng)
        inputs = np.hstack([powers, drawn_weather(times, outdoors, weather_rng)])
        unlogged_heat = unlogged * ornstein_uhlenbeck(times, 2 * HOUR, self.rooms, people_rng)

        mean_weather = inputs[times <= DAY, -len(WEATHER) :].mean(0)
        mean_inputs = np.concatenate([self.heaters / 2, mean_weather])
        start = -np.linalg.solve(self.system.coupling, self.heating @ mean_inputs)

        # The unlogged heat acts as one more input for each room.
        heating = np.hstack([self.heating, np.eye(len(self.heating), self.rooms)])
        gains = heating / self.system.capacity[:, None]
        no_waves = np.zeros((0, 1))
        signals = InputSignals(np.hstack([inputs, unlogged_heat]), no_waves, no_waves)
        states = continuous_run(self.modes, start, times, gains, signals, forcing=0, rng=rng)
        return states[:, : self.rooms], inputs

    def _heater_powers(self, times: Floats, rng: Generator) -> Floats:
        """Random telegraph signals (time × heater). Each heater switches once in three hours on average."""
        steps = np.diff(times, prepend=times[0])[:, None]
        switching_probability = -np.expm1(-steps / (3 * HOUR))
        switches = rng.random((len(times), len(self.heated))) < switching_probability
        initially_on = rng.integers(2, size=len(self.heated))
        is_on = (switches.cumsum(0) + initially_on) % 2
        powers: Floats = is_on * self.heaters
        return powers


class _Circuit:
    """An rc network under construction. The masses are numbered in the order in which they are added."""

    def __init__(self, room_capacities: Floats) -> None:
        self.capacities = list(room_capacities)
        self.links: list[tuple[int, int, float]] = []
        self.leaks: dict[int, float] = {}  # the conductance from a mass to the outdoor air

    def attach(self, to: int, conductance: float, capacity: float) -> int:
        """Add a mass with a link to an existing one, and return its number."""
        mass = len(self.capacities)
        self.capacities.append(capacity)
        self.links.append((to, mass, conductance))
        return mass

    def leak_of_each_mass(self) -> Floats:
        """The leaks as an array, with 0 for a mass that has none."""
        leaks = np.zeros(len(self.capacities))
        leaks[list(self.leaks)] = list(self.leaks.values())
        return leaks

    def system(self) -> System:
        """The capacities, and S = −(the Laplacian of the links + the leaks)."""
        masses = len(self.capacities)
        conductances = np.zeros((masses, masses))
        for i, j, conductance in self.links:
            conductances[i, j] = conductance
            conductances[j, i] = conductance
        total_loss = conductances.sum(1) + self.leak_of_each_mass()
        return System(conductances - np.diag(total_loss), np.array(self.capacities))


def drawn_building(weights: Floats, heaters: int, rng: Generator) -> Building:
    """A random building whose steady conductances between the rooms are the upper triangle of `weights`.

    Each room gets a floor and an outer wall, and each link an inner wall. The heaters are spread evenly over the rooms.
    """
    rooms = len(weights)
    first_rooms, second_rooms = np.nonzero(np.triu(weights, 1))
    conductances = weights[first_rooms, second_rooms]
    # A room's size is a conductance, of which all its parts are multiples.
    sizes = _typical_wall(conductances) * rng.uniform(0.6, 1.6, rooms)
    leaks = sizes * rng.uniform(0.3, 0.9, rooms)
    windows = rng.uniform(0.005, 0.03, rooms)

    circuit = _Circuit(sizes * 3 * HOUR)
    floors = []
    for room in range(rooms):
        floor_capacity = sizes[room] * rng.uniform(15, 45) * HOUR
        floors.append(circuit.attach(room, 3 * sizes[room], floor_capacity))
        _add_outer_wall(circuit, room, leaks[room], rng)
    for first, second, conductance in zip(first_rooms.tolist(), second_rooms.tolist(), conductances, strict=True):
        _add_inner_wall(circuit, first, second, conductance, rng)
    system = circuit.system()

    # Of the sun that enters a room, 30% warms the air and 70% the floor.
    masses = len(circuit.capacities)
    sun = np.zeros(masses)
    sun[:rooms] = 0.3 * sizes * windows
    sun[floors] = 0.7 * sizes * windows
    heated = np.arange(heaters) * rooms // max(heaters, 1)
    heating = np.column_stack([np.eye(masses)[:, heated], circuit.leak_of_each_mass(), sun])
    return Building(
        rooms=rooms,
        system=system,
        modes=Modes.of(system.matrix, system.capacity),
        heating=heating,
        heaters=17 * sizes[heated],  # about 500 W for a size of 30 W/K
        heated=tuple(heated.tolist()),
    )


def _typical_wall(conductances: Floats) -> float:
    """The median, rounded to WALL times a power of ten, so that changing one link leaves the rooms the same."""
    if not len(conductances):
        return WALL
    decades = np.round(np.log10(np.median(conductances) / WALL))
    return float(WALL * 10.0**decades)


def _add_outer_wall(circuit: _Circuit, room: int, leak: float, rng: Generator) -> None:
    """Windows and draughts take 40% of the room's leak. The rest crosses a wall that is insulated on the outside."""
    circuit.leaks[room] = 0.4 * leak
    # One eighth of the wall's resistance lies inside its mass, and seven eighths outside.
    capacity = 0.6 * leak * rng.uniform(30, 90) * HOUR
    wall = circuit.attach(room, 8 * 0.6 * leak, capacity)
    circuit.leaks[wall] = 8 / 7 * 0.6 * leak


def _add_inner_wall(circuit: _Circuit, first: int, second: int, conductance: float, rng: Generator) -> None:
    """Join two rooms by a wall of two layers. In one wall of three, a door carries part of the heat with no delay."""
    door_share = rng.uniform(0.2, 0.5)
    has_door = rng.random() < 1 / 3
    if not has_door:
        door_share = 0.0
    solid_conductance = (1 - door_share) * conductance
    layer_capacity = solid_conductance * rng.uniform(2, 8) * HOUR
    layer_conductance = 3 * solid_conductance  # three of these lie in series
    first_layer = circuit.attach(first, layer_conductance, layer_capacity)
    second_layer = circuit.attach(first_layer, layer_conductance, layer_capacity)
    circuit.links.append((second_layer, second, layer_conductance))
    circuit.links.append((first, second, door_share * conductance))


def drawn_weather(times: Floats, outdoors: float, rng: Generator) -> Floats:
    """The outdoor temperature and the sun (time × 2).

    The temperature peaks in the afternoon, fronts last for days, and clouds last for hours.
    """
    phase_of_day = 2 * np.pi * times / DAY
    fronts = ornstein_uhlenbeck(times, 3 * DAY, 1, rng)[:, 0]
    clouds = ornstein_uhlenbeck(times, 6 * HOUR, 1, rng)[:, 0]
    temperature = outdoors - 4 * np.cos(phase_of_day - np.pi / 4) + 3 * fronts
    clear_sky = 600 * np.maximum(-np.cos(phase_of_day), 0)
    transmitted_share = np.clip(0.6 + 0.3 * clouds, 0.05, 1)
    return np.column_stack([temperature, clear_sky * transmitted_share])


def ornstein_uhlenbeck(times: Floats, time_constant: float, count: int, rng: Generator) -> Floats:
    """Independent Ornstein–Uhlenbeck processes of unit variance (time × count)."""
    values = rng.standard_normal((len(times), count))
    decay = np.exp(-np.diff(times) / time_constant)
    for k in range(1, len(times)):
        values[k] = decay[k - 1] * values[k - 1] + np.sqrt(1 - decay[k - 1] ** 2) * values[k]
    return values
