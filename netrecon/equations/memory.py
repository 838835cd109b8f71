"""Rows for nodes and links with memory.

Eliminating the unmeasured masses of an rc network leaves, at each measured node i and step k,

    x_i[k+1] − x_i[k] = Σ_c Σ_t θ[i, c, t] · tap_t(z_c)[k] + constant + error,

where z_c runs over the nodes and the inputs. The taps of a signal z are

    (z[k] + z[k+1]) / 2,   z[k],   F₁z[k],   F₂F₁z[k],   …,   z[k−1],

and F_s is an exponential average with the time scale τ_s. In cascade they give the humped kernels of heat that
crosses a wall. Every tap passes a constant unchanged, so the sum of θ[i, c] is the steady effect of c on i.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_array

from netrecon.equations.cleaning import LeftOut
from netrecon.equations.exponentials import span
from netrecon.equations.filters import fill_with_averages
from netrecon.equations.grid import Grid, Piece
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask

# A block is this many times as long as the slowest time scale, so that it is nearly independent of the next.
SCALES_A_BLOCK = 3
# Averages this far apart in time scale still blend into any scale between them.
_SCALE_RATIO = 4
# After this many time constants, a thousandth is left of the unknown state in which the hidden masses started.
_FORGOTTEN = 7
_CELLS = 2**21  # of one table of taps
_KEPT_FROM = 80  # signals; with fewer, making the tables again is quick, and they would be most of the memory
_KEPT_CELLS = 2**23  # what is this small is kept from one pass to the next: 64 MB
_KEPT_TAPS = 3 * 2**24  # 400 MB, which holds a year of ten-minute samples of a hundred rooms
_SPARSE = 12  # a dense product does this many operations in the time that a sparse one does one


@dataclass(frozen=True)
class Taps:
    """Which column of a table holds what: the taps of each signal, a constant, then each node's change."""

    nodes: int
    signals: int  # the nodes, then the inputs
    scales: tuple[float, ...]  # τ, in rows
    middle: float = 1.0  # the time scale in the middle of those that the log shows well

    @classmethod
    def suited_to(cls, nodes: int, signals: int, rows: int, longest: int) -> "Taps":
        """For so many rows in all, and so many in the longest stretch without an outage."""
        slowest = max(min(rows / BLOCKS, longest) / SCALES_A_BLOCK, 1)
        count = int(np.ceil(np.log(slowest) / np.log(_SCALE_RATIO))) + 1
        return cls(nodes, signals, tuple(np.geomspace(1, slowest, count).tolist()), float(np.sqrt(slowest)))

    def longer(self) -> "Taps":
        """With one more time scale, slower than the log can show well."""
        return replace(self, scales=(*self.scales, _SCALE_RATIO * self.scales[-1]))

    def for_longer(self, coefficients: Floats) -> Floats:
        """The same θ (… × regressor) in the layout of `longer`."""
        return np.insert(coefficients, self.of(np.arange(self.signals), [-1]), 0, axis=-1)

    @property
    def width(self) -> int:
        return len(self.scales) + 3

    @property
    def link_width(self) -> int:
        """A link has all taps but the last, which the fastest average all but repeats."""
        return self.width - 1

    @property
    def constant(self) -> int:
        return self.signals * self.width

    @property
    def regressors(self) -> int:
        return self.constant + 1

    def change(self, node: int) -> int:
        return self.regressors + node

    def of(self, signals: Ints, taps: slice | list[int] = slice(None)) -> Ints:
        columns: Ints = (np.asarray(signals, int)[:, None] * self.width + np.arange(self.width)[taps]).ravel()
        return columns

    def of_links(self, neighbours: Ints) -> Ints:
        return self.of(neighbours, slice(self.link_width))

    def by_signal(self, coefficients: Floats) -> Floats:
        """θ as (…, signal, tap)."""
        return coefficients[..., : self.constant].reshape(*coefficients.shape[:-1], self.signals, self.width)

    def own_polynomial(self, own: Floats, lags: int) -> Floats:
        """The A(z) of a node's equation A(z) x = forcing, from its own kernel (… × tap), up to so many lags."""
        polynomial: Floats = -own @ self.responses[:, : max(lags, 2)]
        polynomial[..., :2] += [1, -1]
        return polynomial

    @cached_property
    def responses(self) -> Floats:
        """Each tap's response to a unit pulse (tap × lag), from one row before the pulse until it has died away."""
        pulse = np.zeros((int(_FORGOTTEN * sum(self.scales)) + 4, 1))
        pulse[2] = 1
        return Cascade(self, pulse[0], pulse[0]).taps(pulse)[0, :, 1:]

    def middle_rates(self, coefficients: Floats) -> Floats:
        """Each node's effect (…, node), as far as it has arrived at the middle one of the log's time scales.

        That is known far better than the steady effect, which leans on the few cycles of the slowest scale.
        """
        delays = np.array([0, 0.5, *np.cumsum(self.scales)])
        arrived = 1 / (1 + delays / self.middle)
        rates: Floats = self.by_signal(coefficients)[..., : self.nodes, : self.link_width] @ arrived
        return rates


