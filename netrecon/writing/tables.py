"""The CSV files of a result."""

from collections.abc import Sequence
from itertools import pairwise
from typing import IO

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.network import Links, Pairs
from netrecon.model.reasons import labels
from netrecon.model.result import LawCurve, Reconstruction, Schedule, Vibrations
from netrecon.writing.text import cell, csv_line, utf8

EDGES_HEADER = ("source", "target", "weight", "low", "high", "status")
PAIRS_HEADER = ("source", "target", "score")


def write_matrix(file: IO[bytes], nodes: Sequence[str], matrix: Floats) -> None:
    """Write a matrix as CSV. Only non-zero entries are formatted, so a large sparse one is written quickly."""
    file.write(csv_line(["node", *nodes]))
    for name, row in zip(nodes, matrix, strict=True):
        filled = np.flatnonzero(row)
        *zeros_before, zeros_after = (np.diff(filled, prepend=-1, append=len(row)) - 1).tolist()
        entries = [f"{',0' * zeros},{value!r}" for zeros, value in zip(zeros_before, row[filled].tolist(), strict=True)]
        file.write(utf8(f"{cell(name)}{''.join(entries)}{',0' * zeros_after}\n"))


def edges_header(links: Links) -> tuple[str, ...]:
    """The columns of edges.csv. `support` and `reason` are there only if the links have them."""
    header: tuple[str, ...] = EDGES_HEADER
    if links.support is not None:
        header += ("support",)
    if links.failed is not None:
        header += ("reason",)
    return header


def write_edges(file: IO[bytes], result: Reconstruction) -> None:
    """Write edges.csv."""
    file.write(csv_line(edges_header(result._links)))
    _write_links(file, result._links, result.nodes, result.nodes)


def write_pairs(file: IO[bytes], nodes: Sequence[str], pairs: Pairs) -> None:
    """Write pairs.csv. Most pairs of a large network tie, so the lines of one source and score are made at once."""
    file.write(csv_line(PAIRS_HEADER))
    if not len(pairs.score):
        return
    names = np.array([cell(name) for name in nodes], object)
    cuts = np.flatnonzero((np.diff(pairs.source) != 0) | (np.diff(pairs.score) != 0)) + 1
    for first, last in pairwise([0, *cuts.tolist(), len(pairs.score)]):
        opening = f"{names[pairs.source[first]]},"
        ending = f",{pairs.score[first]:.9g}\n"
        file.write(utf8(opening + (ending + opening).join(names[pairs.target[first:last]].tolist()) + ending))


def write_gains(file: IO[bytes], result: Reconstruction, gains: Links) -> None:
    """Write inputs.csv, which holds the gains from the inputs to the nodes."""
    file.write(csv_line(("input", "node", "gain", "low", "high", "status")))
    _write_links(file, gains, result.inputs, result.nodes)


def write_nodes(file: IO[bytes], result: Reconstruction) -> None:
    """Write nodes.csv."""
    columns = node_columns(result)
    file.write(csv_line(["node", *columns]))
    file.writelines(map(csv_line, zip(result.nodes, *columns.values(), strict=True)))


def write_modes(file: IO[bytes], nodes: Sequence[str], modes: Vibrations) -> None:
    """Write modes.csv, with the frequency, damping ratio and shape of one mode in each row."""
    file.write(csv_line(["frequency", "damping_ratio", *nodes]))
    file.writelines(map(csv_line, np.column_stack(modes).tolist()))


def write_schedule(file: IO[bytes], schedule: Schedule) -> None:
    """Write schedule.csv, with the offsets of the set points from one hour on in each row."""
    file.write(csv_line(["hours", *schedule.nodes]))
    file.writelines(map(csv_line, np.column_stack([schedule.hours, schedule.offsets]).tolist()))


def write_curve(file: IO[bytes], curve: LawCurve) -> None:
    """Write law.csv, with the flow through a link of weight 1 at one difference in each row."""
    file.write(csv_line(("difference", "flow")))
    file.writelines(map(csv_line, np.column_stack(curve).tolist()))


def node_columns(result: Reconstruction) -> dict[str, list[float]]:
    """The columns of nodes.csv that this result has, by name."""
    columns = {"fit": result.fit, "capacity": result.capacity, "leak": result.leak, "offset": result.offset}
    if result._modes is not None:
        columns = {"fit": result.fit, "mass": result.capacity, "damping": result.damping, "ground": result.leak}
    return {name: column.tolist() for name, column in columns.items() if column is not None}


def link_rows(links: Links, sources: Sequence[str], targets: Sequence[str]) -> list[tuple[object, ...]]:
    """A row for each link, with the columns of `edges_header`. `sources` and `targets` name its two ends."""
    status = np.where(links.determined, "determined", "undetermined")
    reasons = None if links.failed is None else np.array(labels(links.failed), object)
    columns = links.source, links.target, links.weight, links.low, links.high, status, links.support, reasons
    rows = zip(*(column.tolist() for column in columns if column is not None), strict=True)
    return [(sources[i], targets[j], *rest) for i, j, *rest in rows]


def _write_links(file: IO[bytes], links: Links, sources: Sequence[str], targets: Sequence[str]) -> None:
    file.writelines(map(csv_line, link_rows(links, sources, targets)))
