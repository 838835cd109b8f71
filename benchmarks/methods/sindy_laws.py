"""PySINDy in the weak form, given the law: a regression for each node, on the flows from all others and a constant."""

from collections.abc import Callable

import numpy as np
import pysindy

from benchmarks.methods.runs import Runs, Setting, grid
from benchmarks.methods.weak_sindy import OVERLAP


def settings(samples: int) -> list[Setting]:
    widths = (20, 40) if samples > 50 else (4, 8)
    return grid(width=widths, threshold=(0.1, 0.3), ridge=(0.3, 3, 30))


def fit(
    runs: Runs, flow: Callable[[np.ndarray, np.ndarray], np.ndarray], width: int, threshold: float, ridge: float
) -> np.ndarray:
    """The weights (node × node). `width` is that of a test function, in samples."""
    samples, nodes = runs.states.shape[1:]
    np.random.seed(0)  # PySINDy places the test functions with the global generator
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.IdentityLibrary(),
        spatiotemporal_grid=runs.times,
        H_xt=width * runs.step / 2,
        K=OVERLAP * samples // width,
    )
    # The library's integrals are linear in the samples, so their weights (test function × sample) serve every node.
    value_weights = np.asarray(library.fit_transform(np.eye(samples)))
    rate_weights = library.convert_u_dot_integral(np.eye(samples))
    # Divided by the integral of its test function, a row is a mean, so that one grid of ridges suits every step.
    areas = value_weights.sum(axis=1, keepdims=True)
    rates = np.concatenate(rate_weights / areas @ runs.states)

    weights = np.zeros((nodes, nodes))
    for node in range(nodes):
        flows = flow(runs.states[..., [node]], runs.states)
        flows[..., node] = 1  # the constant takes the place of a node's flow from itself
        features = np.concatenate(value_weights / areas @ flows)
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=ridge)
        weights[node] = optimizer.fit(features, rates[:, node]).coef_[0]
    np.fill_diagonal(weights, 0)
    return weights
