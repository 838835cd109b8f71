"""The statistics of the sensors' levels. A jump or a drift hardly shows in the residuals over one step.

A level is measured in two ways. One is the reading less the mean of the other sensors. The other is the simulation
error: the reading less what the model makes of the node from its neighbours and the inputs. A sensor that reads wrongly
moves both alike. A season mostly moves the second, and a heater the first. So a change counts only as far as the two
agree.

A jump counts only once it has lasted. If a stretch is a day, that takes about ten hours, so a jump late in a day may be
reported only with the next one. A room that is heated to a new temperature for good looks like a sensor that has
drifted.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from netrecon.model.arrays import Floats, Ints

# A jump is spread over this many rows once it has been interpolated to other times, and then to the model's.
_JUMP_ROWS = 3
# A jump must still be there in each of these intervals after it, given as shares of a stretch. A shower is over within
# the first, and a heater's morning within the last.
_HOLD_INTERVALS = ((0, 1 / 16), (0, 1 / 4), (5 / 16, 7 / 16))
# The hold that compares only the last row before a jump with the first after it.
_IMMEDIATE = (0, 1)
# The highest swap score that two straight lines reach where they cross.
CROSSING_SCORE = 3


def level_shifts(level: Floats, earlier: Floats) -> Floats:
    """How far each node has moved from an earlier level, relative to the other nodes.

    A level (2 × node) holds the readings and the simulation errors. The shift is the part on which the two agree.
    """
    return _minmod(_relative_to_others(level - earlier))


def jump_sizes(readings: Floats, simulation_errors: Floats, piece_starts: Ints, length: int) -> tuple[Floats, int]:
    """The size of the lasting jump at each row, and the number of later rows that it takes to confirm one.

    The arrays are row × node, and a stretch has `length` rows. A jump is estimated several times, as a difference of
    the means after and before the row: in both measures of the level, and for each interval in which it must hold. A
    single node has no others to show that the whole building warms up, so its jump is also estimated without the local
    trend. The size is the part on which all estimates agree. No jump is taken across the start of a piece.
    """
    holds = []
    for start, end in _HOLD_INTERVALS:
        skipped = round(start * length)
        averaged = max(round((end - start) * length), _JUMP_ROWS)
        holds.append((skipped, averaged))
    estimates = chain(
        _differences_of_means(readings, [_IMMEDIATE]),
        _steps_beyond_trend(simulation_errors) if readings.shape[1] == 1 else (),
        _differences_of_means(_relative_to_others(readings), [_IMMEDIATE, *holds]),
        _differences_of_means(simulation_errors, [_IMMEDIATE, *holds]),
    )
    with np.errstate(invalid="ignore"):
        sizes = _minmod(estimates)
    rows = np.arange(len(readings))
    spans_pieces = np.searchsorted(piece_starts, rows) != np.searchsorted(piece_starts, rows + _JUMP_ROWS)
    confirmation_rows = sum(holds[-1]) + _JUMP_ROWS
    return np.where(spans_pieces[:, None], 0, sizes), confirmation_rows


def swap_scores(readings: Floats, piece_starts: Ints, typical_change: float) -> tuple[Floats, Ints]:
    """At each row, a score for two sensors having changed places just before it, and those two nodes (row × 2).

    The two are the one that rose most and the one that fell most. Each one's two readings before the change are joined
    to the other's two after it. If the sensors were swapped, each such group comes from one place. The score is the
    distance between the two groups over their scatter, as in Welch's t test. The scatter includes `typical_change`,
    which is how far a reading usually moves in a step.
    """
    scores = np.zeros(len(readings))
    pairs = np.zeros((len(readings), 2), int)
    width = _JUMP_ROWS + 2
    if len(readings) < width:
        return scores, pairs
    windows = sliding_window_view(readings, width, axis=0)  # window × node × row in the window
    last_rows = np.arange(width - 1, len(readings))
    changes = windows[..., -2] - windows[..., 1]
    pairs[last_rows] = np.column_stack([changes.argmax(axis=1), changes.argmin(axis=1)])

    pair_readings = windows[np.arange(len(last_rows))[:, None], pairs[last_rows]]
    own_before = pair_readings[..., :2]
    other_after = pair_readings[:, ::-1, -2:]
    groups = np.concatenate([own_before, other_after], axis=2)
    distance = np.diff(groups.mean(axis=2))[:, 0].clip(0)
    scatter = np.sqrt(2 * groups.var(axis=2).sum(axis=1) + typical_change**2 + np.finfo(float).tiny)

    first_piece = np.searchsorted(piece_starts, last_rows - width + 1, "right")
    last_piece = np.searchsorted(piece_starts, last_rows, "right")
    scores[last_rows] = np.where(first_piece == last_piece, distance / scatter, 0)
    return scores, pairs


def medians(values: Floats) -> Floats:
    """The median along the first axis, without the missing values. It is NaN where more than half are missing."""
    counts = np.isfinite(values).sum(axis=0)
    ordered = np.sort(values, axis=0)  # NaN comes last
    lower_rank = ((counts - 1) // 2).clip(0)
    upper_rank = counts // 2
    lower = np.take_along_axis(ordered, lower_rank[None], axis=0)[0]
    upper = np.take_along_axis(ordered, upper_rank[None], axis=0)[0]
    return np.where(2 * counts >= len(values), (lower + upper) / 2, np.nan)


def _differences_of_means(values: Floats, holds: list[tuple[int, int]]) -> Iterator[Floats]:
    """For each hold (skipped, averaged), the mean after a jump at each row less the mean before it (row × node).

    Both means are over `averaged` rows. The later one starts `skipped` rows after the jump is complete. The difference
    is 0 where either would reach beyond the values.
    """
    cumulative = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values - values[0], axis=0, out=cumulative[1:])
    for skipped, averaged in holds:
        differences = np.zeros(values.shape)
        lag = averaged + _JUMP_ROWS - 1 + skipped
        if len(values) >= averaged + lag:
            moving_sums = cumulative[averaged:] - cumulative[:-averaged]
            count = len(moving_sums) - lag
            np.subtract(moving_sums[lag:], moving_sums[:-lag], out=differences[averaged : averaged + count])
        differences /= averaged
        yield differences


def _steps_beyond_trend(values: Floats) -> Iterator[Floats]:
    """The step across a jump at each row (row × node), less the step just before it, and then less the one after it.

    A room that warms up also rises before or after its steepest step, while a sensor that jumps does not.
    """
    (steps,) = _differences_of_means(values, [_IMMEDIATE])
    padded = np.pad(steps, ((_JUMP_ROWS, _JUMP_ROWS), (0, 0)))
    yield steps - padded[: len(steps)]
    yield steps - padded[2 * _JUMP_ROWS :]


def _minmod(estimates: Iterable[Floats]) -> Floats:
    """Entry by entry, the estimate nearest to 0 if all have the same sign, and otherwise 0. A NaN does not count."""
    remaining = iter(estimates)
    lowest = next(remaining).copy()
    highest = lowest.copy()
    for estimate in remaining:
        np.fmin(lowest, estimate, out=lowest)
        np.fmax(highest, estimate, out=highest)
    return np.asarray(np.maximum(lowest, 0) + np.minimum(highest, 0))


def _relative_to_others(values: Floats) -> Floats:
    """Each node (the last axis) less the mean of the others that have a value."""
    count_of_others = np.isfinite(values).sum(axis=-1, keepdims=True) - 1
    sum_of_others = np.nansum(values, axis=-1, keepdims=True) - values
    return np.asarray(values - sum_of_others / np.maximum(count_of_others, 1))
