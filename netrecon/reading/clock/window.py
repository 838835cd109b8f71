"""A window in time: --since, --until and --last."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import TypeAlias

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Trajectory
from netrecon.reading.clock.choice import Dating
from netrecon.reading.clock.epochs import epoch_unit
from netrecon.reading.clock.runs import LoggedRun
from netrecon.reading.clock.stamps import DAY, NO_TIME, SECOND, StampReader
from netrecon.reading.clock.zones import local_time, utc_offset, utc_offset_of_local
from netrecon.reading.columns import survey
from netrecon.reading.spool import select
from netrecon.reading.table import listed
from netrecon.reading.vocabulary import SECONDS_IN

Moment: TypeAlias = str | float | date | np.datetime64
Duration: TypeAlias = str | float | timedelta | np.timedelta64

ROUNDING = 4  # units in the last place: 0.1 + 0.2 on the clock still lies within --until 0.3

_SECONDS_IN = {**SECONDS_IN, "m": 60.0}
_PART = r"(\d+\.?\d*|\.\d+)\s*([a-zµ]+)\s*"


def windowed(log: Trajectory, since: Moment | None, until: Moment | None, last: Duration | None) -> Trajectory:
    """The samples from `since` to `until`, both included, and no more than `last` before the newest of them."""
    if since is None and until is None and last is None:
        return log
    log = _cut(log, since, until, last)
    places = np.arange(len(log.nodes))
    filled = np.sum([survey(run.values, places, len(places)).filled for run in log.runs], axis=0)
    if filled.all():
        return log
    silent = listed(name for name, count in zip(log.nodes, filled, strict=True) if not count)
    return replace(log, warnings=(*log.warnings, f"{log.label}: there is no value of {silent} in the window."))


def _cut(log: Trajectory, since: Moment | None, until: Moment | None, last: Duration | None) -> Trajectory:
    runs = []
    warnings = list(log.warnings)
    for run in log.runs:
        low = -math.inf if since is None else position(since, "--since", run, log.label)
        high = math.inf if until is None else position(until, "--until", run, log.label)
        runs += _between(run, low, high)
    if last is not None and runs:
        _, in_seconds = _length(last)
        if in_seconds and any(dating_of(run).unit is None for run in runs):
            warnings.append(f"{log.label}: the clock has no unit, so the window took it to count seconds (--last).")
        runs = _latest(runs, last)
    if not runs:
        given = {"--since": since, "--until": until, "--last": last}
        window = " ".join(f"{option} {value}" for option, value in given.items() if value is not None)
        span = f"{shown_time(log.runs[0], 0)} to {shown_time(log.runs[-1], -1)}"
        raise InputError(f"{log.label}: no sample lies in the window {window}. The log runs from {span}.")
    return replace(log, runs=tuple(runs), warnings=tuple(warnings))


def window_rows(
    log: Trajectory, since: Moment | None, until: Moment | None, last: Duration | None
) -> tuple[list[tuple[Run, range]], tuple[str, ...]]:
    """The same window as whole runs, each with its rows in the window; and the warnings."""
    # Row numbers in place of the values say where each part was cut from.
    starts = np.cumsum([0, *(len(run.times) for run in log.runs)])
    numbered = (
        replace(run, values=np.arange(start, start + len(run.times), 1.0)[:, None])
        for run, start in zip(log.runs, starts, strict=False)
    )
    cut = _cut(replace(log, runs=tuple(numbered)), since, until, last)
    rows = []
    for part in cut.runs:
        first = int(part.values[:1][0, 0])
        number = int(np.searchsorted(starts, first, "right")) - 1
        rows.append((log.runs[number], range(first - starts[number], first - starts[number] + len(part.times))))
    return rows, cut.warnings


def period_of(log: Trajectory) -> dict[str, float | bool | None]:
    """Its first and last time: in seconds since 1970 if it has timestamps, and otherwise on its own clock."""
    dating = dating_of(log.runs[-1])
    ends = np.array([(dating_of(run).origin or 0) / SECOND + run.times[[0, -1]] for run in log.runs])
    offset = None if dating.zone is None else local_time(dating.zone, int(ends.max() * SECOND)).utcoffset()
    zone = None if offset is None else offset.total_seconds()
    period = {"start": float(ends.min()), "end": float(ends.max()), "dated": dating.origin is not None, "zone": zone}
    return period | {"origin": (dating.origin or 0) / SECOND}


def newest_moment(log: Trajectory) -> float | None:
    """The time of the newest sample in seconds since 1970, or None if the clock has no dates.

    Stamps with no zone are taken to be in this machine's local time.
    """
    moments = []
    for run in log.runs:
        dating = dating_of(run)
        if dating.origin is None or not dating.dated:
            return None
        moment = dating.origin / SECOND + float(run.times[-1])
        local = datetime(1970, 1, 1) + timedelta(seconds=moment)
        moments.append(moment if dating.zone is not None else local.timestamp())
    return max(moments)


def seconds_in(duration: Duration, option: str) -> float:
    """A duration in seconds. A bare number is taken as seconds."""
    return _length(duration, option)[0]


def on_clock(duration: Duration, option: str, run: Run) -> float:
    """A duration in the unit of a run's times. A clock that states no unit is taken to count seconds."""
    length, in_seconds = _length(duration, option)
    dating = dating_of(run)
    return length / (dating.unit or 1) if in_seconds else length * dating.scale


