"""Runs of a network whose links follow a law."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array

from netrecon.families.first_order.laws.law import NAMED_LAWS, Law, Radiation, Sine, Tanh, UserLaw
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.families.first_order.simulation import STARTS, NetworkSimulator
from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.model.simulation import Simulation
from netrecon.model.units import bare_name
from netrecon.synthetic.drivers import InputSignals
from netrecon.synthetic.integration import (
    FOR_INFINITE_SLOPES,
    FOR_SMOOTH_RATES,
    MOST_EVALUATIONS,
    MOST_EVALUATIONS_PER_SAMPLE,
    NOT_FINITE,
    TOO_STIFF,
    Rule,
    integrated_run,
)
from netrecon.synthetic.setup import Setup

# Under forcing, a substep lasts at most this share of the shortest time constant. The variance of the fastest mode is
# then right to a sixth of its square, which is 0.2%.
_SUBSTEP_SHARE = 0.1
_STAGES = 4  # the evaluations of the rates in a step of the classical Runge–Kutta rule


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What suits a law. Times and rates are those for weights of the usual size."""

    duration: float
    weight: float = 1.0  # the usual size, at which a link between typical starts has a time constant near 1
    ambient: float = 0.0
    starts: tuple[float, float] = STARTS  # their range, above the ambient level
    own_rates: float = 0.0  # the standard deviation of the nodes' constant rates
    input_size: float = 1.0  # the factor on the drawn inputs, which makes them about as strong as the links
    leaks_follow_law: bool = False
    rule: Rule = FOR_SMOOTH_RATES


DEFAULTS = {
    # Locked phases show little. Own rates of this size keep nodes with few links drifting.
    "sine": Defaults(duration=10, starts=(-np.pi, np.pi), own_rates=2, input_size=0.2, leaks_follow_law=True),
    # Tanks reach a common level in a finite time, which is about this long.
    "root": Defaults(duration=2, leaks_follow_law=True, rule=FOR_INFINITE_SLOPES),
    # From 300 to 1100 K. At 700 K, a link of this weight has the rate 4 w T³ = 1.4.
    "radiation": Defaults(duration=2, weight=1e-9, ambient=300, starts=(0, 800), input_size=20, leaks_follow_law=True),
    # A saturated link closes a difference at the rate 1, and the starts differ by about 4.
    "tanh": Defaults(duration=4, input_size=0.2),
    "function": Defaults(duration=4),
}


class LawSimulator(NetworkSimulator):
    """Integrates a `LawSystem`. A node's offset is its own rate, plus what balances its leak at the ambient level."""

    def __init__(self, setup: Setup) -> None:
        self._law = _law_of(setup)
        if isinstance(self._law, Sine):
            setup = replace(setup, logger=replace(setup.logger, wraps=True))
        super().__init__(setup)
        self._defaults = DEFAULTS[self._law.name]
        self.start_range = self._defaults.starts

        links, leaks = self._links_and_leaks()
        # The factor by which this network is faster than the one that the defaults are for.
        self._speed = _order_of_magnitude(links) / self._defaults.weight
        self._scale_inputs()
        self._equations = self._equations_of(links, leaks)

    def duration(self, samples: int) -> float:
        return self.setup.duration or self._defaults.duration / self._speed

    def run(self, start: Floats, times: Floats, drivers: InputSignals, rng: Generator) -> Floats:
        """The deviations from the ambient level (time × node), of which `start` is the first."""
        ambient = self._ambient_level()
        self._check_temperatures(np.append(start + ambient, ambient))
        if self.setup.forcing:
            states = self._forced_run(start + ambient, times, drivers, rng)
        else:
            states = integrated_run(self._equations.rates, start + ambient, times, drivers, self._defaults.rule)
        self._check_temperatures(states)
        return states - ambient

    def simulate(self) -> Simulation:
        """All runs. The true matrix has minus the sum of a node's links and its leak on the diagonal."""
        links = self._equations.links.toarray()
        matrix = links - np.diag(links.sum(axis=1) + self._equations.leaks)
        made = replace(super().simulate(), matrix=matrix, offset=self._equations.offset)
        return _without_units_in_names(made) if isinstance(self._law, Sine | Radiation) else made

    def _ambient_level(self) -> float:
        return self._defaults.ambient if self.setup.ambient is None else self.setup.ambient

    def _links_and_leaks(self) -> tuple[Floats, Floats]:
        """X without its diagonal, and l. What was drawn near 1 gets the size that suits the law or the given links."""
        setup = self.setup
        matrix = self.system.matrix
        links = matrix - np.diag(matrix.diagonal())
        leaks = np.zeros(len(matrix)) if setup.kind.diagonal == "none" else -matrix.sum(axis=1)
        if not isinstance(setup.graph, Network) or setup.unweighted:
            return self._defaults.weight * links, self._defaults.weight * leaks
        leaks_are_drawn = not setup.graph.matrix.diagonal().any()
        if leaks_are_drawn:
            leaks *= _order_of_magnitude(links)
        return links, leaks

    def _scale_inputs(self) -> None:
        """Give the inputs the size that suits the law. Their gains in the units of the log stay as they are."""
        # In absolute units, the size of an input is already in proportion to the weights.
        factor = self._speed if self.setup.absolute_capacity is None else 1 / self._defaults.weight
        self.gains *= factor * self._defaults.input_size
        self._input_units *= factor * self._defaults.input_size

    def _equations_of(self, links: Floats, leaks: Floats) -> LawSystem:
        nodes = len(links)
        leak_law = self.setup.leak_law
        equations = LawSystem(
            law=self._law,
            links=coo_array(links),
            leaks=leaks,
            leaks_follow_law=self._defaults.leaks_follow_law if leak_law is None else leak_law != "linear",
            gains=self.gains,
            offset=self.network_rng.normal(0, self._speed * self._defaults.own_rates, nodes),
        )
        ambient_states = np.full((1, nodes), self._ambient_level())
        _check_shape_of_flows(equations, ambient_states)
        return replace(equations, offset=equations.offset - leaks * equations.leak_flows(ambient_states)[0])

    def _check_temperatures(self, states: Floats) -> None:
        if isinstance(self._law, Radiation) and states.min() < 0:
            raise InputError(
                "With --law radiation the nodes are in kelvins, but the run goes below 0. Raise --x0 or --ambient, or "
                "lower --forcing."
            )

    def _forced_run(self, start: Floats, times: Floats, drivers: InputSignals, rng: Generator) -> Floats:
        """Samples (time × node) of  dx = f(x, u) dt + forcing · C^-½ dW,  where W is a Wiener process.

        By Strang splitting: each substep follows f by the classical Runge–Kutta rule, and gets half of the variance of
        its forcing before that and half after.
        """
        forcing = self.setup.forcing / np.sqrt(self.system.capacity)
        evaluations_left = MOST_EVALUATIONS + MOST_EVALUATIONS_PER_SAMPLE * len(times)
        state = start[None]
        states = [state]
        for row, step in enumerate(np.diff(times)):
            fastest_rate = _fastest_rate(self._equations, state, forcing.min() * np.sqrt(step))
            substeps = 1 + int(fastest_rate * step / _SUBSTEP_SHARE)
            evaluations_left -= _STAGES * substeps
            if evaluations_left < 0:
                raise InputError(TOO_STIFF)
            length = step / substeps
            for begin in times[row] + length * np.arange(substeps):
                inputs, input_changes = _straight_inputs(drivers, row, begin, length)
                before, after = forcing * np.sqrt(length / 2) * rng.standard_normal((2, len(start)))
                state = state + before
                change = self._equations.change(state, inputs, input_changes, np.full((1, 1), length), substeps=1)
                state = state + change + after
            states.append(state)
        return np.vstack(states)


