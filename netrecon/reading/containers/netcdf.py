"""NetCDF, classic or not. netCDF4 and cftime decode it into a scratch HDF5 file, where the runs are found as in any."""

import mmap
import posixpath
import re
import warnings
from datetime import timedelta
from typing import Any

import cftime
import h5py
import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.clock.epochs import scaled
from netrecon.reading.clock.stamps import DAY, NO_TIME, SECOND, YEARS
from netrecon.reading.containers.arrays import scratch, storable
from netrecon.reading.containers.run_tables import tables_of
from netrecon.reading.limits import check_size
from netrecon.reading.options import Options
from netrecon.reading.source import decoding
from netrecon.reading.spool import block_rows
from netrecon.reading.table import Table
from netrecon.reading.vocabulary import ClockName, clock_name, is_trial

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def read_netcdf(label: str, path: str, options: Options) -> list[Table]:
    # On import, netCDF4 points HDF5 to filters that h5py's own copy cannot run. So h5py fixes its paths first.
    h5py.h5pl.size()
    import netCDF4

    # Given a path, the library locks the file, takes some paths for addresses, and reads zeros past a cut end.
    with decoding(label, "NetCDF file"), scratch() as file, open(path, "rb") as content:
        mapped, notes = mmap.mmap(content.fileno(), 0, access=mmap.ACCESS_READ), list[str]()
        with netCDF4.Dataset("log", memory=mapped) as source, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _copy_group(label, source, file, options, notes)
        tables = tables_of(label, file, options, "NetCDF")
    for note in notes:
        tables[0].warn(note)
    return tables


