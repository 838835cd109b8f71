"""The hidden nodes as a filter of the measured ones. This is Luenberger's reduced-order observer,

    dh/dt = X_h ξ + G (dx/dt − X_m ξ) + T (B u + b),    where    ξ = [x; h]    and    T = [−G, I].

X_m and X_h are the rows of X for the measured and the hidden nodes. The gain G is 0 unless random forcing acts. A
hidden node then has forcing of its own, which shows only in the errors of its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.linalg.lapack import dtbtrs

from netrecon.lyapunov.noise import Noise
from netrecon.model.arrays import EPSILON, Floats


@dataclass(frozen=True)
class ReducedObserver:
    """The observer at one X, with the hidden nodes last."""

    matrix: Floats  # X, node × node
    gain: Floats  # G, hidden × measured

    @classmethod
    def without_gain(cls, matrix: Floats, measured: int) -> "ReducedObserver":
        """The observer that only runs the equations of the hidden nodes."""
        return cls(matrix, gain=np.zeros((len(matrix) - measured, measured)))

    @property
    def measured(self) -> int:
        """The number of measured nodes."""
        return int(self.gain.shape[1])

    @property
    def hidden(self) -> int:
        """The number of hidden nodes."""
        return len(self.gain)

    @property
    def coupling(self) -> Floats:
        """X_mh (measured × hidden): the effect of each hidden node on each measured one."""
        return self.matrix[: self.measured, self.measured :]

    @cached_property
    def mixing(self) -> Floats:
        """T = [−G, I] (hidden × node), with which the observer reads  T (dξ/dt − X ξ − B u − b) = 0."""
        return np.hstack([-self.gain, np.eye(self.hidden)])

    @cached_property
    def from_measured(self) -> Floats:
        """The columns of T X for the measured nodes (hidden × measured)."""
        return self.mixing @ self.matrix[:, : self.measured]

    @cached_property
    def dynamics(self) -> Floats:
        """The columns A of T X for the hidden nodes (hidden × hidden). Its eigenvalues are the observer's poles."""
        return self.mixing @ self.matrix[:, self.measured :]

    def response(self, step_lengths: Floats, pushes: Floats, start: Floats | float = 0.0) -> Floats:
        """The solutions (series × sample × hidden) of  dh/dt = A h + p  by the trapezoid rule.

        `pushes` (series × step × hidden) holds the mean of p over each step, and `start` is h at the first sample.
        LAPACK solves the recursion as a banded triangular system.
        """
        series, steps, hidden = pushes.shape
        lengths = step_lengths[:, None, None]
        implicit_inverse = np.linalg.inv(np.eye(hidden) - lengths * self.dynamics / 2)
        transitions = 2 * implicit_inverse - np.eye(hidden)
        bands = np.zeros((2 * hidden, steps + 1, hidden))
        for row, column in np.ndindex(hidden, hidden):
            bands[hidden + row - column, :-1, column] = -transitions[:, row, column]

        right_side = np.empty((series, steps + 1, hidden))
        right_side[:, 0] = start
        right_side[:, 1:] = np.einsum("tab,stb->sta", lengths * implicit_inverse, pushes)
        flat_bands = bands.reshape(2 * hidden, -1)
        solution, _ = dtbtrs(flat_bands, right_side.reshape(series, -1).T, uplo="L", diag="U", overwrite_b=True)
        return np.asarray(solution.T.reshape(right_side.shape))

    def filtered(self, step_lengths: Floats, signals: Floats) -> Floats:
        """The `response` from rest to each signal (signal × step), as it pushes each hidden node in turn.

        The result is  pushed node × signal × sample × hidden.
        """
        unit_pushes = np.eye(self.hidden)
        return np.array([self.response(step_lengths, signals[:, :, None] * unit) for unit in unit_pushes])

    def transients(self, step_lengths: Floats) -> Floats:
        """The `response` (started node × sample × hidden) to a start of 1 at each hidden node."""
        no_pushes = np.zeros((self.hidden, len(step_lengths), self.hidden))
        return self.response(step_lengths, no_pushes, start=np.eye(self.hidden))


def kalman_gain(matrix: Floats, noise: Noise, measured: int) -> Floats:
    """The steady gain G = P X_mhᵀ R⁻¹ of the Kalman–Bucy filter.

    P solves the Riccati equation  X_hh P + P X_hhᵀ + Q − P X_mhᵀ R⁻¹ X_mh P = 0.  Q is the hidden nodes' forcing, and R
    is the spectral density of the measured nodes' errors, at the frequency of the fastest hidden node.
    """
    coupling = matrix[:measured, measured:]
    dynamics = matrix[measured:, measured:]
    frequency = np.abs(dynamics.diagonal()).max()
    error_variances = noise.forcing + noise.propagated + (frequency * noise.measurement) ** 2
    # Only the ratio of Q to R matters, and the solver needs numbers near 1. A constant sensor shows no error at all.
    unit = float(np.median(error_variances))
    errors = np.maximum(error_variances[:measured] / unit, np.sqrt(EPSILON))
    forcing = noise.forcing[measured:] / unit
    scaled_coupling = coupling.T / frequency / np.sqrt(errors)
    covariance = solve_continuous_are(dynamics.T / frequency, scaled_coupling, np.diag(forcing), np.eye(measured))
    return np.asarray(covariance @ scaled_coupling / np.sqrt(errors))
