"""From sources to one Trajectory: tables, their clocks and columns, their runs, and the window."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Source, Trajectory
from netrecon.reading.clock.choice import find_clock
from netrecon.reading.clock.runs import Cutter
from netrecon.reading.clock.window import Duration, Moment, windowed
from netrecon.reading.columns import choose_columns, name_columns
from netrecon.reading.long import widen
from netrecon.reading.memory import from_array, from_frame, is_frame
from netrecon.reading.options import Options
from netrecon.reading.source import opened
from netrecon.reading.spool import select
from netrecon.reading.table import Table, listed


@dataclass(frozen=True)
class Spelling:
    """How one table was understood."""

    source: str
    layout: str
    clock: str


@dataclass(frozen=True)
class Log(Trajectory):
    """A Trajectory that remembers how its sources were understood."""

    spellings: tuple[Spelling, ...] = ()


def read(
    source: Any,
    *,
    time: Any = None,
    step: float | None = None,
    time_format: str | None = None,
    columns: Iterable[str] = (),
    exclude: Iterable[str] = (),
    dataset: str | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    last: Duration | None = None,
    inputs: Iterable[str] = (),
    default_step: float | None = None,
) -> Trajectory:
    """Read logged runs of one network.

    `source` is a path, "-" for standard input, a DataFrame, an array with a row for each sample, a Trajectory, or
    several of these as a sequence or a three-dimensional array. Several runs are matched by node name.

    `time` names the clock's column, or is an array of times (or one array for each run). `step` is the time between
    rows; `default_step` serves only where there is neither a clock nor a step. `columns` and `exclude` are patterns
    that choose the nodes, and `inputs` names logged drivers. `since`, `until` and `last` cut out a window.

    Raises InputError where the data are unusable or can be read in more than one way.
    """
    is_name = isinstance(time, str | int)
    options = Options(
        time=str(time) if is_name else None,
        step=step,
        default_step=default_step,
        time_format=time_format,
        columns=_names(columns),
        exclude=_names(exclude),
        dataset=dataset,
        inputs=_names(inputs),
    )
    sources = _each(source)
    times = [None if is_name else time] * len(sources)
    if _is_one_for_each(time, len(sources)):
        times = list(time)
    parts = []
    # Overflow in damaged numbers ends as NaN or infinity, which are dealt with as missing.
    with np.errstate(all="ignore"):
        for number, (one, own_times) in enumerate(zip(sources, times, strict=True), start=1):
            parts += _read_one(one, own_times, options, f"run {number}" if len(sources) > 1 else "the data")
    return windowed(_joined(parts), since, until, last)


def _is_one_for_each(time: Any, runs: int) -> bool:
    """Whether `time` holds an array of times for each run."""
    is_sequence = isinstance(time, list | tuple) or (isinstance(time, np.ndarray) and time.ndim > 0)
    return is_sequence and len(time) == runs and np.ndim(time[0]) == 1


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([names] if isinstance(names, str) else map(str, names)))


def _each(source: Any) -> list[Any]:
    if isinstance(source, np.ndarray):
        sources = list(source) if source.ndim == 3 else [source]
    elif isinstance(source, str | bytes | os.PathLike) or is_frame(source) or not isinstance(source, Iterable):
        sources = [source]
    else:
        sources = list(source)
        if sources and _is_row(sources[0]):
            sources = [sources]
    if not sources:
        raise InputError("There is nothing to read. Give at least one file, DataFrame or array.")
    if sum(isinstance(one, str) and one == "-" for one in sources) > 1:
        raise InputError("Standard input can be read only once. Give `-` once, and the other runs as files.")
    return sources


def _is_row(item: Any) -> bool:
    """Whether this is the first row of a table written as nested lists, and not the first of several runs."""
    if isinstance(item, list | tuple | np.ndarray) and np.iterable(item) and len(item):
        item = item[0]
    return isinstance(item, int | float | np.number)


def _read_one(source: Any, times: Any, options: Options, label: str) -> list[tuple[str, Trajectory]]:
    if isinstance(source, Trajectory):
        return [(source.label if source.sources else label, _narrowed(source, options))]
    read_from: tuple[Source, ...] = ()
    if isinstance(source, str | os.PathLike):
        if times is not None:
            raise InputError(f"{source}: for a file, `time` is the name of a column, not an array.")
        tables, read_from = _tables_in(source, options)
    else:
        tables = [(from_frame if is_frame(source) else from_array)(label, source, times, options)]
    logs = [(table.label, _interpret(table, options)) for table in tables]
    return [(logs[0][0], replace(logs[0][1], sources=read_from)), *logs[1:]]


def _tables_in(path: str | os.PathLike[str], options: Options) -> tuple[list[Table], tuple[Source, ...]]:
    # h5py and Arrow each take a tenth of a second to import, so a file pays only for the one it needs.
    with opened(path) as file:
        if file.is_hdf5:
            from netrecon.reading.containers.hdf5 import read_hdf5

            tables = read_hdf5(file, options)
        else:
            from netrecon.reading.text.reader import read_text

            tables = [read_text(file, options)]
        return tables, (file.source(),)


def _interpret(table: Table, options: Options) -> Log:
    if not table.rows:
        raise InputError(f"{table.label}: there is no complete row of data in it.")
    clock = find_clock(table, options)
    name_columns(table, clock)
    table, clock, unused = widen(table, clock)
    choice = choose_columns(table, clock, options)
    runs = Cutter(table, clock, choice, options.step).runs()
    return Log(
        nodes=tuple(column.name for column in choice.nodes),
        runs=tuple(runs),
        inputs=options.inputs,
        ignored=unused | choice.ignored,
        warnings=tuple(table.warnings),
        spellings=(Spelling(table.label, table.layout, clock.description),),
    )


def _narrowed(log: Trajectory, options: Options) -> Trajectory:
    """A Trajectory with the options' choice of nodes and inputs."""
    if unknown := [name for name in options.inputs if name not in (*log.nodes, *log.inputs)]:
        raise InputError(
            f"{log.label}: --input or --power names no column {listed(unknown)}. There are {listed(log.nodes)}."
        )
    inputs = tuple(dict.fromkeys([*log.inputs, *options.inputs]))
    left_out = {name: reason for name in log.nodes if name not in inputs and (reason := options.leaves_out(name))}
    nodes = tuple(name for name in log.nodes if name not in inputs and name not in left_out)
    if not nodes:
        raise InputError(f"{log.label}: no column is left as a node. There are {listed(log.nodes)}.")
    if (nodes, inputs) == (log.nodes, log.inputs):
        return log
    runs = _reordered(log, [*nodes, *inputs])
    return replace(log, nodes=nodes, inputs=inputs, runs=runs, ignored={**log.ignored, **left_out})


