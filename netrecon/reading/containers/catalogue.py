"""The datasets of a file, and what their shapes and names say."""

import posixpath
from typing import Any

import h5py

from netrecon.model.errors import InputError
from netrecon.reading.assembly import as_text
from netrecon.reading.containers.datasets import attribute, checked, datasets_in, decoder, matlab_texts, text_attribute
from netrecon.reading.vocabulary import clock_name

NAME_LISTS = ("nodes", "names", "node_names", "columns", "column_names", "labels", "channels", "channel_names")
PLACEHOLDER = "This is a netCDF dimension"


class Catalogue:
    """`unread` has what did not get into the file, with the reason. `used` has the datasets that were opened."""

    def __init__(self, label: str, file: h5py.File, writer: str, unread: dict[str, str]) -> None:
        self.label, self.writer, self.matlab = label, writer, writer == "MATLAB"
        self.datasets, links = datasets_in(file)
        self.unread = dict.fromkeys(links, "a link, which is not followed") | unread
        self.used: set[h5py.h5d.DatasetID] = set()
        self.groups: dict[str, list[str]] = {}
        for path in self.datasets:
            self.groups.setdefault(posixpath.dirname(path), []).append(path)

    def open(self, path: str) -> h5py.Dataset:
        if path not in self.datasets:
            raise InputError(f"{self.label}: the dataset {path!r} is missing, or a link, which is not followed.")
        self.used.add(self.datasets[path].id)
        return checked(self.label, self.datasets[path])

    def vector(self, path: str) -> Any:
        dataset = self.open(path)
        return decoder(dataset)(dataset[()].ravel()) if self.is_numeric(path) else dataset[()].ravel()

    def extent(self, path: str) -> tuple[int, ...]:
        return tuple(size for size in self.datasets[path].shape if size != 1)

    def length(self, path: str) -> int:
        """The length of a vector, which MATLAB stores as a matrix of one row; 0 for anything else."""
        dataset = self.datasets[path]
        return int(dataset.size) if dataset.ndim and len(self.extent(path)) <= 1 else 0

    def is_numeric(self, path: str) -> bool:
        dataset = self.datasets[path]
        placeholder = text_attribute(dataset, "NAME").startswith(PLACEHOLDER)
        return dataset.dtype.kind in "iufb" and not placeholder and text_attribute(dataset, "MATLAB_class") != "char"

    def is_text(self, path: str) -> bool:
        return h5py.check_string_dtype(self.datasets[path].dtype) is not None

    def is_clean(self, path: str) -> bool:
        """Whether this is the `x` of the documented layout, which is a matrix also with one row or one node."""
        group, name = posixpath.split(path)
        return name == "x" and self.datasets[path].ndim == 2 and posixpath.join(group, "nodes") in self.datasets

    def marked(self, dataset: h5py.Dataset, key: str) -> list[int]:
        """An axis whose role NetCDF's dimensions have given."""
        return [int(dataset.attrs[key])] if self.writer == "NetCDF" and key in dataset.attrs else []

    def names(self, path: str, count: int) -> list[str] | None:
        """The names of a matrix's columns: in an attribute, or in a dataset beside or above it."""
        dataset, group = self.datasets[path], posixpath.dirname(path)
        for item in (dataset, dataset.parent):
            for key in NAME_LISTS:
                if (names := attribute(item, key)) is not None and len(names) == count:
                    return [as_text(name) for name in names]
        beside = [*self.groups[group], *self.groups.get(posixpath.dirname(group), [])]
        lists = [other for other in beside if posixpath.basename(other) in NAME_LISTS]
        lists += [other for other in beside if self.datasets[other].dtype.kind == "S" or self.is_text(other)]
        for other in beside * self.matlab:
            if len(texts := matlab_texts(checked(self.label, self.datasets[other])) or ()) == count > 1:
                return list(texts)
        for other in lists:
            if (
                self.length(other) == count
                and not clock_name(other)
                and (self.is_numeric(other) or self.is_text(other))
            ):
                return [as_text(name) for name in self.open(other)[()].ravel()]
        return None
