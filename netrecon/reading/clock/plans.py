"""A plan in a source of its own, placed after the log that it continues."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from netrecon.model.trajectory import Run
from netrecon.model.words import counted
from netrecon.reading.clock.timeline import in_zone, lead, measured_rows
from netrecon.reading.clock.window import ROUNDING, dating_of, shown_time
from netrecon.reading.clock.zones import common_zone
from netrecon.reading.spool import select

Sources: TypeAlias = list[tuple[str, tuple[Run, ...]]]  # the label and the runs of each

ZONE_ADVICE = "If that is wrong, give their zone with --zone, as in --zone Europe/Berlin."


def after_the_log(sources: Sources, nodes: int) -> tuple[Sources, list[str]]:
    """The sources in one zone, and without the planned rows of times that have been measured; and the warnings."""
    sources, warnings = _in_one_zone(sources)
    measured = [[measured_rows(run, nodes) for run in runs] for _, runs in sources]
    trimmed = []
    for number, (label, runs) in enumerate(sources):
        readings = [
            (run, rows - 1)
            for other, (_, other_runs) in enumerate(sources)
            for run, rows in zip(other_runs, measured[other], strict=True)
            if rows and other != number
        ]
        kept = []
        for run, rows in zip(runs, measured[number], strict=True):
            if rows:  # it is a log, and `timeline` settles its overlap with another
                kept.append(run)
                continue
            first = max((_rows_until(run, log, row) for log, row in readings), default=0)
            if first:
                warnings.append(
                    f"{label}: the plan overlaps the log up to {shown_time(run, first - 1)}. The measurements were "
                    f"used in place of its first {counted(first, 'row')}."
                )
            if first < len(run.times):
                kept.append(
                    replace(run, times=run.times[first:], values=select(run.values, range(first, len(run.times))))
                )
        trimmed.append((label, tuple(kept)))
    return trimmed, warnings


def _rows_until(plan: Run, log: Run, row: int) -> int:
    """The number of the plan's rows up to this row of the log. It is 0 if only one of them has dates."""
    if (dating_of(plan).origin is None) != (dating_of(log).origin is None):
        return 0
    time = log.times[row] + lead(log, plan)
    return int(np.searchsorted(plan.times, time + ROUNDING * np.spacing(abs(time)), "right"))


def _in_one_zone(sources: Sources) -> tuple[Sources, list[str]]:
    """Stamps that name no zone are taken to be in that of the other sources."""
    zone = common_zone([dating_of(run).zone for _, runs in sources for run in runs])
    zoned = []
    warnings = []
    for label, runs in sources:
        in_common_zone = tuple(in_zone(run, zone) for run in runs)
        if any(new is not old for new, old in zip(in_common_zone, runs, strict=True)):
            warnings.append(zone_warning(label))
        zoned.append((label, in_common_zone))
    return zoned, warnings


def zone_warning(label: str) -> str:
    """The warning for a source whose stamps were given the zone of another."""
    return f"{label}: its stamps name no time zone, and were taken to be in that of the other files. {ZONE_ADVICE}"
