"""Logs of networks whose links are cut or added on the way. It shares no code with `netrecon simulate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class Rig:
    """A ring with chords, and how it is driven and logged."""

    network_class: str = "laplacian"
    nodes: int = 12
    rows: int = 20_000
    step: float = 0.05
    forcing: float = 1.0
    heaters: bool = False  # each node has an input that switches at random
    noise: float = 0.01
    directed: bool = False
    discrete: bool = False

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `netrecon.reconstruct`."""
        options = {"network_class": self.network_class, "directed": self.directed, "discrete": self.discrete}
        heaters = {f"u{node}": f"n{node}" for node in range(self.nodes * self.heaters)}
        if self.network_class in ("rc", "thermal") and not self.directed:
            return options | {"power": heaters}
        return options | {"inputs": list(heaters)}

    @property
    def is_one_way(self) -> bool:
        return self.directed or self.network_class == "general"

    def weights(self, rng: np.random.Generator) -> Floats:
        """Entry (i, j) is the link from j to i."""
        ring = np.arange(self.nodes)
        chords = ring[: self.nodes // 2 : 2]
        weights = np.zeros((self.nodes, self.nodes))
        weights[ring, (ring + 1) % self.nodes] = rng.uniform(0.5, 1.5, self.nodes)
        weights[chords, chords + self.nodes // 2] = rng.uniform(0.5, 1.5, len(chords))
        if self.discrete:
            weights /= 4 if self.network_class == "adjacency" else 6  # keeps the map stable
        return weights if self.is_one_way else np.maximum(weights, weights.T)

    def rewired(self, weights: Floats, rng: np.random.Generator, *, cut: bool) -> Floats:
        """The weights with a random link cut, or with one of the mean weight added."""
        pairs = np.argwhere(((weights > 0) == cut) & ~np.eye(self.nodes, dtype=bool))
        target, source = pairs[rng.integers(len(pairs))]
        changed = weights.copy()
        changed[target, source] = 0 if cut else weights[weights > 0].mean()
        if not self.is_one_way:
            changed[source, target] = changed[target, source]
        return changed

    def logged(self, networks: Sequence[Floats], dates: Sequence[float], rng: np.random.Generator) -> pd.DataFrame:
        """The log, in which each network gives way to the next at a date. The dates are shares of the log."""
        has_capacities = self.network_class in ("rc", "thermal", "mechanical")
        capacity = rng.uniform(0.5, 1.5, self.nodes) if has_capacities else np.ones(self.nodes)
        capacity /= capacity.mean()
        heat = (rng.random((self.rows, self.nodes)) < 0.02).cumsum(0) % 2 * 5.0 * self.heaters
        steps = [self._one_step(weights, capacity) for weights in networks]
        parts = np.searchsorted(np.multiply(dates, self.rows), np.arange(self.rows), "right")

        pushes = np.zeros((self.rows, len(steps[0][0])))
        for part, (_, of_heat, of_noise) in enumerate(steps):
            white = rng.standard_normal(pushes[parts == part].shape)
            pushes[parts == part] = heat[parts == part] @ of_heat.T + self.forcing * white @ of_noise.T
        states = np.zeros(pushes.shape)
        for row in range(1, self.rows):
            states[row] = steps[parts[row - 1]][0] @ states[row - 1] + pushes[row - 1]

        readings = states[:, : self.nodes] + self.noise * rng.standard_normal(heat.shape)
        columns = {"time": self.step * np.arange(self.rows)}
        columns |= {f"n{node}": readings[:, node] for node in range(self.nodes)}
        columns |= {f"u{node}": heat[:, node] for node in range(self.nodes * self.heaters)}
        return pd.DataFrame(columns)

    def _one_step(self, weights: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        """The exact maps to the next state from the state, the held heat and unit white noise (Van Loan, 1978)."""
        identity = np.eye(self.nodes)
        laplacian = weights - np.diag(weights.sum(1))
        if self.discrete:
            return weights if self.network_class == "adjacency" else identity + laplacian, identity, identity
        leak = 0.0 if self.network_class == "laplacian" else 0.3
        matrix = (laplacian - leak * identity) / capacity[:, None]
        if self.network_class == "mechanical":
            matrix = np.block([[0 * identity, identity], [matrix, -0.1 * identity]])
        if self.network_class == "thermal":  # each room has a wall of ten times its capacity
            matrix = np.block([[matrix - identity, identity], [identity / 10, -identity / 10]])
        size = len(matrix)
        gains = np.eye(size, self.nodes, -self.nodes * (self.network_class == "mechanical")) / capacity

        held = expm(self.step * np.block([[matrix, gains], [np.zeros((self.nodes, size + self.nodes))]]))
        transition = held[:size, :size]
        integral = expm(self.step * np.block([[-matrix, gains @ gains.T], [np.zeros((size, size)), matrix.T]]))
        eigenvalues, vectors = np.linalg.eigh(transition @ integral[:size, size:])
        return transition, held[:size, size:], vectors * np.sqrt(eigenvalues.clip(0))
