"""The rows of a network with hidden nodes, linearised at a matrix X₀.

A change δX acts on a measured node's equation directly, and also through the hidden nodes. The observer has the
transfer function F = (s I − A)⁻¹, and with its T the residual becomes

    r(X₀ + δX) = r(X₀) − δX_m ξ − X_mh F T δX ξ − X_mh N γ.

The signals N stand for what else moves the hidden nodes: their starts, the inputs, and their forcing. Their
coefficients γ are nuisance parameters, and are projected out (Frisch–Waugh–Lovell).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, kron

from netrecon.families.first_order.hidden.observer import ReducedObserver
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import NORMAL_PRECISION, Problem
from netrecon.model.arrays import Floats, Ints
from netrecon.solvers.linear_algebra import scaled_pseudoinverse, unit_basis


@dataclass(frozen=True)
class Sensitivities:
    """The rows of the signals by which the hidden nodes change."""

    observer: ReducedObserver
    filtered: Floats  # pushed node b × node j × hidden node a × row: the response F_ab ξ_j
    nuisance: Floats  # parameter × hidden × row: N

    def combined(self, weights: Floats) -> "Sensitivities":
        """The same signals in the rows that are combinations of these, with the weights (new row × row)."""
        return replace(self, filtered=self.filtered @ weights.T, nuisance=self.nuisance @ weights.T)

    @cached_property
    def coupling(self) -> Floats:
        """X_mh (node × hidden), with zeros for the equations of the hidden nodes."""
        return np.pad(self.observer.coupling, ((0, self.observer.hidden), (0, 0)))

    def paths(self) -> Iterator[tuple[csr_array, Floats]]:
        """For each entry F_ab: X_mh[:, a] T[b] (node × node), and the filtered states (node × row)."""
        hidden = self.observer.hidden
        for pushed, moved in np.ndindex(hidden, hidden):
            mixing = csr_array(np.outer(self.coupling[:, moved], self.observer.mixing[pushed]))
            yield mixing, self.filtered[pushed, :, moved]

    def indirect_rates(self, matrix: Floats | csr_array) -> Floats:
        """X_mh F T X ξ (node × row) for this X."""
        return np.asarray(sum(mixing @ (matrix @ states) for mixing, states in self.paths()))

    def nuisance_rates(self) -> Floats:
        """X_mh N (node × row × parameter)."""
        return np.asarray(np.einsum("ia,par->irp", self.coupling, self.nuisance))


@dataclass(frozen=True)
class HiddenDesign(Design):
    """The design of the linearised rows. Each path through the observer adds a design of the usual form."""

    sensitivities: Sensitivities

    @cached_property
    def nuisance_columns(self) -> Floats:
        """Equation × parameter: the weighted X_mh N."""
        weighted = self.sensitivities.nuisance_rates() * self.whitening[:, :, None]
        return weighted.reshape(self.whitening.size, -1)

    @cached_property
    def _nuisance_basis(self) -> csr_array:
        """An orthonormal basis of those columns, which is 0 outside the equations of the hidden nodes' neighbours."""
        columns = self.nuisance_columns
        equations = np.flatnonzero(columns.any(axis=1))
        embedding = eye_array(self.whitening.size, format="csc")[:, equations]
        return csr_array(embedding @ csr_array(unit_basis(columns[equations])))

    def _projected(self, weighted: Floats) -> Floats:
        """The part of a vector of weighted equations, in any shape, that no nuisance parameter explains."""
        basis = self._nuisance_basis
        explained = basis @ (basis.T @ weighted.ravel())
        return np.asarray(weighted - explained.reshape(weighted.shape))

    @cached_property
    def _linearised_rates(self) -> Floats:
        return self.rates + self.sensitivities.indirect_rates(self.sensitivities.observer.matrix)

    @cached_property
    def target(self) -> Floats:
        return self._projected(self._linearised_rates * self.whitening).ravel()

    def residual(self, matrix: csr_array) -> Floats:
        return self._projected(self._residual_with_nuisance(matrix))

    def nuisance_parameters(self, matrix: csr_array) -> Floats:
        """The least-squares γ at this X."""
        return scaled_pseudoinverse(self.nuisance_columns) @ self._residual_with_nuisance(matrix).ravel()

    def _residual_with_nuisance(self, matrix: csr_array) -> Floats:
        explained = matrix @ self.states + self.sensitivities.indirect_rates(matrix)
        return np.asarray((self._linearised_rates - explained) * self.whitening)

    @cached_property
    def normalised(self) -> Self:
        sensitivities = self.sensitivities.combined(np.diag(1 / self.row_lengths))
        return replace(super().normalised, sensitivities=sensitivities)

    def columns(self, keys: Ints) -> csc_array:
        columns = self.columns_with_nuisance(keys)
        basis = self._nuisance_basis
        return csc_array(columns - basis @ (basis.T @ columns))

    def columns_with_nuisance(self, keys: Ints) -> csc_array:
        """The columns (equation × key) before the nuisance parameters are projected out."""
        columns = super().columns(keys)
        weights = diags_array(self.whitening.ravel())
        each_row = eye_array(self.states.shape[1])
        for mixing, path in self._paths:
            columns = columns + weights @ (kron(mixing, each_row, format="csr") @ path.columns(keys))
        return csc_array(columns)

    @cached_property
    def _paths(self) -> list[tuple[csr_array, Design]]:
        """Each of `Sensitivities.paths`, with the unweighted design of its filtered states."""
        unweighted = np.ones(self.states.shape)
        paths = []
        for mixing, states in self.sensitivities.paths():
            rates = self.sensitivities.observer.matrix @ states
            paths.append((mixing, Design(self.space, states, rates, unweighted, self.capacity, capacity_rates=rates)))
        return paths

    @cached_property
    def pair_signals(self) -> Floats:
        """The states, and then the filtered states of each path."""
        return np.hstack([self.states, *(path.states for _, path in self._paths)])

    def column_sum(self, weighted_states: Floats, total_weights: Floats) -> Floats:
        direct, *filtered = np.hsplit(weighted_states, 1 + len(self._paths))
        total = super().column_sum(direct, total_weights)
        for (mixing, path), states in zip(self._paths, filtered, strict=True):
            total = total + self.whitening * (mixing @ path.column_sum(states, total_weights))
        return self._projected(total)

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        projected = self._projected(vector)
        weighted = projected.reshape(self.states.shape) * self.whitening
        factors = [super().pair_factors(projected)]
        factors += [path.pair_factors(mixing.T @ weighted) for mixing, path in self._paths]
        left, right = zip(*factors, strict=True)
        return np.hstack(left), np.hstack(right)


