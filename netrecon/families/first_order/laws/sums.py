"""The sums of products from which each node's rows are made. Their size does not depend on the length of the log.

A change of the weights w changes the model's step by Φ δw, where Φ holds the integral of each pair's g over the step.
The observer carries part of that into later steps, so its innovations change by −Ψ δw, with

    Ψ[k] = Φ[k] + (1 − κ) Ψ[k−1].

Regressing the innovations on Ψ is pseudolinear regression (Ljung, 1999). Ψ is made from earlier readings alone, so
it is nearly independent of the innovation. The leak, the shared terms and the drivers have columns of the same kind.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.law import Law
from netrecon.families.first_order.laws.observer import Track
from netrecon.families.first_order.laws.terms import SharedTerms
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Mask
from netrecon.model.progress import advance

# The columns only steer the fit, whose residual comes from the observer. So this share of error in them does no harm.
_COLUMN_TOLERANCE = 0.05
# So many points integrate a sine over four whole turns, as a learned curve's harmonics make within a long step.
_MOST_POINTS = 16


@dataclass(frozen=True)
class Sums:
    """For each node, the products of its columns [sources | shared terms | drivers | innovation].

    The column of source j is that of the link from j. That of the node itself is its leak's.
    """

    products: Floats  # node × column × column
    block_products: Floats  # node × column × block of time: with the innovation
    roughness: Floats  # 2 × node: the sum of the squared differences of successive innovations, and their number
    counts: Floats  # of each node's innovations
    drivers: int  # their number


@dataclass(frozen=True, kw_only=True)
class Columns:
    """How the columns are made from a track."""

    terms: SharedTerms
    leak_unit: float  # the leak that a unit of its unknown stands for
    ramps: Mask  # the inputs that move in a straight line between samples
    holds_are_open: bool  # each input's change has a column of its own, after the inputs, which tests `ramps`
    gain_is_fitted: Mask  # such a node's last driver is its previous innovation, which a change of its gain multiplies
    points: int  # of the Gauss–Legendre rule along the straight line from a step's start to its end

    def summed(self, tracks: Iterable[tuple[Batch, Track]], steps: int) -> Sums:
        """The sums over a log that has about so many steps."""
        total = None
        steps_before = 0
        for batch, track in tracks:
            count = len(batch.in_order(batch.steps))
            blocks = (steps_before + np.arange(count)) * BLOCKS // steps
            total = self._added(total, batch, track, np.eye(BLOCKS)[blocks])
            steps_before += count
            advance("Summarising", steps_before / steps)
        if total is None:
            raise ValueError("A log with no step has no sums.")
        return total

    def _added(self, total: Sums | None, batch: Batch, track: Track, in_block: Floats) -> Sums:
        """Add one batch to the sums, in place. `in_block` (step × block) is 1 at each step's block."""
        system = self.terms.system
        steps = batch.in_order(batch.steps)
        starts = batch.in_order(track.starts)
        ends = batch.in_order(track.ends)
        weights = batch.in_order(track.weights)
        innovations = batch.in_order(track.innovations) * weights
        memories = batch.in_order(track.memories)
        points = [(starts + place * (ends - starts), share * steps) for place, share in gauss_rule(self.points)]

        leaks = sum(-self.leak_unit * system.leak_flows(states) * length for states, length in points)
        shared = sum(np.array(list(self.terms.rates(states))) * length for states, length in points)
        shared = np.vstack([shared, self.terms.lag(starts, ends)[None]])  # term × step × node
        omitted_lags = [] if batch.has_input_lags else batch.input_lags()
        input_lags = [(batch.in_order(lags[:-1]) * steps).T for lags in omitted_lags]  # each input × step
        drivers = (self._drivers(batch) * steps).T
        previous_innovations = (
            batch.in_order(np.pad(track.innovations[:-1], ((1, 0), (0, 0), (0, 0)))) * self.gain_is_fitted
        )
        points_by_node = [(np.ascontiguousarray(states.T), length.T) for states, length in points]

        nodes = starts.shape[1]
        size = nodes + len(shared) + sum(map(len, input_lags)) + len(drivers) + 2
        if total is None:
            total = Sums(
                np.zeros((nodes, size, size)),
                np.zeros((nodes, size, BLOCKS)),
                np.zeros((2, nodes)),
                np.zeros(nodes),
                len(drivers) + 1,
            )
        for node in range(nodes):
            columns = np.zeros((size, len(steps)))
            for states, length in points_by_node:
                columns[:nodes] += system.law.flow(states[node], states) * length
            columns[node] = np.asarray(leaks)[:, node]
            lags_at_node = [lags * system.gains[node, :, None] for lags in input_lags]
            columns[nodes:-1] = np.vstack([shared[:, :, node], *lags_at_node, drivers, previous_innovations[:, node]])
            columns = _filtered(columns, memories[:, node])
            columns *= weights[:, node]
            columns[-1] = innovations[:, node]
            total.products[node] += columns @ columns.T
            total.block_products[node] += columns @ (in_block * innovations[:, [node]])

        is_used = track.weights > 0
        both_measured = is_used[1:] & is_used[:-1]
        differences = np.diff(track.innovations * track.weights, axis=0) * both_measured
        total.roughness[0] += (differences**2).sum((0, 1))
        total.roughness[1] += both_measured.sum((0, 1))
        total.counts[:] += is_used.sum((0, 1))
        return total

    def _drivers(self, batch: Batch) -> Floats:
        """Step × driver: the constant 1, the mean of each input over the step, and perhaps its change."""
        inputs = batch.in_order(batch.inputs[:-1])
        changes = batch.in_order(np.diff(batch.inputs, axis=0))
        ones = np.ones((len(inputs), 1))
        drivers = np.hstack([ones, inputs + self.ramps * changes / 2])
        return np.hstack([drivers, changes]) if self.holds_are_open else drivers


def gauss_rule(points: int) -> list[tuple[float, float]]:
    """The places and the weights of the Gauss–Legendre rule on [0, 1]."""
    places, weights = np.polynomial.legendre.leggauss(points)
    return list(zip((places + 1) / 2, weights / 2, strict=True))


def points_for(law: Law, starts: Floats, ends: Floats) -> int:
    """The least power of two of points that gives the mean columns over these steps (step × node) to the tolerance."""

    def mean_columns(points: int) -> Floats:
        """The flow, or each function of a curve's basis, between each node and the next. They stand for all pairs."""
        total: Floats | float = 0.0
        for place, share in gauss_rule(points):
            states = starts + place * (ends - starts)
            pairs = states, np.roll(states, 1, axis=1)
            columns = list(law.parameter_slopes(*pairs)) if law.scale_is_free else [law.flow(*pairs)]
            total += share * np.array(columns)
        return np.asarray(total)

    points = 1
    exact = mean_columns(_MOST_POINTS)
    while np.linalg.norm(mean_columns(points) - exact) > _COLUMN_TOLERANCE * np.linalg.norm(exact):
        points *= 2
    return points


def _filtered(columns: Floats, memories: Floats) -> Floats:
    """Ψ from Φ (both column × step), as the solution of a bidiagonal system. It overwrites Φ."""
    band = np.stack([np.ones(len(memories)), -np.roll(memories, -1)])
    solution, _ = dtbtrs(band, columns.T, uplo="L", diag="U", overwrite_b=True)
    return np.asarray(solution.T)
