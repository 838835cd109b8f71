"""Fit each node again on reweighted blocks of time, and on all blocks but one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netrecon.equations.memory import Equations
from netrecon.equations.products import Weighting, node_products
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats
from netrecon.model.progress import advance
from netrecon.solve.thermal.fit import HELD_CELLS, MemoryFit
from netrecon.solve.thermal.regression import Regression, Terms
from netrecon.solve.thermal.steady import Sums
from netrecon.verdict.uncertainty.blocks import each_half, each_left_out, emphases


@dataclass(frozen=True)
class PartialFits:
    """θ (… × node × regressor) from parts of the log."""

    without_block: Floats  # on the chosen links, from all blocks but each one
    without_links: Floats  # the same with no links
    halves: Floats  # on the chosen links, from the first half and from the second


def resampled(fit: MemoryFit) -> Sums:
    """The chosen fit, and then the draws, in which all shortlisted pairs compete.

    In the draws, every kernel has one more time scale. A wall that is slower than the log shows barely changes a
    prediction, but it does change the steady conductances, and the intervals must allow for that.
    """
    longer, sums = fit.taps.longer(), []
    weighting = replace(fit.weighting, coefficients=fit.taps.for_longer(fit.weighting.coefficients))
    wide = [replace(terms, taps=longer) for terms in fit.terms]
    equations = replace(fit.equations, taps=longer, reread=False)
    for terms, blocks in _blocks(equations, weighting, wide, "Resampling blocks of time"):
        anyone, chosen = np.ones(len(terms.neighbours), bool), fit.taps.for_longer(fit.coefficients[terms.node])
        likely = np.zeros(len(anyone) * longer.link_width, bool)
        draws = [Regression(terms, products).fit(anyone, likely) for products in np.tensordot(emphases(), blocks, 1)]
        sums.append(Sums.of(longer, terms.node, fit.heaters.get(terms.node), np.array([chosen, *draws])))
    return Sums.stacked(sums)


def partial_fits(fit: MemoryFit) -> PartialFits:
    shape = fit.coefficients.shape
    fits = PartialFits(np.zeros((BLOCKS, *shape)), np.zeros((BLOCKS, *shape)), np.zeros((2, *shape)))
    for terms, blocks in _chosen_blocks(fit):
        linked = np.ones(len(terms.neighbours), bool)
        for block, products in enumerate(np.tensordot(each_left_out(), blocks, 1)):
            regression = Regression(terms, products)
            fits.without_block[block, terms.node] = regression.fit(linked)
            fits.without_links[block, terms.node] = regression.fit(~linked)
        halves = np.tensordot(each_half(), blocks, 1)
        fits.halves[:, terms.node] = [Regression(terms, products).fit(linked) for products in halves]
    return fits


def _chosen_blocks(fit: MemoryFit) -> Iterator[tuple[Terms, Floats]]:
    """`_blocks` for the chosen links. They are a part of the fit's own sums, if it has kept those."""
    chosen = [replace(terms, neighbours=np.flatnonzero(fit.linked[terms.node])) for terms in fit.terms]
    if fit.block_products is None:
        yield from _blocks(fit.equations, fit.weighting, chosen, "Leaving out blocks of time")
        return
    for terms, shortlisted in zip(chosen, fit.terms, strict=True):
        places = np.flatnonzero(np.isin(shortlisted.columns, terms.columns))
        yield terms, fit.block_products[terms.node][:, places[:, None], places]


def _blocks(
    equations: Equations, weighting: Weighting, nodes: list[Terms], stage: str
) -> Iterator[tuple[Terms, Floats]]:
    """Each node's sums of products, block by block."""
    batches = np.cumsum([BLOCKS * len(terms.columns) ** 2 for terms in nodes]) // HELD_CELLS
    for number in np.unique(batches):
        batch = [terms for terms, own in zip(nodes, batches, strict=True) if own == number]
        sums = node_products(equations, weighting, {terms.node: terms.columns for terms in batch}, range(BLOCKS))
        for terms in batch:
            advance(stage, terms.node / len(nodes))
            yield terms, sums.pop(terms.node)
