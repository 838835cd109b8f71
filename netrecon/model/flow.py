"""Exact steps of a linear system with no symmetry, whose modes may be complex or defective."""

import numpy as np
from scipy.linalg import expm

from netrecon.model.arrays import Floats


def carried(matrix: Floats, time: float, *, discrete: bool = False) -> Floats:
    """exp(X t), which carries a state over this time. In discrete time it is (I + X)^t."""
    if discrete:
        return np.linalg.matrix_power(np.eye(len(matrix)) + matrix, round(time))
    flow: Floats = expm(matrix * time)
    return flow


def accumulated(matrix: Floats, pushes: Floats, time: float, *, discrete: bool = False) -> Floats:
    """∫ exp(X s) ds · B: where constant pushes B (nodes × any) take the state from 0 in this time (Van Loan, 1978)."""
    nodes, unit = len(matrix), max(float(np.abs(pushes).max(initial=0)) * time, np.finfo(float).tiny ** 0.5)
    block = np.vstack([np.hstack([matrix, pushes / unit]), np.zeros((pushes.shape[1], nodes + pushes.shape[1]))])
    return carried(block, time, discrete=discrete)[:nodes, nodes:] * unit
