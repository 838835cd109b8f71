"""Check whether a log still follows a baseline."""

import os
import time
import traceback
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from netrecon.jobs.failures import diagnose
from netrecon.jobs.stems import stems_of
from netrecon.model.baseline import Baseline
from netrecon.model.check import Alarm, Check
from netrecon.model.errors import InputError
from netrecon.model.progress import advance, listening
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import listed, spelled_span
from netrecon.parallel.threads import one_blas_thread
from netrecon.parallel.workers import Workers
from netrecon.reading import read
from netrecon.reading.clock.window import (
    Duration,
    Moment,
    counts_seconds,
    newest_moment,
    seconds_in,
    window_rows,
    window_span,
)
from netrecon.reading.networks.baselines import read_baseline
from netrecon.reading.options import EXCLUDED, NOT_CHOSEN
from netrecon.reading.recent import read_recent
from netrecon.verdict.check.alarms import ADVICE
from netrecon.verdict.check.judgement import Night, judge_window
from netrecon.verdict.check.predictor import Predictor, predictor_of

# They say how the logger writes, which is the same tonight.
_INHERITED = ("time", "step", "time_format", "dataset", "columns", "exclude", "join")
# Rows before the window that are kept at least, so that a sensor that got stuck just before it is known to be.
_LEAST_LEAD = 1000


def check(
    baseline: Any,
    data: Any,
    *,
    max_age: Duration | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    last: Duration | None = None,
    **reading: Any,
) -> Check:
    """Say whether `data` still follow the `baseline`, a result or its folder, and name what changed.

    The window is judged, and the rows before it only warm up the model. `max_age` is how old the newest sample may be.
    Further keywords go to `read`; the inputs, and any that are not given, come from the baseline.
    """
    limit = None if max_age is None else seconds_in(max_age, "--max-age")
    known = read_baseline(baseline)
    with one_blas_thread():
        predictor, own = predictor_of(known)
    log = _recent(known, predictor, data, reading, last) if since is None and until is None else None
    log = log or _read_like(known, data, reading)
    if limit is not None and abs(age := _age(log)) > limit:
        span = spelled_span(abs(age), in_seconds=True)
        message = f"The log has stopped: its newest sample is {span} old."
        if age < 0:
            message = f"The log's age cannot be told: its newest stamp lies {span} in the future."
        alarm = Alarm("stopped", (), message)
        return Check(status="changed", reason="The log is not current.", advice=(ADVICE["stopped"],), alarms=(alarm,))

    rows, warnings = window_rows(log, since, until, last)
    with one_blas_thread():
        advance("Predicting the window")
        window, starts = _with_lead(log, rows, known, predictor)
        excluded = [log.ignored.get(name) in (EXCLUDED, NOT_CHOSEN) for name in (*window.nodes, *window.inputs)]
        night = Night(window, starts, window_span(rows, last), np.array(excluded), counts_seconds(log))
        result = judge_window(known, predictor, own, night)
    if left_out := [name for name, is_excluded in zip(window.nodes, excluded, strict=False) if is_excluded]:
        warnings += (f"Without {listed(left_out)}, the nodes next to that are not checked either.",)
    if strangers := [name for name in log.nodes if name not in known.network.nodes]:
        warnings += (f"{log.label}: the baseline has no node {listed(strangers)}, so that is not checked.",)
    return replace(result, samples=sum(len(span) for _, span in rows), warnings=warnings)


def _recent(
    baseline: Baseline, predictor: Predictor, data: Any, reading: Mapping[str, Any], last: Duration | None
) -> Trajectory | None:
    """The end of one long file, if that holds the window and the rows that warm up the model."""
    (path, *others) = data if isinstance(data, list | tuple) and data else [data]
    if last is None or others or not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return None

    def first_needed(log: Trajectory) -> int:
        ((run, span),), _ = window_rows(log, None, None, last)
        return int(np.searchsorted(run.times, run.times[span.start] - _lead(predictor)))

    return read_recent(os.fspath(path), partial(_read_like, baseline, reading=reading), first_needed)


