"""Networks and runs with known answers, made without the product's own simulator."""

import networkx as nx
import numpy as np
from scipy.linalg import expm

from netrecon.model.trajectory import Run, Trajectory

TIMES = np.linspace(0, 10, 1001)
FEWER = TIMES[::4]  # a fit costs by the sample, and these tell it as much at half the noise
STAR = nx.to_numpy_array(nx.star_graph(3))
STAR_START = np.array([1.0, 0, 3, 1])


def weights_of(graph, rng=None):
    upper = np.triu(nx.to_numpy_array(graph, weight=None), 1)
    if rng is not None:
        upper *= rng.uniform(0.5, 1.5, upper.shape)
    return upper + upper.T


def sensors(n, rng, weighted=True):
    graph = nx.random_geometric_graph(n, 1.35 / np.sqrt(n), seed=int(rng.integers(2**31)))
    return weights_of(graph, rng if weighted else None)


def laplacian(weights):
    return weights - np.diag(weights.sum(1))


def thermal(weights, rng):
    """An rc matrix and its capacities, of mean 1."""
    capacity = rng.uniform(0.5, 2, len(weights))
    capacity /= capacity.mean()
    return (laplacian(weights) - np.diag(rng.uniform(0.05, 0.2, len(weights)))) / capacity[:, None], capacity


def run_of(matrix, start, times=TIMES):
    rates, modes = np.linalg.eigh(matrix) if np.array_equal(matrix, matrix.T) else np.linalg.eig(matrix)
    return ((np.exp(np.outer(times, rates)) * np.linalg.solve(modes, start)) @ modes.T).real


def runs_of(matrix, rng, count=1, times=TIMES, noise=0.0):
    runs = [run_of(matrix, rng.uniform(0, 10, len(matrix)), times) for _ in range(count)]
    return [run + noise * rng.standard_normal(run.shape) for run in runs]


def driven_run(matrix, gains, inputs, step, rng, forcing=0.0, ramps=False):
    """Exact steps under held or ramping inputs; the forcing is held over each step too."""
    n = len(matrix)
    block = np.zeros((3 * n, 3 * n))
    block[:n, :n], block[:n, n : 2 * n], block[n : 2 * n, 2 * n :] = matrix * step, np.eye(n) * step, np.eye(n)
    carry, hold, ramp = np.hsplit(expm(block)[:n], 3)
    pushes = inputs @ gains.T
    kicks = (pushes[:-1] + forcing / np.sqrt(step) * rng.standard_normal(pushes[:-1].shape)) @ hold.T
    kicks += ramps * np.diff(pushes, axis=0) @ ramp.T
    states = [rng.uniform(0, 10, n)]
    for kick in kicks:
        states.append(carry @ states[-1] + kick)
    return np.array(states)


def logged(runs, times=TIMES, inputs=()):
    nodes = tuple(f"n{k}" for k in range(runs[0].shape[1] - len(inputs)))
    return Trajectory(nodes, tuple(Run(times, run) for run in runs), tuple(inputs))


def rounded(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values.ravel()]).reshape(values.shape)


def pairs_of(matrix):
    return set(zip(*np.nonzero(np.triu(matrix, 1)), strict=True))


def edges_of(result, truth=None):
    """The edge table with node numbers, and with the true weights if given."""
    edges = result.edges
    edges["i"], edges["j"] = (
        np.array([result.nodes.index(name) for name in edges[end]], int) for end in ("source", "target")
    )
    return edges if truth is None else edges.assign(true=truth[edges.i, edges.j])


def listed(result, status):
    edges = edges_of(result)
    return set(zip(edges.i[edges.status == status], edges.j[edges.status == status], strict=True))


def assert_exact(result, truth, within):
    assert result.verdict == "unique", result.reason
    assert listed(result, "determined") == pairs_of(truth)
    assert np.abs(result.matrix - truth).max() <= within


def assert_never_sure_and_wrong(result, weights, share):
    assert_none_sure_and_wrong([(result, weights)], share)


def assert_none_sure_and_wrong(cases, share):
    """A 95% interval may miss, but not by its own width; and no unlisted edge outweighs the resolution.

    At least this share of the true edges of all the cases together must be determined.
    """
    assert share > 0
    determined = 0
    for result, weights in cases:
        edges = edges_of(result, weights)
        sure = edges[edges.status == "determined"]
        width, determined = sure.high - sure.low, determined + len(sure)
        assert ((sure.true != 0) & (sure.low - width <= sure.true) & (sure.true <= sure.high + width)).all()
        unlisted = np.abs(np.triu(weights, 1))
        unlisted[edges.i, edges.j] = 0
        assert result.resolution is None or unlisted.max() <= result.resolution
    assert determined >= share * sum(len(pairs_of(weights)) for _, weights in cases)
