"""The runs among the datasets of a file, as Tables."""

import posixpath
import re
from typing import Any

import h5py
import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.names import numbered
from netrecon.reading.assembly import Assembly, as_text
from netrecon.reading.containers.catalogue import Catalogue
from netrecon.reading.containers.clocks import clock_column
from netrecon.reading.containers.datasets import attribute, decoder, text_attribute
from netrecon.reading.containers.hdf5_tables import from_compound, from_pandas
from netrecon.reading.containers.layout import Candidate, Layer, find_runs
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.table import Column, Labels, Table, listed
from netrecon.reading.text.period import period_from

LEAST_SERIES = 20  # values; fewer may be one setting for each node


def tables_of(catalogue: Catalogue, options: Options) -> list[Table]:
    """A table for each run."""
    return with_left_out(catalogue, options, _tables(catalogue, options))


def with_left_out(catalogue: Catalogue, options: Options, tables: list[Table]) -> list[Table]:
    """List the arrays that no table uses as ignored parts of the first table, and return the tables."""
    first = tables[0]
    first.ignored |= catalogue.unread
    for note in catalogue.notes:
        first.warn(note)
    for path, dataset in catalogue.datasets.items():
        if (
            dataset.id not in catalogue.used
            and dataset.size > 1
            and (catalogue.is_numeric(path) or dataset.dtype.names)
        ):
            remark = catalogue.remark(path)
            first.ignored[path] = remark or f"not part of the log, with the shape {catalogue.extent(path)}"
            if options.dataset is None and not remark and catalogue.length(path) > max(first.rows / 2, LEAST_SERIES):
                first.warn(f"{path} was left out: its {dataset.size:,} values do not go with the log's rows.")
    return tables


def _tables(catalogue: Catalogue, options: Options) -> list[Table]:
    found = find_runs(catalogue, options)
    plain = len(found) > 1 and all(one.clock and not one.main for one in found)
    if plain and (len({one.path for one in found}) == 1 or all(len(one.channels) == 1 for one in found)):
        return [_from_channels(catalogue, options, found)]
    matrices = [one for one in found if one.main]
    if len(found) > 1 == len(matrices) and all(one.clock for one in found) and not options.join:
        others = [one for one in found if not one.main]
        if all(any(map(options.asks_for, one.names)) for one in others):
            return [_from_channels(catalogue, options, found)]
    assemblies = [_assemble(catalogue, options, candidate, several=len(found) > 1) for candidate in found]
    names = {
        frozenset(column.name for column in assembly.columns[bool(one.clock) :])
        for one, assembly in zip(found, assemblies, strict=True)
    }
    # Runs are groups alike; datasets side by side are different things, unless they are only numbered.
    stems = {re.sub(r"[0-9]+$", "", posixpath.basename(one.main or "")) for one in found}
    unlike = (len(names) > 1 and not all(catalogue.is_clean(one.main or "") for one in found)) or len(stems) > 1
    if unlike and not options.join:
        raise InputError(
            f"{catalogue.label}: several parts could be the log: {listed(one.path for one in found)}. "
            "Choose one with --dataset."
        )
    tables = []
    for candidate, assembly in zip(found, assemblies, strict=True):
        table = assembly.finish(f"{catalogue.writer}, {candidate.path}")
        table.anonymous = not any(column.name for column in table.columns)
        table.period = None if candidate.clock else _period(catalogue, candidate)
        if candidate.clock and candidate.main and not _is_oriented(catalogue, candidate):
            table.warn(f"{candidate.main} is square, so its orientation is a guess: one sample a row.")
        if candidate.layer and candidate.layer.number == 0 and candidate.layer.guessed:
            table.warn(
                f"nothing names the nodes of {candidate.main}, so it was taken as {len(found)} runs of "
                f"{catalogue.datasets[candidate.main or ''].shape[candidate.layer.node_axis]} nodes. "
                "If it is the other way round, store the names in `nodes`."
            )
        tables.append(table)
    return tables


def _from_channels(catalogue: Catalogue, options: Options, found: list[Candidate]) -> Table:
    """One table in the long layout from series that have clocks of their own."""
    owners = {path: one for one in found for path in one.channels if not one.main and not catalogue.remark(path)}
    ways = []  # of naming the series; the first that gives distinct names is used
    if all(not one.main for one in found):
        ways.append([posixpath.basename(one.path) for one in owners.values()])
        ways.append([one.path for one in owners.values()])
    ways.append([posixpath.basename(path) for path in owners])
    ways.append(list(owners))
    names = dict(zip(owners, next(way for way in ways if len(set(way) - {""}) == len(owners)), strict=True))
    series: list[tuple[str, str, Any]] = []  # name, clock and values
    paths = []  # of each series
    for one in found:
        if one.main:
            dataset = catalogue.open(one.main)
            axis = _time_axis(catalogue, one)
            check_size(catalogue.label, dataset.size, 3, MAX_HELD_CELLS)
            columns = _rows_of(dataset, axis)(slice(None)).T
            own = catalogue.names(one.main, len(columns), one.clock) or numbered(len(columns))
            series += [(name, one.clock or "", column) for name, column in zip(own, columns, strict=True)]
            paths += [one.main] * len(own)
        for path, name in zip(one.channels, one.names, strict=True):
            if path in names or options.asks_for(name):
                held = sum(len(values) for _, _, values in series) + catalogue.length(path)
                check_size(catalogue.label, held, 3, MAX_HELD_CELLS)
                series.append((names.get(path, name), one.clock or "", catalogue.vector(path)))
                paths.append(path)
    if not series:
        raise InputError(f"{catalogue.label}: it holds only flags and clocks. --columns takes one in by name.")
    lengths = [len(values) for _, _, values in series]
    assembly = Assembly(catalogue.label, sum(lengths), options)
    clock_column(catalogue, options, assembly, [(clock, catalogue.vector(clock)) for _, clock, _ in series])
    labels = Labels(np.repeat(np.arange(len(series)), lengths), [name for name, _, _ in series])
    assembly.columns.append(Column("name", labels=labels))
    units = [text_attribute(catalogue.datasets[path], "units") for path in paths]
    assembly.columns.append(Column("unit", labels=Labels(labels.codes, units)))
    assembly.add("value", np.concatenate([values for _, _, values in series]))
    return assembly.finish(f"{catalogue.writer}, a clock for each channel")


