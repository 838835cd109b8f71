"""Text in Unicode or Windows-1252 and with any line ends, as chunks of whole lines in UTF-8.

The first line that is not ASCII decides the encoding of the whole file. UTF-16 and UTF-32 need a byte order mark. A
code page with few letters outside ASCII, such as Windows-1250, can pass for Windows-1252 without a warning.
"""

import codecs
import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Literal

from netrecon.model.errors import InputError
from netrecon.reading.limits import MAX_LINE
from netrecon.reading.source import START_BYTES, Opened
from netrecon.reading.table import quoted

CHUNK_BYTES = 2 * 2**20  # the parser's memory is some ten times this; larger chunks are no faster
MOST_CONTROL = 0.02  # share of control characters in text; random bytes have 0.1

# Python's name of each encoding, and the usual one. "utf_16" and "utf_32" need a byte order mark.
_ENCODINGS = {"utf_8": "UTF-8", "utf_16": "UTF-16", "utf_32": "UTF-32", "cp1252": "Windows-1252"}

# Zero bytes count only where every other byte is one. Others pad a text, or follow a loss of power.
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]|\0(?=[^\0]\0)")
# From a byte outside ASCII to a line end. In UTF-16, the byte of a line end can also be part of an emoji.
_REST_OF_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff].*?(?:[\r\n](?=[\0-\x7f])|\Z)", re.DOTALL)
# Western words have their accents singly or in pairs. Pairs such as "Ã¼" and "Â°" are UTF-8 read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]")
_REPLACEMENT = "\ufffd"
_SAVE_AS_UTF_8 = "Save the file as UTF-8."


class Text:
    """Iterates over chunks that end in a newline. A last line that lacks one comes as a chunk of its own.

    With `errors="replace"`, bytes that the encoding lacks become U+FFFD. With "strict", the file is refused.
    `encoding` and `warning` are final once all chunks are read.
    """

    def __init__(self, file: Opened, errors: Literal["strict", "replace"] = "strict") -> None:
        self._file = file
        self._errors = errors
        self.encoding = "UTF-8"
        self.warning = ""  # about the first characters that are garbled

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        for number, data in enumerate(self._pieces()):
            if number == 0:
                self._refuse_binary(data[:START_BYTES])
            # A carriage return at the very end may be half of a Windows line end.
            cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if len(rest) + (0 if cut else len(data)) > MAX_LINE:
                raise InputError(
                    f"{self._file.label}: a line is longer than the limit of {MAX_LINE // 2**20} MB. "
                    "Export the log with one sample a line."
                )
            if cut:
                yield _cleaned(rest + memoryview(data)[:cut])
                rest = b""
            rest += data[cut:]
        if (last := _cleaned(rest).rstrip(b"\x1a")).strip():
            yield last

    def _pieces(self) -> Iterator[bytes]:
        """The file in UTF-8. ASCII is that already, so decoding starts with the first piece that holds more."""
        data = self._file.start + self._file.read(CHUNK_BYTES)
        while data and data.isascii():
            yield data
            data = self._file.read(CHUNK_BYTES)
        if not data:
            return
        if len(_sample(data)) == len(data):  # the sample's last line may go on in the file
            data += self._file.read(MAX_LINE)
        codec = _codec_of(_sample(data))
        self.encoding = _ENCODINGS[codec]
        pieces = chain([data], iter(partial(self._file.read, CHUNK_BYTES), b""))
        try:
            for text in codecs.iterdecode(pieces, codec, self._errors):
                self.warning = self.warning or self._warning_about(text)
                yield text.encode()
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self._file.label}: the file starts as {self.encoding}, "
                f"but its byte 0x{error.object[error.start]:02X} is not valid there. {_SAVE_AS_UTF_8}"
            ) from error

    def _warning_about(self, text: str) -> str:
        if text.isascii():
            return ""
        if self.encoding == "Windows-1252" and (found := _NOT_WESTERN.search(text)):
            cell = _cell_at(text, found.start())
            return f"the text is not all UTF-8 or all Windows-1252, so {quoted(cell)} is garbled. {_SAVE_AS_UTF_8}"
        if self._errors == "replace" and _REPLACEMENT in text:
            cell = _cell_at(text, text.index(_REPLACEMENT))
            return f"some bytes are not valid in {self.encoding}, first in {quoted(cell)}. {_SAVE_AS_UTF_8}"
        return ""

    def _refuse_binary(self, start: bytes) -> None:
        if len(_CONTROL.findall(start)) > MOST_CONTROL * len(start) + 1:
            raise InputError(
                f"{self._file.label}: this is neither text nor a known format, or it is UTF-16 without a byte order "
                "mark. Export the log as CSV in UTF-8."
            )


def _sample(data: bytes) -> bytes:
    """The data up to the end of their first line that is not ASCII, of which they have at least one."""
    return data[: next(_REST_OF_LINE_BEYOND_ASCII.finditer(data)).end()]


def _codec_of(sample: bytes) -> str:
    """Python's name of the encoding of a sample that ends at a line's end."""
    from charset_normalizer import from_bytes

    sample += bytes(-len(sample) % 4)  # the rest of a line end in little-endian UTF-16 or UTF-32
    # The library checks that the whole sample is valid, and then scores some chunks of it as prose. A table is no
    # prose, and "Â°C" can score above "°C". So only one byte is scored, which leaves validity to decide.
    best = from_bytes(sample, cp_isolation=list(_ENCODINGS), steps=1, chunk_size=1, threshold=math.inf).best()
    return best.encoding if best else "utf_8"


def _cell_at(text: str, position: int) -> str:
    """The characters around a position, up to a separator on either side."""
    separator = r"[,;|\t\r\n]"
    before = re.split(separator, text[:position])[-1]
    after = re.split(separator, text[position:], maxsplit=1)[0]
    return before + after


def _cleaned(chunk: bytes) -> bytes:
    """With newlines as its line ends, and without byte order marks and zero bytes."""
    if not chunk.isascii():
        chunk = chunk.replace(codecs.BOM_UTF8, b"")  # joined files have one at each seam
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in chunk:
        # Zero bytes pad a text, or follow a loss of power. After a digit a mark stays, as the number may be cut.
        chunk = re.sub(rb"(?<=[0-9.])\0+", _REPLACEMENT.encode(), chunk).replace(b"\0", b"")
    return chunk
