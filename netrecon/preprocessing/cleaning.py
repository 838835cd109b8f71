"""Cut a run into stretches that can be fitted, around outages, and blank its wild values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.trajectory import Run
from netrecon.model.words import counted
from netrecon.preprocessing.outliers import wild_cells
from netrecon.preprocessing.precision import evened

# A pause of this many median steps is an outage. Even samples that arrive at random leave such a pause only once in
# 4,000 steps.
OUTAGE_STEPS = 12
# A wild value jumps by this many median absolute steps. Only one step of Gaussian noise in 10^7 is that long, and it
# must then also come back.
WILD_STEPS = 8
# The least samples of a free run among which a hole is filled. A sum of exponentials can take any values on fewer
# samples, so it says nothing about a hole among them.
_LEAST_TO_FILL = 24
# A run is read in blocks of about this many values, and with a number of rows in this range.
_BLOCK_CELLS = 2**24
_BLOCK_ROWS = (2048, 16384)


@dataclass(frozen=True)
class Stretch:
    """Samples with no outage between them. A short hole in one column is NaN."""

    times: Floats  # counted from its first sample
    states: Floats  # time × node
    inputs: Floats  # time × input
    row: int = 0  # of its first sample in the run
    span: tuple[float, float] = (0.0, 0.0)  # its first and last time on the run's own clock
    run: int = 0  # the number of its run in the log

    @property
    def step(self) -> float:
        """The mean sampling step."""
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    @cached_property
    def even(self) -> bool:
        """Whether all steps are equal, but for round-off."""
        steps = np.diff(self.times)
        return bool(np.ptp(steps) <= 8 * np.spacing(np.abs(self.times).max()))


@dataclass
class LeftOut:
    """Counts of what could not be used."""

    missing_cells: int = 0
    wild_values: int = 0
    outages: int = 0
    rows: int = 0
    repeated_readings: int = 0

    def add(self, other: "LeftOut") -> None:
        """Add the counts of another part of the log, in place."""
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)

    def warnings(self) -> tuple[str, ...]:
        """One sentence for each count that is not zero."""
        counts = (
            (self.missing_cells, "missing cell", "filled from the samples around"),
            (self.repeated_readings, "repeated reading", "of a slower sensor replaced from the readings around"),
            (self.wild_values, "isolated wild value", "treated as missing"),
            (self.outages, "outage", "in the log. The parts before and after are fitted together"),
            (self.rows, "row", "left out, as a sensor or the logger was off"),
        )
        return tuple(f"{counted(count, noun)} {treatment}." for count, noun, treatment in counts if count)


def stretches(run: Run, nodes: int, left_out: LeftOut, *, discrete: bool, driven: bool = False) -> Iterator[Stretch]:
    """The usable stretches of a run, whose first `nodes` columns are the nodes. `left_out` counts what is dropped.

    The run is read in blocks of bounded size, each of which starts with the last row of the one before. No stretch
    is longer than a block.
    """
    samples = len(run.times)
    block_rows = int(np.clip(_BLOCK_CELLS // run.values.shape[1], *_BLOCK_ROWS))
    if driven:
        # A driven run loses next to nothing at a cut, and its work is quicker on blocks that stay in the cache.
        block_rows //= 2
    block_count = math.ceil(samples / block_rows)
    cuts = np.linspace(0, samples - 1, block_count + 1).astype(int)
    for first, last in pairwise(cuts):
        if last > first:
            rows = slice(int(first), int(last) + 1)
            yield from _stretches_in_block(run, rows, nodes, left_out, discrete=discrete, driven=driven)


def _stretches_in_block(
    run: Run, rows: slice, nodes: int, left_out: LeftOut, *, discrete: bool, driven: bool
) -> Iterator[Stretch]:
    times = run.times[rows]
    values = run.values[rows]
    first_uncounted = 1 if rows.start else 0  # the block before has counted the row that both share
    left_out.missing_cells += int(np.count_nonzero(~np.isfinite(values[first_uncounted:])))
    missing, wild_rows = unusable_cells(values, nodes, left_out, discrete=discrete)
    if missing.any():
        values = np.where(missing, np.nan, values)

    dropped = _rows_in_sensor_outages(missing)
    if 0 in wild_rows:
        dropped[0] = True  # there is no earlier sample to fill it from
    usable = np.flatnonzero(~dropped)
    pieces: list[Ints] = list(np.split(usable, _outages(times[usable]) + 1))  # each holds the numbers of its rows
    left_out.outages += len(pieces) - 1
    is_free_run = not driven and not discrete and values.shape[1] == nodes
    if is_free_run and len(pieces) > 1:
        pieces = [_fillable_rows(piece, missing) for piece in pieces]
    pieces = [piece for piece in pieces if len(piece) > 1]
    left_out.rows += len(times) - sum(len(piece) for piece in pieces)

    for piece in pieces:
        piece_values = values if len(piece) == len(values) else values[piece]
        has_empty_column = missing.any() and np.isnan(piece_values).all(0).any()
        if has_empty_column:
            left_out.rows += len(piece)
            continue
        yield Stretch(
            times=evened(times[piece]),
            states=piece_values[:, :nodes],
            inputs=piece_values[:, nodes:],
            row=int(rows.start + piece[0]),
            span=(float(times[piece[0]]), float(times[piece[-1]])),
        )


def _fillable_rows(piece: Ints, missing: Mask) -> Ints:
    """These rows of a free run, or only the complete ones if they are too few to fill a hole."""
    if len(piece) >= _LEAST_TO_FILL:
        return piece
    is_complete = ~missing[piece].any(1)
    return piece[is_complete]


def unusable_cells(values: Floats, nodes: int, left_out: LeftOut, *, discrete: bool) -> tuple[Mask, Ints]:
    """The cells that are missing, wild, or only repeat a slower sensor's reading; and the rows of the wild ones.

    `values` is time × column, with the nodes first. `left_out` counts the wild and the repeated cells.
    """
    missing = ~np.isfinite(values)
    states = values[:, :nodes]
    if not discrete and _may_have_held_column(states):
        held = _held_cells(states)
        missing[1:, :nodes] |= held
        left_out.repeated_readings += int(held.sum())
    wild_rows, wild_columns = wild_cells(states, WILD_STEPS, discrete=discrete, has_inputs=values.shape[1] > nodes)
    left_out.wild_values += len(wild_rows)
    missing[wild_rows, wild_columns] = True
    return missing, wild_rows


def interpolated(times: Floats, values: Floats) -> Floats:
    """The values (time × column) with each NaN filled by linear interpolation. The input is left as it is."""
    holes = np.isnan(values)
    if not holes.any():
        return values
    values = values.copy()
    for column in np.flatnonzero(holes.any(0)):
        hole = holes[:, column]
        values[hole, column] = np.interp(times[hole], times[~hole], values[~hole, column])
    return values


def _outages(times: Floats) -> Ints:
    """The numbers of the steps that are far longer than the median steps on both sides of them.

    A change of the sampling rate is therefore no outage.
    """
    steps = np.diff(times)
    if len(steps) < 3:
        return np.zeros(0, int)
    candidates = np.flatnonzero(steps > OUTAGE_STEPS * steps.min())
    if not len(candidates):
        return candidates
    offsets = np.arange(1, 16)
    padded = np.pad(steps, len(offsets), mode="reflect")
    positions = candidates[:, None] + len(offsets)
    median_before = np.median(padded[positions - offsets], axis=1)
    median_after = np.median(padded[positions + offsets], axis=1)
    outages: Ints = candidates[steps[candidates] > OUTAGE_STEPS * np.maximum(median_before, median_after)]
    return outages


def _rows_in_sensor_outages(missing: Mask) -> Mask:
    """The rows with no value at all, and those in a gap that is an outage at the sampling rate of its own sensor."""
    if not missing.any():
        return np.zeros(len(missing), bool)
    in_outage = np.asarray(missing.all(1))
    for column in np.flatnonzero(missing.any(0)):
        present = np.flatnonzero(~missing[:, column])
        usual_gap = np.median(np.diff(present)) if len(present) > 2 else 1
        gap_ends = np.concatenate([[-1], present, [len(missing)]])
        for gap in np.flatnonzero(np.diff(gap_ends) > OUTAGE_STEPS * usual_gap):
            in_outage[gap_ends[gap] + 1 : gap_ends[gap + 1]] = True
    return in_outage


def _may_have_held_column(values: Floats) -> bool:
    """A quick first test. A held column repeats itself in half its rows or more, which a few dozen rows show."""
    first_rows = values[:65]
    repeat_counts = (first_rows[1:] == first_rows[:-1]).sum(0)
    return bool((repeat_counts > 10).any())


def _held_cells(values: Floats) -> Mask:
    """From the second row on, the cells in which a logger only repeats the last reading of a slower sensor."""
    repeats: Mask = values[1:] == values[:-1]
    repeats &= repeats.sum(0) > len(values) // 3
    for column in np.flatnonzero(repeats.any(0)):
        if not _is_sample_and_hold(values[:, column], repeats[:, column]):
            repeats[:, column] = False
    return repeats


def _is_sample_and_hold(signal: Floats, repeats: Mask) -> bool:
    """Whether a signal's repeats come from a slower sensor. `repeats` marks the steps in which it does not change."""
    changes = np.flatnonzero(~repeats)
    jumps = np.abs(signal[changes + 1] - signal[changes])
    jumps = jumps[np.isfinite(jumps)]
    if len(jumps) <= 20 or np.median(np.diff(changes)) <= 1:
        return False
    # A rounded signal repeats itself too, but then moves by its last digit. So its jumps are all of one size, even if
    # a few stray values make a smaller one. A held signal jumps by all the change since its last reading.
    median_jump = np.median(jumps)
    if median_jump <= 4 * jumps.min():
        return False
    share_of_one_size = np.mean(np.abs(jumps - median_jump) < 2 * jumps.min())
    if share_of_one_size >= 1 / 2:
        return False
    # A signal that returns to one value between its spikes is not held either.
    repeated_values = signal[1:][repeats]
    _, counts = np.unique(repeated_values, return_counts=True)
    return bool(counts.max() < len(repeated_values) / 2)
