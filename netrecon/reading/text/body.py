"""The rows of a text file, a chunk at a time: through Arrow where they are regular, else cell by cell."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from pyarrow import csv

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.reading.limits import check_filling
from netrecon.reading.table import Column, quoted
from netrecon.reading.text.cells import MISSING_WORDS, SWITCH_WORDS, Cell, kind_of, number_in
from netrecon.reading.text.dialect import SPACES, Record, records, split
from netrecon.reading.text.header import Block

WIDE = 500  # columns from which Arrow's cost for each column outweighs that for the cells

_NULLS = sorted(
    {pad + spelling for word in MISSING_WORDS for spelling in (word, word.upper(), word.title()) for pad in ("", " ")}
    | {"NaN", " NaN"}
)
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|min(?:imum)?|max(?:imum)?|std\w*)\b", re.I)


@dataclass(frozen=True)
class Parsed:
    """One chunk of rows: its numbers (rows × numeric columns), and the cells of each column of text."""

    numbers: Floats
    texts: list[list[str]]


@dataclass
class Body:
    """Parses chunks into the numbers of some columns and the text of others."""

    label: str
    block: Block
    separator: str
    decimal: str | None  # None while no number has shown one
    numeric: dict[int, Column]  # by position in a row
    textual: list[int]
    with_units: set[int]  # columns in which a word after a number is a unit
    switches: set[int]  # columns in which on and off are 1 and 0
    damaged: list[int] = field(default_factory=list)  # lines
    damaged_at_end: int = 0  # rows, with no sound one after them so far
    notes: list[Record] = field(default_factory=list)  # lines of text between the rows

    def __post_init__(self) -> None:
        block = self.block
        self._titles = {tuple(record.cells) for record in block.above}
        self._filled = [k for k in self.numeric if any(k < len(row.cells) and row.cells[k] for row in block.rows)]
        self._needed = block.least or max([*self._filled, *self.textual[:1], 0]) + 1
        short = sum(len(row.cells) < self._needed for row in block.rows[:-1])
        self._ragged = short > max(1, len(block.rows) / 10)  # this logger leaves out empty cells at the end
        # Wide, with all its numbers side by side after any columns of text.
        self._lead = block.width - len(self.numeric)
        self._is_wide = block.width >= WIDE and list(self.numeric) == list(range(self._lead, block.width))
        self._is_wide &= all(k < self._lead for k in self.textual)
        # A header whose names are numbers would pass for data when it is repeated.
        header = block.header
        numbers = header and all(kind_of(block.names[k]) is not Cell.TEXT for k in self.numeric)
        self._lookalike = header.text.encode() + b"\n" if header and numbers else None

    def quickly(self, chunk: bytes) -> Parsed | None:
        """Parse a chunk of regular rows, or return None. Safe to call from several threads."""
        separator = self.separator
        width = self.block.width
        if self.block.least:  # each series has a width of its own
            cells = len(split(chunk[: chunk.find(b"\n")].decode(), separator))
            width = cells if self.block.least <= cells <= len(self.block.names) else width
        if self._lookalike and (chunk.startswith(self._lookalike) or b"\n" + self._lookalike in chunk):
            return None
        if separator == SPACES:
            if b'"' in chunk:
                return None
            chunk = b"\n".join(b"\t".join(line.split()) for line in chunk.split(b"\n"))
            separator = "\t"
        numeric = [k for k in self.numeric if k < width]
        textual = [k for k in self.textual if k < width]
        try:
            if self._is_wide and b'"' not in chunk:
                return self._as_one_column(chunk, separator)
            table = self._arrow(chunk, separator, width, numeric, textual)
        except pa.ArrowException:
            return None
        if not table.num_rows or (b'"' in chunk and table.num_rows != chunk.count(b"\n")):
            return None  # a stray quote may have swallowed lines
        numbers = _matrix(table.select(range(len(numeric)))) if numeric else np.empty((table.num_rows, 0))
        if len(numeric) < len(self.numeric):
            numbers = np.pad(numbers, [(0, 0), (0, len(self.numeric) - len(numeric))], constant_values=np.nan)
        texts = [table[str(k)].to_pylist() if k < width else [""] * len(numbers) for k in self.textual]
        return Parsed(numbers, texts)

    def _as_one_column(self, chunk: bytes, separator: str) -> Parsed | None:
        """Parse a wide chunk by giving Arrow all its numbers as a single column."""
        mark = separator.encode()
        width = self.block.width
        lines = chunk.split(b"\n")[:-1]
        if any(line.count(mark) != width - 1 for line in lines):
            return None
        rows = [line.split(mark, self._lead) for line in lines]
        column = b"\n".join([*(row[-1] for row in rows), b""]).replace(mark, b"\n")
        numbers = _matrix(self._arrow(column, separator, 1, [0], [], keep_blank=True))
        return Parsed(numbers.reshape(len(rows), -1), [[row[k].decode() for row in rows] for k in self.textual])

    def _arrow(
        self, chunk: bytes, separator: str, width: int, numeric: list[int], textual: list[int], keep_blank: bool = False
    ) -> pa.Table:
        types = {str(k): pa.float64() for k in numeric} | {str(k): pa.string() for k in textual}
        return csv.read_csv(
            pa.BufferReader(chunk),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=len(chunk) + 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=not keep_blank),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=_NULLS, decimal_point=self.decimal or "."
            ),
        )

    def carefully(self, chunk: bytes, first_line: int) -> Parsed:
        """Parse any chunk, and keep count of what is wrong in it.

        Comments and repeats of the header are skipped. A row with too many cells counts as damaged, and loses all its
        values. So does one with too few, unless this logger leaves out empty cells at the end.
        """
        width = len(self.block.names)
        rows: list[list[str]] = []
        lines = []
        given = 0
        for record in records(chunk.decode().split("\n"), self.separator, first_line):
            cells = record.cells
            given += len(cells)
            check_filling(self.label, len(rows), width, given)
            if tuple(cells) in self._titles and any(cells):
                continue
            if self._is_note(record):
                self.notes.append(record)
                continue
            if any(cells[width:]) or (len(cells) < self._needed and any(cells) and not self._ragged):
                self.damaged.append(record.line)
                cells = []  # it keeps its place, for a log whose rows are its only clock
                self.damaged_at_end += 1
            elif any(cells):
                self.damaged_at_end = 0
            rows.append(cells[:width] + [""] * (width - len(cells)))
            lines.append(record.line)
        columns = list(zip(*rows, strict=True)) or [()] * width
        numbers = np.empty((len(rows), len(self.numeric)))
        for place, k in enumerate(self.numeric):
            numbers[:, place] = self._numbers(k, columns[k], lines)
        return Parsed(numbers, [list(columns[k]) for k in self.textual])

    def _is_note(self, record: Record) -> bool:
        """Whether a line is a comment, a total or other text. New names for the columns are refused."""
        cells = record.cells
        if record.is_comment or (0 in self.numeric and _SUMMARY.match(cells[0])):
            return True
        kinds = (kind_of(cell) for cell in cells if cell)
        if not any(cells) or any(kind not in (Cell.TEXT, Cell.MISSING) for kind in kinds):
            return False
        if all(kind_of(cell) is Cell.MISSING for cell in cells):
            return False
        names = self.block.names
        if len(set(cells) - {""}) > 1 and (len(cells) == len(names) or (names[0] and cells[0] == names[0])):
            if self.block.header and set(cells) & set(names) - {""}:
                raise InputError(
                    f"{self.label}: the columns change at line {record.line} ({quoted(record.text)}). "
                    "Split the file there; the parts are then matched by name."
                )
            return not self.textual
        return len(cells) < len(names) or not any(cells[1:])

    def _numbers(self, k: int, cells: Sequence[str], lines: Sequence[int]) -> list[float]:
        column = self.numeric[k]
        values = {}
        unreadable = set()
        for cell, line in dict(zip(reversed(cells), reversed(lines), strict=True)).items():
            found = number_in(cell, self.decimal or ("," if "," in cell else "."))
            if k in self.switches and cell.lower() in SWITCH_WORDS:
                found = SWITCH_WORDS[cell.lower()], ""
            if found is None or (found[1] and k not in self.with_units):
                unreadable.add(cell)
                found = math.nan, ""
            if found[1]:
                column.units[found[1]] = min(line, column.units.get(found[1], line))
            values[cell] = found[0]
        if unreadable:
            faults = [(line, cell) for line, cell in zip(lines, cells, strict=True) if cell in unreadable]
            column.unreadable += len(faults)
            column.first_unreadable = column.first_unreadable or f"{quoted(faults[0][1])} on line {faults[0][0]}"
        return [values[cell] for cell in cells]


def _matrix(table: pa.Table) -> Floats:
    # This goes through a tensor, since Arrow's other conversions to NumPy import pandas.
    return np.asarray(table.combine_chunks().to_batches()[0].to_tensor(null_to_nan=True))
