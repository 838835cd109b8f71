"""Linear recursions along time. Importing scipy.signal for them would take longer than fitting a house."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from netrecon.model.arrays import Floats


def averaged(values: Floats, scale: float, before: Floats) -> Floats:
    """y[k] = a y[k−1] + (1 − a) x[k] with a = exp(−1 / scale), along each row of x, from y[−1] = `before`."""
    keep = np.exp(-1 / scale)
    pushes = (1 - keep) * values
    pushes[:, 0] += keep * before
    return recursion(np.array([1, -keep]), pushes)


def recursion(polynomial: Floats, pushes: Floats) -> Floats:
    """The y with Σ_l polynomial[l] y[k−l] = pushes[k] along each row, from rest. The polynomial starts with 1."""
    steps = pushes.shape[1]
    bands = np.tile(polynomial[:steps], (steps, 1)).T
    solved: Floats = dtbtrs(bands, pushes.T, uplo="L", diag="U")[0].T
    return solved