def _copy_group(label: str, group: Any, target: h5py.Group, options: Options, notes: list[str]) -> None:
    _copy_settings(group, target)
    bounds = {getattr(variable, "bounds", None) for variable in group.variables.values()}
    for name, variable in group.variables.items():
        if name in bounds:
            continue
        check_size(label, max(variable.shape, default=1), int(variable.size) // max([*variable.shape, 1]))
        if _is_text(variable):
            target[name] = storable(_texts(variable))
        elif " since " in str(getattr(variable, "units", "")).lower() and variable.ndim == 1 and variable.size:
            _copy_clock(label, variable, target, notes)
        else:
            _copy_numbers(variable, target, options)
    for name, inner in group.groups.items():
        _copy_group(label, inner, target.create_group(name), options, notes)


def _copy_settings(source: Any, target: Any) -> None:
    """Names and a stored period. The attributes that say how to decode have been applied."""
    for key in source.ncattrs():
        if not re.match("_|valid_|missing_value|scale_factor|add_offset", key):
            target.attrs[key] = storable(np.ravel(source.getncattr(key))[:1000])


def _is_text(variable: Any) -> bool:
    return variable.dtype is str or variable.dtype.kind in "SU"


def _texts(variable: Any) -> Any:
    from netCDF4 import chartostring

    values = np.ma.filled(variable[...], b"") if variable.dtype is not str else variable[...]
    is_letters = getattr(values, "dtype", None) == "S1" and values.ndim
    return np.asarray(np.char.decode(chartostring(values, "bytes"), errors="replace") if is_letters else values)


def _copy_numbers(variable: Any, target: h5py.Group, options: Options) -> None:
    if variable.dtype.names or not variable.ndim or (variable.ndim == 1 and variable.dtype.kind in "iu"):
        values = variable[...]
        blank = not variable.dtype.names and np.ma.is_masked(values)
        target[variable.name] = values.astype(float).filled(np.nan) if blank else np.ma.getdata(values)
        return
    copy = target.create_dataset(variable.name, variable.shape, float)
    size = block_rows(int(np.prod(variable.shape[1:])))
    for start in range(0, variable.shape[0], size):
        rows = slice(start, min(start + size, variable.shape[0]))
        copy[rows] = np.ma.filled(variable[rows].astype(float), np.nan)
    _copy_settings(variable, copy)
    axes = [axis for axis, name in enumerate(variable.dimensions) if _is_time(variable.group(), name, options)]
    others = [axis for axis, name in enumerate(variable.dimensions) if axis not in axes and not is_trial(name)]
    others = [axis for axis in others if variable.shape[axis] > 1]
    if len(axes) == 1:
        copy.attrs["time_axis"] = axes[0]
    if len(axes) == len(others) == 1:
        copy.attrs["node_axis"] = others[0]
        if (names := _node_names(variable, variable.dimensions[others[0]])) is not None:
            copy.attrs["nodes"] = np.array(names, h5py.string_dtype())


def _along(group: Any, dimension: str) -> list[Any]:
    """The variables with one value for each place on this dimension, in the group and those above it."""
    own = [each for each in group.variables.values() if each.dimensions[:1] == (dimension,)]
    own = [each for each in own if each.ndim == 1 or (each.ndim == 2 and _is_text(each))]
    return own + ([] if group.parent is None else _along(group.parent, dimension))


def _is_time(group: Any, dimension: str, options: Options) -> bool:
    return clock_name(dimension) >= ClockName.LIKELY or any(
        " since " in str(getattr(each, "units", "")) or each.name == posixpath.basename(options.time or "")
        for each in _along(group, dimension)
    )


def _node_names(variable: Any, dimension: str) -> list[str] | None:
    """From a variable that CF marks as the identifier, from text, or from the dimension's own coordinate."""
    named = str(getattr(variable, "coordinates", "")).split()

    def rank(each: Any) -> tuple[bool, ...]:
        identifies = getattr(each, "cf_role", "") == "timeseries_id"
        return identifies, _is_text(each), each.name == dimension, each.name in named

    for each in sorted(_along(variable.group(), dimension), key=rank, reverse=True):
        values = _texts(each) if _is_text(each) else each[:]
        names = [str(value).strip().removesuffix("" if _is_text(each) else ".0") for value in values]
        if any(rank(each)) and len(set(names)) == len(names) > 1:
            return names
    return None


def _copy_clock(label: str, variable: Any, target: h5py.Group, notes: list[str]) -> None:
    """The calendar places the first sample and sizes the unit. The others follow by the time that has passed."""
    values, calendar = np.ma.masked_invalid(variable[:]), str(getattr(variable, "calendar", "standard")).lower()
    units, finer = re.subn(r"(?i)^\s*(?:nanoseconds?|ns)\b", "microseconds", variable.units)
    units = re.sub(r"(?i)^\s*weeks?\b", "days", units)
    per_unit = 1e-3 if finer else 7 if variable.units.strip().lower().startswith("week") else 1
    if not values.count():
        raise InputError(f"{label}: the clock {variable.name!r} has no values.")
    first = values.compressed()[0]
    try:
        start = cftime.num2date(float(first) * per_unit, units, calendar)
        unit = round(np.diff(cftime.num2date([0, 1], units, calendar))[0] / timedelta(microseconds=1) * 1e3 * per_unit)
    except ValueError as error:
        raise InputError(
            f"{label}: the clock's units {variable.units!r} cannot be read ({error}). Give it units such as "
            "'days since 2024-01-01'."
        ) from error
    elapsed = np.ma.filled(values.astype(np.int64 if values.dtype.kind in "iu" else float) - first, 0)
    if not YEARS[0] <= start.year <= YEARS[1]:  # the years of a climate model may start at 1
        target[variable.name] = np.where(np.ma.getmaskarray(values), np.nan, elapsed * (unit / SECOND))
        return
    month = int(np.datetime64(f"{start.year}-{start.month:02}", "D").astype(np.int64))
    seconds = (start.hour * 60 + start.minute) * 60 + start.second
    moments = scaled(elapsed, unit, (month + start.day - 1) * DAY + seconds * SECOND + start.microsecond * 1000)
    target[variable.name] = np.where(np.ma.getmaskarray(values), NO_TIME, moments)
    target[variable.name].attrs.update(units="nanoseconds since 1970-01-01", _FillValue=NO_TIME)
    if calendar not in _REAL_CALENDARS:
        notes.append(f"the calendar is {calendar}. Durations are exact, but dates after the first follow the real one.")
