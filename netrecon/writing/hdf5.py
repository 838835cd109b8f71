"""HDF5 files: result.h5, and the safe way to write any."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

import h5py
import numpy as np

from netrecon.model import schema
from netrecon.model.result import Reconstruction
from netrecon.writing.text import utf8


class _Unfailing:
    """A file that stores its first error and does not raise it. HDF5 cannot close after a failed write, and crashes."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def _attempt(self, action: Callable[..., Any], *arguments: Any, otherwise: Any = 0) -> Any:
        if self.error is None:
            try:
                return action(*arguments)
            except OSError as error:
                self.error = error
        return otherwise

    def read(self, size: int) -> Any:
        return self._attempt(self._file.read, size, otherwise=bytes(size))

    def write(self, data: bytes) -> Any:
        return self._attempt(self._file.write, data, otherwise=len(data))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> Any:
        return self._attempt(self._file.seek, offset, whence)

    def tell(self) -> Any:
        return self._attempt(self._file.tell)

    def truncate(self, size: int) -> Any:
        return self._attempt(self._file.truncate, size)

    def flush(self) -> None:
        self._attempt(self._file.flush)


def write_hdf5(file: IO[bytes], fill: Callable[[h5py.File], None]) -> None:
    """Write an HDF5 file whose content `fill` creates. A failed write is raised only after HDF5 has closed it."""
    unfailing = _Unfailing(file)

    def write() -> None:
        with h5py.File(unfailing, "w") as store:
            fill(store)

    # Ctrl-C reaches only the main thread, so in another it cannot break into HDF5 half-way either.
    with ThreadPoolExecutor(1) as thread:
        error = thread.submit(write).exception()
    if first := unfailing.error or error:
        raise first


def name_array(names: Sequence[str]) -> Any:
    """The names as an array of UTF-8 strings for HDF5, with zero bytes escaped."""
    return np.array([utf8(name.replace("\0", "\\x00")) for name in names], dtype=h5py.string_dtype())


def write_result(file: IO[bytes], result: Reconstruction) -> None:
    """Write result.h5: the matrix, P and Q, the figure's data, and the stored model if there is one."""

    def fill(store: h5py.File) -> None:
        # Mostly zeros, so the quickest level of gzip does nearly as well as any.
        store.create_dataset("matrix", data=result.matrix, compression="gzip", compression_opts=1)
        store["nodes"] = name_array(result.nodes)
        for name, symmetric in (("P", result.P), ("Q", result.Q)):
            # h5py would copy a column-major array; the transpose holds the same entries, row by row.
            store[name] = symmetric.T if symmetric.flags.f_contiguous else symmetric
        store["figure/strengths"] = result._strengths
        for name in ("nodes", "times", "measured", "fitted"):
            store[f"figure/{name}"] = getattr(result._preview, name)
        if (dates := result._preview.dates) is not None:
            store["figure/dates"] = dates.astype("M8[ns]").astype(np.int64)
        if result._modes is not None:
            store["figure/modes"] = np.column_stack(result._modes)
        if result._margins is not None:
            store["figure/margins"] = np.column_stack(result._margins)
        if (signature := result._signature) is not None:
            store["figure/signature"] = np.column_stack([signature.difference, signature.heating, signature.corrected])
            store["figure/signature"].attrs.update(slope=signature.slope, is_daily=signature.is_daily)
        if result._curve is not None:
            store["figure/curve"] = np.column_stack(result._curve)
        if record := result._record:
            store.create_group(schema.GROUP).attrs["version"] = schema.VERSION
            _write_part(store[schema.GROUP], schema.EXCERPT, record.excerpt)
            _write_part(store[schema.GROUP], record.model.PART, record.model)

    write_hdf5(file, fill)


def _write_part(parent: h5py.Group, part: schema.Part, held: Any) -> None:
    """Write an object as a subgroup, with those of its optional parts that it has."""
    group = parent.create_group(part.name)
    for key, field in part.fields.items():
        packing = {"compression": "gzip", "compression_opts": 1} if key in part.sparse else {}
        group.create_dataset(key, data=getattr(held, field), **packing)
    for field, kind in part.optional:
        if getattr(held, field) is not None:
            _write_part(group, kind.PART, getattr(held, field))
