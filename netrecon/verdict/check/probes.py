"""How far a stretch's errors look like a change of one link, or of one input's gain.

If the link between i and j grows by δ, the errors of its two ends gain δ p and −δ p, where the probe p is their
difference as it enters each equation. Least squares over both ends gives δ and its precision. Each stretch first loses
its mean, since the weather moves that from day to day.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from netrecon.equations.memory import Table
from netrecon.model.arrays import EPSILON, Floats, Ints, Mask
from netrecon.verdict.check.predictor import Predictor


@dataclass(frozen=True)
class Probes:
    """Arrays have a row for each probe and a column for each of its two ends. An input's second end is idle."""

    node: Ints
    signal: Ints
    shape: Floats  # probe × end × tap
    own: Mask  # of each probe: the node's own signal is subtracted
    reference: Floats  # of each probe: the link's weight, or 1 for an input
    tolerance: Floats  # of each probe: the change that is none
    is_input: Mask
    is_wall: Mask  # the whole link grows, with its delay, in place of an opening beside it

    @classmethod
    def of(cls, predictor: Predictor) -> "Probes":
        weights, kernels = predictor.weights, predictor.taps.by_signal(predictor.coefficients)
        doors = np.argwhere(np.triu(predictor.pairs | (weights != 0)))
        walls = np.argwhere(np.triu(weights != 0) & bool(predictor.taps.scales))
        inputs = np.flatnonzero(predictor.homes >= 0)
        homes, signals = predictor.homes[inputs], len(weights) + inputs
        pairs, counts = np.vstack([doors, walls]), [len(doors), len(walls), len(inputs)]
        kind = np.repeat(np.arange(3), counts)
        shapes = (
            predictor.inflow[doors],
            kernels[walls, walls[:, ::-1]] / weights[tuple(walls.T)][:, None, None],
            np.stack([kernels[homes, signals], np.zeros((len(inputs), kernels.shape[2]))], axis=1),
        )
        # A pair that is no link is held to the drift of a usual link at its weaker end.
        usual = np.abs(weights).sum(1) / np.maximum(np.count_nonzero(weights, axis=1), 1)
        reference = weights[tuple(pairs.T)]
        sizes = np.where(reference != 0, np.abs(reference), usual[pairs].min(1))
        tolerance = predictor.drift * sizes + predictor.doubt[tuple(pairs.T)]
        return cls(
            node=np.vstack([pairs, np.column_stack([homes, homes])]),
            signal=np.vstack([pairs[:, ::-1], np.column_stack([signals, signals])]),
            shape=np.concatenate(shapes),
            own=(kind < 2) & predictor.diffusive,
            reference=np.append(reference, np.ones(len(inputs))),
            # A heater's power varies with the square of the mains voltage, so it gets twice the drift.
            tolerance=np.append(tolerance, np.full(len(inputs), 2 * predictor.drift)),
            is_input=kind == 2,
            is_wall=kind == 1,
        )

    def applied(self, predictor: Predictor, coefficients: Floats, probe: int, change: float) -> Floats:
        """θ with this change made."""
        changed = coefficients.copy()
        for node, signal, shape in zip(self.node[probe], self.signal[probe], self.shape[probe], strict=True):
            changed[node, predictor.taps.of(np.array([signal]))] += change * shape
            changed[node, predictor.taps.of(np.array([node]))] -= change * shape * self.own[probe]
        return changed


@dataclass(frozen=True)
class Sums:
    """Of some stretches, one row each."""

    pull: Floats  # stretch × probe: δ times its precision
    precision: Floats
    squares: Floats  # stretch × node: of the errors
    tolerated: Floats  # stretch × node: the squares that tolerated changes of its links, and round-off, could make
    counts: Floats

    @classmethod
    def of(cls, probes: Probes, width: int, stretches: Iterable[tuple[Table, Floats]]) -> "Sums":
        """Each stretch comes with its errors (node × step), which are 0 where a step is not usable."""
        rows = [_summed(probes, width, table, errors) for table, errors in stretches]
        return cls(*(np.array(column) for column in zip(*rows, strict=True)))

    @property
    def errors(self) -> Floats:
        """The root mean square at each node."""
        errors: Floats = np.sqrt(self.squares.sum(0) / np.maximum(self.counts.sum(0), 1))
        return errors


def _summed(probes: Probes, width: int, table: Table, errors: Floats) -> tuple[Floats, ...]:
    nodes, steps = errors.shape
    taps = table.columns[: -nodes - 1].reshape(-1, width, steps)
    usable, counts = table.usable[probes.node], table.usable.sum(1) * 1.0
    values = np.zeros((*probes.node.shape, steps))
    for tap in range(width):
        signals = taps[probes.signal, tap] - probes.own[:, None, None] * taps[probes.node, tap]
        values += probes.shape[..., tap, None] * signals

    linked = (probes.reference != 0) & ~probes.is_wall & ~probes.is_input
    flows = (values**2 * usable).sum(2) * (probes.tolerance * linked)[:, None] ** 2
    # Solving for the exact step keeps about half of the digits, at worst.
    round_off = EPSILON * (taps[:nodes, 1] ** 2).sum(1) + np.finfo(float).tiny ** 0.5
    tolerated = np.bincount(probes.node.ravel(), flows.ravel(), nodes) + round_off

    def centred(rows: Floats) -> Floats:
        means = (rows * usable).sum(2, keepdims=True) / np.maximum(counts[probes.node], 1)[..., None]
        without: Floats = (rows - means) * usable
        return without

    values, seen = centred(table.cleared(values, table.in_use)), centred(errors[probes.node])
    power, pull = (values**2).sum(2), (values * seen).sum(2)
    left = (seen**2).sum(2) - pull**2 / np.maximum(power, np.finfo(float).tiny)
    # Each end counts by its own errors in this stretch, so that a turbulent night proves less.
    freedom = counts[probes.node] - 2 - len(table.start_up)
    trust = np.maximum(freedom, 0) / np.maximum(left, round_off[probes.node])
    return (pull * trust).sum(1), (power * trust).sum(1), (errors**2).sum(1), tolerated, counts
