"""Linear recursions along time. Importing scipy.signal for them would take longer than fitting a house."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from netrecon.model.arrays import Floats

_SPAN = 16


def averaged(values: Floats, scale: float, before: Floats) -> Floats:
    """y[k] = a y[k−1] + (1 − a) x[k] with a = exp(−1 / scale), along each row of x, from y[−1] = `before`."""
    keep = np.exp(-1 / scale)
    # Short spans are averaged by one matrix product each, and only their ends need the slow recursion.
    (rows, steps), lags = values.shape, np.arange(_SPAN)
    spans = np.zeros((rows, -(-steps // _SPAN) * _SPAN))
    spans[:, :steps] = values
    kernel = np.triu(keep ** np.abs(lags[:, None] - lags)) * (1 - keep)
    ends = (spans.reshape(-1, _SPAN) @ kernel[:, -1]).reshape(rows, -1)
    starts = recursion(np.array([1, -(keep**_SPAN)]), np.column_stack([before, ends[:, :-1]]))
    spans[:, ::_SPAN] += starts * keep / (1 - keep)
    averages: Floats = (spans.reshape(-1, _SPAN) @ kernel).reshape(rows, -1)[:, :steps]
    return averages


def recursion(polynomial: Floats, pushes: Floats) -> Floats:
    """The y with Σ_l polynomial[l] y[k−l] = pushes[k] along each row, from rest. The polynomial starts with 1."""
    steps = pushes.shape[1]
    bands = np.tile(polynomial[:steps], (steps, 1)).T
    solved: Floats = dtbtrs(bands, pushes.T, uplo="L", diag="U")[0].T
    return solved
