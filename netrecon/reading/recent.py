"""The newest rows of a long text log, at a cost that does not grow with its age."""

import os
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.reading.logs import Log
from netrecon.reading.source import Tail

# Deciding on the layout of a file takes as long as parsing 5 MB, so a first read that falls short costs more than one
# that is too long.
_FIRST_BYTES = 2**23
_SMALL_PART = 0.5  # of the file; more saves too little
_MARGIN = 1.25  # older rows may be longer, or closer in time


def read_recent(
    path: str, read: Callable[[str], Trajectory], needed_from: Callable[[Trajectory], float]
) -> Trajectory | None:
    """Read only as much of the file's end as reaches back to the time that `needed_from` returns.

    Returns None unless that is a small part of a plain table in the order of time. In any other file, new rows may be
    anywhere.
    """
    tail = Tail(path)
    tail.size = _FIRST_BYTES
    while tail.size < _SMALL_PART * os.path.getsize(path):
        try:
            log = read(tail)
            if not _is_plain(log):
                return None
            first, end = log.runs[0].times[[Tail.HEAD_LINES, -1]]
            needed = needed_from(log)
        except InputError:  # reading the whole file may succeed, and otherwise reports the right line
            return None
        if first < needed:
            return replace(log, warnings=tuple(map(_renumbered, log.warnings)))
        tail.size = int(tail.size * _MARGIN * (end - needed) / (end - first))
    return None


def _is_plain(log: Trajectory) -> bool:
    """Whether it is one run of rows, whose longest gap is the part that was skipped."""
    layout = log.spellings[0].layout if isinstance(log, Log) else ""
    if len(log.runs) > 1 or not re.search(r"data from line \d+$", layout) or "compressed" in layout:
        return False
    steps = np.diff(log.runs[0].times)
    return bool(len(steps) > Tail.HEAD_LINES > steps.argmax() and steps.max() > Tail.HEAD_LINES * np.median(steps))


def _renumbered(warning: str) -> str:
    if re.search(r"(line|rows?) \d", warning):
        return warning + " Those numbers skip the file's older rows."
    return warning
