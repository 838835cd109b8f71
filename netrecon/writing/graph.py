"""A result as a networkx graph, and as GraphML."""

from __future__ import annotations

import math
import re
from typing import IO

import networkx as nx

from netrecon.model.result import Reconstruction
from netrecon.writing.tables import edges_header, link_rows, node_columns

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_networkx(result: Reconstruction) -> nx.Graph[str]:
    """The edges of the estimate, with the columns of edges.csv and nodes.csv as attributes.

    If some node has no sensor, each node also has the attribute `hidden`.
    """
    kind = nx.DiGraph if result.directed else nx.Graph
    graph: nx.Graph[str] = kind(network_class=result.network_class, verdict=result.verdict)
    columns = node_columns(result)
    for number, name in enumerate(result.nodes):
        graph.add_node(name, **{key: column[number] for key, column in columns.items()})
        if result.hidden:
            graph.nodes[name]["hidden"] = name in result.hidden
    for source, target, *values in link_rows(result._links, result.nodes, result.nodes):
        attributes = dict(zip(edges_header(result._links)[2:], values, strict=True))
        if attributes["weight"]:
            graph.add_edge(str(source), str(target), **attributes)
    return graph


def write_graphml(file: IO[bytes], result: Reconstruction) -> None:
    """Write the result's graph as GraphML. Attributes that are not finite are left out."""
    escaped = {name: _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name) for name in result.nodes}
    graph = nx.relabel_nodes(to_networkx(result), escaped)
    # Gephi and Cytoscape cannot parse Python's "inf" and "nan".
    for attributes in (*graph.nodes.values(), *graph.edges.values()):
        for key, value in list(attributes.items()):
            if isinstance(value, float) and not math.isfinite(value):
                del attributes[key]
    nx.write_graphml_xml(graph, file, named_key_ids=True)
