"""The log as batches of pieces, which an observer can follow side by side. A batch has a bounded size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.filters import fill_with_averages
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.angles import turn_of
from netrecon.preprocessing.cleaning import LeftOut, Stretch, interpolated, stretches

# The observer takes one step of all pieces at a time, so short pieces are quick. But it starts afresh in each, which
# loses information if the network hardly moves within one.
_MOST_STEPS = 1024
# A batch is closed once it has this many readings.
_CELLS = 2**18
# A step of more than this many usual ones is nearer to two than to one, and so lacks a reading.
_LEAST_GAP = 1.5
# The time constants of an input's lags, in steps. Neighbouring ones together imitate any lag between them.
LAG_STEPS = (1, 4, 16)


@dataclass(frozen=True)
class Batch:
    """Pieces of stretches. The shorter ones are padded with steps of length 0, which have no readings."""

    steps: Floats  # step × piece × 1: the length of each step
    readings: Floats  # sample × piece × node, with each missing one interpolated
    is_measured: Mask  # step × piece × node: the reading at the end of the step is not missing
    inputs: Floats  # sample × piece × input
    has_input_lags: bool = False  # the inputs are followed by their lags

    @classmethod
    def of(cls, pieces: list[Stretch]) -> "Batch":
        """The batch of these pieces."""
        samples = max(len(piece.times) for piece in pieces)

        def stacked(arrays: list[Floats]) -> Floats:
            """Sample × piece × column, where each piece repeats its last row."""
            padded = [array[np.minimum(np.arange(samples), len(array) - 1)] for array in arrays]
            return np.stack(padded, axis=1)

        steps = np.diff(stacked([piece.times[:, None] for piece in pieces]), axis=0)
        states = stacked([piece.states for piece in pieces])
        return cls(
            steps=steps,
            readings=stacked([_filled(piece.times, piece.states) for piece in pieces]),
            is_measured=np.isfinite(states[1:]) & (steps > 0),
            inputs=stacked([interpolated(piece.times, piece.inputs) for piece in pieces]),
        )

    def in_order(self, values: Floats) -> Floats:
        """From step × piece × column to step × column: one piece after the other, without the padding."""
        return np.asarray(values.swapaxes(0, 1)[self._is_step])

    def input_lags(self) -> list[Floats]:
        """For each time constant, what a first-order lag takes from the inputs (sample × piece × input).

        That is how a slow pump or heater acts. Sensors that all lag have nearly the same effect.
        """
        signals = self.inputs.reshape(len(self.inputs), self.inputs[0].size).T
        lags: list[Floats] = []
        for steps in LAG_STEPS:
            averages = np.empty(signals.shape)
            if signals.size:
                fill_with_averages(averages, signals, keep=np.exp(-1 / steps), before=signals[:, 0])
            lags.append(self.inputs - averages.T.reshape(self.inputs.shape))
        return lags

    def with_input_lags(self) -> "Batch":
        """The batch with those lags as further inputs."""
        return replace(self, inputs=np.concatenate([self.inputs, *self.input_lags()], axis=2), has_input_lags=True)

    @cached_property
    def step(self) -> float:
        """The median length of a step."""
        return float(np.median(self.in_order(self.steps)))

    @cached_property
    def _is_step(self) -> Mask:
        return self.steps[:, :, 0].T > 0


def _filled(times: Floats, states: Floats) -> Floats:
    """The states with their holes interpolated. Those at the start, which an observer needs, are extrapolated."""
    filled = interpolated(times, states).copy()
    for node in np.flatnonzero(np.isnan(states[0])):
        rows = np.flatnonzero(np.isfinite(states[:, node]))
        if len(rows) > 1:
            first, second = rows[:2]
            rate = (states[second, node] - states[first, node]) / (times[second] - times[first])
            filled[:first, node] += rate * (times[:first] - times[first])
    return filled


def batches(log: Trajectory) -> Iterator[Batch]:
    """All usable parts of the log, in order."""
    pieces: list[Stretch] = []
    longest = 0
    turn = turn_of(log)
    for run in log.runs:
        for stretch in stretches(run, len(log.nodes), LeftOut(), discrete=False, driven=True):
            for piece in _pieces_of(stretch):
                pieces.append(piece if turn is None else _with_turns_in_gaps(piece, turn))
                longest = max(longest, piece.states.size)
                if longest * len(pieces) >= _CELLS:
                    yield Batch.of(pieces)
                    pieces = []
                    longest = 0
    if pieces:
        yield Batch.of(pieces)


def _pieces_of(stretch: Stretch) -> Iterator[Stretch]:
    """Equal pieces, of which each starts with the last sample of the one before."""
    steps = len(stretch.times) - 1
    cuts = np.linspace(0, steps, math.ceil(steps / _MOST_STEPS) + 1).astype(int)
    for first, last in pairwise(cuts):
        rows = slice(first, last + 1)
        piece = Stretch(stretch.times[rows], stretch.states[rows], stretch.inputs[rows])
        has_empty_column = np.isnan(piece.states).all(0).any() or np.isnan(piece.inputs).all(0).any()
        if not has_empty_column:
            yield piece


def _with_turns_in_gaps(piece: Stretch, turn: float) -> Stretch:
    """Add the whole turns that unwrapping has missed where readings are missing. Each angle keeps its median rate."""
    states = piece.states.copy()
    for angles in states.T:
        is_read = np.isfinite(angles)
        changes = np.diff(angles[is_read])
        durations = np.diff(piece.times[is_read])
        if len(changes):
            expected = np.median(changes / durations) * durations
            is_gap = durations > _LEAST_GAP * np.median(durations)
            missed_turns = np.rint((expected - changes) / turn) * is_gap
            angles[is_read] += turn * np.append(0, missed_turns.cumsum())
    return Stretch(piece.times, states, piece.inputs)