def _reordered(log: Trajectory, names: Sequence[str]) -> tuple[Run, ...]:
    place = {name: k for k, name in enumerate([*log.nodes, *log.inputs])}
    if list(place) == list(names):
        return log.runs
    columns = np.array([place[name] for name in names])
    return tuple(replace(run, values=select(run.values, range(len(run.times)), columns)) for run in log.runs)


def _joined(parts: Sequence[tuple[str, Trajectory]]) -> Trajectory:
    first_label, first = parts[0]
    if len(parts) == 1:
        return first
    for label, log in parts[1:]:
        if set(log.nodes) != set(first.nodes) or set(log.inputs) != set(first.inputs):
            sides = [(label, log, first), (first_label, first, log)]
            faults = "; ".join(fault for side in sides if (fault := _lacking(*side)))
            raise InputError(
                f"{label} and {first_label} do not have the same nodes: {faults}. "
                "Choose the common ones with --columns or --exclude."
            )
    logs = [log for _, log in parts]
    return Log(
        nodes=first.nodes,
        runs=tuple(run for log in logs for run in _reordered(log, [*first.nodes, *first.inputs])),
        inputs=first.inputs,
        sources=tuple(source for log in logs for source in log.sources),
        ignored={name: reason for log in logs for name, reason in log.ignored.items()},
        warnings=tuple(dict.fromkeys(warning for log in logs for warning in log.warnings)),
        spellings=tuple(spelling for log in logs if isinstance(log, Log) for spelling in log.spellings),
    )


def _lacking(label: str, log: Trajectory, other: Trajectory) -> str:
    missing = [name for name in other.nodes if name not in log.nodes]
    missing += [name for name in other.inputs if name not in log.inputs]
    reasons = sorted({log.ignored[name] for name in missing if name in log.ignored})
    return f"{label} lacks {listed(missing)}" + (f" ({', '.join(reasons)})" if reasons else "") if missing else ""
