"""The standard errors of a linear fit: the one place where the three parts of uncertainty meet."""

from collections.abc import Callable

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.solve.problem import Estimate, Problem
from netrecon.verdict.uncertainty.blocks import jackknife_errors
from netrecon.verdict.uncertainty.bounds import least_errors

INTERVAL = 1.959964  # standard errors on each side of a 95% interval


def standard_errors(
    problem: Problem, estimate: Estimate, effect: Callable[[Floats], Floats], aligned: Floats
) -> tuple[Floats, Floats]:
    """√(max(predicted, shown)² + bound²) for each unknown, and the draws (… × unknown × draw) of the prediction.

    `effect` turns errors of the equations (node × row × draw) into changes of the unknowns (… × unknown × draw).
    `aligned` (node × row) is the size of further errors, which stand for a residual in its worst alignment.
    """
    rng = np.random.default_rng(0)
    draws = np.concatenate(
        [
            effect(errors + aligned[:, :, None] * rng.standard_normal(errors.shape) if aligned.any() else errors)
            for errors in problem.errors(estimate.matrix, problem.draws)
        ],
        axis=-1,
    )
    errors = np.sqrt(np.mean(draws**2, axis=-1))
    if problem.pulls is not None:
        errors = np.maximum(errors, jackknife_errors(effect(problem.pulls)))
    return np.hypot(errors, least_errors(problem, estimate)), draws
