"""Fit the capacities of the nodes, which are the unknowns of the `rc` class in which X is not linear."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, vstack

from netrecon.fitting.nonnegative import fit_within_bounds
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats, Ints
from netrecon.model.capacities import LOG_WIDTH, part_means
from netrecon.solvers.least_squares import LeastSquares

# The limit on the Gauss–Newton steps of one fit.
_MOST_STEPS = 30
# No step changes a capacity by more than this factor, beyond which the linearisation says little.
_STEP_LIMIT = 2.0
# The line search tries these shares of the longest step allowed.
_BACKTRACKING = 0.25 ** np.arange(4)
# The fit stops once a step lowers the sum of squares by less than this.
_LEAST_DECREASE = 1e-2


def free_capacity_keys(estimate: Estimate) -> Ints:
    """The keys of the capacities to fit.

    The data fix only ratios, so the most strongly linked node of each connected part is left out as its reference.
    """
    keys = estimate.space.capacity_keys()
    if not len(keys):
        return keys
    link_sums = abs(estimate.matrix).sum(1) - np.abs(estimate.matrix.diagonal())
    by_part_then_strength = np.lexsort((-link_sums, estimate.components))
    _, first_of_part = np.unique(estimate.components[by_part_then_strength], return_index=True)
    reference_nodes = by_part_then_strength[first_of_part]
    return np.delete(keys, reference_nodes)


def with_capacities_updated(estimate: Estimate) -> Estimate:
    """Add the changes of capacity among the unknowns to the capacities, and scale each part to a mean of 1."""
    space = estimate.space
    is_change = space.is_capacity(estimate.keys)
    changed_nodes, _ = space.ends(estimate.keys[is_change])
    capacity = estimate.capacity.copy()
    capacity[changed_nodes] += estimate.values[is_change]

    estimate = estimate.only(~is_change)
    means = part_means(capacity, estimate.components)
    first_ends, _ = space.ends(estimate.keys)
    return replace(estimate, values=estimate.values / means[first_ends], capacity=capacity / means)


def refit_capacities(problem: Problem, estimate: Estimate, precision: float) -> Estimate:
    """min |(Y − C⁻¹ S Z) D|² + |log c − mean log c|² / LOG_WIDTH²  on the present edges, by damped Gauss–Newton.

    S holds the conductances and leaks, C = diag(c), and D whitens. Y and Z are nodes × rank. `precision` caps D, as in
    `Problem.design`.
    """
    design = problem.design(estimate, precision)
    cost = _cost(design, estimate)
    for _ in range(_MOST_STEPS):
        start, step, overshoot = _gauss_newton_step(problem, design, estimate)
        for share in _BACKTRACKING / max(overshoot, 1):
            trial = with_capacities_updated(replace(start, values=start.values + share * step))
            trial_cost = _cost(design, trial)
            if trial_cost < cost:
                break
        else:
            return estimate
        decrease = cost - trial_cost
        estimate = trial.only(trial.values != 0)
        cost = trial_cost
        if decrease < _LEAST_DECREASE:
            break
    return estimate


def _gauss_newton_step(problem: Problem, design: Design, estimate: Estimate) -> tuple[Estimate, Floats, float]:
    """Solve the problem linearised at this estimate, within the sign constraints.

    Return the estimate with the changes of capacity among its unknowns, the step in those unknowns, and the factor by
    which that step is longer than `_STEP_LIMIT` allows.
    """
    space = problem.space
    linearised = replace(design, capacity=estimate.capacity, capacity_rates=design.fitted_rates(estimate.matrix))
    start = estimate.joined(free_capacity_keys(estimate), space.diagonal_keys())
    scales = problem.scales(start)  # the scale of a change of capacity is that capacity
    changes = np.flatnonzero(space.is_capacity(start.keys))
    changed_nodes, _ = space.ends(start.keys[changes])

    prior_rows = csr_array(diags_array(1 / (LOG_WIDTH * scales)))[changes]
    prior_target = -_prior_residual(estimate)[changed_nodes]
    system = LeastSquares(csc_array(vstack([linearised.columns(start.keys), prior_rows])), scales)
    target = np.concatenate([linearised.target, prior_target])
    solution, _ = fit_within_bounds(system, target, start.values, space.is_bounded(start.keys))
    step = solution - start.values

    relative_changes = step[changes] / scales[changes]
    overshoot_up = relative_changes.max(initial=0) / (_STEP_LIMIT - 1)
    overshoot_down = -relative_changes.min(initial=0) / (1 - 1 / _STEP_LIMIT)
    return start, step, max(overshoot_up, overshoot_down)


def _cost(design: Design, estimate: Estimate) -> float:
    """The sum of squares that `refit_capacities` minimises."""
    residual = design.residual(estimate.matrix)
    return float((residual**2).sum() + (_prior_residual(estimate) ** 2).sum())


def _prior_residual(estimate: Estimate) -> Floats:
    """For each node, (log c − mean log c) / LOG_WIDTH, with the mean over its connected part."""
    logarithms = np.log(estimate.capacity)
    return (logarithms - part_means(logarithms, estimate.components)) / LOG_WIDTH
