"""What leaving out blocks of time, or whole runs, shows. It assumes nothing of the errors within a block."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats
from netrecon.solve.calibration import block_levels
from netrecon.solve.problem import Problem

# They size a standard error to a tenth, which is finer than twenty blocks can know it.
DRAWS = 60
# Spreads of the draws to either end of a 95% interval: Student's t, and the factor that this bootstrap falls short by.
REACH = float(stdtrit(BLOCKS - 1, 0.975) * np.sqrt((BLOCKS + 1) / (BLOCKS - 1)))
# The weight of a block that is left out. It sways no fit, but an input that moves only there would otherwise get its
# gain from the last traces in its filters, which can be any number.
_LEFT_OUT = 1e-3


def jackknife_errors(changes: Floats) -> Floats:
    """From how far each unknown moves when each block is left out (unknown × block), to first order.

    This is Jaeckel's infinitesimal jackknife. The bootstrap below has the same variance, and serves fits that are far
    from linear.
    """
    errors: Floats = np.linalg.norm(changes, axis=-1)
    return errors


def with_student_margin(problem: Problem) -> Problem:
    """What blocks of time show beyond the noise model is known from those few blocks alone, so it takes Student's t.

    Such errors are slow, and tie each block to the next. So half of the blocks count as independent. A large
    network has fewer blocks, and makes up for that by its many nodes.
    """
    if problem.pulls is None or not problem.sampling.driven:
        return problem
    margin = -stdtrit(BLOCKS / 2 - 1, float(ndtr(-problem.critical))) / problem.critical
    levels = np.sqrt(1 + margin**2 * (block_levels(problem) ** 2 - 1))
    return replace(problem, levels=np.maximum(problem.levels, levels))


def emphases() -> Floats:
    """Draw × block: the weights of Rubin's Bayesian bootstrap. They are exponential, so no block is ever missing."""
    return np.random.default_rng(0).exponential(size=(DRAWS, BLOCKS))


def each_left_out() -> Floats:
    """Block × block: the weights of the fits without each block."""
    return np.maximum(1 - np.eye(BLOCKS), _LEFT_OUT)


def each_half() -> Floats:
    """2 × block: the weights of the fits to the first half and to the second."""
    return np.maximum(np.eye(2).repeat(BLOCKS // 2, axis=1), _LEFT_OUT)
