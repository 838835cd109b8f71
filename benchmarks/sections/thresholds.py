"""How far the scores move when a threshold that is no significance level is halved or doubled."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import netrecon
from benchmarks.lived_in import ROOMS, WALLS, lived_in
from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.scores import claims, score
from benchmarks.sections.thermal import absolute_truth
from netrecon.model.arrays import Floats
from netrecon.model.capacities import split_capacities
from netrecon.model.words import counted

SEEDS = 2
# For each threshold: its module, and what it means.
THERMAL = {
    "_STATISTIC_PER_NULL_LEVEL": (
        "families.thermal.fit.elimination",
        "statistic at a node that adds one null level to its critical value",
    ),
    "CRITICAL_MULTIPLE": ("families.thermal.fit.elimination", "null levels that make a link significant"),
    "_DOMINANCE": ("families.thermal.fit.placement", "variance ratio that gives an input one node"),
    "_MIN_GAIN_OF_SLOWER_SCALE": ("families.thermal.fit.screening", "gain in fit that adds a slower time scale"),
    "_MIN_PASSED_SHARE": (
        "families.thermal.inference.excitation",
        "share of variance that a filter must pass",
    ),
    "_MIN_CORRELATION": ("families.thermal.inference.excitation", "correlation with its heater that excites a node"),
    "_RECIPROCITY": ("families.thermal.inference.steady", "share by which a link's two ends may differ"),
    "LISTED_SHARE": ("families.thermal.inference.diagnostics", "share of its ends' links that lists a pair"),
    "DETERMINED_SHARE": ("families.thermal.model_tests.links", "the same, to determine it"),
    "_COMMON_CAUSE": ("families.thermal.model_tests.links", "correlation of errors that is a common cause"),
    "UNSETTLED_FACTOR": ("families.thermal.inference.diagnostics", "uptake of slow masses that makes weights rough"),
}
OTHERS = {
    "NOISE_MARGIN": ("lyapunov.problem", "factor on the noise from which a residual is model error"),
    "_HEAVY_SHARE": ("fitting.selection", "share of a typical weight that is kept as a guess"),
    "DELAY_SHARE": ("families.first_order.fit.calibration", "share of a path that a delay can explain"),
    "LOG_WIDTH": ("model.capacities", "spread of the logarithms of unknown capacities"),
    "MAX_CAPACITY_ERROR": (
        "families.first_order.examination.profiled_fit",
        "error of a capacity's logarithm that leaves the scale unknown",
    ),
    "_UNCERTAIN_SHARE": (
        "families.first_order.examination.profiled_fit",
        "relative error from which an unknown is profiled",
    ),
    "MISFIT_SHARE": ("families.first_order.judge", "unexplained share that is a misfit"),
    "SLIGHT_MISFIT_SHARE": ("families.first_order.judge", "the same on precise data"),
}
BUILDINGS: tuple[dict[str, Any], ...] = ({"forcing": 100}, {"samples": 1009, "switched_inputs": 3}, {"noise": 0.1})
NETWORKS: tuple[dict[str, Any], ...] = (
    {"runs": 2, "noise": 0.1},
    {"runs": 3, "samples": 41, "decimals": 3},
    {"network_class": "rc", "duration": 300, "samples": 3001, "forcing": 1, "noise": 0.05},
    {"network_class": "rc", "runs": 4, "noise": 0.02},
)


class Case(NamedTuple):
    log: Any
    network_class: str
    options: dict[str, Any]
    weights: Floats


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    header = ("threshold", "value", "F1", "determined", "false determined")
    table = Table(header, f"Each cell has the score at half the value, and at twice. {counted(len(seeds), 'seed')}.")
    for label, thresholds, cases in (
        ("`thermal`", THERMAL, [case for seed in seeds for case in _buildings(seed)]),
        ("the other classes", OTHERS, [case for seed in seeds for case in _networks(seed)]),
    ):
        cases = cases[: 1 if plan.quick else None]
        table.add(f"**{label}, unchanged**", "", *_scores(cases))
        for name, (module, meaning) in list(thresholds.items())[: 1 if plan.quick else None]:
            value, both = getattr(import_module(f"netrecon.{module}"), name), []
            for factor in (1 / 2, 2):
                with changed(name, value, factor * value):
                    both.append(_scores(cases))
            table.add(meaning, f"{value:.3g}", *map(", ".join, zip(*both, strict=True)))
    return table


@contextmanager
def changed(name: str, value: float, other: float) -> Iterator[None]:
    """In the module that defines it, and in all that have imported it."""
    with ExitStack() as stack:
        for path, module in list(sys.modules.items()):
            if path.startswith("netrecon.") and vars(module).get(name) is value:
                stack.enter_context(patch.object(module, name, other))
        yield


def _buildings(seed: int) -> Iterator[Case]:
    for options in BUILDINGS:
        made = netrecon.simulate(network_class="thermal", seed=seed, **{"nodes": 6, "noise": 0.02} | options)
        yield Case(made.trajectory, "thermal", {"power": made.power}, absolute_truth(made)[0])
    walls = np.zeros((len(ROOMS), len(ROOMS)))
    walls[tuple(np.transpose(list(WALLS)))] = list(WALLS.values())
    yield Case(lived_in(seed, 28, 0.01), "thermal", {"inputs": ["outdoor"]}, walls + walls.T)
    yield Case(lived_in(seed, 28, metered=True), "thermal", {"inputs": ["outdoor", "heater_*"]}, walls + walls.T)


def _networks(seed: int) -> Iterator[Case]:
    for options in NETWORKS:
        made = netrecon.simulate(nodes=20, seed=seed, **options)
        yield Case(made.trajectory, options.get("network_class", "laplacian"), {}, split_capacities(made.matrix)[1])


def _scores(cases: list[Case]) -> tuple[str, str, str]:
    rows = []
    for case in cases:
        result = netrecon.reconstruct(case.log, case.network_class, **case.options)
        true, edges = claims(result, case.weights).truth != 0, np.count_nonzero(np.triu(case.weights))
        rows.append((score(result.matrix, case.weights).f1, true.sum() / edges, (~true).sum()))
    f1, determined, false = np.transpose(rows)
    return f"{f1.mean():.2f}", f"{determined.mean():.0%}", f"{false.sum():.0f}"
