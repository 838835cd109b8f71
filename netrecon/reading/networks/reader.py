"""A network from a matrix, an edge list, a graph or an earlier result."""

import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.names import numbered
from netrecon.model.network import Network
from netrecon.model.result import Reconstruction
from netrecon.reading.limits import check_size
from netrecon.reading.memory import is_frame, real_array
from netrecon.reading.networks.direction import both_ways, one_way
from netrecon.reading.networks.edges import edge_columns, from_edges
from netrecon.reading.networks.report_entries import NETWORK, check_entries, edited
from netrecon.reading.networks.results import mismatch, read_capacities, time_unit_of, verified_report
from netrecon.reading.networks.text import named_matrix, read_network_text
from netrecon.reading.source import label_of, opened

_PLAIN_EDGES = {"source": 0, "target": 1, "weight": 2}


def read_network(source: Any, *, directed: bool = False) -> Network:
    """Read a network.

    `source` is a result folder, a file with a matrix or an edge list, a square array, a DataFrame of either form, a
    networkx graph, a sequence of (source, target[, weight]) tuples, a Network or a Reconstruction. A result
    knows whether it is directed. Of anything else, `directed` says that the order of source and target matters.
    """
    network = source if isinstance(source, Network) else _as_given(source)
    is_graph = "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph)
    if network.edges_only and network is not source and (not directed or (is_graph and not source.is_directed())):
        network = both_ways(label_of(source, "the edges"), network)
    return one_way(network) if directed else network


def is_directed(source: Any) -> bool:
    """Whether this is a directed result. Nothing is read that could be read only once."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return bool(verified_report(source).get("directed"))
    return isinstance(source, Network | Reconstruction) and source.directed


def _as_given(source: Any) -> Network:
    if isinstance(source, Reconstruction):
        network = source._network
        capacity = source.capacity if network.absolute else None
        return replace(network, capacity=capacity, time_unit=time_unit_of(source._details) or 1.0)
    if isinstance(source, str | os.PathLike):
        if source != "-" and os.path.isdir(source):
            return _from_folder(Path(source))
        with opened(source) as file:
            return read_network_text(file)
    if is_frame(source):
        return _from_frame(source)
    # A caller with a graph or a sparse matrix has imported its library already.
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return _from_graph(source)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        check_size("the matrix", *source.shape)
        source = source.toarray()
    if isinstance(source, Iterable) and not isinstance(source, np.ndarray):
        source = list(source)
        if all(map(_is_edge, source)):
            return _from_tuples("the edges", source)
    matrix = real_array("the network", source)
    return named_matrix("the network", numbered(len(matrix) if matrix.ndim else 0), matrix.copy())


def _is_edge(item: Any) -> bool:
    """A tuple is an edge, and a list of numbers is a row of a matrix."""
    is_named = isinstance(item, list) and any(isinstance(part, str) for part in item)
    return (isinstance(item, tuple) or is_named) and len(item) in (2, 3)


def _from_tuples(label: str, edges: Sequence[Sequence[Any]], nodes: Sequence[str] = ()) -> Network:
    rows = [(f"edge {k}", [str(part) for part in (*edge, 1)]) for k, edge in enumerate(edges, start=1)]
    weighted = not edges or any(len(edge) > 2 for edge in edges)
    return replace(from_edges(label, rows, _PLAIN_EDGES, nodes), weighted=weighted)


def _from_graph(graph: Any) -> Network:
    names = [str(node) for node in graph]
    if len(set(names)) < len(names):
        raise InputError(f"the graph: two nodes are both written {Counter(names).most_common(1)[0][0]!r}. Rename one.")
    edges = [edge[:2] if edge[2] is None else edge for edge in graph.edges(data="weight")]
    return _from_tuples("the graph", edges, names)


def _from_frame(frame: Any) -> Network:
    label = "the DataFrame"
    header = [str(name).strip() for name in frame.columns]
    for table in (frame, frame.set_index(frame.columns[0]) if header else frame):
        if table.shape[0] == table.shape[1] and set(map(str, table.index)) == set(map(str, table.columns)):
            unnamed = list(table.columns) == list(table.index) == list(range(len(table)))
            names = numbered(len(table)) if unnamed else [str(name).strip() for name in table.columns]
            order = names if unnamed else [str(name).strip() for name in table.index]
            return named_matrix(label, names, real_array(label, table).copy(), order)
    places = edge_columns(header)
    if places is None and frame.shape[0] == frame.shape[1] and all(kind.kind in "iufb" for kind in frame.dtypes):
        return named_matrix(label, header, real_array(label, frame).copy())
    if places is None and len(header) not in (2, 3):
        raise InputError(f"{label}: expected a square matrix, or the columns source, target and weight.")
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [(f"row {k}", [str(cell).strip() for cell in row]) for k, row in enumerate(cells, start=1)]
    return from_edges(label, rows, places or dict(list(_PLAIN_EDGES.items())[: len(header)]))


def _from_folder(folder: Path) -> Network:
    report = verified_report(folder)

    def part(name: str, nodes: Sequence[str] = ()) -> Network:
        with opened(folder / name) as file:
            network = read_network_text(file, nodes)
            # A new result may have replaced the file since the report was checked.
            if file.source().sha256 != report["files"][name]:
                raise mismatch(folder, name)
        return network

    network = part("matrix.csv")
    edges = part("edges.csv", network.nodes)
    resolution = report.get("resolution")
    verdict = report.get("verdict")
    if edges.nodes != network.nodes or not isinstance(resolution, int | float | None):
        raise InputError(f"{folder}: its files do not describe one network. Run reconstruct again.")
    absolute = bool(report.get("absolute"))
    edges = edges if report.get("directed") else both_ways(str(folder), edges)
    return Network(
        nodes=network.nodes,
        matrix=network.matrix,
        links=edges.links,
        resolution=resolution,
        verdict=None if verdict is None else str(verdict),
        absolute=absolute,
        capacity=read_capacities(folder, report, len(network.nodes)) if absolute else None,
        time_unit=time_unit_of(report) or 1.0,
        directed=edges.directed,
        hidden=_hidden_count(folder, report, network.nodes),
    )


def _hidden_count(folder: Path, report: dict[str, Any], nodes: tuple[str, ...]) -> int:
    """The number of nodes without a sensor. They must be the last ones, and some node must have a sensor."""
    check_entries(folder, report, NETWORK)
    hidden = tuple(report.get("hidden", ()))
    measured = len(nodes) - len(hidden)
    if hidden and (measured < 1 or nodes[measured:] != hidden):
        raise edited(folder, "hidden")
    return len(hidden)
