"""Reads from a workbook's XML what calamine does not report, or only after allocating a sheet's whole rectangle."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from netrecon.model.arrays import Ints

# Longer stretches of empty rows and columns are shortened to these lengths.
FAR_ROWS = 100
FAR_COLUMNS = 20

# No pattern looks beyond the next tag, or tries a second address, so a damaged sheet is scanned in linear time.
_CELL = rb'<(?:\w+:)?c\s(?>(?:[^<>]*?\s)??r="([A-Z]{1,3})(\d{1,9})")'
_FILLED = re.compile(_CELL + rb"[^<>]*(?<!/)>\s*<(?!/)")
_FORMULA = re.compile(
    _CELL + rb"([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)\s*(?:<(?:\w+:)?v\b[^<>/]*>([^<]*))?"
)
_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})(\d{1,9}):[A-Z]{1,3}(\d{1,9})"')
_PLACE = re.compile(rb'(<(?:\w+:)?(?:c|row)\s(?:[^<>]*?\s)??r=")([A-Z]{0,3})(\d{1,9})"')


class Axis:
    """The rows or columns that hold something, and their places once far gaps are closed. All count from 1."""

    def __init__(self, used: set[int], far: int) -> None:
        self.used: Ints = np.array(sorted(used | {0}))
        self.places: Ints = np.cumsum(np.minimum(np.diff(self.used, prepend=0), far + 1))
        self.size = int(self.places[-1])
        self.has_gaps = bool(self.places[-1] < self.used[-1])
        self._far = far

    def place(self, number: int) -> int:
        """The position of the sheet's row or column `number` once the gaps are closed."""
        before = int(self.used.searchsorted(number, "right")) - 1
        return int(self.places[before] + min(number - self.used[before], self._far))

    def number(self, place: int) -> int:
        """The sheet's own number of the row or column at this position. It is the inverse of `place`."""
        before = int(self.places.searchsorted(place, "right")) - 1
        return int(self.used[before] + place - self.places[before])


@dataclass
class Outline:
    """Where a sheet's filled cells, merged cells and uncomputed formulas are."""

    rows: Axis
    columns: Axis
    filled: int  # the number of cells
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first row and last row
    uncomputed: Counter[str] = field(default_factory=Counter)  # formulas with no stored value, by column

    def address(self, row: int, column: int) -> str:
        """The address, such as B7, that the cell at this position has in the original sheet."""
        return f"{_letters(self.columns.number(column))}{self.rows.number(row)}"


class Package:
    """The parts of a workbook."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "").removeprefix("xl/")) for link in links}
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        self._parts = {
            sheet.get("name"): members.get(posixpath.normpath(targets[link])[1:].lower(), "")
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in targets
        }
        on = {key for item in book for key, value in item.items() if value in ("1", "true")}
        self.counts_from_1904 = "date1904" in on
        self._never_computed = "fullCalcOnLoad" in on
        # Reading each part to its end holds it to the size that the archive declares.
        for member in archive.infolist():
            with archive.open(member) as content:
                while content.read(2**22):
                    pass

    def outline(self, sheet: str) -> Outline:
        """Scan the XML of a sheet for its outline, without loading its cells."""
        rows = set[int]()
        columns = set[bytes]()
        merged = list[tuple[int, int, int]]()
        blank = Counter[str]()
        zero = Counter[str]()
        computed = False
        filled = 0
        for piece in self._pieces(self._parts[sheet]):
            cells = _FILLED.findall(piece)
            filled += len(cells)
            columns |= {column for column, _ in cells}
            rows |= set(map(int, {row for _, row in cells}))
            merged += [(_number(column), int(top), int(end)) for column, top, end in _MERGED.findall(piece)]
            for column, _, more, value in _FORMULA.findall(piece) if b"f>" in piece else ():
                if value == b"0":
                    zero[column.decode()] += 1
                elif value or b't="str"' in more:
                    computed = True
                else:
                    blank[column.decode()] += 1
        # Some writers store 0 for every formula, and leave it to the spreadsheet to compute them.
        uncomputed = blank + zero if self._never_computed and not computed else blank
        return Outline(Axis(rows, FAR_ROWS), Axis(set(map(_number, columns)), FAR_COLUMNS), filled, merged, uncomputed)

    def write_closed_up(self, outlines: dict[str, Outline], target: IO[bytes]) -> None:
        """A copy in which the cells of these sheets stand at their outline's places."""
        by_part = {self._parts[sheet]: outline for sheet, outline in outlines.items()}
        with ZipFile(target, "w") as copy:
            for name in dict.fromkeys(self._archive.namelist()):
                with copy.open(name, "w", force_zip64=True) as content:
                    pieces = self._pieces(name)
                    content.writelines(_moved(pieces, by_part[name]) if name in by_part else pieces)

    def _pieces(self, part: str) -> Iterator[bytes]:
        """The bytes of a part, in pieces that end at the end of a row."""
        with self._archive.open(part) as content:
            waiting: list[bytes] = []
            while data := content.read(2**22):
                whole, end, rest = data.rpartition(b"row>")
                if end:
                    yield b"".join([*waiting, whole, end])
                    waiting = []
                waiting.append(rest)
            yield b"".join(waiting)


def _moved(pieces: Iterator[bytes], outline: Outline) -> Iterator[bytes]:
    column = cache(lambda letters: _letters(outline.columns.place(_number(letters))).encode())
    row = lru_cache(1)(lambda digits: outline.rows.place(int(digits)))
    for piece in pieces:
        yield _PLACE.sub(lambda found: b'%s%s%d"' % (found[1], column(found[2]), row(found[3])), piece)


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _letters(number: int) -> str:
    return _letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""
