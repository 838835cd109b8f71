"""The tuned path: screen, finish on a working set, and keep the edges that are significant."""

from dataclasses import replace
from functools import partial

import numpy as np

from netrecon.model.arrays import Ints
from netrecon.solve.capacities import absorbed, refit_capacities
from netrecon.solve.nonnegative import MOST_UNCERTAIN, fit_within_bounds, search
from netrecon.solve.problem import FINE, FINEST, Estimate, Problem
from netrecon.solve.residuals import least_residuals, residuals
from netrecon.solve.screening import screen
from netrecon.solve.selection import penalised_cost, select
from netrecon.solve.unconstrained import Unconstrained

# At this relative precision nearly all equations weigh alike, and a missing edge still stands far out.
_COARSE = 1e-3


def empty(problem: Problem) -> Estimate:
    return Estimate(problem.space, np.zeros(0, int), np.zeros(0), np.ones(problem.space.nodes))


def solve(problem: Problem, start: Estimate | None = None, *, prune: bool = True) -> Estimate:
    """The sparsest network that fits, from scratch or from an estimate on similar rows."""
    if not problem.rows.rank:
        return empty(problem)
    least_left = least_residuals(problem)
    least = least_left.level
    problem = replace(problem, levels=least)
    if problem.space.unconstrained:
        return _symmetric(problem)
    if start is None:
        estimate = _searched(problem, _screened(problem), _COARSE)
        if estimate.converged:
            estimate = _searched(problem, estimate, FINE)
    else:
        estimate = replace(start, space=problem.space)

    # Where the residual stays above the noise, it sets the level, and the search goes on at that level.
    for attempt in range(4):
        estimate = polished(problem, estimate)
        left = residuals(problem, estimate, FINE / 10)
        level = max(left.level, least)
        settled = np.abs(np.log(level / problem.levels)) < np.log(2)
        problem = replace(problem, levels=level)
        if attempt == 3 or (settled and (attempt or start is None or not left.excess.any())):
            break
        estimate = _searched(problem, estimate, FINE)
    # Only now, or a node with a missing edge would be excused: a node that fits badly must not sway the rest.
    for _ in range(3 * bool(estimate.converged and left.excess.any())):
        problem = replace(problem, levels=np.maximum(left.levels, np.median(least_left.levels)))
        estimate = polished(problem, estimate)
        left = residuals(problem, estimate, FINE / 10)
    if not prune:
        return estimate
    estimate = selected(problem, estimate)
    if problem.noisy and estimate.capacity.min() < np.median(estimate.capacity) / 3:
        # A light node is mimicked by links among its neighbours, and once its capacity has shrunk it stays so.
        rival = selected(problem, search(problem, problem.design(empty(problem)), _screened(problem)))
        estimate = min(estimate, replace(rival, converged=estimate.converged), key=partial(penalised_cost, problem))
    return estimate


def closest(problem: Problem, estimate: Estimate) -> Estimate:
    """The best fit in the class, with edges however faint."""
    if not problem.rows.rank or problem.space.unconstrained:
        return estimate
    problem = replace(problem, levels=residuals(problem, estimate, FINE / 10).level)
    return polished(problem, _searched(problem, estimate, FINE, thorough=True))


def selected(problem: Problem, estimate: Estimate, *favoured: Ints) -> Estimate:
    """Only the significant edges, and those of the favoured pairs that come out positive."""
    always = np.concatenate([problem.space.diagonal_keys(), *favoured])
    for _ in range(4):
        before, estimate = estimate, select(problem, problem.design(estimate), estimate, always)
        if not problem.space.kind.capacities:
            break
        estimate = refit_capacities(problem, absorbed(estimate), FINE)
        if estimate.has_edges_of(before):
            break
    return estimate


def polished(problem: Problem, estimate: Estimate, precision: float = FINE) -> Estimate:
    """Refit on the same edges."""
    if problem.space.kind.capacities:
        return refit_capacities(problem, estimate, precision)
    design = problem.design(estimate, precision)
    system, bounded = problem.least_squares(design, estimate), problem.space.is_bounded(estimate.keys)
    values, _ = fit_within_bounds(system, design.target, estimate.values, bounded)
    return replace(estimate, values=values).only(values != 0)


def _symmetric(problem: Problem) -> Estimate:
    """With no signs to help, the closed form is the answer; a sparse one gains from a refit on its edges."""
    whole = Unconstrained.of(problem)
    likely = whole.estimate(2)
    if whole.unseen.any() or len(likely.keys) > max(MOST_UNCERTAIN, 6 * problem.space.nodes):
        return whole.estimate(problem.sure)
    return selected(problem, likely)


def _screened(problem: Problem) -> Estimate:
    space, start = problem.space, empty(problem)
    design = problem.design(start, FINEST)
    if space.allowed is not None and (space.kind.signed or space.pair_count <= 2 * space.nodes):
        return start.joined(space.all_pairs())
    keys, values = screen(design, problem.typical())
    # More unknowns than equations cannot all be told apart, and a dense working set would take minutes.
    most = max(min(design.target.size, MOST_UNCERTAIN), design.target.size // 3)
    strongest = np.sort(np.argsort(-values)[:most])
    return replace(start, keys=keys[strongest], values=values[strongest])


def _searched(problem: Problem, estimate: Estimate, precision: float, *, thorough: bool = False) -> Estimate:
    design = problem.design(estimate, precision)
    if not problem.space.kind.capacities:
        return search(problem, design, estimate, thorough=thorough)
    # With the measured rates for slopes the equations are exactly linear, so this search is convex.
    return absorbed(
        search(problem, replace(design, slopes=design.rates), estimate, free_capacities=True, thorough=thorough)
    )
