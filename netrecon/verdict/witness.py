"""A second network for exact data that are too few for a certificate."""

from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array

from netrecon.model.arrays import Mask
from netrecon.solve.problem import FINE, Estimate, Problem
from netrecon.solve.residuals import residuals
from netrecon.solve.rowwise import best_row, with_rows
from netrecon.solve.sparse import first_estimate, polished
from netrecon.verdict.finding import Finding

# The try is a reconstruction of its own, which takes a few seconds up to this size.
_MOST_NODES = 200
_MOST_ROWS = 10


def _other_row(problem: Problem, estimate: Estimate, rows: Mask) -> Estimate | None:
    """In a directed class: the estimate with the first of these rows that fits as well without its heaviest edge."""
    plain = replace(problem, levels=1.0)
    design, links = plain.design(estimate, FINE / 100), estimate.matrix - diags_array(estimate.matrix.diagonal())
    for row in np.flatnonzero(rows & (links.max(1).toarray().ravel() > 0))[:_MOST_ROWS].tolist():
        if best := best_row(design, row, np.zeros(0, int), 0, without=int(links[[row]].argmax())):
            other = with_rows(estimate, {row: best})
            if not residuals(plain, other, FINE / 100).excess[row]:
                return other
    return None


def another_fit(problem: Problem, finding: Finding) -> Estimate | None:
    """Forbid the heaviest edge, and see whether the data can still be fitted without it."""
    space, estimate = problem.space, finding.estimate
    if space.kind.directed and problem.rows.rank:
        unclear = space.owners(estimate.keys[~finding.determined & estimate.edges])
        return _other_row(problem, estimate, np.isin(np.arange(space.nodes), unclear))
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
