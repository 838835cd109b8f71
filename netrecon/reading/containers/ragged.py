"""CF's collections of series in which each station, or each trajectory, has times of its own."""

import posixpath
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.assembly import Assembly
from netrecon.reading.containers.catalogue import Catalogue
from netrecon.reading.containers.cf_time import is_dated
from netrecon.reading.containers.clocks import clock_column
from netrecon.reading.containers.datasets import text_attribute
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.table import Column, Labels, Table, listed
from netrecon.reading.vocabulary import ClockName, clock_name, is_flag, is_trial


def ragged_table(catalogue: Catalogue, options: Options) -> Table | None:
    """The table of a CF ragged array, or None for a file in which all series share their times.

    Each station is a channel with its own times, and each trajectory is a run. --dataset chooses one variable.
    """
    found = _owners(catalogue, options)
    if found is None:
        return None
    clock, instance, owners, marker = found
    label = catalogue.label
    along = catalogue.dimensions(clock)
    paths = [p for p in catalogue.datasets if catalogue.dimensions(p) == along and p not in (clock, marker)]
    paths = [path for path in paths if catalogue.is_numeric(path)]
    chosen = [path for path in paths if path.strip("/") == (options.dataset or "").strip("/")]
    if options.dataset is not None and not chosen:
        raise InputError(f"{label}: --dataset {options.dataset!r} names no series. There are {listed(paths)}.")
    paths = chosen or [path for path in paths if not catalogue.remark(path) and not is_flag(path)]
    if not paths:
        return None
    check_size(label, len(owners) * len(paths), 3, MAX_HELD_CELLS)
    times = catalogue.vector(clock)
    rows = np.flatnonzero((owners >= 0) & np.isfinite(times[: len(owners)]))
    rows = rows[np.argsort(owners[rows], kind="stable")]
    names = catalogue.names_along(instance, paths[0]) or [f"n{k}" for k in range(owners.max(initial=0) + 1)]
    if not len(rows) or owners.max() >= len(names):
        raise InputError(f"{label}: {marker} does not fit the dimension {instance!r}. Export the log as CSV.")
    series = {posixpath.basename(path): catalogue.vector(path)[rows] for path in paths}
    units = [text_attribute(catalogue.datasets[path], "units") for path in paths]
    are_runs = is_trial(posixpath.basename(instance))
    repeats = 1 if are_runs else len(paths)
    assembly = Assembly(label, len(rows) * repeats, options)
    clock_column(catalogue, options, assembly, [(clock, np.tile(times[rows], repeats))])
    if are_runs:
        assembly.add("run", owners[rows])
        for (name, values), unit in zip(series.items(), units, strict=True):
            assembly.add(name, values)
            assembly.columns[-1].unit = unit
    else:
        codes = np.concatenate([owners[rows] + k * len(names) for k in range(repeats)])
        assembly.columns.append(Column("unit", labels=Labels(codes // len(names), units)))
        names = [f"{name} {what}" if repeats > 1 else name for what in series for name in names]
        assembly.columns.append(Column("name", labels=Labels(codes, names)))
        assembly.add("value", np.concatenate(list(series.values())))
    return assembly.finish("NetCDF, a ragged array")


def _owners(catalogue: Catalogue, options: Options) -> tuple[str, str, Any, str] | None:
    """The clock, the dimension of the stations, the station of each sample, and the variable that tells it."""

    def is_clock(path: str) -> bool:
        if options.time is not None:
            return options.time.strip("/") == path.strip("/")
        units = text_attribute(catalogue.datasets[path], "units")
        return is_dated(units) or clock_name(posixpath.basename(path)) is ClockName.CERTAIN

    clocks = {catalogue.dimensions(path): path for path in reversed(catalogue.datasets) if is_clock(path)}
    for path, dataset in catalogue.datasets.items():
        own = catalogue.dimensions(path)
        group = posixpath.dirname(path)
        samples, instance = (text_attribute(dataset, f"{key}_dimension") for key in ("sample", "instance"))
        if samples and (clock := clocks.get((posixpath.join(group, samples),))) and len(own) == 1:
            counts = np.nan_to_num(catalogue.vector(path)).astype(np.int64)
            if counts.min(initial=0) < 0 or counts.sum() > catalogue.length(clock):
                raise InputError(f"{catalogue.label}: the counts in {path} do not fit {clock}. Export the log as CSV.")
            return clock, own[0], np.repeat(np.arange(len(counts)), counts), path
        if instance and (clock := clocks.get(own)):
            owners = np.nan_to_num(catalogue.vector(path), nan=-1).astype(np.int64)
            return clock, posixpath.join(group, instance), owners, path
    # A matrix of times, padded where a station has fewer.
    for own, clock in clocks.items():
        shape = catalogue.datasets[clock].shape
        if len(own) == 2 and min(shape) > 1 and not any(len(other) == 1 and other[0] in own for other in clocks):
            named = [axis for axis in (0, 1) if catalogue.names_along(own[axis], clock)]
            axis = named[0] if len(named) == 1 else int(np.argmin(shape))
            check_size(catalogue.label, max(shape), min(shape), MAX_HELD_CELLS)
            return clock, own[axis], np.indices(shape, np.int32)[axis].ravel(), clock
    return None
