"""Timestamps whose parts stand in several columns."""

from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.reading.clock.epochs import from_numbers
from netrecon.reading.clock.stamps import DAY, NO_TIME, SECOND, Stamps, to_nanoseconds
from netrecon.reading.table import Column, Table
from netrecon.reading.vocabulary import ClockName, calendar_field, clock_name, clock_unit


def with_other_half(table: Table, column: Column, stamps: Stamps) -> tuple[Stamps, Column] | None:
    """Join a column of dates and a column of times of day."""
    if stamps.kind == "moment" and _is_finer(stamps, DAY):
        return None  # a spreadsheet may write a bare date with 00:00, but these have times of their own
    place = table.columns.index(column)
    for _, other in sorted(enumerate(table.columns), key=lambda numbered: abs(numbered[0] - place - 0.25)):
        half = other.stamps
        if half is None and other is not column and len(table.head(other)):
            if stamps.kind == "time" and clock_name(other.name) >= ClockName.LIKELY:
                half = from_numbers(table.whole(other))
            elif stamps.kind == "date" and (seconds := _time_of_day(table, other)) is not None:
                half = Stamps({"": _nanoseconds(seconds)}, "time")
        if half and half.kind == ("date" if stamps.kind == "time" else "time"):
            date, time = (half, stamps) if stamps.kind == "time" else (stamps, half)
            example = f"{date.example} {time.example}".strip()
            return replace(
                time, readings=_later(date, time.readings[""]).readings, kind="moment", example=example
            ), other
    return None


def with_milliseconds(table: Table, column: Column, stamps: Stamps) -> tuple[Stamps, Column] | None:
    """Join stamps in whole seconds and a column of their milliseconds."""
    for other in table.columns:
        if other is not column and other.place is not None and calendar_field(other.name) == "millisecond":
            values = table.whole(other)
            if not ((values < 0) | (values >= 1000)).any() and not _is_finer(stamps, SECOND):
                return _later(stamps, _nanoseconds(values / 1000)), other
    return None


def _time_of_day(table: Table, column: Column) -> Floats | None:
    """Seconds since midnight from numbers that are hours, HHMM or HHMMSS."""
    is_hour = calendar_field(column.name) == "hour"
    if not is_hour and (clock_name(column.name) is not ClockName.CERTAIN or clock_unit(column.name)):
        return None
    values = table.whole(column)
    known = values[np.isfinite(values)]
    if known.min() >= 0 and known.max() <= 24 and is_hour:
        return values * 3600
    if known.min() < 0 or not 100 <= known.max() <= 240000 or (known % 1).any():
        return None
    digits = values * 100 if known.max() <= 2400 else values
    hour = digits // 10**4
    minute = digits // 100 % 100
    second = digits % 100
    return None if ((minute >= 60) | (second >= 60)).any() else (hour * 60 + minute) * 60 + second


def _is_finer(stamps: Stamps, unit: int) -> bool:
    moments = next(iter(stamps.readings.values()))
    return bool((moments % unit).any(where=moments != NO_TIME))


def _nanoseconds(seconds: Floats) -> Ints:
    return np.where(np.isnan(seconds), NO_TIME, np.round(np.nan_to_num(seconds) * SECOND).astype(np.int64))


def _later(stamps: Stamps, by: Ints) -> Stamps:
    readings = {
        order: np.where((moments == NO_TIME) | (by == NO_TIME), NO_TIME, moments + by)
        for order, moments in stamps.readings.items()
    }
    return replace(stamps, readings=readings)


def from_calendar(table: Table) -> tuple[Stamps, tuple[Column, ...]] | None:
    """Timestamps from columns of year, month, day, hour and so on."""
    fields = {field: c for c in table.columns if c.place is not None and (field := calendar_field(c.name))}
    if not ({"year", "month", "day"} <= fields.keys() or {"year", "doy"} <= fields.keys()):
        return None
    values = {field: table.whole(column) for field, column in fields.items()}
    valid = np.logical_and.reduce([(part >= 0) & (part < 10**4) for part in values.values()])
    values = {field: np.where(valid, part, 0) for field, part in values.items()}
    if values.get("hour", np.zeros(1)).max() > 24:  # written as HHMM
        values["hour"], values["minute"] = np.divmod(values["hour"], 100)
    scales = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
    seconds = sum((values[field] * scale for field, scale in scales.items() if field in values), np.zeros(table.rows))
    if "month" not in values or "day" not in values:
        seconds += (np.floor(values["doy"]) - 1) * 86400
        values["month"] = values["day"] = np.ones(table.rows)
    year, month, day = (values[field].astype(np.int64) for field in ("year", "month", "day"))
    moments = to_nanoseconds(
        np.where(year < 100, year + 2000, year), month, day, np.round(seconds * 1e9).astype(np.int64), valid
    )
    return Stamps({"": moments}), tuple(fields.values())
