"""NumPy's and MATLAB's files. Their arrays are copied into a scratch HDF5 file, where the runs are found as in any."""

import os
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

import h5py
import numpy as np
from numpy.lib import format as npy

from netrecon.model.errors import InputError
from netrecon.reading.containers.run_tables import tables_of
from netrecon.reading.limits import check_unpacked
from netrecon.reading.options import Options
from netrecon.reading.source import decoding
from netrecon.reading.table import Table

_PICKLED = "Python objects, which are never unpickled"
_COMPRESSED = 15  # the type of a packed variable in a MAT-file


@contextmanager
def scratch() -> Iterator[h5py.File]:
    with tempfile.TemporaryDirectory() as folder, h5py.File(os.path.join(folder, "log.h5"), "w") as file:
        yield file


def read_npy(label: str, path: str, options: Options) -> list[Table]:
    with decoding(label, "NumPy file"), scratch() as file, open(path, "rb") as content:
        if _holds_objects(content, os.path.getsize(path)):
            raise InputError(f"{label}: it holds {_PICKLED}. Save an array of numbers, or export the log as CSV.")
        file["array"] = storable(np.load(path, mmap_mode="r"))
        return tables_of(label, file, options, "NumPy")


def read_npz(label: str, archive: ZipFile, members: list[ZipInfo], options: Options) -> list[Table]:
    with decoding(label, "NumPy file"), scratch() as file:
        unread = {}
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as content:
                if _holds_objects(content, member.file_size):
                    unread[name] = _PICKLED
                else:
                    file[name] = storable(npy.read_array(content, allow_pickle=False))
        return tables_of(label, file, options, "NumPy", unread)


def _holds_objects(content: IO[bytes], size: int) -> bool:
    """It also makes sure that the header asks for no more memory than the file has data."""
    major, _ = npy.read_magic(content)
    shape, _, kind = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(content)
    content.seek(0)
    if not kind.hasobject and np.prod(shape, dtype=float) * kind.itemsize > size:
        raise ValueError(f"it has too few values for the shape {shape}")
    return bool(kind.hasobject)


def storable(values: Any) -> Any:
    """In types that HDF5 has: text and dates as UTF-8, and durations as seconds."""
    if values.dtype.names:
        return np.rec.fromarrays([storable(values[name]) for name in values.dtype.names], names=values.dtype.names)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return np.char.encode(values.astype(str)) if values.dtype.kind in "MUO" else values


def read_matlab(label: str, path: str, options: Options) -> list[Table]:
    from scipy.io import loadmat

    with decoding(label, "MATLAB file"), scratch() as file, open(path, "rb") as content:
        _check_packing(label, content, os.path.getsize(path))
        unread: dict[str, str] = {}
        for name, value in loadmat(path, appendmat=False, simplify_cells=True).items():
            if not name.startswith("__"):
                _store(file, name, value, unread)
        return tables_of(label, file, options, "MATLAB", unread)


def _store(file: h5py.File, path: str, value: Any, unread: dict[str, str]) -> None:
    """Structures and cells become groups. Arrays are stored as version 7.3 does, with their dimensions reversed."""
    if isinstance(value, dict):
        for name, part in value.items():
            _store(file, f"{path}/{name}", part, unread)
        return
    cells = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O")
    if cells and not all(isinstance(cell, str) for cell in value):
        for number, part in enumerate(value, 1):
            _store(file, f"{path}{number}", part, unread)
    elif cells or np.asarray(value).dtype.kind in "iufbU":
        file[path] = storable(np.asarray(value).T)
    else:
        unread[path] = "no array of real numbers, such as a table, which only MATLAB reads"


def _check_packing(label: str, content: IO[bytes], size: int) -> None:
    """Count what the variables unpack to, before they are held in memory."""
    header, unpacked = content.read(128), size
    while header.startswith(b"MATLAB") and len(tag := content.read(8)) == 8:
        kind, length = struct.unpack("<2I" if header.endswith(b"IM") else ">2I", tag)
        end, stream = content.tell() + length, zlib.decompressobj()
        while kind == _COMPRESSED and (data := content.read(min(2**16, end - content.tell()))):
            unpacked += len(stream.decompress(data))
            check_unpacked(label, unpacked, size, held=True)
        content.seek(end)
    content.seek(0)
