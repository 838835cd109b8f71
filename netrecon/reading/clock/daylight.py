"""Finds the changes of daylight saving time in stamps that name no zone."""

from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.reading.clock.stamps import DAY, SECOND

HOUR = 3600.0


def daylight_shifts(times: Floats, step: float, origin: int, *, dated: bool) -> Ints:
    """Where local time steps an hour more or less than usual, just when the clocks of some zone do."""
    excess = np.diff(times)
    excess -= step
    slack = min(step, HOUR / 2) / 2  # for a logger that does not keep its pace exactly
    places = np.flatnonzero(((excess >= HOUR - slack) | (excess <= slack - HOUR)) & (excess <= HOUR + slack))
    places = places[excess[places] >= -HOUR - slack]
    moments = origin + (times[places + 1] * SECOND).astype(np.int64)
    # Clocks move between 23:00 and 04:00. Without certain dates, that is all there is to go by.
    places = places[(moments + HOUR * SECOND) % DAY <= (5 * HOUR + step) * SECOND]
    start = datetime(1970, 1, 1) + timedelta(seconds=origin / SECOND)

    def is_shift(place: int) -> bool:
        before, after = (start + timedelta(seconds=float(moment)) for moment in times[place : place + 2])
        shift = float(np.sign(excess[place])) * HOUR
        return any(_shift(zone, before, after) == shift for zone in _zones_moving_on(before.date(), after.date()))

    return np.array([place + 1 for place in places.tolist() if not dated or is_shift(place)], int)


def _shift(zone: ZoneInfo, before: datetime, after: datetime) -> float:
    """By how much the zone's clocks move between two local times; 0 if it does not have both."""
    offsets = [[_offset(zone, moment.replace(fold=fold)) for fold in (0, 1)] for moment in (before, after)]
    return 0.0 if any(first < second for first, second in offsets) else offsets[1][1] - offsets[0][0]


def _offset(zone: ZoneInfo, moment: datetime) -> float:
    return (zone.utcoffset(moment) or timedelta()).total_seconds()


@lru_cache(maxsize=1024)
def _zones_moving_on(first: date, last: date) -> list[ZoneInfo]:
    """The zones whose clocks move on these days or next to them. On most days there are none."""
    earlier = datetime.combine(first, time()) - timedelta(days=1)
    later = datetime.combine(last, time()) + timedelta(days=2)
    return [zone for zone in moving_zones(last.year) if _offset(zone, earlier) != _offset(zone, later)]


@cache
def moving_zones(year: int) -> list[ZoneInfo]:
    """The zones of the tz database whose offset from UTC changes during this year."""
    months = [datetime(year, month, 15) for month in range(1, 13)]
    zones = map(ZoneInfo, sorted(available_timezones()))
    return [zone for zone in zones if len({_offset(zone, month) for month in months}) > 1]
