"""Detects jumps that are not dynamics: a sensor's error values, and restarts of all nodes at once."""

import warnings
from functools import partial

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.trajectory import Samples
from netrecon.model.units import TURNS
from netrecon.model.words import counted
from netrecon.reading.spool import block_rows, extremes, gather, scanned
from netrecon.reading.table import HEAD_ROWS, Table, quoted

# A DS18B20 that is cut off or has just been powered on, in °C and °F, and absolute zero from an open thermistor.
_ERROR_VALUES = np.array([-273.15, -196.6, -127, 85, 185])
# What a gateway sends for a sensor that does not answer: 0 °C. These count only as the least value of their column.
_ZEROS = np.array([0, 32])
_FAR = 8  # usual steps: Gaussian noise takes such a step once in ten million
_AROUND = 4  # samples on each side that show how the signal moves there
_SHORT = 12  # rows. A longer stay at an extreme may be real, such as a sensor at the end of its range
_RARE = 0.1  # of the rows. What happens more often is part of the signal
_MOST_NAMED = 3


def error_cells(values: Samples, nodes: int) -> tuple[Ints, Ints]:
    """The rows and columns in which a sensor jumps to a fixed value far from its neighbouring samples, and back.

    That value is a known error code. For a node it may also be the column's minimum or maximum, a few times in a row,
    or 0 °C for any length of time, up to the end of the log.
    """
    none = np.zeros(0, int)
    length = values.shape[0]
    if length < 4 * _AROUND:
        return none, none
    *cells, least, most = zip(*scanned(partial(_suspects, values), values), strict=True)
    row, column, mark = map(np.concatenate, cells)
    low = np.fmin.reduce(least)
    high = np.fmax.reduce(most)
    known = np.isin(mark, _ERROR_VALUES)
    order = np.lexsort((row, column))
    order = order[(known | (((mark == low[column]) | (mark == high[column])) & (column < nodes)))[order]]
    row = row[order]
    column = column[order]
    mark = mark[order]
    known = known[order]
    starts = np.flatnonzero(np.append(True, (np.diff(row) != 1) | (np.diff(column) != 0))[: len(row)])
    sizes = np.diff(starts, append=len(row))
    stretch = np.repeat(np.arange(len(starts)), sizes)
    rare = np.bincount(column, minlength=values.shape[1])[column] <= _RARE * length
    repeated = np.append(False, (np.diff(mark) == 0) & (np.diff(stretch) == 0))[: len(row)]
    zero = np.isin(mark, _ZEROS) & (mark == low[column])
    held = (sizes <= _SHORT)[stretch] & (repeated | np.roll(repeated, -1))
    doubted = known | (rare & (zero | held))
    if not doubted.any():
        return none, none
    tried, stretch = np.unique(stretch[doubted], return_inverse=True)
    reach = np.arange(1, _AROUND + 1)
    first = row[starts[tried], None]
    own = column[starts[tried], None]
    places = np.stack([first - reach, first + sizes[tried, None] - 1 + reach])  # side × stretch × distance
    around = _cells(values, places, own + 0 * places)
    around[np.isin(places * values.shape[1] + own, (row * values.shape[1] + column)[doubted])] = np.nan
    row = row[doubted]
    column = column[doubted]
    mark = mark[doubted]
    known = known[doubted]
    zero = zero[doubted]
    nearest = np.take_along_axis(around, np.isfinite(around).argmax(2)[:, :, None], 2)[:, stretch, 0]
    moves = np.fmax.reduce(np.abs(np.diff(around, axis=2)), axis=(0, 2))[stretch]
    usual = _usual_steps(values)[column]
    apart = np.fmin.reduce(np.abs(mark - nearest))
    both = np.isfinite(nearest).all(0)
    # The newest reading has no later one to confirm it, and a forecast would start from it.
    is_code = known | (zero & np.isfinite(nearest[0]))
    far = (apart > _FAR * np.maximum(moves, usual)) & np.where(both, apart > 2 * np.ptp(nearest, axis=0), is_code)
    return row[far], column[far]


def _suspects(values: Samples, rows: slice) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The row, column and value of each cell in a block that is a code or an extreme; and the columns' extremes."""
    block = values[rows]
    least, most = extremes(block)
    suspect: Mask = (block == least) | (block == most)
    for code in _ERROR_VALUES[(np.fmin.reduce(least) <= _ERROR_VALUES) & (np.fmax.reduce(most) >= _ERROR_VALUES)]:
        suspect |= block == code
    row, column = np.divmod(np.flatnonzero(suspect), block.shape[1])
    seldom = np.bincount(column)[column] <= max(len(block) / 2, _SHORT)
    row = row[seldom]
    column = column[seldom]
    return row + rows.start, column, block[row, column], least, most


