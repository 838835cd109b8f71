"""PyDMD's physics-informed DMD on the symmetric matrices."""

import numpy as np
from pydmd import PiDMD

from benchmarks.methods.runs import LAGS, Regime, Runs, Setting, grid

# Noise can push a fast mode's eigenvalue below zero, where it has no logarithm.
LEAST_EIGENVALUE = 1e-3


def settings(regime: Regime) -> list[Setting]:
    """A rank of −1 keeps every direction, and 0 lets PyDMD choose."""
    if regime == "exact":
        return grid(lag=(1,), averaged=(False,), rank=(25, 20, 30, 15, 10, 0, -1))
    return grid(rank=(-1, 0, 60), lag=LAGS[regime], averaged=(False, True))


def fit(runs: Runs, lag: int, averaged: bool, rank: int) -> np.ndarray:
    before, after = runs.snapshots(lag, averaged)
    model = PiDMD(manifold="symmetric", svd_rank=rank).fit(before.T, after.T)
    rates = np.log(np.maximum(model.eigs.real, LEAST_EIGENVALUE)) / (lag * runs.step)
    return ((model.modes * rates) @ np.linalg.pinv(model.modes)).real
