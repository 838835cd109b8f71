"""The weights of the blocks of time, or of whole runs, in the bootstrap and the jackknife.

Refitting with these weights gives standard errors that assume nothing about the errors within a block.
"""

from functools import cache

import numpy as np
from scipy.linalg import polar
from scipy.special import xlogy

from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats

# The draws are balanced, so this many give a standard error to 5%. That is finer than twenty blocks determine it.
DRAWS = 30
# A stack of fits holds the estimate, then the bootstrap's draws, then the fits without each block.
DRAWN = slice(1, 1 + DRAWS)
JACKKNIFED = slice(1 + DRAWS, None)
# The weight of a block that is left out, too small to affect a fit. At 0, an input that moves only in that block would
# get its gain from the decayed remainder in its filters, and that gain could be any number.
_LEFT_OUT_WEIGHT = 1e-3


@cache
def bootstrap_weights() -> Floats:
    """The weights of Rubin's Bayesian bootstrap (draw × block). They are exponential, so no block is ever missing.

    They form a Latin hypercube, whose columns are reordered to be nearly uncorrelated (Iman and Conover, 1982).
    """
    # Cut the exponential distribution into equally likely strata. Each column holds the mean of each stratum once.
    survival = np.linspace(1, 0, DRAWS + 1)
    stratum_means = -DRAWS * np.diff(survival - xlogy(survival, survival))
    weights = np.random.default_rng(0).standard_normal((DRAWS, BLOCKS))
    for _ in range(BLOCKS):
        nearest_orthogonal, _ = polar(weights - weights.mean(0))
        ranks = nearest_orthogonal.argsort(0).argsort(0)
        weights = stratum_means[ranks]
    return weights


def each_left_out() -> Floats:
    """The weights of the jackknife (fit × block): fit k leaves out block k."""
    return np.maximum(1 - np.eye(BLOCKS), _LEFT_OUT_WEIGHT)


def refit_weights() -> Floats:
    """The weights of a whole stack of fits (fit × block): the estimate, the bootstrap, then the jackknife."""
    return np.vstack([np.ones(BLOCKS), bootstrap_weights(), each_left_out()])


def each_half() -> Floats:
    """The weights of the fits to the first half of the log and to the second (2 × block)."""
    in_half = np.eye(2).repeat(BLOCKS // 2, axis=1)
    return np.maximum(in_half, _LEFT_OUT_WEIGHT)


def between(start: float, end: float) -> Floats:
    """The weights of the fit to the blocks between two shares of the log. A block counts by its part in between."""
    edges = np.clip(np.arange(BLOCKS + 1), start * BLOCKS, end * BLOCKS)
    return np.maximum(np.diff(edges), _LEFT_OUT_WEIGHT)
