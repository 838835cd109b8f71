"""The ranking of pairs on public logs, beside the peers. The logs are not part of the project, and come from --data."""

import signal
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import netrecon
from benchmarks.methods.rankers import PEERS
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from netrecon.model.arrays import Floats
from netrecon.ranking.quality import ranking_quality

TIME_LIMIT = 75
# For the start of a file's name: what it is, and the options that its field's own knowledge gives.
SETS = {
    "danube": ("Danube, measured", {"network_class": "rc", "directed": True}),
    "netsim": ("NetSim", {"network_class": "rc", "directed": True}),
    "dream3": ("DREAM3", {"network_class": "general"}),
}


def measure(plan: Plan) -> Table:
    limit = plan.time_limit or TIME_LIMIT
    note = f"Mean average precision, and in brackets the mean seconds. A peer has {limit} s for a log."
    table = Table(("logs", "chance", *PEERS, "netrecon"), note, ("tigramite", "lingam", "scikit-learn"))
    if plan.data is None:
        raise SystemExit(
            "The section public needs --data, a folder with NAME_1.csv.gz and NAME_1_truth.csv for each log."
        )
    truths = sorted(plan.data.glob("*_truth.csv"))
    for stem in dict.fromkeys(path.name.split("_")[0] for path in truths):
        label, options = SETS.get(stem, (stem, {"network_class": "general"}))
        own = [path for path in truths if path.name.startswith(f"{stem}_")][: len(plan.seeds(len(truths)))]
        limits = dict.fromkeys(PEERS, limit)
        (chance, _), *means = np.mean([_trial(path, options, limits) for path in own], axis=0)
        best = np.nanmax([precision for precision, _ in means])
        cells = [f"**{p:.2f}**" if p == best else f"{p:.2f}" for p, _ in means]
        cells = [
            "out of time" if np.isnan(p) else f"{cell} ({figure(t)})" for cell, (p, t) in zip(cells, means, strict=True)
        ]
        table.add(f"{label} ({len(own)})", f"{chance:.2f}", *cells)
    return table


def _trial(truth_path: Path, options: dict[str, object], limits: dict[str, int]) -> list[tuple[float, float]]:
    (path,) = truth_path.parent.glob(truth_path.name.replace("_truth.csv", ".csv*"))
    log, truth = netrecon.read(path), pd.read_csv(truth_path, dtype=str)
    linked = np.zeros((len(log.nodes),) * 2, bool)
    linked[[*map(log.nodes.index, truth.target)], [*map(log.nodes.index, truth.source)]] = True
    figures = [(linked.sum() / (linked.size - len(linked)), 0.0)]
    for peer in PEERS:
        figures.append(scored(peer, [run.values[:] for run in log.runs], linked, limits[peer]))
        limits[peer] *= not np.isnan(figures[-1][0])  # it is not tried on the set's other logs
    start = perf_counter()
    result = netrecon.reconstruct(log, **options)
    seconds = perf_counter() - start
    return [*figures, (netrecon.compare(result, truth[["source", "target"]]).average_precision, seconds)]


def _out_of_time(*_: object) -> None:
    raise TimeoutError


def scored(peer: str, runs: list[Floats], linked: Floats, limit: int) -> tuple[float, float]:
    """A peer's average precision at the setting that suits it best, and its time for all of them. NaN if it ran out."""
    pooled, apart, start = np.vstack(runs), ~np.eye(len(linked), dtype=bool), perf_counter()
    signal.signal(signal.SIGALRM, _out_of_time)
    try:
        signal.setitimer(signal.ITIMER_REAL, limit + 1e-3)
        with warnings.catch_warnings(action="ignore"):
            settings = list(PEERS[peer]([(run - pooled.mean(0)) / pooled.std(0) for run in runs]))
    except TimeoutError:
        return np.nan, np.nan
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    seconds = perf_counter() - start
    return max(ranking_quality(own[apart], linked[apart], apart.sum(), linked.sum())[0] for own in settings), seconds
