"""A home of four rooms under thermostats, with a known heat loss. It shares no code with `netrecon simulate`.

Each room has a radiator that lags, a floor, and an outer wall of two layers. The wind changes its draughts, and people
heat it more in the evenings and at weekends. Neither is logged. The thermometers read tenths of a degree.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter

from netrecon.model.arrays import Floats

ROOMS = ("kitchen", "living", "hall", "bedroom")
DAY = 144  # rows
START = pd.Timestamp("2025-01-06")
OPTIONS = {"outdoor": "outdoor", "inputs": ["sun"], "power": {"heater_*": "*"}, "set_point": {"aim_*": "*"}}

_WALLS = ((0, 1), (1, 2), (2, 3), (0, 2))
_STEP = 200  # seconds
_STEPS_PER_ROW = 3
_STEPS_PER_DAY = DAY * _STEPS_PER_ROW
_WARM_UP_DAYS = 10
# The masses of each room, which are numbered kind by kind.
_AIR, _INNER_LAYER, _OUTER_LAYER, _FLOOR, _RADIATOR = np.arange(5 * len(ROOMS)).reshape(5, -1)


@dataclass(frozen=True)
class Home:
    """What sets one home apart. The same seed gives the same building, weather and people."""

    seed: int
    control: str = "on/off"  # or "P", or "PI"
    setback: float = 0.0  # the kelvins that are taken off at night
    days: int = 28
    outdoors: float = 5.0  # the mean temperature on the first day
    warming: float = 0.0  # of that mean, in four weeks
    wind: float = 0.15  # the standard deviation of the draughts, as a share of the windows' loss
    cellar: float = 0.0  # the loss to a cellar, in W/K
    cooled: bool = False
    boiler: bool = False  # the first room's thermostat switches all radiators
    heated: int = len(ROOMS)  # the rooms with a radiator
    # From the day of the change on, the set points are lower, all day and at night, and the loss is higher.
    change_day: int = 28
    lower: float = 0.0
    lower_at_night: float = 0.0
    extra_loss: float = 0.0  # as a share of the heat loss


@dataclass(frozen=True)
class Logged:
    frame: pd.DataFrame
    heat_loss: float  # of the heated rooms, in W/K

    def until(self, day: int) -> pd.DataFrame:
        return self.frame[: day * DAY + 1]

    def plan(self, day: int) -> pd.DataFrame:
        """The weather and the set points after this day."""
        return self.frame[day * DAY + 1 :].filter(regex="^(aim_.*|outdoor|sun|cellar)$")

    def kwh(self, day: int) -> float:
        """The energy of that plan."""
        return float(self.frame.filter(like="heater_")[day * DAY : -1].abs().sum().sum() / 6000)


@cache
def logged(home: Home) -> Logged:
    rng = np.random.default_rng([home.seed, 0])
    rooms = len(ROOMS)
    windows = rng.uniform(10, 25, rooms)
    walls = rng.uniform(15, 35, rooms)
    to_cellar = home.cellar * rng.uniform(0.5, 1.5, rooms) / rooms
    glazing = rng.uniform(0.2, 1.5, rooms)
    coupling, capacity = _masses(walls, rng)
    to_outdoors = np.zeros(len(capacity))
    to_outdoors[_AIR] = windows
    to_outdoors[_OUTER_LAYER] = walls / 0.6
    coupling -= np.diag(to_outdoors)
    coupling[_AIR, _AIR] -= to_cellar
    losses = windows + walls + to_cellar
    sizes = 45 * (losses + 10) * (np.arange(rooms) < home.heated)

    days = np.arange((home.days + _WARM_UP_DAYS) * _STEPS_PER_DAY) / _STEPS_PER_DAY - _WARM_UP_DAYS
    outdoor, sun, cellar = _weather(home, days)
    changed = (days >= home.change_day)[:, None]
    night = (np.abs(days % 1 * 24 - 14) > 8)[:, None]
    aims = rng.uniform(19.5, 21.5, rooms).round(1) - home.setback * night
    aims -= changed * (home.lower + home.lower_at_night * night)
    draughts = home.wind * windows * _wandering(home, 4, 12, len(days)) + changed * home.extra_loss * losses
    heat = np.outer(outdoor, to_outdoors)
    heat[:, _AIR] += np.outer(cellar, to_cellar) + 0.3 * np.outer(sun, glazing) + _people(home, days)
    heat[:, _FLOOR] += 0.7 * np.outer(sun, glazing)

    rates = coupling / capacity[:, None]
    transition = expm(_STEP * rates)
    gains = np.linalg.solve(rates, transition - np.eye(len(rates))) / capacity
    thermostats = _Thermostats(home, sizes)
    state = np.repeat([20.0, 17.0, 14.0, 20.0, 20.0], rooms)
    temperatures = np.empty(aims.shape)
    powers = np.empty(aims.shape)
    for step, inflow in enumerate(heat):
        temperatures[step] = state[_AIR]
        powers[step] = thermostats.power(aims[step] - state[_AIR])
        inflow[_RADIATOR] += powers[step]
        inflow[_AIR] -= draughts[step] * (state[_AIR] - outdoor[step])
        state = transition @ state + gains @ inflow

    rows = slice(_WARM_UP_DAYS * _STEPS_PER_DAY, None, _STEPS_PER_ROW)
    noise = np.random.default_rng([home.seed, 7]).normal(0, 0.03, temperatures[rows].shape)
    frame = pd.DataFrame((temperatures[rows] + noise).round(1), columns=list(ROOMS))
    mean_powers = powers[rows.start :].reshape(-1, _STEPS_PER_ROW, rooms).mean(1).round()
    for room, name in enumerate(ROOMS[: home.heated]):
        frame[f"heater_{name}"] = mean_powers[:, room]
        frame[f"aim_{name}"] = aims[rows, room]
    frame["outdoor"] = outdoor[rows].round(1)
    frame["sun"] = sun[rows].round()
    if home.cellar:
        frame["cellar"] = cellar[rows].round(1)
    frame.index = pd.date_range(START, periods=len(frame), freq="10min", name="time")
    return Logged(frame, _heat_loss(coupling, home.heated))


class _Thermostats:
    def __init__(self, home: Home, sizes: Floats) -> None:
        self._home = home
        self._sizes = sizes
        self._on = np.zeros(len(sizes), bool)
        self._integral = np.full(len(sizes), 1 / 4)

    def power(self, errors: Floats) -> Floats:
        """Each radiator's power, for these set points less the temperatures."""
        home = self._home
        if home.boiler:
            errors = np.full(len(errors), errors[0])
        if home.control == "on/off":
            self._on = np.where(np.abs(errors) > 0.25, errors > 0, self._on)
            duty = self._on.astype(float)
        elif home.control == "P":
            duty = ((errors + 1) / 2).clip(0, 1)
        else:
            self._integral = (self._integral + errors * _STEP / 14000).clip(0, 1)
            duty = (self._integral + errors / 2).clip(0, 1)
        if home.cooled:
            duty = duty - (-errors - 3).clip(0, 1)
        return np.asarray(self._sizes * duty)


