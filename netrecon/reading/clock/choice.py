"""Which column is the clock, and what time it gives each row."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.errors import InputError
from netrecon.model.units import without_unit
from netrecon.reading.clock.epochs import NUMERIC_FORMATS, SPREADSHEET_RANGE, epoch_unit, from_numbers
from netrecon.reading.clock.split_stamps import from_calendar, with_milliseconds, with_other_half
from netrecon.reading.clock.stamps import DAY, NO_TIME, SECOND, Stamps
from netrecon.reading.clock.zones import Zone, utc_offset_of_local
from netrecon.reading.options import Options
from netrecon.reading.table import HEAD_ROWS, Column, Table, listed, quoted
from netrecon.reading.vocabulary import ClockName, clock_name, clock_unit, time_unit

MOSTLY = 0.8  # the share of a clock's steps that must agree; the rest are gaps and resets
EVEN = 0.01  # steps differ by less than this share if only the printing rounds them
LONGEST_STEP = 40 * DAY  # no log is sampled less than monthly


@dataclass(frozen=True)
class Dating:
    """How a clock's numbers relate to the calendar and to seconds."""

    origin: int | None = None  # nanoseconds from 1970 to time 0
    zone: Zone | None = None  # None for local time
    unit: float | None = None  # seconds in one unit of the times
    dated: bool = True  # False where the stamps have no date, or no certain one
    example: str = field(default="", compare=False)  # of the stamps
    order: str = field(default="", compare=False)  # of their day, month and year
    origins: tuple[tuple[str, int], ...] = field(default=(), compare=False)  # by order, where several are possible
    column: str = field(default="", compare=False)  # the name of the clock
    stated_unit: float | None = field(default=None, compare=False)  # `unit`, as the source itself has it
    scale: float = field(default=1.0, compare=False)  # the times are the numbers in the source, times this


@dataclass(frozen=True)
class Clock:
    """The time of each row, the columns that it came from, and a description for `inspect`."""

    times: Floats  # NaN where a row has none
    columns: tuple[Column, ...]
    description: str
    dating: Dating = Dating()


def find_clock(table: Table, options: Options) -> Clock:
    """The table's clock: the column that --time names, else the most likely column, else a fixed step.

    A column is never taken as the clock only because it rises, since a sensor may do that too. The fixed step is that
    of --step, or else a period that the file stores. Without either, or a default step, this raises an `InputError`.
    """
    if options.time_format and "%" not in options.time_format and options.time_format not in NUMERIC_FORMATS:
        raise InputError(
            f"--time-format takes a pattern such as '%d/%m/%Y %H:%M', or one of {', '.join(NUMERIC_FORMATS)}; "
            f"not {options.time_format!r}."
        )
    if options.time is None:
        clock = _likeliest(table, options)
    else:
        clock = clock_of(table, _named(table, options.time), options)
    if not clock.columns:
        return clock
    if clock.dating.unit is None and not options.time_format:
        _warn_of_serial_days(table, clock.columns[0])
    return replace(clock, dating=replace(clock.dating, column=clock.columns[0].name, stated_unit=clock.dating.unit))


def _likeliest(table: Table, options: Options) -> Clock:
    coarse = None
    for clock in _candidates(table, options):
        steps = steps_of(clock.times[:HEAD_ROWS])
        if not len(steps) or np.mean(steps != 0) >= MOSTLY:
            return clock
        # Repeating stamps are used only if there is no finer clock, and a constant column only if its name is certain.
        moves = np.nanmin(clock.times) < np.nanmax(clock.times)
        if coarse is None and (moves or clock_name(clock.columns[0].name) is ClockName.CERTAIN):
            coarse = clock
    return coarse or _counted(table, options)


def _candidates(table: Table, options: Options) -> Iterator[Clock]:
    """Possible clocks, the most likely first."""
    free = [column for column in table.columns if not options.asks_for(column.name) or clock_name(column.name) > 1]
    ranked = sorted(free, key=lambda column: -clock_name(column.name))
    plain = [column for column in free if column.name == "time" and len(table.head(column))]
    stamped = sorted((c for c in ranked if c.stamps), key=lambda c: c.stamps is not None and c.stamps.kind == "time")
    numeric = [column for column in ranked if column.place is not None and is_clock_like(table, column)]
    if any(column.stamps and column.stamps.kind == "date" for column in stamped):
        plain = []  # these numbers may be the time of day
    for column in [*plain, *stamped]:
        yield clock_of(table, column, options)
    if calendar := from_calendar(table):
        yield _in_seconds(table, *calendar, f"columns {listed(column.name for column in calendar[1])}", options)
    for column in numeric:
        yield clock_of(table, column, options)
    first = table.columns[0]
    if first in free and _leads_as_clock(table, first):
        clock = clock_of(table, first, options)
        table.warn("the first column has no name and runs like a clock, so it was taken as the time.")
        yield clock


