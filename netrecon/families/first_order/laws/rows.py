"""From the sums of products to the rows of each node.

The drivers are projected out of the products G = ΨᵀΨ. The eigenvectors V of  G V = N V Λ,  with Vᵀ N V = I, are then
the directions of the signals, and Λ is their power over that of their noise N. Those that stand above the noise are
kept. With the combination C = Λ^(−1/2) Vᵀ, the rows have the signals C G, and the rates  C G w + C Ψᵀν  at the
weights w.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from netrecon.families.first_order.laws.noise import ColumnNoise
from netrecon.families.first_order.laws.problem import LawRows, rates_from
from netrecon.families.first_order.laws.sums import Sums
from netrecon.lyapunov.block import Block
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.problem import NOISE_MARGIN, ROUND_OFF_PRECISION
from netrecon.model.arrays import Floats

_TINY = np.finfo(float).tiny ** 0.5


@dataclass(frozen=True, kw_only=True)
class Regression:
    """The rows, and what else the sums hold. The *others* are the shared terms, and last the innovation."""

    rows: LawRows
    variances: Floats  # of each node's innovations, after the fit of all its signals
    spare_freedom: float  # the least number of a node's innovations beyond its rows and drivers
    block_scores: Floats  # node × row × block
    others_in_rows: Floats  # node × other × row
    others_outside: Floats  # node × other × other: the products of the parts that the rows leave out
    driver_fits: Floats  # node × driver × column: the regression of each column on the drivers
    driver_variances: Floats  # node × driver: of such a coefficient, for errors of variance 1. Infinite if collinear


def regression_of(sums: Sums, coefficients: Floats, noise: ColumnNoise | None, round_off: Floats) -> Regression:
    """The rows at the `coefficients` (node × source) that the observer ran with.

    Without `noise`, all directions above round-off are kept. `round_off` is the least error of each node's reading.
    """
    nodes = len(coefficients)
    drivers = sums.drivers
    size = sums.products.shape[1]
    is_driver = np.isin(np.arange(size), np.arange(size - 1 - drivers, size - 1))
    others = size - drivers - nodes
    in_rows = np.zeros((nodes, nodes + others, nodes))  # node × column × row
    block_scores = np.zeros((nodes, nodes, sums.block_products.shape[2]))
    bias = np.zeros((nodes, nodes))
    strengths = np.zeros((nodes, nodes))
    outside = np.zeros((nodes, others, others))
    driver_fits = np.zeros((nodes, drivers, nodes + others))
    driver_variances = np.zeros((nodes, drivers))
    for node, products in enumerate(sums.products):
        inverse, driver_variances[node] = _inverse_of_products(products[np.ix_(is_driver, is_driver)])
        with_drivers = products[np.ix_(is_driver, ~is_driver)]
        driver_fits[node] = inverse @ with_drivers
        projected = products[np.ix_(~is_driver, ~is_driver)] - with_drivers.T @ driver_fits[node]

        noise_products = np.diag(ROUND_OFF_PRECISION * products.diagonal()[:nodes] + _TINY)
        if noise is not None:
            noise_products += noise.products(node)
        directions, sizes = _directions(projected[:nodes, :nodes], noise_products)
        strengths[node] = sizes / NOISE_MARGIN
        combination = np.where(strengths[node] > 1, 1 / sizes, 0)[:, None] * directions
        in_rows[node] = projected[:, :nodes] @ combination.T
        outside[node] = projected[nodes:, nodes:] - in_rows[node, nodes:] @ in_rows[node, nodes:].T
        by_block = sums.block_products[node]
        block_scores[node] = combination @ (by_block[:nodes] - driver_fits[node, :, :nodes].T @ by_block[is_driver])
        if noise is not None:
            bias[node] = combination @ noise.bias(node, coefficients[node])

    ranks = (strengths > 1).sum(1)
    kept = slice(ranks.max())
    signals = in_rows[:, :nodes, kept]
    # The subtraction that gives the squares outside the rows leaves the round-off of all squares.
    left_out_squares = np.maximum(outside[:, -1, -1], ROUND_OFF_PRECISION * sums.products[:, -1, -1])
    freedom = sums.counts - drivers
    spare_freedom = np.maximum(freedom - ranks, 0)
    # The mean square of all innovations counts as one more, for a log with no more samples than signals.
    mean_squares = sums.products[:, -1, -1] / np.maximum(sums.counts, 1)
    variances = np.maximum((left_out_squares + mean_squares) / (spare_freedom + 1), round_off**2)
    rows = _rows(
        signals=signals,
        rates=rates_from(signals, coefficients) + in_rows[:, -1, kept],
        left_out_squares=left_out_squares,
        white_variances=np.clip(_white_variances(sums), round_off**2, variances),
        freedom=max(int(np.median(freedom)), 1),
        bias=bias[:, kept],
        strengths=np.median(strengths, axis=0),
    )
    return Regression(
        rows=rows,
        variances=variances,
        spare_freedom=float(spare_freedom.min()),
        block_scores=block_scores[:, kept],
        others_in_rows=in_rows[:, nodes:, kept],
        others_outside=outside,
        driver_fits=driver_fits,
        driver_variances=driver_variances,
    )


def _inverse_of_products(products: Floats) -> tuple[Floats, Floats]:
    """The pseudo-inverse of the drivers' products in any units, and its diagonal, which is infinite if collinear."""
    lengths = np.sqrt(products.diagonal() + _TINY)
    scales = np.outer(lengths, lengths)
    inverse = np.linalg.pinv(products / scales, rcond=ROUND_OFF_PRECISION, hermitian=True) / scales
    is_identifiable = np.isclose((inverse @ products).diagonal(), 1, rtol=1e-3)  # round-off is up to ε / 1e-12
    return inverse, np.where(is_identifiable, inverse.diagonal(), np.inf)


