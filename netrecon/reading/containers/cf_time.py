"""Clocks with units such as "hours since 2025-01-10 06", as CF and UDUNITS define them."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import cftime
import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.clock.epochs import scaled
from netrecon.reading.clock.stamps import DAY, SECOND, YEARS, Stamps
from netrecon.reading.table import Column, quoted
from netrecon.reading.vocabulary import SECONDS_IN

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# These count seconds as they pass. Leap seconds are ignored, so durations are exact and dates are right to a minute.
_SAME_DATES = {"utc": "standard", "tai": "standard"}
_YEAR = 365.242198781 * 86400  # of UDUNITS, whose month is a twelfth of it
_YEAR_IN = {"360_day": 360 * 86400.0, "noleap": 365 * 86400.0, "365_day": 365 * 86400.0}
_YEARS_IN = {"month": 1 / 12, "year": 1.0, "yr": 1.0}
_SHORT = {"millisec": "ms", "microsec": "us", "nanosec": "ns", "nsec": "ns"}
_UNITS = re.compile(r"\s*([^\W\d]+)(?:\s+(?:since|after|from|ref)\s+|\s*@\s*)(-?\d.*+)\s*", re.IGNORECASE)
_ORIGIN = re.compile(
    r"(?P<year>-?\d{1,4})(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:[T\s_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*[A-Za-z]*+\s*(?:(?P<sign>[-+]|(?<=\s))(?P<zone_hour>\d\d??)(?::?(?P<zone_minute>\d\d))?)?\s*\(?[A-Za-z]*\)?"
)


def is_dated(units: str) -> bool:
    """Whether these are CF units of time with an origin, such as "days since 2024-01-01"."""
    found = _UNITS.fullmatch(units)
    return bool(found and _seconds_in(found[1], ""))


def dated_clock(label: str, name: str, parts: Sequence[tuple[Any, str, str]], notes: list[str]) -> Column | Any:
    """Concatenate CF clocks into a column of stamps, or into seconds if the year is outside the range of stamps.

    Each part is (values, units, calendar). The calendar places the first sample, and the others follow by elapsed time.
    """
    parts = [(values, units, _SAME_DATES.get(calendar, calendar)) for values, units, calendar in parts]
    if len({calendar in _REAL_CALENDARS or calendar for _, _, calendar in parts}) > 1:
        raise InputError(f"{label}: the clocks have different calendars. Choose one part with --dataset.")
    calendar = parts[0][2]
    spans = []
    for values, units, own in parts:
        known = values[np.isfinite(values)]
        if not len(known):
            raise InputError(f"{label}: the clock {name!r} has no values.")
        try:
            origin, unit = _parsed(units, own, notes)
            start = origin + timedelta(microseconds=round(known[0].item() * unit / 1000))
            start = start if own == calendar else start.change_calendar(calendar)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{label}: the clock's units {quoted(units)} cannot be read ({error}). Give it units such as "
                "'days since 2024-01-01'."
            ) from error
        spans.append((values.astype(np.int64 if values.dtype.kind in "iu" else float) - known[0].item(), unit, start))
    first = spans[0][2]
    spans = [(elapsed, unit, (start - first) // timedelta(microseconds=1) * 1000) for elapsed, unit, start in spans]
    if not YEARS[0] <= first.year <= YEARS[1]:  # the years of a climate model may start at 1
        return np.concatenate([elapsed * (unit / SECOND) + later / SECOND for elapsed, unit, later in spans])
    if calendar not in _REAL_CALENDARS:
        notes.append(f"the calendar is {calendar}. Durations are exact, but dates after the first follow the real one.")
    day = int(np.datetime64(f"{first.year}-{first.month:02}", "D").astype(np.int64)) + first.day - 1
    placed = day * DAY + ((first.hour * 60 + first.minute) * 60 + first.second) * SECOND + first.microsecond * 1000
    moments = np.concatenate([scaled(elapsed, unit, placed + later) for elapsed, unit, later in spans])
    return Column(name, stamps=Stamps({"": moments}, zone=0, example=parts[0][1]))


def _seconds_in(unit: str, calendar: str) -> float | None:
    one = unit.lower().removesuffix("s")
    if one in _YEARS_IN:
        return _YEARS_IN[one] * _YEAR_IN.get(calendar, _YEAR)
    return SECONDS_IN.get(_SHORT.get(one, unit.lower()))


def _parsed(units: str, calendar: str, notes: list[str]) -> tuple[Any, int]:
    """The origin in UTC, and the nanoseconds in one unit. cftime's own parser drops what it does not know."""
    found = _UNITS.fullmatch(units)
    origin = _ORIGIN.fullmatch(" ".join(found[2].split())) if found else None
    seconds = _seconds_in(found[1], calendar) if found else None
    if not found or not origin or not seconds:
        raise ValueError("no unit of time and date")
    if seconds > SECONDS_IN["week"] and calendar != "360_day":
        notes.append(f"the clock counts {found[1]}, each taken as {seconds / 86400:.6g} days and not by the calendar.")
    year, month, day = (int(origin[key] or 1) for key in ("year", "month", "day"))
    hour, minute, second, *zone = (float(origin[key] or 0) for key in list(origin.groupdict())[3:] if key != "sign")
    ahead = timedelta(hours=zone[0], minutes=zone[1]) * (-1 if origin["sign"] == "-" else 1)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    return cftime.datetime(year, month, day, calendar=calendar) + (time - ahead), round(seconds * SECOND)