def is_clock_like(table: Table, column: Column) -> bool:
    """Whether both the name and the numbers of a column are those of a clock."""
    rank = clock_name(column.name)
    if not rank or not len(values := table.head(column)):
        return False
    if rank is ClockName.CERTAIN or is_even(values):
        return True
    steps = steps_of(values)
    if rank is ClockName.LIKELY or column.name in ("t", "ts"):
        dated = epoch_unit(float(values[0])) is not None
        return not len(steps) or bool(steps.any() and (rises(steps) or (dated and rises(-steps))))
    return False


def _leads_as_clock(table: Table, first: Column) -> bool:
    """Whether an unnamed first column behaves like a clock."""
    values = table.head(first)
    if table.anonymous and first.name in ("", "0", "1"):
        steps = steps_of(values)
        # With no name to go by, only an epoch or an even pace sets a clock apart from a rising sensor.
        return is_even(values) or bool(len(steps) and epoch_unit(float(values[0])) and rises(steps) and steps.any())
    return not first.name and len(values) > 1 and rises(steps_of(values)) and not counts_rows(values)


def steps_of(values: Floats) -> Floats:
    """The differences between successive finite values."""
    return np.diff(values[np.isfinite(values)])


def rises(steps: Floats) -> bool:
    """Whether most of the non-zero steps are positive."""
    return bool((steps > 0).sum() >= MOSTLY * np.count_nonzero(steps) > 0)


def is_even(values: Floats) -> bool:
    """Whether the values advance by equal steps at a regular rate."""
    steps = steps_of(values)
    moving = steps[steps != 0]
    if len(moving) < 2:
        return False
    usual = np.median(moving)
    # A slow sensor also moves by equal steps, those of its resolution, but rests in between for uneven spells.
    rests = np.diff(np.flatnonzero(steps))
    return bool(np.mean(np.abs(moving - usual) <= EVEN * abs(usual)) >= MOSTLY and np.ptp(rests) <= 1)


def counts_rows(values: Floats) -> bool:
    """Whether the values are integers that mostly go up by one, or mostly down by one."""
    steps = steps_of(values)
    return not (values % 1).any() and (not len(steps) or max(np.mean(steps == 1), np.mean(steps == -1)) >= MOSTLY)


def _named(table: Table, name: str) -> Column:
    for alike in (str, str.casefold, without_unit):
        if found := [column for column in table.columns if alike(column.name) == alike(name.strip())]:
            return found[0]
    if name.isascii() and name.isdigit() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    names = listed(column.name for column in table.columns if column.name) or "not named"
    raise InputError(
        f"{table.label}: --time names no column {name!r}. The columns are {names}; a number from 1 also picks one."
    )


def _counted(table: Table, options: Options) -> Clock:
    """A clock with a fixed step, for a table that has no column of times."""
    choices = [(options.step, "--step"), (table.period, "the period in the file"), (options.default_step, "default")]
    for step, origin in choices:
        if step:
            return Clock(np.arange(table.rows) * float(step), (), f"a row every {step:g} ({origin})")
    for column in table.columns:
        if clock_name(column.name) >= ClockName.LIKELY and column.remark == "text":
            raise _unreadable(table, column)
    named = ((k, table.head(column)) for k, column in enumerate(table.columns) if column.name or table.anonymous)
    rising = (k for k, values in named if len(values) > 1 and (np.diff(values) > 0).all())
    place = next(rising, None)
    hint = "" if place is None else f" (perhaps --time {quoted(table.columns[place].name or str(place + 1))})"
    raise InputError(
        f"{table.label}: no column is plainly the time. Name it with --time{hint}, "
        "or give the time between rows with --step."
    )


def _unreadable(table: Table, column: Column) -> InputError:
    example = f", such as {quoted(column.labels.names[0])}" if column.labels else ""
    return InputError(
        f"{table.label}: the times in column {quoted(column.name)} cannot be read{example}. "
        "Give their pattern with --time-format, such as '%d/%m/%Y %H:%M:%S', or use --step."
    )


def clock_of(table: Table, column: Column, options: Options) -> Clock:
    """The clock that a column gives, together with any columns that hold the rest of its timestamps."""
    title = f"column {quoted(column.name)}" if column.name else f"column {table.columns.index(column) + 1}"
    stamps = column.stamps
    if stamps is None:
        if column.place is None:
            raise _unreadable(table, column)
        values = table.whole(column)
        if len(column.units) > 1:
            raise InputError(f"{table.label}: {title} mixes the units {listed(column.units)}. Export it in one unit.")
        if (stamps := from_numbers(values, options.time_format)) is None:
            unit = time_unit(column.unit_beside_name) or clock_unit(column.name)
            return Clock(values, (column,), f"{title}, numbers in their own unit", Dating(unit=unit))
    columns: tuple[Column, ...] = (column,)
    for join in (with_other_half, with_milliseconds):
        if joined := join(table, column, stamps):
            stamps, other = joined
            columns = (*columns, other)
            title = f"{title} with {quoted(other.name) if other.name else 'the next'}"
    return _in_seconds(table, stamps, columns, title, options)


