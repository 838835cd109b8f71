"""Runs of networks whose links follow a law. It shares no code with `netrecon simulate`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.methods.runs import Runs
from netrecon.model.arrays import Floats

# The flow into a node from a neighbour, for a weight of 1.
FLOWS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "linear": lambda own, other: other - own,
    "sine": lambda own, other: np.sin(other - own),
    "root": lambda own, other: np.sign(other - own) * np.sqrt(np.abs(other - own)),
    "radiation": lambda own, other: other**4 - own**4,
    "tanh": lambda own, other: np.tanh(other - own),
}
LINKS_PER_NODE = 2


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A network with a law, and how it is started and logged."""

    law: str
    step: float
    noise: float
    starts: tuple[float, float] = (0, 10)  # their range
    own_rates: float = 0  # the standard deviation of the nodes' constant rates
    weight: float = 1  # the mean of the links
    nodes: int = 30
    runs: int = 8
    samples: int = 201
    substeps: int = 8
    directed: bool = False

    def drawn(self, seed: int) -> tuple[Floats, Runs]:
        """The weights (node × node), and noisy runs. Angles are not wrapped."""
        rng = np.random.default_rng(seed)
        weights = self._weights(rng)
        states = self._states(weights, rng)
        states += self.noise * rng.standard_normal(states.shape)
        return weights, Runs(self.step * np.arange(self.samples), states)

    def logged(self, runs: Runs) -> Floats:
        """The states as a logger has them, which wraps angles."""
        return runs.states % (2 * np.pi) if self.law == "sine" else runs.states

    def _weights(self, rng: np.random.Generator) -> Floats:
        """A ring with random chords. Entry (i, j) is the link from j to i."""
        ring = np.arange(self.nodes)
        linked = np.zeros((self.nodes, self.nodes), bool)
        linked[ring, (ring + 1) % self.nodes] = True
        while linked.sum() < LINKS_PER_NODE * self.nodes:
            target, source = rng.choice(self.nodes, 2, replace=False)
            linked[target, source] = not linked[source, target]
        weights = linked * self.weight * rng.uniform(0.5, 1.5, linked.shape)
        return weights if self.directed else weights + weights.T

    def _states(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Run × time × node: dxᵢ/dt = bᵢ + Σⱼ wᵢⱼ g(xᵢ, xⱼ), by the classical Runge–Kutta rule."""
        flow = FLOWS[self.law]
        targets, sources = np.nonzero(weights)
        into_nodes = weights[targets, sources][:, None] * np.eye(self.nodes)[targets]  # link × node
        own_rates = rng.normal(0, self.own_rates, self.nodes)

        def rates(state: Floats) -> Floats:
            return own_rates + flow(state[:, targets], state[:, sources]) @ into_nodes

        length = self.step / self.substeps
        state = rng.uniform(*self.starts, (self.runs, self.nodes))
        states = np.empty((self.runs, self.samples, self.nodes))
        for sample in range(self.samples):
            states[:, sample] = state
            for _ in range(self.substeps):
                first = rates(state)
                second = rates(state + length / 2 * first)
                third = rates(state + length / 2 * second)
                fourth = rates(state + length * third)
                state = state + length / 6 * (first + 2 * (second + third) + fourth)
        return states
