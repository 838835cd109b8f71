"""The part of a log that one model can be fitted to, with a warning for each part that is left out."""

from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted, listed, spelled_span
from netrecon.preprocessing.paces import mixed_paces
from netrecon.preprocessing.rests import Frozen, WithoutFrozen, frozen
from netrecon.reading.clock.window import counts_seconds, shown_time
from netrecon.reading.spool import blocks, select

# An input can be found frozen only if it changes in more than this share of the steps. A sensor in tenths of a degree
# changes more often, and a switch or a set point less.
_LEAST_MOVING_SHARE = 1 / 4


def usable_rows(log: Trajectory, sensed: list[int], *, driven: bool, resampled: bool = False) -> Trajectory:
    """The log at one sampling rate, and with the readings of frozen sensors missing.

    `sensed` numbers the inputs that may come from a sensor, as the weather does and a heater does not. They are
    checked only if the log is `driven`, that is, if it does not come to rest by itself. `resampled` says that the
    fit puts the whole log on one even clock.
    """
    return _without_frozen(_at_one_rate(log, resampled=resampled), sensed, driven=driven)


def _at_one_rate(log: Trajectory, *, resampled: bool) -> Trajectory:
    paces = mixed_paces(log.runs, len(log.nodes), resampled=resampled)
    if paces is None:
        return log
    runs = []
    for number, rows in paces.spans:
        run = log.runs[number]
        runs.append(replace(run, times=run.times[rows], values=select(run.values, range(rows.start, rows.stop))))
    in_seconds = counts_seconds(log)
    kept = spelled_span(paces.kept, in_seconds=in_seconds)
    dropped = spelled_span(paces.dropped, in_seconds=in_seconds)
    warning = (
        f"The log has a row every {kept} in one part and every {dropped} in another, and no one rule for the drivers "
        f"between the rows suits both. Only the part with a row every {kept} was used, from {shown_time(runs[0], 0)} "
        f"to {shown_time(runs[-1], -1)}. To fit the other part, give its file alone, or use --since or --until."
    )
    return replace(log, runs=tuple(runs), warnings=(*log.warnings, warning))


def _without_frozen(log: Trajectory, sensed: list[int], *, driven: bool) -> Trajectory:
    faults = frozen(log.runs, len(log.nodes), driven=driven)
    if driven and sensed:
        faults += _frozen_inputs(log, sensed)
    frozen_columns = sorted({fault.node for fault in faults})
    warnings = [_frozen_warning(log, column, faults) for column in frozen_columns]
    runs = list(log.runs)
    for number, run in enumerate(log.runs):
        faults_in_run = [fault for fault in faults if fault.run == number]
        if faults_in_run:
            runs[number] = replace(run, values=WithoutFrozen(run.values, faults_in_run))
    return replace(log, runs=tuple(runs), warnings=(*log.warnings, *warnings))


def _frozen_warning(log: Trajectory, column: int, faults: list[Frozen]) -> str:
    """The warning on those of the faults that are in this column."""
    spans = []
    rows = 0
    for fault in faults:
        if fault.node == column:
            run = log.runs[fault.run]
            spans.append(f"from {shown_time(run, fault.first)} to {shown_time(run, fault.last)}")
            rows += fault.last + 1 - fault.first
    name = (log.nodes + log.inputs)[column]
    return (
        f"{name} is frozen at one value {listed(spans)}, while the other nodes move. "
        f"Those {counted(rows, 'row')} were taken as missing."
    )


def _frozen_inputs(log: Trajectory, sensed: list[int]) -> list[Frozen]:
    """The faults of those of these inputs that change often. They are tested as if they were further nodes.

    An input that rests at an end of its range, as the sunshine does at night, is not frozen.
    """
    nodes = len(log.nodes)
    input_columns = nodes + np.array(sensed)
    low, high, change_counts = _ranges_and_change_counts(log, input_columns)
    changes_often = change_counts > _LEAST_MOVING_SHARE * log.samples
    if not changes_often.any():
        return []
    low = low[changes_often]
    high = high[changes_often]
    columns = np.append(np.arange(nodes), input_columns[changes_often])
    runs = [replace(run, values=select(run.values, range(len(run.times)), columns)) for run in log.runs]
    faults = []
    for fault in frozen(runs, len(columns), driven=True):
        if fault.node < nodes:
            continue
        number = fault.node - nodes
        frozen_value = runs[fault.run].values[fault.first : fault.first + 1][0, fault.node]
        if low[number] < frozen_value < high[number]:
            faults.append(fault._replace(node=int(columns[fault.node])))
    return faults


def _ranges_and_change_counts(log: Trajectory, columns: Ints) -> tuple[Floats, Floats, Floats]:
    """The minimum and the maximum of each of these columns, and the number of steps in which it changes."""
    low = np.full(len(columns), np.inf)
    high = np.full(len(columns), -np.inf)
    change_counts = np.zeros(len(columns))
    for run in log.runs:
        for _, block in blocks(run.values):
            values = block[:, columns]
            low = np.fmin(low, np.fmin.reduce(values))
            high = np.fmax(high, np.fmax.reduce(values))
            change_counts += (np.abs(np.diff(values, axis=0)) > 0).sum(0)
    return low, high, change_counts
