"""Homes under thermostats: the heat loss, the energy of plans and the alarm on energy, beside an energy signature."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import netrecon
from benchmarks.heated_home import DAY, OPTIONS, START, Home, Logged, logged
from benchmarks.page import Table
from benchmarks.plan import Plan
from netrecon.model.words import counted

SEEDS = 30
FIRST_SEED = 1000  # the method was shaped on lower seeds
FITTED_DAYS = 28
FAULT_DAY = 35
DAYS = 42
CASES: dict[str, dict[str, Any]] = {
    "on/off": {},
    "PI": {"control": "PI"},
    "proportional, with a setback": {"control": "P", "setback": 3},
    "one boiler, with a setback": {"boiler": True, "setback": 3},
    "a mild spring": {"outdoors": 9, "warming": 6, "setback": 3},
    "a cellar": {"cellar": 40},
}
HEADER = (
    "home",
    "heat loss",
    "by a plain signature",
    "two weeks' energy",
    "by a plain signature",
    "2 K lower",
    "night setback",
    "intervals that hold",
    "false alarms",
    "a quarter more loss",
)


class Trial(NamedTuple):
    errors: list[float]  # relative, in the order of the table
    held: list[bool]
    false_alarms: int
    caught: int


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    seconds = seconds_for_a_long_plan(*((3, 30) if plan.quick else (20, 365)))
    note = f"{counted(len(seeds), 'home')} a row. Errors are medians."
    table = Table(HEADER, note if plan.quick else f"{note} A year's plan for 20 rooms takes {seconds:.1f} seconds.")
    for label, case in list(CASES.items())[: 1 if plan.quick else None]:
        trials = [trial(Home(FIRST_SEED + seed, days=DAYS, **case)) for seed in seeds]
        errors = np.median(np.abs([each.errors for each in trials]), axis=0)
        nights = len(trials) * (DAYS - FAULT_DAY)
        table.add(
            label,
            *(f"{error:.1%}" for error in errors),
            f"{np.mean([each.held for each in trials]):.0%}",
            f"{sum(each.false_alarms for each in trials)} of {nights}",
            f"{sum(each.caught for each in trials)} of {nights}",
        )
    return table


def trial(home: Home) -> Trial:
    usual = logged(home)
    options = options_for(home)
    result = netrecon.reconstruct(as_metered(usual.until(FITTED_DAYS), home), "thermal", **options)

    def forecast(made: Logged) -> netrecon.Forecast:
        log = [as_metered(usual.until(FITTED_DAYS), home), as_metered(made.plan(FITTED_DAYS), home)]
        return netrecon.predict(result, log, against=as_metered(usual.plan(FITTED_DAYS), home))

    estimates = [(tuple(result.report()["heat_loss"].values()), usual.heat_loss)]
    estimates.append((forecast(usual).energy, usual.kwh(FITTED_DAYS)))
    for change in ({"lower": 2}, {"lower_at_night": -home.setback or 3}):
        other = logged(replace(home, **change))
        estimates.append((forecast(other).saving, usual.kwh(FITTED_DAYS) - other.kwh(FITTED_DAYS)))
    loss_error, energy_error, *saving_errors = (value / true - 1 for (value, _, _), true in estimates)
    plain_loss, plain_energy = energy_signature(usual)

    faulty = logged(replace(home, change_day=FAULT_DAY, extra_loss=0.25))
    since = START + pd.Timedelta(days=FITTED_DAYS)
    nights = netrecon.check(result, as_metered(faulty.frame, home), since=since, every="1d").windows
    alarmed = [any(alarm.kind == "energy" for alarm in night.alarms) for night in nights]
    return Trial(
        errors=[
            loss_error,
            plain_loss / usual.heat_loss - 1,
            energy_error,
            plain_energy / usual.kwh(FITTED_DAYS) - 1,
            *saving_errors,
        ],
        held=[low <= true <= high for (_, low, high), true in estimates],
        false_alarms=sum(alarmed[: FAULT_DAY - FITTED_DAYS]),
        caught=sum(alarmed[FAULT_DAY - FITTED_DAYS :]),
    )


def options_for(home: Home) -> dict[str, Any]:
    options: dict[str, Any] = OPTIONS | {"inputs": ["sun", "cellar"] if home.cellar else ["sun"]}
    return options | {"power": {"boiler": "*"}} if home.boiler else options


def as_metered(frame: pd.DataFrame, home: Home) -> pd.DataFrame:
    """A home with one boiler has one meter and one set point."""
    if not home.boiler:
        return frame
    heaters = frame.filter(like="heater_")
    kept = frame.drop(columns=[*heaters, *frame.filter(like="aim_").columns[1:]])
    return kept.assign(boiler=heaters.sum(axis=1)) if heaters.size else kept


def energy_signature(made: Logged) -> tuple[float, float]:
    """The heat loss and the later kWh, by a line through the heated days' mean power and outdoor temperature."""
    days = made.frame.groupby(np.arange(len(made.frame)) // DAY).mean()
    power = days.filter(like="heater_").sum(axis=1)[:FITTED_DAYS]
    heated = power > 0
    slope, intercept = np.polyfit(days.outdoor[:FITTED_DAYS][heated], power[heated], 1)
    later_powers = np.maximum(intercept + slope * days.outdoor[FITTED_DAYS:], 0)
    return float(-slope), float(later_powers.sum() * 24 / 1000)


def seconds_for_a_long_plan(rooms: int, days: int) -> float:
    """The time of `predict` for a plan with a row every ten minutes, which repeats the fitted weather."""
    made = netrecon.simulate(network_class="thermal", nodes=rooms, thermostats="on-off", setback=3, noise=0.02)
    log = made.trajectory
    options = OPTIONS | {"set_point": {"set_point_*": "*"}}
    result = netrecon.reconstruct(log, "thermal", **options)
    past = pd.DataFrame(log.runs[0].values[:], columns=[*log.nodes, *log.inputs])
    plan = past.iloc[1 + np.arange(days * DAY) % (len(past) - 1)].filter(regex="^(set_point_.*|outdoor|sun)$")
    frame = pd.concat([past, plan], ignore_index=True)
    started = time.perf_counter()
    netrecon.predict(result, frame, step=600)
    return time.perf_counter() - started
