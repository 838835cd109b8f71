"""Links that are not linear: accuracy beside PySINDy, wrong laws, short runs of oscillators, and memory."""

import json
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

import netrecon
from benchmarks.methods.runs import Runs, Setting
from benchmarks.nonlinear import FLOWS, Rig
from benchmarks.page import Table, Tables, figure
from benchmarks.plan import Plan
from benchmarks.processes import run_python
from benchmarks.scores import Score, claims, score, score_at_best_threshold
from netrecon.model.arrays import Floats
from netrecon.model.names import numbered
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import counted
from netrecon.writing.runs import write_runs

SEEDS = 2
TIME_LIMIT = 300
RIGS = {
    "sine": Rig(law="sine", step=0.02, noise=0.05, starts=(0, 2 * np.pi), own_rates=2),
    "root": Rig(law="root", step=0.01, noise=0.1),
    "radiation": Rig(law="radiation", step=0.01, noise=5, starts=(300, 1100), weight=1e-9),
    "tanh": Rig(law="tanh", step=0.02, noise=0.1),
}
LINEAR = Rig(law="linear", step=0.01, noise=0.1)
SHORT_RUNS = replace(RIGS["sine"], nodes=20, runs=40, samples=10, noise=0.01, own_rates=1, directed=True, substeps=32)
# Own rates that differ this much keep the phases drifting, however long the log is.
LONG_LOG = replace(RIGS["sine"], nodes=12, runs=1, own_rates=4, substeps=1)
SCORES = ("F1", "weight error", "determined", "false", "coverage", "seconds", "PySINDy: F1", "weight error", "seconds")


class _Outcome(NamedTuple):
    """A fit by netrecon. The counts are of edges."""

    f1: float
    error: float
    true: int
    determined: int  # of the true ones
    false: int
    covered: int
    seconds: float


def measure(plan: Plan) -> Tables:
    with threadpool_limits(1):
        return Tables([_named_laws(plan), _wrong_laws(plan), _short_runs(plan), _memory(plan)])


