"""From sources to one Trajectory: tables, their clocks and columns, their runs, and the window."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.roles import POWER, Roles
from netrecon.model.trajectory import Run, Source, Trajectory
from netrecon.reading.alignment import aligned
from netrecon.reading.clock.choice import Clock, find_clock
from netrecon.reading.clock.own_clocks import mark_copies, mark_own_clocks
from netrecon.reading.clock.plans import after_the_log
from netrecon.reading.clock.runs import Cutter
from netrecon.reading.clock.timeline import in_columns
from netrecon.reading.clock.window import Duration, Moment, windowed
from netrecon.reading.clock.zones import given_zone
from netrecon.reading.columns import EMPTY, choose_columns, mark_trials, name_columns, stated_units, survey
from netrecon.reading.joining import Part, check_runs, joined_by_time
from netrecon.reading.limits import MAX_CLOCKS, check_count
from netrecon.reading.long import channels_of
from netrecon.reading.memory import from_array, from_frame, is_frame
from netrecon.reading.options import Options
from netrecon.reading.seams import continued
from netrecon.reading.source import opened
from netrecon.reading.spool import select
from netrecon.reading.table import Column, Table, listed
from netrecon.reading.tables import tables_in
from netrecon.reading.units.conversion import Conversion, UnitChoice, in_used_units
from netrecon.reading.units.energy import with_powers
from netrecon.reading.units.for_fit import FitUnits
from netrecon.reading.units.logged import UnitOption, columns_of, given_units, pairs_of
from netrecon.reading.units.names import mark_energies, match_names
from netrecon.reading.vocabulary import ClockName, clock_name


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
    overridden_units: Mapping[str, str] = field(default_factory=dict)  # what it states of the columns that --unit gives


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
    join: bool = False,
    units: UnitOption = None,
    zone: str | None = None,
    _powers: Collection[str] | None = (),
    _unit_choice: UnitChoice | None = None,
    _planned: bool = False,
    _optional: Collection[str] = (),
    _drivers_only: bool = False,
) -> Trajectory:
    """Read logged runs of one network.

    `source` is a path, "-" for standard input, a DataFrame, an array with a row for each sample, a Trajectory, or
    several of these as a sequence or a three-dimensional array. Several runs are matched by node name, and those that
    follow each other without a gap are one. With `join`, the sources are different sensors of one run, and are aligned
    by time.

    `time` names the clock's column, or is an array of times (or one array for each run). `step` is the time between
    rows; `default_step` serves only where there is neither a clock nor a step. `columns` and `exclude` are patterns
    that choose the nodes, and `inputs` logged drivers. `units` maps patterns to the units of those columns,
    or of the clock. `zone` is the time zone of stamps that name none. `since`, `until` and `last` cut out a window.

    Raises InputError where the data are unusable or can be read in more than one way.
    """
    is_name = isinstance(time, str | int)
    sources = _each(source)
    unit_choice = _unit_choice or FitUnits(Roles(drivers=tuple((pattern, POWER) for pattern in _powers or ())))
    options = Options(
        time=str(time) if is_name else None,
        step=step,
        default_step=default_step,
        time_format=time_format,
        columns=_names(columns),
        exclude=_names(exclude),
        dataset=dataset,
        inputs=_names(inputs),
        join=join,
        zone=None if zone is None else given_zone(zone),
        known_columns=unit_choice.known_columns,
        unit_patterns=(*unit_choice.known_logged_units.items(), *pairs_of(units)),
        planned=_planned,
        optional=tuple(_optional),
        apart=len(sources) > 1 and not join,
        needs_nodes=not (_drivers_only or (_planned and len(sources) > 1 and not join)),
    )
    times = [None if is_name else time] * len(sources)
    if _is_one_for_each(time, len(sources)):
        times = list(time)
    # Overflow in damaged numbers ends as NaN or infinity, which are dealt with as missing.
    with np.errstate(all="ignore"):
        parts = [("", _read_together(sources, times, options))] if join else _read_apart(sources, times, options)
        logs = [log for _, log in parts]
        conversion = unit_choice.conversion(logs, given_units(units, logs))
        log = _converted_and_joined(parts, conversion, options)
    return windowed(log, since, until, last)


def _read_apart(sources: Sequence[Any], times: Sequence[Any], options: Options) -> list[tuple[str, Trajectory]]:
    """The log of each table in the sources, with its label."""
    parts: list[tuple[str, Trajectory]] = []
    for number, (source, own_times) in enumerate(zip(sources, times, strict=True), start=1):
        parts += _read_one(source, own_times, options, f"run {number}" if len(sources) > 1 else "the data")
        if not options.known_columns:
            _, first = parts[0]
            options = replace(options, known_columns={name: first.units.get(name) for name in columns_of(first)})
    return parts


def _converted_and_joined(
    parts: Sequence[tuple[str, Trajectory]], conversion: Conversion, options: Options
) -> Trajectory:
    """One log in the units that are used, from logs in the units that they state."""
    # A meter counts on from one source to the next. Amounts do not, and nor does a meter beside a source of powers.
    powers = {name for units in conversion.logged for name, unit in units.items() if unit.quantity == "power"}
    amounts = {name for name, kind in conversion.kinds.items() if kind == "amount"}
    converted_parts = []
    for number, (label, part) in enumerate(parts):
        part = with_powers(in_used_units(part, number, conversion), powers | amounts, conversion)
        converted_parts.append((label, _with_optional(part, options)))
    log = _joined(converted_parts, planned=options.planned)
    log = replace(
        log, converted={**conversion.converted, **log.converted}, warnings=(*log.warnings, *conversion.warnings)
    )
    if isinstance(log, Log):
        log = replace(log, overridden_units={**log.overridden_units, **conversion.overridden})
    return with_powers(log, columns_of(log), conversion)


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
    tables, read_from = _tables_of(source, times, options, label)
    logs = [(table.label, _interpret(table, options)) for table in tables]
    return [(logs[0][0], replace(logs[0][1], sources=read_from)), *logs[1:]]


def _tables_of(source: Any, times: Any, options: Options, label: str) -> tuple[list[Table], tuple[Source, ...]]:
    if not isinstance(source, str | os.PathLike):
        return [(from_frame if is_frame(source) else from_array)(label, source, times, options)], ()
    if times is not None:
        raise InputError(f"{source}: for a file, `time` is the name of a column, not an array.")
    with opened(source) as file:
        return tables_in(file, options), (file.source(),)


def _clock_in(table: Table, options: Options) -> Clock:
    """Find the table's clock, name its other columns, and mark further clocks and the columns of trials."""
    if not table.rows:
        raise InputError(f"{table.label}: there is no complete row of data in it.")
    clocks = sum(bool(column.stamps) or clock_name(column.name) >= ClockName.LIKELY for column in table.columns)
    check_count(table.label, clocks, MAX_CLOCKS, "columns of times")
    clock = find_clock(table, options)
    mark_copies(table, clock)
    mark_own_clocks(table, clock, options)
    name_columns(table, clock)
    mark_trials(table, clock, options)
    return clock


