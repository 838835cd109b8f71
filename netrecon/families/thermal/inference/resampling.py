"""Refit each node on reweighted blocks of time: the Bayesian bootstrap, the jackknife, and each half of the log."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.thermal.fit.links import HELD_CELLS, ThermalFit
from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.inference.effects import ResampledEffects
from netrecon.families.thermal.rows.products import WeightedSums, node_products, weighted_products
from netrecon.fitting.block_weights import DRAWS, each_half, each_left_out, refit_weights
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints
from netrecon.model.progress import advance


@dataclass(frozen=True)
class PartialFits:
    """θ from parts of the log, for cross-validation."""

    without_block: Floats  # block × node × regressor: on the chosen links, from all blocks but that one
    without_links: Floats  # the same with no links
    halves: Floats  # 2 × node × regressor: on the chosen links, from the first half and from the second


def resampled_effects(fit: ThermalFit) -> ResampledEffects:
    """The effects (fit × node × …) of the chosen fit, of the bootstrap's draws, and of the fits without each block.

    A draw may use any shortlisted pair, and a fit without a block only the chosen links. In both, every kernel has one
    more time scale. A wall that is slower than the log shows barely changes a prediction, but it does change the steady
    conductances, and the intervals must allow for that.
    """
    longer_terms = [terms.longer for terms in fit.terms]
    block_products = (sums.longer for sums in weighted_block_sums(fit, fit.terms))
    block_weights = refit_weights()[1:]  # the first row is the chosen fit, which is known
    effects = []
    for terms, regressions in _reweighted(longer_terms, block_products, block_weights, "Resampling blocks of time"):
        chosen_links = fit.linked[terms.node, terms.neighbours]
        links_of_refits = [terms.all_neighbours()] * DRAWS + [chosen_links] * BLOCKS
        rows = [fit.bank.for_longer(fit.coefficients[terms.node])]
        for regression, linked in zip(regressions, links_of_refits, strict=True):
            rows.append(regression.fit(linked, similar=rows[-1]))
        effects.append(ResampledEffects.of(terms.bank, terms.node, fit.heaters.get(terms.node), np.array(rows)))
    return ResampledEffects.stacked(effects)


def partial_fits(fit: ThermalFit) -> PartialFits:
    """Refit the chosen links by weighted least squares, without each block of time and on each half of the log."""
    chosen_terms = _chosen_terms(fit)
    block_sums = weighted_block_sums(fit, chosen_terms)
    block_products = (sums.usual(terms.columns) for terms, sums in zip(chosen_terms, block_sums, strict=True))
    block_weights = np.vstack([each_left_out(), each_half()])
    with_links = np.zeros((len(block_weights), *fit.coefficients.shape))
    without_links = np.zeros(with_links.shape)
    for terms, regressions in _reweighted(chosen_terms, block_products, block_weights, "Leaving out blocks of time"):
        all_links = terms.all_neighbours()
        no_kernels = np.zeros((len(terms.neighbours), fit.bank.link_width))
        for number, regression in enumerate(regressions):
            with_links[number, terms.node] = regression.fit(all_links, similar=fit.coefficients[terms.node])
            without_links[number, terms.node] = regression.coefficients(no_kernels)
    return PartialFits(
        without_block=with_links[:BLOCKS], without_links=without_links[:BLOCKS], halves=with_links[BLOCKS:]
    )


def forecasting_fits(fit: ThermalFit, partial: PartialFits) -> Floats:
    """θ for forecasts, of the shape 2 × (block + 1) × node × regressor.

    The first axis is with the links and with none. The second is without each block, and then from the whole log.

    The links keep their kernels, and the free terms are fitted again without weights. The periods with small errors
    show the links best, but a forecast is judged by the others too, in which the inputs have most of their effect.
    """
    fits = np.zeros((2, BLOCKS + 1, *fit.coefficients.shape))
    chosen_terms = _chosen_terms(fit)
    block_products = unweighted_block_products(fit, chosen_terms)
    block_weights = np.vstack([each_left_out(), np.ones(BLOCKS)])
    for terms, regressions in _reweighted(chosen_terms, block_products, block_weights, "Fitting the model to run"):
        node = terms.node
        link_columns = fit.bank.link_columns(terms.neighbours)
        kernels = np.vstack([partial.without_block[:, node, link_columns], fit.coefficients[node, link_columns]])
        for number, regression in enumerate(regressions):
            fits[0, number, node] = _passive_fit(regression, kernels[number], with_links=True)
            fits[1, number, node] = _passive_fit(regression, np.zeros(len(link_columns)), with_links=False)
    return fits


def _passive_fit(regression: Regression, kernels: Floats, *, with_links: bool) -> Floats:
    """The node's row of θ for these kernels, or a new fit with no leak if that row has a negative leak.

    Where all rooms move together, the log hardly shows a node's leak. A negative one would amplify any common change of
    level, as in another season. Ruling it out is the constraint of passivity.
    """
    bank = regression.terms.bank
    row = regression.coefficients(kernels)
    leak = -bank.by_signal(row)[: bank.nodes].sum()
    if leak < 0:
        return regression.without_leak().fit(np.full(len(regression.terms.neighbours), with_links), similar=row)
    return row


def _chosen_terms(fit: ThermalFit) -> list[Terms]:
    """Each node's terms, with only the neighbours that it is linked to."""
    return [replace(terms, neighbours=np.flatnonzero(fit.linked[terms.node])) for terms in fit.terms]


def _reweighted(
    all_terms: list[Terms], block_products: Iterable[Floats], block_weights: Floats, stage: str
) -> Iterator[tuple[Terms, Iterator[Regression]]]:
    """Each node's terms with its regressions, one for each row of `block_weights` (fit × block)."""
    for terms, products in zip(all_terms, block_products, strict=True):
        advance(stage, terms.node / len(all_terms))
        yield terms, Regression.each(terms, np.tensordot(block_weights, products, 1))


def weighted_block_sums(fit: ThermalFit, all_terms: list[Terms]) -> Iterator[WeightedSums]:
    """Each node's weighted products in each block of time. Those that the fit has kept may cover further terms."""
    if fit.block_products is not None:
        yield from fit.block_products.values()
        return
    for rows in _batches({terms.node: terms.longer_rows for terms in all_terms}):
        yield from weighted_products(fit.equations, fit.weighting, rows, range(BLOCKS)).values()


def unweighted_block_products(fit: ThermalFit, all_terms: list[Terms]) -> Iterator[Floats]:
    """Each node's unweighted products (block × column × column)."""
    if fit.unweighted_blocks is not None:
        for terms in all_terms:
            yield fit.unweighted_blocks.of(terms.columns)
        return
    for rows in _batches({terms.node: terms.columns for terms in all_terms}):
        yield from node_products(fit.equations, rows, range(BLOCKS)).values()


def _batches(rows: dict[int, Ints]) -> Iterator[dict[int, Ints]]:
    """Divide the nodes into batches whose products for all blocks take about `HELD_CELLS`."""
    cells = [BLOCKS * len(node_rows) ** 2 for node_rows in rows.values()]
    batch_of_node = dict(zip(rows, np.cumsum(cells) // HELD_CELLS, strict=True))
    for batch in sorted(set(batch_of_node.values())):
        yield {node: node_rows for node, node_rows in rows.items() if batch_of_node[node] == batch}
