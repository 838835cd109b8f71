"""The noise model: what disturbs the samples and the equations, and with which covariance.

A sensor reads x + n. Its noise n has the variance σ² and the correlation K in time, and is independent of the other
sensors'. A driven node is also pushed by white forcing f. Then the equation of node i is off by

    e_i = dn_i/dt − (X n)_i + f_i.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from netrecon.model.arrays import Floats
from netrecon.model.filters import recursion


@dataclass(frozen=True)
class Colour:
    """White noise plus slow noise of first order:  K[t, u] = (1 − slow) δ[t, u] + slow · exp(−|t − u| / memory)."""

    slow: float = 0.0
    memory: float = 1.0  # in samples

    def spectrum(self, frequencies: Floats) -> Floats:
        """The power at these frequencies, in radians a sample. That of white noise is 1."""
        keep = np.exp(-1 / self.memory)
        power: Floats = 1 - self.slow + self.slow * (1 - keep**2) / (1 - 2 * keep * np.cos(frequencies) + keep**2)
        return power

    def covariance(self, weights: Floats) -> Floats:
        """Wᵀ K W: the covariance of the sums that the columns of W (samples × sums) make of the noise."""
        white = weights.T @ weights
        if not self.slow:
            return white
        lagged = recursion(np.array([1, -np.exp(-1 / self.memory)]), weights.T) @ weights
        return (1 - 2 * self.slow) * white + self.slow * (lagged + lagged.T)

    def whitened(self, basis: Floats) -> Floats:
        """For an orthonormal basis, the one of the same span whose sums of the noise are uncorrelated and of size σ."""
        if not self.slow:
            return basis
        whitened: Floats = solve_triangular(np.linalg.cholesky(self.covariance(basis)), basis.T, lower=True).T
        return whitened


WHITE = Colour()


@dataclass(frozen=True)
class Noise:
    """The size of each node's disturbances, and as much of X as the variance of e depends on."""

    measurement: Floats  # σ, in the unit that the blocks' covariances are given for
    forcing: Floats  # the variance of f, averaged over one step
    own: Floats  # X's diagonal
    carried: Floats  # the variance of X n

    @classmethod
    def through(cls, matrix: Floats, measurement: Floats, forcing: Floats) -> "Noise":
        return cls(measurement, forcing, matrix.diagonal(), np.einsum("ij,ij,j->i", matrix, matrix, measurement**2))

    def shares(self) -> Floats:
        """Node × 4: the factors of a block's rate, state, cross and forcing covariances in the covariance of e."""
        variance = self.measurement**2
        return np.column_stack([variance, self.carried, -2 * self.own * variance, self.forcing])

    def shifted(self, shift: float) -> "Noise":
        """For X + shift · I."""
        carried = self.carried + (2 * shift * self.own + shift**2) * self.measurement**2
        return Noise(self.measurement, self.forcing, self.own + shift, carried)


def spread_forcing(forcing: Floats, matrix: Floats, step: float) -> Floats:
    """Each node's variance of forcing, and at least what the forcing of others adds to its equation within a step τ.

    White forcing f_j makes x_j stray from the trapezoid's line, which is an error of variance (τ X_ij)² f_j / 12 at i.
    """
    passed = (step * matrix) ** 2 / 12
    np.fill_diagonal(passed, 0)
    spread: Floats = np.maximum(forcing, passed @ forcing)
    return spread


def unit_errors(rng: np.random.Generator, rows: int, draws: int) -> Floats:
    """Independent errors of variance 1, to size the variance of their blends. Uniform ones are quickest to draw."""
    errors = rng.random((rows, draws))
    errors -= 0.5
    errors *= np.sqrt(12)
    return errors
