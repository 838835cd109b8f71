"""Name what changed: try the simple causes in turn, undo each one that is found, and see what is left."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from netrecon.equations.filters import recursion
from netrecon.equations.grid import Piece
from netrecon.equations.memory import BLOCKS, Table
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.result import Preview
from netrecon.verdict.check.bars import Bars
from netrecon.verdict.check.predictor import Predictor
from netrecon.verdict.check.probes import Probes, Sums

# A stretch must keep ten degrees of freedom beside its mean and one probe, and a bar needs five such stretches.
LEAST_STEPS, LEAST_STRETCHES = 12, 5
_LONGEST_STRETCH = 2000  # steps; it bounds the memory
_MOST_FINDINGS = 8
_SWAP_SUSPECTS = 4
# A change is never undone exactly. Beside it, another must show at least this share as clearly.
_BESIDE = 1 / 3
_DRAWN_NODES, _DRAWN_STEPS = 4, 5000


@dataclass(frozen=True)
class Window:
    """Pieces of a log, each with the row at which the window starts."""

    predictor: Predictor
    pieces: list[tuple[Piece, int]]
    length: int  # of a stretch

    def stretches(self, coefficients: Floats) -> Iterator[tuple[Table, Floats]]:
        for piece, first in self.pieces:
            for table in self.predictor.tables(piece, first, self.length):
                yield table, table.errors(coefficients)

    def errors(self) -> Floats:
        sums = [
            ((errors**2).sum(1), table.usable.sum(1)) for table, errors in self.stretches(self.predictor.coefficients)
        ]
        squares, counts = np.sum(sums, axis=0)
        errors: Floats = np.sqrt(squares / np.maximum(counts, 1))
        return errors


@dataclass(frozen=True)
class Diagnosis:
    probes: Probes
    swapped: tuple[int, int] | None
    changes: list[tuple[int, float]]  # a probe and its δ, the clearest first
    erratic: Ints  # the nodes that no change explains, the worst first
    excess: Floats  # of each node: how many times over its bar its error was at first
    over_usual: Floats  # the same, over its typical error
    unjudged: Mask  # node × node: links whose loss would not have shown


def stretch_length(window: int, baseline: int) -> int:
    """As long as the window, as long as the baseline then still has twenty."""
    return int(np.clip(min(window, baseline // BLOCKS), LEAST_STEPS, _LONGEST_STRETCH))


def own_stretches(
    predictor: Predictor, pieces: list[tuple[Piece, Floats | None]], length: int
) -> Iterator[tuple[Table, Floats]]:
    """The baseline's stretches, with their held-out errors if the record has them."""
    for piece, stored in pieces:
        done = 1
        for table in predictor.tables(piece, 0, length):
            rows, done = slice(done, done + len(table.times)), done + len(table.times)
            if len(table.times) < max(length / 2, LEAST_STEPS - 2):
                continue
            if stored is None:
                yield table, table.errors(predictor.coefficients)
            else:
                yield replace(table, usable=np.isfinite(stored[rows].T)), np.nan_to_num(stored[rows].T)


