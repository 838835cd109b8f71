"""netrecon, told the class and that links may be one-way."""

import numpy as np

from benchmarks.methods.runs import Runs
from netrecon import reconstruct


def fit(runs: Runs) -> np.ndarray:
    return reconstruct(runs.states, "laplacian", directed=True, step=runs.step).matrix