def _prepare_columns(columns: Sequence[Column], options: Options) -> None:
    match_names(columns, options.known_columns)
    mark_energies(columns, options.unit_patterns)


def _interpret(table: Table, options: Options) -> Log:
    clock = _clock_in(table, options)
    channels = channels_of(table, clock, options)
    if channels is None:
        _prepare_columns([column for column in table.columns if column not in clock.columns], options)
    else:
        _prepare_columns([channel.column for channel in channels], options)
        options = options.with_inputs_among([channel.column.name for channel in channels])
        table, clock = aligned(table, clock, channels, options)
    return _log_of(table, clock, options, [Spelling(table.label, table.layout, clock.description)])


def _read_together(sources: Sequence[Any], times: Sequence[Any], options: Options) -> Log:
    if any(isinstance(source, Trajectory) for source in sources):
        raise InputError("join aligns files, DataFrames or arrays. A Trajectory has its rows already.")
    parts = []
    read_from = list[Source]()
    for number, (source, own_times) in enumerate(zip(sources, times, strict=True), start=1):
        tables, own = _tables_of(source, own_times, options, f"part {number}")
        read_from += own
        for table in tables:
            clock = _clock_in(table, options)
            parts.append(Part(table, clock, channels_of(table, clock, options) or []))
    spellings = [Spelling(part.table.label, part.table.layout, part.clock.description) for part in parts]
    table, clock, channels = joined_by_time(parts, options.known_columns)
    _prepare_columns([channel.column for channel in channels], options)
    options = options.with_inputs_among([channel.column.name for channel in channels])
    table, clock = aligned(table, clock, channels, options)
    return replace(_log_of(table, clock, options, spellings), sources=tuple(read_from))


