"""Parquet files."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyarrow import parquet, types

from netrecon.model.arrays import Floats
from netrecon.reading.assembly import Assembly
from netrecon.reading.clock.zones import offset_at
from netrecon.reading.limits import check_size
from netrecon.reading.options import Options
from netrecon.reading.source import decoding
from netrecon.reading.spool import block_rows
from netrecon.reading.table import Column, Table
from netrecon.reading.vocabulary import is_run


def read_parquet(label: str, path: str, options: Options) -> Table:
    with decoding(label, "Parquet file"), open(path, "rb") as content, parquet.ParquetFile(content) as file:
        fields = file.schema_arrow
        check_size(label, file.metadata.num_rows, len(fields))
        assembly = Assembly(label, file.metadata.num_rows, options)
        floats = [field.name for field in fields if types.is_floating(field.type) and not is_run(field.name)]
        assembly.add_numbers(floats, _in_order(file, floats))
        names = floats + [name for name in fields.names if name not in set(floats)]
        for name in names[len(floats) :]:
            _add(assembly, name, file.read([name])[0])
        # pandas puts its index last, under a name of its own if it had none.
        index = [name for name in (fields.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
        columns = dict(zip(names, assembly.columns, strict=True))
        assembly.columns = [columns[name] for name in dict.fromkeys([*index, *fields.names])]
        for column in assembly.columns:
            column.name = "" if column.name.startswith("__index_level_") else column.name
        return assembly.finish("Parquet")


def _in_order(file: parquet.ParquetFile, names: list[str]) -> Callable[[slice], Floats]:
    """A function that gives successive rows of these columns, with only a batch of them in memory."""
    batches, ahead = file.iter_batches(max(block_rows(len(names)), 1024), columns=names), np.empty((0, len(names)))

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
        assembly.add(name, moments, offset_at(kind.tz, moments) if kind.tz else None)
    elif types.is_decimal(kind):
        assembly.add(name, values.cast(pa.float64()).to_numpy())
    elif types.is_dictionary(kind):
        _add(assembly, name, values.cast(kind.value_type))
    else:
        assembly.add(name, values.to_numpy())
