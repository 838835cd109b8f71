"""A matrix or an edge list in a text file of any dialect."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.names import numbered, unguard
from netrecon.model.network import Network
from netrecon.reading.limits import check_size
from netrecon.reading.networks.edges import edge_columns, from_edges
from netrecon.reading.source import Opened
from netrecon.reading.table import listed, quoted
from netrecon.reading.text.cells import Cell, decimal_mark, kind_of, number_in
from netrecon.reading.text.dialect import SEPARATORS, SPACES, Record, declared_separator, records, split
from netrecon.reading.text.encoding import Text

TITLE_LINES = 50  # that may stand above the header
HEADER_START = 200  # characters that hold the whole header of an edge list
SAMPLE_LINES = 10  # from the end, to find the separator


def read_network_text(file: Opened, nodes: Sequence[str] = ()) -> Network:
    """Read a network. In an edge list, the given nodes come first."""
    label = file.label
    if file.format != "text":
        raise InputError(
            f"{label}: this is in {file.format} format. Name a result folder, a matrix CSV or an edge list."
        )
    text = Text(file)
    lines = [line for chunk in text for line in chunk.decode().removesuffix("\n").split("\n")]
    if text.warning:
        raise InputError(f"{label}: {text.warning}")
    separator = _separator(lines)
    # The rows of a large matrix are split one at a time, as all their cells would take ten times the matrix.
    head = [row for row in islice(records(lines, separator), TITLE_LINES) if any(row.cells)]
    if not head:
        raise InputError(f"{label}: the file is empty. Give a matrix, or an edge list with source,target,weight.")
    check_size(label, 0, max(len(row.cells) for row in head) - 1)

    def below(start: Record, skip: int) -> Iterator[Record]:
        rows = islice(records(lines[start.line - 1 :], separator, start.line), skip, None)
        return (row for row in rows if any(row.cells) and not row.text.startswith("```"))

    for k, row in enumerate(head):
        names = _filled(row.cells)
        if corner := _heads_matrix(names, head[k + 1 :]):
            return _labelled_matrix(label, names[1:] if corner == "named" else names, below(row, 1))
        if places := edge_columns(row.cells):
            edges = [one for one in below(row, 1) if one.cells != row.cells and not _is_remark(one)]
            return _edges(label, edges, _with_lone_weight(places, edges), nodes)
    plain = [row for row in head if not row.is_comment] or head
    width = len(_filled(plain[-1].cells))
    start = next(row for row in plain if len(_filled(row.cells)) == width)
    return _without_header(label, [start, *(row for row in below(start, 1) if not row.is_comment)], width, nodes)


def _separator(lines: Sequence[str]) -> str:
    # A header in known words is the safest guide, since names may hold any of the separators.
    for line in lines[:TITLE_LINES]:
        for separator in SEPARATORS:
            cells = split(line[:HEADER_START], separator)
            if separator != SPACES and len(cells) > 1 and (cells[0].lower() == "node" or edge_columns(cells)):
                return separator
    sample = [line for line in lines if line.strip() and not line.startswith(("#", "```"))][-SAMPLE_LINES:]
    for separator in SEPARATORS:
        if 2 * sum(separator in line and len(split(line, separator)) > 1 for line in sample) > len(sample):
            # "a b 1,5" has a comma in every line, but more spaces.
            by_spaces = separator == "," and all(_has_decimal_commas(line) for line in sample)
            return declared_separator(lines) or (SPACES if by_spaces else separator)
    return ","


def _has_decimal_commas(line: str) -> bool:
    parts = line.split()
    return len(parts) > 2 and all("," not in part or kind_of(part) is Cell.NUMBER for part in parts)


def _filled(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _is_remark(row: Record) -> bool:
    # A node's name may start with # too, so only a line that cannot be a row counts as a comment.
    return (
        row.is_comment
        and not any(kind_of(cell) is Cell.NUMBER for cell in row.cells[2:3])
        and (row.text.startswith(("# ", "% ", "```")) or len(_filled(row.cells)) < 2)
    )


def _heads_matrix(names: list[str], following: Sequence[Record]) -> str | None:
    """Whether these cells name the columns of a matrix whose rows follow: "named" with a corner cell, else "bare"."""
    if not following or not names:
        return None
    if names[0].lower() == "node" and len(names) > 3 and not edge_columns(names):
        return "named"  # if it is a faulty one, it is refused with its fault
    widths = {len(_filled(row.cells)) for row in following[:3]}
    labels = {row.cells[0] for row in following[: max(1, len(names) - 1)]}
    first = following[0].cells
    if kind_of(first[min(1, len(first) - 1)]) not in (Cell.NUMBER, Cell.MISSING):
        return None
    has_corner = names[0].lower() in ("", "node", "nodes") or kind_of(names[0]) is Cell.TEXT
    if has_corner and len(names) > 1 and max(widths) <= len(names) and labels <= set(names[1:]):
        # "a,b,1" above "b,1,2" is no matrix: that would have a row for each of its names.
        return "named" if len(labels) == min(len(names) - 1, len(following)) else None
    return "bare" if len(names) > 1 and widths == {len(names) + 1} and labels <= set(names) else None


def _labelled_matrix(label: str, header: Sequence[str], rows: Iterable[Record]) -> Network:
    order = []
    values = []
    for row in rows:
        if not _is_remark(row):
            order.append(unguard(row.cells[0]))
            values.append(_row_of_numbers(label, row, row.cells[1:], len(header)))
    return named_matrix(label, [unguard(name) for name in header], np.array(values), order)


def _row_of_numbers(label: str, row: Record, cells: list[str], width: int) -> Floats:
    if len(cells) < width or any(cells[width:]):
        raise InputError(f"{label}: line {row.line} has {len(cells)} entries, but the matrix has {width} columns.")
    cells = cells[:width]
    try:
        values = np.array(cells, float)
    except ValueError:
        decimal = decimal_mark([cells]) or "."
        # People leave the zeros of a matrix blank. Beside a written zero, a blank is a lost value.
        blank = "" if any(re.fullmatch(r"[-+]?0[.,]?0*", cell) for cell in cells) else "0"
        values = np.array([(number_in(cell or blank, decimal) or [np.nan])[0] for cell in cells])
    if not np.isfinite(values).all():
        cell = cells[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"{label}: line {row.line} has {quoted(cell)} where a number must stand.")
    return values


def named_matrix(label: str, names: Sequence[str], matrix: Floats, order: Sequence[str] | None = None) -> Network:
    """A checked Network. `order` names the rows, where they have names of their own."""
    if matrix.shape != (len(names), len(names)) or not len(names):
        raise InputError(f"{label}: a network's matrix must be square, but this one has shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise InputError(f"{label}: the entry in row {row}, column {column} is no finite number.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{label}: several nodes are named {listed(twice)}. Give each a name of its own.")
    if order is not None and list(order) != list(names):
        place = {name: k for k, name in enumerate(order)}
        if missing := [name for name in names if name not in place]:
            raise InputError(f"{label}: there is no row for {listed(missing)}. Rows and columns need the same names.")
        matrix = matrix[[place[name] for name in names]]
    return Network(tuple(names), matrix)


def _with_lone_weight(places: dict[str, int], rows: Sequence[Record]) -> dict[str, int]:
    """Take the only further column as the weights, whatever its name, if it holds numbers."""
    spare = {k for row in rows for k, cell in enumerate(row.cells) if cell} - set(places.values())
    if "weight" in places or spare != {2}:
        return places
    numeric = all(len(row.cells) > 2 and kind_of(row.cells[2]) is Cell.NUMBER for row in rows)
    return places | {"weight": 2} if numeric else places


def _edges(label: str, rows: Sequence[Record], places: dict[str, int], nodes: Sequence[str]) -> Network:
    named = [(f"line {row.line}", [unguard(cell) for cell in row.cells]) for row in rows]
    return from_edges(label, named, places, nodes)


def _without_header(label: str, rows: list[Record], width: int, nodes: Sequence[str]) -> Network:
    """The network in rows that have no known header.

    A square of numbers is a matrix. But two or three rows that each start with two different whole numbers are an edge
    list, unless they form a symmetric matrix.
    """

    def is_numeric(row: Record) -> bool:
        return all(kind_of(cell) is Cell.NUMBER for cell in row.cells[:width])

    if len(rows) == width + 1 and is_numeric(rows[-1]) and all(kind_of(c) is Cell.TEXT for c in rows[0].cells[:width]):
        names = [unguard(cell) for cell in rows[0].cells[:width]]
        body = rows[1:]
    else:
        names = list(numbered(width))
        body = rows
    if len(body) == width and is_numeric(body[0]):
        matrix = np.array([_row_of_numbers(label, row, row.cells, width) for row in body])
        ends = [row.cells[:2] for row in body]
        could_be_edges = width in (2, 3) and all(a.isdigit() and b.isdigit() and a != b for a, b in ends)
        if not could_be_edges or np.array_equal(matrix, matrix.T):
            return named_matrix(label, names, matrix)
    if width not in (2, 3) or any(len(_filled(row.cells)) > 3 for row in rows):
        raise InputError(
            f"{label}: {len(rows)} rows of {width} cells from line {rows[0].line} on are neither a square matrix nor "
            "an edge list. Start a matrix with the header node,<names>, and an edge list with source,target,weight."
        )
    if {"source", "target", "weight"}.intersection(cell.lower() for cell in rows[0].cells):
        raise InputError(f"{label}: line {rows[0].line} must name both a source and a target column.")
    if width == 3 and len(rows) > 1 and kind_of(rows[0].cells[2]) is Cell.TEXT:
        rows = rows[1:]  # a header in words that are not known
    if any(kind_of(cell) is Cell.NUMBER and not cell.isdigit() and "." in cell for cell in rows[-1].cells[:2]):
        raise InputError(
            f"{label}: line {rows[-1].line} starts with measurements, not with two nodes. If this is an edge list, "
            "give it the header source,target,weight."
        )
    return _edges(label, rows, {"source": 0, "target": 1} | ({"weight": 2} if width == 3 else {}), nodes)
