"""Fit each node again on reweighted blocks of time, and on all blocks but one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from netrecon.equations.memory import BLOCKS
from netrecon.equations.products import node_products
from netrecon.model.arrays import Floats
from netrecon.model.progress import advance
from netrecon.solve.thermal.fit import MemoryFit
from netrecon.solve.thermal.regression import Regression, Terms
from netrecon.solve.thermal.steady import Sums

# They size a standard error to a tenth, which is finer than twenty blocks can know it.
DRAWS = 60
# Spreads of the draws to either end of a 95% interval: Student's t, and the factor that this bootstrap falls short by.
REACH = float(stdtrit(BLOCKS - 1, 0.975) * np.sqrt((BLOCKS + 1) / (BLOCKS - 1)))
_BATCH_CELLS = 2**24  # of the blocks' sums that are held at one time


@dataclass(frozen=True)
class Resampled:
    sums: Sums  # the chosen fit, then the draws, in which all shortlisted pairs compete
    without_block: Floats  # block × node × regressor: θ on the chosen links, from all other blocks
    without_links: Floats  # the same with no links
    halves: Floats  # 2 × node × regressor: θ on the chosen links, from the first and from the second half


def emphases() -> Floats:
    """The weight of each block in each draw. A Bayesian bootstrap has exponential ones, so no block is ever missing."""
    return np.random.default_rng(0).exponential(size=(DRAWS, BLOCKS))


def resampled(fit: MemoryFit) -> Resampled:
    shape = BLOCKS, fit.taps.nodes, fit.taps.regressors
    sums, without_block, without_links, halves = [], np.zeros(shape), np.zeros(shape), np.zeros((2, *shape[1:]))
    for terms, blocks in _blocks(fit):
        node = terms.node
        advance("Resampling blocks of time", node / fit.taps.nodes)
        anyone = np.ones(len(terms.neighbours), bool)
        draws = [Regression(terms, products).fit(anyone) for products in np.tensordot(emphases(), blocks, 1)]
        sums.append(Sums.of(fit.taps, node, fit.heaters.get(node), np.array([fit.coefficients[node], *draws])))
        for block in range(BLOCKS):
            # Added up afresh: a difference would leave round-off in place of an input that moves in one block only.
            regression = Regression(terms, np.delete(blocks, block, axis=0).sum(0))
            without_block[block, node] = regression.fit(fit.linked[node, terms.neighbours])
            without_links[block, node] = regression.fit(~anyone)
        halves[:, node] = _halves(fit, terms, blocks)
    return Resampled(Sums.stacked(sums), without_block, without_links, halves)


def _blocks(fit: MemoryFit) -> Iterator[tuple[Terms, Floats]]:
    count = max(_BATCH_CELLS // (BLOCKS * max(len(terms.columns) for terms in fit.terms) ** 2), 1)
    for first in range(0, len(fit.terms), count):
        batch = fit.terms[first : first + count]
        sums = node_products(fit.equations, fit.weighting, {each.node: each.columns for each in batch}, range(BLOCKS))
        yield from ((terms, sums[terms.node]) for terms in batch)


def _halves(fit: MemoryFit, terms: Terms, blocks: Floats) -> Floats:
    linked = fit.linked[terms.node, terms.neighbours]
    return np.array([Regression(terms, half.sum(0)).fit(linked) for half in np.split(blocks, 2)])
