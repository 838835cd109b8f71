"""Accuracy and honesty of netrecon against noise and runs."""

import numpy as np

import netrecon
from benchmarks.bound import least_error
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.scores import Claims, claims, score
from netrecon.model.words import counted

SEEDS = 5
RUNS_AND_NOISE = ((1, 0.0001), (3, 0.001), (3, 0.01), (3, 0.1), (10, 0.01), (10, 0.1), (20, 0.15), (20, 0.3))
QUICK_RUNS_AND_NOISE = ((3, 0.01), (10, 0.1))
HEADER = (
    "runs",
    "noise",
    "F1 (worst)",
    "weight error",
    "bound",
    "ratio (worst)",
    "determined",
    "coverage",
    "false determined",
)


def measure(plan: Plan) -> Table:
    nodes, cells = (20, QUICK_RUNS_AND_NOISE) if plan.quick else (100, RUNS_AND_NOISE)
    seeds = plan.seeds(SEEDS)
    table = Table(HEADER, f"{nodes} nodes, {counted(len(seeds), 'seed')} a row.")
    for runs, noise in cells:
        table.add(runs, noise, *_cells(nodes, runs, noise, seeds))
    return table


def _cells(nodes: int, runs: int, noise: float, seeds: range) -> tuple[str, ...]:
    scores, bounds, claimed, true_edges = [], [], [], 0
    for seed in seeds:
        made = netrecon.simulate(nodes=nodes, runs=runs, noise=noise, seed=seed)
        # A seed gives the same starts with and without noise.
        clean = netrecon.simulate(nodes=nodes, runs=runs, seed=seed).trajectory.runs
        result = netrecon.reconstruct(made.trajectory, "laplacian")
        scores.append(score(result.matrix, made.matrix))
        bounds.append(least_error(made.matrix, np.vstack([run.values[:1] for run in clean]), clean[0].times, noise))
        claimed.append(claims(result, made.matrix))
        true_edges += np.count_nonzero(np.triu(made.matrix, 1))
    f1, errors = np.transpose(scores)
    ratios = (errors / bounds)[np.isfinite(bounds)]
    pooled = Claims(*map(np.concatenate, zip(*claimed, strict=True)))
    covered = (pooled.low <= pooled.truth) & (pooled.truth <= pooled.high)
    return (
        f"{np.median(f1):.3f} ({f1.min():.3f})",
        figure(np.median(errors)),
        figure(np.median(bounds)),
        f"{figure(np.median(ratios))} ({figure(ratios.max())})" if ratios.size else "",
        f"{np.count_nonzero(pooled.truth) / true_edges:.1%}",
        f"{covered.mean():.1%}" if covered.size else "",
        f"{np.sum(pooled.truth == 0)} of {len(pooled.truth):,}",
    )
