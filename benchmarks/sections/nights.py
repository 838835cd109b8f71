"""False alarms and detection rates of `check`, over simulated nights."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import netrecon
from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.sections.thermal import absolute_truth
from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Run
from netrecon.model.words import counted

SEEDS = 10
DAY, STEPS_A_DAY = 86_400, 144
BASELINE_DAYS, SOUND_NIGHTS, CHANGED_NIGHTS = 28, 30, 5
USUAL = {"network_class": "thermal", "noise": 0.02, "decimals": 2}
BUILDINGS: dict[str, dict[str, Any]] = {"empty": {}, "occupied": {"forcing": 30}}
FACTORS = {"a link 50% stronger": 1.5, "a link twice as strong": 2.0, "a link cut": 0.001}


def measure(plan: Plan) -> Table:
    seeds, rooms = plan.seeds(SEEDS), 4 if plan.quick else 9
    note = f"{counted(len(seeds), 'building')} of {rooms} rooms a row, each with a baseline of {BASELINE_DAYS} days."
    table = Table(("building", "nights", "count", "exit 0", "exit 3", "exit 5", "rightly named"), note)
    for label, options in list(BUILDINGS.items())[: 1 if plan.quick else None]:
        counts: dict[str, Counter[str]] = {}
        for seed in seeds:
            for night, outcomes in _nights(rooms, seed, USUAL | options).items():
                counts.setdefault(night, Counter()).update(outcomes)
        for number, (night, count) in enumerate(counts.items()):
            statuses = [count[status] for status in ("unchanged", "unsure", "changed")]
            table.add("" if number else label, night, sum(statuses), *statuses, count["named"] if number else "")
    return table


def _nights(rooms: int, seed: int, options: dict[str, Any]) -> dict[str, list[str]]:
    """One seed gives the same rooms, weather and switching, whatever the weight of a link."""
    weights = absolute_truth(netrecon.simulate(nodes=rooms, network_class="thermal", samples=2, seed=seed))[0]
    plan = [(f"n{i}", f"n{j}", weights[i, j]) for i, j in np.argwhere(np.triu(weights) > 1e-6)]
    samples = (BASELINE_DAYS + SOUND_NIGHTS) * STEPS_A_DAY + 1
    made = netrecon.simulate(plan, samples=samples, seed=seed, **options)
    log, chosen = made.trajectory, seed % len(plan)
    baseline = netrecon.reconstruct(log, "thermal", power=made.power, until=BASELINE_DAYS * DAY)
    ends = set(plan[chosen][:2])
    first, second = (log.nodes.index(name) for name in plan[chosen][:2])

    def checked(tonight: netrecon.Trajectory, nights: int, kind: str = "", names: set[str] = ends) -> list[str]:
        outcomes: list[str] = []
        for day in range(BASELINE_DAYS + 1, BASELINE_DAYS + 1 + nights):
            result = netrecon.check(baseline, tonight, since=(day - 1) * DAY, until=day * DAY)
            named = any(alarm.kind == kind and names <= set(alarm.columns) for alarm in result.alarms[:1])
            outcomes += [result.status, *["named"] * named]
        return outcomes

    def edited(edit: Callable[[Floats], Floats], columns: list[int]) -> netrecon.Trajectory:
        values = log.runs[0].values[:].copy()
        late = values[BASELINE_DAYS * STEPS_A_DAY + 1 :]
        late[:, columns] = edit(late[:, columns])
        return replace(log, runs=(Run(log.runs[0].times, values),))

    nights = {"sound": checked(log, SOUND_NIGHTS)}
    for label, factor in FACTORS.items():
        other = [(i, j, weight * factor if k == chosen else weight) for k, (i, j, weight) in enumerate(plan)]
        changed = netrecon.simulate(other, samples=samples, seed=seed, **options).trajectory
        nights[label] = checked(changed, CHANGED_NIGHTS, "link")
    swapped, stuck = edited(np.fliplr, [first, second]), edited(lambda column: column[0], [first])
    nights["two neighbours' sensors swapped"] = checked(swapped, CHANGED_NIGHTS, "swapped")
    nights["a sensor stuck"] = checked(stuck, CHANGED_NIGHTS, "stuck", {log.nodes[first]})
    return nights
