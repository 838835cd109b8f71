"""The equations of a thermal fit as the test for breaks takes them, and the conductances between the breaks.

A link that changes by δ adds δ (x_j − x_i) to the equation of node i, and the opposite to that of node j.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from netrecon.families.changes import Changes
from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.inference.effects import ResampledEffects
from netrecon.families.thermal.inference.resampling import weighted_block_sums
from netrecon.families.thermal.inference.steady import SteadyConductances
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.taps import START_TAP
from netrecon.fitting.block_equations import BlockEquations
from netrecon.fitting.block_weights import between
from netrecon.fitting.breaks import Break, find_breaks
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import RIDGE, Floats, Ints, Mask
from netrecon.model.classes import REAL_DRIFT


def thermal_changes(fit: ThermalFit, space: Space, steady: SteadyConductances, switched: Mask) -> Changes:
    """The changes that exceed the usual drift of a real conductance. Pairs that a logged input switches have none.

    That drift is `REAL_DRIFT` times the link's conductance. For a weak or absent link, the mean link at the weaker of
    its nodes takes the place of that conductance. Only the pairs on the shortlist are tested.
    """
    log = fit.equations.grid.trajectory
    groups = [
        _block_equations(fit, terms, products, space, steady.scale[0, terms.node], switched[terms.node])
        for terms, products in _block_products(fit, fit.terms)
    ]
    # A pair that is weak or absent is measured against the mean link at its weaker end.
    conductance = steady.conductance[0]
    link_counts = fit.linked.sum(1)
    mean_of_all = conductance.sum() / max(link_counts.sum(), 1)
    mean_links = np.where(link_counts > 0, conductance.sum(1) / np.maximum(link_counts, 1), mean_of_all)
    sizes = np.maximum(conductance, np.minimum.outer(mean_links, mean_links))
    breaks = find_breaks(groups, tolerances=REAL_DRIFT * sizes)
    if not breaks:
        return Changes(log, space)
    weights = _conductances_of_parts(fit, space, steady, breaks)
    return Changes(log, space, _among_samples(fit.equations, breaks), list(weights))


def _block_products(fit: ThermalFit, all_terms: list[Terms]) -> Iterator[tuple[Terms, Floats]]:
    """Each node's terms with their weighted products (block × column × column)."""
    for terms, sums in zip(all_terms, weighted_block_sums(fit, all_terms), strict=True):
        yield terms, sums.usual(terms.columns)


def _block_equations(
    fit: ThermalFit, terms: Terms, products: Floats, space: Space, scale: float, switched: Mask
) -> BlockEquations:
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
    keys = space.key_of(np.full(links, terms.node), terms.neighbours)
    numbers[:links] = np.where(switched[terms.neighbours], numbers[:links], keys)
    return BlockEquations(
        shares=shares,
        residuals=residuals - shares @ residuals.sum(0),
        columns=columns,
        terms=numbers[:, None],
        factors=np.array([1 / scale]),
    )


def _conductances_of_parts(fit: ThermalFit, space: Space, steady: SteadyConductances, breaks: list[Break]) -> Floats:
    """Part × node × node: the conductances from a refit on each part.

    A part may be too short to show the steady state, so each end's effect is taken at the middle time scale. The scale
    of a part's equation follows from the node's capacity, which does not change. The two ends are then averaged.
    """
    linked = fit.linked.copy()
    for each in breaks:
        linked[space.owners(each.changed), space.sources(each.changed)] = True
    # Each part reaches to half a block from its dates. A wider margin could leave too little for the many taps.
    margin = 0.5 / BLOCKS
    dates = [-margin, *(each.date for each in breaks), 1 + margin]
    block_weights = np.array([between(start + margin, end - margin) for start, end in pairwise(dates)])
    ends = np.zeros((len(block_weights), *linked.shape))
    for terms, products in _block_products(fit, fit.terms):
        node = terms.node
        rows = [fit.coefficients[node]]
        for regression in Regression.each(terms, np.tensordot(block_weights, products, 1)):
            rows.append(regression.fit(linked[node, terms.neighbours], similar=rows[0]))
        effects = ResampledEffects.of(fit.bank, node, fit.heaters.get(node), np.array(rows))
        capacities = effects.capacity[:, 1 if steady.heated[node] else 0]
        ends[:, node] = effects.middle[1:] / capacities[1:, None] * steady.capacity[0, node] / fit.equations.grid.step
    conductances: Floats = (ends + ends.transpose(0, 2, 1)) / 2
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
