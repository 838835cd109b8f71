"""How far a stretch's errors look like a change of one link, or of one input's gain.

If the link between i and j grows by δ, the errors of its two ends gain δ p and −δ p, where the probe p is their
difference as it enters each equation. Least squares over both ends gives δ and its precision. Each stretch first loses
its mean, since the weather moves that from day to day.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netrecon.equations.exponentials import span
from netrecon.equations.memory import Table, Taps
from netrecon.model.arrays import EPSILON, Floats, Ints, Mask
from netrecon.parallel.threads import in_threads
from netrecon.verdict.check.predictor import Predictor

INPUT_DRIFTS = 2  # a heater's power varies with the square of the mains voltage, so it gets twice a link's drift
_LARGE = 2**19  # cells of a stretch, from which threads pay


class Kind(IntEnum):
    DOOR = 0  # an opening with no delay, beside a link or in place of none
    LINK = 1  # the whole link grows or shrinks, with its delay
    WALL = 2  # the same, and the heat that it stores changes too
    FLOW = 3  # a one-way link that takes from its source what it brings, as a pipe between tanks does
    INPUT = 4


@dataclass(frozen=True)
class Probes:
    """Arrays have a row a probe and a column for each of its two ends. Inputs and one-way doors have one end."""

    node: Ints
    signal: Ints
    shape: Floats  # probe × end × tap
    own: Mask  # of each probe: the node's own signal is subtracted
    reference: Floats  # of each probe: the link's weight, or 1 for an input
    tolerance: Floats  # of each probe: the change that is none
    kind: Ints

    @classmethod
    def of(cls, predictor: Predictor) -> "Probes":
        weights, kernels = predictor.weights, predictor.taps.by_signal(predictor.coefficients)
        doors, links = (
            np.argwhere(predictor.once(predictor.pairs | (weights != 0))),
            np.argwhere(predictor.once(weights != 0)),
        )
        walls = links[: len(links) * bool(predictor.taps.scales)]
        flows = links[: len(links) * (predictor.directed and predictor.diffusive)]
        inputs = np.flatnonzero(predictor.homes >= 0)
        homes, signals = predictor.homes[inputs], len(weights) + inputs
        pairs = np.vstack([doors, walls, walls, flows])
        kind = np.repeat(list(Kind), [len(doors), len(walls), len(walls), len(flows), len(inputs)])
        shapes = (
            predictor.inflow[doors] * [[1], [not predictor.directed]],
            *[kernels[walls, walls[:, ::-1]] / weights[tuple(walls.T)][:, None, None]] * 2,
            predictor.inflow[flows] * [[1], [-1]],
            np.stack([kernels[homes, signals], np.zeros((len(inputs), kernels.shape[2]))], axis=1),
        )
        # A pair that is no link is held to the drift of a usual link at its weaker end.
        usual = np.abs(weights).sum(1) / np.maximum(np.count_nonzero(weights, axis=1), 1)
        reference = weights[tuple(pairs.T)]
        sizes = np.append(np.where(reference != 0, np.abs(reference), usual[pairs].min(1)), np.ones(len(inputs)))
        drift = predictor.drift * np.where(kind == Kind.INPUT, INPUT_DRIFTS, 1)
        ends = [0, int(not predictor.directed)]
        at = np.where((kind == Kind.FLOW)[: len(pairs), None], pairs, pairs[:, ends])
        return cls(
            node=np.vstack([at, np.column_stack([homes, homes])]),
            signal=np.vstack([pairs[:, ::-1][:, ends], np.column_stack([signals, signals])]),
            shape=np.concatenate(shapes),
            own=(kind < Kind.FLOW) & predictor.diffusive,
            reference=np.append(reference, np.ones(len(inputs))),
            tolerance=drift * sizes + np.append(predictor.doubt[tuple(pairs.T)], np.zeros(len(inputs))),
            kind=kind,
        )

    @property
    def is_input(self) -> Mask:
        return np.asarray(self.kind == Kind.INPUT)

    @property
    def of_links(self) -> Mask:
        """One probe for each link of the baseline."""
        chosen: Mask = (self.reference != 0) & (self.kind == Kind.DOOR)
        return chosen

    def only_mimics(self, probe: int, change: float) -> bool:
        """No conductance is negative, so a new link that is stands in for another change at one of its ends."""
        return bool(self.own[probe] and not self.reference[probe] and change < 0)

    def blends(self, taps: Taps) -> list[csr_array]:
        """For each node, end × column: the probes' ends at that node, as sums over the columns of a table."""
        probe, end, tap = np.nonzero(self.shape)
        shares = self.shape[probe, end, tap]
        places = np.concatenate([each[probe, end] * taps.width + tap for each in (self.signal, self.node)])
        entries = np.append(shares, -shares * self.own[probe]), (np.tile(2 * probe + end, 2), places)
        ends = csr_array(entries, shape=(self.node.size, taps.regressors + taps.nodes))
        return [ends[np.flatnonzero(self.node == node)] for node in range(taps.nodes)]

    def applied(self, predictor: Predictor, coefficients: Floats, probe: int, change: float) -> Floats:
        """θ with this change made."""
        changed = coefficients.copy()
        for node, signal, shape in zip(self.node[probe], self.signal[probe], self.shape[probe], strict=True):
            changed[node, predictor.taps.of(np.array([signal]))] += change * shape
            changed[node, predictor.taps.of(np.array([node]))] -= change * shape * self.own[probe]
        return changed