def _warn_of_serial_days(table: Table, column: Column) -> None:
    head = table.head(column)
    if len(head) < 2:
        return
    if SPREADSHEET_RANGE[0] < head.min() < head.max() < min(SPREADSHEET_RANGE[1], head.min() + len(head) / 2):
        table.warn(
            "the times look like a spreadsheet's serial days. They keep their unit, so rates would be per day; "
            "--time-format excel makes them seconds."
        )


def _in_seconds(table: Table, stamps: Stamps, columns: tuple[Column, ...], title: str, options: Options) -> Clock:
    order, certain = _steady_order(table, stamps, title)
    moments = stamps.readings[order]
    known = moments != NO_TIME
    if not known.any():
        raise _unreadable(table, columns[0])
    if stamps.kind == "time":
        moments = moments.copy()
        moments[known] = _past_midnight(moments[known])
    zone = stamps.zone_of(moments)
    if zone is None and options.zone is not None and stamps.kind != "time":
        zone = options.zone
        moments = moments.copy()
        moments[known] -= utc_offset_of_local(zone, moments[known])
    origin = int(moments.min(where=known, initial=np.iinfo(np.int64).max))
    times = (moments - origin) / SECOND
    times[~known] = np.nan
    parts = [title]
    if stamps.example:
        parts.append(f"timestamps like {quoted(stamps.example)}")
    if order.endswith("first"):
        parts.append(order)
    dating = Dating(origin, zone, 1.0, certain and stamps.kind != "time", stamps.example, order)
    if not certain and order.endswith("first") and not any(other.endswith("leap") for other in stamps.readings):
        zone_offset = int(stamps.readings[order][known].min()) - origin  # which --zone has subtracted
        origins = _origins(stamps, stamps.readings[order], known)
        dating = replace(dating, origins=tuple((other, first - zone_offset) for other, first in origins))
    return Clock(times, columns, ", ".join(filter(None, parts)), dating)


def _origins(stamps: Stamps, moments: Ints, known: Mask) -> tuple[tuple[str, int], ...]:
    """The first moment by each order that gives the same steps."""
    steps = np.diff(moments[known])
    readings = ((order, own[known]) for order, own in stamps.readings.items())
    return tuple((order, int(own.min())) for order, own in readings if np.array_equal(np.diff(own), steps))


def _past_midnight(moments: Ints) -> Ints:
    """Unwrap times of day at midnight, whether the log runs forwards or backwards."""
    steps = np.diff(moments)
    if not len(steps) or np.ptp(moments) > DAY:
        return moments
    near = max(3600 * SECOND, 3 * np.median(np.abs(steps)))  # a longer jump back is a reset of an elapsed time
    days = np.where((np.abs(steps) > DAY / 2) & (DAY - np.abs(steps) <= near), -np.sign(steps), 0)
    return np.asarray(moments + DAY * np.concatenate([[0], np.cumsum(days)]))


def _steady_order(table: Table, stamps: Stamps, title: str) -> tuple[str, bool]:
    """The order of day and month that gives a steady clock, and whether the dates themselves are then certain."""
    orders = [order for order in stamps.readings if not order.endswith("leap")] or list(stamps.readings)
    if len(orders) == 1:
        return orders[0], not orders[0].endswith(("leap", "common"))
    known = np.logical_and.reduce([stamps.readings[order] != NO_TIME for order in orders])
    steps = {order: np.diff(stamps.readings[order][known]) for order in orders}
    disputed = np.logical_or.reduce([steps[order] != steps[orders[0]] for order in orders])
    if not disputed.any():
        return orders[0], False

    def is_steady(order: str) -> bool:
        lengths = np.abs(steps[order])
        usual = np.median(lengths[lengths > 0]) if lengths.any() else 0
        # From one date to the next, a steady log moves by a usual step, or pauses overnight.
        return bool(usual <= LONGEST_STEP and np.mean(lengths[disputed] <= max(DAY, 3 * usual)) > 0.5)

    steady = [order for order in orders if is_steady(order)]
    if steady and all(np.array_equal(steps[order], steps[steady[0]]) for order in steady):
        return steady[0], len(steady) == 1
    raise InputError(
        f"{table.label}: the dates in {title}, such as {quoted(stamps.example)}, can be read "
        f"{' or '.join(steady or orders)}. Say which with --time-format '%d/%m/%Y' or --time-format '%m/%d/%Y'."
    )
