"""The class thermal on simulated buildings, beside a Granger test."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

import netrecon
from benchmarks.methods import granger
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.scores import Claims, claims, score, score_at_best_threshold
from netrecon.model.arrays import Floats
from netrecon.model.capacities import split_capacities
from netrecon.model.trajectory import Run
from netrecon.model.words import counted

SEEDS = 10
USUAL = {"nodes": 12, "noise": 0.02, "decimals": 2}
CASES: dict[str, dict[str, Any]] = {
    "12 rooms, 4 weeks": {},
    "noise 0.1": {"noise": 0.1},
    "1 week": {"samples": 1009},
    "4 rooms, 4 days": {"nodes": 4, "samples": 577},
    "half the rooms heated": {"switched_inputs": 6},
    "sun not logged": {"logs_sun": False},
    "unlogged heat of 100 W": {"forcing": 100},
    "gaps and jitter": {"missing": 0.05, "outages": 4, "wild": 5, "jitter": 0.5},
    "36 rooms": {"nodes": 36},
}
HEADER = (
    "building",
    "F1",
    "Granger's F1",
    "determined",
    "false determined",
    "coverage",
    "weight error",
    "heat loss error",
    "its coverage",
    "seconds",
)


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    table = Table(HEADER, f"{counted(len(seeds), 'seed')} a row. F1, errors and seconds are medians.")
    for label, case in ({"4 rooms": {"nodes": 4}} if plan.quick else CASES).items():
        table.add(label, *_cells(USUAL | case, seeds))
    return table


def absolute_truth(made: netrecon.Simulation) -> tuple[Floats, float]:
    """The conductances and the heat loss in W/K. A heater's gain is one over its room's capacity."""
    capacity, weights = split_capacities(made.matrix)
    room = made.nodes.index(made.power[made.trajectory.inputs[0]])
    unit = 1 / (made.gains[room, 0] * capacity[room])
    return unit * weights, float(-unit * capacity @ made.matrix.sum(1))


def _cells(case: dict[str, Any], seeds: range) -> tuple[str, ...]:
    logs_sun = case.pop("logs_sun", True)
    figures, claimed, covered_losses, true_edges = [], [], 0, 0
    for seed in seeds:
        made = netrecon.simulate(network_class="thermal", seed=seed, **case)
        log, (truth, true_loss) = made.trajectory, absolute_truth(made)
        if not logs_sun:
            runs = tuple(Run(run.times, run.values[:][:, :-1]) for run in log.runs)
            log = replace(log, runs=runs, inputs=log.inputs[:-1])
        start = perf_counter()
        result = netrecon.reconstruct(log, "thermal", power=made.power)
        seconds = perf_counter() - start
        loss = result.report()["heat_loss"] or dict.fromkeys(("value", "low", "high"), 0.0)
        found = score(result.matrix * result.capacity[:, None], truth)
        figures.append((found.f1, _granger(log, truth), found.error, abs(loss["value"] / true_loss - 1), seconds))
        claimed.append(claims(result, truth))
        covered_losses += loss["low"] <= true_loss <= loss["high"]
        true_edges += np.count_nonzero(np.triu(truth))
    f1, peer, error, loss_error, seconds = np.median(figures, axis=0)
    pooled = Claims(*map(np.concatenate, zip(*claimed, strict=True)))
    covered = (pooled.low <= pooled.truth) & (pooled.truth <= pooled.high)
    return (
        f"{f1:.2f}",
        f"{peer:.2f}",
        f"{np.count_nonzero(pooled.truth) / true_edges:.0%}",
        f"{np.sum(pooled.truth == 0)} of {len(pooled.truth):,}",
        f"{covered.mean():.0%}" if covered.size else "",
        figure(error),
        figure(loss_error),
        f"{covered_losses} of {len(seeds)}",
        figure(seconds),
    )


def _granger(log: netrecon.Trajectory, truth: Floats) -> float:
    """At the order and the threshold that suit it best, with holes bridged by straight lines."""
    times, nodes = log.runs[0].times, len(log.nodes)
    columns = log.runs[0].values[:].T
    values = np.column_stack([np.interp(times, times[~np.isnan(each)], each[~np.isnan(each)]) for each in columns])
    tests = (granger.statistics(values[:, :nodes], values[:, nodes:], order) for order in granger.ORDERS)
    return max(score_at_best_threshold(statistics, truth).f1 for statistics in tests)
