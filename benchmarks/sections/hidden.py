"""Nodes without a sensor: how often the test for them is right, what it costs, and how well --hidden places them."""

import time
from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.linalg import expm

import netrecon
from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.rewired import Rig
from netrecon.families.first_order.hidden.suspicion import Suspicion
from netrecon.model.arrays import Floats

SEEDS = 12
SOUND_LOGS_PER_SEED = 3
NEIGHBOURS = 4
RUNS = 8


@dataclass(frozen=True)
class Case:
    """A rig whose last nodes have no sensor. One with neither forcing nor heaters is logged in free runs."""

    rig: Rig
    hidden: int = 1
    strength: float = 1.0  # the factor on the links of the hidden nodes

    def weights(self, rng: np.random.Generator) -> Floats:
        measured = self.rig.nodes - self.hidden
        weights = np.pad(replace(self.rig, nodes=measured).weights(rng), (0, self.hidden))
        for node in range(measured, self.rig.nodes):
            neighbours = rng.choice(measured, NEIGHBOURS, replace=False)
            weights[node, neighbours] = self.strength * rng.uniform(0.5, 1.5, NEIGHBOURS)
        return np.maximum(weights, weights.T)

    def runs(self, weights: Floats, rng: np.random.Generator) -> list[pd.DataFrame]:
        """The runs, with a column for every node."""
        rig = self.rig
        if rig.forcing or rig.heaters:
            return [rig.logged([weights], [], rng)]
        has_capacities = rig.network_class == "rc"
        capacity = rng.uniform(0.5, 1.5, rig.nodes) if has_capacities else np.ones(rig.nodes)
        matrix = (weights - np.diag(weights.sum(1) + 0.1 * has_capacities)) / (capacity / capacity.mean())[:, None]
        transition = expm(rig.step * matrix)
        states = [rng.uniform(0, 10, (RUNS, rig.nodes))]
        for _ in range(rig.rows - 1):
            states.append(states[-1] @ transition.T)
        readings = np.array(states) + rig.noise * rng.standard_normal((rig.rows, RUNS, rig.nodes))
        names = [f"n{node}" for node in range(rig.nodes)]
        times = rig.step * np.arange(rig.rows)
        return [pd.DataFrame(readings[:, run], columns=names).assign(time=times) for run in range(RUNS)]

    def fit(self, runs: list[pd.DataFrame], *, complete: bool = False, hidden: int = 0) -> netrecon.Reconstruction:
        unlogged = [] if complete else [f"n{node}" for node in range(self.rig.nodes - self.hidden, self.rig.nodes)]
        inputs = [name for name in runs[0] if name.startswith("u")]
        logged = [run.drop(columns=unlogged) for run in runs]
        return netrecon.reconstruct(logged, self.rig.network_class, inputs=inputs, hidden=hidden)


FREE = Rig(nodes=16, rows=401, step=0.01, forcing=0)
FORCED = Rig(nodes=16, rows=60_000, step=0.02)
CASES = {
    "`laplacian`, free runs": Case(FREE),
    "the same, noise 0.1": Case(replace(FREE, noise=0.1)),
    "the same, two hidden nodes": Case(FREE, hidden=2),
    "the same, 30 nodes": Case(replace(FREE, nodes=30)),
    "the same, 100 nodes": Case(replace(FREE, nodes=100)),
    "`rc`, free runs": Case(replace(FREE, network_class="rc")),
    "`rc`, 9 heated nodes": Case(Rig("rc", nodes=9, rows=6000, forcing=0, heaters=True)),
    "`laplacian`, forced, a hub": Case(FORCED, strength=3),
    "`laplacian`, forced": Case(FORCED),
}


class _Placement(NamedTuple):
    f1: float
    error: float
    determined: int
    false: int
    covered: int
    seconds: float


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    of_test = ("false alarms", "added time", "noticed", "false without")
    of_fit = ("F1", "error", "determined", "false", "coverage", "seconds")
    table = Table(("log", *of_test, *of_fit), f"{len(seeds)} logs a row, of 16 nodes unless it says otherwise.")
    for label, case in list(CASES.items())[: 1 if plan.quick else None]:
        alarms, shares = zip(*(_sound(case, seed) for seed in range(SOUND_LOGS_PER_SEED * len(seeds))), strict=True)
        noticed = 0
        false_without = 0
        links = 0
        placements = []
        for seed in seeds:
            rng = np.random.default_rng([1, seed])
            weights = case.weights(rng)
            runs = case.runs(weights, rng)
            plain = case.fit(runs)
            noticed += _names_hidden_node(plain)
            false_without += _placement(plain, weights, seconds=0).false
            start = time.perf_counter()
            result = case.fit(runs, hidden=case.hidden)
            placements.append(_placement(result, weights, time.perf_counter() - start))
            links += np.count_nonzero(weights) // 2
        median = _Placement(*np.median(placements, axis=0))
        total = _Placement(*np.sum(placements, axis=0))
        table.add(
            label,
            f"{sum(alarms)} of {len(alarms)}",
            f"{np.median(shares):.1%}",
            noticed,
            false_without,
            f"{total.f1 / len(seeds):.2f}",
            f"{median.error:.1%}",
            f"{total.determined / links:.2f}",
            int(total.false),
            f"{total.covered / max(total.determined, 1):.2f}",
            f"{max(each.seconds for each in placements):.1f}",
        )
    return table


def _names_hidden_node(result: netrecon.Reconstruction) -> bool:
    return "without a sensor" in result.reason


def _sound(case: Case, seed: int) -> tuple[bool, float]:
    """Whether a hidden node is reported although all are logged, and the test's time over that of the rest."""
    rng = np.random.default_rng([0, seed])
    runs = case.runs(case.weights(rng), rng)
    test = Suspicion.of
    seconds = []

    def timed_test(fit):
        start = time.process_time()
        suspicion = test(fit)
        seconds.append(time.process_time() - start)
        return suspicion

    with patch.object(Suspicion, "of", timed_test):
        start = time.process_time()
        result = case.fit(runs, complete=True)
        total = time.process_time() - start
    return _names_hidden_node(result), sum(seconds) / (total - sum(seconds))


def _placement(result: netrecon.Reconstruction, weights: Floats, seconds: float) -> _Placement:
    """The scores of a result, with its hidden nodes in the order that fits the truth best."""
    edges = result.edges
    sources = np.array([result.nodes.index(name) for name in edges.source], int)
    targets = np.array([result.nodes.index(name) for name in edges.target], int)
    found = np.zeros(weights.shape)
    found[sources, targets] = edges.weight
    found += found.T
    measured = len(result.nodes) - len(result.hidden)
    orders = [[*range(measured), *order] for order in permutations(range(measured, len(weights)))]
    truth = min((weights[np.ix_(order, order)] for order in orders), key=lambda each: np.linalg.norm(found - each))

    true_weights = truth[sources, targets]
    is_determined = (edges.status == "determined").to_numpy()
    is_covered = ((edges.low <= true_weights) & (true_weights <= edges.high)).to_numpy()
    return _Placement(
        f1=2 * np.count_nonzero(found * truth) / (np.count_nonzero(found) + np.count_nonzero(truth)),
        error=np.linalg.norm(found - truth) / np.linalg.norm(truth),
        determined=np.sum(is_determined & (true_weights > 0)),
        false=int(np.sum(is_determined & (true_weights == 0))),
        covered=np.sum(is_determined & is_covered),
        seconds=seconds,
    )
