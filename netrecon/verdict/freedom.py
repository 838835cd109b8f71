"""How far the unknowns of a working set can move: by noise, and along directions that the data do not see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.solve.capacities import part_means
from netrecon.solve.design import Design
from netrecon.solve.least_squares import LeastSquares
from netrecon.solve.nonnegative import MOST_UNCERTAIN
from netrecon.solve.problem import FINE, FINEST, Estimate, Problem
from netrecon.solve.selection import covariance_among

# An unknown this unsure, relative to a typical weight, is beyond normal equations and gets a closer look.
_SOFT = 0.05
# Squared, this leaves the normal equations two digits, so that each step of refinement gains two.
_MOST_CONDITION = 1e6


@dataclass(frozen=True)
class Freedom:
    """The solutions are  values + slopes · t  for all t with |seen · t − pull| ≤ sure, up to the errors."""

    estimate: Estimate
    scales: Floats
    draws: Floats  # how noise scatters the values, one column a draw
    errors: Floats
    slopes: Floats  # one column an open direction; t = 1 moves that direction's own unknown by its scale
    seen: Floats
    pull: Floats
    precision: float  # how far the design trusts the equations
    design: Design
    system: LeastSquares  # of the unknowns that are not soft


def freedom_of(problem: Problem, estimate: Estimate) -> Freedom | None:
    """None where too many unknowns are unsure to sort out."""
    scales = problem.scales(estimate)
    units = np.where(problem.space.is_capacity(estimate.keys), scales, problem.typical(estimate))
    design = problem.design(estimate, FINE)
    system = problem.least_squares(design, estimate)
    spread = _spread(system)
    suspects = np.flatnonzero(spread / units > _SOFT / 3)
    if len(suspects) > MOST_UNCERTAIN:
        return None
    soft = np.zeros(len(scales), bool)
    soft[suspects[_pivots(covariance_among(system, suspects) / np.outer(units[suspects], units[suspects]))]] = True
    system, precision = system.only(~soft), FINE
    # Trust the equations further, as long as the conditioning of the other unknowns leaves room for it.
    while precision > FINEST and problem.noise_floor(design) < np.count_nonzero(design.trust) - 0.5:
        if soft.any() or precision < FINE:
            spread = _spread(system)
        condition = float(np.max(spread * np.sqrt(system.normal.diagonal()), initial=1))
        finer = max(precision * condition / _MOST_CONDITION, FINEST)
        if finer > precision / 5:
            break
        precision, design = finer, problem.design(estimate, finer)
        system = LeastSquares(design.columns(estimate.keys[~soft]), scales[~soft])
    columns = design.columns(estimate.keys[soft]).toarray() * scales[soft]
    values = estimate.values.copy()
    target = design.target - columns @ (values / scales)[soft]
    values[~soft] = system.fit(target, values[~soft], steps=6)
    residual = target - system.columns @ values[~soft]

    slopes = np.zeros((len(scales), int(soft.sum())))
    slopes[soft] = np.diag(scales[soft])
    slopes[~soft] = -system.fit(columns, steps=6)
    effects = columns + system.columns @ slopes[~soft]
    # Noise in the states gives even a direction that the data cannot see an effect of this size.
    phantom = 2 * _phantom_effects(problem, design, estimate, slopes)
    # So does whatever part of it the refinement has yet to take out.
    phantom += 10 * np.linalg.norm(effects - system.leftover(effects, steps=1), axis=0)
    resolved = _resolved(effects / np.hypot(problem.sure, phantom))
    inverse = np.linalg.pinv(effects[:, resolved], rcond=0)
    values += slopes[:, resolved] @ (inverse @ residual)
    residual -= effects[:, resolved] @ (inverse @ residual)

    draws = []
    for errors in problem.errors(estimate.matrix, problem.draws):
        weighted = (errors * design.trust[:, :, None]).reshape(design.target.size, errors.shape[2])
        scatter = slopes[:, resolved] @ (inverse @ weighted)
        scatter[~soft] += system.solve(system.columns.T @ weighted)
        draws.append(normalised(estimate, scatter))
    scatter = np.hstack(draws)
    errors = np.sqrt(np.mean(scatter**2, axis=1) + (10 * FINEST * scales) ** 2 + (problem.bias * scales) ** 2)

    mimic = inverse @ effects[:, ~resolved]
    slopes = slopes[:, ~resolved] - slopes[:, resolved] @ mimic
    left, sizes, right = np.linalg.svd(effects[:, ~resolved] - effects[:, resolved] @ mimic, full_matrices=False)
    real = sizes > np.maximum(np.linalg.norm(right * phantom[~resolved], axis=1), 1e-2)
    seen, pull = sizes[real, None] * right[real], left[:, real].T @ residual
    return Freedom(
        replace(estimate, values=values), scales, scatter, errors, slopes, seen, pull, precision, design, system
    )


def normalised(estimate: Estimate, changes: Floats) -> Floats:
    """Changes of the unknowns (one column each), as they come out once each part's mean capacity is 1 again."""
    space = estimate.space
    if not space.kind.capacities:
        return changes
    capacities, nodes = space.is_capacity(estimate.keys), space.ends(estimate.keys)[0]
    growth = np.zeros((space.nodes, changes.shape[1]))
    growth[nodes[capacities]] = changes[capacities]
    sizes = np.where(capacities, estimate.capacity[nodes], estimate.values)
    return changes - sizes[:, None] * part_means(growth, estimate.parts)[nodes]


def _spread(system: LeastSquares) -> Floats:
    rng = np.random.default_rng(0)
    spread: Floats = np.sqrt(
        np.mean(system.scatter(rng.standard_normal((system.columns.shape[0], 12)), rng) ** 2, axis=1)
    )
    return spread


def _pivots(covariance: Floats) -> Ints:
    """Fix the least sure unknown, again and again, until all others are sure: a pivoted Cholesky factorisation."""
    variances, updates = covariance.diagonal().copy(), np.empty(covariance.shape)
    pivots: list[int] = []
    while len(pivots) < len(variances) and variances.max() > _SOFT**2:
        pivot, count = int(variances.argmax()), len(pivots)
        updates[count] = (covariance[pivot] - updates[:count, pivot] @ updates[:count]) / np.sqrt(variances[pivot])
        variances -= updates[count] ** 2
        variances[pivot] = 0
        pivots.append(pivot)
    return np.array(pivots, int)


def _resolved(effects: Floats) -> Mask:
    """The directions whose effect, beyond that of the stronger ones, exceeds 1."""
    resolved = np.zeros(effects.shape[1], bool)
    if effects.size:
        triangle, order = qr(effects, mode="r", pivoting=True)
        resolved[order[: int((np.abs(triangle.diagonal()) > 1).sum())]] = True
    return resolved


def _phantom_effects(problem: Problem, design: Design, estimate: Estimate, slopes: Floats) -> Floats:
    rows, space = problem.rows, problem.space
    per_node = design.weights**2 @ rows.kept.state_noise.diagonal() * rows.noise.measurement**2
    per_node = per_node * np.nan_to_num(problem.levels, posinf=0) ** 2 * rows.noisy_states
    first, second = space.ends(estimate.keys)
    exposure = (per_node[first] + per_node[second]) * np.where(space.is_capacity(estimate.keys), rows.pace**2, 1)
    return np.sqrt(exposure @ slopes**2)
