"""Exact runs of a first-order network."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from netrecon.families.first_order.systems import named_system
from netrecon.model.arrays import Floats
from netrecon.model.classes import NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.modes import Modes
from netrecon.model.network import Network
from netrecon.model.progress import advance
from netrecon.model.simulation import Simulation
from netrecon.model.trajectory import Run, Trajectory
from netrecon.synthetic.drivers import InputSignals, drawn_drivers
from netrecon.synthetic.dynamics import System, continuous_run, directed_run, discrete_run
from netrecon.synthetic.setup import LARGEST_VALUE, Setup, check_length, jittered

# The defaults are those of the paper's example. `STARTS` is the range from which the initial states are drawn.
NODES = 100
STARTS = (0.0, 10.0)
DURATION = 10.0
SAMPLES = 1001

# The level that the leaks pull towards, in a class with an offset.
AMBIENT = 20.0
# A run is cut to this growth unless its length is given, which leaves room for the starts and the drivers.
DEFAULT_GROWTH = 1e100


class NetworkSimulator:
    """Draws a network and runs it. A family with other dynamics overrides `duration` and `run`."""

    default_nodes = NODES
    default_ambient = AMBIENT
    start_range = STARTS

    def __init__(self, setup: Setup) -> None:
        if setup.thermostats is not None or setup.setback:
            raise InputError(
                f"The class {setup.kind.name} has no thermostats. Use --class thermal, or leave out --thermostats and "
                "--setback."
            )
        if setup.duration and setup.duration_in_seconds and isinstance(setup.graph, Network):
            setup = replace(setup, duration=setup.duration / setup.graph.time_unit)
        self.setup = setup
        starts = setup.starts
        if setup.runs is not None and setup.runs < len(starts):
            raise InputError(
                f"There are {len(starts)} starts, but runs is {setup.runs}. Leave --runs out, or raise it."
            )
        run_count = setup.runs or len(starts) or 1
        generators = np.random.default_rng(setup.seed).spawn(1 + run_count)
        self.network_rng = generators[0]
        self._run_rngs = generators[1:]

        default_size = len(starts[0]) if starts else self.default_nodes
        self.names, self.system = named_system(
            setup.graph or "geometric",
            setup.nodes or default_size,
            self.network_class(),
            self.network_rng,
            unweighted=setup.unweighted,
            discrete=setup.discrete,
        )
        nodes = len(self.names)
        if setup.nodes not in (None, nodes):
            raise InputError(f"The graph has {nodes} nodes, not {setup.nodes}. Leave --nodes out.")
        if starts and len(starts[0]) != nodes:
            raise InputError(f"x0 has {len(starts[0])} values, but there are {nodes} nodes. Give one value a node.")

        input_count = (setup.switched_inputs or 0) + setup.smooth_inputs
        self.inputs = _input_names(input_count, self.names)
        # The runs are made with inputs of order 1, which these gains take. The log has them in their true units.
        measured = len(setup.graph.measured) if isinstance(setup.graph, Network) else nodes
        self._input_units, self.gains = _input_units_and_gains(
            input_count, self.system, setup.absolute_capacity, measured
        )

    def network_class(self) -> NetworkClass:
        """The class that the network is drawn from, or read as."""
        return self.setup.kind

    def duration(self, samples: int) -> float:
        """The length of a run with so many samples."""
        if self.setup.discrete:
            return samples - 1
        return self.setup.duration or DURATION

    def run(self, start: Floats, times: Floats, drivers: InputSignals, rng: Generator) -> Floats:
        """The states (time × node) of the system without its offset. `rng` draws the forcing."""
        forcing = self.setup.forcing
        if self.setup.discrete:
            return discrete_run(self.system, start, drivers.values(times) @ self.gains.T, forcing, rng)
        if self.setup.kind.directed:
            forcing_per_node = np.full(len(start), forcing)
            return directed_run(self.system.matrix, start, times, self.gains, drivers, forcing_per_node, rng)
        return continuous_run(self._modes, start, times, self.gains, drivers, forcing, rng)

    def simulate(self) -> Simulation:
        """All runs, as the logger records them."""
        setup = self.setup
        ambient = self._ambient_level()
        samples = setup.samples or self._default_samples()
        check_length(samples, setup.logger.outages)
        even_times = np.linspace(0, self.duration(samples), samples)

        runs = []
        for number in range(len(self._run_rngs)):
            advance("Simulating", number / len(self._run_rngs))
            runs.append(self._logged_run(number, even_times, ambient))

        # The offset b makes the ambient level a an equilibrium: X a + b = 0, or M a + b = a in discrete time.
        matrix = self.system.matrix
        identity = 1.0 if setup.discrete else 0.0
        return Simulation(
            trajectory=Trajectory(self.names, tuple(runs), self.inputs),
            matrix=matrix,
            gains=self.gains / self._input_units,
            offset=ambient * (identity - matrix.sum(axis=1)),
            power=self._powers(),
        )

    def _powers(self) -> dict[str, str]:
        """The node of each input, if the inputs are in absolute units and the class can take its scale from them."""
        if self.setup.absolute_capacity is None or not self.setup.kind.capacities or self.setup.discrete:
            return {}
        return {name: self.names[node] for name, node in zip(self.inputs, self.gains.argmax(axis=0), strict=True)}

    def _ambient_level(self) -> float:
        if not self.setup.kind.offset:
            return 0.0
        return self.default_ambient if self.setup.ambient is None else self.setup.ambient

    def _logged_run(self, number: int, even_times: Floats, ambient: float) -> Run:
        """The run with this number, as the logger records it.

        The leaks pull towards the ambient level, so the deviation from it follows the system without an offset.
        """
        setup = self.setup
        start_rng, clock_rng, driver_rng, forcing_rng, logger_rng = self._run_rngs[number].spawn(5)
        if number < len(setup.starts):
            start = setup.starts[number] - ambient
        else:
            start = start_rng.uniform(*self.start_range, len(self.names))
        times = jittered(even_times.copy(), setup.jitter, clock_rng)
        drivers = drawn_drivers(times, setup.switched_inputs or 0, setup.smooth_inputs, driver_rng)
        with np.errstate(over="ignore", invalid="ignore"):
            deviations = self.run(start, times, drivers, forcing_rng)
        if not np.abs(deviations).max() < LARGEST_VALUE:  # also true of NaN
            option = "--samples" if setup.discrete else "--duration"
            raise InputError(f"The run grows beyond {LARGEST_VALUE:g}. Shorten it with {option}.")
        inputs = self._input_units * drivers.values(times)
        return setup.logger.record(times, deviations + ambient, inputs, logger_rng)

    @cached_property
    def _modes(self) -> Modes:
        advance("Finding the modes")
        return Modes.of(self.system.matrix, self.system.capacity)

    def _default_samples(self) -> int:
        """The paper's number, or fewer if a process in discrete time would outgrow floating point."""
        if not self.setup.discrete:
            return SAMPLES
        eigenvalues = np.linalg.eigvals(self.system.matrix) if self.setup.kind.directed else self._modes.eigenvalues
        spectral_radius = float(np.abs(eigenvalues).max())
        if spectral_radius <= 1:
            return SAMPLES
        steps_to_limit = int(math.log(DEFAULT_GROWTH, spectral_radius))
        return max(2, min(SAMPLES, steps_to_limit))


