"""Non-negative least squares from the normal equations, for refits in which most of the unknowns in use are known.

The active set method of Lawson and Hanson exchanges one unknown in each step. Here each step first tries to exchange
all that violate the optimality conditions, as block principal pivoting does. Only if that fails to lower the cost is
the step of Lawson and Hanson taken. A refit then needs only a few small Cholesky factorisations.

The *passive* unknowns are those that are not held at 0.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from netrecon.model.arrays import Floats, Ints, Mask


def nonnegative_solution(gram: Floats, right_side: Floats, allowed: Mask, guess: Mask) -> Floats:
    """The w ≥ 0 that minimises the cost  wᵀ G w − 2 bᵀ w,  and is 0 where it is not `allowed`.

    G is positive definite (unknown × unknown), in any units. `guess` marks the unknowns to try first. Each iterate
    solves  G w = b  on its passive unknowns, so its cost is −bᵀw, which is minus the explained sum of squares.
    """
    solution = _drop_all_negative(gram, right_side, allowed & guess)
    explained = right_side @ solution
    while True:
        passive = solution > 0
        descent = right_side - gram @ solution  # half the negative gradient
        joining = allowed & ~passive & (descent > 0)
        if np.count_nonzero(joining) == 0:
            return solution

        trial = _drop_all_negative(gram, right_side, passive | joining)
        explained_by_trial = right_side @ trial
        if not explained_by_trial > explained:
            steepest = np.argmax(joining * descent / np.sqrt(gram.diagonal()))
            passive[steepest] = True
            trial = _drop_one_at_a_time(gram, right_side, passive, solution)
            explained_by_trial = right_side @ trial
        # In exact arithmetic the step of Lawson and Hanson always gains. If it does not, only round-off is left.
        if not explained_by_trial > explained:
            return solution
        solution = trial
        explained = explained_by_trial


def _drop_all_negative(gram: Floats, right_side: Floats, passive: Mask) -> Floats:
    """Solve on the passive unknowns, and again without all that come out negative, until none does."""
    solution = np.zeros(len(passive))
    (unknowns,) = passive.nonzero()
    while len(unknowns):
        values = _solve_on(gram, right_side, unknowns)
        kept = unknowns[values > 0]
        if len(kept) == len(unknowns):
            solution[unknowns] = values
            break
        unknowns = kept
    return solution


def _drop_one_at_a_time(gram: Floats, right_side: Floats, passive: Mask, start: Floats) -> Floats:
    """Move from a `start` ≥ 0 towards the solution on the passive unknowns, and drop each unknown as it reaches 0."""
    solution = np.zeros(len(passive))
    (unknowns,) = passive.nonzero()
    point = start[unknowns]
    while len(unknowns):
        values = _solve_on(gram, right_side, unknowns)
        negative = np.flatnonzero(values < 0)
        if not len(negative):
            solution[unknowns] = values
            break
        fractions = point[negative] / (point[negative] - values[negative])
        point = np.maximum(point + fractions.min() * (values - point), 0)
        first_at_zero = negative[fractions.argmin()]
        point = np.delete(point, first_at_zero)
        unknowns = np.delete(unknowns, first_at_zero)
    return solution


def _solve_on(gram: Floats, right_side: Floats, unknowns: Ints) -> Floats:
    """Solve the equations of these unknowns by Cholesky, without the slow checks of `scipy.linalg.solve`."""
    matrix = gram.take(unknowns, 0).take(unknowns, 1)
    _, values, failed = dposv(matrix.T, right_side[unknowns], lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The normal equations are not positive definite.")
    return np.asarray(values)
