"""The variables of a MAT-file of any version, as one kind of tree.

A structure is a dict, and a cell or an array of structures a list. Text is a str or a list of them. Numbers are an
array or an HDF5 dataset, with their dimensions reversed as in version 7.3. What is empty is None.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from netrecon.reading.assembly import as_text
from netrecon.reading.containers.datasets import attribute, checked, text_attribute
from netrecon.reading.containers.matlab_elements import check_elements
from netrecon.reading.limits import MAX_COLUMNS, MAX_DEPTH

_NUMBERS = ("", "double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_MOST_PARTS = 4 * MAX_COLUMNS  # of one variable; each takes a look-up in the file


@dataclass(frozen=True)
class Unread:
    """Stands for a variable that cannot be read. `what` describes it for a message."""

    what: str
    may_be_log: bool = False


def _object(kind: str) -> Unread:
    if kind == "function_handle":
        return Unread("a function handle")
    return Unread(f"a MATLAB object of the class {kind}, which only MATLAB reads", may_be_log=True)


def variables_before_7_3(label: str, content: Any) -> dict[str, Any]:
    """The variables of a MAT-file before version 7.3, by name, as SciPy reads them."""
    from scipy.io.matlab import matfile_version, varmats_from_mat

    if matfile_version(content)[0] == 0:
        try:
            return _loaded(content)
        except (ValueError, TypeError) as error:  # version 4 holds nothing but matrices
            raise EOFError(error) from error
    check_elements(label, content)
    # One at a time, since SciPy gives all objects the same name.
    parts = varmats_from_mat(content)
    return {name: value for key, part in parts if key for name, value in _loaded(part).items()}


def _loaded(content: Any) -> dict[str, Any]:
    from scipy.io.matlab import MatlabOpaque, loadmat

    # Only `mat_dtype` tells logicals from numbers, but it would make complex numbers real.
    with warnings.catch_warnings(record=True, action="always") as seen:
        found = loadmat(content, mat_dtype=True)
    if any(issubclass(one.category, np.exceptions.ComplexWarning) for one in seen or ()):
        found = loadmat(content)
    values = {}
    for name, value in found.items():
        if isinstance(value, MatlabOpaque) and "s0" in (value.dtype.names or ()):
            name = as_text(value["s0"][0])
        if not name.startswith("__"):
            values[name] = _from_scipy(value)
    return values


def _from_scipy(value: Any) -> Any:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        return _object(as_text(value["s2" if "s2" in (value.dtype.names or ()) else "_Class"][0]))
    if isinstance(value, MatlabFunction | MatlabObject):
        return _object(getattr(value, "classname", None) or "function_handle")
    if not isinstance(value, np.ndarray):
        return None if value is None else Unread("a sparse matrix")
    if not value.size:
        return None
    value = np.squeeze(value)
    if value.dtype.kind in "iufb":
        return value.T
    if value.dtype.kind == "c":
        return Unread("complex")
    if value.dtype.kind == "U":
        return value.item() if not value.ndim else value.ravel().tolist()
    if names := value.dtype.names:
        return _nested([{name: _from_scipy(one[name]) for name in names} for one in value.ravel()], value.shape)
    return _nested([_from_scipy(one) for one in value.ravel()], value.shape)


def _nested(parts: list[Any], shape: tuple[int, ...]) -> Any:
    """Lists in lists, one level for each dimension that is longer than 1."""
    for size in reversed([size for size in shape if size > 1]):
        parts = [parts[start : start + size] for start in range(0, len(parts), size)]
    return parts[0]


def variables_of_7_3(label: str, file: h5py.File) -> dict[str, Any]:
    """The variables of a MAT-file of version 7.3, by name. Arrays of numbers stay in the file."""
    # Cells and objects keep their parts under #refs# and #subsystem#.
    return {name: _Walk(label, file).value(item) for name, item in _members(file).items() if name[0] != "#"}


def _members(group: h5py.Group) -> dict[str, Any]:
    return {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}


class _Walk:
    """Follows the references of one variable, up to a limit on their depth and number."""

    def __init__(self, label: str, file: h5py.File) -> None:
        self._label = label
        self._file = file
        self._left = _MOST_PARTS

    def value(self, item: Any, depth: int = 0) -> Any:
        """An HDF5 object as the tree that this module's docstring describes."""
        kind = text_attribute(item, "MATLAB_class")
        self._left -= 1
        if attribute(item, "MATLAB_empty") is not None:
            return None
        if "MATLAB_object_decode" in item.attrs or kind not in (*_NUMBERS, "char", "cell", "struct"):
            return _object(kind)
        if "MATLAB_sparse" in item.attrs:
            return Unread("a sparse matrix")
        if depth > MAX_DEPTH or self._left < 0:
            return Unread("too deeply nested")
        if isinstance(item, h5py.Group):
            return self._structure(_members(item), depth)
        if not isinstance(item, h5py.Dataset) or not item.size:
            return None
        if item.dtype.names:
            return Unread("complex")
        if h5py.check_ref_dtype(item.dtype):
            parts = self._cells(item, depth)
            return parts if isinstance(parts, Unread) else _nested(parts, item.shape[::-1])
        if kind != "char":
            return item
        if item.size > MAX_COLUMNS * 256:
            return Unread("a long text")
        letters = checked(self._label, item)[()].T
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in letters.reshape(len(letters), -1)]
        return rows[0] if len(rows) == 1 else rows

    def _cells(self, item: h5py.Dataset, depth: int) -> list[Any] | Unread:
        if item.size > min(MAX_COLUMNS, self._left):
            return Unread(f"a cell of {item.size:,} parts, which are too many", may_be_log=True)
        links = checked(self._label, item)[()].T.ravel()
        return [self.value(self._file[link], depth + 1) if link else None for link in links]

    def _structure(self, fields: dict[str, Any], depth: int) -> Any:
        """In an array of structures, each field is a list of references that has no class."""
        shapes = {
            one.shape
            if isinstance(one, h5py.Dataset) and h5py.check_ref_dtype(one.dtype) and "MATLAB_class" not in one.attrs
            else None
            for one in fields.values()
        }
        if len(shapes) != 1 or not (shape := shapes.pop()) or 0 in shape:
            return {name: self.value(one, depth + 1) for name, one in fields.items()}
        columns = [self._cells(one, depth) for one in fields.values()]
        if unread := next((column for column in columns if isinstance(column, Unread)), None):
            return unread
        rows: Any = zip(*columns, strict=True)
        return _nested([dict(zip(fields, row, strict=True)) for row in rows], shape[::-1])
