"""The few time courses that a free linear system can show.

Every node of a free run is a sum of exp(λt), or of μ^k in discrete time. To any finite precision, all such
functions over a range of rates span only a few dozen dimensions, however many nodes and samples there are.
"""

from dataclasses import dataclass

import numpy as np

from netrecon.model.arrays import EPSILON, Floats

# exp(-40) is below double precision: any faster mode is gone by the second sample as well.
FASTEST_PER_STEP = 40
# The span gains under 4 dimensions for each factor e in rate; three times as many grid points pin them down.
_POINTS_PER_FOLD = 12


@dataclass(frozen=True)
class Exponentials:
    """Weighted time courses of unit length, one column for each eigenvalue of a grid."""

    eigenvalues: Floats  # of X; of M - I in discrete time
    courses: Floats


def courses_of(eigenvalues: Floats, times: Floats, weights: Floats, *, discrete: bool) -> Floats:
    rates = np.log(np.maximum(np.abs(1 + eigenvalues), np.exp(-FASTEST_PER_STEP))) if discrete else eigenvalues
    exponents = np.outer(times, rates) + np.log(weights)[:, None]
    # The floor keeps subnormal numbers, which are slow, out of the later products.
    courses: Floats = np.exp(np.maximum(exponents - exponents.max(0), 3 * np.log(EPSILON)))
    if discrete:
        courses[np.ix_(np.round(times) % 2 == 1, eigenvalues < -1)] *= -1
    courses /= np.linalg.norm(courses, axis=0)
    return courses


def exponentials(times: Floats, weights: Floats, decay: float, growth: float, *, discrete: bool) -> Exponentials:
    """Courses for rates from -decay to growth, closest together where they are least alike."""
    slow = 4 / times[-1]

    def around(centre: float) -> Floats:
        """Evenly spread near the centre, geometrically beyond, and closer at both ends."""
        low, high = np.arcsinh((np.array([-decay, growth]) - centre) / slow)
        angles = np.linspace(0, np.pi, int(_POINTS_PER_FOLD * (high - low + 2)))
        rates: Floats = centre + slow * np.sinh((low + high) / 2 + (high - low) / 2 * np.cos(angles))
        return rates

    rates = around(0)
    # Weights that undo a growth or a decay make the rates near that one as distinct as those near 0.
    half = len(times) // 2 - 1
    undone = float(np.clip(np.log(weights[half] / weights[-1]) / (times[-1] - times[half]), -decay, growth))
    if abs(undone) > slow:
        rates = np.concatenate([rates, around(undone), np.linspace(0, undone, int(2 * abs(undone) / slow))])
    eigenvalues = np.concatenate([np.expm1(rates), -1 - np.exp(rates)]) if discrete else rates
    return Exponentials(eigenvalues, courses_of(eigenvalues, times, weights, discrete=discrete))


def span(columns: Floats, tolerance: float = 0.0) -> Floats:
    """An orthonormal basis that holds the columns to within the tolerance, or to round-off."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > max(tolerance, EPSILON * sizes[0])]


def narrowed(rows: Floats) -> Floats:
    """A matrix with no more columns than rows that has the same left singular vectors and values."""
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T if rows.shape[1] > len(rows) else rows