def _lead(predictor: Predictor) -> float:
    return max(int(predictor.taps.responses.shape[1]), _LEAST_LEAD) * predictor.tick * predictor.averaged


def _read_like(baseline: Baseline, data: Any, reading: Mapping[str, Any]) -> Trajectory:
    if "inputs" in reading:
        raise InputError("check takes the inputs from the baseline. Leave them out.")
    is_file = isinstance(data, str | os.PathLike) or (
        isinstance(data, list | tuple) and all(isinstance(each, str | os.PathLike) for each in data)
    )
    inherited = {name: baseline.options[name] for name in _INHERITED if is_file and name in baseline.options}
    inherited["default_step"] = 1.0 if baseline.options.get("discrete") else None
    log = read(data, inputs=baseline.inputs, **inherited | dict(reading))
    if set(log.nodes).isdisjoint(baseline.network.nodes):
        raise InputError(
            f"{log.label}: it has none of the baseline's nodes, {listed(baseline.network.nodes)}. "
            "Nodes are matched by name, so check that this baseline belongs to this log."
        )
    return log


def _age(log: Trajectory) -> float:
    """In seconds. A clock with no dates cannot tell, and then the time at which the file was last written counts."""
    if (newest := newest_moment(log)) is not None:
        return time.time() - newest
    files = [source.path for source in log.sources if os.path.isfile(source.path)]
    if not files:
        raise InputError(f"{log.label}: --max-age needs timestamps with dates, or a file whose age can stand in.")
    return time.time() - max(map(os.path.getmtime, files))


def _with_lead(
    log: Trajectory, rows: list[tuple[Run, range]], baseline: Baseline, predictor: Predictor
) -> tuple[Trajectory, list[int]]:
    """The window and the rows that warm up the model, in the baseline's columns; a lost column is all missing."""
    place = {name: k for k, name in enumerate([*log.nodes, *log.inputs])}
    columns = np.array([place.get(name, -1) for name in (*baseline.network.nodes, *baseline.inputs)])
    runs, starts = [], []
    for run, span in rows:
        first = int(np.searchsorted(run.times, run.times[span.start] - _lead(predictor)))
        kept = slice(first, span.stop)
        runs.append(Run(run.times[kept], np.where(columns >= 0, run.values[kept][:, columns], np.nan)))
        starts.append(span.start - first)
    return Trajectory(baseline.network.nodes, tuple(runs), baseline.inputs, log.sources), starts


@dataclass(frozen=True)
class Site:
    file: str
    name: str
    status: str  # that of its check, or the kind of failure
    reason: str
    check: Check | None = None
    traceback: str = ""


def check_each(
    baselines: str, files: Sequence[str], options: Mapping[str, Any], workers: Workers, *, figures: bool
) -> list[Site]:
    """Each file against the folder of its stem inside `baselines`, as `reconstruct --each` lays them out."""
    if not os.path.isdir(baselines):
        raise InputError(f"{baselines} is no folder. With --each, give the one that `reconstruct --each` wrote.")
    stems, sites = stems_of(files), {}
    places = [(str(Path(baselines, stem)), file) for stem, file in zip(stems, files, strict=True)]
    for number, result in workers.attempt(partial(_check_one, options=options, figure=figures), places):
        file, stem = files[number], stems[number]
        if isinstance(result, Exception):
            sites[number] = Site(file, stem, *diagnose(result), None, "".join(traceback.format_exception(result)))
        else:
            reason = " ".join(alarm.message for alarm in result.alarms) or result.reason
            sites[number] = Site(file, stem, result.status, reason, result)
        advance("Checking each file", len(sites) / len(files))
    return [sites[number] for number in range(len(files))]


def _check_one(place: tuple[str, str], *, options: Mapping[str, Any], figure: bool) -> Check:
    # The bar counts files, not the stages of each.
    with listening(lambda stage, share: None):
        found = check(*place, **options)
    # Until its figure is made, a check holds its whole window, and a fleet's windows would fill the memory.
    return replace(found, _preview=partial(copy, found._preview()) if figure and found._preview else None)
