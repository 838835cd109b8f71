"""Where the runs are among the datasets of a file."""

import posixpath
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.assembly import Assembly, as_text
from netrecon.reading.clock.epochs import from_units
from netrecon.reading.containers.datasets import (
    attribute,
    checked,
    datasets_in,
    decoder,
    matlab_texts,
    text_attribute,
)
from netrecon.reading.containers.hdf5_tables import from_compound, from_pandas
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.table import Column, Labels, Table, listed
from netrecon.reading.text.period import period_from
from netrecon.reading.vocabulary import ClockName, clock_name, is_flag

_NAME_LISTS = ("nodes", "names", "node_names", "columns", "column_names", "labels", "channels", "channel_names")
_LEAST_SERIES = 20  # values; fewer may be one setting for each node
PLACEHOLDER = "This is a netCDF dimension"


@dataclass(frozen=True)
class _Layer:
    """One run of a dataset with three dimensions."""

    number: int
    run_axis: int
    time_axis: int
    node_axis: int
    guessed: bool


@dataclass
class _Candidate:
    """Datasets that could be a run."""

    path: str
    clock: str | None = None
    main: str | None = None  # a matrix or a compound table
    channels: list[str] = field(default_factory=list)
    frame: bool = False  # a group that pandas wrote
    layer: _Layer | None = None

    @property
    def paths(self) -> list[str]:
        return [self.main] if self.main else self.channels


