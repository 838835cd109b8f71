"""Reads a text file as a Table. The dialect is detected from its first lines, and the rest is parsed in chunks."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.units import unit_named
from netrecon.model.words import counted
from netrecon.reading.clock.epochs import is_long_epoch
from netrecon.reading.clock.stamps import StampReader
from netrecon.reading.limits import check_size
from netrecon.reading.options import NEWEST_LEFT_OUT, Options
from netrecon.reading.spool import Collector
from netrecon.reading.table import Column, LabelReader, Table, quoted
from netrecon.reading.text.body import Body, Parsed
from netrecon.reading.text.cells import SWITCH_WORDS, VALUES, Cell, decimal_mark
from netrecon.reading.text.dialect import SEPARATORS, find_separator, records, split
from netrecon.reading.text.header import Block, find_block
from netrecon.reading.text.names import HEADER_LINES
from netrecon.reading.text.period import stored_period
from netrecon.reading.vocabulary import (
    clock_name,
    is_aside,
    is_run,
    is_series,
    is_trial,
    is_unit_column,
    is_value,
    time_unit,
)

HEAD_LINES = 600  # far more than the titles of any logger
HEAD_DIGITS = 100_000  # digits that end the head early, since a few rows are enough to judge a wide file
LEAST_HEAD_LINES = 8
PARSERS = 2  # threads; with more, the one that reads and hashes is the bottleneck
MOST_DAMAGED = 0.1  # share of rows; more than this means that the layout was misread
NARROW = 16  # the long layout has few columns, so text in a wider file need not be kept
RECENT_LINES = 50  # that an unfinished last line is compared with


def read_text(label: str, chunks: Iterator[bytes], options: Options, separator: str = "", shift: int = 0) -> Table:
    """Read a table from chunks of whole lines. `shift` is added to line numbers to match the user's file."""
    lines, start = head_of(chunks)
    separator = separator or find_separator(lines, options.time_format)
    block = find_block(label, list(records(lines, separator, 1 + shift)), separator, options.time_format)
    columns = [Column(name) for name in block.names]
    body, readers = _plan(label, block, columns, separator, options)
    _add_units(block, body.numeric)

    first_line = block.rows[0].line
    rest = b"".join(start).split(b"\n", first_line - shift - 1)[-1]
    cut = rest.rfind(b"\n") + 1
    rows = _Rows(body, readers, first_line)
    rows.read(filter(None, chain([rest[:cut], rest[cut:]], chunks)))
    for k, reader in readers.items():
        if isinstance(reader, StampReader):
            columns[k].stamps = reader.finish()
        else:
            columns[k].labels = reader.finish()

    layout = [f"cells split by {SEPARATORS[separator]}"]
    if body.decimal == ",":
        layout.append("decimal commas")
    layout += [f"names on line {block.header.line}" if block.header else "no header", f"data from line {first_line}"]
    table = Table(label, columns, rows.numbers.finish(), layout=", ".join(layout))
    table.anonymous = block.header is None or block.numbered
    table.period = stored_period(block.above)
    _report_faults(table, body, rows.unfinished)
    return table


def _add_units(block: Block, columns: dict[int, Column]) -> None:
    """Set the columns' units from a line of the header that has a unit for most columns of numbers."""
    for line in block.above[-HEADER_LINES:]:
        cells = {k: line.cells[k].strip("()[]{}- ") for k in columns if k < len(line.cells)}
        is_names = all(line.cells[k] == columns[k].name for k in cells)
        # Beneath the names, a blank is a column without a unit. Above them, a short line may be a setting.
        wanted = sum(map(bool, cells.values())) if block.header and line.line > block.header.line else len(columns)
        known = sum(_is_unit_of(columns[k], cell) for k, cell in cells.items())
        if not is_names and 2 * known >= max(wanted, 1):
            for k, cell in cells.items():
                columns[k].unit = cell


def _is_unit_of(column: Column, cell: str) -> bool:
    """A unit of time counts only under a clock, as "min" is also the name of an aggregation."""
    return bool(unit_named(cell) or (clock_name(column.name) and time_unit(cell)))


def head_of(chunks: Iterator[bytes]) -> tuple[list[str], list[bytes]]:
    """The first lines, and the chunks that were taken to get them."""
    lines: list[str] = []
    taken = []
    digits = 0
    for chunk in chunks:
        taken.append(chunk)
        for line in chunk.removesuffix(b"\n").split(b"\n", HEAD_LINES)[:HEAD_LINES]:
            lines.append(line.decode())
            digits += len(line) - len(line.translate(None, b"0123456789"))
            if len(lines) >= HEAD_LINES or (digits > HEAD_DIGITS and len(lines) >= LEAST_HEAD_LINES):
                return lines, taken
    return lines, taken


