"""Parquet files."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet, types

from netrecon.model.arrays import Floats
from netrecon.reading.assembly import Assembly
from netrecon.reading.clock.stamps import NO_TIME
from netrecon.reading.clock.zones import named_zone
from netrecon.reading.containers.damage import decoding
from netrecon.reading.limits import check_size
from netrecon.reading.options import Options
from netrecon.reading.spool import block_rows
from netrecon.reading.table import Column, Table
from netrecon.reading.vocabulary import is_run

# The frequencies of periods that pandas renamed in version 2.2.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def read_parquet(label: str, path: str, options: Options) -> Table:
    """Read a Parquet file. An index that pandas stored gives the first columns."""
    with (
        decoding(label, "Parquet file", pa.ArrowInvalid),
        open(path, "rb") as content,
        parquet.ParquetFile(content) as file,
    ):
        fields = file.schema_arrow
        rows = file.metadata.num_rows
        check_size(label, rows, len(fields))
        assembly = Assembly(label, rows, options)
        places = defaultdict[str, list[int]](list)
        for place, name in enumerate(fields.names):
            places[name].append(place)
        floats = [one.name for one in fields if types.is_floating(one.type) and len(places[one.name]) == 1]
        floats = [name for name in floats if not is_run(name)]
        assembly.add_numbers(floats, _in_order(file, floats))
        order = [places.pop(name)[0] for name in floats]
        stored = fields.pandas_metadata or {}
        dtypes = {column.get("field_name"): str(column.get("numpy_type")) for column in stored.get("columns", [])}
        for name, own in places.items():
            for place, values in zip(own, file.read([name]).columns, strict=False):
                if period := re.fullmatch(r"period\[(\d*)([A-Za-z]+)(-\w+)?\]", dtypes.get(name, "")):
                    frequency = period[1] + _RENAMED.get(period[2], period[2]) + (period[3] or "")
                    assembly.add(name, _period_starts(values, frequency))
                else:
                    _add(assembly, name, values)
                order.append(place)
        # pandas puts its index last, under a name of its own if it had none.
        index = stored.get("index_columns", [])
        columns = assembly.columns
        columns[:] = [column for _, column in sorted(zip(order, columns, strict=True))]
        columns.sort(key=lambda column: index.index(column.name) if column.name in index else len(index))
        for column in columns:
            column.name = "" if column.name.startswith("__index_level_") else column.name
        lost = [span for span in index if isinstance(span, dict) and not _add_range(assembly, span)]
        table = assembly.finish("Parquet")
    if lost:
        table.warn("the index that pandas stored has another length than the table, and was left out.")
    return table


def _add_range(assembly: Assembly, span: dict[str, Any]) -> bool:
    """Put in front a RangeIndex, of which only the ends are stored. False if it no longer fits the rows.

    One without a name and with a step of 1 only numbers the rows, and is left out.
    """
    name = "" if span["name"] is None else str(span["name"])
    if (not name and span["step"] == 1) or (name and any(column.name == name for column in assembly.columns)):
        return True
    fits = len(range(span["start"], span["stop"], span["step"])) == assembly.rows
    if fits:
        assembly.add(name, span["start"] + span["step"] * np.arange(assembly.rows))
        assembly.columns.insert(0, assembly.columns.pop())
    return fits


def _period_starts(ordinals: pa.ChunkedArray, frequency: str) -> Any:
    """The moments at which pandas' periods begin. The file holds only their numbers."""
    import pandas as pd

    numbers = ordinals.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    return pd.PeriodIndex.from_ordinals(numbers, freq=frequency).to_timestamp().to_numpy()


def _in_order(file: parquet.ParquetFile, names: list[str]) -> Callable[[slice], Floats]:
    """A function that gives successive rows of these columns, with only a batch of them in memory."""
    batches = file.iter_batches(max(block_rows(len(names)), 1024), columns=names)
    ahead = np.empty((0, len(names)))

    def read(rows: slice) -> Floats:
        nonlocal ahead
        if not names:
            return np.empty((rows.stop - rows.start, 0))
        while len(ahead) < rows.stop - rows.start:
            ahead = np.vstack([ahead, np.column_stack([column.to_numpy(False) for column in next(batches).columns])])
        block, ahead = np.split(ahead, [rows.stop - rows.start])
        return block

    return read


def _add(assembly: Assembly, name: str, values: pa.ChunkedArray) -> None:
    kind = values.type
    if types.is_nested(kind):
        assembly.columns.append(Column(name, remark="not real numbers"))
    elif types.is_timestamp(kind):
        moments = values.cast(pa.timestamp(kind.unit)).to_numpy()
        assembly.add(name, moments, named_zone(kind.tz) if kind.tz else None)
    elif types.is_decimal(kind):
        # By way of text, as the direct cast is off in the last digit, where a missing code must be exact.
        assembly.add(name, values.cast(pa.string()).cast(pa.float64()).to_numpy())
    elif types.is_dictionary(kind):
        _add(assembly, name, values.cast(kind.value_type))
    else:
        assembly.add(name, values.to_numpy())
