"""A second network for exact data that are too few for a certificate."""

from dataclasses import replace

import numpy as np

from netrecon.solve.problem import FINE, Estimate, Problem
from netrecon.solve.residuals import residuals
from netrecon.solve.sparse import first_estimate, polished

# The try is a reconstruction of its own, which takes a few seconds up to this size.
_MOST_NODES = 200


def another_fit(problem: Problem, estimate: Estimate) -> Estimate | None:
    """Forbid the heaviest edge, and see whether the data can still be fitted without it."""
    space = problem.space
    if space.nodes > _MOST_NODES or not problem.rows.rank or not estimate.edges.any():
        return None
    edges = estimate.only(estimate.edges)
    first, second = space.ends(edges.keys[np.argsort(-np.abs(edges.values))[:1]])
    allowed = space.allowed_pairs().copy()
    allowed[first, second] = allowed[second, first] = False
    without = replace(problem, space=replace(space, allowed=allowed), levels=1.0)
    other = polished(without, first_estimate(without))
    fits = not residuals(replace(problem, levels=1.0), other, FINE / 100).excess.any()
    return replace(other, space=space) if fits else None
