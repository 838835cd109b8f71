"""Results made by hand, so that writers, comparisons and figures are tested apart from the numerics."""

import numpy as np

from netrecon.model.names import numbered
from netrecon.model.network import Links
from netrecon.model.result import Preview, Reconstruction
from netrecon.writing.outlets import Writers


def laplacian(weights):
    weights = np.triu(weights, 1)
    weights = weights + weights.T
    return weights - np.diag(weights.sum(1))


def chain(*weights):
    return laplacian(np.diag(np.array(weights, dtype=float), 1))


def result_of(matrix, *, error=1e-9, ranges=None, **fields):
    """Each edge is determined with this standard error, but for the pairs that `ranges` gives an open range."""
    n, ranges = len(matrix), ranges or {}
    listed = np.triu(matrix, 1) != 0
    for pair in ranges:
        listed[pair] = True
    source, target = np.nonzero(listed)
    weight = matrix[source, target]
    low, high, determined = weight - 1.96 * error, weight + 1.96 * error, np.ones(len(weight), dtype=bool)
    for pair, bounds in ranges.items():
        (row,) = np.flatnonzero((source == pair[0]) & (target == pair[1]))
        (low[row], high[row]), determined[row] = bounds, False
    times = np.linspace(0, 1, 20)
    decay = np.exp(-times)[:, None]
    defaults = {
        "nodes": numbered(n),
        "network_class": "laplacian",
        "verdict": "ambiguous" if ranges else "unique",
        "reason": "Made by hand.",
        "advice": (),
        "resolution": 6 * error,
        "rank": n,
        "runs": 1,
        "samples": 20,
        "noise": error,
        "residual": 0.0,
        "fit": np.ones(n),
        "P": np.eye(n),
        "Q": 2 * matrix,
        "_outlets": Writers(),
        "_links": Links(source, target, weight, low, high, determined),
        "_strengths": np.geomspace(1e9, 0.1, n),
        "_preview": Preview(np.array([0]), times, decay, decay),
    }
    return Reconstruction(matrix=matrix, **defaults | fields)
