"""Tables whose channels have times of their own: in the long layout, beside their own clocks, or in rows apart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.errors import InputError
from netrecon.model.names import unguard
from netrecon.model.units import unit_named
from netrecon.reading.channels import Channel
from netrecon.reading.clock.choice import MOSTLY, Clock
from netrecon.reading.columns import check_one_unit, no_node_because, warn_of_unreadable
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.spool import groups
from netrecon.reading.table import Column, Labels, Table, listed, quoted
from netrecon.reading.vocabulary import (
    is_aside,
    is_run,
    is_series,
    is_target,
    is_trial,
    is_unit_column,
    is_value,
    words,
)

STAGGERED_ROWS = 200  # enough to see that rows hold one value each
MOST_VALUES = 8  # columns of values beside a name; a wider table has its nodes in columns already


def channels_of(table: Table, clock: Clock, options: Options) -> list[Channel] | None:
    """Split a table into channels with times of their own.

    Returns None for a plain table with a row for each sample, unless it is to be joined with others.
    """
    if not clock.columns and not options.join:
        return None
    own_clocks = any(column.times is not None for column in table.columns)
    others = [column for column in table.columns if column not in clock.columns and not is_run(column.name)]
    keys = [c for c in others if (c.labels or is_series(c.name)) and not is_aside(c.name) and not is_trial(c.name)]
    labelled = {column: labels for column in keys if (labels := _labels_of(table, column))}
    numeric = [c for c in others if c not in labelled and not no_node_because(table, c, clock)]
    values = [column for column in numeric if is_value(column.name)][:1] or numeric
    if labelled and 0 < len(values) <= MOST_VALUES and (series := _series(labelled, clock.times, values)):
        channels, attributes = _from_long(table, clock, series[0], values, [c for c in numeric if c not in values])
        used = [*values, *attributes, *series[1]]
        table.layout += f", long layout with the names in {listed(column.name for column in series[1])}"
        used += [column for column in others if is_unit_column(column.name)]
        table.ignored |= {c.name: "not used in the long layout" for c in others if c.name and c not in used}
        return channels
    if not (own_clocks or options.join or _is_staggered(table, clock, numeric)):
        return None
    if not options.join:
        table.layout += ", each channel with its own clock" if own_clocks else ", each channel in rows of its own"
    check_size(table.label, table.rows, table.numbers.shape[1], MAX_HELD_CELLS)
    cells = table.numbers[:]
    rows = np.arange(table.rows)
    channels = []
    for column in others:
        reason = no_node_because(table, column, clock)
        if column.place is None or (reason and reason != "a flag" and not options.asks_for(column.name)):
            table.ignored[column.name] = reason or "text"
            continue
        times = clock.times if column.times is None else column.times
        channel = Channel(
            replace(column, remark=reason, times=None), times, cells[:, column.place], rows, _runs_of(table)
        )
        channels.append(channel.at(~np.isnan(channel.values)))
    return channels


def _unit_of_series(table: Table, name: str, units: Labels | None, rows: Ints) -> str:
    """The unit that these rows have in the column of units, or "". Raises an `InputError` if it changes."""
    texts = [] if units is None else [units.names[code] for code in np.unique(units.codes[rows])]
    known = {unit_named(text): text for text in texts if unit_named(text)}
    if len(known) > 1:
        raise InputError(f"{table.label}: {quoted(name)} mixes the units {listed(known.values())}. Export it in one.")
    return next(iter(known.values()), max(texts, default=""))


def _runs_of(table: Table) -> Ints | None:
    return next((column.labels.codes for column in table.columns if is_run(column.name) and column.labels), None)


def _from_long(
    table: Table, clock: Clock, labels: Labels, values: Sequence[Column], further: Sequence[Column]
) -> tuple[list[Channel], list[Column]]:
    """The channels of a table in the long layout, and those of the `further` columns that gave channels.

    A series whose state is a word, as a thermostat's is, has its numbers in columns that the measured series lack.

    So a thermostat in a Home Assistant history gives channels such as `climate.den current_temperature`. Its set points
    are no nodes, and can be taken as drivers.
    """
    check_size(table.label, table.rows, len(values), MAX_HELD_CELLS)
    wholes = {c: Channel(c, clock.times, table.whole(c), np.arange(table.rows), _runs_of(table)) for c in values}
    series = {name: rows for rows in groups(labels.codes) if (name := labels.names[labels.codes[rows[0]]])}
    states = wholes[values[0]].values
    # Of a thermostat's words, "off" has been read as 0.
    worded = {name for name, rows in series.items() if further and not np.nan_to_num(states[rows]).any()}
    measured = np.isin(labels.codes, [labels.names.index(name) for name in worded], invert=True)
    for column in further if worded else []:
        cells = table.whole(column)
        if np.isnan(cells[measured]).all() and np.nan_to_num(cells).any():
            wholes[column] = replace(wholes[values[0]], column=column, values=cells)
    attributes = list(wholes)[len(values) :]
    channels = []
    excused = 0
    units = next((column.labels for column in table.columns if is_unit_column(column.name)), None)
    for name, rows in series.items():
        own = [column for column in attributes if not np.isnan(wholes[column].values[rows]).all()]
        if own:
            table.ignored[unguard(name)] = "text"
            excused += int(np.isnan(states[rows]).sum())
        for column in own or values:
            unit = column.unit_beside_name or _unit_of_series(table, name, units, rows)
            title = f"{name} {column.name}" if own or len(values) > 1 else name
            channel = replace(wholes[column].at(rows), column=Column(unguard(title), unit=unit))
            channels.append(channel)
            known = channel.values[~np.isnan(channel.values)]
            if len(known) and np.isin(known, (0, 1)).all() and channel.logs_changes and len(labels.names) > 1:
                channel.column.remark = "a switch, which can be a driver (--input)"
            elif len(known) and _is_setpoint(table, column):
                channel.column.remark = "a setpoint, which can be a driver (--input)"
    for column in wholes:
        check_one_unit(table, column)
    warn_of_unreadable(table, [c for c in wholes if c is not values[0] or c.unreadable > excused])
    return channels, attributes


def _is_setpoint(table: Table, column: Column) -> bool:
    """Whether a column beside a device's state is a setpoint, as `temperature` is beside `current_temperature`."""
    names = [other.name for other in table.columns]
    own = words(column.name)
    return any(map(is_value, names)) and (is_target(column.name) or ("current", *own) in map(words, names))