def _cells(values: Samples, rows: Ints, columns: Ints) -> Floats:
    """The values at these rows and columns, with NaN for rows outside the table."""
    found = np.full(rows.size, np.nan)
    size = block_rows(values.shape[1])
    inside = np.flatnonzero((rows >= 0) & (rows < values.shape[0]))
    for part in np.split(inside, range(size, len(inside), size)):
        found[part] = gather(values, rows.ravel()[part])[np.arange(len(part)), columns.ravel()[part]]
    return found.reshape(rows.shape)


def _usual_steps(values: Samples) -> Floats:
    """The median of each column's first steps that are not 0; NaN for one that stands still."""
    steps = np.abs(np.diff(values[: max(HEAD_ROWS * 256 // max(values.shape[1], 256), 16)], axis=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        usual: Floats = np.nanmedian(np.where(steps > 0, steps, np.nan), axis=0)
    return usual


def warn_of_errors(table: Table, name: str, marks: Floats, rows: Ints) -> None:
    """Warn that the column `name` holds the error values `marks` in these rows, which count from 0."""
    rows = np.sort(rows) + 1
    parts = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    spans = ", ".join(f"{part[0]} to {part[-1]}" if len(part) > 1 else str(part[0]) for part in parts[:_MOST_NAMED])
    more = f" and {counted(len(parts) - _MOST_NAMED, 'more place')}" if len(parts) > _MOST_NAMED else ""
    shown = " and ".join(f"{mark:g}" for mark in np.unique(marks)[:_MOST_NAMED])
    table.warn(f"{quoted(name)} jumps to {shown} in data rows {spans}{more}. That was taken as an error, and missing.")


def new_starts(times: Floats, values: Samples, nodes: int) -> Ints:
    """The first row after each restart: a large, lasting jump of most nodes while no driver switches."""
    if nodes < 2 or len(times) < 4 * _AROUND:
        return np.zeros(0, int)
    some = slice(0, nodes, max(1, nodes // 8))
    size = block_rows(values.shape[1])

    def moves(rows: slice) -> Floats:
        steps = np.abs(np.diff(values[rows.start : rows.stop + 1].T[some].copy()))
        total: Floats = np.fmax(steps, 0).sum(0)  # a hole counts as 0
        return total

    speeds = np.concatenate(list(scanned(moves, values))) / np.diff(times)
    # Fast motion also follows a restart, but at any useful sampling each step is under a third of the jump.
    fast = np.flatnonzero((speeds[2:-1] > 3 * speeds[3:]) & (speeds[2:-1] > 4 * np.maximum(speeds[1:-2], speeds[:-3])))
    fast = fast[(fast >= 1) & (fast < len(times) - 5)] + 2
    if not len(fast):
        return fast
    usual = _usual_steps(values)[:nodes]
    found = []
    for part in np.split(fast, range(size // 8 + 1, len(fast), size // 8 + 1)):
        places = part[:, None] + np.arange(-3, 4)
        steps = np.diff(gather(values, places.ravel()).reshape(*places.shape, -1), axis=1)
        lengths = np.diff(times[places], axis=1)
        steps = np.abs(steps) * (lengths[:, [2]] / lengths)[:, :, None]  # as if all were as long as the one before
        own = steps[:, :, :nodes]
        driven = np.nan_to_num(steps[:, 2:5, nodes:])
        far = own[:, 3] > _FAR * np.fmax(np.fmax.reduce(own[:, :3], axis=1), usual)
        far &= own[:, 3] > 2 * np.fmax.reduce(own[:, 4:], axis=1)
        for turn in TURNS:  # the angles of machines that rotate together also wrap around together
            far &= np.abs(own[:, 3] - turn) > 2 * own[:, 2] + 1e-3 * turn
        quiet = (driven <= _FAR * np.nan_to_num(steps[:, :2, nodes:]).max(1, keepdims=True)).all((1, 2))
        # By chance, a few nodes start close to where they were.
        found.append(part[(far.sum(1) >= max(2, 0.6 * nodes)) & quiet] + 1)
    starts = np.concatenate(found)
    return starts if len(starts) <= _RARE * len(times) else starts[:0]
