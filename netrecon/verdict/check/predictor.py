"""A baseline of any class as one linear prediction of each step, in the layout of `equations.memory`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from netrecon.equations.grid import Grid, Piece, averaging, usual_step
from netrecon.equations.memory import Cascade, Table, Taps
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline, Drive, Excerpt, Kernels
from netrecon.model.network import Network
from netrecon.model.trajectory import Run, Trajectory

# Convection makes the conductances of a real building vary by about this share with the weather.
_REAL_DRIFT = 0.15
# Where the class holds, less than this is within what reading between the samples can do to a link.
_IDEAL_DRIFT = 0.02
# With so many nodes or fewer, a new link is looked for between any two.
_ALL_PAIRS = 30
# An input's home answers it this many times as strongly as any other node.
_DOMINANCE = 7
# Over this share of a time constant, the mean of a step is that of its ends to 2%, which is the drift above.
_SHORT_STEP = 0.5
# Five stretches of twelve steps, the least that can be judged.
_LEAST_ROWS = 60


@dataclass(frozen=True)
class Predictor:
    taps: Taps
    tick: float
    averaged: int
    centre: Floats
    coefficients: Floats  # θ, node × regressor
    wobble: Floats | None  # a typical error of θ, from the fits to the two halves of the baseline
    inflow: Floats  # node × tap: how a unit of heat flow into the node enters its equation
    diffusive: bool
    directed: bool
    leans: bool  # forcing is in both the errors and the probes, which a least-squares θ would have taken up
    homes: Ints  # of each input: its one node, or −1
    weights: Floats  # node × node
    pairs: Mask  # those that are watched
    drift: float  # the share by which a link or a gain may differ and be the same
    doubt: Floats  # node × node: by how much more a weight may differ, as the baseline did not know it better

    def once(self, pairs: Mask) -> Mask:
        """With each link in one entry alone."""
        return pairs if self.directed else np.triu(pairs)

    def pieces(self, log: Trajectory) -> list[Piece]:
        """The log on the baseline's clock, one piece from each outage to the next."""
        groups: list[list[Piece]] = []
        for piece in Grid(log, self.tick, self.averaged).pieces():
            groups.append([*(groups.pop() if piece.continues else []), piece])
        return [Piece.joined(group) for group in groups]

    def tables(self, piece: Piece, first: int, length: int) -> Iterator[Table]:
        """The steps from the row `first` on, in stretches of about this length. Earlier rows warm up the filters."""
        cascade, steps = Cascade(self.taps, self.centre, piece.values[0]), len(piece.times) - 1 - first
        if first:
            cascade.table(piece, slice(first + 1))
        if steps > 0:
            for start, end in pairwise(np.linspace(0, steps, max(round(steps / length), 1) + 1).astype(int) + first):
                yield cascade.table(piece, slice(start, end + 1))


def predictor_of(baseline: Baseline) -> tuple[Predictor, list[tuple[Piece, Floats | None]]]:
    """The predictor, and the baseline's own pieces, each with its held-out errors where the record has them."""
    network, model, excerpt = baseline.network, baseline.record.model, baseline.record.excerpt
    weights, doubt = np.zeros(network.matrix.shape), np.full(network.matrix.shape, network.resolution or 0.0)
    if (links := network.links) is not None:
        for ends in [(links.target, links.source), (links.source, links.target)][: 1 if network.directed else 2]:
            weights[ends], doubt[ends] = links.weight, np.nan_to_num(links.high - links.low, posinf=0)
    if isinstance(model, Kernels):
        predictor = _with_memory(model, weights)
        pieces = [
            Piece(excerpt.times[rows], excerpt.values[rows], np.ones(model.errors[rows].shape, bool), 0, False)
            for rows in _stretches(excerpt)
        ]
        return predictor, list(zip(pieces, (model.errors[rows] for rows in _stretches(excerpt)), strict=True))
    runs = tuple(Run(excerpt.times[rows], excerpt.values[rows]) for rows in _stretches(excerpt))
    log = Trajectory(network.nodes, runs, baseline.inputs)
    drift = _IDEAL_DRIFT if network.resolution is not None else _REAL_DRIFT
    predictor = _without_memory(network, model, _grid(log, network.matrix, model), weights, drift, doubt)
    return predictor, [(piece, None) for piece in predictor.pieces(log)]


