"""Name what changed: try the simple causes in turn, undo each one that is found, and see what is left."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from netrecon.equations.filters import recursion
from netrecon.equations.grid import Piece
from netrecon.equations.memory import Table
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.result import Preview
from netrecon.verdict.check.bars import Bars
from netrecon.verdict.check.predictor import Predictor
from netrecon.verdict.check.probes import Probes, Sums

# A stretch must keep ten degrees of freedom beside its mean and one probe, and a bar needs five such stretches.
LEAST_STEPS, LEAST_STRETCHES = 12, 5
_LONGEST_STRETCH = 2000  # steps; it bounds the memory
_MOST_FINDINGS = 8
_SUSPECTS, _PARTNERS = 4, 30
# A change is never undone exactly. Beside it, another must show at least this share as clearly.
_BESIDE = 1 / 3
_DRAWN_NODES, _DRAWN_STEPS = 4, 5000


@dataclass(frozen=True)
class Window:
    """Pieces of a log, each with the row at which the window starts."""

    predictor: Predictor
    pieces: list[tuple[Piece, int]]
    length: int  # of a stretch
    free: Ints  # signals that may do anything to any node, such as inputs whose effect the baseline does not know

    def stretches(self, coefficients: Floats) -> Iterator[tuple[Table, Floats]]:
        for piece, first in self.pieces:
            for table in self.predictor.tables(piece, first, self.length):
                # The fast taps first, and no more than leave three quarters of the steps.
                taps = self.predictor.taps.of(self.free).reshape(-1, self.predictor.taps.width)
                free = table.columns[np.roll(taps, 1, axis=1).T.ravel()[: len(table.times) // 4]]
                free = free[free.any(1)]
                if len(free):
                    # Scaled to a size of 1, so that none is lost in the round-off of another.
                    table = replace(
                        table, start_up=np.vstack([table.start_up, free / np.abs(free).max(1, keepdims=True)])
                    )
                yield table, table.errors(coefficients)

    def errors(self) -> Floats:
        sums = [
            ((errors**2).sum(1), table.usable.sum(1)) for table, errors in self.stretches(self.predictor.coefficients)
        ]
        squares, counts = np.sum(sums, axis=0)
        errors: Floats = np.sqrt(squares / np.maximum(counts, 1))
        return errors


@dataclass(frozen=True)
class Mishap:
    """Two sensors were exchanged, or the reading of one has jumped."""

    nodes: tuple[int, ...]
    at_start: bool  # it lies before the first row; otherwise it is taken to be the most abrupt step
    jump: float = 0.0

    def undone(self, piece: Piece) -> tuple[Piece, float]:
        """The piece without it, and the size of that step."""
        values, columns = piece.values.copy(), list(self.nodes)
        signal = values[:, columns] @ [1, -1][: len(columns)]
        steps = np.diff(signal, prepend=signal[0])
        # An exchange turns the sign of the difference, which leaves the sum of its two sides small.
        abrupt = np.abs(steps) - np.abs(2 * signal - steps) * (len(columns) == 2)
        onset = 0 if self.at_start else int(abrupt.argmax())
        values[onset:, columns] = values[onset:, columns[::-1]] - steps[onset] * (len(columns) == 1)
        return replace(piece, values=values), float(steps[onset])


@dataclass(frozen=True)
class Diagnosis:
    probes: Probes
    mishap: Mishap | None
    changes: list[tuple[int, float]]  # a probe and its δ, the clearest first
    erratic: Ints  # the nodes that no change explains, the worst first
    excess: Floats  # of each node: how many times over its bar its error was at first
    over_usual: Floats  # the same, over its typical error
    unjudged: Mask  # source × target: links whose loss would not have shown
    listless: bool  # the window tells less than any stretch of the baseline did
    ignored: Mask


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
    """`ignored` marks the nodes whose equations a faulty sensor spoils.

    A change that began within a long window fits only its later stretches, so the last one may name it better.
    """
    whole, (piece, first) = _diagnosed(window, probes, bars, ignored), window.pieces[-1]
    implicated = np.union1d(whole.erratic, probes.node[[probe for probe, _ in whole.changes]])
    widespread = len(implicated) > 2 and (whole.excess > 1).sum() > 1
    if widespread and (culprit := _culprit(window, probes, bars, whole.over_usual, ignored)) is not None:
        return replace(whole, mishap=None, changes=[], erratic=np.array([culprit]))
    start = len(piece.times) - 1 - window.length
    if not len(whole.erratic) or (start < first + window.length / 2 and len(window.pieces) == 1):
        return whole
    late = _diagnosed(replace(window, pieces=[(piece, max(start, first))]), probes, bars, ignored)
    better = (late.changes or late.mishap) and len(late.erratic) < len(whole.erratic)
    return replace(late, unjudged=whole.unjudged) if better else whole


def _diagnosed(window: Window, probes: Probes, bars: Bars, ignored: Mask) -> Diagnosis:
    predictor = window.predictor

    def summed(coefficients: Floats) -> Sums:
        return Sums.of(probes, predictor, window.stretches(coefficients), window.length)

    coefficients, closed = predictor.coefficients, ignored[probes.node].sum(1) > 0
    sums = summed(coefficients)
    excess, over_usual = bars.excess(probes, sums) * ~ignored, sums.errors / bars.usual * ~ignored
    unjudged, shown = predictor.once(predictor.weights != 0), ~probes.is_input & ~closed
    shown &= bars.loss_would_show(probes, sums)
    unjudged[probes.node[shown, 0], probes.signal[shown, 0]] = False
    unjudged = unjudged.T if predictor.directed else unjudged

    listless = bool(sums.stir.max() < bars.quietest)

    mishap, suspicious = None, (bars.changes(probes, sums)[2][~closed] > 1).any()
    if (suspicious or (sums.errors > bars.errors)[~ignored].any()) and (
        found := _mishap(window, bars, over_usual, ignored)
    ):
        mishap, window = found
        sums = summed(coefficients)

    before, changes, needed = sums, [], np.ones(len(closed))
    for _ in range(_MOST_FINDINGS):
        change, _, over = bars.changes(probes, sums)
        if not (passing := ~closed & (over > needed)).any():
            break
        best = int(np.where(passing, over, 0).argmax())
        changes.append((best, float(change[best])))
        closed |= (probes.node[:, 0] == probes.node[best, 0]) & (probes.signal[:, 0] == probes.signal[best, 0])
        needed = np.maximum(needed, _BESIDE * over[best] * np.isin(probes.node, probes.node[best]).any(1))
        coefficients = probes.applied(predictor, coefficients, best, float(change[best]))
        sums = summed(coefficients)

    # A probe explains the swings of the errors, not their mean. A node whose swings stay over the bar, with half of
    # their variance, has some other trouble that the probes only mimic.
    after, swings = bars.excess(probes, sums) * ~ignored, sums.swings.sum(0)
    unexplained = (bars.excess_of_swings(probes, sums) > 1) & (swings > before.swings.sum(0) / 2)
    touched = np.isin(np.arange(len(after)), probes.node[[probe for probe, _ in changes]])
    erratic = (np.minimum(bars.excess(probes, before), after) > 1) & (unexplained | ~touched)
    changes = [(probe, change) for probe, change in changes if not erratic[probes.node[probe]].any()]
    order, changes = np.argsort(-after, kind="stable"), _without_stand_ins(probes, changes)
    return Diagnosis(probes, mishap, changes, order[erratic[order]], excess, over_usual, unjudged, listless, ignored)


def _without_stand_ins(probes: Probes, changes: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Where one probe only mimics a node's trouble, the others there do too. Only the clearest of them is kept."""
    mimicked = {node for probe, change in changes if probes.only_mimics(probe, change) for node in probes.node[probe]}
    kept: list[tuple[int, float]] = []
    for probe, change in changes:
        named = mimicked.intersection(probes.node[[earlier for earlier, _ in kept]].ravel())
        if named.isdisjoint(probes.node[probe]):
            kept.append((probe, change))
    return kept


