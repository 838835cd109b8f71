"""PyDMD's exact DMD, which assumes no symmetry."""

import numpy as np
from pydmd import DMD

from benchmarks.methods.pidmd import settings
from benchmarks.methods.runs import Runs

__all__ = ["fit", "settings"]


def fit(runs: Runs, lag: int, averaged: bool, rank: int) -> np.ndarray:
    before, after = runs.snapshots(lag, averaged)
    model = DMD(svd_rank=rank, exact=True).fit(before.T, after.T)
    rates = np.log(model.eigs.astype(complex)) / (lag * runs.step)
    return ((model.modes * rates) @ np.linalg.pinv(model.modes)).real
