"""The row builder: the rows and the noise model of one regime of data.

Weighting dx/dt = X x + B u + b by a function φ of time, and integrating, gives one *row*:

    y = X z + B u + b + e,    where    z = ∫ φ x dt    and    y = ∫ φ dx/dt dt.

Regimes differ only in their choice of φ and in their model of the error e. A subclass supplies those two. This class
pools its rows into the square root of P, weighted for the present estimate of X.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from netrecon.fitting.summary import Plan, Summary
from netrecon.fitting.time_blocks import LEAST_BLOCKS
from netrecon.lyapunov.block import MANY_ROWS, Block
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.problem import Sampling
from netrecon.lyapunov.square_root import Rows, pooled_rows
from netrecon.lyapunov.trapezoid import trapezoid_matrix
from netrecon.model.arrays import Floats, Mask
from netrecon.model.classes import NetworkClass
from netrecon.parallel.threads import in_threads
from netrecon.preprocessing.cleaning import Stretch
from netrecon.solvers.linear_algebra import scaled_pseudoinverse

# For one block of rows: the matrix that combines them into the pooled rows, their trapezoid step, and the
# contribution [states | rates | drivers] of each block of time, by its number.
Contributions: TypeAlias = tuple[Floats, float, dict[int, Floats]]


@dataclass(frozen=True, kw_only=True)
class RowBuilder(ABC):
    """The summary of a log, and the way from it to the rows of a class of networks."""

    plan: Plan[Any]
    summary: Summary
    excerpts: list[Stretch]  # from the start of the runs, the longest first
    kind: NetworkClass
    holds: tuple[str | None, ...]  # how each input moves between samples: "step", "linear", or None if not yet known
    noise_assumed: bool = False  # the runs are too short to show their noise
    further_signals: int = 0  # so many columns follow the drivers in each block, and are no part of the equation

    exact: ClassVar[bool] = False  # round-off is the only error
    driven: ClassVar[bool] = False  # inputs or random forcing act, and the data are not exact
    block_overlap: ClassVar[float] = 1  # the sum of the squared weights that a sample has in the blocks of time

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The rows, before they are weighted. The errors of different blocks are independent."""

    @abstractmethod
    def contributions(self, pooled: Rows) -> Iterator[Contributions]:
        """For each of `blocks`, what each block of time or each run contributes to it."""

    @abstractmethod
    def noise_and_forcing(self, matrix: Floats | None) -> tuple[Floats, Floats]:
        """Each node's measurement noise σ and its variance of forcing, given X if there is an estimate yet."""

    @abstractmethod
    def noise_level(self, rows: Rows) -> float:
        """The standard deviation of a typical measurement, for the report."""

    @abstractmethod
    def sampling(self, rows: Rows) -> Sampling:
        """What the bounds on round-off and discretisation error need to know of the samples."""

    @property
    def offset(self) -> bool:
        """Whether the equation has the constant b."""
        return self.kind.offset

    @property
    def discrete(self) -> bool:
        """Whether the model is x[k+1] = M x[k]."""
        return self.plan.discrete

    @property
    def shift(self) -> float:
        """The blocks hold for a matrix X, and the class describes X + shift · I."""
        return self.kind.row_shift(discrete=self.discrete)

    @property
    def head(self) -> Stretch:
        """The longest excerpt."""
        return self.excerpts[0]

    @property
    def slowest(self) -> float:
        """The least entry of X that the runs could show."""
        return float(self.summary.duration**-1)

    @property
    def ramps(self) -> Mask:
        """The inputs that move in a straight line between samples."""
        return np.array([hold == "linear" for hold in self.holds], bool)

    @property
    def endogenous_inputs(self) -> Mask:
        """The inputs that respond to the nodes, as the output of a controller does."""
        return np.zeros(len(self.holds), bool)

    @property
    def prescribed_inputs(self) -> Mask:
        """The inputs of which the user says that they move by themselves."""
        return np.zeros(len(self.holds), bool)

    def first_rows(self) -> Rows:
        """The pooled rows before any estimate of X, weighted for a typical rate that the rows themselves show."""
        measurement, forcing = self.noise_and_forcing(None)
        typical_rate = 10 * self.slowest
        diagonal = 0.0
        for _ in range(3):
            noise = Noise(measurement, forcing, np.full(len(forcing), diagonal), (typical_rate * measurement) ** 2)
            rows = pooled_rows(self.blocks(), noise, self.driver_mix(), biased=not self.exact)
            if not rows.typical_rate or (diagonal and 0.5 < rows.typical_rate / typical_rate < 2):
                break
            # A rate that is slower than the run is long makes no difference to the weights.
            typical_rate = max(rows.typical_rate, self.slowest)
            states = rows.kept.states
            rayleigh_quotients = (states * rows.kept.rates).sum(1) / (states**2).sum(1)
            diagonal = float(np.clip(np.median(rayleigh_quotients), -0.9 * typical_rate, 0.9 * typical_rate))
        return self._shifted(rows)

    def rows_at(self, matrix: Floats, capacity: Floats | None, *, denoise: bool = True) -> Rows:
        """The pooled rows, weighted for this X (nodes × nodes).

        `capacity` makes diag(capacity) X symmetric, and is None for directed links. With `denoise`, a regime may
        replace the noisy states by the model's own run.
        """
        if self.shift:
            matrix = matrix - self.shift * np.eye(len(matrix))
        noise = self.noise_model(matrix, *self.noise_and_forcing(matrix))
        blocks = self.denoised_blocks(matrix, capacity) if denoise else None
        if blocks is None:
            return self._shifted(pooled_rows(self.blocks(), noise, self.driver_mix(), biased=not self.exact))
        rows = pooled_rows(blocks, noise, self.driver_mix(), biased=False)
        return self._shifted(replace(rows, noisy_states=False))

    def noise_model(self, matrix: Floats, measurement: Floats, forcing: Floats) -> Noise:
        """The noise model at this X, for each node's measurement noise σ and its variance of forcing."""
        noise = Noise.for_matrix(matrix, measurement, forcing)
        # To rule out a link, the noise must be what it would be with that link. So allow for a typical one everywhere.
        links = np.abs(matrix[~np.eye(len(matrix), dtype=bool)])
        typical_link = float(np.median(links[links > 0])) if links.any() else 0.0
        rate = max(typical_link, self.slowest)
        return replace(noise, propagated=np.maximum(noise.propagated, 4 * (rate * noise.measurement) ** 2))

    def denoised_blocks(self, matrix: Floats, capacity: Floats | None) -> list[Block] | None:
        """`blocks` with the noise-free run of this X for states. None where the regime has no such run."""
        return None

    def block_scores(self, rows: Rows, matrix: csr_array, capacity: Floats | None) -> Floats | None:
        """What each block of time, or each run, adds to the residual at this X (node × kept row × block).

        These are the scores of the sandwich estimator, scaled so that their squares add up to the variance of the
        whole residual. None if there are too few blocks.
        """
        mix = self.driver_mix()
        unshifted = matrix.toarray() - self.shift * np.eye(rows.nodes)
        matrix_for_step = cache(partial(trapezoid_matrix, unshifted, capacity))
        sums: dict[int, Floats] = {}
        for combination, step, parts in self.contributions(rows):
            residual_of = partial(_pooled_residual, combination, matrix_for_step(step), mix)
            residuals = in_threads(residual_of, parts.values(), use_threads=combination.shape[1] > MANY_ROWS)
            for number, residual in zip(parts, residuals, strict=True):
                sums[number] = sums.get(number, 0) + residual
        count = len(sums)
        if count < LEAST_BLOCKS:
            return None
        errors, drivers = np.split(np.array(list(sums.values())), [rows.nodes], axis=2)
        # The pooled rows after the first `rank` are those that the drivers explain, and they give the gains.
        gains = scaled_pseudoinverse(drivers.sum(0)[rows.rank :]) @ errors.sum(0)[rows.rank :]
        scores: Floats = (errors - drivers @ gains)[:, : rows.rank].T
        scores -= scores.mean(2, keepdims=True)
        return scores * float(np.sqrt(count / (count - 1) / self.block_overlap))

    def driver_mix(self) -> Floats:
        """The matrix from a block's driver columns [1, u, Δu] to the model's: offset, inputs, then nuisance terms."""
        inputs = len(self.holds)
        unit = np.eye(1 + 2 * inputs, 1 + 2 * inputs + self.further_signals)
        starts = unit[1 : 1 + inputs]
        changes = unit[1 + inputs :]
        linear = self.ramps
        unknown = np.array([hold is None for hold in self.holds], bool)
        # A ramp has a further, small effect within the step, which only exact data can show.
        nuisance = unknown | (linear & self.exact)
        step_means = np.where(linear[:, None], starts + changes / 2, starts)
        terms = [step_means, changes[nuisance]]
        if self.offset:
            terms.insert(0, unit[:1])
        return np.vstack(terms).T

    def _shifted(self, rows: Rows) -> Rows:
        """The same rows for X + shift · I."""
        if not self.shift:
            return rows
        rate, state, cross, forcing = rows.all_variances
        return replace(
            rows,
            kept=_plus_states(rows.kept),
            driving=_plus_states(rows.driving),
            noise=rows.noise.shifted(1),
            all_rates=rows.all_rates + rows.all_states,
            all_variances=np.array([rate + 2 * cross + state, state, cross + state, forcing]),
        )


def _pooled_residual(combination: Floats, matrix: Floats, mix: Floats, part: Floats) -> Floats:
    """[rates − states Xᵀ | drivers] of one block of time, in the pooled rows."""
    states, rates, drivers = np.hsplit(part, [len(matrix), 2 * len(matrix)])
    return np.asarray(combination @ np.hstack([rates - states @ matrix.T, drivers @ mix]))


def _plus_states(block: Block) -> Block:
    """The block for X + I: its states are added to its rates, and the covariances follow."""
    return replace(
        block,
        rates=block.rates + block.states,
        rate_noise=block.rate_noise + block.cross_noise + block.cross_noise.T + block.state_noise,
        cross_noise=block.cross_noise + block.state_noise,
    )
