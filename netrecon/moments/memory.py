"""Rows for nodes and links with memory.

Eliminating the unmeasured masses of an rc network leaves, at each measured node i and step k,

    x_i[k+1] − x_i[k] = Σ_c Σ_t θ[i, c, t] · tap_t(z_c)[k] + constant + error,

where z_c runs over the nodes and the inputs, and the taps are those of `model.filter_bank`.

Each visit has a constant of its own, as the surroundings may differ from one to the next. Those constants are taken
out with each visit's means (the within transformation), and the one that is left is their mean.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_array

from netrecon.model.arrays import EPSILON, Floats, Ints, Mask
from netrecon.model.filter_bank import FORGOTTEN, SCALE_RATIO, TABLE_CELLS, FilterBank
from netrecon.model.filters import fill_with_averages
from netrecon.moments.exponentials import span
from netrecon.moments.grid import Grid, Piece
from netrecon.moments.time_blocks import BLOCKS
from netrecon.preprocessing.cleaning import LeftOut

# A block is this many times as long as the slowest time scale, so that it is nearly independent of the next.
SCALES_A_BLOCK = 3
_KEPT_FROM = 80  # signals; with fewer, making the tables again is quick, and they would be most of the memory
_FEW_CELLS = 2**17  # of a log whose tables take some 10 MB, so that they are kept in any case
_KEPT_CELLS = 2**23  # what is this small is kept from one pass to the next: 64 MB
_KEPT_TAPS = 3 * 2**24  # 400 MB, which holds a year of ten-minute samples of a hundred rooms
_SPARSE = 12  # a dense product does this many operations in the time that a sparse one does one


def taps_for(nodes: int, signals: int, rows: int, longest: int) -> FilterBank:
    """For so many rows in all, and so many in the longest stretch without an outage."""
    slowest = max(min(rows / BLOCKS, longest) / SCALES_A_BLOCK, 1)
    count = int(np.ceil(np.log(slowest) / np.log(SCALE_RATIO))) + 1
    return FilterBank(nodes, signals, tuple(np.geomspace(1, slowest, count).tolist()), float(np.sqrt(slowest)))


@dataclass(frozen=True)
class Table:
    """The equations of successive steps within one block of time."""

    columns: Floats  # column × step, as `FilterBank` lays them out
    usable: Mask  # node × step: both ends of the step were measured
    start_up: Floats  # course × step: what the unknown start of the hidden masses can still add
    times: Floats
    run: int
    block: int
    extended: Floats  # the same memory as the columns, and then the slower tap of each signal, if that was asked for
    slower_start_up: Floats  # the course that the slower tap adds to the start-up, or none
    shift: Floats | None = None  # of each extended row: what was subtracted for the table's visit

    @property
    def logged(self) -> Floats:
        """The columns as the log has them."""
        return self.columns if self.shift is None else self.columns + self.shift[: len(self.columns), None]

    @property
    def in_use(self) -> Floats:
        """The weights 1 and 0, for the steps that some node or none can use."""
        return np.asarray(self.usable.any(0), float)

    @property
    def freedom(self) -> int:
        return max(int(self.in_use.sum()) - len(self.start_up), 0)

    def cleared(self, values: Floats, weights: Floats) -> Floats:
        """These columns (… × step) times the weights, without the part that the start-up can explain."""
        weighted: Floats = values * weights
        if len(self.start_up) and weights.any():
            basis = span((self.start_up * weights).T)
            weighted -= weighted @ basis @ basis.T
        return weighted

    def longer_cleared(self, rows: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """These extended rows, cleared of the slower start-up too, and their coordinates (row × 0 or 1) along that."""
        weighted = self.extended[rows]
        weighted *= weights
        if not (len(self.slower_start_up) and weights.any()):
            return weighted, weighted[:, :0]
        usual = span((self.start_up * weights).T) if len(self.start_up) else np.zeros((len(weights), 0))
        slower = (self.slower_start_up * weights).T
        length = float(np.linalg.norm(slower))
        for _ in range(2):  # twice is enough (Kahan)
            slower -= usual @ (usual.T @ slower)
        beyond = float(np.linalg.norm(slower))
        basis = np.hstack([usual, slower / beyond]) if beyond > EPSILON * length else usual
        along = weighted @ basis
        dgemm(-1.0, basis, along.T, 1.0, weighted.T, overwrite_c=True)  # BLAS subtracts without a copy of all rows
        return weighted, along[:, usual.shape[1] :]

    def errors(self, coefficients: Floats) -> Floats:
        """What θ (node × regressor) leaves of each node's change; 0 where a step is not usable."""
        count = coefficients.shape[1]
        sparse = _SPARSE * np.count_nonzero(coefficients) < coefficients.size
        errors = self.columns[count:] - (csr_array(coefficients) if sparse else coefficients) @ self.columns[:count]
        if not len(self.start_up) or self.usable.all():
            return self.cleared(errors * self.usable, np.ones(len(self.times)))
        return np.array([self.cleared(error, usable * 1.0) for error, usable in zip(errors, self.usable, strict=True)])


