"""Phase unwrapping, for angles that were logged modulo a full turn."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask, forward_filled
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.units import TURNS

_BLOCK_CELLS = 2**20  # the values that are read at one time, which bounds the memory
# Wrapped angles span at most this many turns. The thousandth allows for the rounding of the ends of their range.
_WIDEST_SPAN = 1.001

WRAPS = "The values leap by a full turn, as wrapped angles do. If they are angles, say --quantity angle."


@dataclass(frozen=True)
class _UnwrappedSamples:
    """A run's values, with whole turns added as they are read. A long log can so stay on disk."""

    values: Samples
    wrap_rows: Ints  # 0, and then each row at which some column wraps
    corrections: Floats  # wrap row × column: what is added from that row on
    turn: float

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows × columns."""
        return self.values.shape

    def __getitem__(self, rows: slice, /) -> Floats:
        row_numbers = np.arange(*rows.indices(self.shape[0]))
        last_wrap = np.searchsorted(self.wrap_rows, row_numbers, "right") - 1
        return self.values[rows] + self.corrections[last_wrap]


def unwrapped(log: Trajectory, angle_inputs: tuple[str, ...] = ()) -> Trajectory:
    """The log with its nodes and these inputs unwrapped, in radians or in degrees.

    A run wraps if its angles stay within one turn, and some angle jumps by more than half a turn in one step.
    """
    is_angle = np.array([True] * len(log.nodes) + [name in angle_inputs for name in log.inputs])
    return replace(log, runs=tuple(_unwrapped_run(run, is_angle) for run in log.runs))


def wraps(log: Trajectory) -> bool:
    """Whether some node jumps by nearly a full turn near the start of the log, while all stay within one turn."""
    values = log.runs[0].values
    rows = _BLOCK_CELLS // values.shape[1] + 2
    states = values[:rows][:, : len(log.nodes)]
    largest_jump = np.nanmax(np.abs(np.diff(states, axis=0)), initial=0)
    span = np.nanmax(states) - np.nanmin(states)
    return any(0.9 * turn < largest_jump and span <= _WIDEST_SPAN * turn for turn in TURNS)


def turn_of(log: Trajectory) -> float | None:
    """The turn at which the angles of an `unwrapped` log had wrapped. None if they had not."""
    return next((run.values.turn for run in log.runs if isinstance(run.values, _UnwrappedSamples)), None)


def _unwrapped_run(run: Run, is_angle: Mask) -> Run:
    jumps, span = _jumps_and_span(run, is_angle)
    largest_jump = max((abs(step).max() for step in jumps.values()), default=0)
    turn = next((each for each in TURNS if _is_wrapped_at(each, span, largest_jump)), None)
    if turn is None:
        return run
    turns_by_row = {row: np.round(step / turn) for row, step in jumps.items() if abs(step).max() > turn / 2}
    if not turns_by_row:
        return run
    # Linked angles lie within half a turn of each other, whichever side of the branch cut each started on.
    first_row = run.values[:1][0]
    initial_turns = np.nan_to_num(np.round((first_row - first_row[0]) / turn)) * is_angle
    corrections = -turn * np.cumsum([initial_turns, *turns_by_row.values()], axis=0)
    wrap_rows = np.array([0, *turns_by_row])
    return replace(run, values=_UnwrappedSamples(run.values, wrap_rows, corrections, turn))


def _is_wrapped_at(turn: float, span: float, largest_jump: float) -> bool:
    """Whether angles with this range cover one turn. Noise that is added after the wrapping widens range and jumps."""
    if largest_jump > turn:
        return span < 1.5 * turn  # nearer to one turn than to two
    return turn / 2 < span <= _WIDEST_SPAN * turn


def _jumps_and_span(run: Run, is_angle: Mask) -> tuple[dict[int, Floats], float]:
    """The step into each row at which some angle jumps by more than π, and the range that all angles span."""
    block_rows = max(_BLOCK_CELLS // len(is_angle), 1)
    previous_row = run.values[:1]
    jumps = {}
    lowest = np.inf
    highest = -np.inf
    for first in range(0, len(run.times), block_rows):
        block = forward_filled(np.vstack([previous_row, run.values[first : first + block_rows]]))
        previous_row = block[-1:]
        lowest = np.fmin.reduce(block[:, is_angle], axis=None, initial=lowest)
        highest = np.fmax.reduce(block[:, is_angle], axis=None, initial=highest)
        steps = np.nan_to_num(np.diff(block, axis=0)) * is_angle  # zero in the other columns
        for row in np.flatnonzero((np.abs(steps) > np.pi).any(1)):
            jumps[first + int(row)] = steps[row]
    return jumps, highest - lowest
