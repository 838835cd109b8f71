"""The long layout, with a row for each value, turned into a column for each node."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.names import unguard
from netrecon.reading.clock.choice import MOSTLY, Clock
from netrecon.reading.clock.runs import Order, order_of
from netrecon.reading.columns import check_one_unit, no_node_because, warn_of_unreadable
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.spool import groups, is_missing_code
from netrecon.reading.table import Column, Labels, Table, listed
from netrecon.reading.vocabulary import is_aside, is_run, is_series, is_value

SAME_SCAN = 0.25  # of a step: values closer than this belong to one scan of the channels
HARMLESS_SKEW = 0.02  # of a step: less is below the noise of a measured log
SHARED = 0.6  # of the cells are filled where series share their stamps; two that do not share any fill half
LONGEST_BRIDGE = 5  # steps of a channel; a longer silence is an outage, and is not interpolated
STAGGERED_ROWS = 200  # enough to see that rows hold one value each
MOST_VALUES = 8  # columns of values beside a name; a wider table has its nodes in columns already


def widen(table: Table, clock: Clock) -> tuple[Table, Clock, dict[str, str]]:
    """Return a table in the long layout as a wide one, with its clock and its unused columns; any other as it is."""
    others = [column for column in table.columns if column not in clock.columns and not is_run(column.name)]
    keys = [column for column in others if (column.labels or is_series(column.name)) and not is_aside(column.name)]
    if not clock.columns:
        return table, clock, {}
    labelled = {column: labels for column in keys if (labels := _labels_of(table, column))}
    numeric = [c for c in others if c not in labelled and not no_node_because(table, c, clock)]
    values = [column for column in numeric if is_value(column.name)][:1] or numeric
    series = _series(labelled, clock.times, values) if labelled and 0 < len(values) <= MOST_VALUES else None
    if series is None:
        return _from_staggered(table, clock, others, numeric)
    labels, used = series

    for column in values:
        check_one_unit(table, column)
    warn_of_unreadable(table, values)
    names = [f"{name} {column.name}" if len(values) > 1 else name for name in labels.names for column in values]
    check_size(table.label, table.rows, len(values), MAX_HELD_CELLS)
    numbers = np.column_stack([table.whole(column) for column in values])
    named = np.array([bool(name) for name in labels.names])[labels.codes]
    wide, wide_clock = pivot(table, clock, np.flatnonzero(named), labels.codes, numbers, list(map(unguard, names)))
    wide.layout += f", long layout with the names in {listed(column.name for column in used)}"
    unused = {c.name: "not used in the long layout" for c in others if c.name and c not in [*values, *used]}
    return wide, wide_clock, unused


def _from_staggered(
    table: Table, clock: Clock, others: Sequence[Column], numeric: Sequence[Column]
) -> tuple[Table, Clock, dict[str, str]]:
    """A wide table whose channels each have rows of their own is the long layout in disguise."""
    places = [column.place for column in numeric if column.place is not None]
    present = np.isfinite(table.numbers[:STAGGERED_ROWS][:, places])
    counts = present.sum(axis=1)
    # One channel that is merely faster than the rest would fill most of the rows itself.
    if np.mean(counts == 1) < MOSTLY or present.sum(axis=0).max(initial=0) > 0.6 * len(counts):
        return table, clock, {}
    check_size(table.label, table.rows, table.numbers.shape[1], MAX_HELD_CELLS)
    for column in numeric:
        check_one_unit(table, column)
    warn_of_unreadable(table, numeric)
    cells = table.numbers[:][:, places]
    rows, series = np.nonzero(np.isfinite(cells))
    runs = [
        Column(column.name, labels=Labels(column.labels.codes[rows], column.labels.names))
        for column in table.columns
        if is_run(column.name) and column.labels
    ]
    melted, names = replace(table, columns=runs), [column.name for column in numeric]
    clock = replace(clock, times=clock.times[rows])
    wide, clock = pivot(melted, clock, np.arange(len(rows)), series, cells[rows, series, None], names)
    for old, new in zip(numeric, wide.columns, strict=False):
        new.units = old.units
    wide.layout += ", each channel in rows of its own"
    return wide, clock, {c.name: reason for c in others if (reason := no_node_because(table, c, clock))}


def _labels_of(table: Table, column: Column) -> Labels | None:
    if column.labels or column.place is None:
        return column.labels
    numbers = table.whole(column)
    if np.isnan(numbers).any() or (numbers % 1).any():
        return None
    distinct, codes = np.unique(numbers, return_inverse=True)
    return Labels(codes, [f"{number:.0f}" for number in distinct])


def _series(
    labelled: dict[Column, Labels], times: Floats, values: Sequence[Column]
) -> tuple[Labels, list[Column]] | None:
    """Whose value each row holds, and the columns that say so."""
    used: list[Column] = []
    series = Labels(np.zeros(len(times), np.int32), [""])
    for column in sorted(labelled, key=lambda column: not is_series(column.name)):
        finer = _combined(series, labelled[column])
        # A label that changes with nearly every row is a message or a serial number.
        if len(series.names) < len(finer.names) <= len(times) / 2 and _tells_apart(
            series, finer, times, column, values
        ):
            series = finer
            used.append(column)
    if used:
        return series, used
    lone = [column for column, labels in labelled.items() if is_series(column.name) and len(labels.names) == 1]
    return (labelled[lone[0]], lone[:1]) if lone and len(values) == 1 and is_value(values[0].name) else None


def _combined(first: Labels, second: Labels) -> Labels:
    pairs = first.codes.astype(np.int64) * len(second.names) + second.codes
    _, starts, codes = np.unique(pairs, return_index=True, return_inverse=True)
    names = [f"{first.names[first.codes[k]]} {second.names[second.codes[k]]}".strip() for k in np.sort(starts)]
    return Labels(np.argsort(np.argsort(starts))[codes], names)


def _tells_apart(coarse: Labels, fine: Labels, times: Floats, column: Column, values: Sequence[Column]) -> bool:
    """Whether the finer labels separate series that run at the same time, and not phases of one series."""

    def clashes(labels: Labels) -> int:
        order = np.lexsort((times, labels.codes))
        return int(((np.diff(times[order]) == 0) & (np.diff(labels.codes[order]) == 0)).sum())

    if clashes(coarse) - clashes(fine) >= len(times) / 10:
        return True
    # Channels with stamps of their own take turns, where a phase lasts.
    order = np.lexsort((times, coarse.codes))
    turns = np.count_nonzero(np.diff(fine.codes[order]))
    if is_series(column.name) and is_value(values[0].name):
        return bool(turns >= len(fine.names))
    if is_series(column.name) and column.labels:
        return bool(turns > len(times) / 4)
    return bool(turns > 0.9 * (len(times) - 1) and all(fine.names))


def pivot(
    table: Table, clock: Clock, rows: Ints, series: Ints, numbers: Floats, names: Sequence[str]
) -> tuple[Table, Clock]:
    """Spread these rows of `numbers` over columns: one for each series and each column of `numbers`."""
    rows = rows[np.isfinite(clock.times[rows])]
    numbers = np.where(is_missing_code(numbers), np.nan, numbers)
    run = next((column.labels.codes for column in table.columns if is_run(column.name) and column.labels), None)
    times: list[Floats] = [np.empty(0)]
    blocks: list[Floats] = [np.empty((0, len(names)))]
    runs = [np.empty(0, int)]
    for number, members in enumerate([rows] if run is None else [rows[part] for part in groups(run[rows])]):
        for stretch in _stretches(clock.times, series, members):
            moments, block = _align(table, clock.times[stretch], series[stretch], numbers[stretch], len(names))
            times.append(moments)
            blocks.append(block)
            runs.append(np.full(len(moments), number))
    columns = [Column(name, place) for place, name in enumerate(names) if name]
    if run is not None:
        columns.append(Column("run", labels=Labels(np.concatenate(runs), [])))
    wide = Table(table.label, columns, np.concatenate(blocks), layout=table.layout, warnings=table.warnings)
    return wide, replace(clock, times=np.concatenate(times))


def _stretches(times: Floats, series: Ints, rows: Ints) -> list[Ints]:
    """The rows between resets of the clock, each series in the order of time."""
    ordered, resets = [np.empty(0, int)], [np.empty(0, int)]
    for places in groups(series[rows]):
        members = rows[places]
        order = order_of(times[members])
        if order is not Order.FORWARD:
            members = members[::-1] if order is Order.BACKWARD else members[np.argsort(times[members], kind="stable")]
        ordered.append(members)
        resets.append(np.concatenate([[0], np.cumsum(np.diff(times[members]) < 0)]))
    every = np.concatenate(ordered)
    # A reset stops all channels. Where only some jump back, their rows were merely filed out of order.
    if len({int(count[-1]) for count in resets[1:]}) > 1:
        return [every[np.lexsort((times[every], series[every]))]]
    return [every[places] for places in groups(np.concatenate(resets))]


def _align(table: Table, times: Floats, series: Ints, numbers: Floats, width: int) -> tuple[Floats, Floats]:
    """Rows of values that were taken together. The input is sorted by series, and then by time."""
    steps = np.diff(times)[np.diff(series) == 0]
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    moments, scan = np.unique(times, return_inverse=True)
    longest, count = np.bincount(series).max(), len(np.unique(series))
    if len(moments) > longest:
        opens = np.concatenate([[True], np.diff(moments) > SAME_SCAN * step])
        joined, starts = (np.cumsum(opens) - 1)[scan], moments[opens]
        skew = float((times - starts[joined]).max())
        doubled = (np.diff(joined) == 0) & (np.diff(series) == 0) & (np.diff(times) > 0)
        # Scans are mostly complete, or at least no more numerous than the values of the fastest channel.
        in_scans = len(times) >= MOSTLY * len(starts) * count or MOSTLY * len(starts) <= longest
        if in_scans and skew <= 2 * SAME_SCAN * step and not doubled.any():
            moments, scan = starts, joined
            if skew > HARMLESS_SKEW * step:
                table.warn(f"channels up to {skew:.3g} apart in time were taken as simultaneous.")
        elif len(times) < SHARED * len(moments) * count:
            return _interpolate(table, times, series, numbers, width)

    # Several values of a series under one stamp keep their order, in rows of their own.
    fresh = np.concatenate([[True], (np.diff(scan) != 0) | (np.diff(series) != 0)])
    rank = np.arange(len(scan)) - np.flatnonzero(fresh)[np.cumsum(fresh) - 1]
    slots, row = np.unique(scan * (rank.max() + 1) + rank, return_inverse=True)
    check_size(table.label, len(slots), width, MAX_HELD_CELLS)
    block = np.full((len(slots), width // numbers.shape[1], numbers.shape[1]), np.nan)
    block[row, series] = numbers
    return moments[slots // (rank.max() + 1)], block.reshape(len(slots), width)


def _interpolate(table: Table, times: Floats, series: Ints, numbers: Floats, width: int) -> tuple[Floats, Floats]:
    table.warn("the channels have times of their own, so they were interpolated to those of the most frequent one.")
    members = groups(series)
    moments = np.unique(times[max(members, key=len)])
    check_size(table.label, len(moments), width, MAX_HELD_CELLS)
    block = np.full((len(moments), width // numbers.shape[1], numbers.shape[1]), np.nan)
    for rows in members:
        own = times[rows]
        after = np.searchsorted(own, moments).clip(0, len(own) - 1)
        silence = own[after] - own[np.maximum(after - 1, 0)]
        bridged = (silence <= LONGEST_BRIDGE * np.median(np.diff(own) if len(own) > 1 else 0)) | (own[after] == moments)
        for k, values in enumerate(numbers[rows].T):
            block[bridged, series[rows[0]], k] = np.interp(moments[bridged], own, values, left=np.nan, right=np.nan)
    return moments, block.reshape(len(moments), width)