def _directions(products: Floats, noise_products: Floats) -> tuple[Floats, Floats]:
    """Vᵀ (direction × source) and √Λ, the strongest direction first."""
    lengths = np.sqrt(noise_products.diagonal())
    scales = np.outer(lengths, lengths)
    powers, vectors = eigh(products / scales, noise_products / scales, check_finite=False)
    return vectors.T[::-1] / lengths, np.sqrt(np.maximum(powers[::-1], _TINY))


def _white_variances(sums: Sums) -> Floats:
    """Half the mean squared difference of successive innovations, to which a smooth error adds little (von Neumann).

    It is infinite if no run has two steps.
    """
    squares, counts = sums.roughness
    return np.asarray(np.divide(squares, 2 * counts, where=counts > 0, out=np.full(len(counts), np.inf)))


def _rows(
    *,
    signals: Floats,
    rates: Floats,
    left_out_squares: Floats,
    white_variances: Floats,
    freedom: int,
    bias: Floats,
    strengths: Floats,
) -> LawRows:
    """The rows in the shared form. Their errors are white, as those of forcing are, and no block was pooled."""
    nodes, rank = rates.shape
    states = signals.diagonal()  # row × node
    no_noise = np.zeros((rank, rank))
    kept = Block(states, rates.T, np.zeros((rank, 0)), no_noise, no_noise, no_noise, forcing_noise=np.eye(rank))
    return LawRows(
        kept=kept,
        driving=kept.combined(np.zeros((0, rank))),
        signal_to_noise=strengths,
        noise=Noise(np.sqrt(white_variances), white_variances, diagonal=np.zeros(nodes), propagated=np.zeros(nodes)),
        typical_rate=float(np.sqrt(np.sum(rates**2) * nodes / max(np.sum(signals**2), _TINY))),
        noisy_states=False,
        all_states=np.vstack([states, np.zeros(nodes)]),
        all_rates=np.vstack([rates.T, np.sqrt(left_out_squares)]),
        all_variances=np.array([0, 0, 0, freedom]),  # the last of the four kinds of error is that of forcing
        directions=np.eye(rank + 1, rank),
        combinations=[],
        whiteners=[],
        driver_basis=np.zeros((rank + 1, 0)),
        signals=signals,
        freedom=freedom,
        bias=bias,
        shared_errors=np.zeros((nodes, rank, 0)),
    )
