"""Times written back in the way that their log writes them."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, TypeAlias

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.result import Preview
from netrecon.reading.clock.choice import Dating
from netrecon.reading.clock.daylight import moving_zones
from netrecon.reading.clock.epochs import SPREADSHEET_1970, UNITS, epoch_unit, from_numbers
from netrecon.reading.clock.stamps import DAY, SECOND, StampReader, fits, shape_of
from netrecon.reading.clock.zones import Stamped, Zone, local_time, utc_offset

Speller: TypeAlias = Callable[[Floats], list[str]]
_Writer: TypeAlias = Callable[[int], str]

_TRIED = 200  # times that a spelling must give back
_ORDERS = {"day first": "day month year", "month first": "month day year", "year first": "year month day"}
_UNDATED = ("hour", "minute", "second")


def speller(dating: Dating, times: Floats, time_format: str | None) -> Speller:
    """A function that writes times in the log's own format if they can be read back from it, else in ISO 8601."""
    if dating.origin is None:
        return lambda times: [_number(time) for time in _as_logged(dating, times).tolist()]
    tried = _moments(dating, np.append(times[: _TRIED // 2], times[-_TRIED // 2 :]))
    own = _own_writer(dating, time_format)
    write = own if own and _reads_back(own, tried, time_format) else _iso(dating)
    return lambda times: [write(moment) for moment in _moments(dating, times).tolist()]


def as_dates(dating: Dating, times: Floats) -> Any:
    """The times for pandas: timestamps if the log has dates, and otherwise its own numbers."""
    import pandas as pd

    if dating.origin is None:
        return _as_logged(dating, times)
    moments = _moments(dating, times)
    if _is_undated(dating):
        return pd.to_timedelta(moments)
    stamps = pd.to_datetime(moments)
    return stamps if dating.zone is None else stamps.tz_localize(UTC).tz_convert(_for_pandas(dating.zone))


def on_axis(dating: Dating, times: Floats) -> Any:
    """The times for the axis of a figure: local dates if the log has dates, and otherwise its own numbers."""
    if dating.origin is None or _is_undated(dating):
        return _as_logged(dating, times)
    moments = _moments(dating, times)
    return (moments + utc_offset(dating.zone, moments)).astype("M8[ns]")


def with_dates(preview: Preview, dating: Dating) -> Preview:
    """The preview with the local dates of its times, if the log has dates."""
    dates = on_axis(dating, preview.times)
    return replace(preview, dates=dates) if dates.dtype.kind == "M" else preview


def _as_logged(dating: Dating, times: Floats) -> Floats:
    """Times in the unit of the log's own clock. Fourteen digits drop the round-off of converting there and back."""
    if dating.scale == 1:
        return times
    return np.array([float(f"{time:.14g}") for time in (times / dating.scale).tolist()])


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _moments(dating: Dating, times: Floats) -> Ints:
    """The times as nanoseconds since 1970.

    A double holds the seconds of years to a tenth of a microsecond, so long logs are rounded to microseconds.
    """
    grain = 1000 if np.abs(times).max(initial=0) > 2**53 / SECOND / 16 else 1
    return np.asarray(np.round(times * (SECOND / grain)).astype(np.int64) * grain + (dating.origin or 0))


def _is_undated(dating: Dating) -> bool:
    return not dating.dated and abs(dating.origin or 0) < 365 * DAY


def _for_pandas(zone: Zone) -> tzinfo | None:
    """One zone for a pandas column. Stamps with several offsets get a zone of the tz database that has the same."""
    if not isinstance(zone, Stamped):
        return zone if isinstance(zone, tzinfo) else local_time(zone, 0).tzinfo
    times = [local_time(zone, mark.moment) for mark in zone.marks]
    known = moving_zones(times[-1].year) if len({time.utcoffset() for time in times}) > 1 else []
    alike = (own for own in known if all(time.astimezone(own).utcoffset() == time.utcoffset() for time in times))
    return next(alike, _for_pandas(zone.marks[-1].ahead))


def _local(dating: Dating, moment: int) -> datetime:
    return local_time(dating.zone, moment)


def _iso(dating: Dating) -> _Writer:
    if _is_undated(dating):
        return lambda moment: str(timedelta(microseconds=moment // 1000))
    return lambda moment: _local(dating, moment).isoformat()


def _own_writer(dating: Dating, time_format: str | None) -> _Writer | None:
    example = dating.example
    if time_format and "%" in time_format and (shape_of(example) is None or fits(example, time_format)):
        return lambda moment: _local(dating, moment).strftime(time_format)
    if time_format == "excel":
        return lambda moment: _number(moment / DAY + SPREADSHEET_1970)
    if not re.fullmatch(r"\d+(\.\d*)?", example):
        return _like(dating)
    if dating.zone is None:  # YYYYMMDDHHMM
        return lambda moment: _local(dating, moment).strftime("%Y%m%d%H%M%S")[: len(example)]
    unit = UNITS.get(time_format or "") or epoch_unit(float(example)) or SECOND
    digits = len(str(unit)) - 1
    return lambda moment: f"{moment // unit}.{moment % unit:0{digits}}".rstrip("0").removesuffix(".")


def _like(dating: Dating) -> _Writer | None:
    """A writer that replaces each field of the log's example stamp. None if that stamp has no known shape."""
    if (shape := shape_of(dating.example)) is None:
        return None
    names = dict(zip("abc", _ORDERS.get(dating.order.removesuffix(" leap"), "").split(), strict=False))
    spans = {span: names.get(name, name).removeprefix("late_") for name, span in shape.spans.items()}
    if weekday := re.match(r"(?i)(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*", dating.example):
        spans[weekday.span()] = "weekday"
    # One date such as 3/15 shows that neither the day nor the month is padded.
    bare = any(name in ("day", "month") and end - start == 1 for (start, end), name in spans.items())

    def write(moment: int) -> str:
        local = _local(dating, moment)
        text = dating.example
        fraction = f"{moment % SECOND:09}"
        words = {"milli": fraction[:3]}
        if isinstance(dating.zone, Stamped):
            words["zone"] = dating.zone.at(moment).text
        numbers = {name: getattr(local, name) for name in ("year", "month", "day", *_UNDATED)}
        if shape.kind == "time" and moment >= DAY and "days" in shape.spans:
            numbers["days"] = moment // DAY
        if "half" in shape.spans:
            numbers["hour"] = (local.hour - 1) % 12 + 1
        for (start, end), name in sorted(spans.items(), reverse=True):
            old = text[start:end]
            if name == "weekday" or (name == "month" and old.isalpha()):
                new = local.strftime("%A" if name == "weekday" else "%B")[: len(old) if len(old) == 3 else None]
            elif name in numbers:
                width = 1 if bare and name in ("day", "month") else len(old)
                new = f"{numbers[name] % (100 if name == 'year' and width == 2 else 10_000):0{width}}"
            else:
                new = (words | {"half": "ap"[local.hour // 12], "fraction": fraction[: len(old)]}).get(name, old)
            text = text[:start] + (new.upper() if old.isupper() else new) + text[end:]
        return text

    return write


def _reads_back(write: _Writer, moments: Ints, time_format: str | None) -> bool:
    """Whether these moments survive writing and reading. A format may lack seconds, or use foreign words."""
    cells = [write(moment) for moment in moments.tolist()]
    if all(re.fullmatch(r"\d{1,14}(\.\d*)?", cell) for cell in cells):
        stamps = from_numbers(np.array(cells, float), time_format)
    else:
        reader = StampReader(time_format if "%" in (time_format or "") else None)
        reader.add(cells)
        stamps = reader.finish()
    if stamps is None:
        return False
    period = DAY if stamps.kind == "time" else 2**62
    # A microsecond allows for numbers that a double cannot hold whole.
    return any((np.abs(reading % period - moments % period) <= 1000).all() for reading in stamps.readings.values())