def diagnose(window: Window, probes: Probes, bars: Bars, ignored: Mask) -> Diagnosis:
    """`ignored` marks the nodes whose equations a faulty sensor spoils."""
    predictor = window.predictor

    def summed(coefficients: Floats) -> Sums:
        return Sums.of(probes, predictor.taps.width, window.stretches(coefficients))

    coefficients, closed = predictor.coefficients, ignored[probes.node].sum(1) > 0
    sums = summed(coefficients)
    excess, over_usual = bars.excess(sums) * ~ignored, sums.errors / bars.usual * ~ignored
    _, least, over = bars.changes(probes, sums)
    shown = ~probes.is_input & ~closed & (least < np.abs(probes.reference))
    unjudged = np.triu(predictor.weights != 0)
    unjudged[tuple(probes.node[shown].T)] = False

    swapped = None
    if ((excess > 1).any() or (over[~closed] > 1).any()) and (found := _swap(window, bars, over_usual, ignored)):
        swapped, window = found
        sums = summed(coefficients)

    before, changes, needed = bars.excess(sums), [], np.ones(len(closed))
    for _ in range(_MOST_FINDINGS):
        change, _, over = bars.changes(probes, sums)
        if not (passing := ~closed & (over > needed)).any():
            break
        best = int(np.where(passing, over, 0).argmax())
        changes.append((best, float(change[best])))
        closed |= ((probes.node == probes.node[best]) & (probes.signal == probes.signal[best])).all(1)
        needed = np.maximum(needed, _BESIDE * over[best] * np.isin(probes.node, probes.node[best]).any(1))
        coefficients = probes.applied(predictor, coefficients, best, float(change[best]))
        sums = summed(coefficients)

    # A node that keeps half of its error variance after all that has some other trouble, which the probes only mimic.
    after = bars.excess(sums) * ~ignored
    erratic = (after > 1) & (after**2 > before**2 / 2)
    changes = [(probe, change) for probe, change in changes if not erratic[probes.node[probe]].any()]
    order = np.argsort(-after, kind="stable")
    return Diagnosis(probes, swapped, changes, order[erratic[order]], excess, over_usual, unjudged)


def _swap(window: Window, bars: Bars, over_usual: Floats, ignored: Mask) -> tuple[tuple[int, int], Window] | None:
    """Two sensors whose exchange takes away three quarters of the errors, and leaves theirs under the bar."""
    worst = [int(node) for node in np.argsort(-over_usual, kind="stable") if not ignored[node]]
    # One of the two may fit its new place well, so the worst node is also tried with any other.
    pairs = {*combinations(worst[:_SWAP_SUSPECTS], 2), *((worst[0], other) for other in worst[1:30])}
    touched, best, least = over_usual > 2, None, 1 / 4
    for pair in sorted(pairs):
        for from_the_start in (True, False):
            trial = replace(
                window, pieces=[(_exchanged(each, pair, from_the_start), first) for each, first in window.pieces]
            )
            errors = trial.errors()
            concerned = (touched | (errors > 2 * bars.usual) | np.isin(np.arange(len(errors)), pair)) & ~ignored
            share = ((errors / bars.usual)[concerned] ** 2).sum() / (over_usual[concerned] ** 2).sum()
            if share < least and (errors < bars.errors)[list(pair)].all():
                best, least = (pair, trial), share
    return best


def _exchanged(piece: Piece, pair: tuple[int, int], from_the_start: bool) -> Piece:
    """From the first row, or else from the one at which the two cross most abruptly."""
    values, columns = piece.values.copy(), list(pair)
    jumps = np.abs(np.diff(values[:, pair[0]] - values[:, pair[1]], prepend=values[0, pair[0]] - values[0, pair[1]]))
    onset = 0 if from_the_start else int(jumps.argmax())
    values[onset:, columns] = values[onset:, columns[::-1]]
    return replace(piece, values=values)


def worst_nodes(window: Window, order: Ints) -> Preview:
    """The first of these nodes over the window's last piece, each simulated from its neighbours and the inputs."""
    predictor, (piece, first), nodes = window.predictor, window.pieces[-1], order[:_DRAWN_NODES]
    first = max(first, len(piece.times) - 1 - _DRAWN_STEPS)
    (table,) = predictor.tables(piece, first, _DRAWN_STEPS)
    errors, kernels = table.errors(predictor.coefficients), predictor.taps.by_signal(predictor.coefficients)
    measured = piece.values[first + 1 :, nodes]
    polynomials = [predictor.taps.own_polynomial(kernels[node, node], _DRAWN_STEPS // 5) for node in nodes]
    with np.errstate(over="ignore", invalid="ignore"):
        drifts = [
            recursion(each / each[0], errors[[node]] / each[0])[0]
            for node, each in zip(nodes, polynomials, strict=True)
        ]
    return Preview(
        nodes, table.times, np.where(piece.seen[first + 1 :, nodes], measured, np.nan), measured - np.transpose(drifts)
    )
