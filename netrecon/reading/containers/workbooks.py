"""Excel workbooks. Each sheet is spelled out as text, so that its table is found as in any other log."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from netrecon.model.errors import InputError
from netrecon.reading.clock.choice import find_clock
from netrecon.reading.limits import MAX_HELD_CELLS, check_size
from netrecon.reading.options import Options
from netrecon.reading.table import Table, listed
from netrecon.reading.text.records import from_rows

_MOST_CELLS = MAX_HELD_CELLS // 5  # calamine keeps 40 bytes for each cell of a sheet's rectangle, empty or not
_SMALLER = 5  # a part with this many times fewer cells than the log is a note or a summary
_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')


def read_workbook(label: str, path: str, archive: ZipFile, options: Options) -> list[Table]:
    _check_extents(label, archive)
    with open(path, "rb") as content:
        book = CalamineWorkbook.from_filelike(content)
    sheets = {sheet.name: sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    wanted = [name for name, sheet in sheets.items() if sheet.visible == SheetVisibleEnum.Visible]
    if options.dataset is not None:
        wanted = [name for name in sheets if name.casefold() == options.dataset.casefold()]
        if not wanted:
            raise InputError(f"{label}: --dataset {options.dataset!r} names no sheet. There are {listed(sheets)}.")
    tables, faults = {}, []
    for name in wanted:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        try:
            tables[name] = _table_in(f"{label} ({name})", cells, options)
        except InputError as error:
            faults.append((len(cells), error))
    if not tables or any(rows > _SMALLER * max(table.rows for table in tables.values()) for rows, _ in faults):
        raise max(faults, key=lambda fault: fault[0])[1] if faults else InputError(f"{label}: it shows no sheet.")
    logs = _logs_among(label, tables, options)
    first = next(iter(logs.values()))
    first.ignored |= {f"sheet {name}": "another sheet; --dataset chooses it" for name in sheets if name not in logs}
    return list(logs.values())


def _check_extents(label: str, archive: ZipFile) -> None:
    """Reading each part to its end also holds it to the size that the archive declares."""
    for member in archive.infolist():
        rows = columns = 0
        with archive.open(member) as content:
            tail = b""
            while data := content.read(2**22):
                if "worksheets/" in member.filename and (places := _PLACE.findall(tail + data)):
                    letters = max({column for column, _ in places}, key=lambda column: (len(column), column))
                    columns = max(columns, sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))))
                    rows = max(rows, *(int(row) for row in {row for _, row in places}))
                tail = data[-20:]
        check_size(label, rows, columns, _MOST_CELLS)


def _logs_among(label: str, tables: dict[str, Table], options: Options) -> dict[str, Table]:
    """The largest sheets that have a clock. They are runs if they have the same columns."""
    timed = {}
    for name, table in tables.items():
        with suppress(InputError):
            find_clock(table, options)
            timed[name] = table
    tables = timed or tables
    if options.join:
        return tables
    sizes = {name: np.prod(table.numbers.shape) for name, table in tables.items()}
    names = {name: {column.name for column in table.columns} for name, table in tables.items()}
    largest = max(sizes, key=sizes.__getitem__)
    logs = [name for name in tables if names[name] == names[largest] or _SMALLER * sizes[name] > sizes[largest]]
    if any(names[name] != names[largest] for name in logs):
        raise InputError(
            f"{label}: several sheets could be the log: {listed(logs)}. Choose one with --dataset. "
            "If they hold different sensors of one run, --join aligns them by time."
        )
    return {name: tables[name] for name in logs}


def _table_in(label: str, cells: list[list[Any]], options: Options) -> Table:
    """Empty columns part the log from the notes beside it, which fill far fewer rows."""
    filled = np.array([sum(cell != "" for cell in column) for column in zip(*cells, strict=True)], int)
    parts = np.split(np.flatnonzero(filled), np.flatnonzero(np.diff(np.flatnonzero(filled)) > 1) + 1)
    notes = [part for part in parts if len(part) and _SMALLER * filled[part].max() < filled.max()]
    kept = np.setdiff1d(np.flatnonzero(filled), np.concatenate([[], *notes])).astype(int).tolist()

    def rows() -> Iterator[list[str]]:
        return ([_spelled(row[column]) for column in kept] for row in cells)

    table = from_rows(label, rows(), options, "an Excel sheet")
    for part in notes:
        first = next(_spelled(row[part[0]]) for row in cells if row[part[0]] != "")
        table.ignored[f"{first} (column {part[0] + 1})"] = "a note beside the table"
    return table


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    # A sheet counts in days, and what is finer than a millisecond is their rounding.
    if isinstance(cell, datetime):
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, milliseconds = divmod(round(cell.total_seconds() * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return str(cell)
