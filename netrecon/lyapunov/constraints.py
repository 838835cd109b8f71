"""The constraints of each class of networks, and the unknowns that make up X within a class.

The paper's three classes, for all i ≠ j:

    symmetric (Q)     X = Xᵀ
    laplacian (−L)    X = Xᵀ,    X_ij ≥ 0,    X 1 = 0
    adjacency (A)     X = Xᵀ,    X_ij ≥ 0,    X_ii = 0

The classes that netrecon adds:

    rc                X = C⁻¹ S,    S = Sᵀ,    S_ij ≥ 0,    S 1 ≤ 0,    C diagonal and positive
    general           no constraint

The classes thermal and mechanical constrain their links as rc does. In any class, the user may also require X_ij = 0
for some pairs.

The equalities are built into the unknowns, so that only signs remain for the solver. Each pair has one weight w_ij, and

    symmetric, general    X_ij = w_ij          X_ii = d_i                        w and d free
    laplacian             X_ij = w_ij          X_ii = −Σ_j w_ij                  w ≥ 0
    adjacency             X_ij = w_ij          X_ii = 0                          w ≥ 0
    rc                    X_ij = w_ij / c_i    X_ii = −(Σ_j w_ij + g_i) / c_i    w ≥ 0, leaks g ≥ 0, capacities c

Keys
----

Each unknown is known by an integer, its *key*. With n nodes:

    i·n + j    the weight w_ij, where i ≠ j. This is the index of entry (i, j) in the flattened X
    i·n + i    the diagonal term of node i: d_i or g_i
    n² + i     a change of the capacity c_i

An undirected edge has w_ij = w_ji, and only the key with i < j. It has two *sides*, which are its terms in the
equations of i and of j. A directed edge from j to i has the key i·n + j and one side, in the equation of i. All else
that direction means for a fit follows from that.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from netrecon.lyapunov.tiles import Tile, tiles_of
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import FALSE_ALARM
from netrecon.model.classes import NetworkClass

# The Bonferroni correction counts at least this many pairs.
_LEAST_COMPARISONS = 10


@dataclass(frozen=True)
class Space:
    """The networks that the user allows: a class, a number of nodes, and the pairs that may be linked."""

    kind: NetworkClass
    nodes: int
    allowed: Mask | None = None  # nodes × nodes, entry by entry of X; None allows all pairs

    @property
    def sides(self) -> int:
        """The number of nodes in whose equations an edge appears."""
        return 1 if self.kind.directed else 2

    @property
    def separable(self) -> bool:
        """Whether no unknown is shared by two nodes' equations, so that each row of X is a problem of its own."""
        return self.sides == 1

    @property
    def symmetric(self) -> bool:
        """Whether X itself is symmetric, and not only C X."""
        return self.sides == 2

    @property
    def group_count(self) -> int:
        """The number of independent problems that the fit consists of."""
        return self.nodes if self.separable else 1

    def group_of(self, keys: Ints) -> Ints:
        """The number of the independent problem that each unknown belongs to."""
        if not self.separable:
            return np.zeros_like(keys)
        rows, _ = self.ends(keys)
        return rows

    @cached_property
    def pair_count(self) -> int:
        """The number of allowed pairs. The two directions of a pair count separately in a directed class."""
        entries = self.nodes * (self.nodes - 1) if self.allowed is None else int(self.allowed.sum())
        return entries // self.sides

    def critical_value(self, chance: float = FALSE_ALARM) -> float:
        """The number of standard errors that noise exceeds at any one of all pairs with this chance (Bonferroni)."""
        tails = 2 if self.kind.signed else 1
        comparisons = max(self.pair_count, _LEAST_COMPARISONS)
        return float(-ndtri(chance / (tails * comparisons)))

    @property
    def unconstrained(self) -> bool:
        """Whether no sign and no pair is ruled out, so that the fit has a closed form."""
        return self.kind.signed and self.allowed is None

    def allowed_pairs(self) -> Mask:
        """Nodes × nodes: the entries of X that may be an edge."""
        if self.allowed is None:
            return ~np.eye(self.nodes, dtype=bool)
        return self.allowed

    def all_pairs(self) -> Ints:
        """The sorted keys of all allowed pairs."""
        return np.flatnonzero(self.keyed(self.allowed_pairs()))

    def keyed(self, entries: Any) -> Any:
        """A copy of a nodes × nodes array, with 0 in every entry whose index is not the key of a pair."""
        if self.kind.directed:
            return np.where(np.eye(self.nodes, dtype=bool), False, entries)
        return np.triu(entries, 1)

    def key_of(self, rows: Ints, columns: Ints) -> Ints:
        """The key of the unknown that sets each of these entries of X."""
        keys: Ints = rows * self.nodes + columns
        if self.kind.directed:
            return keys
        transposed_keys = columns * self.nodes + rows
        upper_triangle_keys: Ints = np.minimum(keys, transposed_keys)
        return upper_triangle_keys

    def diagonal_keys(self) -> Ints:
        """The keys of the nodes' diagonal terms. The classes laplacian and adjacency have none."""
        if self.kind.diagonal == "none":
            return np.zeros(0, int)
        return np.arange(self.nodes) * (self.nodes + 1)

    def capacity_keys(self) -> Ints:
        """The keys of the capacities that are unknown. In the paper's classes there are none, as all are 1."""
        return np.zeros(0, int)

    def capacity_rates(self, estimate: "Estimate", states: Floats, rates: Floats) -> Floats:
        """The rates (node × row) that a change of capacity multiplies, given the rows' states and rates."""
        return rates

    def ends(self, keys: Ints) -> tuple[Ints, Ints]:
        """The nodes i and j of each key. For a diagonal term or a capacity, both are its node."""
        first, second = np.divmod(keys, self.nodes)
        is_capacity = first == self.nodes
        return np.where(is_capacity, second, first), second

    def owners(self, keys: Ints) -> Ints:
        """Side × key: the nodes in whose equations these unknowns appear."""
        first, second = self.ends(keys)
        return np.stack([first] if self.kind.directed else [first, second])

    def sources(self, keys: Ints) -> Ints:
        """Side × key: the nodes that act on the `owners`."""
        first, second = self.ends(keys)
        return np.stack([second] if self.kind.directed else [second, first])

    def is_pair(self, keys: Ints) -> Mask:
        """Which of these unknowns are the weight of a pair."""
        first, second = self.ends(keys)
        pairs: Mask = first != second
        return pairs

    def is_capacity(self, keys: Ints) -> Mask:
        """Which of these unknowns are a change of capacity."""
        return keys >= self.nodes**2

    def is_bounded(self, keys: Ints) -> Mask:
        """Which of these unknowns cannot be negative: the leaks, and the weights unless the class is signed."""
        weights_bounded = not self.kind.signed
        diagonal_bounded = self.kind.diagonal == "leak"
        bounded = np.where(self.is_pair(keys), weights_bounded, diagonal_bounded)
        return bounded & ~self.is_capacity(keys)

    def matrix(self, keys: Ints, values: Floats, capacity: Floats) -> csr_array:
        """X for these values of the unknowns and these capacities. Changes of capacity among the keys are ignored."""
        is_pair = self.is_pair(keys)
        rows = self.owners(keys[is_pair]).ravel()
        columns = self.sources(keys[is_pair]).ravel()
        weights = np.tile(values[is_pair], self.sides)

        is_diagonal = ~is_pair & ~self.is_capacity(keys)
        diagonal_nodes, _ = self.ends(keys[is_diagonal])
        sign = -1.0 if self.kind.diagonal == "leak" else 1.0
        diagonal = sign * np.bincount(diagonal_nodes, weights=values[is_diagonal], minlength=self.nodes)
        if self.kind.diffusive:
            diagonal -= np.bincount(rows, weights=weights, minlength=self.nodes)

        every_node = np.arange(self.nodes)
        rows = np.concatenate([rows, every_node])
        columns = np.concatenate([columns, every_node])
        entries = np.concatenate([weights, diagonal]) / capacity[rows]
        return coo_array((entries, (rows, columns)), shape=(self.nodes, self.nodes)).tocsr()

    @cached_property
    def tiles(self) -> list[Tile]:
        """The bands of rows of X that together hold each pair once."""
        return tiles_of(self.nodes, self.allowed, mirrored=not self.kind.directed)