@dataclass(frozen=True)
class Table:
    """The equations of successive steps within one block of time."""

    columns: Floats  # column × step, as `Taps` lays them out
    usable: Mask  # node × step: both ends of the step were measured
    start_up: Floats  # course × step: what the unknown start of the hidden masses can still add
    times: Floats
    run: int
    block: int

    @property
    def in_use(self) -> Floats:
        """The weights 1 and 0, for the steps that some node or none can use."""
        return np.asarray(self.usable.any(0), float)

    @property
    def freedom(self) -> int:
        return max(int(self.in_use.sum()) - len(self.start_up), 0)

    def cleared(self, values: Floats, weights: Floats, *, in_place: bool = False) -> Floats:
        """These columns (… × step) times the weights, without the part that the start-up can explain."""
        weighted: Floats = np.multiply(values, weights, out=values if in_place else None)
        if len(self.start_up) and weights.any():
            basis = span((self.start_up * weights).T)
            if in_place:  # BLAS subtracts without a copy of all columns
                dgemm(-1.0, basis, (weighted @ basis).T, 1.0, weighted.T, overwrite_c=True)
            else:
                weighted -= weighted @ basis @ basis.T
        return weighted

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
    taps: Taps
    centre: Floats  # subtracted from each signal, as an offset would swamp the digits of its movement
    steps: int
    starts: int  # one for each run, and one after each outage
    kept: tuple[Piece, ...] | None = None  # of a large network's log of moderate length
    reread: bool = True  # whether there will be several passes, for which the tables are worth keeping

    @classmethod
    def of(cls, grid: Grid, left_out: LeftOut) -> "Equations":
        """With the time scales that the log can show. `left_out` gets the counts of what could not be used."""
        lengths: list[int] = []
        centre = np.zeros(len(grid.trajectory.nodes) + len(grid.trajectory.inputs))
        kept, small = [], len(centre) > _KEPT_FROM and grid.trajectory.samples * len(centre) < _KEPT_CELLS
        for piece in grid.pieces(left_out):
            kept += [piece] * small
            centre = centre if lengths else piece.values[0]
            lengths.append(len(piece.times) + (lengths.pop() if piece.continues else -1))
        taps = Taps.suited_to(len(grid.trajectory.nodes), len(centre), sum(lengths), max(lengths, default=0))
        return cls(grid, taps, centre, sum(lengths), len(lengths), tuple(kept) if small else None)

    def pieces(self) -> Iterable[Piece]:
        return self.grid.pieces() if self.kept is None else self.kept

    def tables(self) -> Iterable[Table]:
        keeps = self.kept and self.reread and self.steps * self.taps.regressors < _KEPT_TAPS
        return self._kept_tables if keeps else self._tables()

    @cached_property
    def _kept_tables(self) -> list[Table]:
        return list(self._tables())

    def _tables(self) -> Iterator[Table]:
        done, most = 0, max((2 if self.kept else 1) * _CELLS // self.taps.regressors, 256)
        block_ends = np.arange(1, BLOCKS + 1) * self.steps // BLOCKS
        for piece, cascade in self._continued():
            count = len(piece.times) - 1
            cuts = np.concatenate([np.arange(0, count, most), block_ends - done, [count]])
            for first, last in pairwise(np.unique(cuts.clip(0, count)).tolist()):
                block = min(int(np.searchsorted(block_ends, done + first, "right")), BLOCKS - 1)
                yield cascade.table(piece, slice(first, last + 1), block)
            done += count

    def _continued(self) -> Iterator[tuple[Piece, "Cascade"]]:
        """Each piece with the last row of the one that it continues, and the filters as that one left them."""
        before = None
        for piece in self.pieces():
            if before is None or not piece.continues:
                cascade = Cascade(self.taps, self.centre, piece.values[0])
            else:
                piece = piece.after(before)
            yield piece, cascade
            before = piece


class Cascade:
    """The filters of all signals. They start as if each signal had always had its first value."""

    def __init__(self, taps: Taps, centre: Floats, first: Floats) -> None:
        self._layout, self._centre, self._scales = taps, centre, np.array(taps.scales)
        self._previous = first - centre
        self._states = np.tile(self._previous, (len(taps.scales), 1))
        self._age = 0

    def table(self, piece: Piece, rows: slice, block: int = 0) -> Table:
        """The steps between these rows. The last row must open the next call."""
        taps, values, seen = self._layout, piece.values[rows] - self._centre, piece.seen[rows]
        start_up = self._start_up(len(values) - 1)
        columns = np.empty((taps.regressors + taps.nodes, len(values) - 1))
        self.taps(values, columns[: taps.constant].reshape(taps.signals, taps.width, -1))
        columns[taps.constant] = 1
        columns[taps.regressors :] = np.diff(values[:, : taps.nodes], axis=0).T
        return Table(columns, (seen[1:] & seen[:-1]).T, start_up, piece.times[rows][1:], piece.run, block)

    def _start_up(self, steps: int) -> Floats:
        scales = self._scales[self._age < _FORGOTTEN * self._scales]
        courses: Floats = np.exp(-np.minimum(np.arange(steps) / scales[:, None], 100))  # no subnormal numbers
        return courses

    def taps(self, values: Floats, out: Floats | None = None) -> Floats:
        """The taps (signal × tap × step) of the steps between these centred rows."""
        signals = np.ascontiguousarray(values.T)
        taps = np.empty((len(signals), len(self._scales) + 3, len(values) - 1)) if out is None else out
        np.add(signals[:, 1:], signals[:, :-1], out=taps[:, 0])
        taps[:, 0] /= 2
        taps[:, 1] = signals[:, :-1]
        for stage, scale in enumerate(self._scales):
            fill_with_averages(taps[:, stage + 2], taps[:, stage + 1], np.exp(-1 / scale), self._states[stage])
            self._states[stage] = taps[:, stage + 2, -1]
        taps[:, -1, 0], taps[:, -1, 1:] = self._previous, signals[:, :-2]
        self._previous = values[-2]
        self._age += len(values) - 1
        return taps
