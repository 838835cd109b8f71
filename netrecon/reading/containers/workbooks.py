"""Excel workbooks. Each sheet is spelled out as text, so that its table is found as in any other log."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from netrecon.model.errors import InputError
from netrecon.model.words import counted
from netrecon.reading.clock.choice import find_clock
from netrecon.reading.containers.sheet_xml import FAR_ROWS, Outline, Package
from netrecon.reading.limits import MAX_HELD_CELLS, check_filling, check_size
from netrecon.reading.options import Options
from netrecon.reading.table import Table, listed
from netrecon.reading.text.cells import VALUES, kind_of
from netrecon.reading.text.records import from_rows

_MOST_CELLS = MAX_HELD_CELLS // 5  # calamine keeps 40 bytes for each cell of a sheet's rectangle, empty or not
_SMALLER = 5  # a part with this many times fewer cells than the log is a note or a summary
_ELAPSED = timedelta(days=4000)  # a date this close to the workbook's day 0 is a time that has passed 24 hours
_DAY = timedelta(days=1)


def read_workbook(label: str, path: str, archive: ZipFile, options: Options) -> list[Table]:
    """Read the sheets of an .xlsx workbook that hold the log, as one table each."""
    package = Package(archive)
    with open(path, "rb") as content:
        book = CalamineWorkbook.from_filelike(content)
    sheets = {sheet.name: sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    wanted = [name for name, sheet in sheets.items() if sheet.visible == SheetVisibleEnum.Visible]
    if options.dataset is not None:
        wanted = [name for name in sheets if name.casefold() == options.dataset.casefold()]
        if not wanted:
            raise InputError(f"{label}: --dataset {options.dataset!r} names no sheet. There are {listed(sheets)}.")
    outlines = {name: package.outline(name) for name in wanted}
    if spread := {name: one for name, one in outlines.items() if one.rows.has_gaps or one.columns.has_gaps}:
        with tempfile.TemporaryFile() as copy:
            package.write_closed_up(spread, copy)
            copy.seek(0)
            book = CalamineWorkbook.from_filelike(copy)
    tables = {}
    faults = []
    for name, outline in outlines.items():
        check_size(f"{label} ({name})", outline.rows.size, outline.columns.size, _MOST_CELLS)
        check_filling(f"{label} ({name})", outline.rows.size, outline.columns.size, outline.filled)
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        _count_on(cells, package.counts_from_1904)
        _fill_merged(cells, outline)
        try:
            tables[name] = _computed_table(f"{label} ({name})", cells, outline, options)
        except InputError as error:
            faults.append((len(outline.rows.used) - 1 or len(cells), error))
    if not tables or any(rows > _SMALLER * max(table.rows for table in tables.values()) for rows, _ in faults):
        raise max(faults, key=lambda fault: fault[0])[1] if faults else InputError(f"{label}: it shows no sheet.")
    logs = _logs_among(label, tables, options)
    first = next(iter(logs.values()))
    first.ignored |= {f"sheet {name}": "another sheet (--dataset chooses it)" for name in sheets if name not in logs}
    return list(logs.values())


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


def _count_on(cells: list[list[Any]], from_1904: bool) -> None:
    """Turn times past 24 hours into durations, in place. In the format h:mm:ss they arrive as the first dates."""
    zero = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 31)
    last_year = (zero + _ELAPSED).year
    before = dict[int, timedelta]()
    for row in cells:
        for k, cell in enumerate(row):
            if isinstance(cell, date) and cell.year < last_year:
                elapsed = (cell if isinstance(cell, datetime) else datetime.combine(cell, time())) - zero
                # Day 60 is a 29 February 1900 that never was, and comes as the 28th again.
                again = elapsed.days == 59 and elapsed + _DAY / 2 < before.get(k, elapsed)
                if not from_1904 and (elapsed.days > 59 or again):
                    elapsed += _DAY
                row[k] = before[k] = elapsed


def _fill_merged(cells: list[list[Any]], outline: Outline) -> None:
    """Copy the value of a merged cell to each row of data that it spans. In a header it stays one name."""
    merged_until = dict[int, int]()
    for column, top, end in sorted(outline.merged):
        if top <= merged_until.get(column, 0):
            continue  # only a damaged sheet has merged cells that overlap
        merged_until[column] = end
        k = outline.columns.place(column) - 1
        if not cells or k >= len(cells[0]):
            continue
        rows = cells[outline.rows.place(top) - 1 : outline.rows.place(end)]
        for row in rows[1:]:
            if k < len(row) and row[k] == "" and any(kind_of(_spelled(cell)) in VALUES for cell in row):
                row[k] = rows[0][k]


def _computed_table(label: str, cells: list[list[Any]], outline: Outline, options: Options) -> Table:
    """A sheet's table. Formulas with no value give a warning, or an error if the clock or all nodes depend on them."""
    if not outline.uncomputed:
        return _table_in(label, cells, outline, options)
    fault = (
        f"it has {counted(outline.uncomputed.total(), 'formula')} with no stored value, in column "
        f"{listed(outline.uncomputed)}. Open the workbook in a spreadsheet program and save it, which computes them."
    )
    try:
        table = _table_in(label, cells, outline, options)
        clock = find_clock(table, options)
    except InputError as error:
        raise InputError(f"{error} Also, {fault}") from error
    others = (column for column in table.columns if column not in clock.columns)
    if np.mean(np.abs(clock.times) > 0) < 0.5 or not any(table.head(column).any() for column in others):
        raise InputError(f"{label}: {fault}")
    table.warn(fault)
    return table


