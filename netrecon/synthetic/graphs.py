"""Families of graphs. Each gives the two ends of its edges, one row an edge."""

import math
from collections.abc import Callable

import networkx as nx
import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from netrecon.model.arrays import Ints

# The paper links 100 sensors in a unit square within this distance, which gives each about five neighbours.
RADIUS_AT_100 = 0.135
MEAN_DEGREE = 5


def _geometric(n: int, rng: Generator) -> Ints:
    pairs = KDTree(rng.random((n, 2))).query_pairs(RADIUS_AT_100 * math.sqrt(100 / n), output_type="ndarray")
    return np.unique(pairs, axis=0)


def _grid(n: int, _: Generator) -> Ints:
    """As near to square as n allows; the last row may be short."""
    width = math.ceil(math.sqrt(n))
    across = [(k, k + 1) for k in range(n - 1) if (k + 1) % width]
    return np.array(across + [(k, k + width) for k in range(n - width)], dtype=int).reshape(-1, 2)


def _from_networkx(make: Callable[[int, int], "nx.Graph[int]"]) -> Callable[[int, Generator], Ints]:
    def edges(n: int, rng: Generator) -> Ints:
        return np.array(list(make(n, int(rng.integers(2**32))).edges) if n > 1 else [], dtype=int).reshape(-1, 2)

    return edges


FAMILIES: dict[str, Callable[[int, Generator], Ints]] = {
    "geometric": _geometric,
    "erdos-renyi": _from_networkx(lambda n, seed: nx.fast_gnp_random_graph(n, min(0.5, MEAN_DEGREE / (n - 1)), seed)),
    "scale-free": _from_networkx(lambda n, seed: nx.barabasi_albert_graph(n, min(2, n - 1), seed)),
    "small-world": _from_networkx(lambda n, seed: nx.watts_strogatz_graph(n, min(4, n), 0.1, seed)),
    "grid": _grid,
    "path": _from_networkx(lambda n, _: nx.path_graph(n)),
    "ring": _from_networkx(lambda n, _: nx.cycle_graph(n)),
    "star": _from_networkx(lambda n, _: nx.star_graph(n - 1)),
    "tree": _from_networkx(lambda n, seed: nx.random_labeled_tree(n, seed=seed)),
    "complete": _from_networkx(lambda n, _: nx.complete_graph(n)),
}