def _input_names(count: int, nodes: tuple[str, ...]) -> tuple[str, ...]:
    """u0, u1 and so on, with as many underscores after the u as it takes to differ from the nodes' names."""
    prefix = "u"
    while True:
        names = tuple(f"{prefix}{number}" for number in range(count))
        if set(nodes).isdisjoint(names):
            return names
        prefix += "_"


def _input_units_and_gains(
    count: int, system: System, absolute_capacity: Floats | None, measured: int
) -> tuple[Floats, Floats]:
    """The power that a drawn level of 1 stands for in each input, and the gains (node × input) of that level.

    Each input is a power into one node, and they are spread evenly over the first `measured` nodes. In absolute units,
    the level 1 is the power that holds its node 1 above its surroundings, so that it suits a network of any size.
    """
    if absolute_capacity is None:
        capacity = system.capacity
        units = np.ones(len(capacity))
    else:
        capacity = absolute_capacity
        total_conductance = capacity * np.abs(system.matrix.diagonal())
        units = np.where(total_conductance > 0, total_conductance, 1)
    nodes = len(capacity)
    inputs = np.arange(count)
    driven_nodes = inputs * measured // max(count, 1)
    gains = np.zeros((nodes, count))
    gains[driven_nodes, inputs] = units[driven_nodes] / capacity[driven_nodes]
    return units[driven_nodes], gains
