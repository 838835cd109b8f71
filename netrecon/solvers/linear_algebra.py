"""Orthonormal bases and ordinary least squares, in forms that do not depend on the units of the columns."""

import numpy as np

from netrecon.model.arrays import EPSILON, Floats


def orthonormal_basis(columns: Floats, tolerance: float = 0.0) -> Floats:
    """An orthonormal basis (rows × rank) of the span of the columns, by a truncated singular value decomposition.

    Directions whose singular value is within the tolerance, or within round-off of the largest, are left out.
    """
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    cutoff = max(tolerance, EPSILON * singular_values.max(initial=0))
    return basis[:, singular_values > cutoff]


def unit_basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns in any units. One that the others make to half the digits adds nothing."""
    lengths = np.linalg.norm(columns, axis=0)
    nonzero = lengths > 0
    if not nonzero.any():
        return np.zeros((len(columns), 0))
    return orthonormal_basis(columns[:, nonzero] / lengths[nonzero], tolerance=np.sqrt(EPSILON))


def compress_columns(rows: Floats) -> Floats:
    """A matrix with no more columns than rows that has the same left singular vectors and singular values.

    For a wide matrix, that is the triangular factor of its LQ decomposition.
    """
    if rows.shape[1] > len(rows):
        return np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return rows


def regression_residual(targets: Floats, regressors: Floats) -> tuple[Floats, int]:
    """The residual of ordinary least squares, and its degrees of freedom. Both arguments have one row a sample."""
    lengths = np.linalg.norm(regressors, axis=0)
    nonzero = lengths > 0
    basis = orthonormal_basis(regressors[:, nonzero] / lengths[nonzero])
    residual = targets - basis @ (basis.T @ targets)
    # A second projection removes the round-off of the first.
    residual = residual - basis @ (basis.T @ residual)
    degrees_of_freedom = len(targets) - basis.shape[1]
    return residual, degrees_of_freedom


def scaled_pseudoinverse(columns: Floats) -> Floats:
    """The pseudo-inverse (columns × rows), computed on columns of unit length so that their units do not matter.

    A column that is a combination of the others to half the digits adds nothing to the rank.
    """
    lengths = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny ** 0.5)
    inverse: Floats = np.linalg.pinv(columns / lengths, rcond=np.sqrt(EPSILON)) / lengths[:, None]
    inverse[~columns.any(axis=0)] = 0  # round-off over the length of a zero column would overflow
    return inverse
