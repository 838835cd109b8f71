"""Checks the elements of a MAT-file of version 5 before SciPy reads them.

SciPy trusts each element's type, dimensions and depth. One wrong byte there ends the process with a segmentation fault.
"""

import math
import os
import struct
import zlib
from typing import IO

from netrecon.model.errors import InputError
from netrecon.reading.limits import MAX_DEPTH, check_unpacked

# The types of elements, and the classes of arrays, by their numbers in "MAT-File Format".
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCTURE = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
_COMPLEX_FLAG = 0x800


def check_elements(label: str, content: IO[bytes]) -> None:
    """Raise EOFError or struct.error if a variable is damaged, and InputError if it is too large or too deep."""
    unpacked = size = content.seek(0, os.SEEK_END)
    content.seek(0)
    order = "<" if content.read(128).endswith(b"IM") else ">"
    while tag := content.read(8):
        kind, length = struct.unpack(f"{order}2I", tag)
        end = content.tell() + length
        if end > size:
            raise EOFError("it ends inside a variable")
        variable = bytearray() if kind == _COMPRESSED else bytearray(tag)
        stream = zlib.decompressobj()
        while data := content.read(min(2**16, end - content.tell())):
            if kind == _COMPRESSED:
                data = stream.decompress(data)
                unpacked += len(data)
                check_unpacked(label, unpacked, size, held=True)
            variable += data
        _Elements(label, memoryview(variable), order).skip_array(depth=0)
    content.seek(0)


class _Elements:
    """Steps through one variable in the order in which SciPy reads it."""

    def __init__(self, label: str, variable: memoryview, order: str) -> None:
        self._label = label
        self._variable = variable
        self._order = order
        self._position = 0

    def skip_array(self, depth: int) -> None:
        """Step over an array, and over the arrays inside it."""
        if depth > MAX_DEPTH:
            raise InputError(
                f"{self._label}: a variable is nested deeper than the limit of {MAX_DEPTH} levels. "
                "In MATLAB, save only the times and values."
            )
        kind, length = self._words(2)
        if kind != _MATRIX:
            raise EOFError(f"an array has the type {kind}")
        if length == 0:
            return
        _, _, flags, _ = self._words(4)
        for _ in range(self._skip_contents(flags)):
            self.skip_array(depth + 1)

    def _skip_contents(self, flags: int) -> int:
        """Step over an array's own elements, and return the number of arrays inside it, which follow them."""
        array_class = flags & 0xFF
        if array_class == _OPAQUE:
            for _ in ("name", "system", "class"):
                self._data()
            return 1
        dimensions = self._integers()
        self._data()  # the name
        entries = math.prod(dimensions)
        if len(dimensions) < 2 or (array_class != _SPARSE and entries > len(self._variable)):
            raise EOFError("an array has impossible dimensions")
        if array_class == _CELL:
            return entries
        if array_class == _FUNCTION:
            return 1
        if array_class in (_STRUCTURE, _OBJECT):
            if array_class == _OBJECT:
                self._data()  # the name of its class
            name_length = max(self._integers(), default=0)
            return entries * (len(self._data()) // max(name_length, 1))
        indices = 2 if array_class == _SPARSE else 0
        parts = 2 if flags & _COMPLEX_FLAG and array_class != _TEXT else 1
        for _ in range(indices + parts):
            self._data()
        return 0

    def _words(self, count: int) -> tuple[int, ...]:
        words = struct.unpack_from(f"{self._order}{count}I", self._variable, self._position)
        self._position += 4 * count
        return words

    def _integers(self) -> tuple[int, ...]:
        """The first 32 numbers of the next element, as SciPy takes no more dimensions."""
        data = self._data()
        return struct.unpack_from(f"{self._order}{min(len(data) // 4, 32)}I", data)

    def _data(self) -> memoryview:
        """The bytes of the next element. One of up to four bytes has its length in the upper half of its type."""
        (first,) = self._words(1)
        length, kind = divmod(first, 2**16)
        room = 4
        if not length:
            (length,) = self._words(1)
            room = length + -length % 8
        data = self._variable[self._position : self._position + min(length, room)]
        if kind not in _DATA_TYPES or len(data) < length:
            raise EOFError(f"an element has the type {kind} and {length} bytes")
        self._position += room
        return data
