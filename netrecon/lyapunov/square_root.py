"""The square root of P that the fit works with: all blocks of rows, pooled into a few with errors of known size.

For the stacked and whitened states Z and rates Y, the weighted P is ZᵀZ, and Q is ZᵀY + YᵀZ. Let the columns of U be
the left singular vectors of Z that are above the noise. The kept rows are UᵀZ and UᵀY. They are at most as many as the
nodes, and give the same P and Q but for the directions that noise hides.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array

from netrecon.lyapunov.block import Block
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.row_svd import RowSvd, split_by_block
from netrecon.lyapunov.trapezoid import trapezoid_correction
from netrecon.lyapunov.whitening import whitening_matrix, with_round_off
from netrecon.model.arrays import EPSILON, Floats
from netrecon.solvers.least_squares import unit_errors


@dataclass(frozen=True)
class Rows:
    """The equations of all runs, with the drivers projected out."""

    kept: Block  # one row for each singular direction of the states that is above the noise, the strongest first
    driving: Block  # the rows in the span of the drivers, from which the gains of the drivers are fitted
    signal_to_noise: Floats  # of all directions: the singular value over the largest that noise could give
    noise: Noise
    typical_rate: float  # a typical rate of the network, as the data show it: the median of |y| / |z| in the kept rows
    noisy_states: bool  # false where a model's own runs replace the measured states

    # Every row, also those without a state above the noise, because a misfit shows in them too.
    all_states: Floats  # row × node
    all_rates: Floats  # row × node
    all_variances: Floats  # the trace of each of the four covariances over those rows
    directions: Floats  # all rows × kept rows: U, the orthonormal combinations that make the kept rows

    # For each block that was pooled, the matrix from its rows to the kept rows followed by the driving rows.
    combinations: list[Floats]
    whiteners: list[Floats]  # for each block, the matrix from its rows to its part of all rows
    driver_basis: Floats  # all rows × driving rows: the orthonormal combinations that make the driving rows

    @property
    def rank(self) -> int:
        """The number of kept rows, which is the numerical rank of P."""
        return len(self.kept)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.noise.measurement)

    def residual(self, matrix: csr_array) -> Floats:
        """Node × row: y − X z in all rows."""
        return np.asarray(self.all_rates.T - matrix @ self.all_states.T)

    def variances(self) -> Floats:
        """Node × kept row: the variance of each equation's error, floored at ε times the largest."""
        variances = self.noise.covariance_factors() @ self.kept.variances()
        floored: Floats = np.maximum(variances, EPSILON * variances.max(initial=0))
        return floored

    @property
    def degrees_of_freedom(self) -> int:
        """The degrees of freedom of a node: the number of all rows, less the driving ones."""
        return len(self.all_states) - len(self.driving)

    def mean_variances(self) -> Floats:
        """The variance of each node's error, averaged over all rows."""
        total_variances = self.noise.covariance_factors() @ self.all_variances
        return np.maximum(total_variances / max(self.degrees_of_freedom, 1), np.finfo(float).tiny)

    def errors(self, matrix: csr_array | Floats, count: int, rng: np.random.Generator) -> Floats:
        """Random draws of the errors of the kept equations at this X, as node × row × draw.

        An error is the measurement noise in the rates, less X times that in the states, plus the forcing.
        """
        measurement_root, forcing_root = self._covariance_roots

        def draw(root: Floats, deviations: Floats) -> Floats:
            """Node × draw × row, with the covariance root · rootᵀ times the square of each node's deviation."""
            white = unit_errors(rng, self.nodes * count, len(root))
            return (white @ root.T).reshape(self.nodes, -1, len(root)) * deviations[:, None, None]

        in_rates, in_states = np.split(draw(measurement_root, self.noise.measurement), 2, axis=2)
        shape = (self.nodes, count, self.rank)
        errors: Floats = in_rates - (matrix @ in_states.reshape(self.nodes, -1)).reshape(shape)
        if self.noise.forcing.any():
            errors += draw(forcing_root, np.sqrt(self.noise.forcing))
        return errors.transpose(0, 2, 1)

    @cached_property
    def _covariance_roots(self) -> tuple[Floats, Floats]:
        """The square roots of two covariances: of measurement noise in the rates and states jointly, and of forcing."""
        kept = self.kept
        joint = np.block([[kept.rate_noise, kept.cross_noise], [kept.cross_noise.T, kept.state_noise]])
        return _covariance_root(joint), _covariance_root(kept.forcing_noise)


