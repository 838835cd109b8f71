"""Faults that show in a column by itself: it has stopped coming, or stopped moving."""

from collections.abc import Sequence

import numpy as np

from netrecon.equations.cleaning import OUTAGE_STEPS
from netrecon.equations.grid import Piece
from netrecon.model.arrays import Floats, Ints, Mask

# Rests have a tail like that of waiting times, so a new one hardly ever lasts this many times the longest so far.
_OVER_THE_LONGEST = 3


def vanished(windows: Sequence[Floats]) -> Mask:
    """The columns that have no value in the window, or none for a whole outage up to its end, at their own pace."""
    gone = np.zeros(windows[-1].shape[1], bool)
    for column, present in enumerate(np.isfinite(windows[-1]).T):
        seen = np.flatnonzero(present)
        interval = np.median(np.diff(seen)) if len(seen) > 2 else 1
        gone[column] = not len(seen) or len(present) - 1 - seen[-1] > OUTAGE_STEPS * interval
    return gone


def stuck(baseline: Sequence[Piece], pieces: Sequence[tuple[Piece, int]], nodes: int) -> Ints:
    """For each node, the rows for which it has been stuck; 0 if it is not. Each piece has its window's first row."""
    usual = np.max([_rests(piece.values[:, :nodes]).max(0) for piece in baseline], axis=0)
    rests = np.max([_rests(piece.values[:, :nodes])[first:].max(0) for piece, first in pieces], axis=0)
    always = usual >= max(len(piece.times) for piece in baseline) - 1
    # One node's longest rest is a matter of luck, so the typical node's counts too.
    return np.where(
        (rests > np.maximum(_OVER_THE_LONGEST * np.maximum(usual, np.median(usual)), OUTAGE_STEPS)) & ~always, rests, 0
    )


def frozen_drivers(baseline: Sequence[Piece], pieces: Sequence[tuple[Piece, int]], nodes: int) -> Ints:
    """The same for each input that is a measured quantity, and has rested half as long again as it ever did.

    The weather may do that by itself, so this is no alarm, only the likeliest cause of one.
    """
    own = [_rests(piece.values[:, nodes:]) for piece in baseline]
    rests = np.max([_rests(piece.values[:, nodes:])[first:].max(0) for piece, first in pieces], axis=0)
    # The sun moves in half of the steps, and a switch in very few.
    measured = (np.vstack(own) == 0).mean(0) > 1 / 3
    return np.where(measured & (rests > np.maximum(1.5 * np.vstack(own).max(0), OUTAGE_STEPS)), rests, 0)


def glitches(inputs: Floats, ranges: Floats) -> Mask:
    """A few readings of a driver that lie a whole range beyond the baseline's, as a sensor's error value does."""
    low, high = ranges[:, :-1]
    far = (np.maximum(low - inputs, inputs - high) > high - low) & (high > low)
    rare: Mask = far & (far.sum(0) <= OUTAGE_STEPS // 2)
    return rare


def _rests(values: Floats) -> Ints:
    """At each row, for how many steps each column has not moved."""
    rows = np.arange(len(values))[:, None]
    # Reading between the samples leaves round-off in place of no change.
    moved = np.abs(np.diff(values, axis=0, prepend=np.inf)) > 4 * np.spacing(np.abs(values))
    rests: Ints = rows - np.maximum.accumulate(rows * moved, axis=0)
    return rests
