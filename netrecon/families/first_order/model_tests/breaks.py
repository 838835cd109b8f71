"""The equations of a driven log as the test for breaks takes them. The mechanical family uses them too."""

import numpy as np

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.guess import MOST_REFITTED_VALUES
from netrecon.families.first_order.rows.driven import DrivenPlan, DrivenRowBuilder
from netrecon.families.first_order.rows.instruments import Instruments
from netrecon.fitting.block_equations import BlockEquations
from netrecon.fitting.breaks import Break, find_breaks
from netrecon.fitting.grid import usual_step
from netrecon.fitting.row_builder import RowBuilder
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Trajectory
from netrecon.solvers.linear_algebra import orthonormal_basis, scaled_pseudoinverse

# Interpolation between the samples can change a link by up to this share, so a smaller change does not count.
_LEAST_CHANGE = 0.02
# From this share of a time constant in a step, instruments from before the step have lost a third of their information.
_SLOW_STEP = 0.2


def breaks_in_rows(log: Trajectory, fit: Fit) -> list[Break]:
    """The breaks that the rows of a driven log show. A free run has none."""
    builder = fit.builder
    rows = fit.problem.rows
    if builder.exact and log.inputs and fit.residuals.excess.any():
        # Each stretch is exact, but they disagree. Exact rows have no blocks of time, so those are summed now.
        builder = _with_blocks_of_time(log, builder)
        rows = builder.rows_at(fit.estimate.matrix.toarray(), fit.estimate.symmetriser)
    if not builder.driven or builder.noise_assumed or not rows.rank:
        return []
    return _breaks(_pooled_sums(builder, rows), fit.estimate, rows.kept.step, builder.block_overlap)


def has_weak_instruments(log: Trajectory, fit: Fit) -> bool:
    """Whether `breaks_in_samples` suits the log better: forcing alone drives it, and its fast modes decay too soon."""
    builder = fit.builder
    if not builder.driven or builder.noise_assumed or builder.discrete or log.inputs:
        return False
    rows = fit.problem.rows
    is_slow = not rows.rank or rows.typical_rate * builder.head.step > _SLOW_STEP
    return is_slow and rows.rank < rows.nodes and log.samples * len(log.nodes) <= MOST_REFITTED_VALUES


def breaks_in_samples(log: Trajectory, estimate: Estimate) -> list[Break]:
    """The breaks in a log without inputs, whose sensor noise is small beside the forcing of a step.

    The state at the start of a step is then an instrument. It stays a strong one where the log is slowly sampled.
    """
    step = usual_step(log)
    values = np.vstack([run.values[:] for run in log.runs])
    values -= np.nanmean(values, axis=0)
    step_lengths = np.concatenate([np.diff(run.times, append=np.inf) for run in log.runs])[:-1]
    is_complete = np.asarray(np.isfinite(values).all(1))
    usable = np.flatnonzero(is_complete[:-1] & is_complete[1:] & (np.abs(step_lengths - step) <= step / 4))

    before = values[usable]
    after = values[usable + 1]
    constant = np.full((len(usable), 1), before.std())
    instruments = orthonormal_basis(np.hstack([before, constant]))
    terms = np.hstack([(before + after) / 2, constant, (after - before) / step])
    block_starts = np.searchsorted(usable, np.arange(1, BLOCKS) * log.samples / BLOCKS)
    blocks = zip(np.split(instruments, block_starts), np.split(terms, block_starts), strict=True)
    return _breaks(np.array([left.T @ right for left, right in blocks]), estimate, step, overlap=1)


def _with_blocks_of_time(log: Trajectory, builder: RowBuilder) -> RowBuilder:
    instruments = Instruments.suited_to(builder.head, log.samples)
    plan = DrivenPlan(nodes=builder.plan.nodes, tick=builder.plan.tick, noise=None, instruments=instruments)
    return DrivenRowBuilder.of(log, plan, map, excerpts=builder.excerpts, kind=builder.kind, holds=builder.holds)


def _pooled_sums(builder: RowBuilder, rows: Rows) -> Floats:
    """What each block of time adds to the pooled rows (block × row × [states | drivers | rates])."""
    mix = builder.driver_mix()
    contributions = list(builder.contributions(rows))
    blocks = 1 + max(max(parts) for _, _, parts in contributions)
    sums = np.zeros((blocks, rows.rank + len(rows.driving), 2 * rows.nodes + mix.shape[1]))
    for combination, _, parts in contributions:
        for block, part in parts.items():
            states, rates, drivers = np.hsplit(part, [rows.nodes, 2 * rows.nodes])
            sums[block] += combination @ np.hstack([states, drivers @ mix, rates])
    return sums


def _breaks(sums: Floats, estimate: Estimate, step: float, overlap: float) -> list[Break]:
    """Test the sums (block × row × [states | drivers | rates]) of a network that is about this estimate.

    Trapezoid rows of the step τ hold for (2/τ) tanh(Xτ/2), in which a change ΔX is spread to about S⁻¹ ΔX S⁻¹, with
    S = cosh(Xτ/2) ≈ I + (Xτ)²/8. The rates are multiplied by S and the states by S⁻¹, so that it stays in its entries.
    """
    space = estimate.space
    nodes = space.nodes
    regressors, rates = np.split(sums, [-nodes], axis=2)
    columns = regressors.sum(0)
    shares = regressors @ scaled_pseudoinverse(columns)
    matrix = estimate.matrix.toarray()
    spread = np.eye(nodes) + step**2 / 8 * matrix @ matrix
    rates = rates @ spread.T
    columns[:, :nodes] = np.linalg.solve(spread, columns[:, :nodes].T).T

    terms = nodes**2 + np.arange(columns.shape[1] * nodes).reshape(-1, nodes)
    targets, sources = np.nonzero(space.allowed_pairs())
    terms[sources, targets] = space.key_of(targets, sources)
    equations = BlockEquations(
        shares=shares,
        residuals=rates - shares @ rates.sum(0),
        columns=columns,
        terms=terms,
        factors=1 / estimate.capacity,
        own_multiples=_own_multiples(columns, space),
        overlap=overlap,
    )
    # A pair is measured against the strongest link at its weaker end, as its own weight may be 0.
    weights = np.abs(matrix) * estimate.capacity[:, None]
    np.fill_diagonal(weights, 0)
    strongest = np.maximum(weights, weights.T).max(1)
    return find_breaks([equations], _LEAST_CHANGE * np.minimum.outer(strongest, strongest))


def _own_multiples(columns: Floats, space: Space) -> Floats | None:
    """Column × node: the β of the regressor x_j − β x_i, by which a link from j changes the equation of node i.

    It is 1 in a diffusive class. A free diagonal term may change along with the link, so there x_i is regressed out.
    """
    nodes = space.nodes
    multiples = np.zeros((columns.shape[1], nodes))
    if space.kind.diffusive:
        multiples[:nodes] = 1
    elif space.kind.diagonal == "none":
        return None
    else:
        products = columns[:, :nodes].T @ columns[:, :nodes]
        multiples[:nodes] = products / np.maximum(products.diagonal(), np.finfo(float).tiny)
    np.fill_diagonal(multiples, 0)
    return multiples
