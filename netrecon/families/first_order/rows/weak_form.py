"""Weak-form rows for free runs that are noisy, rounded or coarsely sampled.

Look for weights d and m over the samples with  Σ d exp(λt) = λ Σ m exp(λt)  for every rate λ in range. Then
Σ d x = X Σ m x  holds for any X, with no differencing of noisy samples and no quadrature error at any sampling.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lstsq, qr

from netrecon.families.first_order.rows.exponentials import (
    FASTEST_PER_STEP,
    Exponentials,
    exponentials,
    sampled_exponentials,
)
from netrecon.families.first_order.rows.smoothing import Smoothing
from netrecon.lyapunov.block import Block, weighted_sums
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.flow import constant_input_response, transition_matrix
from netrecon.model.modes import Modes
from netrecon.solvers.linear_algebra import orthonormal_basis


@dataclass(frozen=True)
class WeakFormRun:
    """The rows of one stretch, and what it takes to fit a simulated run of a model to it.

    The methods take X as `matrix` (nodes × nodes), and its `modes`, or None if it is directed. `offset` says that the
    equation has a constant term.
    """

    block: Block
    times: Floats
    weights: Floats  # one over the noise of each sample
    basis: Floats  # samples × functions, such that the coefficients have white noise of size 1
    coefficients: Floats  # functions × nodes: basisᵀ times the weighted samples
    state_weights: Floats  # rows × functions: the weights m, which make the rows' states from the coefficients
    discrete: bool

    def fitted(self, matrix: Floats, modes: Modes | None, *, offset: bool) -> Floats:
        """The coefficients (functions × nodes) of the model's run that is closest to the samples, by least squares."""
        if modes is None:
            return self._fitted_by_transition_matrices(matrix, offset=offset)
        return self._fitted_by_modes(modes, offset=offset)

    def _fitted_by_modes(self, modes: Modes, *, offset: bool) -> Floats:
        """Each mode is a exp(λt), plus a constant if there is an offset, and is a regression of its own."""
        sampled = sampled_exponentials(modes.eigenvalues, self.times, self.weights, discrete=self.discrete)
        regressors = self.basis.T @ sampled
        observed = modes.amplitudes(self.coefficients)
        constant_part: Floats = np.zeros(observed.shape)
        if offset:
            constant = self.basis.T @ self.weights
            constant /= np.linalg.norm(constant)
            constant_part = np.outer(constant, constant @ observed)
            # A mode that does not decay turns an offset into a ramp.
            integrating = np.abs(modes.eigenvalues) * self.times[-1] < np.sqrt(EPSILON)
            ramp = self.basis.T @ (self.weights * self.times)
            regressors[:, integrating] = ramp[:, None]
            regressors -= np.outer(constant, constant @ regressors)
        squared_norms = np.maximum((regressors**2).sum(0), np.finfo(float).tiny)
        amplitudes = (regressors * observed).sum(0) / squared_norms
        return modes.states(constant_part + regressors * amplitudes)

    def _fitted_by_transition_matrices(self, matrix: Floats, *, offset: bool) -> Floats:
        """The run is exp(Xt) a, or with an offset x₀ + ∫ exp(Xs) ds a. Least squares gives the vector a.

        A function in the span of the basis is known from as many of its samples as the basis has columns. So the
        matrix exponential is needed only at those times, which a pivoted QR factorisation chooses.
        """
        nodes = len(matrix)
        size = self.basis.shape[1]
        pivots = qr(self.basis.T, mode="r", pivoting=True)[1]
        chosen = pivots[:size]
        responses = np.array([self._weighted_response(matrix, sample, offset=offset) for sample in chosen])
        gram = self.basis.T @ self.basis
        regressors = gram @ np.linalg.solve(self.basis[chosen], responses.reshape(len(chosen), -1))

        # The constant x₀ is projected out. Without an offset there is none, and its basis has no columns.
        constant = orthonormal_basis((self.basis.T @ self.weights)[:, None]) if offset else np.zeros((size, 0))
        constant_part = constant @ (constant.T @ self.coefficients)
        regressors = np.nan_to_num(regressors - constant @ (constant.T @ regressors), posinf=0, neginf=0)
        regressors = regressors.reshape(-1, nodes)
        target = (self.coefficients - constant_part).ravel()
        solution = lstsq(regressors, target, lapack_driver="gelsy")[0]
        fitted: Floats = constant_part + (regressors @ solution).reshape(constant_part.shape)
        return fitted

    def _weighted_response(self, matrix: Floats, sample: int, *, offset: bool) -> Floats:
        """exp(Xt), or with an offset its integral from 0, at the time of this sample and times its weight."""
        time = self.times[sample]
        if offset:
            response = constant_input_response(matrix, np.eye(len(matrix)), time, discrete=self.discrete)
        else:
            response = transition_matrix(matrix, time, discrete=self.discrete)
        weighted: Floats = response * self.weights[sample]
        return weighted

    def rows_of(self, term: Callable[[Floats], Floats]) -> Floats:
        """Σ m f(x) (row × node): what a further term f of the smoothed states (sample × node) adds to the rates."""
        smoothed = self.samples_of(self.coefficients)
        term_coefficients = self.basis.T @ (term(smoothed) * self.weights[:, None])
        return self.state_weights @ term_coefficients

    def rows_of_mode(self, eigenvalue: float) -> Floats:
        """Σ m exp(λt), up to a factor: what a mode with this eigenvalue adds to the states of the rows."""
        sampled = sampled_exponentials(np.array([eigenvalue]), self.times, self.weights, discrete=self.discrete)
        return self.state_weights @ (self.basis.T @ sampled)

    def samples_of(self, coefficients: Floats) -> Floats:
        """The smooth signals (sample × signal) that have these coefficients (functions × signal)."""
        return self.basis @ np.linalg.solve(self.basis.T @ self.basis, coefficients) / self.weights[:, None]

    def lack_of_fit(self, matrix: Floats, modes: Modes | None, precision: float, *, offset: bool) -> Floats:
        """Each node's residual sum of squares about the model's run, less what this relative precision of X allows."""
        residual = self.coefficients - self.fitted(matrix, modes, offset=offset)
        squares: Floats = (residual**2).sum(0)
        signal_squares = float((self.coefficients**2).sum(0).mean())
        return squares - precision**2 * signal_squares

    def denoised(self, matrix: Floats, modes: Modes | None, *, offset: bool) -> Block:
        """Rows with the same residuals at this X, whose states are the model's noise-free run.

        A fit to them has no errors-in-variables bias.
        """
        states = self.state_weights @ self.fitted(matrix, modes, offset=offset)
        rates = self.block.rates - (self.block.states - states) @ matrix.T
        return replace(self.block, states=states, rates=rates)


