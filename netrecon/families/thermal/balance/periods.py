"""A log as means over periods, and as moving means over windows of such periods."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from netrecon.fitting.grid import Piece
from netrecon.model.arrays import Floats, Mask
from netrecon.preprocessing.cleaning import interpolated

PERIODS_PER_WINDOW = 24
# A window counts if this share of its periods is logged. Two missing hours then move a day's mean by little.
_LEAST_LOGGED_SHARE = 0.9
# This share of a period allows for the rounding of the clock.
_CLOCK_ROUNDING = 1e-6


@dataclass(frozen=True)
class Periods:
    """Successive periods of one run, with no gap that is longer than a window."""

    start: float  # of the first period, on the run's clock
    means: Floats  # period × signal, interpolated where nothing is logged
    variances: Floats  # period × signal: of the rows within the period
    logged: Mask  # of each period

    def logged_windows(self, count: int) -> Mask:
        """For each window of `count` periods, whether enough of it is logged."""
        return np.asarray(moving_means(self.logged.astype(float), count) >= _LEAST_LOGGED_SHARE)


def period_of(window: float, step: float) -> tuple[float, int]:
    """The duration of a period, and the number of periods in a window. No period is shorter than the log's step."""
    if window / PERIODS_PER_WINDOW >= step:
        return window / PERIODS_PER_WINDOW, PERIODS_PER_WINDOW
    return step, max(round(window / step), 1)


def period_means(pieces: Iterable[Piece], period: float, count: int) -> list[Periods]:
    """The log's means over periods of this duration. Parts that are shorter than a window of `count` are left out."""
    parts = [_averaged(start, sums) for start, sums in _period_sums(pieces, period, count)]
    return [part for part in parts if len(part.means) >= count]


def moving_means(values: Floats, count: int) -> Floats:
    """The mean of each `count` successive rows, which gives count − 1 fewer rows."""
    sums = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    means: Floats = (sums[count:] - sums[:-count]) / count
    return means


def _period_sums(pieces: Iterable[Piece], period: float, count: int) -> Iterator[tuple[float, list[Floats]]]:
    """For each part between long gaps, its start and the sums of each of its pieces.

    The sums have a row for each period of the piece: [its number, its rows, the signals' sums, their sums of squares].
    """
    sums: list[Floats] = []
    start = 0.0
    previous = None
    for piece in pieces:
        if previous is None or piece.run != previous.run or piece.times[0] - previous.times[-1] > count * period:
            if sums:
                yield start, sums
            sums = []
            start = float(piece.times[0])
        numbers = np.floor((piece.times - start) / period + _CLOCK_ROUNDING)
        distinct, first_rows = np.unique(numbers, return_index=True)
        columns = np.column_stack([np.ones(len(numbers)), piece.values, piece.values**2])
        sums.append(np.column_stack([distinct, np.add.reduceat(columns, first_rows)]))
        previous = piece
    if sums:
        yield start, sums


def _averaged(start: float, sums: list[Floats]) -> Periods:
    """Add up the sums of the pieces, two of which may share a period, and divide them by their rows."""
    stacked = np.vstack(sums)
    numbers = stacked[:, 0].astype(int)
    totals = np.zeros((numbers[-1] + 1, stacked.shape[1] - 1))
    np.add.at(totals, numbers, stacked[:, 1:])
    logged = totals[:, 0] > 0
    rows = np.where(logged, totals[:, 0], np.nan)
    means, mean_squares = np.hsplit(totals[:, 1:] / rows[:, None], 2)
    return Periods(
        start=start,
        means=interpolated(np.arange(len(means), dtype=float), means),
        variances=np.nan_to_num(mean_squares - means**2).clip(0),
        logged=logged,
    )