class Layout:
    """Finds the runs among the datasets of a file. `unread` has what did not get into it, with the reason."""

    def __init__(
        self, label: str, file: h5py.File, options: Options, writer: str, unread: dict[str, str] | None = None
    ) -> None:
        self._label, self._options, self._writer, self._matlab = label, options, writer, writer == "MATLAB"
        self._datasets, links = datasets_in(file)
        self._unread = dict.fromkeys(links, "a link, which is not followed") | (unread or {})
        self._used: set[h5py.h5d.DatasetID] = set()
        self._groups: dict[str, list[str]] = {}
        for path in self._datasets:
            self._groups.setdefault(posixpath.dirname(path), []).append(path)

    def tables(self) -> list[Table]:
        tables = self._tables()
        first = tables[0]
        first.ignored |= self._unread
        for path, dataset in self._datasets.items():
            if dataset.id not in self._used and dataset.size > 1 and (self._is_numeric(path) or dataset.dtype.names):
                first.ignored[path] = f"not part of the log, with the shape {self._extent(path)}"
                if self._options.dataset is None and self._length(path) > max(first.rows / 2, _LEAST_SERIES):
                    first.warn(f"{path} was left out: its {dataset.size:,} values do not go with the log's rows.")
        return tables

    def _tables(self) -> list[Table]:
        found = self._wanted([candidate for group in self._groups for candidate in self._candidates(group)])
        # The same data may be linked from several places.
        contents = {tuple(self._datasets[path].id for path in one.paths) or one.path: one for one in reversed(found)}
        found = [layer for candidate in found if candidate in contents.values() for layer in self._layers(candidate)]
        plain = len(found) > 1 and all(one.clock and not one.main for one in found)
        if plain and (len({one.path for one in found}) == 1 or all(len(one.channels) == 1 for one in found)):
            return [self._from_channels(found)]
        assemblies = [self._assemble(candidate, several=len(found) > 1) for candidate in found]
        names = {frozenset(column.name for column in assembly.columns) for assembly in assemblies}
        # Runs are groups alike; datasets side by side are different things, unless they are only numbered.
        stems = {re.sub(r"[0-9]+$", "", posixpath.basename(one.main or "")) for one in found}
        unlike = (len(names) > 1 and not all(self._is_clean(one.main or "") for one in found)) or len(stems) > 1
        if unlike and not self._options.join:
            raise InputError(
                f"{self._label}: several parts could be the log: {listed(one.path for one in found)}. "
                "Choose one with --dataset."
            )
        tables = []
        for candidate, assembly in zip(found, assemblies, strict=True):
            table = assembly.finish(f"{self._writer}, {candidate.path}")
            table.anonymous = not any(column.name for column in table.columns)
            table.period = None if candidate.clock else self._period(candidate)
            if candidate.clock and candidate.main and not self._is_oriented(candidate):
                table.warn(f"{candidate.main} is square, so its orientation is a guess: one sample a row.")
            if candidate.layer and candidate.layer.number == 0 and candidate.layer.guessed:
                table.warn(
                    f"nothing names the nodes of {candidate.main}, so it was taken as {len(found)} runs of "
                    f"{self._datasets[candidate.main or ''].shape[candidate.layer.node_axis]} nodes. "
                    "If it is the other way round, store the names in `nodes`."
                )
            tables.append(table)
        return tables

    def _wanted(self, found: list[_Candidate]) -> list[_Candidate]:
        if self._options.dataset is not None:
            path = posixpath.normpath("/" + self._options.dataset.strip("/"))
            if alone := [one for one in found if path in one.channels and not one.main]:
                return [_Candidate(path, alone[0].clock, channels=[path])]
            exact = [one for one in found if path == one.path]
            inside = exact or [one for one in found if one.path.startswith(path.rstrip("/") + "/")]
            if not inside:
                raise InputError(
                    f"{self._label}: --dataset {self._options.dataset!r} names no log in this file (links are not "
                    f"followed). It has {listed(one.path for one in found) or 'none'}."
                )
            found = inside
        if not found:
            unread = "".join(f"{name} is {reason}. " for name, reason in list(self._unread.items())[:2])
            raise InputError(
                f"{self._label}: no dataset holds a series of numbers (links are not followed). {unread}"
                "Write the datasets time (m), x (m × n) and nodes (n)."
            )
        timed = [one for one in found if one.clock or one.frame or self._has_clock_field(one)] or found
        return [one for one in timed if one.clock and posixpath.basename(one.main or "") == "x"] or timed

    def _layers(self, candidate: _Candidate) -> list[_Candidate]:
        """The runs in a dataset with three dimensions."""
        if not candidate.main or len(extent := self._extent(candidate.main)) < 3:
            return [candidate]
        dataset = self._datasets[candidate.main]
        shape, order = dataset.shape, [0, 1, 2][:: -1 if self._matlab else 1]
        rows = self._length(candidate.clock) if candidate.clock else shape[1]
        times = self._marked(dataset, "time_axis") or [axis for axis in (1, order[0], order[2]) if shape[axis] == rows]
        others = [axis for axis in order if axis not in times[:1]]
        nodes = self._marked(dataset, "node_axis") or [k for k in others[::-1] if self._names(candidate.main, shape[k])]
        # Runs × times × nodes is the documented order, and MATLAB's pages are usually times × nodes.
        usual = [others[1]] if times[:1] == [1] else [others[0]] if self._matlab and times[:1] == [2] else []
        if dataset.ndim > 3 or not times or not (nodes or usual):
            raise InputError(
                f"{self._label}: {candidate.main} has the shape {extent}, which is not runs × times × nodes. "
                "Write each run as a group with time (m) and x (m × n), or choose another with --dataset."
            )
        node_axis = (nodes or usual)[0]
        run_axis, guessed = 3 - times[0] - node_axis, self._matlab and not nodes
        check_size(self._label, 1, self._open(candidate.main).shape[run_axis])
        return [
            replace(candidate, path=f"{candidate.path}[{k}]", layer=_Layer(k, run_axis, times[0], node_axis, guessed))
            for k in range(shape[run_axis])
        ]

    def _marked(self, dataset: h5py.Dataset, key: str) -> list[int]:
        """An axis whose role NetCDF's dimensions have given."""
        return [int(dataset.attrs[key])] if self._writer == "NetCDF" and key in dataset.attrs else []

    def _from_channels(self, found: list[_Candidate]) -> Table:
        """Series with clocks of their own are the channels of one run, in the long layout."""
        paths, clocks = zip(*((path, one.clock or "") for one in found for path in one.channels), strict=True)
        lengths = [self._length(path) for path in paths]
        assembly = Assembly(self._label, sum(lengths), self._options)
        check_size(self._label, sum(lengths), 3, MAX_HELD_CELLS)
        self._add_clock(assembly, list(clocks))
        ways = [[posixpath.basename(one.path) for one in found], [one.path for one in found]]
        ways += [[posixpath.basename(path) for path in paths], list(paths)]
        names = next(way for way in ways if len(set(way)) == len(paths))
        assembly.columns.append(Column("name", labels=Labels(np.repeat(np.arange(len(paths)), lengths), names)))
        assembly.add("value", np.concatenate([self._vector(path) for path in paths]))
        return assembly.finish(f"{self._writer}, a clock for each channel")

    def _vector(self, path: str) -> Any:
        dataset = self._open(path)
        return decoder(dataset)(dataset[()].ravel()) if self._is_numeric(path) else dataset[()].ravel()

    def _has_clock_field(self, candidate: _Candidate) -> bool:
        return any(map(clock_name, (candidate.main and self._datasets[candidate.main].dtype.names) or ()))

    def _candidates(self, group: str) -> list[_Candidate]:
        paths = self._groups[group]
        if {"axis0", "axis1", "block0_values"} <= set(map(posixpath.basename, paths)):
            return [_Candidate(group, frame=True)]
        found = [_Candidate(p, main=p) for p in paths if self._datasets[p].dtype.names and self._length(p)]
        numeric = [path for path in paths if self._is_numeric(path) and posixpath.basename(path) not in _NAME_LISTS]
        matrices = [path for path in numeric if len(self._extent(path)) in (2, 3) or self._is_clean(path)]
        vectors = [path for path in numeric if self._length(path) and not self._is_clean(path)]
        clocks, timed = self._clocks(group), list[_Candidate]()
        for clock in clocks:
            rows = self._length(clock)
            channels = [path for path in vectors if self._length(path) == rows and path != clock]
            fitting = [path for path in matrices if rows in self._datasets[path].shape]
            if rows in (self._length(one.clock or "") for one in timed) or (timed and rows < 3):
                continue
            whole = [_Candidate(path, clock, path, channels) for path in fitting]
            # Bounds of the time steps, or flags, do not push the channels aside.
            whole = [one for one in whole if not (clock_name(one.path) > 1 or is_flag(one.path)) or not channels]
            timed += whole or [_Candidate(group, clock, None, channels)] * bool(channels)
        if timed:
            # A matrix is the log. Channels under a further clock are listed as left out.
            return found + ([one for one in timed if one.main] or timed)
        vectors = [path for path in vectors if self._length(path) > 1 and path not in self._clocks(group)]
        if matrices or not vectors:
            return found + [_Candidate(path, main=path) for path in matrices]
        rows = Counter(map(self._length, vectors)).most_common(1)[0][0]
        return [*found, _Candidate(group, channels=[path for path in vectors if self._length(path) == rows])]

    def _clocks(self, group: str) -> list[str]:
        """Datasets named like a clock, in this group and then in those above it."""

        def rank(path: str) -> int:
            name = posixpath.basename(path)
            if self._options.time is not None:
                return int(self._options.time.strip("/") in (name, path.strip("/")))
            if " since " in text_attribute(self._datasets[path], "units"):
                return ClockName.CERTAIN + clock_name(name)
            return 0 if clock_name(name) is ClockName.POSSIBLE and name[0] != "t" else clock_name(name)

        own = [path for path in self._groups.get(group, []) if self._length(path) and rank(path)]
        return sorted(own, key=rank, reverse=True) + ([] if group == "/" else self._clocks(posixpath.dirname(group)))

    def _is_clean(self, path: str) -> bool:
        """Whether this is the `x` of the documented layout, which is a matrix also with one row or one node."""
        group, name = posixpath.split(path)
        return name == "x" and self._datasets[path].ndim == 2 and posixpath.join(group, "nodes") in self._datasets

    def _extent(self, path: str) -> tuple[int, ...]:
        return tuple(size for size in self._datasets[path].shape if size != 1)

    def _length(self, path: str) -> int:
        """The length of a vector, which MATLAB stores as a matrix of one row; 0 for anything else."""
        dataset = self._datasets[path]
        return int(dataset.size) if dataset.ndim and len(self._extent(path)) <= 1 else 0

    def _is_numeric(self, path: str) -> bool:
        dataset = self._datasets[path]
        placeholder = text_attribute(dataset, "NAME").startswith(PLACEHOLDER)
        return dataset.dtype.kind in "iufb" and not placeholder and text_attribute(dataset, "MATLAB_class") != "char"

    def _open(self, path: str) -> h5py.Dataset:
        if path not in self._datasets:
            raise InputError(f"{self._label}: the dataset {path!r} is missing, or a link, which is not followed.")
        self._used.add(self._datasets[path].id)
        return checked(self._label, self._datasets[path])

    def _assemble(self, candidate: _Candidate, several: bool) -> Assembly:
        label = f"{self._label} ({candidate.path})" if several else self._label
        if candidate.frame:
            return from_pandas(label, candidate.path, self._groups[candidate.path], self._open, self._options)
        main = self._open(candidate.main) if candidate.main else None
        if main is not None and main.dtype.names:
            return from_compound(label, main, self._options)
        axis = self._time_axis(candidate) if main is not None else 0
        rows = main.shape[axis] if main is not None else self._length(candidate.channels[0])
        if not rows:
            raise InputError(f"{label}: {candidate.path} has no rows.")
        if main is not None and self._is_clean(candidate.main or ""):
            self._check_clean(candidate, main.shape[1 - axis])
        assembly = Assembly(label, rows, self._options)
        if candidate.clock:
            self._add_clock(assembly, [candidate.clock])
        if main is not None and candidate.main:
            width = main.size // rows if candidate.layer is None else main.shape[candidate.layer.node_axis]
            check_size(label, rows, width)
            assembly.add_numbers(
                self._names(candidate.main, width) or [""] * width, _rows_of(main, axis, candidate.layer)
            )
        for path in candidate.channels:
            dataset = self._open(path)
            remark = f"beside the matrix {candidate.main}" if main is not None else None
            remark = remark or ("a flag" if dataset.dtype.kind == "b" else None)
            assembly.add_numbers([posixpath.basename(path)], _rows_of(dataset, int(np.argmax(dataset.shape))), remark)
        return assembly

    def _check_clean(self, candidate: _Candidate, width: int) -> None:
        time, nodes = (posixpath.join(posixpath.dirname(candidate.path), name) for name in ("time", "nodes"))
        for path, fits in [
            (time, time not in self._datasets or candidate.clock),
            (nodes, self._length(nodes) == width),
        ]:
            if not fits:
                raise InputError(
                    f"{self._label}: {path} has the shape {self._datasets[path].shape}, which does not fit that of "
                    f"{candidate.path}, {self._datasets[candidate.path].shape}. Write time (m), x (m × n), nodes (n)."
                )

    def _add_clock(self, assembly: Assembly, paths: list[str]) -> None:
        values = np.concatenate([self._vector(path) for path in paths])
        name = self._options.time or posixpath.basename(paths[0])
        units = {text_attribute(self._datasets[path], "units") for path in paths}
        if len(units) > 1:
            raise InputError(f"{self._label}: the clocks have the units {listed(sorted(units))}. Give them all one.")
        if self._is_numeric(paths[0]) and (stamps := from_units(values, units.pop())):
            assembly.columns.append(Column(name, stamps=stamps))
        else:
            assembly.add(name, values)

    def _is_oriented(self, candidate: _Candidate) -> bool:
        path = candidate.main or ""
        marked = bool(self._marked(self._datasets[path], "time_axis"))
        return marked or len(set(self._extent(path))) > 1 or posixpath.basename(path) == "x"

    def _time_axis(self, candidate: _Candidate) -> int:
        path = candidate.main or ""
        shape = self._datasets[path].shape
        axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) == 2][:: -1 if self._matlab else 1]
        if candidate.layer is not None:
            return candidate.layer.time_axis
        if marked := self._marked(self._datasets[path], "time_axis"):
            return marked[0]
        if candidate.clock:
            return next(axis for axis in axes if shape[axis] == self._length(candidate.clock))
        named = [axis for axis, other in zip(axes, axes[::-1], strict=True) if self._names(path, shape[other])]
        return max(named or axes, key=shape.__getitem__)

    def _names(self, path: str, count: int) -> list[str] | None:
        """The names of a matrix's columns: in an attribute, or in a dataset beside or above it."""
        dataset, group = self._datasets[path], posixpath.dirname(path)
        for item in (dataset, dataset.parent):
            for key in _NAME_LISTS:
                if (names := attribute(item, key)) is not None and len(names) == count:
                    return [as_text(name) for name in names]
        beside = [*self._groups[group], *self._groups.get(posixpath.dirname(group), [])]
        lists = [other for other in beside if posixpath.basename(other) in _NAME_LISTS]
        lists += [other for other in beside if self._datasets[other].dtype.kind == "S" or self._is_text(other)]
        for other in beside * self._matlab:
            if len(texts := matlab_texts(checked(self._label, self._datasets[other])) or ()) == count > 1:
                return list(texts)
        for other in lists:
            if (
                self._length(other) == count
                and not clock_name(other)
                and (self._is_numeric(other) or self._is_text(other))
            ):
                return [as_text(name) for name in self._open(other)[()].ravel()]
        return None

    def _is_text(self, path: str) -> bool:
        return h5py.check_string_dtype(self._datasets[path].dtype) is not None

    def _period(self, candidate: _Candidate) -> float | None:
        path = candidate.main or next(iter(candidate.channels), None)
        if path is None:
            return None
        dataset = self._datasets[path]
        settings = [
            (key, attribute(item, key)) for item in (dataset, dataset.parent, dataset.file) for key in item.attrs
        ]
        settings += [
            (posixpath.basename(other), np.ravel(self._open(other)[()]))
            for other in self._groups[posixpath.dirname(path)]
            if self._datasets[other].size == 1 and self._is_numeric(other)
        ]
        periods = (
            period_from(as_text(key), float(value[0]))
            for key, value in settings
            if value is not None and len(value) == 1 and value.dtype.kind in "iuf"
        )
        return next(filter(None, periods), None)


def _rows_of(dataset: h5py.Dataset, axis: int, layer: _Layer | None = None) -> Any:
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
