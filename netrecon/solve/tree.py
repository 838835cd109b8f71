"""The prior that the network has no loops."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from netrecon.model.arrays import Floats
from netrecon.solve.design import Space
from netrecon.solve.problem import Estimate


def strongest_tree(space: Space, strengths: Floats) -> Space:
    """The space that allows only the spanning forest of greatest strength."""
    costs = strengths.max() + 1 - strengths
    costs *= space.allowed_pairs()
    tree = minimum_spanning_tree(np.triu(costs)).toarray() > 0
    return replace(space, allowed=tree | tree.T)


def has_loop(estimate: Estimate) -> bool:
    return bool(estimate.edges.sum() > estimate.space.nodes - len(np.unique(estimate.parts)))


def without_loops_through(space: Space, forest: Estimate) -> Space:
    """The space without the pairs that would close a loop with these edges."""
    allowed = forest.parts[:, None] != forest.parts
    first, second = space.ends(forest.keys[forest.edges])
    allowed[first, second] = allowed[second, first] = True
    return replace(space, allowed=allowed & space.allowed_pairs())
