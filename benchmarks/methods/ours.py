"""netrecon, told the class and nothing else."""

import numpy as np

from benchmarks.methods.runs import Runs
from netrecon import reconstruct


def fit(runs: Runs) -> np.ndarray:
    return reconstruct(runs.states, "laplacian", step=runs.step).matrix
