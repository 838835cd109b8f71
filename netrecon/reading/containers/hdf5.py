"""The runs in an HDF5 file, also as NetCDF4, MATLAB and pandas write it."""

import posixpath
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from netrecon.model.errors import InputError, NetreconError
from netrecon.reading.assembly import Assembly, as_text
from netrecon.reading.clock.epochs import from_units
from netrecon.reading.containers.datasets import attribute, checked, datasets_in, decoder, text_attribute
from netrecon.reading.containers.hdf5_tables import from_compound, from_pandas
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.source import Opened
from netrecon.reading.table import Column, Labels, Table, listed
from netrecon.reading.text.period import period_from
from netrecon.reading.vocabulary import ClockName, clock_name, is_flag

_NAME_LISTS = ("nodes", "names", "node_names", "columns", "column_names", "labels", "channels", "channel_names")


@dataclass
class _Candidate:
    """Datasets that could be a run."""

    path: str
    clock: str | None = None
    main: str | None = None  # a matrix or a compound table
    channels: list[str] = field(default_factory=list)
    frame: bool = False  # a group that pandas wrote
    layer: int | None = None  # which run, of a dataset with three dimensions


def read_hdf5(file: Opened, options: Options) -> list[Table]:
    try:
        with file.seekable() as content, h5py.File(content, "r", locking=False) as opened:
            return _File(file.label, opened, options, matlab=file.start.startswith(b"MATLAB")).tables()
    except NetreconError:
        raise
    # h5py turns the library's complaints about a damaged file into all of these.
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError) as error:
        raise InputError(
            f"{file.label}: this HDF5 file is damaged, cut short or still being written ({error}). Copy it again."
        ) from error


class _File:
    def __init__(self, label: str, file: h5py.File, options: Options, matlab: bool) -> None:
        self._label, self._options, self._matlab = label, options, matlab
        self._datasets = datasets_in(file)
        self._groups: dict[str, list[str]] = {}
        for path in self._datasets:
            self._groups.setdefault(posixpath.dirname(path), []).append(path)

    def tables(self) -> list[Table]:
        found = self._wanted([candidate for group in self._groups for candidate in self._candidates(group)])
        found = [layer for candidate in found for layer in self._layers(candidate)]
        if len(found) > 1 and all(one.clock and not one.main and len(one.channels) == 1 for one in found):
            return [self._from_channel_groups(found)]
        assemblies = [self._assemble(candidate, several=len(found) > 1) for candidate in found]
        names = {frozenset(column.name for column in assembly.columns) for assembly in assemblies}
        # Runs are groups alike; datasets side by side are different things, unless they are only numbered.
        stems = {re.sub(r"[0-9]+$", "", posixpath.basename(one.main or "")) for one in found}
        if (len(names) > 1 and not all(self._is_clean(one.main or "") for one in found)) or len(stems) > 1:
            raise InputError(
                f"{self._label}: several parts could be the log: {listed(one.path for one in found)}. "
                "Choose one with --dataset."
            )
        tables = []
        for candidate, assembly in zip(found, assemblies, strict=True):
            table = assembly.finish(f"HDF5, {candidate.path}")
            table.anonymous = not any(column.name for column in table.columns)
            table.period = None if candidate.clock else self._period(candidate)
            if candidate.clock and candidate.main and not self._is_oriented(candidate):
                table.warn(f"{candidate.main} is square, so its orientation is a guess: one sample a row.")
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
            raise InputError(
                f"{self._label}: no dataset holds a series of numbers (links are not followed). "
                "Write the datasets time (m), x (m × n) and nodes (n)."
            )
        timed = [one for one in found if one.clock or one.frame or self._has_clock_field(one)] or found
        return [one for one in timed if one.clock and posixpath.basename(one.main or "") == "x"] or timed

    def _layers(self, candidate: _Candidate) -> list[_Candidate]:
        """The runs in a dataset of runs × times × nodes."""
        if not candidate.main or len(extent := self._extent(candidate.main)) < 3:
            return [candidate]
        if not candidate.clock or self._datasets[candidate.main].shape[1:] != (
            self._length(candidate.clock),
            extent[2],
        ):
            raise InputError(
                f"{self._label}: {candidate.main} has the shape {extent}, which is not runs × times × nodes. "
                "Write each run as a group with time (m) and x (m × n), or choose another with --dataset."
            )
        check_size(self._label, 1, self._open(candidate.main).shape[0])
        return [replace(candidate, path=f"{candidate.path}[{k}]", layer=k) for k in range(extent[0])]

    def _from_channel_groups(self, found: list[_Candidate]) -> Table:
        """Groups with a clock and one series each are the channels of one run, in the long layout."""
        lengths = [self._length(one.channels[0]) for one in found]
        assembly = Assembly(self._label, sum(lengths), self._options)
        check_size(self._label, sum(lengths), 3, MAX_HELD_CELLS)
        self._add_clock(assembly, [one.clock for one in found if one.clock])
        names = [posixpath.basename(one.path) for one in found]
        if len(set(names)) < len(names):
            names = [one.path for one in found]
        assembly.columns.append(Column("name", labels=Labels(np.repeat(np.arange(len(found)), lengths), names)))
        assembly.add("value", np.concatenate([self._vector(one.channels[0]) for one in found]))
        return assembly.finish("HDF5, a group for each channel")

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
        for clock in self._clocks(group):
            rows = self._length(clock)
            channels = [path for path in vectors if self._length(path) == rows and path != clock]
            fitting = [path for path in matrices if rows in self._datasets[path].shape]
            if fitting or channels:
                whole = [_Candidate(path, clock, path, channels) for path in fitting]
                # Bounds of the time steps, or flags, do not push the channels aside.
                whole = [one for one in whole if not (clock_name(one.path) > 1 or is_flag(one.path)) or not channels]
                return found + (whole or [_Candidate(group, clock, None, channels)])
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
        placeholder = text_attribute(dataset, "NAME").startswith("This is a netCDF dimension")
        return dataset.dtype.kind in "iufb" and not placeholder and text_attribute(dataset, "MATLAB_class") != "char"

    def _open(self, path: str) -> h5py.Dataset:
        if path not in self._datasets:
            raise InputError(f"{self._label}: the dataset {path!r} is missing, or a link, which is not followed.")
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
            width = main.size // rows if candidate.layer is None else main.shape[2]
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
        return len(set(self._extent(path))) > 1 or posixpath.basename(path) == "x"

    def _time_axis(self, candidate: _Candidate) -> int:
        path = candidate.main or ""
        shape = self._datasets[path].shape
        axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) == 2][:: -1 if self._matlab else 1]
        if candidate.layer is not None:
            return 1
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


def _rows_of(dataset: h5py.Dataset, axis: int, layer: int | None = None) -> Any:
    """A function that reads rows of a dataset whose time runs along this axis."""
    decode = decoder(dataset)

    def read(rows: slice) -> Any:
        if layer is not None:
            return decode(dataset[layer, rows])
        block = np.moveaxis(dataset[(*[slice(None)] * axis, rows)], axis, 0)
        return decode(block.reshape(len(block), -1))

    return read
