"""Granger tests on a vector autoregression with inputs."""

import numpy as np

from netrecon.model.arrays import Floats

ORDERS = (1, 3, 6)


def statistics(states: Floats, inputs: Floats, order: int) -> Floats:
    """The F statistic of node j's past in node i's equation, beside the past of all other nodes and the inputs.

    The inputs also enter with their next value, as a logger may stamp a mean at either end of its step.
    """
    count, nodes = states.shape
    past = np.stack([states[order - lag : count - lag] for lag in range(1, order + 1)], axis=2)
    drivers = [inputs[order - lag : count - lag] for lag in range(order + 1)]
    design = np.hstack([past.reshape(count - order, -1), *drivers])
    design, targets = design - design.mean(0), states[order:] - states[order:].mean(0)
    design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    coefficients = inverse @ design.T @ targets
    variances = ((targets - design @ coefficients) ** 2).sum(0) / (len(design) - design.shape[1] - 1)
    groups = np.arange(nodes * order).reshape(nodes, order)
    own = coefficients[groups]
    explained = (own * np.linalg.solve(inverse[groups[:, :, None], groups[:, None]], own)).sum(1)
    return explained.T / order / variances[:, None]
