"""The rows as a weighted least-squares problem A w = b in the unknowns of a class.

The unknowns and their keys are explained in `constraints`. For each row (z, y), the equation of node i reads

    y_i = Σ_j w_ij z_j + d_i z_i                      in the classes symmetric, general and adjacency (where d = 0),
    c_i y_i = Σ_j w_ij (z_j − z_i) − g_i z_i          in the classes rc and laplacian (where c = 1 and g = 0).

Both are linear in the unknowns. The design matrix A has a column for every pair, so it is never formed in full.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Floats, Ints


@dataclass(frozen=True)
class Design:
    """The problem of minimising |columns(keys) · values − target|.

    The arrays are node × row, the transpose of those of a `Block`. Flattened, they have one entry for each equation:
    that of node i in row k has the index i · rank + k.
    """

    space: Space
    states: Floats
    rates: Floats
    whitening: Floats  # the weight of each equation, which is one over the error assumed of it
    capacity: Floats  # one for each node
    capacity_rates: Floats  # the rates that a change of capacity multiplies

    @cached_property
    def row_factors(self) -> Floats:
        """Node × row: the factor on each equation's entries of A, which is its weight over its node's capacity."""
        return self.whitening / self.capacity[:, None]

    @cached_property
    def target(self) -> Floats:
        """The vector b: the weighted rates, flattened."""
        return (self.whitening * self.rates).ravel()

    def fitted_rates(self, matrix: csr_array) -> Floats:
        """Node × row: X z."""
        return np.asarray(matrix @ self.states)

    def residual(self, matrix: csr_array) -> Floats:
        """Node × row: the weighted residual y − X z for this X."""
        residual: Floats = (self.rates - self.fitted_rates(matrix)) * self.whitening
        return residual

    @property
    def row_lengths(self) -> Floats:
        """|z| of each row."""
        return np.asarray(np.linalg.norm(self.states, axis=0))

    def capped(self, precision: float) -> Self:
        """The design in which no equation weighs more than is needed to fix an edge's weight to about this precision.

        The rows span sixteen decades, and normal equations square that. With the cap they are well conditioned.
        """
        nodes, rank = self.states.shape
        cap = np.sqrt(nodes / max(rank, 1)) / (precision * self.row_lengths)
        return replace(self, whitening=np.minimum(self.whitening, cap))

    @cached_property
    def normalised(self) -> Self:
        """The same A and b with each row's states of unit length, so products fit single precision in any units."""
        row_lengths = self.row_lengths
        return replace(
            self,
            states=self.states / row_lengths,
            rates=self.rates / row_lengths,
            capacity_rates=self.capacity_rates / row_lengths,
            whitening=self.whitening * row_lengths,
        )

    def columns(self, keys: Ints) -> csc_array:
        """The columns of A (equation × key). Each is non-zero only in the equations of its one or two nodes."""
        space = self.space
        rank = self.states.shape[1]
        owners = space.owners(keys).T  # key × side
        # A pair appears on all its sides. A diagonal term or a capacity appears once.
        is_first_side = np.arange(space.sides) == 0
        used = space.is_pair(keys)[:, None] | is_first_side
        values = (self._coefficients(keys, owners) * self.row_factors[owners])[used].ravel()
        equations = (owners[used][:, None] * rank + np.arange(rank)).ravel()
        column_starts = np.concatenate([[0], np.cumsum(used.sum(1) * rank)])
        return csc_array((values, equations, column_starts), shape=(self.states.size, len(keys)))

    def _coefficients(self, keys: Ints, owners: Ints) -> Floats:
        """Key × side × row: what each unknown multiplies in the equations of its owners, before they are weighted."""
        space = self.space
        is_pair = space.is_pair(keys)
        is_capacity = space.is_capacity(keys)
        coefficients = self.states[owners]
        coefficients[is_pair] = self.link_signals(owners[is_pair], space.sources(keys).T[is_pair])
        if space.kind.diagonal == "leak":
            coefficients[~is_pair] *= -1
        coefficients[is_capacity] = -self.capacity_rates[owners[is_capacity]]
        return coefficients

    def link_signals(self, owners: Ints, sources: Ints) -> Floats:
        """… × row: what the weight of a link from each source multiplies in the equations of each owner."""
        if self.space.kind.diffusive:
            return np.asarray(self.states[sources] - self.states[owners])
        return self.states[sources]

    @property
    def pair_signals(self) -> Floats:
        """Node × signal: the z that the columns of a node's pairs are made of. Here these are its states."""
        return self.states

    def column_sum(self, weighted_states: Floats, total_weights: Floats) -> Floats:
        """Node × row: Σ h_ij a_ij over the columns a of all pairs, from  Σ_j h_ij z_j  and  Σ_j h_ij  (node × 1).

        At node i, the column of the pair (i, j) is z_j, or z_j − z_i in a diffusive class, times the row factors.
        """
        if self.space.kind.diffusive:
            weighted_states = weighted_states - total_weights * self.states
        return weighted_states * self.row_factors

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        """Aᵀv for all pairs, as two thin matrices F and G: entry (i, j) of F Gᵀ is a·v for the column a of that pair.

        The vector v has one entry for each equation. Let u_i be its entries at node i times `row_factors`, and z_i that
        node's states. The side of the pair at node i adds  u_i·z_j,  less  u_i·z_i  in a diffusive class.
        """
        weighted = vector.reshape(self.states.shape) * self.row_factors
        if self.space.kind.diffusive:
            diagonal_term = (weighted * self.states).sum(1, keepdims=True)
        else:
            diagonal_term = np.zeros((len(weighted), 1))
        as_owner = [weighted, -diagonal_term]
        as_source = [self.states, np.ones(diagonal_term.shape)]
        if self.space.kind.directed:
            return np.hstack(as_owner), np.hstack(as_source)
        return np.hstack([*as_owner, *as_source]), np.hstack([*as_source, *as_owner])
