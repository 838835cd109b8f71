"""Errors and verdicts of netrecon on one exact run."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import netrecon
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.scores import claims
from netrecon.model.words import counted

SEEDS = 20
HEADER = ("network", "verdict", "seeds", "any entry: median", "worst", "determined edges: median", "worst")


class Case(NamedTuple):
    label: str
    network_class: str
    unit_weights: bool = False
    prior: bool = False


CASES = (
    Case("the paper's example", "laplacian", unit_weights=True),
    Case("the paper's example, with `--unweighted`", "laplacian", unit_weights=True, prior=True),
    Case("weighted `laplacian`", "laplacian"),
    Case("weighted `adjacency`", "adjacency"),
)


def measure(plan: Plan) -> Table:
    nodes, seeds = 20 if plan.quick else 100, plan.seeds(SEEDS)
    table = Table(HEADER, f"{nodes} nodes, {counted(len(seeds), 'seed')} a network.")
    for case in CASES:
        any_entry, determined = defaultdict(list), defaultdict(list)
        for seed in seeds:
            made = netrecon.simulate("geometric", nodes, case.network_class, unweighted=case.unit_weights, seed=seed)
            result = netrecon.reconstruct(made.trajectory, case.network_class, unweighted=case.prior)
            any_entry[result.verdict].append(np.abs(result.matrix - made.matrix).max())
            claimed = claims(result, made.matrix)
            if claimed.weight.size:
                determined[result.verdict].append(np.abs(claimed.weight - claimed.truth).max())
        for verdict, errors in sorted(any_entry.items(), reverse=True):
            table.add(case.label, f"`{verdict}`", len(errors), *_spread(errors), *_spread(determined[verdict]))
    return table


def _spread(errors: list[float]) -> tuple[str, str]:
    return (figure(np.median(errors)), figure(max(errors))) if errors else ("", "")
