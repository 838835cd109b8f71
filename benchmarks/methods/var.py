"""A first-order vector autoregression by least squares, and its matrix logarithm."""

import numpy as np
from scipy.linalg import logm

from benchmarks.methods.runs import LAGS, Regime, Runs, Setting, grid


def settings(regime: Regime) -> list[Setting]:
    if regime == "exact":
        return grid(lag=(1,), averaged=(False,), cutoff=(1e-13, 1e-11, 1e-8, 1e-5))
    return grid(lag=LAGS[regime], averaged=(False, True), cutoff=(1e-8, 1e-3, 1e-2))


def fit(runs: Runs, lag: int, averaged: bool, cutoff: float) -> np.ndarray:
    before, after = runs.snapshots(lag, averaged)
    # Fitting the change leaves unseen directions at rest, where the logarithm exists.
    change = np.linalg.lstsq(before, after - before, rcond=cutoff)[0].T
    return logm(np.eye(len(change)) + change).real / (lag * runs.step)