def dating_of(run: Run) -> Dating:
    """How a run's clock relates to the calendar. A run that was not read from a log has no origin, zone or unit."""
    return run.dating if isinstance(run, LoggedRun) else Dating()


def clock_unit_of(log: Trajectory) -> float | None:
    """The seconds in one unit of the log's times. None unless all its runs have the same."""
    units = {dating_of(run).unit for run in log.runs}
    return units.pop() if len(units) == 1 else None


def counts_seconds(log: Trajectory) -> bool:
    """Whether the log itself says that its times are seconds."""
    return clock_unit_of(log) == 1


def _between(run: Run, low: float, high: float) -> list[Run]:
    slack = ROUNDING * np.spacing(np.abs(run.times[[0, -1]]).max())
    start = int(np.searchsorted(run.times, low - slack))
    end = int(np.searchsorted(run.times, high + slack, "right"))
    if start >= end:
        return []
    if end - start == len(run.times):
        return [run]
    return [replace(run, times=run.times[start:end].copy(), values=select(run.values, range(start, end)))]


def _latest(runs: Sequence[Run], last: Duration) -> list[Run]:
    # Times from before a reset say nothing of how long ago they were, unless they have dates.
    current = [
        run for run in runs if not (isinstance(run, LoggedRun) and run.before_reset and run.dating.origin is None)
    ] or runs[-1:]
    base = dating_of(current[0]).origin or 0
    shifts = [((dating_of(run).origin or 0) - base) / SECOND for run in current]
    newest = max(float(run.times[-1]) + shift for run, shift in zip(current, shifts, strict=True))
    return [
        part
        for run, shift in zip(current, shifts, strict=True)
        for part in _between(run, newest - shift - on_clock(last, "--last", run), math.inf)
    ]


def _length(last: Duration, option: str = "--last") -> tuple[float, bool]:
    """A duration, and whether it is in seconds and not in the clock's own unit."""
    if isinstance(last, timedelta | np.timedelta64):
        length = float(np.timedelta64(last) / np.timedelta64(1, "s"))
        in_seconds = True
    elif (number := _number(last)) is not None:
        length = number
        in_seconds = False
    else:
        text = str(last).strip().lower()
        parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text) else []
        length = sum(float(count) * _SECONDS_IN.get(unit, math.nan) for count, unit in parts)
        in_seconds = True
    if not length > 0:
        raise InputError(
            f"{option} takes a positive duration such as 90s, 15min, 12h or 7d, or a number; not {last!r}."
        )
    return length, in_seconds


def _number(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    return None if math.isnan(number) else number


def position(moment: Moment, option: str, run: Run, label: str) -> float:
    """A bound of the window on the clock of a run.

    A date without a time of day means the midnight at which that day begins.
    """
    dating = dating_of(run)
    if (number := _number(moment)) is not None:
        unit = epoch_unit(number)
        if unit and dating.origin is not None:
            return (number * unit - dating.origin) / SECOND
        return number * dating.scale
    reader = StampReader()
    reader.add([str(moment)])
    stamps = reader.finish()
    readings = {int(reading[0]) for order, reading in stamps.readings.items() if order != "year first"}
    if len(readings) != 1 or NO_TIME in readings:
        hint = "" if option == "--from" else " To count back from the newest sample, use --last."
        raise InputError(
            f"{option} takes a number on the log's clock, or a timestamp such as 2025-03-28T06:00; not {moment!r}."
            + hint
        )
    if dating.origin is None:
        raise InputError(f"{label}: the clock holds plain numbers, so {option} needs a number too, not {moment!r}.")
    if (stamps.kind == "time") != (abs(dating.origin) < 365 * DAY and not dating.dated):
        raise InputError(f"{label}: {option} needs a date if the log has dates, and none if it has not.")
    if stamps.kind != "time" and not dating.dated:
        raise InputError(
            f"{label}: the log leaves its year or its order of day and month open, so {option} cannot be placed. "
            "Give --time-format, or seconds since the first sample."
        )
    # A bound without a zone is in the log's own; a log without one is in the bound's.
    bound = np.array([readings.pop()])
    if dating.zone is None:
        bound += utc_offset(stamps.zone_of(bound), bound)
    elif stamps.zone_of(bound) is None:
        bound -= utc_offset_of_local(dating.zone, bound)
    return (int(bound[0]) - dating.origin) / SECOND


def shown_time(run: Run, place: int) -> str:
    """The time of one row of a run, as text for a message."""
    return shown_moment(run, float(run.times[place]))


def shown_moment(run: Run, time: float) -> str:
    """A time on a run's clock as text: local ISO 8601 if the log has dates, and otherwise the number."""
    dating = dating_of(run)
    if dating.origin is None or not dating.dated:
        return f"{time / dating.scale:.12g}"
    return local_time(dating.zone, (dating.origin // SECOND + int(time)) * SECOND).strftime("%Y-%m-%dT%H:%M:%S")
