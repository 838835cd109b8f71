"""What was read, in figures: the report of `netrecon inspect`."""

from typing import Any

import numpy as np

from netrecon.model.trajectory import Trajectory
from netrecon.model.units import CLOCK_SYMBOLS
from netrecon.reading.clock.window import clock_unit_of, counts_seconds, shown_time
from netrecon.reading.columns import survey
from netrecon.reading.logs import Log

GAP = 1.5  # steps: one lost sample makes two, and jitter stays well below


def overview(log: Trajectory) -> dict[str, Any]:
    """A log's nodes, sampling, gaps, ranges and warnings, as data for JSON."""
    steps = [np.diff(run.times) for run in log.runs]
    every = np.concatenate(steps)
    step = float(np.median(every)) if len(every) else None
    gaps = [own[own > GAP * (step or 0)] for own in steps]

    names = [*log.nodes, *log.inputs]
    surveys = [survey(run.values, np.arange(len(names)), len(log.nodes)) for run in log.runs]
    least = np.fmin.reduce([one.low for one in surveys])
    most = np.fmax.reduce([one.high for one in surveys])
    missing = log.samples - np.sum([one.filled for one in surveys], axis=0)
    return {
        "nodes": list(log.nodes),
        "inputs": list(log.inputs),
        "samples": log.samples,
        "runs": len(log.runs),
        "step": step,
        "in_seconds": counts_seconds(log),
        "time_unit": CLOCK_SYMBOLS.get(clock_unit_of(log) or 0),
        "gaps": sum(map(len, gaps)),
        "longest_gap": max((float(own.max()) for own in gaps if len(own)), default=None),
        "missing": int(missing.sum()),
        "ignored": dict(log.ignored),
        "spans": [
            {"samples": len(run.times), "start": shown_time(run, 0), "end": shown_time(run, -1), "gaps": len(own)}
            for run, own in zip(log.runs, gaps, strict=True)
        ],
        "columns": {
            name: {
                "least": _known(least[k]),
                "most": _known(most[k]),
                "missing": int(missing[k]),
                "unit": log.units.get(name),
                "logged_in": log.converted.get(name, log.units.get(name)),
            }
            for k, name in enumerate(names)
        },
        "tables": [vars(spelling) for spelling in log.spellings] if isinstance(log, Log) else [],
        "warnings": list(log.warnings),
    }


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
