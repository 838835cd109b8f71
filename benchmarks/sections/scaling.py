"""Time and peak memory of the whole `netrecon reconstruct` command, as networks and logs grow."""

import json
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.sparse import csr_array

import netrecon
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.processes import Cost, run_python
from benchmarks.scores import score
from benchmarks.sections.mechanical_cost import LEAST_SQUARES
from netrecon.model.words import counted
from netrecon.writing.runs import write_runs

SEEDS = 1
TIME_LIMIT = 500
HEADER = ("data", "file MB", "program", "seconds", "peak MB", "outcome", "F1", "largest entry error")
# What a log costs without netrecon: a label, and a program.
READ_CSV = "`pandas.read_csv`", "import sys, pandas; pandas.read_csv(sys.argv[1])"
PLAIN_FIT = "least squares", LEAST_SQUARES


class Case(NamedTuple):
    label: str
    file: str
    network_class: str
    simulation: dict[str, Any]
    beside: tuple[str, str] | None = None
    fitted_as: str | None = None  # another class than the simulated one


class Accuracy(NamedTuple):
    verdict: str
    f1: float
    largest_error: float


class Trial(NamedTuple):
    file_megabytes: float
    cost: Cost
    accuracy: Accuracy | None  # None if the command wrote no result
    beside: Cost | None


def network(nodes: int, runs: int, ending: str) -> Case:
    label = f"{nodes:,} nodes, {counted(runs, 'run')}, {'HDF5' if ending == 'h5' else 'CSV'}"
    return Case(label, f"runs.{ending}", "laplacian", {"nodes": nodes, "runs": runs})


def long_log(rows: int) -> Case:
    simulation = {"nodes": 30, "samples": rows, "duration": (rows - 1) / 20, "forcing": 1, "decimals": 4}
    return Case(f"30 nodes, {rows:,} rows, CSV", "log.csv", "rc", simulation, READ_CSV)


def driven(nodes: int, network_class: str) -> Case:
    simulation = {"nodes": nodes, "samples": 50_000, "duration": 2500, "forcing": 1, "noise": 0.03}
    return Case(
        f"{nodes:,} driven nodes, `{network_class}`, HDF5", "log.h5", "rc", simulation, PLAIN_FIT, network_class
    )


DIRECTED = {"nodes": 1_000, "runs": 3, "directed": True}
CASES = (
    network(100, 1, "csv"),
    network(1_000, 1, "csv"),
    network(1_000, 3, "h5"),
    Case("the same, directed", "runs.h5", "laplacian", DIRECTED),
    network(5_000, 3, "h5"),
    network(10_000, 3, "h5"),
    driven(100, "thermal"),
    driven(300, "rc"),
    driven(1_000, "rc"),
    long_log(200_000),
    long_log(2_000_000),
)
QUICK_CASES = (network(100, 1, "csv"), network(200, 3, "h5"), long_log(20_000))


def measure(plan: Plan) -> Table:
    seeds, limit = plan.seeds(SEEDS), plan.time_limit or TIME_LIMIT
    note = f"{counted(len(seeds), 'seed')} a row. The time limit is {limit} s."
    table = Table(HEADER, note, ("pandas", "pyarrow", "h5py"))
    for case in QUICK_CASES if plan.quick else CASES:
        trials = [trial(case, seed, limit) for seed in seeds]
        size = figure(median(each.file_megabytes for each in trials))
        table.add(case.label, size, "netrecon", *_cost_cells([each.cost for each in trials]), *_accuracy_cells(trials))
        if case.beside and (baselines := [each.beside for each in trials if each.beside]):
            failures = sorted({cost.failure for cost in baselines if cost.code != 0})
            table.add("", "", case.beside[0], *_cost_cells(baselines), ", ".join(failures))
    return table


def trial(case: Case, seed: int, limit: int) -> Trial:
    with TemporaryDirectory() as folder:
        log, out = Path(folder, case.file), Path(folder, "out")
        truth = _write_log(case, seed, log)
        model = "--class", case.fitted_as or case.network_class, *["--directed"] * ("directed" in case.simulation)
        command = "reconstruct", log, *model, "--best-effort", "-o", out
        cost = run_python("-m", "netrecon", *command, seconds=limit)
        beside = run_python("-c", case.beside[1], log, seconds=limit) if case.beside else None
        return Trial(log.stat().st_size / 1e6, cost, _accuracy(out, truth) if cost.code == 0 else None, beside)


def _write_log(case: Case, seed: int, log: Path) -> csr_array:
    """Returns the truth as a sparse matrix, which leaves the memory to the command."""
    made = netrecon.simulate(network_class=case.network_class, **case.simulation, seed=seed)
    with log.open("w+b") as file:
        write_runs(file, log.name, made.trajectory)
    return csr_array(made.matrix)


def _accuracy(out: Path, sparse_truth: csr_array) -> Accuracy:
    with h5py.File(out / "result.h5") as store:
        matrix, truth = store["matrix"][:], sparse_truth.toarray()
    verdict = json.loads((out / "report.json").read_bytes())["verdict"]
    return Accuracy(verdict, score(matrix, truth).f1, float(np.abs(matrix - truth).max()))


def _cost_cells(costs: list[Cost]) -> tuple[str, str]:
    return figure(median(cost.seconds for cost in costs)), figure(max(cost.megabytes for cost in costs))


def _accuracy_cells(trials: list[Trial]) -> tuple[str, ...]:
    outcomes = ", ".join(
        sorted({f"`{each.accuracy.verdict}`" if each.accuracy else each.cost.failure for each in trials})
    )
    if not (finished := [each.accuracy for each in trials if each.accuracy]):
        return (outcomes,)
    return outcomes, f"{min(each.f1 for each in finished):.4f}", figure(max(each.largest_error for each in finished))
