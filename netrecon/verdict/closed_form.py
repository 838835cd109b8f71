"""The verdict for the classes symmetric and general with all pairs free."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from netrecon.solve.nonnegative import MOST_UNCERTAIN
from netrecon.solve.problem import Estimate, Problem
from netrecon.solve.unconstrained import Unconstrained
from netrecon.verdict.finding import Finding
from netrecon.verdict.freedom import TooManyUnsureError, freedom_of
from netrecon.verdict.uncertainty.blocks import jackknife_errors
from netrecon.verdict.uncertainty.standard_errors import INTERVAL


def examine_closed_form(problem: Problem, estimate: Estimate) -> Finding:
    """The closed form has the errors of all pairs at once, so it is its own certificate."""
    space, critical = problem.space, problem.critical
    whole = Unconstrained.of(problem)
    errors = whole.errors
    if problem.pulls is not None:
        changes = np.stack([whole.solve(pull).ravel() for pull in problem.pulls.transpose(2, 0, 1)], axis=1)
        errors = np.maximum(errors, jackknife_errors(changes).reshape(errors.shape))
    shown = replace(whole, errors=errors).estimate(critical)
    reach = np.abs(whole.matrix) + critical * errors
    weakest = np.abs(shown.values[shown.edges]).min(initial=np.inf)
    unsure = estimate.keys[estimate.edges & (reach.ravel()[estimate.keys] >= weakest)]
    keys = np.union1d(shown.keys, unsure)
    first, second = space.ends(keys)
    moving, centres, doubt = (
        whole.open[first, second],
        whole.matrix.ravel()[keys],
        errors.ravel()[keys],
    )
    determined = ~moving & np.isin(keys, shown.keys)

    result, half, draws = replace(estimate, keys=keys, values=centres), INTERVAL * doubt, None
    sparse = not moving.any() and len(keys) <= max(MOST_UNCERTAIN, 6 * space.nodes)
    if sparse:
        with suppress(TooManyUnsureError):  # the closed form's wider intervals stand
            narrow = freedom_of(problem, result)
            result, draws, half = narrow.estimate, narrow.draws, INTERVAL * narrow.errors
    wide = np.where(moving, np.inf, critical * doubt)
    low = np.where(determined, result.values - half, np.minimum(centres - wide, result.values))
    high = np.where(determined, result.values + half, np.maximum(centres + wide, result.values))

    reach.ravel()[keys] = 0
    alternative = None
    if moving.any():
        direction = whole.kernel / np.abs(whole.kernel).max()
        # Downwards, so that the unseen mode is the more stable for it and round-off does not grow into a difference.
        step = problem.typical() * direction[first] * direction[second]
        alternative = replace(result, values=result.values - step)
    return Finding(result, low, high, determined, moving, float(space.keyed(reach).max()), alternative, None, draws)
