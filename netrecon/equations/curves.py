"""Weak-form rows for free runs that are noisy, rounded or coarsely sampled.

Look for weights d and m over the samples with  Σ d exp(λt) = λ Σ m exp(λt)  for every rate λ in range. Then
Σ d x = X Σ m x  holds for any X, with no differencing of noisy samples and no quadrature error at any sampling.
"""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.equations.block import Block, weighted_sums
from netrecon.equations.exponentials import FASTEST_PER_STEP, courses_of, exponentials, span
from netrecon.equations.smoothing import Smoothing
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.modes import Modes


@dataclass(frozen=True)
class Curves:
    """The rows of one stretch, and what it takes to fit a model's own run to it."""

    block: Block
    times: Floats
    weights: Floats
    basis: Floats  # samples × courses, such that the coefficients have white noise of size 1
    coefficients: Floats  # of the weighted samples in the basis
    of_states: Floats  # the rows' states, from coefficients
    discrete: bool

    def fitted(self, modes: Modes, *, offset: bool) -> Floats:
        """Coefficients of the model's run that comes closest to the samples."""
        courses = self.basis.T @ courses_of(modes.eigenvalues, self.times, self.weights, discrete=self.discrete)
        seen = modes.amplitudes(self.coefficients)
        steady: Floats = np.zeros(seen.shape)
        if offset:
            flat = self.basis.T @ self.weights
            flat /= np.linalg.norm(flat)
            steady = np.outer(flat, flat @ seen)
            # A mode that does not decay turns an offset into a ramp.
            still = np.abs(modes.eigenvalues) * self.times[-1] < np.sqrt(EPSILON)
            courses[:, still] = (self.basis.T @ (self.weights * self.times))[:, None]
            courses -= np.outer(flat, flat @ courses)
        lengths = np.maximum((courses**2).sum(0), np.finfo(float).tiny)
        return modes.states(steady + courses * ((courses * seen).sum(0) / lengths))

    def lack_of_fit(self, modes: Modes, precision: float, *, offset: bool) -> Floats:
        """For each node, the sum of squares that the model's run leaves, beyond this relative precision of X."""
        squares: Floats = ((self.coefficients - self.fitted(modes, offset=offset)) ** 2).sum(0)
        return squares - precision**2 * float((self.coefficients**2).sum(0).mean())

    def denoised(self, matrix: Floats, modes: Modes, *, offset: bool) -> Block:
        """The same residuals at this X, but with its noise-free run for states, which takes the bias out."""
        states = self.of_states @ self.fitted(modes, offset=offset)
        return replace(self.block, states=states, rates=self.block.rates - (self.block.states - states) @ matrix.T)


def curves(smoothing: Smoothing, known: float | None, *, discrete: bool) -> Curves:
    """The pairs (d, m) are the left null vectors of [E; −E Λ], where E holds the exponentials of a grid of rates Λ."""
    times, states = smoothing.times, smoothing.states
    noise = smoothing.weak_form_noise(known)
    weights, tolerance = 1 / noise, smoothing.tolerance(noise)
    decay = FASTEST_PER_STEP if discrete else smoothing.fastest_decay(noise)
    grid = exponentials(times, weights, decay, smoothing.growth, discrete=discrete)
    basis = smoothing.colour.whitened(span(grid.courses, tolerance))

    unit_rate = 1.0 if discrete else min(decay, (len(times) - 1) / times[-1]) / 4
    courses, relative = basis.T @ grid.courses, grid.eigenvalues / unit_rate
    pairs = np.vstack([courses, -courses * relative]) / np.hypot(1, np.minimum(np.abs(relative), 4))
    vectors, sizes, _ = np.linalg.svd(pairs)
    relations = vectors[:, int((sizes > max(tolerance, EPSILON * sizes[0])).sum()) :].T
    of_rates, of_states = np.hsplit(relations, 2)
    of_states = of_states / unit_rate

    reference = states[smoothing.sizes.argmin()]
    moving, flat = basis.T @ ((states - reference) * weights[:, None]), basis.T @ weights
    coefficients = moving + np.outer(flat, reference)
    block = weighted_sums(of_states @ coefficients, of_rates @ moving, of_states @ flat[:, None], of_states, of_rates)
    return Curves(block, times, weights, basis, coefficients, of_states, discrete)
