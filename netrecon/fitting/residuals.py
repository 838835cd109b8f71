"""Compare the residual of an estimate with what the measured noise accounts for.

A node's *error level* is the factor by which its errors exceed the noise model: √(χ² / degrees of freedom).
"""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import NOISE_MARGIN, NORMAL_PRECISION, ROUND_OFF_PRECISION, Problem
from netrecon.model.arrays import Floats

# Collinear columns turn a precision of the equations into a residual some tens of times larger.
_ROUND_OFF_AMPLIFICATION = 100


@dataclass(frozen=True)
class Residuals:
    """Sums of squares for each node, in units of the variance of its noise."""

    squares: Floats  # of the residual: χ²
    rate_squares: Floats  # of the rates themselves
    freedom: Floats  # the degrees of freedom, which is the χ² that noise alone would leave
    round_off: Floats  # the χ² that round-off and the quadrature may leave

    @property
    def excess(self) -> Floats:
        """The part of each node's χ² that neither noise nor round-off can explain."""
        excess: Floats = np.maximum(self.squares - noise_limit(self.freedom) - self.round_off, 0)
        return excess

    @property
    def levels(self) -> Floats:
        """The error level of each node, as `levels_of` gives it."""
        return levels_of(self._beyond_round_off, self.freedom)

    @property
    def level(self) -> float:
        """The error level of all nodes together, and at least 1."""
        reduced_chi_square = self._beyond_round_off.sum() / max(self.freedom.sum(), 1)
        return float(np.sqrt(max(reduced_chi_square, 1)))

    @property
    def shares(self) -> Floats:
        """The norm of each node's excess, as a share of its change, or of the median node's if it moves less."""
        typical_squares = max(float(np.median(self.rate_squares)), 1)
        return np.sqrt(self.excess / np.maximum(self.rate_squares, typical_squares))

    @property
    def explained(self) -> Floats:
        """Each node's coefficient of determination R². It is 1 for a node that stands still, if the model agrees."""
        stands_still = self.rate_squares <= NOISE_MARGIN**2 * self.freedom + self.round_off
        total_squares = np.maximum(self.rate_squares, self.squares) + np.finfo(float).tiny
        return np.where(stands_still & (self.excess == 0), 1, 1 - self.squares / total_squares)

    @property
    def unexplained_share(self) -> float:
        """The norm of all residuals, as a share of that of all rates. It is at most 1."""
        squares = self.squares.sum()
        return float(np.sqrt(squares / max(self.rate_squares.sum(), squares, 1)))

    @property
    def _beyond_round_off(self) -> Floats:
        squares: Floats = np.maximum(self.squares - self.round_off, 0)
        return squares


def noise_limit(freedom: Floats) -> Floats:
    """The largest χ² that noise leaves at these degrees of freedom.

    It is three standard deviations above the mean, with room for the skew and for an error of the noise model.
    """
    limit: Floats = NOISE_MARGIN**2 * (freedom + 3 * np.sqrt(2 * freedom) + 5)
    return limit


def levels_of(squares: Floats, freedom: Floats) -> Floats:
    """Each node's error level √(χ² / freedom), and at least 1.

    The nodes share a pooled level. One whose χ² is clearly above the noise has its individual level, if that is higher.
    """
    reduced_squares = squares / np.maximum(freedom, 1)
    above_noise = squares > freedom + 5 * np.sqrt(2 * freedom) + 10
    if above_noise.mean() < 0.5:
        pooled = squares[~above_noise].sum() / max(freedom[~above_noise].sum(), 1)
    else:
        pooled = np.median(reduced_squares)
    individual = np.where(above_noise, reduced_squares, 0)
    return np.sqrt(np.maximum(individual, max(pooled, 1)))


def residuals_of(problem: Problem, estimate: Estimate, precision: float = NORMAL_PRECISION / 10) -> Residuals:
    """The sums of squares of  Y − X Z  over all rows, also those that the fit did not keep.

    `precision` is the relative one that the estimate was fitted to. A residual within it counts as round-off.
    """
    rows = problem.rows
    space = problem.space
    # An unknown that enters the equations of two nodes takes half a degree of freedom from each.
    owners = space.owners(estimate.keys[estimate.values != 0])
    parameters = np.bincount(owners.ravel(), minlength=space.nodes) / len(owners)
    parameters = parameters + len(space.capacity_keys()) / space.nodes
    return _in_units_of_noise(problem, rows.residual(estimate.matrix), parameters, precision)


