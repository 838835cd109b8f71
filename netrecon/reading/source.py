"""The bytes of a file or of standard input: counted, hashed, unpacked, and told apart by their signature."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from netrecon.model.errors import InputError
from netrecon.model.progress import advance
from netrecon.model.trajectory import Source

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block may come first, as in MATLAB's files
START_BYTES = 8192  # enough for every signature, and to tell the encoding
LONG_READ = 16 * 2**20  # a smaller file is read before a progress bar could be seen

_PACKED: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ\0": lzma.open}
_CLASSIC_NETCDF = "a classic NetCDF file. Convert it to NetCDF4 with `nccopy -k nc4 IN OUT`"
_FOREIGN = {
    b"CDF\x01": _CLASSIC_NETCDF,
    b"CDF\x02": _CLASSIC_NETCDF,
    b"CDF\x05": _CLASSIC_NETCDF,
    b"MATLAB 5": "an old MATLAB file. Save it again with `save(name, '-v7.3')`",
    b"PK\x03\x04": "an Excel workbook (.xlsx) or another zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls). Save the sheet as CSV",
    b"\x0e\x03\x13\x01": "an HDF4 file. Convert it with `h4toh5`",
    b"PAR1\x15": "a Parquet file. Save it as CSV, or pass its DataFrame to netrecon.read",
    b"\x93NUMPY": "a NumPy file. Save it with numpy.savetxt, or pass its array to netrecon.read",
    b"TDSm": "a LabVIEW TDMS file. Export it as CSV or HDF5",
    b"SQLite format 3": "an SQLite database. Export the table as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it with `zstd -d`",
    b"%PDF-": "a PDF document. Export the log as CSV",
}


class _Hashed(io.RawIOBase):
    """Hashes what passes through, so that the checksum is of the bytes read even while the file grows."""

    def __init__(self, file: IO[bytes], label: str, size: int) -> None:
        self.digest = hashlib.sha256()
        self._file, self._label, self._size, self._done = file, label, size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self.digest.update(data)
        self._done += len(data)
        if max(self._size, self._done) > LONG_READ:
            advance(f"Reading {self._label}", min(1.0, self._done / self._size) if self._size else None)
        return len(data)


class Opened:
    """An open file. `start` has been read already, and `read` gives what follows."""

    def __init__(self, path: str, file: IO[bytes], label: str, size: int) -> None:
        self.path, self.label = path, label
        self._hashed = _Hashed(file, label, size)
        self._stream: Any = io.BufferedReader(self._hashed, START_BYTES)
        first = self._stream.peek(START_BYTES)
        unpack = next((opener for signature, opener in _PACKED.items() if first.startswith(signature)), None)
        self.packed = unpack is not None
        self._in_place = size > 0 and unpack is None
        if unpack:
            self._stream = unpack(self._stream)
        self.start = self.read(START_BYTES)
        self.is_hdf5 = any(self.start.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS)
        for signature, what in _FOREIGN.items():
            if self.start.startswith(signature) and not self.is_hdf5:
                raise InputError(f"{label}: this is {what}.")

    def read(self, size: int) -> bytes:
        try:
            return bytes(self._stream.read(size))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self.label}: the file is damaged or cut short ({error}). Copy it again.") from error

    @contextmanager
    def seekable(self) -> Iterator[str | IO[bytes]]:
        """The content for a reader that jumps about: the path, or else a temporary copy."""
        if self._in_place:
            yield self.path
            return
        with tempfile.TemporaryFile() as copy:
            data = self.start
            while data:
                copy.write(data)
                data = self.read(2**20)
            yield copy

    def source(self) -> Source:
        while self._hashed.read(2**20):
            pass
        return Source(self.path, self._hashed.digest.hexdigest())


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Opened]:
    path = os.fspath(path)
    label = "standard input" if path == "-" else path
    try:
        with ExitStack() as stack:
            if path != "-":
                file = stack.enter_context(open(path, "rb"))
                yield Opened(path, file, label, os.fstat(file.fileno()).st_size)
            elif sys.stdin is None:
                raise InputError("Standard input is closed. Name a file, or pipe one in.")
            else:
                yield Opened(path, sys.stdin.buffer, label, 0)
    except IsADirectoryError as error:
        raise InputError(f"{label}: this is a folder. Name the files in it.") from error
    except FileNotFoundError as error:
        raise InputError(f"{label}: there is no such file. Check the path.") from error
    except BrokenPipeError:
        raise  # from showing progress, and no fault of the file
    except OSError as error:
        raise InputError(f"{label}: the file cannot be read ({error.strerror or error}).") from error
