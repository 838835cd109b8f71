"""Sources that follow each other without a gap, as the files of a rotated log do, are one run.

The order in which they are named does not matter, and rows that two of them share count once. They stay separate runs
if their steps differ by a factor of two, if their shared rows contradict each other, or if the values jump from the end
of one to the start of the next.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Run
from netrecon.model.words import counted
from netrecon.reading.clock.choice import EVEN
from netrecon.reading.clock.runs import LoggedRun
from netrecon.reading.clock.timeline import chained, lead
from netrecon.reading.clock.window import ROUNDING, dating_of
from netrecon.reading.spool import block_rows, blocks, select
from netrecon.reading.table import HEAD_ROWS

_GAP = 1.5  # steps: halfway between the next row and one that is missing
_OTHER_PACE = 2  # times the step: such rows are means or samples of another kind
_LEAP = 2  # times a node's largest change in a step. At any useful sampling, a step undoes under half of a jump

_Seams = list[tuple[int, int]]  # the numbers of a run and of the one that follows it


def continued(sources: Sequence[tuple[str, Sequence[Run]]], nodes: int) -> tuple[list[Run], list[str]]:
    """The runs of these sources, with those that continue each other as one; and the warnings."""
    runs = [run for _, own in sources for run in own]
    owners = [number for number, (_, own) in enumerate(sources) for _ in own]
    runs, seams = _in_best_order(runs, owners)
    if not seams:
        return runs, []
    # A free response moves fastest at its start, so the usual change in a step is measured at the ends of runs.
    ends = (runs[k].values[-_near(runs[k]) - 1 :][:, :nodes] for k in {earlier for earlier, _ in seams})
    longest = np.fmax.reduce([np.fmax.reduce(_moves(end), initial=0) for end in ends])
    leaps = [(earlier, later) for earlier, later in seams if _leaps(runs[earlier], runs[later], longest)]
    warnings = [
        f"The values leap at {counted(len(leaps), 'seam')} between the sources, first from "
        f"{sources[owners[earlier]][0]} to {sources[owners[later]][0]}; a new run starts at each."
        for earlier, later in leaps[:1]
    ]
    return _linked(runs, sorted(set(seams) - set(leaps))), warnings


def _in_best_order(runs: list[Run], owners: list[int]) -> tuple[list[Run], _Seams]:
    """The runs and their seams, under the order of day and month that gives the most seams.

    The file of a single day leaves that order open, and the other files settle it.
    """
    origins = [dict(dating_of(run).origins) for run in runs]
    orders = set.intersection(*(set(own) for own in origins if own)) if any(origins) else set()
    tried = []
    for order in sorted(orders):
        dated = [
            replace(run, dating=replace(run.dating, origin=own[order], order=order, dated=True))
            if own and isinstance(run, LoggedRun)
            else run
            for run, own in zip(runs, origins, strict=True)
        ]
        tried.append((dated, _seams(dated, owners)))
    counts = [len(seams) for _, seams in tried]
    if any(counts) and counts.count(max(counts)) == 1:
        return tried[counts.index(max(counts))]
    return runs, _seams(runs, owners)


def _seams(runs: Sequence[Run], owners: Sequence[int]) -> _Seams:
    """The pairs of runs from different sources in which the second continues the clock of the first."""
    starts, ends = np.array([run.times[[0, -1]] + lead(run, runs[0]) for run in runs]).T
    steps = [np.diff(run.times[-HEAD_ROWS:]) if len(run.times) > 1 else np.zeros(1) for run in runs]
    # Rows at uneven times have longer steps too, of which the longest few may be gaps.
    pace, long = np.array([np.quantile(own, [0.5, 0.95], method="lower") for own in steps]).T
    free = np.array([not (isinstance(run, LoggedRun) and run.named) for run in runs])
    sources = np.array(owners)
    seams = []
    for k in np.flatnonzero(free).tolist():
        follows = (starts > starts[k]) & (ends > ends[k]) & (starts - ends[k] <= _GAP * np.maximum(long, long[k]))
        follows &= free & (sources != sources[k]) & (np.maximum(pace, pace[k]) > 0)
        follows &= (np.maximum(pace, pace[k]) < _OTHER_PACE * np.minimum(long, long[k])) | (pace * pace[k] == 0)
        seams += [(k, later) for later in np.flatnonzero(follows).tolist() if _goes_on(runs[k], runs[later])]
    return seams


def _goes_on(earlier: Run, later: Run) -> bool:
    """Whether their clocks are of one kind, and any rows of the same times are the same rows."""
    kinds = {(own.origin is None, own.zone is None, own.unit) for own in map(dating_of, (earlier, later))}
    shared = _shared(earlier, later)
    shift = lead(later, earlier)
    first = len(earlier.times) - shared
    if len(kinds) > 1 or shared >= len(later.times):
        return False
    if (np.abs(earlier.times[first:] - shift - later.times[:shared]) > _slack(earlier, later)).any():
        return False
    return later.times[shared] + shift > earlier.times[-1] and all(
        np.array_equal(block, earlier.values[first + rows.start : first + rows.stop], equal_nan=True)
        for rows, block in blocks(select(later.values, range(shared)))
    )


def _slack(earlier: Run, later: Run) -> float:
    """The tolerance for rounding when the times of two runs are compared."""
    return float(ROUNDING * np.spacing(abs(earlier.times[-1]) + abs(lead(later, earlier))))


def _shared(earlier: Run, later: Run) -> int:
    """The number of rows at the end of the earlier run that overlap the later one in time."""
    start = later.times[0] + lead(later, earlier) - _slack(earlier, later)
    return len(earlier.times) - int(np.searchsorted(earlier.times, start))


def _near(run: Run) -> int:
    """The number of rows that are used to measure how a run moves at one of its ends."""
    return max(1, min(len(run.times) // 2, HEAD_ROWS, block_rows(run.values.shape[1])))


def _moves(values: Floats) -> Floats:
    """How far each column has moved in each step. Across holes, that is the mean since its last value."""
    rows = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))[:-1]
    return np.asarray(np.abs(values[1:] - np.take_along_axis(values, last, 0)) / (rows[1:] - last))


def _leaps(earlier: Run, later: Run, longest: Floats) -> bool:
    """Whether a node moves far further at the seam than anywhere else, or most nodes move further."""
    if _shared(earlier, later):
        return False
    before = earlier.values[-_near(earlier) :]
    after = later.values[: _near(later) + 1]
    moves = _moves(np.vstack([before, after])[:, : len(longest)])[len(before) - 1 :]
    seam = np.isfinite(moves).argmax(0), np.arange(len(longest))
    across = moves[seam]
    moves[seam] = 0
    longest = np.fmax(longest, np.fmax.reduce(moves))
    # A node that rests on both sides may just have moved by its last digit.
    ratios = across[longest > 0] / longest[longest > 0]
    return bool((ratios > _LEAP).any() or (ratios > 1 + EVEN).sum() > max(1, len(ratios) / 2))


def _linked(runs: Sequence[Run], seams: _Seams) -> list[Run]:
    """Concatenate the runs along the seams. A seam is dropped if its runs have other seams on the same side."""
    ends = Counter(earlier for earlier, _ in seams)
    starts = Counter(later for _, later in seams)
    following = {earlier: later for earlier, later in seams if ends[earlier] == starts[later] == 1}
    linked = []
    for first in sorted(set(range(len(runs))) - set(following.values())):
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        run = runs[first]
        if len(chain) > 1:
            whole = chained([runs[k] for k in chain])
            run = replace(whole, values=select(whole.values, range(len(whole.times))))
        linked.append(run)
    return linked
