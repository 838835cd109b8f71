"""MATLAB's files. The arrays among their variables get paths as in an HDF5 file, where the runs are found as in any."""

import posixpath
from typing import Any

import h5py
import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.clock.choice import find_clock
from netrecon.reading.containers.arrays import scratch, storable
from netrecon.reading.containers.catalogue import Catalogue
from netrecon.reading.containers.damage import decoding
from netrecon.reading.containers.datasets import checked, natural
from netrecon.reading.containers.matlab_values import Unread, variables_before_7_3, variables_of_7_3
from netrecon.reading.containers.modelica import modelica_table
from netrecon.reading.containers.run_tables import LEAST_SERIES, tables_of
from netrecon.reading.limits import MAX_ARRAYS, check_count
from netrecon.reading.options import Options
from netrecon.reading.table import Table
from netrecon.reading.vocabulary import clock_name

_WAY_OUT = "In MATLAB, save the times and values as plain arrays, or export them as CSV."


def read_matlab(label: str, path: str, options: Options) -> list[Table]:
    """Read the runs in a MAT-file of a version before 7.3."""
    from scipy.io.matlab import MatReadError

    with decoding(label, "MATLAB file", MatReadError), open(path, "rb") as content:
        return _tables(label, variables_before_7_3(label, content), options)


def read_matlab_7_3(label: str, file: h5py.File, options: Options) -> list[Table]:
    """Read the runs in a MAT-file of version 7.3, which is HDF5."""
    return _tables(label, variables_of_7_3(label, file), options)


def _tables(label: str, variables: dict[str, Any], options: Options) -> list[Table]:
    """The tables among the variables.

    Objects such as `timeseries`, `timetable` and `table` cannot be read. They give a warning beside a log that can be
    read, and otherwise an `InputError`.
    """
    if table := modelica_table(label, variables, options):
        return [table]
    with scratch() as file:
        store = _Store(label, file)
        store.add("/", variables)
        objects = [f"{path} is {one.what}" for path, one in store.unread.items() if one.may_be_log]
        if len(objects) > 3:
            objects = [*objects[:3], f"and so are {len(objects) - 3} more"]
        fault = f"{'; '.join(objects)}. {_WAY_OUT}"
        if objects and not any(dataset.size > 1 and dataset.dtype.kind != "S" for dataset in store.datasets.values()):
            raise InputError(f"{label}: {fault}")
        unread = {path: one.what for path, one in store.unread.items()}
        try:
            tables = tables_of(Catalogue(label, store.datasets, "MATLAB", unread), options)
            clock = find_clock(tables[0], options) if objects else None
        except InputError as error:
            raise InputError(f"{error} Also, {fault}") if objects else error from None
    if clock and options.dataset is None:
        # Beside an object, a few numbers with no clock are settings.
        if not clock.columns and tables[0].rows < LEAST_SERIES:
            raise InputError(f"{label}: {fault}")
        tables[0].warn(f"a part was left out: {fault}")
    return tables


class _Store:
    """MATLAB's variables as HDF5 datasets, by path.

    Structures become groups, and the parts of a cell get numbers. What is in HDF5 already is not copied.
    """

    def __init__(self, label: str, file: h5py.File) -> None:
        self.datasets: dict[str, h5py.Dataset] = {}
        self.unread: dict[str, Unread] = {}
        self._label = label
        self._file = file

    def add(self, path: str, value: Any) -> None:
        """Store a value under this path, and its parts beneath it."""
        if isinstance(value, dict):
            fields = _by_run(self._named_signals(value))
            for name in sorted(fields, key=natural):
                self.add(posixpath.join(path, name), fields[name])
        elif isinstance(value, list) and not all(isinstance(cell, str | None) for cell in value):
            for number, part in enumerate(value, 1):
                self.add(f"{path}{number}", part)
        elif isinstance(value, Unread):
            self.unread[path] = value
        elif value is not None:
            while path in self.datasets:  # x{1} beside x1
                path += "_"
            if not isinstance(value, h5py.Dataset):
                values = np.asarray([cell or "" for cell in value] if isinstance(value, list) else value)
                value = self._file.create_dataset(str(len(self.datasets)), data=storable(values))
            self.datasets[path] = value
            check_count(self._label, len(self.datasets), MAX_ARRAYS, "arrays")

    def _named_signals(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Simulink's structure has `signals`, each with its values and a label. They become one matrix."""
        signals = fields.get("signals")
        signals = signals if isinstance(signals, list) else [signals]
        if not all(isinstance(one, dict) and _is_array(one.get("values")) for one in signals):
            return fields
        lengths = set.intersection(*(set(one["values"].shape) for one in signals))
        rows = fields["time"].size if _is_array(fields.get("time")) else max(lengths, default=0)
        if rows not in lengths or rows < 2:
            return fields
        columns = []
        names = list[str]()
        for one in signals:
            values = one["values"]
            values = checked(self._label, values)[()] if isinstance(values, h5py.Dataset) else values
            # Time runs down a matrix, but along the last dimension of a signal that is a matrix itself.
            axis = -1 if values.shape[-1] == rows and (values.ndim < 3 or values.shape[0] != rows) else 0
            columns.append(np.moveaxis(values, axis, -1).reshape(-1, rows))
            keys = ["label", "title", "stateName"]
            if len(signals) > 1:
                keys.append("blockName")
            name = next((one[key].strip(" <>") for key in keys if isinstance(one.get(key), str)), "")
            names += _names_of(name, len(columns[-1]))
        rest = {key: value for key, value in fields.items() if key != "signals"}
        if len(names) == 1:
            return {names[0].replace("/", " ") or "values": columns[0]} | rest
        return rest | {"signals": np.concatenate(columns)} | ({"names": names} if any(names) else {})


def _names_of(label: str, width: int) -> list[str]:
    if width == 1 or not label:
        return [label] * width
    parts = [part.strip() for part in label.split(",")]
    return parts if len(parts) == width else [f"{label}({k})" for k in range(1, width + 1)]


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | h5py.Dataset)


def _by_run(fields: dict[str, Any]) -> dict[str, Any]:
    """A cell of clocks beside several cells of series: part k of each makes up run k."""
    cells = {name: value for name, value in fields.items() if isinstance(value, list) and all(map(_is_array, value))}
    clock = max(cells, key=clock_name, default="")
    if not clock_name(clock) or "run" in fields:
        return fields
    sizes = [part.size for part in cells[clock]]
    cells = {name: parts for name, parts in cells.items() if [part.size for part in parts] == sizes}
    if len(cells) < 3:
        return fields
    runs = [dict(zip(cells, parts, strict=True)) for parts in zip(*cells.values(), strict=True)]
    return {name: value for name, value in fields.items() if name not in cells} | {"run": runs}
