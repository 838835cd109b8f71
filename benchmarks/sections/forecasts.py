"""Forecasts a day ahead in simulated buildings, beside VARX and N4SID."""

from dataclasses import replace
from typing import Any

import numpy as np

import netrecon
from benchmarks.methods.forecasters import n4sid, varx
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from netrecon.model.trajectory import Run
from netrecon.model.words import counted

SEEDS, DAY, FITTED = 3, 144, 0.6
USUAL = {"nodes": 6, "noise": 0.02, "decimals": 2, "samples": 42 * DAY + 1}
CASES: dict[str, dict[str, Any]] = {
    "6 rooms": {},
    "noise 0.1": {"noise": 0.1},
    "unlogged heat of 100 W": {"forcing": 100},
    "2 weeks in all": {"samples": 14 * DAY + 1},
    "12 rooms, half heated": {"nodes": 12, "switched_inputs": 6},
}
HEADER = ("building", "no change", "VARX", "N4SID", "netrecon", "its bands hold")


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    table = Table(HEADER, f"{counted(len(seeds), 'seed')} a row. Errors are medians, in kelvin.", ("nfoursid",))
    for label, case in ({"3 rooms": {"nodes": 3, "samples": 14 * DAY + 1}} if plan.quick else CASES).items():
        trials = np.array([trial(USUAL | case, seed) for seed in seeds])
        errors = np.median(trials[:, :-1], axis=0)
        cells = [f"**{figure(error)}**" if error == errors.min() else figure(error) for error in errors]
        table.add(label, *cells, f"{trials[:, -1].mean():.0%}")
    return table


def trial(case: dict[str, Any], seed: int) -> list[float]:
    made = netrecon.simulate(network_class="thermal", seed=seed, **case)
    log, nodes = made.trajectory, len(made.nodes)
    times, rows = log.runs[0].times, log.runs[0].values[:]
    known, step = int(FITTED * len(times)), times[1] - times[0]
    result = netrecon.reconstruct(replace(log, runs=(Run(times[:known], rows[:known]),)), "thermal", power=made.power)
    ours = netrecon.predict(result, log, start=times[known], horizon=DAY * step, every=DAY // 2 * step)

    origins, sizes = known + DAY // 2 * np.arange(ours.origins), rows[:known].std(0)
    scaled = (rows - rows[:known].mean(0)) / sizes
    truth = scaled[origins[:, None] + np.arange(1, DAY + 1), :nodes]
    with np.errstate(over="ignore", invalid="ignore"):
        peers = [
            np.nanmin([np.sqrt(np.mean(((paths - truth) * sizes[:nodes]) ** 2)) for paths in settings])
            for settings in (peer(scaled, nodes, known, origins, DAY) for peer in (varx, n4sid))
        ]
    return [ours.no_change, *peers, ours.error, ours.coverage]