def weak_form_run(smoothing: Smoothing, known: float | None, *, discrete: bool) -> WeakFormRun:
    """The rows  Σ d x = X Σ m x  of a smoothed stretch. `known` is the noise of a sample, or None to measure it."""
    times = smoothing.times
    states = smoothing.states
    noise = smoothing.weak_form_noise(known)
    weights = 1 / noise
    tolerance = smoothing.tolerance(noise)
    if discrete:
        decay: float = FASTEST_PER_STEP
        unit_rate = 1.0
    else:
        decay = smoothing.fastest_decay(noise)
        sampling_rate = (len(times) - 1) / times[-1]
        unit_rate = min(decay, sampling_rate) / 4
    grid = exponentials(times, weights, decay, smoothing.growth, smoothing.frequency, discrete=discrete)
    basis = smoothing.colour.whitened(orthonormal_basis(grid.functions, tolerance))
    real_rates = smoothing.frequency is None
    rate_weights, state_weights = _test_functions(grid, basis, unit_rate, tolerance, real_rates=real_rates)

    # The weights d give 0 for a constant, so the rates need only the deviation from a reference sample.
    reference = states[smoothing.magnitudes.argmin()]
    deviation = basis.T @ ((states - reference) * weights[:, None])
    constant = basis.T @ weights
    coefficients = deviation + np.outer(constant, reference)
    row_states = state_weights @ coefficients
    row_rates = rate_weights @ deviation
    row_drivers = state_weights @ constant[:, None]
    return WeakFormRun(
        block=weighted_sums(row_states, row_rates, row_drivers, state_weights, rate_weights),
        times=times,
        weights=weights,
        basis=basis,
        coefficients=coefficients,
        state_weights=state_weights,
        discrete=discrete,
    )


def _test_functions(
    grid: Exponentials, basis: Floats, unit_rate: float, tolerance: float, *, real_rates: bool
) -> tuple[Floats, Floats]:
    """The weights d and m (each rows × functions), in the coordinates of the basis.

    The pairs (d, m) are the left null vectors of [E; −E Λ], where E holds the exponentials of the grid of rates Λ.
    Rates are measured in `unit_rate`, so that both halves have no units.
    """
    functions = basis.T @ grid.functions
    # Real rates multiply after the projection, so that both halves have the same round-off.
    derivatives = functions * grid.eigenvalues if real_rates else basis.T @ grid.derivatives
    column_scales = np.hypot(1, np.minimum(grid.moduli / unit_rate, 4))
    stacked = np.vstack([functions, -derivatives / unit_rate]) / column_scales
    left_vectors, singular_values, _ = np.linalg.svd(stacked)
    rank = int((singular_values > max(tolerance, EPSILON * singular_values[0])).sum())
    null_vectors = left_vectors[:, rank:].T
    rate_weights, state_weights = np.hsplit(null_vectors, 2)
    return rate_weights, state_weights / unit_rate
