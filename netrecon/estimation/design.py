"""The equations as a weighted least-squares problem in a class's own unknowns.

An unknown has a key: i·n + j for an edge, i·n + i for node i's own diagonal term, n² + i for a change of its capacity.
With capacities c the equations read  c_i y_i = Σ w_ij (z_j − z_i) − g_i z_i,  linear in c, w and g.

An edge is one term for each of its sides. A mutual edge i < j has two, in the equations of i and of j. A one-way edge
from j to i has only the first. All else that direction means for a fit follows from that.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.special import ndtri

from netrecon.estimation.tiles import Tile, tiles_of
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import FALSE_ALARM
from netrecon.model.classes import NetworkClass


@dataclass(frozen=True)
class Space:
    """The networks that the user allows."""

    kind: NetworkClass
    nodes: int
    allowed: Mask | None = None  # entry by entry of X; None allows all pairs

    @property
    def sides(self) -> int:
        return 1 if self.kind.directed else 2

    @property
    def separable(self) -> bool:
        """No unknown is shared by two nodes' equations, so each row of X is a problem of its own."""
        return self.sides == 1

    @property
    def symmetric(self) -> bool:
        """X itself is, and not only C X."""
        return self.sides == 2 and not self.kind.capacities

    @property
    def problems(self) -> int:
        """Into how many separate problems the fit falls."""
        return self.nodes if self.separable else 1

    def problem_of(self, keys: Ints) -> Ints:
        return self.ends(keys)[0] % self.problems

    @cached_property
    def pair_count(self) -> int:
        return (self.nodes * (self.nodes - 1) if self.allowed is None else int(self.allowed.sum())) // self.sides

    def critical_value(self, chance: float = FALSE_ALARM) -> float:
        """The standard errors that noise exceeds at any one of all pairs with this chance (Bonferroni)."""
        tails = 2 if self.kind.signed else 1
        return float(-ndtri(chance / (tails * max(self.pair_count, 10))))

    @property
    def unconstrained(self) -> bool:
        """No sign or pair is ruled out, so the fit has a closed form."""
        return self.kind.signed and self.allowed is None and not self.kind.capacities

    def allowed_pairs(self) -> Mask:
        return ~np.eye(self.nodes, dtype=bool) if self.allowed is None else self.allowed

    def all_pairs(self) -> Ints:
        return np.flatnonzero(self.keyed(self.allowed_pairs()))

    def keyed(self, entries: Any) -> Any:
        """Of a nodes × nodes array, the entries that are the key of a pair. All others become 0."""
        return np.triu(entries, 1) if self.sides == 2 else np.where(np.eye(self.nodes, dtype=bool), False, entries)

    def key_of(self, rows: Ints, columns: Ints) -> Ints:
        """The unknown that sets each of these entries of X."""
        keys: Ints = np.stack([rows * self.nodes + columns, columns * self.nodes + rows])[: self.sides].min(0)
        return keys

    def diagonal_keys(self) -> Ints:
        return np.arange(self.nodes if self.kind.diagonal != "none" else 0) * (self.nodes + 1)

    def capacity_keys(self) -> Ints:
        return self.nodes**2 + np.arange(self.nodes if self.kind.capacities else 0)

    def ends(self, keys: Ints) -> tuple[Ints, Ints]:
        first, second = np.divmod(keys, self.nodes)
        return np.where(first == self.nodes, second, first), second

    def owners(self, keys: Ints) -> Ints:
        """The nodes whose equations these unknowns enter, side × key."""
        return np.stack(self.ends(keys)[: self.sides])

    def sources(self, keys: Ints) -> Ints:
        """The nodes that act on the `owners`."""
        return np.stack(self.ends(keys)[::-1][: self.sides])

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
        keys, pair, values = keys[terms], self.is_pair(keys[terms]), values[terms]
        sign = -1.0 if self.kind.diagonal == "leak" else 1.0
        diagonal = sign * np.bincount(self.ends(keys[~pair])[0], values[~pair], self.nodes)
        i, j = self.owners(keys[pair]).ravel(), self.sources(keys[pair]).ravel()
        values = np.tile(values[pair], self.sides)
        if self.kind.diffusive:
            diagonal -= np.bincount(i, values, self.nodes)
        each = np.arange(self.nodes)
        i, j, values = np.concatenate([i, each]), np.concatenate([j, each]), np.concatenate([values, diagonal])
        return coo_array((values / capacity[i], (i, j)), shape=(self.nodes,) * 2).tocsr()

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles_of(self.nodes, self.allowed, mirrored=self.sides == 2)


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
        at, pair = space.owners(keys).T, space.is_pair(keys)
        entries = self.states[space.sources(keys).T]
        if space.kind.diffusive:
            entries[pair] -= self.states[at[pair]]
        if space.kind.diagonal == "leak":
            entries[~pair] *= -1
        capacities = space.is_capacity(keys)
        entries[capacities] = -self.slopes[at[capacities]]
        used = pair[:, None] | (np.arange(space.sides) == 0)
        values = (entries * self.row_factors[at])[used].ravel()
        rows = (at[used][:, None] * rank + np.arange(rank)).ravel()
        starts = np.concatenate([[0], np.cumsum(used.sum(1) * rank)])
        return csc_array((values, rows, starts), shape=(self.states.size, len(keys)))

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        """Two thin matrices whose product has, at (i, j), the vector's product with that pair's column."""
        weighted = vector.reshape(self.states.shape) * self.row_factors
        own = (weighted * self.states).sum(1, keepdims=True) * self.space.kind.diffusive
        owner, source, sides = [weighted, -own], [self.states, np.ones(own.shape)], self.space.sides
        return np.hstack([*owner, *source][: 2 * sides]), np.hstack([*source, *owner][: 2 * sides])
