"""pyOMA2's stochastic subspace identification, and the springs that its modes imply."""

import io
import logging
from contextlib import redirect_stderr

import numpy as np
from pyoma2.functions import ssi

from benchmarks.methods.modal import matrix_of_modes
from benchmarks.methods.runs import Setting, grid
from netrecon.model.arrays import Floats

SETTINGS: list[Setting] = [
    *grid(method=("cov",), rows=(4, 10, 20, 30, 50, 80), states=(2, 3)),
    *grid(method=("dat",), rows=(4, 10, 20, 30), states=(2, 3)),
]

logging.getLogger("pyoma2").setLevel(logging.ERROR)


def fit(log: Floats, step: float, truth: Floats, method: str, rows: int, states: int) -> Floats:
    """`rows` counts the blocks of the Hankel matrix, and `states` is the model's order for each mass."""
    order = states * log.shape[1]
    with redirect_stderr(io.StringIO()):  # its progress bar
        _, carries, outputs, _ = ssi.SSI_fast(ssi.build_hank(log.T, log.T, rows, method)[0], rows, order, order)
    factors, vectors = np.linalg.eig(carries[-1])
    return matrix_of_modes(np.log(factors + 0j) / step, outputs[-1] @ vectors, truth)
