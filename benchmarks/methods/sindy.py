"""PySINDy with a linear library, on finite differences."""

import numpy as np
import pysindy

from benchmarks.methods.runs import Regime, Runs, Setting, grid

SOLVERS = ("SR3", "STLSQ")


def settings(regime: Regime) -> list[Setting]:
    if regime == "exact":
        return grid(solver=SOLVERS, threshold=(0.1, 0.01, 0.3), ridge=(1e-10, 1e-5, 0.05), derivative=("central",))
    if regime == "noisy":
        smoothed = grid(derivative=("smoothed",), solver=SOLVERS, threshold=(0.1, 0.3), window=(31, 15, 61))
        return [setting | {"ridge": ridge} for setting in smoothed for ridge in (0.05, 10)]
    # Central differences of a forced run are uncorrelated with its state, so they hide a symmetric matrix.
    return grid(derivative=("forward",), solver=SOLVERS, threshold=(0.1, 0.3), window=(1, 2, 5), ridge=(0.05,))


def optimizer(solver: str, threshold: float, ridge: float) -> pysindy.BaseOptimizer:
    if solver == "STLSQ":
        return pysindy.STLSQ(threshold=threshold, alpha=ridge)
    # SR3 fits all nodes at once. Its relaxation acts as a ridge of 1/ν, and it cuts at √(2λν).
    return pysindy.SR3(reg_weight_lam=threshold**2 * ridge / 2, relax_coeff_nu=1 / ridge, regularizer="L0")


def fit(runs: Runs, derivative: str, solver: str, threshold: float, ridge: float, window: int = 0) -> np.ndarray:
    """`window` is the span of a forward difference or of the Savitzky–Golay smoother, in samples."""
    states, rates, method = list(runs.states), None, None
    if derivative == "forward":
        states = [run[:-window] for run in runs.states]
        rates = [(run[window:] - run[:-window]) / (window * runs.step) for run in runs.states]
    elif derivative == "smoothed":
        method = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": window})
    else:
        method = pysindy.FiniteDifference(order=6, is_uniform=True)
    model = pysindy.SINDy(optimizer(solver, threshold, ridge), pysindy.IdentityLibrary(), method)
    return np.asarray(model.fit(states, t=runs.step, x_dot=rates).coefficients())
