"""PySINDy with a linear library, in the weak form."""

import numpy as np
import pysindy

from benchmarks.methods.runs import Regime, Runs, Setting, grid
from benchmarks.methods.sindy import optimizer

# How many test functions cover a sample, on average.
OVERLAP = 4


def settings(regime: Regime) -> list[Setting]:
    if regime == "exact":
        return grid(solver=("SR3", "STLSQ"), width=(30, 10), threshold=(0.1, 0.01), ridge=(1e-10,))
    return grid(solver=("SR3", "STLSQ"), threshold=(0.1, 0.3), width=(30, 15, 60), ridge=(1e-4,))


def fit(runs: Runs, width: int, solver: str, threshold: float, ridge: float) -> np.ndarray:
    """`width` is that of a test function, in samples."""
    np.random.seed(0)  # PySINDy places the test functions with the global generator
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.IdentityLibrary(),
        spatiotemporal_grid=runs.times,
        H_xt=width * runs.step / 2,
        K=OVERLAP * len(runs.times) // width,
    )
    model = pysindy.SINDy(optimizer(solver, threshold, ridge), library)
    return np.asarray(model.fit(list(runs.states), t=runs.step).coefficients())
