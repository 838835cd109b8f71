"""Time zones: how far a log's clocks are ahead of UTC at each moment. All times are whole nanoseconds."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from netrecon.model.arrays import Ints
from netrecon.model.errors import InputError

_SECOND = 10**9
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR

_HOURS_AHEAD = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "AKDT",
        -7: "PDT MST",
        -6: "MDT",
        -5: "CDT EST",
        -4: "EDT",
        -3.5: "NST",
        -3: "ADT",
        -2.5: "NDT",
        0: "Z UTC GMT WET",
        1: "BST WEST CET MET MEZ",
        2: "CEST MEST MESZ EET SAST",
        3: "EEST IDT MSK",
        8: "AWST HKT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
# Several zones share these names, as China and Chicago do CST. The name of the other season tells which is meant.
_BESIDE = {"PDT": {"PST": -8}, "CDT": {"CST": -6}, "ADT": {"AST": -4}, "GMT": {"IST": 1}, "IDT": {"IST": 2}}


class Mark(NamedTuple):
    """A moment in a log, and the offset from UTC that its stamp has."""

    moment: int
    ahead: int
    text: str  # as the stamp writes it


@dataclass(frozen=True)
class Stamped:
    """A zone that is known only from a log's stamps. Its marks are the first stamp, each new offset, and the last."""

    marks: tuple[Mark, ...]

    def at(self, moment: int) -> Mark:
        """The mark in force at a moment. Before the first mark, that is the first."""
        return self.marks[max(0, bisect_right(self.marks, moment, key=lambda mark: mark.moment) - 1)]

    def spans(self, moment: int) -> bool:
        """Whether the moment lies between the first and the last mark."""
        return self.marks[0].moment <= moment <= self.marks[-1].moment


Zone: TypeAlias = int | tzinfo | Stamped  # a number is a fixed offset


def offsets_of(texts: Sequence[str]) -> list[int] | None:
    """The offsets from UTC of the zones that one column's stamps end in. None if any of them is not known."""
    hours = _HOURS_AHEAD | {name: own for text in texts for name, own in _BESIDE.get(text.strip("()"), {}).items()}
    offsets = []
    for text in texts:
        if found := re.search(r"([-+])(\d\d?):?(\d\d)?(?!\d)", text):
            offsets.append(int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0)) * 60 * _SECOND)
        elif (name := text.strip("()").partition(" ")[0].upper()) in hours:
            offsets.append(round(hours[name] * _HOUR))
        else:
            return None
    return offsets


def named_zone(name: str) -> Zone:
    """The zone with this name in the tz database, or with this offset. An unknown name gives UTC."""
    if re.fullmatch(r"(?:UTC)?[-+]\d\d:?\d\d", name):
        return sum(offsets_of([name]) or [])
    try:
        return ZoneInfo(re.sub(r"^dateutil/(?:.*zoneinfo/)?", "", name))
    except (ValueError, OSError, ZoneInfoNotFoundError):
        return 0


def given_zone(name: str) -> Zone:
    """The zone that --zone names: one of the tz database, or an offset. Raises an `InputError` for any other."""
    zone = named_zone(name)
    if zone == 0 and not re.fullmatch(r"(?:UTC)?[-+]00:?00", name):
        raise InputError(
            f"--zone takes a name such as Europe/Berlin or UTC, or an offset such as +01:00; not {name!r}."
        )
    return zone


def stamped_zone(moments: Ints, codes: Ints, texts: Sequence[str]) -> Stamped:
    """The zone that some rows show. `codes` gives each row's place among the zone names `texts`."""
    offsets = offsets_of(texts) or []
    order = np.argsort(moments, kind="stable")
    shifts = order[1:][np.diff(np.array(offsets)[codes[order]]) != 0]
    # No zone moves its clocks twice in a day. Such rows come from several zones, of which the last row's counts.
    rows = [order[0], *shifts, order[-1]] if (np.diff(moments[shifts]) > _DAY).all() else [-1]
    return Stamped(tuple(Mark(int(moments[row]), offsets[codes[row]], texts[codes[row]]) for row in rows))


def common_zone(zones: Sequence[Zone | None]) -> Zone | None:
    """The first known zone, extended by the marks of the others that do not contradict it."""
    known = (zone for zone in zones if zone is not None)
    zone = next(known, None)
    for other in known:
        if isinstance(zone, Stamped) and isinstance(other, Stamped) and _agree(zone, other) and _agree(other, zone):
            marks = sorted(zone.marks + other.marks)
            shifts = (mark for before, mark in pairwise(marks[:-1]) if mark.ahead != before.ahead)
            zone = Stamped((marks[0], *shifts, marks[-1]))
    return zone


def _agree(zone: Stamped, other: Stamped) -> bool:
    return all(zone.at(mark.moment).ahead == mark.ahead for mark in other.marks if zone.spans(mark.moment))


def local_time(zone: Zone | None, moment: int) -> datetime:
    """A moment as a datetime in the zone. Without a zone, the moment is a local time already."""
    time = datetime(1970, 1, 1) + timedelta(microseconds=moment // 1000)
    if zone is None:
        return time
    if isinstance(zone, Stamped):
        mark = zone.at(moment)
        zone = timezone(timedelta(seconds=mark.ahead // _SECOND), mark.text)
    elif isinstance(zone, int):
        zone = timezone(timedelta(seconds=zone // _SECOND))
    return time.replace(tzinfo=UTC).astimezone(zone)


def utc_offset(zone: Zone | None, moments: Ints) -> Ints:
    """The zone's offset from UTC at each of these moments, which are in UTC."""
    if isinstance(zone, Stamped):
        starts, offsets, _ = zip(*zone.marks, strict=True)
        return np.asarray(np.array(offsets)[np.searchsorted(starts[1:], moments, "right")])
    if isinstance(zone, tzinfo):
        import pandas as pd

        local = pd.DatetimeIndex(moments.astype("M8[ns]"), tz=UTC).tz_convert(zone).tz_localize(None)
        return np.asarray(local.to_numpy().astype(np.int64) - moments)
    return np.full(len(moments), zone or 0)


def utc_offset_of_local(zone: Zone | None, times: Ints) -> Ints:
    """The zone's offset from UTC at each of these local times.

    A time in the repeated hour of autumn is taken as the first of the two, unless the log has passed it already.
    """
    before = utc_offset(zone, times - _DAY)
    after = utc_offset(zone, times + _DAY)
    again = np.append(False, times[1:] <= np.maximum.accumulate(times)[:-1]) & (times[0] <= times[-1])
    is_later = (utc_offset(zone, times - before) != before) | (again & (utc_offset(zone, times - after) == after))
    return np.where(is_later, after, before)
