"""The kernel φ of the weak form: a B-spline with one knot at each sample, and its derivatives."""

from math import comb, factorial

import numpy as np

from netrecon.model.arrays import Floats

# The samples of a B-spline of this degree and those of its derivatives agree to the order (ωτ)¹⁰.
SPLINE_DEGREE = 11
# A Hann window of this many samples smooths as much as the spline does.
SPLINE_WIDTH = 4
# In a list of kernels, the hold correction of the r-th derivative has the index FIRST_HOLD_CORRECTION + r.
FIRST_HOLD_CORRECTION = 3


def spline_kernels(step: float) -> list[Floats]:
    """Six kernels of `SPLINE_DEGREE` samples for the sampling step τ: φ, φ′, φ″, and the hold correction of each.

    A force that is held over each step (zero-order hold) is weighted by the kernel's mean over that step. The hold
    correction is the kernel less that mean, divided by τ / 2. To first order it equals the next derivative, so it
    also models a small delay of a smooth force.
    """
    derivatives = [_spline_derivative(order) / step**order for order in range(3)]
    step_means = [np.diff(_spline_derivative(order - 1), prepend=0) / step**order for order in range(3)]
    # A velocity has a kink wherever the force switches, and φ″ acts only on its samples. So for velocities the mean
    # of φ′ is taken from the running sum of the samples of φ″.
    step_means[1] = (np.cumsum(derivatives[2]) - derivatives[2]) * step
    corrections = [(kernel - mean) * 2 / step for kernel, mean in zip(derivatives, step_means, strict=True)]
    return derivatives + corrections


def widened(kernels: list[Floats], width: int) -> list[Floats]:
    """The kernels convolved with a Hann window, so that they smooth over about `width` samples in all."""
    window_length = max(width - SPLINE_WIDTH, 1)
    window = np.hanning(window_length + 2)[1:-1]  # without the zeros at its ends
    return [np.convolve(kernel, window / window.sum()) for kernel in kernels]


def differenced(kernels: list[Floats], width: int) -> list[Floats]:
    """The kernels applied to the differences of successive samples, with a gain of about 1 at π / `width` radians."""
    gain = max(width, SPLINE_WIDTH) / np.pi
    return [np.convolve(kernel, [gain, -gain]) for kernel in kernels]


def kernel_error(phase_step: float) -> float:
    """The relative error of ω² for a mode whose phase advances by ωτ radians in a step.

    The error comes from the nearest alias of the mode, and is (ωτ / (2π − ωτ))¹⁰.
    """
    phase_step = min(phase_step, np.pi)
    nearest_alias = 2 * np.pi - phase_step
    return float((phase_step / nearest_alias) ** (SPLINE_DEGREE - 1))


def convolved(signals: Floats, kernel: Floats) -> Floats:
    """Each row of `signals` (signal × sample) convolved with the kernel, wherever the whole kernel fits.

    Direct sums keep the digits that a fast Fourier transform would lose.
    """
    return np.array([np.convolve(row, kernel, "valid") for row in signals])


def _spline_derivative(order: int) -> Floats:
    """A derivative of the B-spline at its inner knots, by the truncated power formula. Order −1 is its integral."""
    power = SPLINE_DEGREE - order
    values = []
    for knot in range(1, SPLINE_DEGREE + 1):
        terms = [(-1) ** k * comb(SPLINE_DEGREE + 1, k) * (knot - k) ** power for k in range(knot)]
        values.append(sum(terms) / factorial(power))
    return np.array(values)