def _culprit(window: Window, probes: Probes, bars: Bars, over_usual: Floats, ignored: Mask) -> int | None:
    """One sensor that misleads all its neighbours: with its effect on them left free, they are as good as ever."""
    # The worst comes first: where all are neighbours, any free signal takes up a constant error.
    for node in np.argsort(-over_usual, kind="stable")[:_SUSPECTS].tolist():
        stretches = replace(window, free=np.append(node, window.free)).stretches(window.predictor.coefficients)
        excess = bars.excess(probes, Sums.of(probes, window.predictor, stretches, window.length)) * ~ignored
        if np.delete(excess, node).max() < 1:
            return int(node)
    return None


def _mishap(window: Window, bars: Bars, over_usual: Floats, ignored: Mask) -> tuple[Mishap, Window] | None:
    """The mishap whose undoing takes away most of the errors: three quarters at least, and its own down to the bar."""
    worst = [int(node) for node in np.argsort(-over_usual, kind="stable") if not ignored[node]]
    # One of the two may fit its new place well, so the worst node is also tried with any other.
    pairs = {*combinations(worst[:_SUSPECTS], 2), *((worst[0], other) for other in worst[1:_PARTNERS])}
    trials = [Mishap(pair, at_start) for pair in sorted(pairs) for at_start in (True, False)]
    best, least = None, 1 / 4
    for mishap in [*trials, *(Mishap((node,), False) for node in worst[:_SUSPECTS])]:
        undone = [mishap.undone(piece) for piece, _ in window.pieces]
        trial = replace(
            window, pieces=[(piece, first) for (piece, _), (_, first) in zip(undone, window.pieces, strict=True)]
        )
        errors = trial.errors()
        concerned = (np.maximum(over_usual, errors / bars.usual) > 2) & ~ignored
        concerned[list(mishap.nodes)] = True
        share = ((errors / bars.usual)[concerned] ** 2).sum() / (over_usual[concerned] ** 2).sum()
        if share < least and (errors < bars.errors)[list(mishap.nodes)].all():
            best, least = (replace(mishap, jump=undone[-1][1]), trial), share
    return best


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
