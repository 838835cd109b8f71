"""Rows put into the order of time, and cut into runs whose clocks only move forward.

- Rows with the newest first are reversed, and shuffled rows are sorted.
- A gap stays inside its run. A jump back in time starts a new run, and so does a shift of daylight saving time in
  stamps without a zone.
- Rows with the same time are merged. Where they contradict each other, the last value is kept, with a warning. With
  --step, stamps that are coarser than the samples keep all their rows.
- A row without a readable time is left out, with a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Samples
from netrecon.model.words import counted
from netrecon.reading.channels import Channel, driver_at
from netrecon.reading.clock.choice import EVEN, Clock, Dating
from netrecon.reading.clock.daylight import daylight_shifts
from netrecon.reading.columns import Choice
from netrecon.reading.faults import error_cells, new_starts, warn_of_errors
from netrecon.reading.limits import check_run_count
from netrecon.reading.options import Options
from netrecon.reading.spool import (
    Collector,
    Rows,
    Selection,
    amended,
    block_rows,
    gather,
    groups,
    is_missing_code,
    select,
)
from netrecon.reading.table import Table, quoted
from netrecon.reading.vocabulary import is_run

SHUFFLED = 0.2  # share of steps against the main direction of time; resets are far rarer
STEP_SAMPLE = 100_000  # steps that the median is taken from
STRAY = 100  # times the step between a stamp's neighbours; rows that are merely out of order lie nearer
MOST_NAMED_JUMPS = 3  # warnings; the rest are counted


@dataclass(frozen=True)
class LoggedRun(Run):
    """A run that remembers what a time window needs to know of its clock."""

    dating: Dating = Dating()  # noqa: RUF009 (frozen)
    before_reset: bool = False  # its clock started again afterwards
    named: bool = False  # a column says where it starts and ends


class Order(Enum):
    """The order in time of a table's rows."""

    FORWARD = 1
    BACKWARD = 2
    SHUFFLED = 3


def order_of(times: Floats) -> Order:
    """Whether these times mostly rise, mostly fall, or are shuffled."""
    up = np.count_nonzero(times[1:] > times[:-1])
    down = np.count_nonzero(times[1:] < times[:-1])
    # Short runs also jump back often, but they use the same times again.
    if min(up, down) > max(1, SHUFFLED * (up + down)) and len(np.unique(times)) > 0.9 * len(times):
        return Order.SHUFFLED
    return Order.BACKWARD if down > up else Order.FORWARD


