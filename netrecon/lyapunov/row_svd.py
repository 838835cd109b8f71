"""The singular value decomposition of the stacked states Z, and the test of each direction against the noise."""

from dataclasses import dataclass

import numpy as np

from netrecon.lyapunov.block import Block
from netrecon.lyapunov.noise import Noise
from netrecon.model.arrays import EPSILON, Floats
from netrecon.solvers.linear_algebra import compress_columns, unit_basis


@dataclass(frozen=True)
class RowSvd:
    """The stacked rows of some blocks, split into the span of the drivers and the singular directions of the rest."""

    driver_basis: Floats  # row × direction: an orthonormal basis of the drivers
    states: Floats  # row × node, with the drivers projected out
    rates: Floats  # likewise
    node_scales: Floats  # the noise in each node's states, relative to the noisiest node
    left_vectors: Floats  # row × direction: the left singular vectors of states / node_scales, the strongest first
    strengths: Floats  # each singular value over the largest that noise or round-off could give

    @classmethod
    def of(cls, blocks: list[Block], noise: Noise) -> "RowSvd":
        """Decompose whitened blocks whose errors are independent of each other."""
        driver_basis = unit_basis(np.vstack([block.drivers for block in blocks]))
        raw_states = np.vstack([block.states for block in blocks])
        states = _projected_off(driver_basis, raw_states)
        rates = _projected_off(driver_basis, np.vstack([block.rates for block in blocks]))
        node_scales = _node_scales(blocks, noise)
        left_vectors, singular_values, _ = np.linalg.svd(compress_columns(states / node_scales), full_matrices=False)
        left_vectors = _projected_off(driver_basis, left_vectors)

        noise_thresholds = _noise_thresholds(blocks, noise, node_scales, left_vectors)
        round_off = max(EPSILON * float(np.linalg.norm(raw_states / node_scales)), np.finfo(float).tiny)
        strengths = singular_values / np.maximum(noise_thresholds, round_off)
        # With few rows, some singular vectors lie in the span of the drivers, and the projection has shortened them.
        outside_drivers = np.linalg.norm(left_vectors, axis=0) > 0.9
        return cls(
            driver_basis=driver_basis,
            states=states,
            rates=rates,
            node_scales=node_scales,
            left_vectors=left_vectors,
            strengths=np.where(outside_drivers, strengths, 0),
        )

    def significant_vectors(self) -> Floats:
        """Row × rank: the left singular vectors whose singular values are above the noise."""
        return self.left_vectors[:, self.strengths > 1]


def split_by_block(stacked: Floats, blocks: list[Block], axis: int = 0) -> list[Floats]:
    """Cut an array that has one entry along this axis for each stacked row into the parts of the blocks."""
    ends = np.cumsum([len(block) for block in blocks])
    return np.split(stacked, ends[:-1], axis=axis)


def _projected_off(basis: Floats, columns: Floats) -> Floats:
    """The part of the columns that is orthogonal to the basis. A second pass removes the round-off of the first."""
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def _state_covariance_from_forcing(block: Block) -> Floats:
    """Row × row: the covariance that unit forcing causes in the states.

    The forcing of this step and of the one before moves the state in ways that no instrument predicts.
    """
    if block.unseen_motion:
        return 2 * block.unseen_motion**2 * block.state_noise
    step = block.step or 1
    return 2 * step**2 * block.forcing_noise


def _node_scales(blocks: list[Block], noise: Noise) -> Floats:
    """The size of the noise in each node's states, relative to the largest.

    Each node is scaled by its own noise, or one bad sensor would set the threshold for all.
    """
    traces = [[block.state_noise.trace(), _state_covariance_from_forcing(block).trace()] for block in blocks]
    measurement_trace, forcing_trace = np.sum(traces, axis=0)
    variances = measurement_trace * noise.measurement**2 + forcing_trace * noise.forcing
    scales: Floats = np.sqrt(variances + np.finfo(float).tiny)
    scales /= scales.max()
    return scales


def _noise_thresholds(blocks: list[Block], noise: Noise, node_scales: Floats, left_vectors: Floats) -> Floats:
    """For each direction, the largest singular value that pure noise would give.

    For an m × n matrix of noise of size σ, that is about σ (√m + √n). One more σ allows for its random variation.
    """
    rows, directions = left_vectors.shape
    measurement = np.mean((noise.measurement / node_scales) ** 2)
    forcing = np.mean(noise.forcing / node_scales**2)
    variances = np.zeros(directions)
    for block, vectors in zip(blocks, split_by_block(left_vectors, blocks), strict=True):
        covariance = measurement * block.state_noise + forcing * _state_covariance_from_forcing(block)
        variances += (covariance @ vectors * vectors).sum(0)
    # Forcing excites every direction, and dropping the weak ones would bias the weak edges. So under forcing, each is
    # compared only with the noise that the stronger ones leave, which has a row and a column less for each of them.
    stronger = np.arange(directions) if noise.forcing.any() else 0
    size_factor = np.sqrt(rows - stronger) + np.sqrt(len(node_scales) - stronger) + 1
    thresholds: Floats = np.sqrt(np.maximum(variances, 0)) * size_factor
    return thresholds
