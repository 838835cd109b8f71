"""The rows of the regression, one for each step of the log.

Eliminating the unmeasured masses of an rc network leaves, at each measured node i and step k,

    x_i[k+1] − x_i[k] = Σ_c Σ_t θ[i, c, t] · tap_t(z_c)[k] + constant + error,

where z_c runs over the nodes and the inputs, and the taps are those of `model.filter_bank`.

A *visit* is a run, or what follows an outage that is longer than the visit before it. Each visit has a constant of its
own, as the surroundings may differ from one to the next. Subtracting each visit's means (the within transformation)
removes those constants, and the one constant that remains in the equation is their mean.

The elimination is a Kron reduction, and the sum over the taps stands for a convolution with an impulse response. The
time scales reach a sixtieth of the log's length, and neighbouring ones are up to a factor of 4 apart.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from netrecon.fitting.grid import Grid, Piece
from netrecon.fitting.tap_tables import FilterCascade, TapTable
from netrecon.fitting.time_blocks import BLOCKS, TIME_SCALES_PER_BLOCK
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.filter_bank import SCALE_RATIO, TABLE_CELLS, FilterBank
from netrecon.preprocessing.cleaning import LeftOut

# With up to this many signals, computing the tables again is quick, and caching them would take most of the memory.
_MANY_SIGNALS = 80
# A log with fewer values is always cached, as its tables take only some 10 MB.
_SMALL_LOG_CELLS = 2**17
# A log of many signals is cached from one pass to the next up to this many values, which is 64 MB.
_MAX_CACHED_LOG_CELLS = 2**23
# Its tables are cached too up to this size. That is 400 MB, or a year of ten-minute samples of a hundred rooms.
_MAX_CACHED_TABLE_CELLS = 3 * 2**24
# However many columns a table has, the limit on its size never cuts it shorter than this.
_MIN_TABLE_STEPS = 256


def filter_bank_for(nodes: int, signals: int, rows: int, longest: int) -> FilterBank:
    """The filter bank for a log with `rows` steps in all, and `longest` in its longest stretch without an outage.

    The time scales form a geometric series from one row to a fraction of a block of time, or of that stretch.
    """
    slowest = max(min(rows / BLOCKS, longest) / TIME_SCALES_PER_BLOCK, 1)
    count = int(np.ceil(np.log(slowest) / np.log(SCALE_RATIO))) + 1
    scales = tuple(np.geomspace(1, slowest, count).tolist())
    middle = float(np.sqrt(slowest))
    return FilterBank(nodes, signals, scales, middle)


@dataclass(frozen=True)
class Equations:
    """All steps of a log, as a sequence of tables.

    The tables of a long log are computed again for each pass over them, so that the memory in use has a bound.
    """

    grid: Grid
    bank: FilterBank
    centre: Floats  # subtracted from each signal, as a large offset would cost digits of its variation
    steps: int
    starts: int  # how often the filters start: once for each run, and once after each outage
    visits: tuple[int, ...]  # for each visit, the number of steps before it
    cached_pieces: tuple[Piece, ...] | None = None  # the whole log, if it is small enough to hold in memory
    _cached_tables: list[TapTable] = field(default_factory=list, init=False, compare=False)

    @property
    def duration(self) -> float:
        """The time that the steps cover, on the log's clock."""
        return self.steps * self.grid.step

    @classmethod
    def of(cls, grid: Grid, left_out: LeftOut) -> "Equations":
        """Read the log once, to count its steps, find its visits and choose the time scales that it can show.

        The counts of the samples that could not be used are added to `left_out`.
        """
        nodes = len(grid.trajectory.nodes)
        signals = nodes + len(grid.trajectory.inputs)
        max_cached_cells = _MAX_CACHED_LOG_CELLS if signals > _MANY_SIGNALS else _SMALL_LOG_CELLS
        use_cache = grid.trajectory.samples * signals < max_cached_cells

        cached_pieces = []
        centre = np.zeros(signals)
        stretch_steps: list[int] = []  # of each stretch without an outage
        visits = []
        visit_start = 0.0
        previous = None
        for piece in grid.pieces(left_out):
            if use_cache:
                cached_pieces.append(piece)
            if previous is None:
                centre = piece.values[0]
            if previous is None or _starts_visit(piece, previous, visit_start):
                visits.append(sum(stretch_steps))
                visit_start = piece.times[0]
            if piece.continues:
                stretch_steps[-1] += len(piece.times)
            else:
                stretch_steps.append(len(piece.times) - 1)
            previous = piece

        steps = sum(stretch_steps)
        return cls(
            grid=grid,
            bank=filter_bank_for(nodes, signals, steps, longest=max(stretch_steps, default=0)),
            centre=centre,
            steps=steps,
            starts=len(stretch_steps),
            visits=tuple(visits),
            cached_pieces=tuple(cached_pieces) if use_cache else None,
        )

    def pieces(self) -> Iterable[Piece]:
        """The log on its even clock, a piece at a time."""
        return self.grid.pieces() if self.cached_pieces is None else self.cached_pieces

    def tables(self) -> Iterable[TapTable]:
        """The rows of the regression in the order of time. Each table lies within one block of time and one visit."""
        if not self.cached_pieces or self.steps * self.bank.regressors >= _MAX_CACHED_TABLE_CELLS:
            return self._demeaned_tables()
        return self._cached_tables or self._tables_filling_cache()

    def _tables_filling_cache(self) -> Iterator[TapTable]:
        """Yield each table at once, so that the first pass can work on it while the next is computed."""
        tables = []
        for table in self._demeaned_tables():
            tables.append(table)
            yield table
        self._cached_tables[:] = tables

    def _demeaned_tables(self) -> Iterator[TapTable]:
        """The tables after the within transformation."""
        for visit, table in self._raw_tables():
            if len(self.visits) > 1:
                shift = self._visit_shifts[visit]
                table.extended[:] -= shift[:, None]
                yield replace(table, shift=shift)
            else:
                yield table

    @cached_property
    def _visit_shifts(self) -> Floats:
        """The mean of each column in each visit, minus its mean in the whole log (visit × column).

        The initial transient is projected out first, as it would otherwise count as an offset.
        """
        sums = np.zeros((len(self.visits), len(self.bank.longer_rows)))
        for visit, table in self._raw_tables():
            sums[visit] += table.extended @ table.without_transient(table.in_use, table.in_use)
        counts = sums[:, [self.bank.constant_column]]
        # In a very short visit, the projection removes all steps. Such a visit is not shifted.
        has_steps = counts > EPSILON**0.5
        visit_means = np.divide(sums, counts, out=np.zeros(sums.shape), where=has_steps)
        overall_mean = sums.sum(0) / max(counts.sum(), EPSILON)
        return np.where(has_steps, visit_means - overall_mean, 0.0)

    def _raw_tables(self) -> Iterator[tuple[int, TapTable]]:
        """Each table before the within transformation, with the number of its visit."""
        max_cells = 2 * TABLE_CELLS if self.cached_pieces else TABLE_CELLS
        max_steps = max(max_cells // self.bank.regressors, _MIN_TABLE_STEPS)
        block_ends = np.arange(1, BLOCKS + 1) * self.steps // BLOCKS
        steps_before = 0
        for piece, cascade in self._pieces_with_filters():
            steps = len(piece.times) - 1
            visit = bisect_right(self.visits, steps_before) - 1
            # A table ends at its greatest size, at the end of a block of time, and at the end of the piece.
            cuts = np.concatenate([np.arange(0, steps, max_steps), block_ends - steps_before, [steps]])
            cuts = np.unique(cuts.clip(0, steps))
            for first, last in pairwise(cuts.tolist()):
                finished_blocks = int(np.searchsorted(block_ends, steps_before + first, "right"))
                block = min(finished_blocks, BLOCKS - 1)
                yield visit, cascade.table(piece, slice(first, last + 1), block)
            steps_before += steps

    def _pieces_with_filters(self) -> Iterator[tuple[Piece, FilterCascade]]:
        """Each piece with its filters. One that continues another starts from that one's last row and filter state."""
        previous = None
        for piece in self.pieces():
            if previous is None or not piece.continues:
                cascade = FilterCascade(self.bank, self.centre, piece.values[0], extended=True)
            else:
                piece = piece.after(previous)
            yield piece, cascade
            previous = piece


def _starts_visit(piece: Piece, previous: Piece, visit_start: float) -> bool:
    """Whether the piece begins a new run, or follows an outage that is longer than the present visit has lasted."""
    if piece.run != previous.run:
        return True
    if piece.continues:
        return False
    outage = piece.times[0] - previous.times[-1]
    visit_duration = previous.times[-1] - visit_start
    return bool(outage > visit_duration)