@dataclass(frozen=True, kw_only=True)
class HiddenProblem(Problem):
    """The linearised problem. Its rows hold the observer's h as the states of the hidden nodes."""

    in_kept_rows: Sensitivities
    in_driving_rows: Sensitivities

    @property
    def observer(self) -> ReducedObserver:
        """The observer at X₀."""
        return self.in_kept_rows.observer

    @cached_property
    def whitening(self) -> Floats:
        """The equations of the hidden nodes hold by construction, so they get no weight."""
        whitening = super().whitening.copy()
        whitening[self.observer.measured :] = 0
        return whitening

    def through_hidden_nodes(self, solution: Estimate, sensitivities: Sensitivities) -> Floats:
        """What a solution, with its nuisance parameters, adds to the rates by changing h (row × node)."""
        nuisance = self.design(solution).nuisance_parameters(solution.matrix)
        from_weights = sensitivities.indirect_rates(solution.matrix - self.observer.matrix)
        return np.asarray(from_weights + sensitivities.nuisance_rates() @ nuisance).T

    def with_residuals_of(self, solution: Estimate) -> "HiddenProblem":
        """The same problem, in which the residual over all rows allows for the h of this solution."""
        rows = self.rows
        all_rates = rows.all_rates - rows.directions @ self.through_hidden_nodes(solution, self.in_kept_rows)
        return replace(self, rows=replace(rows, all_rates=all_rates))

    def design(self, estimate: Estimate, precision: float = NORMAL_PRECISION) -> HiddenDesign:
        direct = super().design(estimate, precision)
        return HiddenDesign(
            space=direct.space,
            states=direct.states,
            rates=direct.rates,
            whitening=direct.whitening,
            capacity=direct.capacity,
            capacity_rates=direct.capacity_rates,
            sensitivities=self.in_kept_rows,
        )
