"""Whiten a block of rows, so that their errors are uncorrelated and of variance 1 at a typical node.

`factors` are those of the rate, state, cross and forcing covariances at that node, as in `Noise.covariance_factors`.

Least squares on the whitened rows is the generalised method of moments (Hansen, 1982), with one moment condition for
each row.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from netrecon.lyapunov.block import Block
from netrecon.model.arrays import EPSILON, Floats


def with_round_off(block: Block, factors: Floats) -> Block:
    """The block whose covariances also hold round-off: each row is off by ε times its own root mean square."""
    # The covariances are given for unit noise, so round-off is expressed in units of the typical noise.
    relative_epsilon = EPSILON / np.sqrt(factors[0])

    def covariance_of_round_off(rows: Floats) -> Floats:
        return np.diag(np.mean((relative_epsilon * rows) ** 2, axis=1))

    return replace(
        block,
        rate_noise=block.rate_noise + covariance_of_round_off(block.rates),
        state_noise=block.state_noise + covariance_of_round_off(block.states),
    )


def whitening_matrix(block: Block, factors: Floats) -> Floats:
    """The upper triangular W (row × row) with W C Wᵀ = I, for the covariance C of the rows' errors, by Cholesky."""
    if not len(block):
        return np.zeros((0, 0))
    rate_factor, state_factor, cross_factor, forcing_factor = factors
    # The factors are medians, which need not come from one node. Limiting the cross factor to just under the bound of
    # Cauchy–Schwarz keeps the sum a covariance.
    limit = 1.9 * np.sqrt(rate_factor) * np.sqrt(state_factor)
    symmetric_cross = (block.cross_noise + block.cross_noise.T) / 2
    covariance = (
        rate_factor * block.rate_noise + state_factor * block.state_noise + forcing_factor * block.forcing_noise
    )
    covariance += np.clip(cross_factor, -limit, limit) * symmetric_cross
    covariance += np.diag(np.sqrt(EPSILON) * covariance.diagonal() + np.finfo(float).tiny)
    # The factorisation starts from the last and weakest row, so that no strong row is mixed into a weak one.
    upper_factor = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    whitener: Floats = solve_triangular(upper_factor, np.eye(len(block)))
    return whitener