def _named_laws(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    note = f"The law is named. Eight noisy runs of 201 samples, and {counted(len(seeds), 'seed')} a row."
    table = Table(("law", "nodes", *SCORES), note, ("pysindy",))
    for nodes in (8,) if plan.quick else (30, 100):
        for law, rig in RIGS.items():
            table.add(f"`{law}`", nodes, *_beside_sindy(replace(rig, nodes=nodes), seeds))
    return table


def _wrong_laws(plan: Plan) -> Table:
    seeds = plan.seeds(1)
    nodes = 6 if plan.quick else 12
    note = f"Each log is fitted with the four other laws, and with `auto`. {nodes} nodes, and "
    note += f"{counted(len(seeds), 'seed')} a row."
    counts = ("unique", "ambiguous", "misfit", "refused", "false")
    header = ("true law", "wrong laws: `unique`", "`ambiguous`", "`misfit`", "refused", "false", "`auto` chooses")
    table = Table(header, note)
    for rig in [RIGS["tanh"]] if plan.quick else [LINEAR, *RIGS.values()]:
        rig = replace(rig, nodes=nodes)
        outcomes = Counter()
        choices = Counter()
        for seed in seeds:
            weights, runs = rig.drawn(seed)
            choices[_fit(rig, runs, "auto").law] += 1
            for law in FLOWS.keys() - {rig.law}:
                try:
                    result = _fit(rig, runs, law)
                except netrecon.InputError:
                    outcomes["refused"] += 1
                    continue
                outcomes[result.verdict] += 1
                outcomes["false"] += int(np.sum(claims(result, weights).truth == 0))
        chosen = ", ".join(f"`{law}` ({count})" for law, count in choices.most_common())
        table.add(f"`{rig.law}`", *(outcomes[name] for name in counts), chosen)
    return table


def _short_runs(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    rig = replace(SHORT_RUNS, nodes=6) if plan.quick else SHORT_RUNS
    note = f"{rig.nodes} oscillators with one-way links, in runs of ten samples. {counted(len(seeds), 'seed')} a row."
    table = Table(("runs", "step", *SCORES), note)
    for runs, step in [(40, 0.3)] if plan.quick else [(10, 0.3), (40, 0.1), (40, 0.3), (40, 0.6)]:
        table.add(runs, step, *_beside_sindy(replace(rig, runs=runs, step=step), seeds))
    return table


def _memory(plan: Plan) -> Table:
    note = "The whole command with `--law sine`, on a log in HDF5. One seed."
    table = Table(("nodes", "runs", "samples a run", "seconds", "peak MB", "verdict", "F1", "weight error"), note)
    if plan.quick:
        rigs = [replace(LONG_LOG, samples=2_000)]
    else:
        long_logs = [replace(LONG_LOG, samples=samples) for samples in (100_000, 400_000)]
        rigs = [replace(RIGS["sine"], nodes=300), *long_logs]
    for rig in rigs:
        table.add(rig.nodes, rig.runs, f"{rig.samples:,}", *_whole_command(rig, plan.time_limit or TIME_LIMIT))
    return table


def _fit(rig: Rig, runs: Runs, law: str) -> netrecon.Reconstruction:
    return netrecon.reconstruct(rig.logged(runs), "laplacian", step=runs.step, law=law, directed=rig.directed)


def _beside_sindy(rig: Rig, seeds: range) -> list[object]:
    """The cells under `SCORES`. PySINDy's setting is the best one on the first seed."""
    from benchmarks.methods.sindy_laws import settings

    logs = [rig.drawn(seed) for seed in seeds]
    outcomes = [_outcome(rig, *log) for log in logs]
    mean = _Outcome(*np.mean(outcomes, axis=0))

    trials = [(_sindy(rig, *logs[0], setting), setting) for setting in settings(rig.samples)]
    first, setting = max(trials, key=lambda trial: (trial[0][0].f1, -trial[0][0].error))
    scores, seconds = zip(first, *(_sindy(rig, *log, setting) for log in logs[1:]), strict=True)
    theirs = Score(*np.mean(scores, axis=0))
    claimed = mean.determined + mean.false
    return [
        f"{mean.f1:.3f}",
        figure(mean.error),
        f"{mean.determined / mean.true:.2f}",
        sum(outcome.false for outcome in outcomes),
        f"{mean.covered / claimed:.2f}" if claimed else "",
        figure(mean.seconds),
        f"{theirs.f1:.3f}",
        figure(theirs.error),
        figure(np.mean(seconds)),
    ]


def _outcome(rig: Rig, weights: Floats, runs: Runs) -> _Outcome:
    start = time.process_time()
    result = _fit(rig, runs, rig.law)
    seconds = time.process_time() - start
    determined = claims(result, weights.T)  # which takes the truth by (source, target)
    return _Outcome(
        *score(result.matrix, weights),
        true=np.count_nonzero(weights if rig.directed else np.triu(weights)),
        determined=int(np.sum(determined.truth > 0)),
        false=int(np.sum(determined.truth == 0)),
        covered=int(np.sum((determined.low <= determined.truth) & (determined.truth <= determined.high))),
        seconds=seconds,
    )


def _sindy(rig: Rig, weights: Floats, runs: Runs, setting: Setting) -> tuple[Score, float]:
    """PySINDy's score and seconds. So that one grid suits every law, its links are near 1 and its starts span 10."""
    from benchmarks.methods.sindy_laws import fit

    unit = np.ptp(rig.starts) / 10
    scaled_runs = Runs(runs.times, runs.states / unit)

    def scaled_flow(own: Floats, other: Floats) -> Floats:
        return rig.weight / unit * FLOWS[rig.law](unit * own, unit * other)

    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # a grid holds poor settings, and PySINDy warns of them
        found = fit(scaled_runs, scaled_flow, **setting)
    seconds = time.process_time() - start
    return score_at_best_threshold(rig.weight * found, weights), seconds


def _whole_command(rig: Rig, limit: int) -> list[str]:
    weights, runs = rig.drawn(0)
    trajectory = Trajectory(numbered(rig.nodes), tuple(Run(runs.times, states) for states in rig.logged(runs)))
    with TemporaryDirectory() as folder:
        log = Path(folder, "log.h5")
        out = Path(folder, "out")
        with log.open("w+b") as file:
            write_runs(file, log.name, trajectory)
        command = "reconstruct", log, "--class", "laplacian", "--law", rig.law, "--best-effort", "-o", out
        cost = run_python("-m", "netrecon", *command, seconds=limit, one_thread=True)
        cells = [figure(cost.seconds), figure(cost.megabytes)]
        if cost.code != 0:
            return [*cells, cost.failure]
        with h5py.File(out / "result.h5") as store:
            f1, error = score(store["matrix"][:], weights)
        verdict = json.loads((out / "report.json").read_bytes())["verdict"]
        return [*cells, f"`{verdict}`", f"{f1:.3f}", figure(error)]
