"""The verdict for the symmetric class with all pairs free."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.equations.rows import Rows
from netrecon.solve.nonnegative import MOST_UNCERTAIN
from netrecon.solve.problem import Estimate, Problem
from netrecon.solve.unconstrained import Unconstrained
from netrecon.verdict.finding import INTERVAL, Finding
from netrecon.verdict.freedom import freedom_of


def examine_symmetric(problem: Problem, estimate: Estimate, views: Sequence[Rows]) -> Finding:
    """The closed form has the errors of all pairs at once, so it is its own certificate."""
    space, sure = problem.space, problem.sure
    whole = Unconstrained.of(problem)
    errors = whole.errors
    for other in (Unconstrained.of(replace(problem, rows=rows)) for rows in views if rows.rank == space.nodes):
        gaps = np.abs(other.matrix - whole.matrix)
        errors = np.where(
            gaps > sure * np.hypot(other.errors, whole.errors), np.maximum(errors, gaps / INTERVAL), errors
        )
    shown = replace(whole, errors=errors).estimate(sure)
    reach = np.abs(whole.matrix) + sure * errors
    weakest = np.abs(shown.values[shown.edges]).min(initial=np.inf)
    unsure = estimate.keys[estimate.edges & (reach.ravel()[estimate.keys] >= weakest)]
    keys = np.union1d(shown.keys, unsure)
    first, second = space.ends(keys)
    moving, centres, doubt = (
        whole.unseen[first] & whole.unseen[second],
        whole.matrix.ravel()[keys],
        errors.ravel()[keys],
    )
    determined = ~moving & np.isin(keys, shown.keys)

    result, half, draws = replace(estimate, keys=keys, values=centres), INTERVAL * doubt, None
    sparse = not moving.any() and len(keys) <= max(MOST_UNCERTAIN, 6 * space.nodes)
    if sparse and (narrow := freedom_of(problem, result)):
        result, draws = narrow.estimate, narrow.draws
        half = np.where(doubt > whole.errors.ravel()[keys], half, INTERVAL * narrow.errors)
    wide = np.where(moving, np.inf, sure * doubt)
    low = np.where(determined, result.values - half, np.minimum(centres - wide, result.values))
    high = np.where(determined, result.values + half, np.maximum(centres + wide, result.values))

    reach.ravel()[keys] = 0
    alternative = None
    if moving.any():
        direction = whole.kernel / np.abs(whole.kernel).max()
        # Downwards, so that the unseen mode is the more stable for it and round-off does not grow into a difference.
        step = problem.typical() * direction[first] * direction[second]
        alternative = replace(result, values=result.values - step)
    return Finding(result, low, high, determined, moving, float(np.triu(reach, 1).max()), alternative, None, draws)