def _grid(log: Trajectory, matrix: Floats, model: Drive) -> Grid:
    """Rows are averaged while noise outweighs a step's change, and a step stays short beside the fastest node."""
    tick, longest = usual_step(log), max(log.runs, key=lambda run: len(run.times))
    most = min(_SHORT_STEP / max(tick * np.abs(matrix).max(), np.finfo(float).tiny), len(longest.times) / _LEAST_ROWS)
    # The second half, as the start of a free run would drown its noise.
    states = longest.values[len(longest.times) // 2 :][:, : len(matrix)]
    return Grid(log, tick, 1 if model.discrete else averaging(states[np.isfinite(states).all(1)], len(matrix), most))


def _stretches(excerpt: Excerpt) -> list[slice]:
    return [slice(start, end) for start, end in pairwise([*excerpt.starts.tolist(), len(excerpt.times)])]


def _with_memory(model: Kernels, weights: Floats) -> Predictor:
    """Held-out errors already hold the baseline's own doubt. A heater's kernel shows how any flow enters its node."""
    nodes = len(weights)
    taps = Taps(nodes, len(model.centre), tuple(model.scales.tolist()))
    inflow = np.zeros((nodes, taps.width))
    inflow[:, 0] = 1
    for number in np.flatnonzero(model.homes >= 0):
        kernel = taps.by_signal(model.coefficients)[model.homes[number], nodes + number]
        inflow[model.homes[number]] = kernel / kernel.sum()
    return Predictor(
        taps=taps,
        tick=model.tick,
        averaged=model.averaged,
        centre=model.centre,
        coefficients=model.coefficients,
        wobble=model.wobble,
        inflow=inflow / model.scale[:, None],
        diffusive=True,
        directed=False,
        leans=False,
        homes=model.homes,
        weights=weights,
        pairs=_watched(model.pairs),
        drift=_REAL_DRIFT,
        doubt=np.zeros(weights.shape),
    )


def _without_memory(
    network: Network, model: Drive, grid: Grid, weights: Floats, drift: float, doubt: Floats
) -> Predictor:
    """With M = exp(X τ) and Γ = ∫ exp(X t) dt over a step, an exact step is

        x[k+1] − x[k] = 2 (M + I)⁻¹ ((M − I) x̄ + Γ (B u + b)),    where x̄ is the mean of its two ends.

    The noise of x̄ is independent of that of the change, which keeps a regression on it free of bias.
    """
    matrix = network.matrix
    (nodes, inputs), unit, step = model.gains.shape, np.eye(len(matrix)), grid.step
    taps, drive = Taps(nodes, nodes + inputs, ()), np.column_stack([model.gains, model.offset])
    if model.discrete:
        rows = np.hstack([matrix - unit, drive])
    else:
        flow = expm(np.vstack([np.hstack([matrix, drive]) * step, np.zeros((inputs + 1, nodes + inputs + 1))]))[:nodes]
        rows = 2 * np.linalg.solve(flow[:, :nodes] + unit, flow - np.eye(*flow.shape))
    # The first tap is the mean over the step, and the second the value at its start.
    tap = np.where(np.append(np.full(nodes, not model.discrete), model.ramps | (grid.averaged > 1)), 0, 1)
    coefficients, inflow = np.zeros((nodes, taps.regressors)), np.zeros((nodes, taps.width))
    coefficients[:, np.append(np.arange(taps.signals) * taps.width + tap, taps.constant)] = rows
    inflow[:, int(model.discrete)] = (1 if model.discrete else step) / model.capacity
    sizes = np.abs(model.gains)
    alone = (_DOMINANCE * sizes > sizes.max(0)).sum(0) == 1
    return Predictor(
        taps=taps,
        tick=grid.tick,
        averaged=grid.averaged,
        centre=np.zeros(taps.signals),
        coefficients=coefficients,
        wobble=None,
        inflow=inflow,
        diffusive=model.diffusive,
        directed=network.directed,
        leans=model.driven,
        homes=np.where(alone, sizes.argmax(0), -1),
        weights=weights,
        pairs=_watched(weights != 0),
        drift=drift,
        doubt=doubt,
    )


def _watched(pairs: Mask) -> Mask:
    return pairs if len(pairs) > _ALL_PAIRS else ~np.eye(len(pairs), dtype=bool)
