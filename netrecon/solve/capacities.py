"""Node capacities: the part of the `rc` class in which X is not linear."""

from dataclasses import replace

import numpy as np

from netrecon.arrays import Floats, Ints
from netrecon.solve.nonnegative import fit_within_bounds
from netrecon.solve.problem import Estimate, Problem

_MOST_STEPS = 30
# No step changes a capacity by more than this factor, beyond which the linearisation says little.
_STEP_LIMIT = 2.0
# A node this much heavier than its part's lightest acts as a fixed boundary; more would only cost digits.
_WIDEST_RATIO = 1e6


def free_capacity_keys(estimate: Estimate) -> Ints:
    """All but one node's in each connected part, since the data fix only ratios."""
    keys = estimate.space.capacity_keys()
    if not len(keys):
        return keys
    strength = np.abs(estimate.matrix).sum(1) - np.abs(estimate.matrix.diagonal())
    order = np.lexsort((-strength, estimate.parts))
    anchors = order[np.unique(estimate.parts[order], return_index=True)[1]]
    return np.delete(keys, anchors)


def absorbed(estimate: Estimate) -> Estimate:
    """Move the changes of capacity among the unknowns into the capacities, and scale each part to a mean of 1."""
    space = estimate.space
    changes = space.is_capacity(estimate.keys)
    capacity = estimate.capacity.copy()
    capacity[space.ends(estimate.keys[changes])[0]] += estimate.values[changes]
    estimate = estimate.only(~changes)
    means = part_means(capacity, estimate.parts)
    return replace(estimate, values=estimate.values / means[space.ends(estimate.keys)[0]], capacity=capacity / means)


def part_means(values: Floats, parts: Ints) -> Floats:
    """For each node, the mean of the values in its part."""
    sums = np.zeros((parts.max() + 1, *values.shape[1:]))
    np.add.at(sums, parts, values)
    means: Floats = (sums.T / np.bincount(parts)).T[parts]
    return means


def refit_capacities(problem: Problem, estimate: Estimate, precision: float) -> Estimate:
    """Gauss–Newton on the present edges."""
    space = problem.space
    least = _cost(problem, estimate, estimate, precision)
    first = estimate
    for _ in range(_MOST_STEPS):
        design = problem.design(estimate, precision)
        trial = estimate.joined(free_capacity_keys(estimate), space.diagonal_keys())
        system = problem.least_squares(design, trial)
        move = fit_within_bounds(system, design.target, trial.values, space.is_bounded(trial.keys))[0] - trial.values
        changes = space.is_capacity(trial.keys)
        relative = move[changes] / system.scales[changes]
        reach = 1 / max(
            1, relative.max(initial=0) / (_STEP_LIMIT - 1), -relative.min(initial=0) / (1 - 1 / _STEP_LIMIT)
        )
        for share in reach * 0.25 ** np.arange(4):
            moved = absorbed(replace(trial, values=trial.values + share * move))
            cost = _cost(problem, moved, first, precision)
            if cost < least:
                break
        if cost >= least or np.ptp(np.log(moved.capacity)) > np.log(_WIDEST_RATIO):
            break
        gain, estimate, least = least - cost, moved.only(moved.values != 0), cost
        if gain < 1e-2:
            break
    return estimate


def _cost(problem: Problem, estimate: Estimate, reference: Estimate, precision: float) -> float:
    design = problem.design(reference, precision)
    return float((((design.rates - estimate.matrix @ design.states) * design.trust) ** 2).sum())
