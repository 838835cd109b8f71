"""A home that people live in, from winter into summer. Its temperatures and the weather are logged.

It shares no code with `netrecon simulate`. Each room has a floor with mass and a thermostat with a night setback.
People add heat at their own hours, go away for days, turn the thermostats, and open windows and doors.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from netrecon.model.arrays import Floats

DAY = 144  # rows
ROOMS = ("kitchen", "living", "hall", "bath", "bedroom", "study")
# In W/K. The kitchen is open to the living room.
WALLS = {(0, 1): 400, (1, 2): 60, (2, 3): 40, (2, 4): 40, (2, 5): 40, (4, 5): 25, (0, 3): 20}
_STEP, _PARTS = 600, 5  # seconds, and the Euler steps in them


def lived_in(
    seed: int,
    days: int,
    resolution: float = 0.1,
    change: tuple[int, int, int, float] | None = None,
    *,
    metered: bool = False,
) -> pd.DataFrame:
    """`change` is the day from which the wall between two rooms gains so many W/K. `metered` logs the heaters."""
    rng, count, rows = np.random.default_rng(seed), len(ROOMS), (days + 5) * DAY
    hour, day = np.arange(rows) % DAY / 6, np.arange(rows) // DAY

    def wandering(scale: float, columns: int) -> Floats:
        keep = np.exp(-1 / scale)
        return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal((rows, columns)), axis=0))

    def spells(a_day: float, length: int, columns: int) -> Floats:
        starts = 1.0 * (rng.random((rows, columns)) < a_day / DAY)
        return np.asarray(lfilter(np.ones(length), [1], starts, axis=0)).clip(0, 1)

    season = -np.cos(2 * np.pi * (day + 15) / 365)
    outdoor = 10 + 9 * season + 3 * np.sin((hour - 9) * np.pi / 12) + 3 * wandering(3 * DAY, 1)[:, 0]
    daylight = np.maximum(np.sin((hour - 6) * np.pi / 12) + 0.3 * season, 0) * (
        0.6 + 0.3 * wandering(DAY, 1)[:, 0]
    ).clip(0.1)
    home, awake = 1 - spells(0.04, 3 * DAY, 1), ((hour > 6.5) & (hour < 23))[:, None]
    gains = np.outer(daylight, rng.uniform(30, 300, count)) + home * awake * 150 * spells(2, 12, count)
    aims = rng.uniform(19, 22, count) + 0.5 * wandering(10 * DAY, count) - 3 * (1 - home * awake)
    windows, doors = home * awake * spells(0.3, 3, count), home * spells(0.5, 12, len(WALLS))

    (first, second), walls = np.array(list(WALLS)).T, np.array(list(WALLS.values())) * rng.uniform(0.7, 1.3, len(WALLS))
    across = np.eye(count)[second] - np.eye(count)[first]
    leak, capacity = rng.uniform(12, 25, count), rng.uniform(3e5, 6e5, count)
    air, floor, heat, logged = np.full(count, 20.0), np.full(count, 20.0), np.zeros(count), np.empty((rows, count))
    power = np.zeros((rows, count))
    for row in range(rows):
        logged[row], links = air, walls + 40 * doors[row]
        if change and day[row] >= change[0] + 5:
            links[list(WALLS).index(change[1:3])] += change[3]
        coupling = across.T @ (links[:, None] * across)
        for _ in range(_PARTS):
            heat += (900 * (aims[row] - air).clip(0, 1) - heat) / 10
            power[row] += heat / _PARTS
            stored, lost = 120 * (air - floor), (leak + 80 * windows[row]) * (air - outdoor[row])
            air = air + _STEP / _PARTS * (heat + gains[row] - stored - lost - coupling @ air) / capacity
            floor = floor + _STEP / _PARTS * stored / 4e6
    readings = np.round((logged + 0.03 * rng.standard_normal(logged.shape)) / resolution) * resolution
    frame = pd.DataFrame(readings.round(3), columns=list(ROOMS)).assign(outdoor=outdoor.round(1))
    frame = frame.assign(**{f"heater_{room}": power[:, k] for k, room in enumerate(ROOMS) if metered})[5 * DAY :]
    return frame.set_axis(pd.date_range("2025-01-20", periods=len(frame), freq="10min", name="time"))
