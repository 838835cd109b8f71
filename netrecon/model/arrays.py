"""The array types used throughout, the precision of their numbers, and the filling of their gaps."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# Sums of thousands of products are off by about this share of their size, so nothing smaller can be resolved.
RIDGE = 1e4 * EPSILON


def forward_filled(values: Floats) -> Floats:
    """The values (row × column) with each gap filled by the last reading before it, if there is one."""
    rows = np.arange(len(values))[:, None]
    last_reading = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0))
    return np.take_along_axis(values, last_reading, axis=0)
