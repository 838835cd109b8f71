"""False alarms and detection rates of `check` in simulated homes that people live in."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

import netrecon
from benchmarks.lived_in import DAY, ROOMS, lived_in
from benchmarks.page import Table
from benchmarks.plan import Plan
from netrecon.model.words import counted

SEEDS, FIRST_SEED = 8, 100  # the rules were shaped on lower seeds
BASELINE_DAYS, DAYS = 28, 150
SETTINGS = {"the defaults": {}, "`--in-a-row 2`": {"in_a_row": 2}, "`--false-alarms 0.001`": {"false_alarms": 0.001}}
FAULTS = ("jumps by 2 K", "drifts by 3 K in 10 days", "swapped with another", "frozen", "silent")


def measure(plan: Plan) -> Table:
    seeds, days = plan.seeds(SEEDS), 45 if plan.quick else DAYS
    note = f"{counted(len(seeds), 'home')}, each with {days - BASELINE_DAYS} nights after a baseline of four weeks."
    table = Table(("options", "false alarms", "in the worst home", *(f"a sensor {fault}" for fault in FAULTS)), note)
    rates: dict[str, list[float]] = {label: [] for label in SETTINGS}
    caught, trials = Counter[tuple[str, str]](), 0
    for seed in seeds:
        log = lived_in(FIRST_SEED + seed, days, (0.1, 0.01)[seed % 2])
        baseline = netrecon.reconstruct(log[: BASELINE_DAYS * DAY], "thermal", inputs=["outdoor"])
        for label, options in SETTINGS.items():
            nights = netrecon.check(baseline, log, every="1d", **options).windows
            rates[label].append(float(np.mean([night.status == "changed" for night in nights])))
        for day in np.linspace(BASELINE_DAYS + 12, days - 2, 2).astype(int).tolist():
            room, trials = (seed + day) % len(ROOMS), trials + 1
            for fault, faulty in zip(FAULTS, planted(log[: (day + 2) * DAY], room, day * DAY), strict=True):
                for label, options in SETTINGS.items():
                    nights = netrecon.check(baseline, faulty, last="2d", every="1d", **options).windows
                    caught[label, fault] += any(ROOMS[room] in night.suspects[:2] for night in nights)
    for label, own in rates.items():
        table.add(label, f"{np.mean(own):.1%}", f"{max(own):.1%}", *(f"{caught[label, f]} of {trials}" for f in FAULTS))
    return table


def planted(log: pd.DataFrame, room: int, night: int) -> Iterator[pd.DataFrame]:
    """The log with each fault. All begin in the morning after this row, but for the drift, which ends there."""
    name, other, rows = ROOMS[room], ROOMS[room - 3], np.arange(len(log)) - night
    late = rows >= DAY // 4
    yield log.assign(**{name: log[name] + 2 * late})
    yield log.assign(**{name: log[name] + 3 * np.clip(1 + rows / (10 * DAY), 0, 1)})
    yield log.assign(**{name: log[name].mask(late, log[other]), other: log[other].mask(late, log[name])})
    yield log.assign(**{name: log[name].mask(late).ffill()})
    yield log.assign(**{name: log[name].mask(late)})