class Sums(NamedTuple):
    """Of some stretches, one row each."""

    pull: Floats  # stretch × probe: δ times its precision
    wobble: Floats  # the same for the part of the errors that the baseline's own uncertainty could make
    precision: Floats
    flows: Floats  # stretch × probe × end: the probe's squares, with its mean
    squares: Floats  # stretch × node: of the errors
    swings: Floats  # the same without what the stretch's mean and the node's own past explain
    unsure: Floats  # stretch × node: the squares that the baseline's uncertainty and round-off could make
    counts: Floats

    @classmethod
    def of(cls, probes: Probes, predictor: Predictor, stretches: Iterable[tuple[Table, Floats]], length: int) -> "Sums":
        """Each stretch, of about `length` steps, comes with its errors (node × step), which are 0 where unusable."""
        blends, large = probes.blends(predictor.taps), length * predictor.taps.regressors > _LARGE
        rows = in_threads(lambda stretch: _summed(probes, predictor, blends, *stretch), stretches, pays=large)
        return cls(*(np.array(column) for column in zip(*rows, strict=True)))

    def size(self, squares: Floats) -> Floats:
        """The root mean square at each node, from squares summed over all stretches."""
        size: Floats = np.sqrt(squares / np.maximum(self.counts.sum(0), 1))
        return size

    @property
    def steps(self) -> Floats:
        """Of each stretch."""
        steps: Floats = self.counts.max(1)
        return steps

    @property
    def stir(self) -> Floats:
        """Of each stretch: what a step of it tells about a typical probe."""
        stir: Floats = np.median(self.precision, axis=1) if self.precision.size else np.zeros(len(self.counts))
        stir = stir / np.maximum(self.steps, 1)
        return stir

    @property
    def errors(self) -> Floats:
        return self.size(self.squares.sum(0))


def _summed(probes: Probes, predictor: Predictor, blends: list[csr_array], table: Table, errors: Floats) -> Sums:
    (nodes, steps), width, tiny = errors.shape, predictor.taps.width, np.finfo(float).tiny
    taps = table.columns[: -nodes - 1].reshape(-1, width, steps)
    counts, is_wall = table.usable.sum(1) * 1.0, np.column_stack([probes.kind == Kind.WALL] * 2)
    columns = table.cleared(table.columns, table.in_use) if len(table.start_up) else table.columns

    # Where the log leaves the baseline's ground, fits to its two halves part ways.
    wobble = 0 * errors
    if predictor.wobble is not None:
        wobble = predictor.wobble @ columns[:-nodes] * table.usable
    # Solving for the exact step keeps about half of the digits, at worst.
    round_off = EPSILON * (taps[:nodes, 1] ** 2).sum(1) + tiny**0.5

    (flows, power, pull, wobbles, left), swings = np.empty((5, *probes.node.shape)), np.empty(nodes)
    # Node by node, the probes' values stay in the cache.
    for node, (blend, usable) in enumerate(zip(blends, table.usable, strict=True)):
        ends = probes.node == node
        values, walls = _masked(blend @ table.columns, usable), is_wall[ends]
        flows[ends] = _squares(values)
        values = _centred(blend @ columns if len(table.start_up) else values, usable)
        # A wall that changes also stores more or less heat, so its probe leaves the node's own past free.
        own = np.vstack([np.ones(steps), table.start_up, taps[node, 1:] if predictor.taps.scales else taps[node, :0]])
        own = _masked(own, usable)
        basis = span(own.T / np.maximum(np.linalg.norm(own, axis=1), tiny), np.sqrt(EPSILON))
        values[walls] -= values[walls] @ basis @ basis.T
        seen, rest = _centred(errors[node].copy(), usable), errors[node] - basis @ (errors[node] @ basis)
        products = values @ np.column_stack([seen, rest, wobble[node]])
        pull[ends], wobbles[ends] = np.where(walls, products[:, 1], products[:, 0]), products[:, 2]
        power[ends], swings[node] = _squares(values), rest @ rest
        left[ends] = np.where(walls, swings[node], seen @ seen)
    left -= pull**2 / np.maximum(power, tiny)
    # Each end counts by its own errors in this stretch, so that a turbulent night proves less.
    freedom = counts[probes.node] - 2 - len(table.start_up) - (width - 1) * is_wall
    inverse_variance = np.maximum(freedom, 0) / np.maximum(left, round_off[probes.node])
    return Sums(
        pull=(pull * inverse_variance).sum(1),
        wobble=(wobbles * inverse_variance).sum(1),
        precision=(power * inverse_variance).sum(1),
        flows=flows,
        squares=_squares(errors),
        swings=swings,
        unsure=_squares(wobble) + round_off,
        counts=counts,
    )


def _squares(rows: Floats) -> Floats:
    squares: Floats = np.einsum("rs,rs->r", rows, rows)
    return squares


def _masked(rows: Floats, usable: Mask) -> Floats:
    """In place: 0 at the steps that are not usable."""
    rows[..., np.flatnonzero(~usable)] = 0
    return rows


def _centred(rows: Floats, usable: Mask) -> Floats:
    """In place: less their mean over the usable steps, and 0 at the others."""
    rows -= _masked(rows, usable).sum(-1, keepdims=True) / max(np.count_nonzero(usable), 1)
    return _masked(rows, usable)
