"""The datasets of an HDF5 file, reached and decoded without leaving the file."""

import posixpath
import re
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.assembly import as_text
from netrecon.reading.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS

# Deflate packs a thousand to one at best, so a large dataset with less behind it was never written.
MOST_PACKED = 10_000
LARGE_BYTES = 2**28
MOST_BYTES = 2**32  # for what must be read in one piece: a chunk, or a column of text


def datasets_in(file: h5py.File) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """Every dataset under each of its paths, in natural order; and the links that were not followed.

    A soft link counts only if it names such a path, so that none can lead out of the file.
    """
    found, soft, groups, seen = {}, {}, [("/", file)], {file["/"].id}
    while groups:
        folder, group = groups.pop()
        for name in group:
            path, link = posixpath.join(folder, as_text(name)), group.get(name, getlink=True)
            if path.startswith("/#"):  # MATLAB keeps the parts of its cells and objects under #refs# and #subsystem#
                continue
            if not isinstance(link, h5py.HardLink):
                inside = isinstance(link, h5py.SoftLink)
                soft[path] = posixpath.normpath(posixpath.join(folder, link.path)) if inside else ""
            elif isinstance(item := group[name], h5py.Group) and item.id not in seen:
                seen.add(item.id)
                groups.append((path, item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                found[path] = item
    found |= {path: found[target] for path, target in soft.items() if target in found}
    return dict(sorted(found.items(), key=lambda item: natural(item[0]))), [path for path in soft if path not in found]


def natural(name: str) -> list[Any]:
    """A key that puts run2 before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def check_safe(label: str, dataset: h5py.Dataset) -> None:
    where = f"{label}: the dataset {dataset.name!r}"
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{where} keeps its data in other files, which are not followed. Name those files instead.")
    declared = dataset.size * dataset.dtype.itemsize
    in_one_piece = np.prod(dataset.chunks or 1, dtype=float) * dataset.dtype.itemsize
    if dataset.dtype.kind in "SO":
        in_one_piece = declared
    if dataset.size > MAX_CELLS or max(dataset.shape, default=0) > MAX_ROWS or in_one_piece > MOST_BYTES:
        raise InputError(
            f"{where} has shape {dataset.shape}, past the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells, or "
            f"{MOST_BYTES // 2**30} GB in one piece. Export a part of the data."
        )
    if declared > max(LARGE_BYTES, MOST_PACKED * dataset.id.get_storage_size()):
        raise InputError(f"{where} declares the shape {dataset.shape}, but nearly none of it was written.")


def checked(label: str, dataset: h5py.Dataset) -> h5py.Dataset:
    """The dataset, if it is safe and possible to read."""
    check_safe(label, dataset)
    where = f"{label}: the dataset {dataset.name!r}"
    properties = dataset.id.get_create_plist()
    for k in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(k)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{where} is packed with the filter {as_text(name) or code}, which is not built in. "
                "Where that filter is installed, convert the file with `h5repack -f GZIP=4 IN OUT`."
            )
    return dataset


def attribute(item: Any, name: str) -> Any:
    """An attribute as a flat array, or None. Whatever a writer pickled into one stays bytes."""
    try:
        value = item.attrs.get(name)
    except (OSError, TypeError):  # a type that NumPy lacks
        return None
    return None if value is None or isinstance(value, h5py.Empty) else np.ravel(value)


def text_attribute(item: Any, name: str) -> str:
    value = attribute(item, name)
    return as_text(value[0]) if value is not None and len(value) else ""


def decoder(dataset: h5py.Dataset) -> Callable[[Any], Any]:
    """The function that applies fill values, a valid range and scaling, where plain HDF5 has NetCDF's attributes."""

    def numbers(name: str) -> Any:
        value = attribute(dataset, name)
        return value if value is not None and value.dtype.kind in "iuf" else np.empty(0, dataset.dtype)

    fills = np.concatenate([numbers("_FillValue"), numbers("missing_value")]).astype(dataset.dtype)
    low = [*numbers("valid_min"), *numbers("valid_range")[:1], -np.inf][0]
    high = [*numbers("valid_max"), *numbers("valid_range")[1:], np.inf][0]
    scale, offset = float([*numbers("scale_factor"), 1][0]), float([*numbers("add_offset"), 0][0])

    def decode(stored: Any) -> Any:
        missing = np.isin(stored, fills) | (stored < low) | (stored > high)
        if (scale, offset) != (1, 0):
            stored = stored.astype(float) * scale + offset
        return np.where(missing, np.nan, stored.astype(float)) if missing.any() else stored

    return decode


def matlab_texts(dataset: h5py.Dataset) -> list[str] | None:
    """The strings in MATLAB's cell array or character matrix, which it stores as UTF-16."""
    kind = text_attribute(dataset, "MATLAB_class")
    if kind not in ("cell", "char") or dataset.size > MAX_COLUMNS * 64:
        return None
    parts = [dataset.file[cell] for cell in dataset[()].ravel()] if kind == "cell" else [dataset]
    if any(text_attribute(part, "MATLAB_class") != "char" or part.external or part.is_virtual for part in parts):
        return None
    rows = (row for part in parts for row in part[()].T)
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace").strip() for row in rows]