def usual_step(times: Floats) -> float:
    """The median of the steps forward, or 0."""
    stride = max(1, len(times) // STEP_SAMPLE)
    steps = times[1::stride] - times[:-1:stride]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


class Cutter:
    """Cuts one table into runs. Rows are a range for as long as they can be, so that only the times take memory."""

    def __init__(self, table: Table, clock: Clock, choice: Choice, options: Options) -> None:
        self._table = table
        self._clock = clock
        self._choice = choice
        self._step = options.step if clock.columns else None
        self._planned = options.planned
        self._values = Selection(table.numbers, range(table.rows), choice.places, choice.survey.codes > 0)
        self._jumps = 0
        self._dating = clock.dating

    def runs(self) -> list[Run]:
        """The table's runs. They are cut by the column `run`, at jumps of the clock, and at restarts of the nodes."""
        table = self._table
        has_node = self._choice.survey.has_node
        timeless = np.isnan(self._clock.times)
        if lost := int(np.count_nonzero(timeless & has_node)):
            first = int(np.argmax(timeless & has_node)) + 1
            if lost > has_node.sum() / 2:
                raise InputError(
                    f"{table.label}: {counted(lost, 'row')} have no readable time, first data row {first} "
                    f"({self._clock.description}). Give the pattern with --time-format, or another column with --time."
                )
            table.warn(f"left out {counted(lost, 'row')} with no readable time, first data row {first}.")
        rows, times = _keep(range(table.rows), self._clock.times, ~timeless)
        label = next((column.labels for column in table.columns if is_run(column.name) and column.labels), None)
        parts = [(rows, times)]
        if label:
            check_run_count(table.label, int(label.codes.max()) + 1, len(times))
            numbers = _indices(rows)
            parts = [(numbers[part], times[part]) for part in groups(label.codes[numbers])]
        runs = [run for part in parts for run in self._cut(*part, named=bool(label))]
        if self._jumps > MOST_NAMED_JUMPS:
            table.warn(f"the clock jumps {self._jumps} times in all.")
        if not runs:
            raise InputError(f"{table.label}: no row has both a time and a value. Check the clock with --time.")
        return runs

    def _cut(self, rows: Rows, times: Floats, *, named: bool) -> Iterator[Run]:
        order = order_of(times)
        if order is Order.BACKWARD:
            rows = rows[::-1]
            times = times[::-1].copy()
        elif order is Order.SHUFFLED:
            self._table.warn("the rows are not in the order of time, and were sorted.")
            places = np.argsort(times, kind="stable")
            rows = _indices(rows)[places]
            times = times[places]
        check_run_count(self._table.label, int(np.count_nonzero(times[1:] < times[:-1])) + 1, len(times))
        rows, times = self._without_overlaps(*self._without_strays(rows, times))
        resets = np.flatnonzero(times[1:] < times[:-1]) + 1
        dating = self._clock.dating
        shifts: Ints = resets[:0]
        if dating.origin is not None and dating.zone is None and (step := usual_step(times)):
            shifts = daylight_shifts(times, step, dating.origin, dated=dating.dated)
        cuts = np.union1d(resets, shifts).tolist()
        for cut in cuts[: max(0, MOST_NAMED_JUMPS - self._jumps)]:
            what = "shifts by an hour, as for daylight saving," if cut in shifts else "jumps back"
            self._table.warn(f"the clock {what} at data row {rows[cut] + 1}; a new run starts there.")
        self._jumps += len(cuts)
        for start, end in pairwise([0, *cuts, len(times)]):
            before_reset = bool(len(resets) and end <= resets[-1])
            for moments, values in self._samples(rows[start:end], times[start:end]):
                yield LoggedRun(moments, values, self._dating, before_reset, named)

    def _samples(self, rows: Rows, times: Floats) -> Iterator[tuple[Floats, Samples]]:
        """The times and values under one clock, cut where all nodes start again."""
        choice = self._choice
        times = self._paced(times, self._step) if self._step else times
        kept, moments, values = self._distinct(rows, times)
        if not len(kept):
            return
        values = self._with_sparse_drivers(values, moments, rows, times)
        nodes = len(choice.nodes)
        faulty, columns = error_cells(values, nodes)
        for places in groups(columns):
            column = int(columns[places[0]])
            marks = gather(values, faulty[places[:100]])[:, column]
            name = [*choice.nodes, *choice.inputs][column].name
            warn_of_errors(self._table, name, marks, _pick(kept, faulty[places]))
        if len(faulty):
            values = amended(values, faulty, columns, np.full(len(faulty), np.nan))
        starts = new_starts(moments, values, nodes).tolist()
        if not starts:
            yield moments, values
            return
        self._table.warn(
            f"all nodes jump at once in {counted(len(starts), 'place')}, first at data row {kept[starts[0]] + 1}; "
            "a new run starts at each."
        )
        for start, end in pairwise([0, *starts, len(moments)]):
            yield moments[start:end], select(values, range(start, end))

    def _with_sparse_drivers(self, values: Samples, moments: Floats, rows: Rows, times: Floats) -> Samples:
        """Resample the drivers that have a value in few rows. Such a driver is sampled slowly, or logged on change."""
        for place, column in enumerate(self._choice.inputs, len(self._choice.nodes)):
            if self._choice.filled[place] in (0, self._table.rows) or not self._clock.columns:
                continue
            own = self._table.whole(column)[_indices(rows)]
            known = ~np.isnan(own) & ~is_missing_code(own)
            has_node = self._choice.survey.has_node[_indices(rows)]
            if has_node.any() and known[has_node].mean() <= 0.5:
                filled = driver_at(Channel(column, times, own, _indices(rows)).at(known), moments)
                values = amended(values, np.arange(len(moments)), np.full(len(moments), place), filled)
        return values

    def _same(self, first: Ints, second: Ints) -> Mask:
        """For pairs of rows, whether they hold the same values."""
        same = np.empty(len(first), bool)
        size = block_rows(self._table.numbers.shape[1])
        for start in range(0, len(first), size):
            a, b = (gather(self._values, rows[start : start + size]) for rows in (first, second))
            same[start : start + size] = ((a == b) | (np.isnan(a) & np.isnan(b))).all(axis=1)
        return same

    def _without_strays(self, rows: Rows, times: Floats) -> tuple[Rows, Floats]:
        """Drop a lone stamp that lies far from both its neighbours, while the clock goes on from one to the other."""
        if self._clock.dating.origin is None or len(times) < 3 or (times[1:] >= times[:-1]).all():
            return rows, times
        across = times[2:] - times[:-2]
        stray = np.pad((across > 0) & (np.abs(times[1:-1] - times[:-2]) > STRAY * across), 1)
        if stray.any():
            first = _pick(rows, np.flatnonzero(stray))[0] + 1
            self._table.warn(f"left out {counted(int(stray.sum()), 'row')} with a stray stamp, first data row {first}.")
        return _keep(rows, times, ~stray)

    def _without_overlaps(self, rows: Rows, times: Floats) -> tuple[Rows, Floats]:
        """Drop the rows that joined exports have in common."""
        cuts = (np.flatnonzero(times[1:] < times[:-1]) + 1).tolist()
        keep = np.ones(len(times), bool)
        for before, cut, end in zip([0, *cuts], cuts, [*cuts[1:], len(times)], strict=False):
            again = cut + np.arange(np.searchsorted(times[cut:end], times[cut - 1], "right"))
            earlier = before + np.searchsorted(times[before:cut], times[again])
            if np.array_equal(times[earlier], times[again]):
                keep[again] = not self._same(_pick(rows, earlier), _pick(rows, again)).all()
        if not keep.all():
            self._table.warn(f"left out {counted(int((~keep).sum()), 'row')} that repeat earlier ones.")
        return _keep(rows, times, keep)

    def _distinct(self, rows: Rows, times: Floats) -> tuple[Rows, Floats, Samples]:
        """The rows that hold a value, each with a time of its own, and their values."""
        has_node = self._choice.survey.has_node
        if not (self._planned or has_node.all()):
            # A row with only a driver in it still belongs to a sample of the same time.
            own = has_node[_indices(rows)]
            rows, times = _keep(rows, times, own | np.isin(times, times[own]))
        repeats = np.flatnonzero(times[1:] == times[:-1]) + 1
        if not len(repeats):
            return rows, times, self._selected(rows)
        merged, clashes = self._merged(rows, times)
        if len(clashes) and times[0] == times[-1]:
            raise InputError(
                f"{self._table.label}: the time stands still from data row {rows[0] + 1} on "
                f"({self._clock.description}). Give the time between rows with --step, or another column with --time."
            )
        if len(clashes):
            self._table.warn(
                f"{counted(len(clashes), 'row')} with other values under the same time as the row before, first data "
                f"row {rows[int(clashes[0])] + 1}. Only the last of each time was kept; "
                "if the rows are evenly spaced, --step keeps them all."
            )
        keep = np.ones(len(times), bool)
        keep[repeats - 1] = False
        return *_keep(rows, times, keep), merged

    def _selected(self, rows: Rows) -> Samples:
        return select(self._table.numbers, rows, self._choice.places, blank_codes=self._choice.survey.codes > 0)

    def _merged(self, rows: Rows, times: Floats) -> tuple[Samples, Ints]:
        """For each time the last value of each column, and the rows that contradict an earlier one of their time."""
        starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
        size = block_rows(self._table.numbers.shape[1])
        merged = Collector(self._values.shape[1])
        clashes = []
        cuts = np.unique(starts[np.searchsorted(starts, np.arange(0, len(times), size), "right") - 1]).tolist()
        for start, end in pairwise([*cuts, len(times)]):
            block = gather(self._values, rows[start:end])
            moments = times[start:end]
            each = np.arange(end - start)
            latest = np.maximum.accumulate(np.where(np.isnan(block), -1, each[:, None]))
            filled = np.take_along_axis(block, latest, axis=0)
            filled[latest < np.searchsorted(moments, moments)[:, None]] = np.nan
            again = moments[1:] == moments[:-1]
            clashes.append(start + 1 + np.flatnonzero(again & (np.abs(block[1:] - filled[:-1]) > 0).any(1)))
            merged.add(filled[np.append(~again, True)])
        return merged.finish(), np.concatenate(clashes)

    def _paced(self, times: Floats, step: float) -> Floats:
        """Times with the step that the user gave. Gaps stay gaps."""
        tick = usual_step(times)
        steps = np.diff(times)
        if not len(steps):
            return times
        if not tick or (tick > (1 + EVEN) * step and np.mean(steps == 0) > EVEN):
            # The stamps are coarser than the samples, and only tell where the log was interrupted.
            starts = np.concatenate([[0], np.flatnonzero(steps > 1.5 * tick) + 1])
            paced = np.empty(len(times))
            earliest = -np.inf
            for start, end in pairwise([*starts, len(times)]):
                paced[start:end] = max(times[start], earliest) + np.arange(end - start) * step
                earliest = paced[end - 1] + tick + step
            if tick and np.abs(paced - times).max() > 2 * tick:
                self._table.warn(f"with a step of {step:g}, the rows drift away from their stamps. Check it (--step).")
            return paced
        if abs(tick / step - 1) <= EVEN:
            return times
        names = quoted(self._clock.columns[0].name)
        self._table.warn(f"the clock {names} steps by {tick:g}, and was scaled to a step of {step:g} (--step).")
        if self._dating.unit is not None:  # --step is in seconds
            self._dating = replace(self._dating, unit=1.0, stated_unit=1.0)
        return times * (step / tick)


def _indices(rows: Rows) -> Ints:
    return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows


def _pick(rows: Rows, places: Ints) -> Ints:
    return rows.start + rows.step * places if isinstance(rows, range) else rows[places]


def _keep(rows: Rows, times: Floats, keep: Mask) -> tuple[Rows, Floats]:
    return (rows, times) if keep.all() else (_pick(rows, np.flatnonzero(keep)), times[keep])
