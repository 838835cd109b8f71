"""The equations as a weighted least-squares problem in a class's own unknowns.

An unknown has a key: i·n + j for the edge i < j, i·n + i for node i's own diagonal term, n² + i for a change of
its capacity. With capacities c the equations read  c_i y_i = Σ w_ij (z_j − z_i) − g_i z_i,  linear in c, w and g.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.classes import NetworkClass

_TILE_CELLS = 2**16  # a tile of pairs stays in the cache


@dataclass(frozen=True)
class Space:
    """The networks that the user allows."""

    kind: NetworkClass
    nodes: int
    allowed: Mask | None = None  # symmetric; None allows all pairs

    @cached_property
    def pair_count(self) -> int:
        return self.nodes * (self.nodes - 1) // 2 if self.allowed is None else int(self.allowed.sum()) // 2

    @property
    def unconstrained(self) -> bool:
        """Any symmetric matrix will do, so the fit has a closed form."""
        return self.kind.signed and self.allowed is None

    def allowed_pairs(self) -> Mask:
        return ~np.eye(self.nodes, dtype=bool) if self.allowed is None else self.allowed

    def all_pairs(self) -> Ints:
        return np.flatnonzero(np.triu(self.allowed_pairs(), 1))

    def diagonal_keys(self) -> Ints:
        return np.arange(self.nodes if self.kind.diagonal != "none" else 0) * (self.nodes + 1)

    def capacity_keys(self) -> Ints:
        return self.nodes**2 + np.arange(self.nodes if self.kind.capacities else 0)

    def ends(self, keys: Ints) -> tuple[Ints, Ints]:
        first, second = np.divmod(keys, self.nodes)
        return np.where(first == self.nodes, second, first), second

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
        i, j, values = np.concatenate([i[pair], j[pair]]), np.concatenate([j[pair], i[pair]]), np.tile(values[pair], 2)
        if self.kind.diffusive:
            diagonal -= np.bincount(i, values, self.nodes)
        each = np.arange(self.nodes)
        i, j, values = np.concatenate([i, each]), np.concatenate([j, each]), np.concatenate([values, diagonal])
        return coo_array((values / capacity[i], (i, j)), shape=(self.nodes,) * 2).tocsr()

    @cached_property
    def tiles(self) -> list[tuple[slice, Mask]]:
        """Bands of rows of the upper triangle, each with a mask of its leading columns that are no allowed pair."""
        tiles, start = [], 0
        while start < self.nodes:
            stop = min(start + max(_TILE_CELLS // (self.nodes - start), 128), self.nodes)
            barred = np.tri(stop - start, dtype=bool)
            if self.allowed is not None:
                barred = np.tri(stop - start, self.nodes - start, dtype=bool) | ~self.allowed[start:stop, start:]
            tiles.append((slice(start, stop), barred))
            start = stop
        return tiles

    def tile_keys(self, band: slice, chosen: Mask) -> Ints:
        i, j = np.divmod(np.flatnonzero(chosen), chosen.shape[1])
        keys: Ints = (i + band.start) * self.nodes + j + band.start
        return keys

    def in_tile(self, band: slice, keys: Ints) -> tuple[Ints, Ints]:
        """Where the pairs among these sorted keys lie in a tile."""
        first, last = np.searchsorted(keys, [band.start * self.nodes, band.stop * self.nodes])
        i, j = np.divmod(keys[first:last], self.nodes)
        return i - band.start, j - band.start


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
        used = np.stack([np.ones(len(keys), bool), pair], axis=1)
        values = (entries * self.row_factors[at])[used].ravel()
        rows = (at[used][:, None] * rank + np.arange(rank)).ravel()
        starts = np.concatenate([[0], np.cumsum((1 + pair) * rank)])
        return csc_array((values, rows, starts), shape=(self.states.size, len(keys)))

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        """Two thin matrices whose product has, at (i, j), the vector's product with that pair's column."""
        weighted = vector.reshape(self.states.shape) * self.row_factors
        own = (weighted * self.states).sum(1, keepdims=True) * self.space.kind.diffusive
        ones = np.ones(own.shape)
        return np.hstack([weighted, self.states, -own, -ones]), np.hstack([self.states, weighted, ones, own])


def tile(factors: tuple[Floats, Floats], band: slice) -> Floats:
    return factors[0][band] @ factors[1][band.start :].T
