"""Further clocks in a table: copies of its clock, and clocks that belong to single channels."""

import re
from contextlib import suppress

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.reading.clock.choice import Clock, clock_of, is_clock_like, is_even, rises, steps_of
from netrecon.reading.clock.stamps import SECOND
from netrecon.reading.options import Options
from netrecon.reading.table import Column, Table
from netrecon.reading.vocabulary import clock_name, is_run, words

_ZONE_STEP = 900  # seconds: all zones are whole quarters of an hour apart


def mark_copies(table: Table, clock: Clock) -> None:
    """Mark the columns that repeat the clock's numbers exactly. They are no nodes, whatever their names."""
    if len(clock.columns) != 1:
        return
    first = clock.columns[0]
    head = table.head(first)
    if len(head) < 3:
        return
    alike = set(np.flatnonzero((table.first_rows[:8] == table.first_rows[:8, [first.place or 0]]).all(0)))
    for column in (column for column in table.columns if column.place in alike and column is not first):
        same = np.array_equal(table.head(column), head)
        if same and np.array_equal(table.whole(column), table.whole(first), equal_nan=True):
            column.remark = "a copy of the clock"


def mark_own_clocks(table: Table, clock: Clock, options: Options) -> None:
    """Where the channels' clocks differ, give each column its own times, on the scale of the table's clock."""
    clocks = _siblings(table, clock, options)
    times = [clock.times, *(_on_scale(other, clock) for other in clocks[1:])]
    if all(own is clock.times for own in times):
        return
    taken = [column for each in clocks for column in each.columns]
    is_taken = set(taken)
    values = [c for c in table.columns if c.place is not None and c not in is_taken and not is_run(c.name)]
    owners = _by_name(clocks, values) or _by_place(table, clocks, values)
    for column in taken[len(clock.columns) :] if owners else []:
        column.remark = "the clock of a channel"
    for column, number in owners.items():
        column.times = times[number]


def _siblings(table: Table, clock: Clock, options: Options) -> list[Clock]:
    """The table's clock, and the others of its kind that run over the same time."""
    clocks = [clock]
    if not clock.columns:
        return clocks
    first = clock.columns[0]
    stem = re.sub(r"[\W_\d]+$", "", clock.columns[0].name)
    # With no names to go by, every second column must run evenly.
    alternate = table.anonymous and len(table.columns) % 2 == 0 and table.columns[0] is first
    alternate = alternate and all(is_even(table.head(column)) for column in table.columns[2::2])
    taken = set(clock.columns)
    for place, column in enumerate(table.columns):
        if column in taken or column.name in options.inputs:
            continue
        numbered = stem and re.sub(r"[\W_\d]+$", "", column.name) == stem and rises(steps_of(table.head(column)))
        named = len(column.name) > 1 and is_clock_like(table, column)
        if column.stamps or numbered or named or (alternate and place % 2 == 0):
            with suppress(InputError):
                other = clock_of(table, column, options)
                if _runs_with(other, clock):
                    clocks.append(other)
                    taken.update(other.columns)
    return clocks


def _runs_with(other: Clock, clock: Clock) -> bool:
    if (other.dating.origin is None, other.dating.unit) != (clock.dating.origin is None, clock.dating.unit):
        return False
    spans = np.array([[np.nanmin(times), np.nanmax(times)] for times in (_on_scale(other, clock), clock.times)])
    overlap = spans[:, 1].min() - spans[:, 0].max()
    lengths = np.ptp(spans, axis=1)
    # A clock in another unit, such as a count of milliseconds, is far longer or shorter.
    return bool(overlap > lengths.min() / 2 and lengths.max() < 20 * lengths.min())


def _on_scale(other: Clock, clock: Clock) -> Floats:
    """The other clock's times from the origin of `clock`. A mere copy, perhaps in another zone, gives `clock.times`."""
    times = other.times + ((other.dating.origin or 0) - (clock.dating.origin or 0)) / SECOND
    apart = (times - clock.times)[np.isfinite(times)]
    zoned = clock.dating.origin is not None and len(apart) and not np.ptp(apart) and not apart[0] % _ZONE_STEP
    return clock.times if zoned or not apart.any() else times


def _by_name(clocks: list[Clock], values: list[Column]) -> dict[Column, int]:
    """Assign the columns to clocks by name, as `a` to `time_a` and `T2` to `time2`. Empty unless all are matched."""

    def marks(name: str) -> set[str]:
        return set(re.findall(r"\d+|[^\W\d]+", " ".join(words(name))))

    own = [marks(each.columns[0].name) for each in clocks]
    shared = set.intersection(*own)
    own = [{mark for mark in each - shared if clock_name(mark) < 2} for each in own]
    named = {column: marks(column.name) for column in values}
    fitting = {column: [k for k, each in enumerate(own) if each and each <= named[column]] for column in values}
    owners = {column: found[0] for column, found in fitting.items() if len(found) == 1}
    return owners if len(owners) == len(values) and len(set(owners.values())) == len(clocks) else {}


def _by_place(table: Table, clocks: list[Clock], values: list[Column]) -> dict[Column, int]:
    """Assign the columns to clocks by position: each clock precedes its columns, or each follows them."""
    places = {column: place for place, column in enumerate(table.columns)}
    starts = np.array([places[each.columns[0]] for each in clocks])
    order = np.argsort(starts)
    for side in (1, 0):
        found = np.searchsorted(starts[order], [places[column] for column in values]) - side
        if set(found) == set(range(len(clocks))):
            return {column: int(order[number]) for column, number in zip(values, found, strict=True)}
    return {}
