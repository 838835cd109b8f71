"""netrecon beside other methods, on the same runs."""

import json
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import netrecon
from benchmarks.methods.runs import Regime, Setting
from benchmarks.page import Table, figure
from benchmarks.plan import Plan
from benchmarks.processes import Cost, run_python
from benchmarks.scores import score, score_at_best_threshold
from netrecon.model.words import counted

SEEDS = 3
TIME_LIMIT = 20
QUICK_TIME_LIMIT = 10
ADDRESS_SPACE = 8 * 10**9
HEADER = ("data", "method", "F1", "weight error", "seconds", "peak MB", "seeds", "setting (tried)")
OURS = "ours"
METHODS = {
    OURS: "netrecon",
    "sindy": "PySINDy",
    "weak_sindy": "PySINDy, weak",
    "pidmd": "piDMD",
    "var": "VAR",
    "lyapunov": "cvxpy",
}


class Case(NamedTuple):
    label: str
    regime: Regime
    simulation: dict[str, Any]


class Outcome(NamedTuple):
    f1: float
    error: float
    seconds: float
    megabytes: float


class Entry(NamedTuple):
    """A row of the table."""

    outcomes: list[Outcome]
    remark: str


EASY = Case("10 nodes, 5 exact runs", "exact", {"graph": "small-world", "nodes": 10, "runs": 5, "samples": 501})
FORCED = {"nodes": 30, "forcing": 1, "duration": 500, "samples": 10_001}
CASES = (
    EASY,
    Case("100 nodes, 1 exact run", "exact", {"nodes": 100}),
    Case("100 nodes, 10 runs, noise 0.1", "noisy", {"nodes": 100, "runs": 10, "noise": 0.1}),
    Case("30 nodes, forced", "forced", FORCED),
    Case("30 nodes, forced, noise 0.1", "forced", FORCED | {"noise": 0.1}),
    Case("1,000 nodes, 1 exact run", "exact", {"nodes": 1000}),
)


def measure(plan: Plan) -> Table:
    return compared(plan, CASES, METHODS, ("pysindy", "pydmd", "cvxpy", "scs", "clarabel"))


def compared(plan: Plan, cases: Sequence[Case], methods: dict[str, str], packages: tuple[str, ...]) -> Table:
    if not (find_spec("pysindy") and find_spec("pydmd")):
        raise SystemExit("The peers are missing. Install them with: pip install -e '.[bench]'")
    seeds, limit = plan.seeds(SEEDS), plan.time_limit or (QUICK_TIME_LIMIT if plan.quick else TIME_LIMIT)
    note = f"Medians of up to {counted(len(seeds), 'seed')}. A process has {limit} s and {ADDRESS_SPACE / 1e9:.0f} GB."
    table = Table(HEADER, note, packages)
    for case in cases[:1] if plan.quick else cases:
        with TemporaryDirectory() as root:
            folders = [saved_runs(case, seed, Path(root, str(seed))) for seed in seeds]
            entries = [entry(method, case.regime, folders, limit) for method in methods]
        for number, (name, cells) in enumerate(zip(methods.values(), ranked(entries), strict=True)):
            table.add("" if number else case.label, name, *cells)
    return table


def saved_runs(case: Case, seed: int, folder: Path) -> Path:
    made = netrecon.simulate(**case.simulation, seed=seed)
    folder.mkdir()
    np.save(folder / "times.npy", made.trajectory.runs[0].times)
    np.save(folder / "states.npy", [run.values[:] for run in made.trajectory.runs])
    np.save(folder / "truth.npy", made.matrix)
    return folder


def entry(method: str, regime: Regime, folders: list[Path], limit: int) -> Entry:
    """Tune a peer on the first seed, then time that setting on each."""
    setting, remark = ({}, "") if method.startswith(OURS) else _tuned(method, regime, folders[0], limit)
    if setting is None:
        return Entry([], remark)
    outcomes, scored = [], score if method.startswith(OURS) else score_at_best_threshold
    for folder in folders:
        cost = _work(folder, method, json.dumps(setting), limit)
        if cost.code != 0:
            return Entry(outcomes, f"{remark} then {cost.failure}" if remark or outcomes else cost.failure)
        with np.load(folder / "estimate.npz") as estimate:
            accuracy = scored(estimate["matrix"], np.load(folder / "truth.npy"))
            outcomes.append(Outcome(*accuracy, float(estimate["seconds"]), cost.megabytes))
    return Entry(outcomes, remark)


def ranked(entries: list[Entry]) -> list[list[str]]:
    """The cells of each entry, with the best figure of each column in bold."""
    medians = [Outcome(*np.median(each.outcomes, axis=0)) for each in entries if each.outcomes]
    f1, *costs = zip(*medians, strict=True) if medians else [[0]] * len(Outcome._fields)
    best = _shown(Outcome(max(f1), *map(min, costs)))
    rows = []
    for outcomes, remark in entries:
        shown = _shown(Outcome(*np.median(outcomes, axis=0))) if outcomes else [""] * len(best)
        marked = [f"**{cell}**" if cell == winner else cell for cell, winner in zip(shown, best, strict=True)]
        rows.append([*marked, str(len(outcomes)), remark])
    return rows


def _shown(outcome: Outcome) -> list[str]:
    return [f"{outcome.f1:.3f}", *map(figure, outcome[1:])]


def _tuned(method: str, regime: Regime, folder: Path, limit: int) -> tuple[Setting | None, str]:
    """The best setting in words too, or None and the reason."""
    log = folder / "trials.jsonl"
    log.write_text("")
    cost = _work(folder, method, regime, limit)
    trials = [json.loads(line) for line in log.read_text().splitlines()]
    if not (solved := [trial for trial in trials if trial["f1"] is not None]):
        return None, "no solution" if cost.code == 0 else cost.failure
    best = min(solved, key=lambda trial: (-round(trial["f1"], 2), trial["error"]))
    words = ", ".join(f"{name} {value}" for name, value in best["setting"].items())
    return best["setting"], f"{words} ({len(trials)} of {best['grid']})"


def _work(folder: Path, method: str, task: str, limit: int) -> Cost:
    arguments = "-m", "benchmarks.worker", folder, method, task, limit
    return run_python(*arguments, seconds=limit, address_space=ADDRESS_SPACE, one_thread=True)