def _assemble(catalogue: Catalogue, options: Options, candidate: Candidate, several: bool) -> Assembly:
    label = f"{catalogue.label} ({candidate.path})" if several else catalogue.label
    if candidate.frame:
        return from_pandas(label, candidate.path, catalogue.groups[candidate.path], catalogue.open, options)
    main = catalogue.open(candidate.main) if candidate.main else None
    if main is not None and main.dtype.names:
        return from_compound(label, main, options)
    axis = _time_axis(catalogue, candidate) if main is not None else 0
    rows = main.shape[axis] if main is not None else catalogue.length(candidate.channels[0])
    if not rows:
        raise InputError(f"{label}: {candidate.path} has no rows.")
    if main is not None and catalogue.is_clean(candidate.main or ""):
        _check_clean(catalogue, candidate, main.shape[1 - axis])
    assembly = Assembly(label, rows, options)
    if candidate.clock:
        clock_column(catalogue, options, assembly, [(candidate.clock, catalogue.vector(candidate.clock))])
    if main is not None and candidate.main:
        width = main.size // rows if candidate.layer is None else main.shape[candidate.layer.node_axis]
        check_size(label, rows, width)
        assembly.add_numbers(
            catalogue.names(candidate.main, width, candidate.clock) or [""] * width,
            _rows_of(main, axis, candidate.layer),
        )
        for column in assembly.columns[-width:]:
            column.unit = text_attribute(main, "units") or ""
    for path in candidate.channels:
        dataset = catalogue.open(path)
        remark = f"beside the matrix {candidate.main}" if main is not None else catalogue.remark(path)
        assembly.add_numbers([posixpath.basename(path)], _rows_of(dataset, int(np.argmax(dataset.shape))), remark)
        assembly.columns[-1].unit = text_attribute(dataset, "units") or ""
    return assembly


def _check_clean(catalogue: Catalogue, candidate: Candidate, width: int) -> None:
    time, nodes = (posixpath.join(posixpath.dirname(candidate.path), name) for name in ("time", "nodes"))
    for path, fits in [
        (time, time not in catalogue.datasets or candidate.clock),
        (nodes, catalogue.length(nodes) == width),
    ]:
        if not fits:
            raise InputError(
                f"{catalogue.label}: {path} has the shape {catalogue.datasets[path].shape}, which does not fit that of "
                f"{candidate.path}, {catalogue.datasets[candidate.path].shape}. Write time (m), x (m × n), nodes (n)."
            )


def _is_oriented(catalogue: Catalogue, candidate: Candidate) -> bool:
    path = candidate.main or ""
    marked = catalogue.axes(path, candidate.clock)[0] is not None
    return marked or len(set(catalogue.extent(path))) > 1 or posixpath.basename(path) == "x"


def _time_axis(catalogue: Catalogue, candidate: Candidate) -> int:
    path = candidate.main or ""
    shape = catalogue.datasets[path].shape
    axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) == 2][:: -1 if catalogue.matlab else 1]
    if candidate.layer is not None:
        return candidate.layer.time_axis
    if (marked := catalogue.axes(path, candidate.clock)[0]) is not None:
        return marked
    if candidate.clock:
        return next(axis for axis in axes if shape[axis] == catalogue.length(candidate.clock))
    named = [axis for axis, other in zip(axes, axes[::-1], strict=True) if catalogue.names(path, shape[other])]
    return max(named or axes, key=shape.__getitem__)


def _period(catalogue: Catalogue, candidate: Candidate) -> float | None:
    path = candidate.main or next(iter(candidate.channels), None)
    if path is None:
        return None
    dataset = catalogue.datasets[path]
    holders = () if catalogue.matlab else (dataset, dataset.parent, dataset.file)
    settings = [(key, attribute(item, key)) for item in holders for key in item.attrs]
    settings += [
        (posixpath.basename(other), catalogue.vector(other))
        for other in catalogue.groups[posixpath.dirname(path)]
        if catalogue.datasets[other].size == 1 and catalogue.is_numeric(other)
    ]
    periods = (
        period_from(as_text(key), float(value[0]))
        for key, value in settings
        if value is not None and len(value) == 1 and value.dtype.kind in "iuf"
    )
    return next(filter(None, periods), None)


def _rows_of(dataset: h5py.Dataset, axis: int, layer: Layer | None = None) -> Any:
    """A function that reads rows of a dataset whose time runs along this axis."""
    decode = decoder(dataset)

    def read(rows: slice) -> Any:
        if layer is not None:
            places = {layer.run_axis: layer.number, layer.time_axis: rows, layer.node_axis: slice(None)}
            block = dataset[places[0], places[1], places[2]]
            return decode(block if layer.time_axis < layer.node_axis else block.T)
        block = np.moveaxis(dataset[(*[slice(None)] * axis, rows)], axis, 0)
        return decode(block.reshape(len(block), -1))

    return read
