"""The equations of a thermal fit as the test for breaks takes them, and the conductances between the breaks.

A link that changes by δ adds δ (x_j − x_i) to the equation of node i, and the opposite to that of node j.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from netrecon.families.changes import Changes, spans_between
from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.inference.resampling import weighted_block_sums
from netrecon.families.thermal.inference.steady import SteadyConductances
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.taps import START_TAP
from netrecon.fitting.block_equations import BlockEquations
from netrecon.fitting.block_weights import between
from netrecon.fitting.breaks import Break, find_breaks
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import RIDGE, Floats, Ints, Mask
from netrecon.model.classes import REAL_DRIFT


def thermal_changes(fit: ThermalFit, space: Space, steady: SteadyConductances, switched: Mask) -> Changes:
    """The changes that exceed the usual drift of a real conductance. Pairs that a logged input switches are left out."""
    log = fit.equations.grid.trajectory
    groups = [
        _block_equations(fit, terms, products, space, steady.scale[0, terms.node])
        for terms, products in _block_products(fit, fit.terms)
    ]
    # A pair that is weak or absent is measured against the mean link at its weaker end.
    conductance = steady.conductance[0]
    mean_links = conductance.sum(1) / np.maximum(fit.linked.sum(1), 1)
    sizes = np.maximum(conductance, np.minimum.outer(mean_links, mean_links))
    tolerances = np.where(switched, np.finfo(float).max ** 0.25, REAL_DRIFT * sizes)
    breaks = find_breaks(groups, tolerances)
    if not breaks:
        return Changes(log, space)
    weights = _conductances_of_parts(fit, space, steady, breaks)
    return Changes(log, space, _among_samples(fit.equations, breaks), list(weights))


def _block_products(fit: ThermalFit, all_terms: list[Terms]) -> Iterator[tuple[Terms, Floats]]:
    """Each node's terms with their weighted products (block × column × column)."""
    for terms, sums in zip(all_terms, weighted_block_sums(fit, all_terms), strict=True):
        yield terms, sums.usual(terms.columns)


def _block_equations(fit: ThermalFit, terms: Terms, products: Floats, space: Space, scale: float) -> BlockEquations:
    """One node's equation, in the columns that the fit uses and the present value of each shortlisted neighbour.

    With the Cholesky factorisation L Lᵀ of the columns' products G, a block's share is L⁻¹ G_b L⁻ᵀ. The terms that may
    step are the links, and then the node's leak, the gains of its inputs and its constant.
    """
    bank = fit.bank
    signals = np.concatenate([terms.neighbours, [terms.node], terms.drivers])
    stepping = np.append(bank.columns_of(signals, [START_TAP]), bank.constant_column)
    in_use = np.flatnonzero(fit.coefficients[terms.node])
    used = np.flatnonzero(np.isin(terms.columns, np.union1d(stepping, in_use)))
    gram = products[:, used[:, None], used]
    cross = products[:, used, -1:]

    total = gram.sum(0)
    squares = total.diagonal()
    factor = cholesky(total + np.diag(RIDGE * np.where(squares > 0, squares, 1)), lower=True)
    whitener = solve_triangular(factor, np.eye(len(used)), lower=True)
    shares = whitener @ gram @ whitener.T
    # The fit's own residual is small, so the ridge loses nothing of it.
    residuals = whitener @ (cross - gram @ fit.coefficients[terms.node, terms.columns[used], None])

    positions = (terms.columns[used] == stepping[:, None]).argmax(1)
    columns = factor.T[:, positions]
    links = len(terms.neighbours)
    columns[:, :links] -= columns[:, [links]]
    numbers = space.nodes**2 + np.arange(len(stepping)) * space.nodes + terms.node
    numbers[:links] = space.key_of(np.full(links, terms.node), terms.neighbours)
    return BlockEquations(
        shares=shares,
        residuals=residuals - shares @ residuals.sum(0),
        columns=columns,
        terms=numbers[:, None],
        factors=np.array([1 / scale]),
    )


def _conductances_of_parts(fit: ThermalFit, space: Space, steady: SteadyConductances, breaks: list[Break]) -> Floats:
    """Part × node × node: the conductances from a refit on each part, and NaN for an empty part.

    A part is too short to show the steady state. So each end's effect at the middle time scale is taken, and the ratio
    of the steady effects to those is that of the node in the whole log. The two ends of a link are then averaged.
    """
    linked = fit.linked.copy()
    for each in breaks:
        linked[space.owners(each.changed), space.sources(each.changed)] = True
    spans = spans_between(breaks)
    block_weights = np.array([between(start, end) for start, end in spans])
    rates = np.zeros((len(spans), *linked.shape))
    for terms, products in _block_products(fit, fit.terms):
        for part, regression in enumerate(Regression.each(terms, np.tensordot(block_weights, products, 1))):
            row = regression.fit(linked[terms.node, terms.neighbours], similar=fit.coefficients[terms.node])
            rates[part, terms.node] = fit.bank.middle_rates(row) * linked[terms.node]

    middle_sums = (fit.bank.middle_rates(fit.coefficients) * fit.linked).sum(1)
    steady_sums = (steady.conductance[0] * fit.linked).sum(1)
    factors = np.divide(steady_sums, middle_sums, out=steady.scale[0].copy(), where=middle_sums > 0)
    ends = factors[:, None] * rates
    conductances: Floats = (ends + ends.transpose(0, 2, 1)) / 2
    conductances[[start >= end for start, end in spans]] = np.nan
    return conductances


def _among_samples(equations: Equations, breaks: list[Break]) -> list[Break]:
    """The breaks with their dates as shares of the log's samples, where they were shares of the regression's steps."""
    log = equations.grid.trajectory
    run_starts = np.cumsum([0, *(len(run.times) for run in log.runs)])
    wanted = np.array([(each.date, each.earliest, each.latest) for each in breaks]) * equations.steps
    samples: Ints = np.zeros(wanted.shape, int)
    steps_before = 0
    for piece in equations.pieces():
        rows = np.clip(wanted - steps_before, 0, len(piece.times) - 1).astype(int)
        in_piece = run_starts[piece.run] + np.searchsorted(log.runs[piece.run].times, piece.times[rows])
        samples = np.where(wanted >= steps_before, in_piece, samples)
        steps_before += len(piece.times) if piece.continues else len(piece.times) - 1
    return [
        replace(each, date=date, earliest=earliest, latest=latest)
        for each, (date, earliest, latest) in zip(breaks, (samples / log.samples).tolist(), strict=True)
    ]
