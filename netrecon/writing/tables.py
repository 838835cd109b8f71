"""The CSV files of a result."""

from collections.abc import Sequence
from typing import IO

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.network import Links
from netrecon.model.result import Reconstruction
from netrecon.writing.text import cell, csv_line, utf8

EDGES_HEADER = ("source", "target", "weight", "low", "high", "status")


def write_matrix(file: IO[bytes], nodes: Sequence[str], matrix: Floats) -> None:
    """Only non-zero entries are formatted, so a large sparse matrix costs little more than its bytes."""
    file.write(csv_line(["node", *nodes]))
    for name, row in zip(nodes, matrix, strict=True):
        filled = np.flatnonzero(row)
        *zeros_before, zeros_after = (np.diff(filled, prepend=-1, append=len(row)) - 1).tolist()
        entries = [f"{',0' * zeros},{value!r}" for zeros, value in zip(zeros_before, row[filled].tolist(), strict=True)]
        file.write(utf8(f"{cell(name)}{''.join(entries)}{',0' * zeros_after}\n"))


def edges_header(links: Links) -> tuple[str, ...]:
    return EDGES_HEADER if links.support is None else (*EDGES_HEADER, "support")


def write_edges(file: IO[bytes], result: Reconstruction) -> None:
    file.write(csv_line(edges_header(result._links)))
    _write_links(file, result._links, result.nodes, result.nodes)


def write_gains(file: IO[bytes], result: Reconstruction, gains: Links) -> None:
    file.write(csv_line(("input", "node", "gain", "low", "high", "status")))
    _write_links(file, gains, result.inputs, result.nodes)


def write_nodes(file: IO[bytes], result: Reconstruction) -> None:
    columns = node_columns(result)
    file.write(csv_line(["node", *columns]))
    file.writelines(map(csv_line, zip(result.nodes, *columns.values(), strict=True)))


def node_columns(result: Reconstruction) -> dict[str, list[float]]:
    columns = {"fit": result.fit, "capacity": result.capacity, "leak": result.leak, "offset": result.offset}
    return {name: column.tolist() for name, column in columns.items() if column is not None}


def link_rows(links: Links, sources: Sequence[str], targets: Sequence[str]) -> list[tuple[object, ...]]:
    status = np.where(links.determined, "determined", "undetermined")
    columns = links.source, links.target, links.weight, links.low, links.high, status, links.support
    rows = zip(*(column.tolist() for column in columns if column is not None), strict=True)
    return [(sources[i], targets[j], *rest) for i, j, *rest in rows]


def _write_links(file: IO[bytes], links: Links, sources: Sequence[str], targets: Sequence[str]) -> None:
    file.writelines(map(csv_line, link_rows(links, sources, targets)))