@dataclass(frozen=True)
class Estimate:
    """Values for some of a space's unknowns. All others are zero."""

    space: Space
    keys: Ints  # sorted
    values: Floats  # one for each key
    capacity: Floats  # one for each node
    converged: bool = True  # the search showed that no network of the class fits notably better

    @cached_property
    def matrix(self) -> csr_array:
        """The matrix X."""
        return self.space.matrix(self.keys, self.values, self.capacity)

    @cached_property
    def edges(self) -> Mask:
        """Which of the keys are pairs with a non-zero weight."""
        edges: Mask = self.space.is_pair(self.keys) & (self.values != 0)
        return edges

    @cached_property
    def components(self) -> Ints:
        """The number of each node's connected component, whatever the direction of the edges."""
        first, second = self.space.ends(self.keys[self.edges])
        nodes = self.space.nodes
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(nodes, nodes))
        labels: Ints = connected_components(graph, directed=False)[1]
        return labels

    @property
    def symmetriser(self) -> Floats | None:
        """The capacities C that make C X symmetric. None in a directed class."""
        return None if self.space.separable else self.capacity

    def has_edges_of(self, other: "Estimate") -> bool:
        """Whether both estimates have the same edges, whatever their weights."""
        return np.array_equal(self.keys[self.edges], other.keys[other.edges])

    def on(self, keys: Ints) -> "Estimate":
        """The estimate on another sorted set of keys. A shared key keeps its value, and a new one gets 0."""
        values = np.zeros(len(keys))
        _, old_positions, new_positions = np.intersect1d(self.keys, keys, assume_unique=True, return_indices=True)
        values[new_positions] = self.values[old_positions]
        return replace(self, keys=keys, values=values)

    def in_space(self, space: Space) -> "Estimate":
        """The same network in a space with further nodes, which have no links and a capacity of 1."""
        present = self.only(~self.space.is_capacity(self.keys))
        first, second = self.space.ends(present.keys)
        capacity = np.pad(self.capacity, (0, space.nodes - self.space.nodes), constant_values=1)
        return replace(present, space=space, keys=first * space.nodes + second, capacity=capacity)

    def within_allowed_pairs(self) -> "Estimate":
        """The estimate without the pairs that its space rules out."""
        is_allowed = self.space.allowed_pairs()[self.space.ends(self.keys)]
        return self.only(is_allowed | ~self.space.is_pair(self.keys))

    def joined(self, *keys: Ints) -> "Estimate":
        """The estimate with these keys as well. The new ones get the value 0."""
        return self.on(np.unique(np.concatenate([self.keys, *keys])))

    def only(self, chosen: Mask) -> "Estimate":
        """The estimate with only the chosen ones of its keys."""
        return replace(self, keys=self.keys[chosen], values=self.values[chosen])
