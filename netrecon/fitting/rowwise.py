"""Non-negative least squares for a directed class, where each row of X is a small dense problem of its own."""

from dataclasses import replace

import numpy as np

from netrecon.fitting.nonnegative import fit_within_bounds
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import EPSILON, Floats, Ints
from netrecon.model.progress import advance
from netrecon.solvers.active_set import NotConvergedError, nonnegative_fit

# The most steps of forward selection: a few times the links into a node of a sparse network.
_MOST_ADDED = 24


def search_rows(problem: Problem, design: Design, estimate: Estimate, *, thorough: bool = False) -> Estimate:
    """min |A w − b|² with the class's signs, one row of X at a time.

    The present edges are refitted. Then each row whose residual is above the noise, or with `thorough` above 0, is
    solved afresh. The result is `converged` if all those solves are.
    """
    space = problem.space
    start = estimate.joined(space.diagonal_keys())
    system = problem.least_squares(design, start)
    values, _ = fit_within_bounds(system, design.target, start.values, space.is_bounded(start.keys))
    estimate = replace(start, values=values).only(values != 0)
    tolerances = np.zeros(space.nodes) if thorough else _row_noise_limits(problem, design)
    row_squares = (design.residual(estimate.matrix) ** 2).sum(1)
    rows_to_solve = np.flatnonzero(row_squares > tolerances)
    key_rows, key_sources = np.divmod(estimate.keys, space.nodes)
    solved = {}
    for done, row in enumerate(rows_to_solve.tolist()):
        advance("Fitting the weights", done / len(rows_to_solve))
        solution = best_row(design, row, start=key_sources[key_rows == row], noise=tolerances[row])
        if solution is not None:
            solved[row] = solution
    return replace(with_rows(estimate, solved), converged=len(solved) == len(rows_to_solve))


def _row_noise_limits(problem: Problem, design: Design) -> Floats:
    """The largest sum of squares that noise leaves in each row of X:  m + z √(2m) + z²,  for the mean m.

    z is the critical value.
    """
    variances = problem.noise_in(design).reshape(design.states.shape) ** 2
    means = variances.sum(1) * problem.round_off_level**2
    limits: Floats = means + problem.critical_value * np.sqrt(2 * means) + problem.critical_value**2
    return limits


def best_row(
    design: Design, row: int, start: Ints, noise: float, without: int | None = None
) -> tuple[Ints, Floats] | None:
    """The keys and values of  min |A w − b|  for one row of X, with the class's signs. None if that did not converge.

    A sparse solution is preferred if its sum of squares is below `noise`. `start` has the nodes to try first as
    sources, and the node `without` may not be one.
    """
    nodes = design.space.nodes
    sources, signs, columns = _row_columns(design, row, without)
    if not len(sources):
        return np.zeros(0, int), np.zeros(0)
    target = design.rates[row] * design.whitening[row]
    start_columns = np.flatnonzero(np.isin(sources, start))
    try:
        magnitudes = _sparse_nonnegative_fit(columns, target, start_columns, noise)
    except NotConvergedError:
        return None
    values = np.bincount(sources, weights=magnitudes * signs, minlength=nodes)
    return row * nodes + np.flatnonzero(values), values[values != 0]


def _row_columns(design: Design, row: int, without: int | None) -> tuple[Ints, Floats, Floats]:
    """One row's problem in non-negative unknowns: the source and the sign of each, and A (equation × unknown).

    An unknown of either sign is the difference of two that are not negative, so its source occurs twice.
    """
    space = design.space
    states = design.states
    whitening = design.whitening[row]
    allowed = np.arange(space.nodes) != row if space.allowed is None else space.allowed[row]
    sources = np.flatnonzero(allowed & (np.arange(space.nodes) != without))
    regressors = design.link_signals(np.array([row]), sources) * whitening
    signs = np.ones(len(sources))
    if space.kind.signed:
        sources = np.tile(sources, 2)
        regressors = np.vstack([regressors, -regressors])
        signs = np.append(signs, -signs)
    if space.kind.diagonal == "free":
        diagonal_regressors = np.outer([1, -1], states[row] * whitening)
        sources = np.append(sources, [row, row])
        regressors = np.vstack([regressors, diagonal_regressors])
        signs = np.append(signs, [1, -1])
    return sources, signs, regressors.T


def _sparse_nonnegative_fit(columns: Floats, target: Floats, start: Ints, tolerance: float) -> Floats:
    """A sparse solution whose sum of squares is below the tolerance, or else Lawson and Hanson's best one.

    Where many solutions fit, theirs is dense, and a sparse one is the likelier. That is sought by forward selection,
    first from the columns `start` if they are few, and then from none.
    """
    squared_norms = (columns**2).sum(0)
    initial_sets = []
    if tolerance:
        if 0 < len(start) < len(target) / 4:
            initial_sets.append(start)
        initial_sets.append(np.zeros(0, int))
    for initial in initial_sets:
        solution = _forward_selection(columns, squared_norms, target, initial, tolerance)
        if solution is not None:
            return solution
    return nonnegative_fit(columns, target)[0]


def _forward_selection(
    columns: Floats, squared_norms: Floats, target: Floats, chosen: Ints, tolerance: float
) -> Floats | None:
    """Add the column that lowers the residual most, refit with w ≥ 0, and repeat (orthogonal least squares).

    It returns the weights of all columns once the sum of squares is below the tolerance, or None if it never is.
    """
    equations, unknowns = columns.shape
    tried = np.zeros(unknowns, bool)
    for _ in range(min(equations, _MOST_ADDED)):
        weights = nonnegative_fit(columns[:, chosen], target)[0]
        chosen = chosen[weights > 0]
        weights = weights[weights > 0]
        residual = target - columns[:, chosen] @ weights
        if residual @ residual < tolerance:
            return np.bincount(chosen, weights=weights, minlength=unknowns).astype(float)
        # The squared length of each column's part that is orthogonal to the chosen ones. As a difference of squares
        # it is only good to round-off, so it gets a floor.
        basis, _ = np.linalg.qr(columns[:, chosen])
        orthogonal_squares = squared_norms - ((basis.T @ columns) ** 2).sum(0)
        orthogonal_squares = np.maximum(orthogonal_squares, 1 + equations * EPSILON * squared_norms)
        scores = residual @ columns / np.sqrt(orthogonal_squares)
        tried[chosen] = True
        best = np.where(tried, -np.inf, scores).argmax()
        chosen = np.append(chosen, best)
        tried[best] = True
    return None


def with_rows(estimate: Estimate, rows: dict[int, tuple[Ints, Floats]]) -> Estimate:
    """The estimate with some rows of X replaced. `rows` gives the new keys and values of each."""
    replaced = np.isin(estimate.keys // estimate.space.nodes, list(rows))
    kept = estimate.only(~replaced)
    new_keys = [keys for keys, _ in rows.values()]
    new_values = [values for _, values in rows.values()]
    keys = np.concatenate([kept.keys, *new_keys])
    values = np.concatenate([kept.values, *new_values])
    order = np.argsort(keys)
    return replace(estimate, keys=keys[order], values=values[order])
