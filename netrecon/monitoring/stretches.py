"""Cut a series into stretches of one length, and compute the statistics of all tests on each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from netrecon.fitting.excerpts import ranges_of
from netrecon.fitting.tap_tables import TapTable
from netrecon.model.arrays import Floats
from netrecon.monitoring.levels import jump_sizes, medians, swap_scores
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.series import Series
from netrecon.monitoring.signatures import Signatures
from netrecon.parallel.threads import in_threads
from netrecon.preprocessing.rests import rest_scores, rests

# A stretch must keep ten degrees of freedom beside its mean and one signature.
LEAST_STEPS = 12
# A stretch is still tested if it has lost two of those steps.
LEAST_USABLE_STEPS = LEAST_STEPS - 2
# Threads save time only if the table of a stretch has more cells than this.
_LEAST_CELLS_FOR_THREADS = 2**19


@dataclass(frozen=True)
class Stretch:
    """The statistics of one stretch. They are NaN where a test could not be made."""

    series: Series
    rows: range
    steps: int  # the number that at least one node can use
    sums: ResidualSums | None  # with one row, or None if there are too few steps
    level: Floats  # 2 × node: the medians of the readings and of the simulation errors, over the second half
    jump: Floats  # of each node: its largest lasting jump
    spread: Floats  # of each node: the standard deviation of its readings
    rest: Floats  # of each signal: the most steps in a row without any change
    weighed_rest: Floats  # the same, weighted by how far the other nodes moved meanwhile
    resting_value: Floats  # of each signal: its value in that rest
    ranges: Floats  # 2 × (inputs + 1): the lowest and highest value of each input, and of the mean of the nodes
    swap_score: float = np.nan  # the highest in the stretch
    swap_pair: tuple[int, ...] = ()  # the two nodes that have that score

    @classmethod
    def empty(cls, series: Series) -> "Stretch":
        """A stretch with no usable step."""
        bank = series.predictor.model.bank
        inputs = bank.signals - bank.nodes
        return cls(
            series=series,
            rows=range(0),
            steps=0,
            sums=None,
            level=np.full((2, bank.nodes), np.nan),
            jump=np.full(bank.nodes, np.nan),
            spread=np.full(bank.nodes, np.nan),
            rest=np.full(bank.signals, np.nan),
            weighed_rest=np.full(bank.signals, np.nan),
            resting_value=np.full(bank.signals, np.nan),
            ranges=np.full((2, inputs + 1), np.nan),
        )

    @property
    def in_transient(self) -> bool:
        """Whether it begins while the hidden masses still settle from their unknown state at the start of the log."""
        return self.rows.start < self.series.transient_rows


def stretches_between(series: Series, signatures: Signatures, edges: Sequence[float], length: int) -> list[Stretch]:
    """The stretch after each of these times, up to and including the next. A full stretch has about `length` steps."""
    predictor = series.predictor
    model = predictor.model
    nodes = model.bank.nodes
    empty = Stretch.empty(series)
    if not series.pieces:
        return [empty] * (len(edges) - 1)
    whole = series.whole
    # A thousandth of a tick allows for the rounding of the clock.
    edge_rows = np.searchsorted(whole.times, np.add(edges, model.tick / 1000), "right").tolist()
    row_ranges = [range(start, stop) for start, stop in pairwise(edge_rows)]

    level_statistics = _LevelStatistics(series, length) if predictor.has_levels else None
    rest = np.vstack([rests(piece.values) for piece in series.pieces])
    rest[series.absent] = 0
    weighed_rest = rest_scores(whole.values[:, :nodes], rest, predictor.spread)
    matrices = signatures.matrices(model.bank)

    def stretch_of(rows_and_tables: tuple[range, list[tuple[TapTable, Floats]]]) -> Stretch:
        rows, tables = rows_and_tables
        steps = sum(int(table.in_use.sum()) for table, _ in tables)
        if steps == 0:
            return empty
        inside = slice(rows.start, rows.stop)
        stretch = replace(
            empty,
            rows=rows,
            steps=steps,
            spread=whole.values[inside, :nodes].std(axis=0),
            rest=rest[inside].max(axis=0).astype(float),
            weighed_rest=weighed_rest[inside].max(axis=0),
            resting_value=whole.values[inside][rest[inside].argmax(axis=0), np.arange(model.bank.signals)],
            ranges=ranges_of([np.where(series.absent[inside], np.nan, whole.values[inside])], nodes),
        )
        if steps < LEAST_USABLE_STEPS:
            return stretch
        sums = ResidualSums.of(signatures, predictor, tables, matrices)
        stretch = replace(stretch, sums=sums)
        if level_statistics is None or 2 * len(rows) < length:
            return stretch
        return level_statistics.added_to(stretch, sums)

    is_large = length * model.bank.regressors > _LEAST_CELLS_FOR_THREADS
    work = zip(row_ranges, series.tables(row_ranges), strict=True)
    return list(in_threads(stretch_of, work, use_threads=is_large))


class _LevelStatistics:
    """The levels, jumps and swap scores at every row of a series, from which each stretch takes its own."""

    def __init__(self, series: Series, length: int) -> None:
        predictor = series.predictor
        nodes = predictor.model.bank.nodes
        readings = series.whole.values[:, :nodes]
        simulation_errors = series.simulation_errors()
        self._jumps, self._confirmation_rows = jump_sizes(readings, simulation_errors, series.piece_starts, length)
        self._swap_scores, self._swap_pairs = swap_scores(readings, series.piece_starts, predictor.typical_change)
        absent = series.absent[:, None, :nodes]
        self._levels = np.where(absent, np.nan, np.stack([readings, simulation_errors], axis=1))  # row × 2 × node

    def added_to(self, stretch: Stretch, sums: ResidualSums) -> Stretch:
        """The stretch with its level, each node's largest jump, and its highest swap score."""
        rows = stretch.rows
        level = medians(self._levels[rows.start + len(rows) // 2 : rows.stop])
        level[:, sums.counts[0] == 0] = np.nan  # the model cannot simulate a node whose neighbour is in an outage

        # A jump counts for the stretch in which it is confirmed, which may be later than the one in which it happened.
        start = max(rows.start - self._confirmation_rows, 0)
        stop = max(rows.stop - self._confirmation_rows, 1)
        jump_rows = start + np.abs(self._jumps[start:stop]).argmax(axis=0)

        swap_row = rows.start + int(self._swap_scores[rows.start : rows.stop].argmax())
        return replace(
            stretch,
            level=level,
            jump=self._jumps[jump_rows, np.arange(len(jump_rows))],
            swap_score=float(self._swap_scores[swap_row]),
            swap_pair=tuple(sorted(self._swap_pairs[swap_row].tolist())),
        )