def _log_of(table: Table, clock: Clock, options: Options, spellings: list[Spelling]) -> Log:
    numeric = [column.name for column in table.columns if column.place is not None and column not in clock.columns]
    options = options.with_inputs_among(numeric)
    choice = choose_columns(table, clock, options)
    runs = Cutter(table, clock, choice, options).runs()
    return Log(
        nodes=tuple(column.name for column in choice.nodes),
        runs=tuple(runs),
        inputs=options.inputs,
        ignored=table.ignored | choice.ignored,
        warnings=tuple(table.warnings),
        units=stated_units([*choice.nodes, *choice.inputs]),
        spellings=tuple(spellings),
    )


def _narrowed(log: Trajectory, options: Options) -> Trajectory:
    """A Trajectory with the options' choice of nodes and inputs."""
    options = options.with_inputs_among([*log.nodes, *log.inputs])
    if unknown := [name for name in options.inputs if name not in (*log.nodes, *log.inputs)]:
        raise InputError(
            f"{log.label}: --input or --power names no column {listed(unknown)}. There are {listed(log.nodes)}."
        )
    inputs = tuple(dict.fromkeys([*log.inputs, *options.inputs]))
    left_out = {name: reason for name, reason in options.left_out(log.nodes).items() if name not in inputs}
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


def _with_silent(log: Trajectory, names: Sequence[str]) -> Trajectory:
    """The log with these further nodes, whose values are all missing."""
    nodes = (*log.nodes, *names)
    return replace(log, nodes=nodes, runs=tuple(in_columns(log, [*nodes, *log.inputs]))) if names else log


def _with_optional(log: Trajectory, options: Options) -> Trajectory:
    """The log with the optional inputs that it lacks, whose values are all missing."""
    inputs = tuple(dict.fromkeys([*log.inputs, *options.optional]))
    if inputs == log.inputs:
        return log
    return replace(log, inputs=inputs, runs=tuple(in_columns(log, [*log.nodes, *inputs])))


def _joined(parts: Sequence[tuple[str, Trajectory]], *, planned: bool) -> Trajectory:
    """Combine the logs of several sources into one. Nodes are matched by name, and consecutive runs are merged."""
    if len(parts) == 1:
        return parts[0][1]
    # A sensor may have no values in one file, as long as its run has values from another.
    logs = [log for _, log in parts]
    nodes = dict.fromkeys(name for _, log in parts for name in log.nodes)
    silent = [[name for name in nodes if name not in log.nodes and log.ignored.get(name) == EMPTY] for log in logs]
    # For a model that is run through the files, it may also lack its column, as in a plan.
    if lenient := planned and any(len(log.nodes) == len(nodes) for log in logs):
        silent = [[name for name in nodes if name not in log.nodes] for log in logs]
    whole = [(label, _with_silent(log, own)) for (label, log), own in zip(parts, silent, strict=True)]
    overlaps = check_runs(whole)
    first = max((log for _, log in parts), key=lambda log: len(log.nodes))
    names = list(dict.fromkeys([*first.nodes, *nodes]))
    sources = [(label, _reordered(log, [*names, *first.inputs])) for label, log in whole]
    on_plans: list[str] = []
    if planned:
        sources, on_plans = after_the_log(sources, len(names))
    runs, leaps = continued(sources, len(names))
    filled = (survey(run.values, np.arange(len(names)), len(names)).filled.all() for run in runs)
    if any(silent) and not (lenient or all(filled)):
        check_runs(parts)
    return Log(
        nodes=tuple(names),
        runs=tuple(runs),
        inputs=first.inputs,
        sources=tuple(source for log in logs for source in log.sources),
        ignored={name: reason for log in logs for name, reason in log.ignored.items() if name not in nodes},
        warnings=tuple(dict.fromkeys([*(each for log in logs for each in log.warnings), *overlaps, *leaps, *on_plans])),
        units={name: unit for log in logs for name, unit in log.units.items()},
        converted={name: unit for log in reversed(logs) for name, unit in log.converted.items()},
        spellings=tuple(spelling for log in logs if isinstance(log, Log) for spelling in log.spellings),
    )
