"""The time that `check --every` takes for a year of nights, beside that of reading the file."""

from pathlib import Path
from tempfile import TemporaryDirectory

import netrecon
from benchmarks.lived_in import DAY, lived_in
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.processes import run_python


def measure(plan: Plan) -> Table:
    days = 28 + (14 if plan.quick else 365)
    table = Table(("command", "seconds", "peak MB"), f"Six rooms in one CSV of {days} days, logged every ten minutes.")
    with TemporaryDirectory() as folder:
        log, baseline, frame = Path(folder, "log.csv"), Path(folder, "baseline"), lived_in(100, days)
        frame.to_csv(log)
        netrecon.reconstruct(frame[: 28 * DAY], "thermal", inputs=["outdoor"]).save(baseline)
        for label, command in {
            "`inspect`, which only reads it": ("inspect", log),
            "`check --last 1d`": ("check", baseline, log, "--last", "1d"),
            "`check --every 1d`": ("check", baseline, log, "--every", "1d"),
        }.items():
            cost = run_python("-m", "netrecon", *command, "--json", seconds=plan.time_limit or 500)
            table.add(label, figure(cost.seconds) if cost.code in (0, 3, 5) else cost.failure, figure(cost.megabytes))
    return table
