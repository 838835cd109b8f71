"""Time and peak memory of `reconstruct --class mechanical`, beside one plain least-squares fit of the same file."""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.processes import Cost, run_python
from benchmarks.scores import score
from benchmarks.sections.mechanical import Case, structure
from netrecon.writing.runs import write_runs

TIME_LIMIT = 500
HEADER = ("masses", "samples", "CPU seconds", "those of least squares", "ratio", "peak MB", "verdict", "weight error")
CASES = (Case(30, 10_000), Case(30, 100_000), Case(30, 400_000), Case(30, 1_600_000), Case(300, 20_000))
LEAST_SQUARES = "import sys, h5py, scipy.linalg; x = h5py.File(sys.argv[1])['x'][:]; scipy.linalg.lstsq(x[:-1], x[1:])"


def measure(plan: Plan) -> Table:
    table = Table(HEADER, "Ambient vibration with 5% noise, in HDF5. One seed, and one BLAS thread.", ("h5py",))
    for case in [Case(4, 2_000)] if plan.quick else CASES:
        table.add(case.nodes, f"{case.samples:,}", *trial(case, plan.time_limit or TIME_LIMIT))
    return table


def trial(case: Case, limit: int) -> list[str]:
    with TemporaryDirectory() as folder:
        log, out, made = Path(folder, "log.h5"), Path(folder, "out"), structure(case, 0)
        with log.open("w+b") as file:
            write_runs(file, log.name, made.log)
        command = "reconstruct", log, "--class", "mechanical", "--best-effort", "-o", out
        (cost, ours), (_, plain) = _run(limit, "-m", "netrecon", *command), _run(limit, "-c", LEAST_SQUARES, log)
        cells = [figure(value) for value in (ours, plain, ours / plain, cost.megabytes)]
        if cost.code != 0:
            return [*cells, cost.failure]
        with h5py.File(out / "result.h5") as store:
            error = score(store["matrix"][:], made.matrix).error
        return [*cells, f"`{json.loads((out / 'report.json').read_bytes())['verdict']}`", figure(error)]


def _run(limit: int, *arguments: object) -> tuple[Cost, float]:
    """With its CPU seconds, which other work on the machine changes less than the time on the clock."""
    before, cost, after = os.times(), run_python(*arguments, seconds=limit, one_thread=True), os.times()
    return cost, after.children_user + after.children_system - before.children_user - before.children_system
