"""Text in any usual encoding and with any line ends, as chunks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator

from netrecon.model.errors import InputError
from netrecon.reading.limits import MAX_LINE
from netrecon.reading.source import Opened

CHUNK_BYTES = 2 * 2**20  # the parser's memory is some ten times this; larger chunks are no faster
MOST_CONTROL = 0.02  # share of control bytes in text; random bytes have 0.1

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_NOT_ASCII = re.compile(r"[^\0-\x7f]")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")  # Western words have their accents singly or in pairs

OTHER_SCRIPT = "the text is neither UTF-8 nor Windows-1252, so its names are garbled. Save the file as UTF-8."


class Text:
    """Iterates over chunks that end in a newline. A last line that lacks one comes as a chunk of its own."""

    def __init__(self, file: Opened) -> None:
        self._file = file
        self._wide = _wide_encoding(file.start)
        self.encoding = self._wide or "UTF-8"
        self.other_script = False  # it seems to be in a code page that cannot be told from the bytes
        if not self._wide and len(_CONTROL.findall(file.start)) > MOST_CONTROL * len(file.start) + 1:
            raise InputError(f"{file.label}: this is neither text nor a known format. Export the log as CSV.")

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        for data in self._pieces():
            # A carriage return at the very end may be half of a Windows line end.
            cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if len(rest) + (0 if cut else len(data)) > MAX_LINE:
                raise InputError(
                    f"{self._file.label}: a line is longer than the limit of {MAX_LINE // 2**20} MB. "
                    "Export the log with one sample a line."
                )
            if cut:
                yield self._cleaned(rest + memoryview(data)[:cut])
                rest = b""
            rest += data[cut:]
        if (last := self._cleaned(rest).rstrip(b"\x1a")).strip():
            yield last

    def _pieces(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._wide)("replace") if self._wide else None
        data = self._file.start + self._file.read(CHUNK_BYTES)
        while data:
            yield decoder.decode(data).encode() if decoder else data
            data = self._file.read(CHUNK_BYTES)

    def _cleaned(self, chunk: bytes) -> bytes:
        if not chunk.isascii():
            chunk = chunk.replace(codecs.BOM_UTF8, b"")  # joined files have one at each seam
            try:
                chunk.decode()
            except UnicodeDecodeError:
                chunk = b"".join(map(self._recoded, chunk.splitlines(keepends=True)))
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in chunk:
            # Zero bytes pad a text, or follow a loss of power. After a digit a mark stays, as the number may be cut.
            chunk = re.sub(rb"(?<=[0-9.])\0+", "\ufffd".encode(), chunk).replace(b"\0", b"")
        return chunk

    def _recoded(self, line: bytes) -> bytes:
        text = line.decode(errors="replace")
        faults = text.count("\ufffd")
        if len(_NOT_ASCII.findall(text)) >= 2 * faults + 1 or not faults:
            return text.encode()  # UTF-8, at most with a stray byte
        self.encoding = "Windows-1252"
        self.other_script |= bool(_OTHER_SCRIPT.search(line))
        return line.decode("cp1252", "replace").encode()


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by its zero bytes: every other one, where the text is mostly ASCII.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None
