"""Timestamps in any usual spelling, as whole nanoseconds.

Cells that differ only in their digits share a shape. Each shape is parsed once, and the digits of all its cells are
then read by position, so any spelling costs the same as ISO 8601.

The spellings include ISO 8601, `31.01.2024`, `1/31/24 1:00 PM`, `31 Jan 2024` and elapsed `HH:MM:SS`. Each stamp may
have its own offset or zone, such as `+01:00` or `CET`, so summer time leaves no gap.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from netrecon.model.arrays import Ints, Mask
from netrecon.model.errors import InputError
from netrecon.reading.clock.zones import Zone, offsets_of, stamped_zone
from netrecon.reading.limits import MAX_ZONES
from netrecon.reading.spool import groups

SECOND = 10**9
DAY = 86400 * SECOND
NO_TIME = np.iinfo(np.int64).min
YEARS = (1900, 2180)  # any two moments in between differ by nanoseconds that fit 64 bits
LONGEST = 48  # characters in a timestamp, with weekday, nanoseconds and zone

Kind: TypeAlias = Literal["moment", "date", "time"]  # "time" has no date: the time of day, or elapsed

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan ene gen", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai mei mag", "jun juin giu"),
            *("jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic"),
        ],
        start=1,
    )
    for name in names.split()
}
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[^\W\d]*\.?"
_DATES = [
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<a>00?)(?P<mark>[-/.])(?P<b>00?)(?P=mark)(?P<c>0000|00)",
    rf"(?P<year>0000)[-/ ]{_MONTH}[-/ ](?P<day>00?)",
    rf"(?P<day>00?)\.?[-/ ]?{_MONTH}(?:[-/ ,]*(?P<year>0000|00(?![0:])))?",
    rf"{_MONTH}[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?(?:[-/ ,]+(?P<year>0000|00(?![0:])))?",
    r"(?P<a>00?)[-/](?P<b>00?)(?=\s+0+:)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[T_ -])",
]
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
_ZONE = r"\s*(?P<zone>(?:Z|UTC|GMT)?\s*(?:[-+]00?(?::?00)?)?(?:\s*\(?(?-i:[A-Z]{3,4})\)?)?)"
_SECONDS = r"(?P<second>00?)(?:[.,](?P<fraction>0+)|:(?P<milli>0{1,3}))?"
_AFTER_DATE = [
    # A dash comes before the seconds only if one came before the minutes. In 20:00-05:00 it starts the zone.
    r"(?:[T_:-]|[\s,]+(?:[@-] |at )?)(?P<hour>00?)(?P<colon>[:.h-])(?P<minute>00?)"
    rf"(?:(?:[:.]|(?P=colon)){_SECONDS})?{_HALF}{_ZONE}",
    rf"[T_ -](?P<hour>00)(?P<minute>00)(?:{_SECONDS})?{_ZONE}",
    rf"[T:\s]\s*(?P<hour>00?){_HALF}",
    r"\s+(?P<hour>00?):(?P<minute>00):(?P<second>00)\s+(?:(?P<zone>[A-Z]{3,4})\s+)?(?P<late_year>0000)",
    "",
]
_ALONE = [
    r"(?P<minute>0{1,4}):(?P<second>00)[.,](?P<fraction>0+)",
    rf"(?:(?P<days>0{{1,4}})(?: days?,? |d ?|\.))?(?P<hour>0{{1,5}}):(?P<minute>00?)(?::{_SECONDS})?{_HALF}{_ZONE}",
    r"(?P<epoch>0{10}|0{13}|0{16}|0{19})(?:[.,](?P<fraction>0+))?",
]
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_ENDING = re.compile(r"(Z|[A-Z]{3,4}|[-+]\d\d:?\d\d)\s*$")
_TO_ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Stamps:
    """A column of timestamps. `readings` has one entry for each order of day and month that the cells allow."""

    readings: dict[str, Ints]  # nanoseconds since 1970, or NO_TIME
    kind: Kind = "moment"
    zone: Zone | None = None  # where the source states one for all rows
    example: str = ""
    endings: tuple[str, ...] = ()  # the zones that the cells name
    ending: Ints | None = None  # each row's place among them, or −1

    def zone_of(self, moments: Ints) -> Zone | None:
        """The zone of the column under one of its readings, or None for local time."""
        if self.ending is None:
            return self.zone
        rows = (moments != NO_TIME) & (self.ending >= 0)
        if not rows.any():
            return self.zone
        if len(self.endings) == 1:
            ends = [extreme(moments, where=rows, initial=moments[rows.argmax()]) for extreme in (np.min, np.max)]
            return stamped_zone(np.array(ends), np.zeros(2, int), self.endings)
        # Of consecutive rows with one zone, only the first and the last are needed.
        edges = np.diff(np.where(rows, self.ending, -1), prepend=-1, append=-1) != 0
        rows &= edges[:-1] | edges[1:]
        return stamped_zone(moments[rows], self.ending[rows], self.endings)


@dataclass(frozen=True)
class _Shape:
    """The layout of a timestamp: its text with all digits as 0, and the span of each field in it."""

    spans: dict[str, tuple[int, int]]
    text: str

    def word(self, field: str) -> str:
        """The text of a field in lower case, or "" if the shape lacks it."""
        return self.text[slice(*self.spans.get(field, (0, 0)))].lower()

    @property
    def kind(self) -> Kind:
        """Whether the shape has a date, a time, or both."""
        if "epoch" in self.spans:
            return "moment"
        if "day" not in self.spans and "a" not in self.spans:
            return "time"
        return "moment" if "hour" in self.spans else "date"


@lru_cache(maxsize=4096)
def _parse_shape(text: str) -> _Shape | None:
    def spans(*found: re.Match[str]) -> dict[str, tuple[int, int]]:
        return {name: one.span(name) for one in found for name, part in one.groupdict().items() if part}

    start = len(text) - len(text.lstrip(" \t\"'["))
    end = len(text.rstrip(" \t\"']"))
    if "0" not in text or len(text) >= LONGEST:
        return None
    if weekday := _WEEKDAY.match(text, start):
        start = weekday.end()
    for pattern in _DATES:
        if date := re.compile(pattern, re.IGNORECASE).match(text, start, end):
            for ending in _AFTER_DATE:
                if time := re.compile(ending, re.IGNORECASE).fullmatch(text, date.end(), end):
                    return _Shape(spans(date, time), text)
    for pattern in _ALONE:
        if time := re.compile(pattern, re.IGNORECASE).fullmatch(text, start, end):
            return _Shape(spans(time), text)
    return None


def shape_of(cell: str) -> _Shape | None:
    """The layout of the timestamp in a cell, or None if it holds none."""
    return _parse_shape(cell.translate(_TO_ZEROS))


def is_stamp(cell: str, time_format: str | None = None) -> bool:
    """Whether a cell is a timestamp in the given format, or in any known one."""
    if fits(cell, time_format):
        return True
    # This cheap test rejects most names, so a file without stamps never compiles the patterns.
    if not re.search(r"\d[-/.:年 T_]|\d\d[A-Za-z]{3}|[A-Za-z]{3}[- ]\d|\d{10}", cell):
        return False
    return shape_of(cell) is not None


def fits(cell: str, time_format: str | None) -> bool:
    """Whether a cell matches a strptime format. False if `time_format` is no such format."""
    if not time_format or "%" not in time_format:
        return False
    try:
        datetime.strptime(cell.strip(), time_format)
    except (ValueError, re.error):
        return False
    return True


class StampReader:
    """Collects a column of timestamps, a block at a time."""

    def __init__(self, time_format: str | None = None) -> None:
        self._format = time_format
        self._blocks: list[dict[str, Ints]] = []
        self._kinds: dict[Kind, int] = {}
        self._zone: int | None = None
        self._endings: dict[str, int] = {}
        self._codes: list[Ints] = []  # for each block, its rows' places among the endings
        self._example = ""
        self._by_format = False

    def add(self, cells: Sequence[str]) -> None:
        """Parse and append these cells. The first timestamp decides whether the user's format is used."""
        if not self._example:
            self._example = next((cell.strip() for cell in cells if is_stamp(cell, self._format)), "")
            self._by_format = fits(self._example, self._format)
        if len(cells):
            codes = np.full(len(cells), -1, np.int16)
            self._blocks.append((self._formatted if self._by_format else self._by_shape)(cells, codes))
            self._codes.append(np.broadcast_to(codes[0], len(codes)) if (codes == codes[0]).all() else codes)

    def finish(self) -> Stamps:
        """The whole column, in UTC if all the zones that it names are known."""
        ending = self._to_utc()
        orders = list(dict.fromkeys(order for block in self._blocks for order in block if order)) or [""]
        if (told := _order_of(self._format)) in orders:
            orders = [told]

        def parts(order: str) -> list[Ints]:
            return [block.get(order, block[""]) for block in self._blocks]

        # Only the orders that give the most real dates remain.
        failures = {order: sum(int((part == NO_TIME).sum()) for part in parts(order)) for order in orders}
        best = [order for order in orders if failures[order] == min(failures.values())]
        readings = {order: np.concatenate([np.empty(0, np.int64), *parts(order)]) for order in best}
        self._blocks.clear()
        # Some exports leave out a time of 00:00, so a few bare dates do not make a column of dates.
        kind: Kind = "moment"
        if self._kinds and kind not in self._kinds:
            kind = max(self._kinds, key=self._kinds.__getitem__)
        return Stamps(readings, kind, self._zone, self._example, tuple(self._endings), ending)

    def _to_utc(self) -> Ints | None:
        """Convert the blocks to UTC in place, and return each row's ending. If one is no known zone, all stay local."""
        if not (offsets := offsets_of(list(self._endings))):
            return None
        ahead = np.array([*offsets, 0])
        for block, codes in zip(self._blocks, self._codes, strict=True):
            for moments in block.values():
                np.subtract(moments, ahead[codes], out=moments, where=moments != NO_TIME)
        return np.concatenate(self._codes)

    def _code(self, ending: str) -> int:
        """The number of a zone ending, or −1."""
        if len(self._endings) > MAX_ZONES:
            raise InputError(
                f"The stamps end in over {MAX_ZONES:,} different zones, such as {next(reversed(self._endings))!r}. "
                "Check that what follows the time is a zone."
            )
        if not ending:
            return -1
        return self._endings.setdefault(ending, len(self._endings))

    def _formatted(self, cells: Sequence[str], codes: Ints) -> dict[str, Ints]:
        import pandas as pd

        layout = self._format or ""
        dated = bool(re.search("%[djcx]", layout))
        if not dated:
            self._kinds["time"] = 1
        elif re.search("%[HIcX]", layout):
            self._kinds["moment"] = 1
        else:
            self._kinds["date"] = 1
        if layout.lower().endswith("%z"):  # pandas would forget the offsets, and knows few of the names
            ends = [_ENDING.search(cell) for cell in cells]
            codes[:] = [self._code(end[1] if end else "") for end in ends]
            cells = [cell[: end.start()] if end else "" for cell, end in zip(cells, ends, strict=True)]
            layout = layout[:-2].rstrip()
        self._zone = 0 if "%z" in layout.lower() else None
        try:
            parsed = pd.to_datetime([cell.strip() for cell in cells], format=layout, errors="coerce", utc=True)
        except ValueError as error:
            raise InputError(f"--time-format {self._format!r} cannot be used: {error}.") from error
        moments = from_datetimes(parsed.tz_localize(None).to_numpy())
        return {"": moments if dated else np.where(moments == NO_TIME, NO_TIME, moments % DAY)}

    def _by_shape(self, cells: Sequence[str], codes: Ints) -> dict[str, Ints]:
        width = max(1, min(LONGEST, max(map(len, cells))))
        letters = np.array(cells, f"U{width}").view(np.uint32).reshape(len(cells), width)
        shapes = np.where(letters - ord("0") < 10, np.uint32(ord("0")), letters)
        texts = shapes.view(f"U{width}")[:, 0]
        alike = (shapes == shapes[0]).all()
        found: dict[str, Ints] = {"": np.full(len(cells), NO_TIME)}
        for rows in [np.arange(len(cells))] if alike else groups(np.unique(texts, return_inverse=True)[1]):
            if shape := _parse_shape(str(texts[rows[0]])):
                self._kinds[shape.kind] = self._kinds.get(shape.kind, 0) + len(rows)
                own = letters[rows]
                readings = _evaluate(shape, own)
                if "epoch" in shape.spans:
                    self._zone = 0
                if span := shape.spans.get("zone"):
                    ends = np.ascontiguousarray(own[:, slice(*span)]).view(f"U{span[1] - span[0]}")[:, 0]
                    names, places = np.unique(ends[:1] if (ends == ends[0]).all() else ends, return_inverse=True)
                    codes[rows] = np.array([self._code(str(name).strip()) for name in names])[places]
                for order in readings.keys() - found.keys():
                    found[order] = found[""].copy()
                for order in found:
                    found[order][rows] = readings.get(order, readings.get("", NO_TIME))
        return dict(sorted(found.items()))


