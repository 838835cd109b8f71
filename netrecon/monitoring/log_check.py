"""Apply a `Watch` to windows of a log, and state each outcome on the log's own clock."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from netrecon.model.baseline import Baseline
from netrecon.model.check import Check
from netrecon.model.result import Preview
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.energy import ENERGY_SHARE, EnergyWatch
from netrecon.monitoring.watch import Watch, Watched
from netrecon.monitoring.windows import Span, known_until, one_window
from netrecon.reading.clock.choice import Dating
from netrecon.reading.clock.spelling import with_dates
from netrecon.reading.clock.timeline import in_columns
from netrecon.reading.clock.window import Duration, counts_seconds, dating_of, shown_moment


def watched_log(baseline: Baseline, log: Trajectory, excluded: Collection[str]) -> Watched:
    """The log in the columns of the baseline. `excluded` names those that the user has left out."""
    names = (*baseline.nodes, *baseline.inputs)
    in_order = Trajectory(baseline.nodes, tuple(in_columns(log, names)), baseline.inputs, log.sources)
    is_excluded = np.array([name in excluded for name in names])
    return Watched(in_order, known_until(baseline, log.runs[-1]), is_excluded, counts_seconds(log))


def earliest_needed_time(baseline: Baseline, watch: Watch, log: Trajectory, *, last: Duration, windows: int) -> float:
    """From when on a check of the last windows needs the log.

    Before those windows come the ones that set the control limits, and before them the rows that start the filters.
    """
    (span,), _ = one_window(log, None, None, last)
    length = span.end - span.start
    first_window = span.end - windows * length
    earliest = first_window - watch.history(length)
    end_of_baseline = known_until(baseline, log.runs[0])
    if end_of_baseline is not None:
        earliest = max(earliest, min(end_of_baseline, first_window))
    return earliest - watch.warm_up


def check_windows(
    watch: Watch,
    energy: EnergyWatch | None,
    watched: Watched,
    log: Trajectory,
    windows: list[list[Span]],
    false_alarms: float,
) -> list[Check]:
    """The check of each window, with its start, its end and its number of samples."""
    checks = []
    energy_rate = 0.0 if energy is None else ENERGY_SHARE * false_alarms
    for spans, check in zip(windows, watch.windows(watched, windows, false_alarms - energy_rate), strict=True):
        if energy is not None:
            check = energy.added_to(check, watched.log, spans, energy_rate)
        first_run = log.runs[spans[0].run]
        last_run = log.runs[spans[-1].run]
        preview = partial(_dated, check._preview, dating_of(last_run)) if check._preview else None
        checks.append(
            replace(
                check,
                start=shown_moment(first_run, spans[0].start),
                end=shown_moment(last_run, spans[-1].end),
                samples=sum(_samples_in(log, span) for span in spans),
                false_alarms=false_alarms,
                _preview=preview,
            )
        )
    return checks


def _samples_in(log: Trajectory, span: Span) -> int:
    times = log.runs[span.run].times
    return int(np.searchsorted(times, span.end, "right") - np.searchsorted(times, span.start))


def _dated(preview: Callable[[], Preview], dating: Dating) -> Preview:
    return with_dates(preview(), dating)
