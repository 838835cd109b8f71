"""Whether `determined` keeps its promise on data with the flaws of real logs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

import netrecon
from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.scores import claims
from netrecon.model.arrays import Floats
from netrecon.model.capacities import split_capacities
from netrecon.model.trajectory import Run
from netrecon.model.words import counted

SEEDS = 20
FREE = {"nodes": 50, "runs": 8}
DRIVEN = {"nodes": 30, "graph": "small-world", "network_class": "rc", "duration": 1000, "samples": 10_001}


def slow_noise(states: Floats, rng: Generator) -> Floats:
    keep = 0.95
    return states + 0.01 * np.sqrt(1 - keep**2) * lfilter([1], [1, -keep], rng.standard_normal(states.shape), axis=0)


def drift(states: Floats, rng: Generator) -> Floats:
    return states + 0.01 * rng.standard_normal(states.shape).cumsum(0) / np.sqrt(len(states))


def heavy_tails(states: Floats, rng: Generator) -> Floats:
    return states + 0.01 * rng.standard_t(3, states.shape)


def unequal_noise(states: Floats, rng: Generator) -> Floats:
    return states + np.geomspace(0.003, 0.1, states.shape[1]) * rng.standard_normal(states.shape)


@dataclass(frozen=True)
class Flaw:
    options: dict[str, Any] = field(default_factory=dict)
    sensor: Callable[[Floats, Generator], Floats] = lambda states, _: states


FLAWS = {
    "slow noise of 0.01": Flaw(FREE, slow_noise),
    "noise of 0.003 and a drift of 0.01": Flaw(FREE | {"noise": 0.003}, drift),
    "heavy-tailed noise": Flaw(FREE, heavy_tails),
    "noise from 0.003 to 0.1 by sensor": Flaw(FREE, unequal_noise),
    "one decimal": Flaw(FREE | {"decimals": 1}),
    "41 samples with four decimals": Flaw(FREE | {"samples": 41, "decimals": 4}),
    "missing cells, outages and wild values": Flaw(FREE | {"noise": 0.01, "missing": 0.02, "outages": 2, "wild": 5}),
    "jittered samples": Flaw(FREE | {"noise": 0.01, "jitter": 0.8}),
    "`rc`, forced, two decimals": Flaw(DRIVEN | {"forcing": 1, "decimals": 2}),
    "`rc`, forced, noise of 0.1": Flaw(DRIVEN | {"forcing": 1, "noise": 0.1}),
    "`rc`, 15 inputs, slow noise": Flaw(DRIVEN | {"switched_inputs": 15, "forcing": 0.3}, slow_noise),
    "`rc`, forced, with gaps": Flaw(DRIVEN | {"forcing": 1, "noise": 0.02, "missing": 0.01, "outages": 3}),
}


def measure(plan: Plan) -> Table:
    seeds, total = plan.seeds(SEEDS), np.zeros(6, int)
    header = ("flaw", "true edges", "determined", "false determined", "coverage", "over `resolution`", "misfits")
    table = Table(header, f"{counted(len(seeds), 'seed')} a row.")
    for label, flaw in list(FLAWS.items())[:: 8 if plan.quick else 1]:
        options = flaw.options | {"nodes": 10} if plan.quick else flaw.options
        counts = np.sum([_counts(replace(flaw, options=options), seed) for seed in seeds], axis=0)
        table.add(label, *_cells(*counts))
        total += counts
    table.add("all", *_cells(*total))
    return table


def _counts(flaw: Flaw, seed: int) -> list[int]:
    made, rng = netrecon.simulate(seed=seed, **flaw.options), np.random.default_rng(seed)
    nodes, kind = len(made.nodes), flaw.options.get("network_class", "laplacian")
    runs = [
        Run(run.times, np.hstack([flaw.sensor(run.values[:][:, :nodes], rng), run.values[:][:, nodes:]]))
        for run in made.trajectory.runs
    ]
    result = netrecon.reconstruct(replace(made.trajectory, runs=tuple(runs)), kind)
    weights = split_capacities(made.matrix)[1]
    claimed, unlisted = claims(result, weights), np.triu(weights, 1)
    true_edges = np.count_nonzero(unlisted)
    unlisted[tuple([made.nodes.index(name) for name in result.edges[end]] for end in ("source", "target"))] = 0
    return [
        true_edges,
        np.count_nonzero(claimed.truth),
        np.sum(claimed.truth == 0),
        np.sum((claimed.low <= claimed.truth) & (claimed.truth <= claimed.high)),
        np.sum(unlisted > (np.inf if result.resolution is None else result.resolution)),
        result.verdict == "misfit",
    ]


def _cells(edges: int, right: int, false: int, covered: int, missed: int, misfits: int) -> tuple[object, ...]:
    coverage = f"{covered / (right + false):.1%}" if right + false else ""
    return f"{edges:,}", f"{right / edges:.1%}", false, coverage, missed, misfits