def _evaluate(shape: _Shape, letters: Any) -> dict[str, Ints]:
    """The readings of cells of one shape, in their own local time."""

    def number(field: str, most_digits: int = 19) -> Any:
        start, end = shape.spans.get(field, (0, 0))
        digits = letters[:, start : min(end, start + most_digits)].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1]

    def year(field: str) -> Any:
        value = number(field)
        return np.where(value < 100, value + np.where(value < 69, 2000, 1900), value)  # POSIX's rule

    fraction = number("fraction", 9) * 10 ** max(0, 9 - len(shape.word("fraction")))
    if "epoch" in shape.spans:
        unit = 10 ** (19 - len(shape.word("epoch")))
        whole = number("epoch")
        valid = (whole >= 0) & (whole < 6 * 10**18 // unit)  # up to the year 2160
        return {"": np.where(valid, whole * unit + fraction * unit // SECOND, NO_TIME)}

    hour = number("hour")
    minute = number("minute")
    second = number("second")
    if half := shape.word("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == "p"))
    seconds = ((number("days") * 24 + hour) * 60 + minute) * 60 + second
    time = seconds * SECOND + fraction + number("milli") * 10**6
    valid = (second <= 60) & ((minute < 60) | ("hour" not in shape.spans))
    if shape.kind == "time":
        return {"": np.where(valid, time, NO_TIME)}

    named = shape.word("month")
    month = np.full(len(letters), _MONTHS[named]) if named in _MONTHS else number("month")
    field = next((name for name in ("year", "late_year", "c") if name in shape.spans), None)
    orders = {"": (month, number("day"))}
    if "a" in shape.spans:
        orders = {"day first": (number("b"), number("a")), "month first": (number("a"), number("b"))}
    valid &= hour <= 24
    if field:
        readings = {order: to_nanoseconds(year(field), *date, time, valid) for order, date in orders.items()}
    else:
        # Without a year, both a common and a leap year are tried. The leap year wins only if the log has 29 February.
        readings = {
            order: to_nanoseconds(np.full_like(time, 2001), *date, time, valid) for order, date in orders.items()
        }
        for order, date in orders.items():
            readings[f"{order} leap".strip()] = to_nanoseconds(np.full_like(time, 2000), *date, time, valid)
        if "" in readings:
            readings["common"] = readings.pop("")
    if len(shape.word("c")) == 2:
        readings["year first"] = to_nanoseconds(year("a"), number("b"), number("c"), time, valid)
    return readings


def to_nanoseconds(year: Ints, month: Ints, day: Ints, time: Ints, valid: Mask) -> Ints:
    """Nanoseconds since 1970, and NO_TIME for a date that does not exist."""
    valid = valid & (year >= YEARS[0]) & (year <= YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("M8[M]")
    first, following = (start.astype("M8[D]").astype(np.int64) for start in (months, months + np.timedelta64(1, "M")))
    return np.where(valid & (day <= following - first), (first + day - 1) * DAY + time, NO_TIME)


def from_datetimes(values: Any) -> Ints:
    """NumPy's datetimes or durations, of any unit, as nanoseconds."""
    seconds = values.astype(f"{values.dtype.char}8[s]").astype(np.int64)
    lowest, highest = ((year - 1970) * 365.25 * 86400 for year in (YEARS[0] - 1, YEARS[1] + 1))
    nanoseconds = values.astype(f"{values.dtype.char}8[ns]").astype(np.int64)
    return np.where((seconds >= lowest) & (seconds <= highest), nanoseconds, NO_TIME)


def _order_of(time_format: str | None) -> str | None:
    """The order of day and month that a format gives, also when it does not spell out the whole cell."""
    fields = re.findall("%([dmyY])", time_format or "")
    return {"d": "day first", "m": "month first"}.get(fields[0], "year first") if fields else None