@dataclass(frozen=True)
class Equations:
    """All steps of a log. Those of a long one are made afresh for each pass, so that memory has a bound."""

    grid: Grid
    taps: FilterBank
    centre: Floats  # subtracted from each signal, as an offset would swamp the digits of its movement
    steps: int
    starts: int  # one for each run, and one after each outage
    visits: tuple[int, ...]  # the number of steps before each
    kept: tuple[Piece, ...] | None = None  # of a short log, or a large network's of moderate length
    _kept_tables: list[Table] = field(default_factory=list, init=False, compare=False)

    @classmethod
    def of(cls, grid: Grid, left_out: LeftOut) -> "Equations":
        """With the time scales that the log can show. `left_out` gets the counts of what could not be used."""
        lengths: list[int] = []
        visits, before, began = [], None, 0.0
        centre = np.zeros(len(grid.trajectory.nodes) + len(grid.trajectory.inputs))
        kept, most = [], _KEPT_CELLS if len(centre) > _KEPT_FROM else _FEW_CELLS
        small = grid.trajectory.samples * len(centre) < most
        for piece in grid.pieces(left_out):
            kept += [piece] * small
            centre = centre if lengths else piece.values[0]
            # A visit is a run, or what follows an outage that is longer than the visit before it.
            if before is None or piece.run != before.run or (not piece.continues and _long_after(before, began, piece)):
                visits.append(sum(lengths))
                began = piece.times[0]
            before = piece
            lengths.append(len(piece.times) + (lengths.pop() if piece.continues else -1))
        taps = taps_for(len(grid.trajectory.nodes), len(centre), sum(lengths), max(lengths, default=0))
        return cls(grid, taps, centre, sum(lengths), len(lengths), tuple(visits), tuple(kept) if small else None)

    def pieces(self) -> Iterable[Piece]:
        return self.grid.pieces() if self.kept is None else self.kept

    def tables(self) -> Iterable[Table]:
        keeps = self.kept and self.steps * self.taps.regressors < _KEPT_TAPS
        return (self._kept_tables or self._keeping()) if keeps else self._tables()

    def _keeping(self) -> Iterator[Table]:
        """The first pass can work on each table while the next is made."""
        tables = []
        for table in self._tables():
            tables.append(table)
            yield table
        self._kept_tables[:] = tables

    def _tables(self) -> Iterator[Table]:
        for visit, table in self._as_logged():
            if len(self.visits) > 1:
                table.extended[:] -= self._shifts[visit][:, None]
            yield replace(table, shift=self._shifts[visit]) if len(self.visits) > 1 else table

    @cached_property
    def _shifts(self) -> Floats:
        """Visit × column: its mean, less that of all. The start-up is taken out first, or it would count as a level."""
        sums = np.zeros((len(self.visits), len(self.taps.longer_rows)))
        for visit, table in self._as_logged():
            sums[visit] += table.extended @ table.cleared(table.in_use, table.in_use)
        counts = sums[:, [self.taps.constant]]
        # The start-up takes up all of a visit that is very short.
        means = np.divide(sums, counts, out=np.zeros(sums.shape), where=counts > EPSILON**0.5)
        return np.asarray((means - sums.sum(0) / max(counts.sum(), EPSILON)) * (counts > EPSILON**0.5))

    def _as_logged(self) -> Iterator[tuple[int, Table]]:
        done, most = 0, max((2 if self.kept else 1) * TABLE_CELLS // self.taps.regressors, 256)
        block_ends = np.arange(1, BLOCKS + 1) * self.steps // BLOCKS
        for piece, cascade in self._continued():
            count = len(piece.times) - 1
            cuts = np.concatenate([np.arange(0, count, most), block_ends - done, [count]])
            for first, last in pairwise(np.unique(cuts.clip(0, count)).tolist()):
                block = min(int(np.searchsorted(block_ends, done + first, "right")), BLOCKS - 1)
                yield bisect_right(self.visits, done) - 1, cascade.table(piece, slice(first, last + 1), block)
            done += count

    def _continued(self) -> Iterator[tuple[Piece, "Cascade"]]:
        """Each piece with the last row of the one that it continues, and the filters as that one left them."""
        before = None
        for piece in self.pieces():
            if before is None or not piece.continues:
                cascade = Cascade(self.taps, self.centre, piece.values[0], extended=True)
            else:
                piece = piece.after(before)
            yield piece, cascade
            before = piece


def _long_after(before: Piece, began: float, piece: Piece) -> bool:
    return bool(piece.times[0] - before.times[-1] > before.times[-1] - began)


class Cascade:
    """The filters of all signals. They start as if each signal had always had its first value."""

    def __init__(self, taps: FilterBank, centre: Floats, first: Floats, *, extended: bool = False) -> None:
        self._layout, self._centre = taps, centre
        self._scales = np.array((taps.longer() if extended else taps).scales)
        self._state, self._age = taps.at_rest(first - centre), 0
        self._slower = first - centre if extended else None

    def table(self, piece: Piece, rows: slice, block: int = 0) -> Table:
        """The steps between these rows. The last row must open the next call."""
        taps, values, seen = self._layout, piece.values[rows] - self._centre, piece.seen[rows]
        start_ups = [self._start_up(len(values) - 1, own) for own in np.split(self._scales, [len(taps.scales)])]
        size = taps.regressors + taps.nodes
        columns = np.empty((size + taps.signals * (self._slower is not None), len(values) - 1))
        tapped = columns[: taps.constant].reshape(taps.signals, taps.width, -1)
        self._state, self._age = taps.along(self._state, values[1:], tapped)[1], self._age + len(values) - 1
        columns[taps.constant] = 1
        columns[taps.regressors : size] = np.diff(values[:, : taps.nodes], axis=0).T
        if self._slower is not None:
            keep, columns[size:, 0] = np.exp(-1 / self._scales[-1]), self._slower
            fill_with_averages(columns[size:, 1:], tapped[:, -2, 1:], keep, self._slower)
            self._slower = keep * columns[size:, -1] + (1 - keep) * self._state[-2]
        usable, times = (seen[1:] & seen[:-1]).T, piece.times[rows][1:]
        return Table(columns[:size], usable, start_ups[0], times, piece.run, block, columns, start_ups[1])

    def _start_up(self, steps: int, scales: Floats) -> Floats:
        scales = scales[self._age < FORGOTTEN * scales]
        courses: Floats = np.exp(-np.minimum(np.arange(steps) / scales[:, None], 100))  # no subnormal numbers
        return courses
