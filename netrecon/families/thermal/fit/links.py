"""The fit of a thermal model: screen the pairs, weight the steps, and choose the links by backward elimination."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from netrecon.families.thermal.fit.elimination import Elimination, LinkStatistics
from netrecon.families.thermal.fit.placement import MANY_NODES, KnownNodes
from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.fit.screening import screened
from netrecon.families.thermal.rows.block_products import BlockProducts
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.rows.products import WeightedSums, Weighting, weighted_products
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import Z_95
from netrecon.model.filter_bank import FilterBank
from netrecon.model.fitted import FittedModel

# The products of the separate blocks of time are held in memory up to this many cells at a time, which is 512 MB.
HELD_CELLS = 2**26


@dataclass(frozen=True)
class ThermalFit:
    """The chosen links and their kernels, with the sums of products from which they can be refitted."""

    equations: Equations
    weighting: Weighting
    allowed: Mask  # node × node: the pairs that the user has not ruled out
    input_nodes: Ints  # of each input: the one node that it acts on, or MANY_NODES
    found_input_nodes: Ints  # the same by the data alone, whatever the user said
    plants: dict[int, tuple[int, ...]]  # the nodes of each signal that is a power which several nodes share
    products: Floats  # of all columns, unweighted
    unweighted_blocks: BlockProducts | None  # the same for each block of time, where memory allows
    terms: list[Terms]  # of each node, with all its shortlisted neighbours
    weighted_products: list[Floats]  # of each node's terms
    block_products: dict[int, WeightedSums] | None  # the same for each block of time, where memory allows
    shortlist_statistics: LinkStatistics  # before the elimination, when any shortlisted pair can replace another
    linked: Mask  # node × node: the chosen pairs
    coefficients: Floats  # θ, node × regressor, on the chosen pairs
    noise: Floats  # the standard deviation of each sensor's noise in a row

    @property
    def bank(self) -> FilterBank:
        """The filter bank, which gives the layout of θ."""
        return self.equations.bank

    @property
    def heaters(self) -> dict[int, int]:
        """For each node that has one, an input that acts on it alone, numbered as a signal."""
        return {
            int(node): self.bank.nodes + number for number, node in enumerate(self.input_nodes) if node != MANY_NODES
        }

    def model(self, coefficients: Floats) -> FittedModel:
        """The model with this θ, on the clock and the filter bank of the fit."""
        grid = self.equations.grid
        return FittedModel(self.bank, coefficients, self.equations.centre, grid.tick, grid.averaged)


def fit_thermal(
    equations: Equations, allowed: Mask, known: KnownNodes, noise: float | None, *, tree: bool
) -> ThermalFit:
    """Choose the links among the `allowed` pairs (node × node), and fit their kernels by weighted least squares.

    `known` maps the number of an input to its nodes, where the user has given them. `noise` is the standard deviation
    of the sensors' noise in a row, and is estimated if it is None. With `tree`, the links form no loop.
    """
    screening = screened(equations, allowed, known)
    equations = screening.equations  # which may have one more time scale

    weighting = Weighting.after(equations, screening.coefficients)
    rows = {terms.node: terms.longer_rows for terms in screening.terms}
    block_cells = BLOCKS * sum(len(node_rows) ** 2 for node_rows in rows.values())
    keep_blocks = block_cells <= HELD_CELLS
    groups = range(BLOCKS) if keep_blocks else [0] * BLOCKS
    sums = weighted_products(equations, weighting, rows, groups)
    totals = [sums[terms.node].usual(terms.columns).sum(0) for terms in screening.terms]
    regressions = [Regression(terms, totals[terms.node]) for terms in screening.terms]

    shortlist_coefficients = _refitted(regressions, screening.coefficients)
    if noise is None:
        sensor_noise = _sensor_noise(regressions, shortlist_coefficients, equations.steps)
    else:
        sensor_noise = np.full(len(regressions), noise)

    elimination = Elimination(regressions, sensor_noise, equations.steps, screening.listed, shortlist_coefficients)
    shortlist_statistics = deepcopy(elimination.ends)
    elimination.run(screening.correlation, candidates=allowed.sum(1).mean(), tree=tree)
    return ThermalFit(
        equations=equations,
        weighting=weighting,
        allowed=allowed,
        input_nodes=screening.input_nodes,
        found_input_nodes=screening.found_input_nodes,
        plants={len(allowed) + number: nodes for number, nodes in known.items() if len(nodes) > 1},
        products=screening.products,
        unweighted_blocks=screening.unweighted_blocks,
        terms=screening.terms,
        weighted_products=totals,
        block_products=sums if keep_blocks else None,
        shortlist_statistics=shortlist_statistics,
        linked=elimination.linked,
        coefficients=elimination.coefficients,
        noise=sensor_noise,
    )


def _refitted(regressions: list[Regression], similar: Floats) -> Floats:
    """θ (node × regressor) on all shortlisted pairs. `similar` is that of the unweighted fit."""
    rows = []
    for regression, similar_row in zip(regressions, similar, strict=True):
        rows.append(regression.fit(regression.terms.all_neighbours(), similar_row))
    return np.array(rows)


def _sensor_noise(regressions: list[Regression], coefficients: Floats, steps: int) -> Floats:
    """An upper limit of each sensor's noise, from the node's own terms  A(z) x = error,  with errors of variance σ².

    A disturbance of the node persists into the next rows, and sensor noise does not. So the impulse response of 1 / A,
    extrapolated from the lags 1 and 2 back to lag 0, falls short of 1 by the noise's share of σ² (the nugget effect).
    Nor can the variance of the noise exceed the spectrum at the Nyquist frequency, σ² / |A(−1)|².
    """
    bank = regressions[0].terms.bank
    nodes = np.arange(bank.nodes)
    own_kernels = bank.by_signal(coefficients)[nodes, nodes]
    polynomial = bank.autoregressive_polynomial(own_kernels, bank.responses.shape[1])

    response_at_lag_1 = -polynomial[:, 1]
    response_at_lag_2 = polynomial[:, 1] ** 2 - polynomial[:, 2]
    nugget = np.maximum(1 - 2 * response_at_lag_1 + response_at_lag_2, 0)
    # A lag's coefficient has a standard error of 1 / √steps (Quenouille).
    nugget_limit = nugget + Z_95 / np.sqrt(steps)

    alternating_signs = (-1.0) ** np.arange(polynomial.shape[1])
    nyquist_limit = np.maximum(np.abs(polynomial @ alternating_signs), 1) ** -2

    error_variance = np.zeros(bank.nodes)
    for node, regression in enumerate(regressions):
        residual_squares = regression.residual_squares(coefficients[node])
        error_variance[node] = residual_squares / max(regression.total_weight, 1)
    noise: Floats = np.sqrt(error_variance * np.minimum(nugget_limit, nyquist_limit))
    return noise
