"""The equations as a weighted least-squares problem in a class's own unknowns.

An unknown has a key: i·n + j for the edge i < j, i·n + i for node i's own diagonal term, n² + i for a change of
its capacity. In a directed class i·n + j is the effect of any j on i, and enters the equations of i alone.
With capacities c the equations read  c_i y_i = Σ w_ij (z_j − z_i) − g_i z_i,  linear in c, w and g.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.classes import NetworkClass
from netrecon.solve.tiles import Tile, tiles_of


@dataclass(frozen=True)
class Space:
    """The networks that the user allows."""

    kind: NetworkClass
    nodes: int
    allowed: Mask | None = None  # entry by entry of X; None allows all pairs

    @cached_property
    def pair_count(self) -> int:
        entries = self.nodes * (self.nodes - 1) if self.allowed is None else int(self.allowed.sum())
        return entries if self.kind.directed else entries // 2

    @property
    def unconstrained(self) -> bool:
        """No sign or pair is ruled out, so the fit has a closed form."""
        return self.kind.signed and self.allowed is None

    def allowed_pairs(self) -> Mask:
        return ~np.eye(self.nodes, dtype=bool) if self.allowed is None else self.allowed

    def all_pairs(self) -> Ints:
        return np.flatnonzero(self.keyed(self.allowed_pairs()))

    def keyed(self, entries: Any) -> Any:
        """Of a nodes × nodes array, the entries that are the key of a pair. All others become 0."""
        return np.where(np.eye(self.nodes, dtype=bool), False, entries) if self.kind.directed else np.triu(entries, 1)

    def diagonal_keys(self) -> Ints:
        return np.arange(self.nodes if self.kind.diagonal != "none" else 0) * (self.nodes + 1)

    def capacity_keys(self) -> Ints:
        return self.nodes**2 + np.arange(self.nodes if self.kind.capacities else 0)

    def ends(self, keys: Ints) -> tuple[Ints, Ints]:
        first, second = np.divmod(keys, self.nodes)
        return np.where(first == self.nodes, second, first), second

    def owners(self, keys: Ints) -> Ints:
        """The nodes whose equations these unknowns enter, one row for each end."""
        return np.stack(self.ends(keys)[: 1 if self.kind.directed else 2])

    def is_pair(self, keys: Ints) -> Mask:
        first, second = self.ends(keys)
        pairs: Mask = first != second
        return pairs

    def is_capacity(self, keys: Ints) -> Mask:
        return keys >= self.nodes**2

    def is_bounded(self, keys: Ints) -> Mask:
        """Which of these unknowns cannot be negative."""
        return np.where(self.is_pair(keys), not self.kind.signed, self.kind.diagonal == "leak") & ~self.is_capacity(
            keys
        )

    def matrix(self, keys: Ints, values: Floats, capacity: Floats) -> csr_array:
        """X for these values of the unknowns."""
        terms = ~self.is_capacity(keys)
        (i, j), pair, values = self.ends(keys[terms]), self.is_pair(keys[terms]), values[terms]
        diagonal = np.bincount(i[~pair], values[~pair], self.nodes) * (-1.0 if self.kind.diagonal == "leak" else 1.0)
        i, j, values = i[pair], j[pair], values[pair]
        if not self.kind.directed:
            i, j, values = np.concatenate([i, j]), np.concatenate([j, i]), np.tile(values, 2)
        if self.kind.diffusive:
            diagonal -= np.bincount(i, values, self.nodes)
        each = np.arange(self.nodes)
        i, j, values = np.concatenate([i, each]), np.concatenate([j, each]), np.concatenate([values, diagonal])
        return coo_array((values / capacity[i], (i, j)), shape=(self.nodes,) * 2).tocsr()

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles_of(self.nodes, self.allowed, directed=self.kind.directed)


@dataclass(frozen=True)
class Design:
    """Minimise |columns(keys) · values − target|. Arrays have one row a node, one column an equation."""

    space: Space
    states: Floats
    rates: Floats
    whitening: Floats  # one over the error assumed of each equation
    capacity: Floats
    slopes: Floats  # the rates that a change of capacity multiplies

    @cached_property
    def row_factors(self) -> Floats:
        return self.whitening / self.capacity[:, None]

    @cached_property
    def target(self) -> Floats:
        return (self.whitening * self.rates).ravel()

    def residual(self, matrix: csr_array) -> Floats:
        """Node × equation, whitened."""
        residual: Floats = (self.rates - matrix @ self.states) * self.whitening
        return residual

    def capped(self, precision: float) -> "Design":
        """Weigh no equation beyond what fixes a weight to about this precision.

        The rows span sixteen decades, and normal equations square that. Under a cap they are well conditioned.
        """
        nodes, rank = self.states.shape
        most = np.sqrt(nodes / max(rank, 1)) / (precision * np.linalg.norm(self.states, axis=0))
        return replace(self, whitening=np.minimum(self.whitening, most))

    @cached_property
    def balanced(self) -> "Design":
        """The same problem with states of unit length, whose products fit single precision in any units."""
        lengths = np.linalg.norm(self.states, axis=0)
        states, rates, slopes = self.states / lengths, self.rates / lengths, self.slopes / lengths
        return replace(self, states=states, rates=rates, slopes=slopes, whitening=self.whitening * lengths)

    def columns(self, keys: Ints) -> csc_array:
        space, rank = self.space, self.states.shape[1]
        (i, j), pair = space.ends(keys), space.is_pair(keys)
        at = np.stack([i, j], axis=1)
        entries = self.states[at[:, ::-1]]
        if space.kind.diffusive:
            entries[pair] -= self.states[at[pair]]
        if space.kind.diagonal == "leak":
            entries[~pair] *= -1
        capacities = space.is_capacity(keys)
        entries[capacities] = -self.slopes[at[capacities]]
        used = np.stack([np.ones(len(keys), bool), pair & (not space.kind.directed)], axis=1)
        values = (entries * self.row_factors[at])[used].ravel()
        rows = (at[used][:, None] * rank + np.arange(rank)).ravel()
        starts = np.concatenate([[0], np.cumsum(used.sum(1) * rank)])
        return csc_array((values, rows, starts), shape=(self.states.size, len(keys)))

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        """Two thin matrices whose product has, at (i, j), the vector's product with that pair's column."""
        weighted = vector.reshape(self.states.shape) * self.row_factors
        own = (weighted * self.states).sum(1, keepdims=True) * self.space.kind.diffusive
        ones = np.ones(own.shape)
        if self.space.kind.directed:
            return np.hstack([weighted, -own]), np.hstack([self.states, ones])
        return np.hstack([weighted, self.states, -own, -ones]), np.hstack([self.states, weighted, ones, own])
