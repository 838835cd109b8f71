"""Time and peak memory of a day-ahead forecast for each day of a log, beside those of the fit."""

from pathlib import Path
from tempfile import TemporaryDirectory

import netrecon
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.processes import run_python
from netrecon.writing.runs import write_runs

TIME_LIMIT, DAY = 500, 144
HEADER = ("command", "days of log", "seconds", "peak MB", "output MB")


def measure(plan: Plan) -> Table:
    nodes, days = (4, 28) if plan.quick else (100, 365)
    limit = plan.time_limit or TIME_LIMIT
    table = Table(HEADER, f"{nodes} rooms, each with a heater, logged every ten minutes in HDF5.", ("pyarrow",))
    with TemporaryDirectory() as folder:
        log, out, ahead = (Path(folder, name) for name in ("log.h5", "out", "ahead.csv"))
        for length in (days, 3 * days):
            made = netrecon.simulate("grid", nodes, "thermal", samples=length * DAY + 1, noise=0.02, decimals=2)
            with log.open("w+b") as file:
                write_runs(file, log.name, made.trajectory)
            if length == days:
                powers = [word for column, node in made.power.items() for word in ("--power", column, node)]
                drivers = "--input", "outdoor", "--input", "sun", *powers
                command = "reconstruct", log, "--class", "thermal", *drivers, "--best-effort", "-o", out
                cost = run_python("-m", "netrecon", *command, seconds=limit)
                table.add("`reconstruct`", length, figure(cost.seconds), figure(cost.megabytes))
            spans = "--from", 14 * 86400, "--horizon", "1d", "--every", "1d"
            cost = run_python("-m", "netrecon", "predict", out, log, *spans, "-o", ahead, seconds=limit)
            size = figure(ahead.stat().st_size / 1e6) if cost.code == 0 else cost.failure
            table.add("`predict`", f"{length:,}", figure(cost.seconds), figure(cost.megabytes), size)
    return table