def _is_staggered(table: Table, clock: Clock, numeric: Sequence[Column]) -> bool:
    """Whether the channels of a wide table have rows of their own, or report on a change."""
    columns = [column for column in numeric if column.place is not None]
    present = np.isfinite(table.first_rows)[:, np.array([column.place for column in columns], int)]
    # One channel that is merely faster than the rest would fill most of the rows itself.
    if present[:STAGGERED_ROWS].mean(axis=0).max(initial=0) > 0.6:
        return False
    if np.mean(present[:STAGGERED_ROWS].sum(axis=1) == 1) >= MOSTLY:
        return True
    each = ((column, np.flatnonzero(own)) for column, own in zip(columns, present.T, strict=True))
    return any(Channel(column, clock.times[rows], table.head(column), rows).longest_hold for column, rows in each)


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
    """The series that each row belongs to, and the columns that identify it."""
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
    # Concurrent channels alternate from row to row, whereas a phase covers consecutive rows.
    order = np.lexsort((times, coarse.codes))
    turns = np.count_nonzero(np.diff(fine.codes[order]))
    if is_series(column.name) and is_value(values[0].name):
        return bool(turns >= len(fine.names))
    if is_series(column.name) and column.labels:
        return bool(turns > len(times) / 4)
    return bool(turns > 0.9 * (len(times) - 1) and all(fine.names))
