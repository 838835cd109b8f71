"""How well an estimate matches the true edges."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netrecon.model.arrays import Floats

if TYPE_CHECKING:
    from netrecon import Reconstruction


class Score(NamedTuple):
    f1: float
    error: float  # ‖w − w*‖ / ‖w*‖ over the weights of all pairs


class Claims(NamedTuple):
    """The edges that a result marks determined."""

    weight: Floats
    low: Floats
    high: Floats
    truth: Floats


def pair_weights(matrix: Floats, truth: Floats) -> Floats:
    """One weight a pair: the mean of its two directions. If the truth has one-way links, each direction counts."""
    if not np.array_equal(truth != 0, truth.T != 0):
        return matrix[~np.eye(len(matrix), dtype=bool)]
    return ((matrix + matrix.T) / 2)[~np.tri(len(matrix), dtype=bool)]


def score(matrix: Floats, truth: Floats) -> Score:
    """Every weight that is not zero counts as an edge."""
    found, true = pair_weights(matrix, truth), pair_weights(truth, truth)
    f1 = 2 * np.sum((found != 0) & (true != 0)) / (np.count_nonzero(found) + np.count_nonzero(true))
    return Score(float(f1), float(np.linalg.norm(found - true) / np.linalg.norm(true)))


def score_at_best_threshold(matrix: Floats, truth: Floats) -> Score:
    """Weights up to a threshold count as zero. F1 and the error each get the threshold that suits them best."""
    found, true = pair_weights(matrix, truth), pair_weights(truth, truth)
    order = np.argsort(-found)
    found, true = found[order], true[order]
    # No threshold parts equal weights, and none keeps a weight of zero or less.
    kept = np.append(0, 1 + np.flatnonzero((found > 0) & (found > np.append(found[1:], 0))))
    hits = np.append(0, np.cumsum(true != 0))[kept]
    kept_error = np.append(0, np.cumsum((found - true) ** 2))[kept]
    dropped_error = np.append(np.cumsum(true[::-1] ** 2)[::-1], 0)[kept]
    f1 = 2 * hits / (kept + np.count_nonzero(true))
    return Score(float(f1.max()), float(np.sqrt((kept_error + dropped_error).min()) / np.linalg.norm(true)))


def claims(result: "Reconstruction", truth: Floats) -> Claims:
    edges = result.edges.query("status == 'determined'")
    number = {name: k for k, name in enumerate(result.nodes)}
    true = [truth[number[source], number[target]] for source, target in zip(edges.source, edges.target, strict=True)]
    return Claims(edges.weight.to_numpy(), edges.low.to_numpy(), edges.high.to_numpy(), np.array(true))