def pooled_rows(blocks: list[Block], noise: Noise, drivers: Floats, *, biased: bool) -> Rows:
    """Whiten the blocks, stack them, project out the drivers, and keep the singular directions above the noise.

    The errors of different blocks must be independent. `drivers` is the matrix from the blocks' driver columns to the
    model's. `biased` says that the states hold noise, whose bias is then subtracted.
    """
    typical_factors = np.median(noise.covariance_factors(), axis=0)
    blocks = [replace(block, drivers=block.drivers @ drivers) for block in blocks]
    blocks = [with_round_off(block, typical_factors) for block in blocks]
    whiteners = [whitening_matrix(block, typical_factors) for block in blocks]
    blocks = [block.combined(whitener) for block, whitener in zip(blocks, whiteners, strict=True)]
    _correct_trapezoid_blocks(blocks, noise)

    svd = RowSvd.of(blocks, noise)
    directions = svd.significant_vectors()
    kept = _combined_across_blocks(blocks, directions.T)
    driving = _combined_across_blocks(blocks, svd.driver_basis.T)
    total_variances = np.sum([block.variances().sum(1) for block in blocks], axis=0)
    state_lengths = np.linalg.norm(kept.states, axis=1)
    if biased:
        kept = _bias_compensated(kept, noise, total_variances, svd.node_scales, step=blocks[0].step)
    row_rates = np.linalg.norm(kept.rates, axis=1) / state_lengths

    bases = split_by_block(np.hstack([directions, svd.driver_basis]), blocks)
    return Rows(
        kept=kept,
        driving=driving,
        signal_to_noise=svd.strengths,
        noise=noise,
        typical_rate=float(np.median(row_rates)) if len(kept) else 0.0,
        noisy_states=True,
        all_states=svd.states,
        all_rates=svd.rates,
        all_variances=total_variances - driving.variances().sum(1),
        directions=directions,
        combinations=[basis.T @ whitener for basis, whitener in zip(bases, whiteners, strict=True)],
        whiteners=whiteners,
        driver_basis=svd.driver_basis,
    )


def _bias_compensated(kept: Block, noise: Noise, total_variances: Floats, node_scales: Floats, step: float) -> Block:
    """The kept rows less the errors-in-variables bias, as in bias-compensated least squares.

    Noise in the states adds its expected square to the diagonal of ZᵀZ. Where it is correlated with the noise in the
    rates, it also adds to that of ZᵀY. Half of a step's forcing is in that step's mean state, and acts likewise.
    `total_variances` has the traces of the four covariances over all rows.
    """
    _, state_trace, cross_trace, forcing_trace = total_variances
    measurement_variance = noise.measurement**2
    half_step = step / 2
    cross_from_forcing = noise.forcing * forcing_trace * half_step
    state_bias = state_trace * measurement_variance + cross_from_forcing * half_step
    cross_bias = cross_trace * measurement_variance + cross_from_forcing
    # The scaled rows are orthogonal, so this is the transpose of a right inverse of the kept states.
    squared_lengths = ((kept.states / node_scales) ** 2).sum(1)
    dual_basis = kept.states / node_scales**2 / squared_lengths[:, None]
    return replace(kept, states=kept.states - state_bias * dual_basis, rates=kept.rates - cross_bias * dual_basis)


def _correct_trapezoid_blocks(blocks: list[Block], noise: Noise) -> None:
    """Replace the trapezoid blocks in the list by rows for X itself. Blocks of one step are corrected together."""
    steps = [float(f"{block.step:.12g}") for block in blocks]  # steps that agree to 12 digits count as one
    for step in set(steps) - {0.0}:
        numbers = [number for number, block_step in enumerate(steps) if block_step == step]
        corrected = _without_trapezoid_error([blocks[number] for number in numbers], noise)
        for number, block in zip(numbers, corrected, strict=True):
            blocks[number] = block


def _without_trapezoid_error(blocks: list[Block], noise: Noise) -> list[Block]:
    """Blocks of one step, with their rates corrected in the directions above the noise, and their noise amplified."""
    svd = RowSvd.of(blocks, noise)
    directions = svd.significant_vectors()
    if not directions.size:
        return blocks
    correction, gain = trapezoid_correction(directions.T @ svd.states, directions.T @ svd.rates, blocks[0].step)
    return [
        replace(
            block,
            rates=block.rates + block_directions @ correction,
            rate_noise=block.rate_noise * gain**2,
            state_noise=block.state_noise * gain**2,
            cross_noise=block.cross_noise * gain**2,
            forcing_noise=block.forcing_noise * gain**2,
        )
        for block, block_directions in zip(blocks, split_by_block(directions, blocks), strict=True)
    ]


def _combined_across_blocks(blocks: list[Block], weights: Floats) -> Block:
    """The linear combinations of the stacked rows with these weights (new row × stacked row)."""
    weights_by_block = split_by_block(weights, blocks, axis=1)
    terms = (block.combined(part) for block, part in zip(blocks, weights_by_block, strict=True))
    return reduce(Block.plus, terms)


def _covariance_root(covariance: Floats) -> Floats:
    """A matrix R with R Rᵀ = covariance, which may be singular, from the eigenvectors of the correlation matrix."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    eigenvalues, vectors = np.linalg.eigh(covariance / deviations / deviations[:, None])
    root: Floats = deviations[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return root
