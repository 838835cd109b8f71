"""How good a ranking is, where the links are known."""

import numpy as np

from netrecon.model.arrays import Floats, Mask


def ranking_quality(scores: Floats, linked: Mask, pairs: int, links: int) -> tuple[float | None, float | None]:
    """The average precision, and the area under the ROC curve. Pairs with one score count together.

    Of so many `pairs` and `links` in all, those that have no score come last.
    """
    if not 0 < links < pairs:
        return None, None
    places = np.unique(-scores, return_inverse=True)[1]
    hits = np.append(np.bincount(places, linked), links - linked.sum())
    counts = np.append(np.bincount(places), pairs - len(scores))
    misses = counts - hits
    precision = np.sum(hits * hits.cumsum() / np.maximum(counts.cumsum(), 1)) / links
    area = np.sum(misses * (hits.cumsum() - hits / 2)) / (links * (pairs - links))
    return float(precision), float(area)