def _table_in(label: str, cells: list[list[Any]], outline: Outline, options: Options) -> Table:
    """A sheet's table without the notes beside it, which lie beyond an empty column and fill far fewer rows."""
    ignored = _drop_strays(cells, outline)
    filled = np.array([sum(cell != "" for cell in column) for column in zip(*cells, strict=True)], int)
    parts = np.split(np.flatnonzero(filled), np.flatnonzero(np.diff(np.flatnonzero(filled)) > 1) + 1)
    notes = [part for part in parts if len(part) and _SMALLER * filled[part].max() < filled.max()]
    kept = np.setdiff1d(np.flatnonzero(filled), np.concatenate([[], *notes])).astype(int).tolist()
    for part in notes:
        first = next(_spelled(row[part[0]]) for row in cells if row[part[0]] != "")
        ignored[f"{first} (column {outline.columns.number(part[0] + 1)})"] = "a note beside the table"

    def rows() -> Iterator[list[str]]:
        return ([_spelled(row[column]) for column in kept] for row in cells)

    middle = len(outline.rows.used) // 2
    first_line = 1 + int(outline.rows.used[middle] - outline.rows.places[middle])
    table = from_rows(label, rows(), options, "an Excel sheet", first_line)
    table.ignored |= ignored
    return table


def _drop_strays(cells: list[list[Any]], outline: Outline) -> dict[str, str]:
    """Take off the rows far below the table that have too few cells to continue it."""
    places = outline.rows.places[1:]
    parts = np.split(places, np.flatnonzero(np.diff(places) > FAR_ROWS) + 1)
    strays: dict[str, str] = {}

    def filled(part: Any) -> list[list[tuple[int, int]]]:
        return [[(n, k) for k, cell in enumerate(cells[n - 1], 1) if cell != ""] for n in part if n <= len(cells)]

    width = max(map(len, filled(max(parts, key=len)[:FAR_ROWS])), default=0)
    longest = max(map(len, parts))
    while len(parts[-1]) < longest and all(2 * len(row) <= width for row in filled(parts[-1])):
        for n, k in next(filter(None, filled(parts.pop())), [])[:1]:
            strays[f"{_spelled(cells[n - 1][k - 1])} (cell {outline.address(n, k)})"] = "a note far from the table"
        del cells[parts[-1][-1] :]
    return strays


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