def _without_units_in_names(made: Simulation) -> Simulation:
    """The runs are in radians or kelvins, whatever unit the name of a given node states."""
    nodes = tuple(map(bare_name, made.nodes))
    if len(set(nodes)) < len(nodes):
        raise InputError("Two nodes of the graph differ only by the unit in their names. Rename one of them.")
    power = {name: bare_name(node) for name, node in made.power.items()}
    return replace(made, trajectory=replace(made.trajectory, nodes=nodes), power=power)


def _law_of(setup: Setup) -> Law:
    if callable(setup.law):
        return UserLaw(function=setup.law)
    if setup.law == Tanh.name:
        return Tanh(parameters=np.log([setup.law_width or 1.0]))
    return NAMED_LAWS[str(setup.law)]()


def _order_of_magnitude(links: Floats) -> float:
    """The power of ten nearest to the median link, or 1 if there is none."""
    if not links.any():
        return 1.0
    return 10.0 ** round(math.log10(np.median(links[links > 0])))


def _check_shape_of_flows(equations: LawSystem, states: Floats) -> None:
    """Raise an `InputError` unless the law gives one flow for each link. A function of the user's may not."""
    own, other = equations.ends(states)
    with np.errstate(all="ignore"):
        flows = equations.law.flow(own, other)
    if flows.shape != own.shape:
        raise InputError("The law must take two arrays of one shape, own and other, and return an array of that shape.")


def _straight_inputs(drivers: InputSignals, row: int, begin: float, length: float) -> tuple[Floats, Floats]:
    """The start and the change (both 1 × input) of a line that has the inputs' change and mean over a substep."""
    first, middle, last = (drivers.after_row(row, begin + share * length) for share in (0, 0.5, 1))
    mean = (first + 4 * middle + last) / 6  # Simpson's rule
    return mean - (last - first) / 2, last - first


def _fastest_rate(equations: LawSystem, state: Floats, distance: float) -> float:
    """Gershgorin's bound on the eigenvalues of ∂f/∂x at a state (1 × node).

    Each slope is a secant over the `distance` that the forcing moves a node by, so that even the root's is finite.
    """
    own, other = equations.ends(state)
    flows = equations.law.flow(own, other)
    link_changes = np.abs(equations.law.flow(own + distance, other) - flows)
    link_changes += np.abs(equations.law.flow(own, other + distance) - flows)
    leak_changes = equations.leaks * (equations.leak_flows(state + distance) - equations.leak_flows(state))
    rate = float(np.max(equations.inflows(link_changes) + np.abs(leak_changes)) / distance)
    if not math.isfinite(rate):
        raise InputError(NOT_FINITE)
    return rate
