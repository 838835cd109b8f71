"""Recognises one channel that is wrapped over several values a line, which would pass for several nodes."""

import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.table import Table

_LEAST_COLUMNS = 3  # of two sensors, one may well lag the other by half a step
_LEAST_ROWS = 30  # a mean square is then known to a quarter
# The share of a column's mean square change that neighbouring values may differ by. In a wrapped channel it is 1 / n²
# to 1 / n for n columns. With real nodes that move together, it is 1 from the end of a line to the start of the next.
_MOST_SHARE = 1 / 2


def refuse_wrapped(table: Table) -> None:
    """Raise InputError if the values are much smoother in the order of reading, across line ends, than down columns."""
    values = table.first_rows
    values = values[np.isfinite(values).all(axis=1)]
    rows, columns = values.shape
    if columns < max(_LEAST_COLUMNS, len(table.columns)) or rows < _LEAST_ROWS or not values.any():
        return
    values = values / np.abs(values).max()
    down = np.diff(values, axis=0)
    onwards = np.diff(values.ravel())[: down.size].reshape(down.shape)
    if (onwards**2).sum(axis=0).max() < _MOST_SHARE * (down**2).sum(axis=0).min():
        raise InputError(
            f"{table.label}: this is one channel wrapped over {columns} values a line, as each value follows on from "
            "the one before it. Write one sample a line, with one column for each channel."
        )
