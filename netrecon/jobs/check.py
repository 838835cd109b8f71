"""Check whether a log still follows a baseline."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from netrecon.families.dynamics import dynamics_of, reference_of
from netrecon.families.registry import stored_models
from netrecon.jobs.later_logs import read_like
from netrecon.model.baseline import Baseline
from netrecon.model.check import Alarm, Check
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed, spelled_span
from netrecon.monitoring.alarms import ADVICE
from netrecon.monitoring.energy import EnergyWatch
from netrecon.monitoring.log_check import check_windows, earliest_needed_time, watched_log
from netrecon.monitoring.persistence import confirmed, summed_up
from netrecon.monitoring.watch import Watch
from netrecon.monitoring.windows import on_one_clock, one_window, preceded, replayed
from netrecon.parallel.threads import one_blas_thread
from netrecon.presenting.facts import on_units_of_alarms
from netrecon.reading.clock.window import (
    Duration,
    Moment,
    newest_moment,
    seconds_in,
)
from netrecon.reading.globs import matching
from netrecon.reading.networks.baselines import read_baseline
from netrecon.reading.options import EXCLUDED, NEWEST_LEFT_OUT, NOT_CHOSEN
from netrecon.reading.recent import read_recent


def check(
    baseline: Any,
    data: Any,
    *,
    max_age: Duration | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    last: Duration | None = None,
    every: Duration | None = None,
    false_alarms: float = 0.01,
    in_a_row: int = 1,
    **reading: Any,
) -> Check:
    """Say whether `data` still follow the `baseline`, a result or its folder, and name what changed.

    The window is judged, and the quiet windows before it set the limits, for this rate of `false_alarms`. An alarm
    must hold for `in_a_row` windows. `every` replays the log in windows of that span. `max_age` is how old the newest
    sample may be. Further keywords go to `read`; the inputs, and any that are not given, come from the baseline.
    """
    if not 0 < false_alarms <= 0.5 or in_a_row < 1:
        raise InputError("--false-alarms is a share above 0 and up to 0.5, such as 0.01, and --in-a-row is at least 1.")
    age_limit = None if max_age is None else seconds_in(max_age, "--max-age")
    known = read_baseline(baseline, stored_models())
    with one_blas_thread():
        watch = Watch(known, reference_of(known))
    log = None
    if last is not None and since is None and until is None:
        log = _end_of_file(known, watch, data, reading, last, in_a_row)
    log = on_one_clock(log or read_like(known, data, reading))
    stopped = _stopped(log, age_limit, until)
    if stopped:
        return stopped

    excluded = _excluded_columns(known, log, reading)
    watched = watched_log(known, log, excluded)
    window, warnings = one_window(log, since, until, last)
    if every is None:
        asked = [window]
        earlier = in_a_row - 1
    else:
        asked = replayed(log, every, since, until, last, watched.known_until)
        earlier = in_a_row
    windows = preceded(asked, log.runs[asked[0][0].run], earlier)
    energy_test = dynamics_of(known).energy_test()
    energy = None if energy_test is None else EnergyWatch(known, energy_test)
    with one_blas_thread():
        checks = check_windows(watch, energy, watched, log, windows, false_alarms)
    checks = confirmed(checks, in_a_row)[-len(asked) :]
    result = checks[0] if every is None else summed_up(checks)
    warnings += _baseline_warnings(known, log, excluded)
    return replace(result, warnings=warnings, _on_units=on_units_of_alarms(result.alarms, known))


def _end_of_file(
    baseline: Baseline, watch: Watch, data: Any, reading: Mapping[str, Any], last: Duration, windows: int
) -> Trajectory | None:
    """As much of the end of one long file as the check needs. None if the data are anything else."""
    path = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return None
    needed_from = partial(earliest_needed_time, baseline, watch, last=last, windows=windows)
    return read_recent(os.fspath(path), partial(read_like, baseline, reading=reading), needed_from)


def _stopped(log: Trajectory, age_limit: float | None, until: Moment | None) -> Check | None:
    """The alarm for a log whose newest rows cannot be read, or are older than the limit in seconds."""
    unread = [warning for warning in log.warnings if NEWEST_LEFT_OUT in warning]
    if unread and until is None:
        return _not_current(unread[0], "If the logger has gained a column, start a new file with a new header.")
    if age_limit is None:
        return None
    age = _age(log)
    if abs(age) <= age_limit:
        return None
    span = spelled_span(abs(age), in_seconds=True)
    if age < 0:
        return _not_current(
            f"The log's age cannot be told: its newest stamp lies {span} in the future.", ADVICE["stopped"]
        )
    return _not_current(f"The log has stopped: its newest sample is {span} old.", ADVICE["stopped"])


def _not_current(message: str, advice: str) -> Check:
    alarm = Alarm("stopped", (), message)
    return Check(status="changed", reason="The log is not current.", advice=(advice,), alarms=(alarm,))


def _age(log: Trajectory) -> float:
    """The seconds since the newest sample, or since the file was last written if its clock has no dates."""
    newest = newest_moment(log)
    if newest is not None:
        return time.time() - newest
    files = [source.path for source in log.sources if os.path.isfile(source.path)]
    if not files:
        raise InputError(f"{log.label}: --max-age needs timestamps with dates, or a file whose age can stand in.")
    return time.time() - max(map(os.path.getmtime, files))


def _excluded_columns(baseline: Baseline, log: Trajectory, reading: Mapping[str, Any]) -> set[str]:
    """The columns that the user has left out. A dead sensor among them may no longer be in the file."""
    excluded = {name for name, reason in log.ignored.items() if reason in (EXCLUDED, NOT_CHOSEN)}
    patterns = reading.get("exclude") or []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        excluded.update(matching(pattern, baseline.nodes))
    return excluded


def _baseline_warnings(baseline: Baseline, log: Trajectory, excluded: set[str]) -> tuple[str, ...]:
    """The warnings on what this baseline cannot check in this log."""
    nodes = baseline.nodes
    warnings = []
    left_out = [name for name in nodes if name in excluded]
    if left_out:
        warnings.append(f"Without {listed(left_out)}, the nodes next to that are not checked either.")
    unknown = [name for name in log.nodes if name not in baseline.network.nodes]
    if unknown:
        warnings.append(f"{log.label}: the baseline has no node {listed(unknown)}, so that is not checked.")
    hidden = [name for name in log.nodes if name in baseline.network.nodes[len(nodes) :]]
    if hidden:
        warnings.append(f"{log.label}: the baseline has no sensor at {listed(hidden)}, so those readings are not used.")
    return (*warnings, *baseline.record.model.check_warnings(baseline))
