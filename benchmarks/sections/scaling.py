"""Time and peak memory of the whole `netrecon reconstruct` command, as networks and logs grow."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.page import Table, counted, figure
from benchmarks.plan import Plan
from benchmarks.processes import Cost, run_python

SEEDS = 1
TIME_LIMIT = 180
HEADER = ("data", "file MB", "program", "seconds", "peak MB", "verdict", "F1", "relative error")
READ_CSV = "import sys, pandas; pandas.read_csv(sys.argv[1])"


class Case(NamedTuple):
    label: str
    file: str
    network_class: str
    simulation: str
    beside_pandas: bool = False


class Trial(NamedTuple):
    file_megabytes: float
    cost: Cost
    comparison: dict[str, Any] | None  # None if the command wrote no result
    pandas: Cost | None


def network(nodes: int, runs: int, ending: str) -> Case:
    label = f"{nodes:,} nodes, {counted(runs, 'run')}, {'HDF5' if ending == 'h5' else 'CSV'}"
    return Case(label, f"runs.{ending}", "laplacian", f"--nodes {nodes} --runs {runs}")


def long_log(rows: int) -> Case:
    simulation = f"--nodes 30 --samples {rows} --duration {(rows - 1) / 20} --forcing 1 --decimals 4"
    return Case(f"30 nodes, {rows:,} rows, CSV", "log.csv", "rc", simulation, beside_pandas=True)


CASES = (
    network(100, 1, "csv"),
    network(1_000, 1, "csv"),
    network(5_000, 3, "h5"),
    network(10_000, 3, "h5"),
    long_log(200_000),
    long_log(2_000_000),
)
QUICK_CASES = (network(100, 1, "csv"), network(200, 3, "h5"), long_log(20_000))


def measure(plan: Plan) -> Table:
    seeds, limit = plan.seeds(SEEDS), plan.time_limit or TIME_LIMIT
    note = f"{counted(len(seeds), 'seed')} a row. The time limit is {limit} s."
    table = Table(HEADER, note, ("pandas", "pyarrow", "h5py"))
    for case in QUICK_CASES if plan.quick else CASES:
        trials = [_trial(case, seed, limit) for seed in seeds]
        data = case.label, figure(median(trial.file_megabytes for trial in trials))
        table.add(*data, "netrecon", *_cost_cells([trial.cost for trial in trials]), *_accuracy_cells(trials))
        if baselines := [trial.pandas for trial in trials if trial.pandas]:
            failures = sorted({cost.failure for cost in baselines if cost.code != 0})
            table.add(*data, "`pandas.read_csv`", *_cost_cells(baselines), ", ".join(failures))
    return table


def _trial(case: Case, seed: int, limit: int) -> Trial:
    with TemporaryDirectory() as folder:
        log, truth, out = (Path(folder, name) for name in (case.file, "truth.csv", "out"))
        kind = "--class", case.network_class
        _untimed("simulate", *kind, *case.simulation.split(), "--seed", seed, "-o", log, "--truth", truth)
        cost = run_python("-m", "netrecon", "reconstruct", log, *kind, "--best-effort", "-o", out, seconds=limit)
        comparison = _untimed("compare", out, truth) if cost.code == 0 else None
        pandas = run_python("-c", READ_CSV, log, seconds=limit) if case.beside_pandas else None
        return Trial(log.stat().st_size / 1e6, cost, comparison, pandas)


def _untimed(*arguments: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "netrecon", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _cost_cells(costs: list[Cost]) -> tuple[str, str]:
    return figure(median(cost.seconds for cost in costs)), figure(max(cost.megabytes for cost in costs))


def _accuracy_cells(trials: list[Trial]) -> tuple[str, ...]:
    outcomes = {f"`{trial.comparison['verdict']}`" if trial.comparison else trial.cost.failure for trial in trials}
    verdicts = ", ".join(sorted(outcomes))
    if not (compared := [trial.comparison for trial in trials if trial.comparison]):
        return (verdicts,)
    f1, error = min(each["f1"] for each in compared), max(each["relative_error"] for each in compared)
    return verdicts, f"{f1:.4f}", figure(error)
