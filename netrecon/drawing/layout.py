"""Where to draw each node: distances on the page follow distances in the graph.

The layouts of networkx either take minutes at a thousand nodes or leave a sensor field folded over itself.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial.distance import cdist

from netrecon.model.arrays import Floats, Mask

LANDMARKS = 50
# A sweep of refinement costs n². Past this size the first guess is already as good as the page can show.
MOST_REFINED = 1200
SWEEPS = 100


def positions(graph: Any) -> Floats:
    """Coordinates, in lengths of an edge, for the nodes of a sparse adjacency matrix."""
    count, labels = connected_components(graph, directed=False)
    parts = sorted((np.flatnonzero(labels == label) for label in range(count)), key=len, reverse=True)
    drawings = [_connected(graph[part][:, part]) for part in parts]
    # Shelf packing: the components fill rows, the largest first, to make about a square.
    boxes = [np.ptp(drawing, axis=0) + 1 for drawing in drawings]
    width = max(max(box[0] for box in boxes), math.sqrt(sum(box.prod() for box in boxes)))
    places = np.zeros((len(labels), 2))
    left = 0.0
    top = 0.0
    height = 0.0
    for part, drawing, box in zip(parts, drawings, boxes, strict=True):
        if left + box[0] > width:
            left = 0.0
            top = top - height
            height = 0.0
        places[part] = drawing - (drawing[:, 0].min() - left, drawing[:, 1].max() - top)
        left = left + box[0]
        height = max(height, box[1])
    return places


def with_missing_places(places: Floats, linked: Mask) -> Floats:
    """The places (node × 2), with each row of NaN filled in. `linked` is node × node.

    Such a node lies at the mean of its neighbours and of one anchor, as in Tutte's drawing. The anchors lie on a circle
    through the known places, and keep it apart from a single neighbour, and from a node with the same neighbours.
    """
    missing = np.isnan(places[:, 0])
    known = places[~missing]
    angles = 1 + 2 * np.pi * np.arange(missing.sum()) / max(missing.sum(), 1)  # from 1 radian, to avoid the axes
    radius = float(np.ptp(known, axis=0).max()) / 2 or 1.0
    anchors = known.mean(axis=0) + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    links = (linked & ~np.eye(len(linked), dtype=bool))[missing]
    laplacian = np.diag(links.sum(axis=1) + 1) - links[:, missing]
    filled = places.copy()
    filled[missing] = np.linalg.solve(laplacian, links[:, ~missing] @ known + anchors)
    return filled


def _connected(graph: Any) -> Floats:
    n = graph.shape[0]
    if n <= 2:
        return np.eye(n, 2, k=-1)
    # The jitter separates nodes with the same neighbours, and bends a path that would be a straight line.
    places = _from_landmarks(graph) + 0.1 * np.random.default_rng(0).standard_normal((n, 2))
    if n <= MOST_REFINED:
        # Stress majorisation, which weighs each pair by the inverse square of its distance.
        hops = dijkstra(graph, directed=False, unweighted=True) + np.diag(np.full(n, np.inf))
        inverse = np.linalg.inv(np.diag((hops**-2).sum(1)) - hops**-2 + 1 / n)
        for _ in range(SWEEPS):
            pull = 1 / (hops * (cdist(places, places) + np.eye(n)))
            places = inverse @ (pull.sum(1)[:, None] * places - pull @ places)
    return places


def _from_landmarks(graph: Any) -> Floats:
    """Classical scaling of the distances to a few nodes that lie far apart."""
    hops = [dijkstra(graph, directed=False, unweighted=True, indices=[0])[0]]
    while len(hops) < min(LANDMARKS, graph.shape[0]):
        farthest = int(np.min(hops, axis=0).argmax())
        hops.append(dijkstra(graph, directed=False, unweighted=True, indices=[farthest])[0])
    squares = np.transpose(hops) ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places: Floats = directions[:, :2] * sizes[:2]
    return places * float(np.max(hops) / np.ptp(places[:, 0]))
