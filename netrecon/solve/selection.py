"""Choose the edges by significance: each must lower the sum of squares by more than noise could."""

from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.solve.design import Design
from netrecon.solve.least_squares import LeastSquares
from netrecon.solve.pricing import promising_pairs
from netrecon.solve.problem import Estimate, Problem

# An edge stays in the estimate if noise would bring up one as strong among all pairs less than half the time.
_KEEP_CHANCE = 0.5
# Few pairs are so unsure that noise gives them a third of a typical weight, and those lie among real edges. So one
# that heavy is more likely real than not from this many standard errors on. It is kept, but not thereby determined.
_HEAVY_SHARE, _HEAVY_THRESHOLD = 1 / 3, 2.0
_MOST_ROUNDS = 12
_MOST_SUSPECTS = 1500
_PROBES = 16  # random vectors that size standard errors to a fifth, which is enough to make a shortlist


def select(problem: Problem, design: Design, estimate: Estimate, favoured: Ints) -> Estimate:
    """Prune, then bring in the pairs that come near significance and prune again, while that pays.

    The `favoured` unknowns need no significance, only the right sign.
    """
    space, threshold = problem.space, problem.threshold(_KEEP_CHANCE)
    best, least = estimate, np.inf
    for _ in range(_MOST_ROUNDS):
        estimate, system = _pruned(problem, design, estimate.joined(favoured), threshold, favoured)
        residual = design.target - system.columns @ estimate.values
        cost = float(residual @ residual) + _penalty(problem, estimate.only(~np.isin(estimate.keys, favoured)))
        if cost > least - 1:
            break
        best, least = estimate, cost
        if problem.is_quiet(design, residual):
            break
        # A pair short of the threshold may still take the place of a false edge, or work together with another.
        pairs, _ = promising_pairs(design, system, residual, estimate.keys, max(space.nodes // 3, 25), threshold / 2)
        if not len(pairs):
            break
        estimate = estimate.joined(pairs)
    return best


def _penalty(problem: Problem, estimate: Estimate) -> float:
    heavy = _HEAVY_SHARE * problem.typical(estimate)
    return float((_needed(estimate.values[estimate.edges], problem.threshold(_KEEP_CHANCE), heavy) ** 2).sum())


def _needed(values: Floats, threshold: Floats | float, heavy: float) -> Floats:
    return np.where(np.abs(values) > heavy, np.minimum(threshold, _HEAVY_THRESHOLD), threshold)


def _pruned(
    problem: Problem, design: Design, estimate: Estimate, threshold: float, favoured: Ints
) -> tuple[Estimate, LeastSquares]:
    """Drop the least significant edge, refit, and so on, until all pass."""
    system, rng = problem.least_squares(design, estimate), np.random.default_rng(0)
    while True:
        values = system.fit(design.target, estimate.values)
        estimate = replace(estimate, values=values)
        bounded = problem.space.is_bounded(estimate.keys)
        needed = threshold * ~np.isin(estimate.keys, favoured)
        errors = np.sqrt(np.mean(system.scatter(rng.standard_normal((design.target.size, _PROBES)), rng) ** 2, axis=1))
        margins = np.where(bounded, values, np.abs(values)) / np.maximum(errors, np.finfo(float).tiny) - 3 * needed
        suspects = np.argsort(margins)[: min(int((margins < 0).sum()), _MOST_SUSPECTS)]
        covariance, heavy = covariance_among(system, suspects), _HEAVY_SHARE * problem.typical(estimate)
        dropped = _eliminate(covariance, values[suspects], bounded[suspects], needed[suspects], heavy)
        if not dropped.any():
            return estimate, system
        kept = np.ones(len(values), bool)
        kept[suspects[dropped]] = False
        estimate, system = estimate.only(kept), system.only(kept)


def covariance_among(system: LeastSquares, chosen: Ints) -> Floats:
    units = np.zeros((len(system.scales), len(chosen)))
    units[chosen, np.arange(len(chosen))] = 1
    return system.solve(units)[chosen] if len(chosen) else units[chosen]


def _eliminate(covariance: Floats, values: Floats, bounded: Mask, needed: Floats, heavy: float) -> Mask:
    """Backward elimination: fixing one unknown at 0 moves the others, and narrows them, by a rank-one update."""
    values, variances = values.copy(), covariance.diagonal().copy()
    dropped, updates = np.zeros(len(values), bool), np.empty(covariance.shape)
    for count in range(len(values)):
        scores = np.where(bounded, values, np.abs(values)) / np.sqrt(np.maximum(variances, np.finfo(float).tiny))
        scores[dropped | (scores >= _needed(values, needed, heavy))] = np.inf
        worst = int(scores.argmin())
        if scores[worst] == np.inf:
            break
        dropped[worst] = True
        column = covariance[worst] - updates[:count, worst] @ updates[:count]
        # Once the updates have cancelled most digits of a variance, only a fresh factorisation can go on.
        if column[worst] < 1e-8 * covariance[worst, worst]:
            dropped[worst] = count == 0
            break
        values -= column * values[worst] / column[worst]
        updates[count] = column / np.sqrt(column[worst])
        variances -= updates[count] ** 2
    return dropped
