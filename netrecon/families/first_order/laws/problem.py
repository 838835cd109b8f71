"""The estimation problem of a law, in the form that the shared search, selection and examination take.

With linear links, all nodes share the states z of a row. With a law, each node i has rows of its own, in which each
source j has a signal sᵢⱼ, the sum over time of g(xᵢ, xⱼ). The node's equation is

    cᵢ yᵢ = Σⱼ wᵢⱼ sᵢⱼ − gᵢ zᵢ,

where zᵢ is the signal of its leak. `states` holds those zᵢ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import NORMAL_PRECISION, Problem
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import Floats, Ints
from netrecon.solvers.least_squares import unit_errors


def coefficients_of(matrix: csr_array) -> Floats:
    """Node × source: what multiplies each signal. That is X, with the sum of each row on the diagonal."""
    coefficients: Floats = matrix.toarray()
    np.fill_diagonal(coefficients, coefficients.sum(1))
    return coefficients


def rates_from(signals: Floats, coefficients: Floats) -> Floats:
    """Node × row: the sum of the signals (node × source × row) with these coefficients (node × source)."""
    return np.asarray((coefficients[:, None] @ signals)[:, 0])


@dataclass(frozen=True, kw_only=True)
class LawRows(Rows):
    """The rows of each node, whose errors are independent and of one size. Unused rows are 0.

    After the kept rows, `all_rates` has one more, which holds the length of all that they leave out.
    """

    signals: Floats  # node × source × row: sᵢⱼ, and zᵢ at j = i
    freedom: int  # the degrees of freedom of a node
    bias: Floats  # node × row: the size of the error that noise in the signals may cause
    shared_errors: Floats  # node × row × source of error: the effect of the errors of the law's parameters

    @cached_property
    def lengths(self) -> Floats:
        """Node × row: the length of each row's signals."""
        return np.asarray(np.sqrt(np.einsum("isr,isr->ir", self.signals, self.signals)))

    @property
    def degrees_of_freedom(self) -> int:
        return self.freedom

    def mean_variances(self) -> Floats:
        return self.noise.forcing

    def residual(self, matrix: csr_array) -> Floats:
        fitted = rates_from(self.signals, coefficients_of(matrix))
        return np.asarray(self.all_rates.T - np.pad(fitted, ((0, 0), (0, 1))))

    def errors(self, matrix: csr_array | Floats, count: int, rng: np.random.Generator) -> Floats:
        """The bias of each node counts as one further error of its size."""
        white = unit_errors(rng, self.bias.size, count).reshape(*self.bias.shape, count)
        errors = np.sqrt(self.noise.forcing)[:, None, None] * white
        errors += self.bias[:, :, None] * unit_errors(rng, self.nodes, count)[:, None]
        errors += self.shared_errors @ unit_errors(rng, self.shared_errors.shape[2], count)
        return np.asarray(errors)


@dataclass(frozen=True)
class LawDesign(Design):
    """The design whose columns come from each node's own signals."""

    rows: LawRows

    def fitted_rates(self, matrix: csr_array) -> Floats:
        return rates_from(self.rows.signals, coefficients_of(matrix))

    @property
    def row_lengths(self) -> Floats:
        """Node × row, and 1 in an unused row."""
        return np.where(self.rows.lengths > 0, self.rows.lengths, 1)

    @cached_property
    def normalised(self) -> Self:
        """The design as it is. Its `pair_factors` are whole products, which need no scaling to fit single precision."""
        return self

    def link_signals(self, owners: Ints, sources: Ints) -> Floats:
        return self.rows.signals[owners, sources]

    @property
    def pair_signals(self) -> Floats:
        """The identity, so that `column_sum` gets the factor of each pair."""
        return np.eye(self.space.nodes)

    def column_sum(self, weighted_states: Floats, total_weights: Floats) -> Floats:
        return rates_from(self.rows.signals, weighted_states.astype(float)) * self.row_factors

    def pair_factors(self, vector: Floats) -> tuple[Floats, Floats]:
        """The products have no low rank, so the factors are those products and the identity."""
        weighted = vector.reshape(self.states.shape) * self.row_factors
        products = (self.rows.signals @ weighted[:, :, None])[:, :, 0]
        if not self.space.kind.directed:
            products = products + products.T
        return products, self.pair_signals


@dataclass(frozen=True)
class LawProblem(Problem):
    """The problem on the rows of a law."""

    rows: LawRows

    @cached_property
    def whitening(self) -> Floats:
        """An unused row has no weight."""
        return np.where(self.rows.lengths > 0, super().whitening, 0)

    @property
    def _model_errors(self) -> Floats:
        return self.model_error * self.rows.lengths

    def design(self, estimate: Estimate, precision: float = NORMAL_PRECISION) -> LawDesign:
        rates = np.ascontiguousarray(self.rows.kept.rates.T)
        design = LawDesign(
            space=self.space,
            states=np.ascontiguousarray(self.rows.kept.states.T),
            rates=rates,
            whitening=self.whitening,
            capacity=estimate.capacity,
            capacity_rates=rates,
            rows=self.rows,
        )
        if self.space.kind.capacities:
            design = replace(design, capacity_rates=design.fitted_rates(estimate.matrix))
        return design.capped(precision * self.typical_weight(estimate))