def _masses(walls: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The negative Laplacian of the conductances among all masses, and their capacities."""
    rooms = len(ROOMS)
    radiators = rng.uniform(60, 90, rooms)
    links = np.zeros((5 * rooms, 5 * rooms))
    links[_AIR, _INNER_LAYER] = 5 * walls
    links[_INNER_LAYER, _OUTER_LAYER] = 5 * walls
    links[_AIR, _FLOOR] = rng.uniform(100, 250, rooms)
    links[_AIR, _RADIATOR] = radiators
    links[tuple(np.transpose(_WALLS))] = rng.uniform(20, 80, len(_WALLS))
    links += links.T
    heaviness = rng.uniform(0.5, 2)
    solid = heaviness * np.concatenate([1e5 * walls, 6e4 * walls, rng.uniform(1.5e6, 4e6, rooms)])
    capacity = np.concatenate([rng.uniform(2e5, 6e5, rooms), solid, 1200 * radiators])
    return links - np.diag(links.sum(1)), capacity


def _heat_loss(coupling: Floats, heated: int) -> float:
    """The power that holds the first rooms one kelvin warmer, by Kron reduction."""
    held = slice(heated)
    free = slice(heated, None)
    through_others = coupling[held, free] @ np.linalg.solve(coupling[free, free], coupling[free, held])
    return float(np.sum(through_others - coupling[held, held]))


def _wandering(home: Home, stream: int, hours: float, steps: int, columns: int = 1) -> Floats:
    """Ornstein–Uhlenbeck processes of unit variance (step × column), which a longer log continues."""
    keep = np.exp(-_STEP / 3600 / hours)
    shocks = np.random.default_rng([home.seed, stream]).standard_normal((steps, columns))
    return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0))


def _weather(home: Home, days: Floats) -> tuple[Floats, Floats, Floats]:
    """The outdoor temperature, the sun and the cellar's temperature. A clear day is sunnier, and swings more."""
    hours = days % 1 * 24
    clearness = np.clip(0.55 + 0.35 * _wandering(home, 1, 14, len(days))[:, 0], 0.05, 1)
    fronts = lfilter([0.02], [1, -0.98], 3.2 * _wandering(home, 2, 70, len(days))[:, 0])
    deviation = home.warming * days / 28 + fronts + 4 * clearness * np.sin(2 * np.pi * (days - 0.38))
    sun = 450 * clearness * np.sin(np.pi * (hours - 7) / 10) * (np.abs(hours - 12) < 5)
    from_outdoors = lfilter([1 / 1500], [1, 1 / 1500 - 1], 0.35 * deviation)
    cellar = 11 + from_outdoors + 0.3 * _wandering(home, 3, 40, len(days))[:, 0]
    return home.outdoors + deviation, sun, cellar


def _people(home: Home, days: Floats) -> Floats:
    """The heat of people and appliances (step × room), in watts."""
    by_room = 0.6 * _wandering(home, 5, 4, len(days), len(ROOMS))
    shared = 0.15 * _wandering(home, 6, 60, len(days))
    routine = (1 + 0.3 * (days % 7 >= 5)) * (1 - 0.6 * np.sin(2 * np.pi * days))
    return np.asarray(70 * routine[:, None] * (1 + by_room + shared).clip(0))