def systematic_residual(problem: Problem, design: Design, residual: Floats) -> Floats:
    """For each node, the length of the whitened residual beyond what noise and round-off leave in this design.

    `residual` is node × row, or flattened. The noise is the model's, or the scatter of the blocks if that is larger.
    """
    noise_squares = (design.whitening**2 * problem.rows.variances()).sum(1) * problem.round_off_level**2
    if problem.block_scores is not None:
        noise_squares = np.maximum(noise_squares, _block_scatter(problem.block_scores, design.whitening))
    freedom = np.full(len(noise_squares), float(problem.rows.rank))
    squares = (residual.reshape(design.states.shape) ** 2).sum(1)
    excess = squares - noise_limit(freedom) * noise_squares / freedom
    lengths: Floats = np.sqrt(np.maximum(excess, 0))
    return lengths


def unconstrained_residuals(problem: Problem) -> Residuals:
    """The residuals of the best matrix without sign constraints. No search can do better.

    With the truncated SVD  Z = U S Vᵀ  of the states (row × node), a general matrix leaves  Y − U Uᵀ Y.  A symmetric
    one also leaves  U (G − S M) Vᵀ,  where  G = Uᵀ Y V  and  M_ij = (s_i G_ij + s_j G_ji) / (s_i² + s_j²).
    """
    rows = problem.rows
    rank = rows.rank
    if not rank:
        return _in_units_of_noise(problem, rows.all_rates.T, parameters=0.0)
    symmetric = problem.space.symmetric
    # Symmetry would pass a disturbed node's errors on to the others, unless each is weighted as `SquareRoot` explains.
    node_errors = np.sqrt(rows.mean_variances()) if symmetric else np.ones(rows.nodes)
    node_weights = np.median(node_errors) / node_errors
    rates = rows.all_rates * node_weights
    left_vectors, singular_values, right_vectors = np.linalg.svd(rows.all_states / node_weights, full_matrices=False)
    left_vectors = left_vectors[:, :rank]
    singular_values = singular_values[:rank]
    right_vectors = right_vectors[:rank]
    projected_rates = left_vectors.T @ rates
    residual = rates - left_vectors @ projected_rates
    parameters = float(rank)
    if symmetric:
        core = projected_rates @ right_vectors.T
        row_values = singular_values[:, None]
        symmetric_fit = (row_values * core + core.T * singular_values) / (row_values**2 + singular_values**2)
        residual += left_vectors @ (core - row_values * symmetric_fit) @ right_vectors
        parameters -= rank * (rank - 1) / 2 / rows.nodes
    return _in_units_of_noise(problem, (residual / node_weights).T, parameters)


def _in_units_of_noise(
    problem: Problem, residual: Floats, parameters: Floats | float, precision: float = ROUND_OFF_PRECISION
) -> Residuals:
    """The sums of squares of a residual (node × row), which was fitted with so many parameters for each node."""
    rows = problem.rows
    variance = rows.mean_variances()
    rate_squares = (rows.all_rates**2).sum(0)
    # Round-off is relative to the terms of the equation: the rates, and the products of X with the states.
    squared_row_norms = rows.noise.propagated / rows.noise.measurement**2
    term_squares = rate_squares.mean() + squared_row_norms * np.mean((rows.all_states**2).sum(0))
    round_off = (_ROUND_OFF_AMPLIFICATION * precision) ** 2 * term_squares
    quadrature = problem.sampling.quadrature_error**2 * rate_squares
    return Residuals(
        squares=(residual**2).sum(1) / variance,
        rate_squares=rate_squares / variance,
        freedom=np.maximum(np.full(rows.nodes, float(rows.degrees_of_freedom)) - parameters, 0),
        round_off=(round_off + quadrature) / variance,
    )


def block_levels(problem: Problem) -> Floats:
    """Each node's error level, as the scatter among the blocks of time shows it. It is 1 if there are no blocks."""
    nodes = problem.space.nodes
    if problem.block_scores is None:
        return np.ones(nodes)
    scatter = _block_scatter(problem.block_scores, replace(problem, levels=1.0).whitening)
    freedom_per_row = problem.block_scores.shape[2] - 1.0
    return levels_of(scatter * freedom_per_row, np.full(nodes, problem.rows.rank * freedom_per_row))


def _block_scatter(block_scores: Floats, whitening: Floats) -> Floats:
    """For each node, the sum of the squares of its whitened scores (node × row × block)."""
    scatter: Floats = ((block_scores * whitening[:, :, None]) ** 2).sum((1, 2))
    return scatter
