"""A first, unweighted fit: where the inputs act, which pairs may be links, and how long the memory must be."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.thermal.fit.placement import KnownNodes, drivers_of_nodes, found_input_nodes, placed_input_nodes
from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.fit.shortlist import band_correlation, shortlist
from netrecon.families.thermal.rows.block_products import BlockProducts
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.rows.products import all_products, node_products
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask

# A slower time scale is added if it lowers the median node's error variance by this share. It gains up to 5% merely by
# letting links fit slow disturbances, so it must gain twice that. Where walls are slower than the memory, it gains 15%
# and more.
_MIN_GAIN_OF_SLOWER_SCALE = 0.1
# A quick trial of the slower time scale takes every fifth node, provided that those are more than five.
_TRIAL_STRIDE = 5


@dataclass(frozen=True)
class Screening:
    """The outcome of the first fit."""

    equations: Equations  # with the filter bank that was chosen
    products: Floats  # of all columns, unweighted
    unweighted_blocks: BlockProducts | None  # the same for each block of time, where memory allows
    freedom: int  # their degrees of freedom
    input_nodes: Ints  # of each input: the one node that it acts on, or MANY_NODES
    found_input_nodes: Ints  # the same by the data alone, whatever the user said
    correlation: Floats  # node × node, from `band_correlation`
    listed: Mask  # node × node: the shortlisted pairs
    terms: list[Terms]  # of each node, with all its shortlisted neighbours
    coefficients: Floats  # θ, node × regressor
    variance: Floats  # of each node's errors


def screened(equations: Equations, allowed: Mask, known: KnownNodes) -> Screening:
    """Screen the `allowed` pairs (node × node). `known` maps an input to its nodes, where the user has given them.

    One slower time scale is added if that explains much more, as when a short, precise log shows slow walls. Without
    it, a node's neighbours would take the place of its own slow mass, and look like links. A second one would be so
    much slower than a block of time that a block could no longer be left out.
    """
    usual = _screen(equations, allowed, known)

    longer_bank = equations.bank.longer()
    exceeds_mean_stretch = longer_bank.scales[-1] * equations.starts > equations.steps
    if exceeds_mean_stretch or _trial_rules_out_slower_scale(usual):
        return usual

    longer = _screen(replace(equations, bank=longer_bank), allowed, known)
    if np.median(longer.variance / usual.variance) < 1 - _MIN_GAIN_OF_SLOWER_SCALE:
        return longer
    return usual


def _screen(equations: Equations, allowed: Mask, known: KnownNodes) -> Screening:
    """Screen with the filter bank of these equations."""
    bank = equations.bank
    blocks = BlockProducts.if_small(bank.regressors + bank.nodes)
    halves, freedom = all_products(equations, blocks)
    found_nodes, input_statistics = found_input_nodes(bank, halves, equations.steps)
    input_nodes = placed_input_nodes(found_nodes, known)
    drivers = drivers_of_nodes(input_nodes, known, input_statistics)

    products = halves.sum(0)
    correlation = band_correlation(bank, products)
    listed, coefficients = shortlist(bank, products, equations.steps, drivers, allowed, correlation)
    all_terms = [Terms(bank, node, drivers[node], np.flatnonzero(listed[node])) for node in range(bank.nodes)]
    variances = [_error_variance(terms, products[np.ix_(terms.columns, terms.columns)], freedom) for terms in all_terms]
    return Screening(
        equations=equations,
        products=products,
        unweighted_blocks=blocks,
        freedom=freedom,
        input_nodes=input_nodes,
        found_input_nodes=found_nodes,
        correlation=correlation,
        listed=listed,
        terms=all_terms,
        coefficients=coefficients,
        variance=np.array(variances),
    )


def _trial_rules_out_slower_scale(usual: Screening) -> bool:
    """Whether a sample of nodes, on the same neighbours, gains under half of what the slower time scale must gain.

    That saves the second screening. A small network has no such trial.
    """
    sample = usual.terms[::_TRIAL_STRIDE]
    if len(sample) <= _TRIAL_STRIDE:
        return False
    rows = {terms.node: terms.longer_rows for terms in sample}
    products = node_products(usual.equations, rows, groups=[0] * BLOCKS)
    variances = [_error_variance(terms.longer, products[terms.node][0], usual.freedom) for terms in sample]
    variance_ratio = np.median(np.array(variances) / usual.variance[::_TRIAL_STRIDE])
    return bool(variance_ratio > 1 - _MIN_GAIN_OF_SLOWER_SCALE / 2)


def _error_variance(terms: Terms, products: Floats, freedom: int) -> float:
    """The residual sum of squares of a node's fit on all its terms, over the residual degrees of freedom."""
    kernels, residual_squares = Regression(terms, products).kernels(terms.all_neighbours())
    unknowns = len(terms.free) + int(np.count_nonzero(kernels))
    return residual_squares / max(freedom - unknowns, 1)