def _plan(
    label: str, block: Block, columns: Sequence[Column], separator: str, options: Options
) -> tuple[Body, dict[int, StampReader | LabelReader]]:
    """Decide from the head how each column is read."""
    numeric: dict[int, Column] = {}
    readers: dict[int, StampReader | LabelReader] = {}
    samples = []
    with_units = set()
    switches = set()
    long = any(is_value(column.name) for column in columns) and any(is_series(column.name) for column in columns)
    for k, column in enumerate(columns):
        seen = [(row.cells[k], kinds[k]) for row, kinds in zip(block.rows, block.kinds, strict=True) if k < len(kinds)]
        kinds = [kind for _, kind in seen]
        cells = [cell for cell, kind in seen if kind is not Cell.MISSING]
        kind = max(VALUES, key=kinds.count)
        # A sensor may start with a stretch of error messages, so a few numbers make a column of numbers.
        is_text = kinds.count(Cell.TEXT) > 4 * kinds.count(kind) and not (long and is_value(column.name))
        may_be_clock = column.name == options.time or clock_name(column.name) or (k == 0 and not column.name)
        is_switch = all(cell.lower() in SWITCH_WORDS for cell in cells)
        if is_switch or is_value(column.name):
            switches.add(k)
        if is_switch and cells and not (long and is_value(column.name)):
            is_text = False
            column.remark = "a flag"
        if is_run(column.name) or (long and is_series(column.name) and all("." not in cell for cell in cells)):
            readers[k] = LabelReader()
        elif is_text:
            column.remark = "text"
            most_columns = 2 * NARROW if long else NARROW
            is_needed = is_trial(column.name) or is_unit_column(column.name)
            if is_needed or (len(columns) <= most_columns and not is_aside(column.name)):
                readers[k] = LabelReader()
        elif kind is Cell.STAMP or (may_be_clock and not options.time_format and is_long_epoch(cells)):
            readers[k] = StampReader(options.time_format)
        else:
            column.place = len(numeric)
            numeric[k] = column
            samples.append([cell for cell, seen_as in seen if seen_as is kind])
            if kinds.count(Cell.QUANTITY) > 1 or Cell.NUMBER not in kinds:
                with_units.add(k)
    return Body(label, block, separator, decimal_mark(samples), numeric, list(readers), with_units, switches), readers


class _Rows:
    """Feeds chunks to the parsers, and their results, in order, to the columns."""

    def __init__(self, body: Body, readers: dict[int, StampReader | LabelReader], line: int) -> None:
        self.numbers = Collector(len(body.numeric))
        self.unfinished: int | None = None  # the line that was dropped as half written
        self._body = body
        self._readers = readers
        self._line = line

    def read(self, chunks: Iterator[bytes]) -> None:
        """Parse all chunks. A last line without a line end is dropped if it may be half written."""
        waiting: deque[tuple[bytes, Future[Parsed | None]]] = deque()
        previous = last = b""
        with ThreadPoolExecutor(PARSERS) as pool:
            for chunk in chunks:
                if not chunk.endswith(b"\n"):
                    last = chunk
                    break
                previous = chunk
                waiting.append((chunk, pool.submit(self._body.quickly, chunk)))
                if len(waiting) > PARSERS:
                    done, future = waiting.popleft()
                    self._take(done, future.result())
            for done, future in waiting:
                self._take(done, future.result())
        if last and _is_finished(last, previous, self._body.separator):
            self._take(last, None)
        elif last:
            self.unfinished = self._line

    def _take(self, chunk: bytes, parsed: Parsed | None) -> None:
        parsed = parsed or self._body.carefully(chunk, self._line)
        # 5 times as fast as bytes.count.
        self._line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
        check_size(self._body.label, self.numbers.rows + len(parsed.numbers), len(self._body.numeric))
        self.numbers.add(parsed.numbers)
        for reader, cells in zip(self._readers.values(), parsed.texts, strict=True):
            reader.add(cells)


def _is_finished(last: bytes, previous: bytes, separator: str) -> bool:
    """Whether a line without a line end is complete: its last cell is as long as that of any recent line."""
    cells = split(last.decode(), separator)
    lines = previous.rsplit(b"\n", RECENT_LINES + 1)[-RECENT_LINES - 1 : -1]
    endings = [line.decode()[-100:] for line in lines if line.strip()]
    if not endings:
        return True
    if len(cells) < len(split(lines[-1].decode(), separator)) or last.count(b'"') % 2:
        return False

    def fullness(text: str) -> tuple[int, int]:
        """The lengths of the last cell's exponent and decimals, or else of the cell."""
        cell = (text.split() or [""])[-1] if separator == " " else text.rpartition(separator)[2].strip()
        found = re.search(r"([.,]\d*)([eE].*)?$", cell)
        return (len(found[2] or ""), len(found[1]) + 100) if found else (0, len(cell))

    return last.endswith(b'"') or fullness(last.decode()) >= max(map(fullness, endings))


def _report_faults(table: Table, body: Body, unfinished: int | None) -> None:
    if body.damaged:
        fault = (
            f"{counted(len(body.damaged), 'row')} with another number of cells than the {body.block.width} of the "
            f"rest, first on line {body.damaged[0]}"
        )
        if len(body.damaged) > max(2, MOST_DAMAGED * table.rows):
            raise InputError(
                f"{table.label}: there are {fault}. Quote cells that hold the separator, and keep one table a file."
            )
        newest = f" {NEWEST_LEFT_OUT}" if body.damaged_at_end > 1 else ""
        table.warn(f"left out {fault}.{newest}")
    if notes := [record for record in body.notes if not record.is_comment]:
        table.warn(
            f"skipped {counted(len(notes), 'line')} of text, first {quoted(notes[0].text)} on line {notes[0].line}."
        )
    if unfinished:
        table.warn(f"line {unfinished} has no line end and may be half written, so it was left out.")
    if body.block.numbered and body.block.header:
        table.warn(f"line {body.block.header.line} was taken as a header of node numbers, and not as data.")
