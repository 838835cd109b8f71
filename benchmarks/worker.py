"""One method on one set of runs, in a process of its own: python -m benchmarks.worker FOLDER METHOD TASK SECONDS."""

import json
import sys
import time
import warnings
from functools import partial
from importlib import import_module
from inspect import signature
from pathlib import Path

import numpy as np

from benchmarks.methods.runs import Runs
from benchmarks.scores import score_at_best_threshold

# A solver that can stop itself gets this share of the time limit. The rest is for loading and compiling.
SOLVER_SHARE = 1 / 3


def work(folder: Path, method: str, task: str, seconds: float) -> None:
    """`task` is a regime, whose grid is tried, or one setting as JSON, which is timed."""
    module = import_module(f"benchmarks.methods.{method}")
    runs = Runs(np.load(folder / "times.npy"), np.load(folder / "states.npy"))
    stop = {"seconds": seconds * SOLVER_SHARE} if "seconds" in signature(module.fit).parameters else {}
    fit = partial(module.fit, runs, **stop)
    if task.startswith("{"):
        start = time.perf_counter()
        matrix = fit(**json.loads(task))
        np.savez(folder / "estimate.npz", seconds=time.perf_counter() - start, matrix=matrix)
        return
    settings, truth = module.settings(task), np.load(folder / "truth.npy")
    # Line by line, so that the trials so far outlast the time limit.
    with (folder / "trials.jsonl").open("w", buffering=1) as log:
        for setting in settings:
            try:
                f1, error = score_at_best_threshold(fit(**setting), truth)
            except (ArithmeticError, np.linalg.LinAlgError) as failure:
                print(f"{setting}: {failure}", file=sys.stderr)
                f1 = error = None
            print(json.dumps({"setting": setting, "f1": f1, "error": error, "grid": len(settings)}), file=log)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # a grid holds poor settings, and the peers warn of them
    work(Path(sys.argv[1]), sys.argv[2], sys.argv[3], float(sys.argv[4]))
