"""The unweighted products of all columns in each block of time, kept so that a refit needs no pass over the log."""

import numpy as np

from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints

# The products are kept up to this many cells. That is 134 MB, or 130 rooms for a year of ten-minute samples.
_MAX_CELLS = 2**24


class BlockProducts:
    """One symmetric matrix for each block, in packed storage: the entry (i, j) with j ≤ i is at i (i + 1) / 2 + j."""

    def __init__(self, columns: int) -> None:
        self._in_lower_triangle = np.tri(columns, dtype=bool)
        self._packed = np.zeros((BLOCKS, _triangular_number(columns)))

    @classmethod
    def if_small(cls, columns: int) -> "BlockProducts | None":
        """Sums of 0 for so many columns, or None if they would take too much memory."""
        return cls(columns) if BLOCKS * _triangular_number(columns) <= _MAX_CELLS else None

    def add(self, block: int, products: Floats) -> None:
        """Add the products (column × column) of some steps to those of their block."""
        self._packed[block] += products[self._in_lower_triangle]

    def of(self, columns: Ints) -> Floats:
        """The products (block × column × column) of these columns."""
        larger = np.maximum.outer(columns, columns)
        smaller = np.minimum.outer(columns, columns)
        positions = larger * (larger + 1) // 2 + smaller
        products: Floats = self._packed.take(positions, axis=1)
        return products


def _triangular_number(count: int) -> int:
    return count * (count + 1) // 2
