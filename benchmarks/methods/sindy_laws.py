"""PySINDy in the weak form, given the law: a regression for each node, on the flows from all others and a constant."""

from collections.abc import Callable

import numpy as np
import pysindy

from benchmarks.methods.runs import Runs, Setting, grid
from benchmarks.methods.weak_sindy import OVERLAP


def settings(samples: int) -> list[Setting]:
    widths = (10, 20, 40) if samples > 50 else (4, 8)
    return grid(width=widths, threshold=(0.1, 0.3), ridge=(1e-3, 1e-1))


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
    features = []
    rates = []
    for states in runs.states:
        flows = flow(states[:, :, None], states[:, None, :])  # time × own node × other node
        flows[:, np.arange(nodes), np.arange(nodes)] = 1  # the constant takes the place of a node's flow from itself
        integrals = np.asarray(library.fit_transform(flows.reshape(samples, -1)))
        features.append(integrals.reshape(-1, nodes, nodes))
        rates.append(library.convert_u_dot_integral(states))
    # Divided by the integral of a test function, the rows are means, so that one ridge suits every width and step.
    features = np.concatenate(features)
    areas = features[:, :1, 0]
    rates = np.concatenate(rates) / areas

    weights = np.zeros((nodes, nodes))
    for node in range(nodes):
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=ridge)
        optimizer.fit(features[:, node] / areas, rates[:, node])
        weights[node] = optimizer.coef_[0]
    np.fill_diagonal(weights, 0)
    return weights
