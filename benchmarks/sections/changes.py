"""How often the test for a change within the log is right, how well it dates the change, and what it costs."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import netrecon
from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.rewired import Rig
from netrecon.families.first_order import analysis as first_order
from netrecon.families.mechanical import analysis as mechanical
from netrecon.families.thermal import analysis as thermal

SEEDS = 12
SOUND_LOGS_PER_SEED = 3
HEATED = Rig("rc", rows=4000, forcing=0, heaters=True)
RIGS = {
    "`laplacian`, forced": Rig(),
    "`laplacian`, slowly sampled": Rig(rows=8000, step=0.5, noise=0),
    "`laplacian --directed`, forced": Rig(directed=True),
    "`symmetric`, forced": Rig("symmetric"),
    "`general`, forced": Rig("general"),
    "`adjacency --discrete`, inputs": Rig("adjacency", rows=4000, step=1, heaters=True, discrete=True),
    "`rc`, inputs": HEATED,
    "`mechanical`, forced": Rig("mechanical", rows=10_000, step=0.1),
    "`thermal`, 8 rooms": Rig("thermal", nodes=8, rows=6000, forcing=0.1, heaters=True),
}
# These are only timed, on one sound log each.
LARGE_RIGS = {
    "`laplacian`, 300 nodes": Rig(nodes=300, rows=40_000),
    "`laplacian`, 2 million rows": Rig(rows=2_000_000),
    "`thermal`, 60 rooms": Rig("thermal", nodes=60, rows=20_000, forcing=0.1, heaters=True),
}
# The functions through which the families run the test.
_TESTS = ((first_order, "changes_in"), (mechanical, "_changes"), (thermal, "thermal_changes"))


class _Outcome(NamedTuple):
    found: bool
    named: bool  # the changed link is the only one that is reported
    date_error: float  # as a share of the log
    bracketed: bool  # the advised parts leave the change out
    determined: bool  # the changed link is determined


def measure(plan: Plan) -> Table:
    seeds = plan.seeds(SEEDS)
    header = ("log", "false alarms", "found", "named", "date error", "worst", "bracketed", "determined", "added time")
    note = f"{len(seeds)} changed logs a row, of 12 nodes unless it says otherwise."
    table = Table(header, note)
    for label, rig in list(RIGS.items())[:: 6 if plan.quick else 1]:
        rig = replace(rig, nodes=6, rows=4000) if plan.quick else rig
        alarms, shares = zip(*(_sound(rig, seed) for seed in range(SOUND_LOGS_PER_SEED * len(seeds))), strict=True)
        outcomes = [_changed(rig, seed) for seed in seeds]
        errors = [outcome.date_error for outcome in outcomes if outcome.found] or [np.nan]
        found, named, _, bracketed, determined = np.sum(outcomes, axis=0).round().astype(int)
        dating = (f"{np.median(errors):.1%}", f"{max(errors):.1%}")
        false_alarms = f"{sum(alarms)} of {len(alarms)}"
        table.add(label, false_alarms, found, named, *dating, bracketed, determined, f"{np.median(shares):.1%}")
    for label, rig in ({} if plan.quick else LARGE_RIGS).items():
        alarm, share = _sound(rig, seed=0)
        table.add(label, f"{int(alarm)} of 1", *[""] * 6, f"{share:.1%}")
    return table


def _sound(rig: Rig, seed: int) -> tuple[bool, float]:
    """Whether a change is reported in a log without one, and the test's time over that of the rest of the fit."""
    rng = np.random.default_rng([0, seed])
    log = rig.logged([rig.weights(rng)], [], rng)
    with _timed_tests() as seconds:
        start = time.process_time()
        result = netrecon.reconstruct(log, **rig.options)
        total = time.process_time() - start
    return bool(result.report()["changes"]), sum(seconds) / (total - sum(seconds))


def _changed(rig: Rig, seed: int) -> _Outcome:
    """The outcome on a log in which one link is cut or added, between 20% and 80% of its length."""
    rng = np.random.default_rng([1, seed])
    before = rig.weights(rng)
    after = rig.rewired(before, rng, cut=seed % 2 == 0)
    date = rng.uniform(0.2, 0.8)
    result = netrecon.reconstruct(rig.logged([before, after], [date], rng), **rig.options)

    truth = {(f"n{source}", f"n{target}") for target, source in np.argwhere(before != after)}
    determined = result.edges[result.edges.status == "determined"]
    is_determined = bool(truth & set(zip(determined.source, determined.target, strict=True)))
    changes = result.report()["changes"]
    if not changes:
        return _Outcome(found=False, named=False, date_error=0, bracketed=False, determined=is_determined)
    duration = rig.rows * rig.step
    return _Outcome(
        found=True,
        named=all((link["source"], link["target"]) in truth for change in changes for link in change["links"]),
        date_error=abs(changes[0]["time"] / duration - date),
        bracketed=changes[0]["earliest"] < date * duration < changes[0]["latest"],
        determined=is_determined,
    )


@contextmanager
def _timed_tests() -> Iterator[list[float]]:
    """Collects the processor time of each test for a change that is run meanwhile."""
    seconds: list[float] = []

    def timed(test):
        def run(*arguments, **keywords):
            start = time.process_time()
            outcome = test(*arguments, **keywords)
            seconds.append(time.process_time() - start)
            return outcome

        return run

    with ExitStack() as stack:
        for module, name in _TESTS:
            stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        yield seconds
