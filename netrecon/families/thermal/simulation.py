"""Logs of a simulated building."""

import numpy as np
from numpy.random import Generator

from netrecon.families.first_order.systems import named_system
from netrecon.families.thermal.building import DAY, DAYS, OUTDOORS, STEP, WALL, WEATHER, drawn_building
from netrecon.families.thermal.thermostats import CONTROL_STEP, CONTROLLERS, Home
from netrecon.model.arrays import Floats
from netrecon.model.classes import LAPLACIAN, RC
from netrecon.model.errors import InputError
from netrecon.model.progress import advance
from netrecon.model.simulation import Simulation
from netrecon.model.trajectory import Trajectory
from netrecon.synthetic.setup import MOST_OF_ANYTHING, Setup, check_length, jittered

# The default number of rooms.
ROOMS = 9


def simulate_building(setup: Setup) -> Simulation:
    """Draw a building on the graph, and log it under random weather, with random heating or under thermostats."""
    if setup.discrete or setup.starts or setup.smooth_inputs:
        raise InputError("A building has its own weather and start. Leave out --discrete, --x0 and --smooth-inputs.")
    network_rng, *run_rngs = np.random.default_rng(setup.seed).spawn(1 + (setup.runs or 1))
    names, conductances = _rooms(setup, network_rng)
    heaters = len(names) if setup.switched_inputs is None else setup.switched_inputs
    if heaters > len(names):
        raise InputError(f"Each of the {len(names)} rooms has one heater at most. Lower --switched-inputs.")
    building = drawn_building(conductances, heaters, network_rng)

    even_times = _even_times(setup)
    outdoors = OUTDOORS if setup.ambient is None else setup.ambient
    home = None
    if setup.thermostats is not None:
        _check_thermostats(setup.thermostats, heaters, even_times[-1])
        home = Home(building, setup.thermostats, setup.setback, outdoors, network_rng)
    elif setup.setback:
        raise InputError("A setback lowers the set points of thermostats. Add --thermostats on-off or pi.")
    logged = []
    for number, run_rng in enumerate(run_rngs):
        advance("Simulating", number / len(run_rngs))
        clock_rng, driver_rng, logger_rng = run_rng.spawn(3)
        times = jittered(even_times.copy(), setup.jitter, clock_rng)
        if home:
            temperatures, input_values = home.run(times, setup.forcing, driver_rng)
        else:
            temperatures, input_values = building.run(times, outdoors, setup.forcing, driver_rng)
        logged.append(setup.logger.record(times, temperatures, input_values, logger_rng))

    heated = [names[room] for room in building.heated]
    controlled = heated if home else []
    inputs = (*(f"heater_{room}" for room in heated), *WEATHER, *(f"set_point_{room}" for room in controlled))
    # No input may have the name of a room.
    while not set(names).isdisjoint(inputs):
        inputs = tuple(f"{name}_" for name in inputs)
    matrix, gains = building.steady()
    set_point_columns = inputs[heaters + len(WEATHER) :]
    set_point_gains = np.zeros((len(names), len(controlled)))
    return Simulation(
        trajectory=Trajectory(names, tuple(logged), inputs),
        matrix=matrix,
        gains=np.hstack([gains, set_point_gains]),
        offset=home.offset if home else np.zeros(len(names)),
        power=dict(zip(inputs[:heaters], heated, strict=True)),
        set_point=dict(zip(set_point_columns, controlled, strict=True)),
        outdoor=inputs[heaters],
        heat_loss=building.heat_loss(),
    )


def _check_thermostats(control: str, heaters: int, duration: float) -> None:
    """Raise an `InputError` if the building cannot be run under this control."""
    if control not in list(CONTROLLERS):
        raise InputError(f"thermostats must be {' or '.join(CONTROLLERS)}, not {control!r}.")
    if not heaters:
        raise InputError("A thermostat needs a heater. Raise --switched-inputs, or leave it out.")
    if duration > MOST_OF_ANYTHING * CONTROL_STEP:
        raise InputError(f"A thermostat acts every {CONTROL_STEP:g} s, too often for so long a run. Lower --duration.")


def _even_times(setup: Setup) -> Floats:
    """The times of the samples before any jitter, from --samples, from --duration, from both or from the defaults."""
    samples = setup.samples
    if not samples:
        samples = round((setup.duration or DAYS * DAY) / STEP) + 1
    if samples < 2:
        raise InputError("A building is sampled every 600 s. Give a longer --duration, or a number of --samples.")
    check_length(samples, setup.logger.outages)
    duration = setup.duration or (samples - 1) * STEP
    return np.linspace(0, duration, samples)


def _rooms(setup: Setup, rng: Generator) -> tuple[tuple[str, ...], Floats]:
    """The rooms' names and the conductances between them. Given ones stay as they are, and drawn ones are in W/K."""
    graph = setup.graph or "grid"
    drawn = isinstance(graph, str)
    kind = LAPLACIAN if drawn else RC
    names, system = named_system(graph, setup.nodes or ROOMS, kind, rng, unweighted=setup.unweighted, discrete=False)
    if setup.nodes not in (None, len(names)):
        raise InputError(f"The graph has {len(names)} nodes, not {setup.nodes}. Leave --nodes out.")
    if drawn:
        return names, np.triu(system.coupling, 1) * WALL
    capacity = setup.absolute_capacity
    conductances = system.coupling if capacity is None else capacity[:, None] * system.matrix
    return names, np.triu(conductances, 1)
