"""Refit the model that is run, under the constraint that its steady state is that of the reported network.

A node's kernels only have to predict one step, and there the steady state hardly counts. Under thermostats a free fit
even pulls each room towards its set point, as if it leaked to a constant. Let k_c be the sum of node i's kernel of the
signal c, and r its row of [X B], divided by −X_ii. The constraint is that k is a multiple of r:

    k_c + r_c k_i = 0   for every signal c.

With that steady state, a lasting kelvin outside adds one kelvin inside, and holding the heated rooms one kelvin warmer
takes the heat loss. Only a building under thermostats is refitted, because the constraint makes the forecasts of test
houses and chips worse. For those, the steady gains of inputs.csv and of the export come from two fits, and can differ.
"""

from dataclasses import replace

import numpy as np

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.fit.regression import Regression, Terms, constraint_products
from netrecon.families.thermal.inference.resampling import unweighted_block_products
from netrecon.families.thermal.stability import spectral_radius
from netrecon.families.thermal.taps import SLOWEST_AVERAGE_TAP
from netrecon.fitting.block_weights import each_left_out
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Mask

# The stored heat of the rooms' balances is rough. So a fit is ruled out only if it settles an order of magnitude more
# slowly than they do.
_SLOWER_FACTOR = 10
# The shares of those balances that are tried in a mixture with the fit.
_SHARES = np.linspace(0, 1, 9)


def agreeing_fits(fit: ThermalFit, passive: Floats, rooms: Mask, free_fits: Floats) -> Floats:
    """θ (block + 1 × node × regressor) without each block of time, and then from the whole log.

    `passive` is the θ of `passive_kernels`, which has the steady state of the network. The nodes that are not among the
    `rooms` keep their `free_fits`.
    """
    bank = fit.bank
    steady = bank.by_signal(passive).sum(2)[rooms]
    nodes = np.flatnonzero(rooms)
    ratios = steady / -steady[np.arange(len(nodes)), nodes, None]  # room × signal
    all_terms = [_terms_of(fit.terms[node], own) for node, own in zip(nodes, ratios, strict=True)]

    fits = free_fits.copy()
    block_weights = np.vstack([each_left_out(), np.ones(BLOCKS)])
    all_products = unweighted_block_products(fit, all_terms)
    for terms, own_ratios, block_products in zip(all_terms, ratios, all_products, strict=True):
        products = np.tensordot(block_weights, block_products, 1)
        products += _constraints(terms, own_ratios, products[-1])
        similar = free_fits[-1, terms.node]
        regressions = Regression.each(terms, products)
        rows = np.array([regression.fit(terms.all_neighbours(), similar) for regression in regressions])
        # The weighted constraints hold to about a hundredth. The slowest tap takes the rest, as it moves least.
        kernels = bank.by_signal(rows)
        sums = kernels.sum(2)
        kernels[..., SLOWEST_AVERAGE_TAP] -= sums + own_ratios * sums[:, [terms.node]]
        fits[:, terms.node] = rows
    return _settling(fit, fits, passive, rooms)


def _terms_of(terms: Terms, ratios: Floats) -> Terms:
    """The node's terms with just the neighbours that its steady row has, and with all the inputs of that row."""
    signals = np.setdiff1d(np.flatnonzero(ratios), [terms.node])
    is_input = signals >= terms.bank.nodes
    return replace(terms, neighbours=signals[~is_input], drivers=np.union1d(terms.drivers, signals[is_input]))


def _constraints(terms: Terms, ratios: Floats, products: Floats) -> Floats:
    """What the node's constraints add to the products of its columns."""
    bank = terms.bank
    signal_of_column = np.where(terms.columns < bank.constant_column, terms.columns // bank.width, -1)
    is_own = signal_of_column == terms.node
    added = np.zeros(products.shape)
    for signal in np.concatenate([terms.neighbours, terms.drivers]):
        in_kernel = signal_of_column == signal
        added += constraint_products(products, in_kernel + ratios[signal] * is_own, in_kernel)
    return added


def _settling(fit: ThermalFit, fits: Floats, passive: Floats, rooms: Mask) -> Floats:
    """The fits, mixed with the least share of the `passive` θ that leaves the rooms no mode far slower than its own.

    Under proportional control a fit can be the inverse of the controller, which never settles. Both models have the
    same steady state, and so has any mixture.
    """
    largest_pole = spectral_radius(fit.model(passive), rooms) ** (1 / _SLOWER_FACTOR)
    for share in _SHARES:
        mixed: Floats = fits + share * rooms[:, None] * (passive - fits)
        if spectral_radius(fit.model(mixed[-1]), rooms) <= largest_pole:
            break
    return mixed
