"""The prior that the network has no loops."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from netrecon.families.first_order.fit.refine import Fit, refine
from netrecon.families.first_order.fit.search import significant_fit
from netrecon.families.first_order.judge import judge_fit
from netrecon.families.first_order.judgement import Criteria, Judgement
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import NORMAL_PRECISION
from netrecon.model.arrays import Floats
from netrecon.model.reasons import Reason

# Why the data are a misfit under this prior.
LOOP = "the data establish a loop, which the prior rules out (--tree)"
# Added to the strength of an established edge. All other strengths are about 1 at most, so it is taken first.
_ESTABLISHED_BONUS = 4


class _HasEstimate(Protocol):
    @property
    def estimate(self) -> Estimate: ...


_Tree = TypeVar("_Tree", bound=_HasEstimate)


def as_tree(free_fit: Fit, free_judgement: Judgement, criteria: Criteria) -> Judgement:
    """The judgement of the best tree of linear links, from the fit and the judgement without the prior."""

    def judge_within(tree: Fit, space: Space) -> Judgement:
        problem = replace(tree.problem, space=space)
        return judge_fit(Fit(tree.builder, problem, replace(tree.estimate, space=space)), criteria)

    return with_tree_prior(free_judgement, free_fit.problem.space, partial(_best_tree, free_fit), judge_within)


def with_tree_prior(
    free_judgement: Judgement,
    space: Space,
    best_tree: Callable[[Estimate], _Tree],
    judge_within: Callable[[_Tree, Space], Judgement],
) -> Judgement:
    """The judgement of the best tree in the space.

    `best_tree` fits a tree that has the given edges, and `judge_within` judges that fit among the networks of a space.
    """
    established = free_judgement.finding.established
    refuted = has_loop(established)
    if free_judgement.verdict == "unique" and not refuted:
        return free_judgement
    tree = best_tree(established)
    if refuted:
        judgement = judge_within(tree, tree.estimate.space)
        return replace(judgement, finding=Finding.unknown(tree.estimate, Reason.MISFIT), misfit=LOOP)

    judgement = _judge_among_trees(partial(judge_within, tree), space, established)
    finding = judgement.finding
    if has_loop(finding.estimate):
        finding = Finding.unknown(tree.estimate, judgement.first_reason)
    if finding.alternative and has_loop(finding.alternative):
        finding = replace(finding, alternative=None)
    return replace(judgement, finding=finding)


def _judge_among_trees(judge_within: Callable[[Space], Judgement], space: Space, established: Estimate) -> Judgement:
    """Judge the tree over all pairs but those that close a loop with established edges, since other trees may fit too.

    Each edge that this establishes rules out further pairs, so it is repeated while their number grows.
    """
    while True:
        judgement = judge_within(without_loops_through(space, established))
        count_before = established.edges.sum()
        established = judgement.finding.established
        if judgement.verdict != "ambiguous" or has_loop(established) or established.edges.sum() <= count_before:
            return judgement


def _best_tree(free_fit: Fit, established: Estimate) -> Fit:
    """The better fit of two maximum spanning trees: that of the correlations, and that of the fitted weights.

    On collinear logs, correlation finds the tree where regression does not. So the weights overrule it only where the
    dynamics are modelled well enough to tell.
    """
    builder = free_fit.builder

    def fitted_tree(strengths: Floats) -> Fit:
        return refine(builder, spanning_forest(free_fit.problem.space, strengths, established), prune=False)

    correlation = np.abs(builder.summary.whole_gramian.correlation())
    weights = np.abs(free_fit.estimate.matrix.toarray())
    by_correlation = fitted_tree(correlation)
    # The correlation only breaks ties among the weights.
    by_weight = fitted_tree(np.minimum(weights, weights.T) / (weights.max() or 1) + NORMAL_PRECISION * correlation)

    trees = [by_correlation, by_weight]
    fitting = [tree for tree in trees if not tree.residuals.excess.any()]
    if not fitting:
        # Take the one with more edges, and then the one with the smaller residual.
        return min(trees, key=lambda tree: (-tree.estimate.edges.sum(), tree.residuals.squares.sum()))
    best = fitting[0] if builder.driven else min(fitting, key=lambda tree: tree.residuals.squares.sum())
    if not best.problem.rows.rank:
        return best
    return replace(best, estimate=significant_fit(best.problem, best.estimate))


def spanning_forest(space: Space, strengths: Floats, established: Estimate) -> Space:
    """The space that allows only the spanning forest of greatest strength (nodes × nodes), with these edges first."""
    strengths = strengths + np.where(established.matrix.toarray() != 0, _ESTABLISHED_BONUS, 0)
    costs = strengths.max() + 1 - strengths
    costs *= space.allowed_pairs()  # scipy reads a cost of 0 as no edge
    forest = minimum_spanning_tree(np.triu(costs)).toarray() > 0
    return replace(space, allowed=forest | forest.T)


def has_loop(estimate: Estimate) -> bool:
    """Whether there are more edges than in a forest, which has one for each node less one for each connected part."""
    parts = len(np.unique(estimate.components))
    return bool(estimate.edges.sum() > estimate.space.nodes - parts)


def without_loops_through(space: Space, forest: Estimate) -> Space:
    """The space without the pairs that would close a loop with these edges."""
    allowed = forest.components[:, None] != forest.components
    first, second = space.ends(forest.keys[forest.edges])
    allowed[first, second] = True
    allowed[second, first] = True
    return replace(space, allowed=allowed & space.allowed_pairs())
