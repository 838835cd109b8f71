"""Several runs as one, on one clock."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.words import counted
from netrecon.reading.clock.runs import LoggedRun
from netrecon.reading.clock.stamps import SECOND
from netrecon.reading.clock.window import ROUNDING, dating_of
from netrecon.reading.clock.zones import Zone, common_zone, utc_offset_of_local

_SEARCH_ROWS = 256  # the search for the last reading goes back by this many rows at a time


@dataclass(frozen=True)
class _Chain:
    """The first rows of each table, in the wanted columns. Column −1 is one that the log lacks."""

    tables: list[Samples]
    starts: list[int]  # of each table, and then the end
    columns: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.starts[-1], len(self.columns)

    def __getitem__(self, rows: slice, /) -> Floats:
        first, last, _ = rows.indices(self.starts[-1])
        block = np.empty((max(0, last - first), len(self.columns)))
        for k in range(bisect_right(self.starts, first) - 1, bisect_left(self.starts, last)):
            start = self.starts[k]
            low = max(first, self.starts[k])
            high = min(last, self.starts[k + 1])
            block[low - first : high - first] = self.tables[k][low - start : high - start][:, self.columns]
        block[:, np.array(self.columns) < 0] = np.nan
        return block


def in_columns(log: Trajectory, names: Sequence[str]) -> list[Run]:
    """The log's runs with these columns. A column that the log lacks is all NaN."""
    place = {name: k for k, name in enumerate([*log.nodes, *log.inputs])}
    columns = [place.get(name, -1) for name in names]
    return [replace(run, values=_Chain([run.values], [0, len(run.times)], columns)) for run in log.runs]


def measured_rows(run: Run, nodes: int, end: int | None = None) -> int:
    """The number of rows up to the last one in which a node has a value, before row `end`. Later rows are a plan."""
    for stop in range(end or len(run.times), 0, -_SEARCH_ROWS):
        first = max(stop - _SEARCH_ROWS, 0)
        with_readings = np.flatnonzero(np.isfinite(run.values[first:stop][:, :nodes]).any(axis=1))
        if len(with_readings):
            return first + int(with_readings[-1]) + 1
    return 0


def in_zone(run: Run, zone: Zone | None) -> Run:
    """The run with stamps that name no zone taken as local times of this one. No run spans a shift of local time."""
    dating = dating_of(run)
    if not isinstance(run, LoggedRun) or zone is None or dating.origin is None or dating.zone is not None:
        return run
    last = np.array([dating.origin + int(run.times[-1] * SECOND)])
    offset = int(utc_offset_of_local(zone, last)[0])
    return replace(run, dating=replace(dating, origin=dating.origin - offset, zone=zone, origins=()))


def lead(run: Run, other: Run) -> float:
    """What to add to a time of the run to have it on the other's clock."""
    return ((dating_of(run).origin or 0) - (dating_of(other).origin or 0)) / SECOND


def chained(runs: Sequence[Run]) -> LoggedRun:
    """Concatenate successive runs, on the clock of the first. Where two overlap, the later one's rows are kept."""
    starts = [run.times[0] + lead(run, runs[0]) for run in runs]
    # The stamps of the same row in two files differ by the rounding of their seconds.
    ends = [start - ROUNDING * np.spacing(abs(start)) for start in starts[1:]]
    counts = [int(np.searchsorted(run.times + lead(run, runs[0]), end)) for run, end in zip(runs, ends, strict=False)]
    places = np.cumsum([0, *counts, len(runs[-1].times)]).tolist()
    times = np.empty(places[-1])
    for run, start, end in zip(runs, places, places[1:], strict=False):
        np.add(run.times[: end - start], lead(run, runs[0]), out=times[start:end])
    zone = common_zone([dating_of(run).zone for run in reversed(runs)])
    dating = replace(dating_of(runs[-1]), origin=dating_of(runs[0]).origin, zone=zone)
    values = _Chain([run.values for run in runs], places, list(range(runs[0].values.shape[1])))
    return LoggedRun(times, values, dating, isinstance(runs[-1], LoggedRun) and runs[-1].before_reset)


def timeline(log: Trajectory, names: tuple[str, ...]) -> tuple[LoggedRun, tuple[str, ...]]:
    """One run of these columns, gaps and all, for a model that is run through it; and the warnings.

    Times from before a reset of the clock say nothing of how long ago they were, so those runs are left out.
    """
    runs = in_columns(log, names)
    if dated := all(dating_of(run).origin is not None for run in runs):
        runs.sort(key=lambda run: lead(run, log.runs[0]) + run.times[0])
    kept = [runs[-1]]
    for run in reversed(runs[:-1]):
        start, end = run.times[[0, -1]] + lead(run, kept[0])
        is_alike = (dating_of(run).origin is None) == (dating_of(kept[0]).origin is None)
        if start < kept[0].times[0] and (dated or (is_alike and end <= kept[0].times[-1])):
            kept.insert(0, run)
        elif not dated:
            break
    left_out = len(runs) - len(kept)
    warning = f"{log.label}: left out {counted(left_out, 'run')} whose times a later run repeats."
    return chained(kept), (warning,) if left_out else ()
