"""Matrices, edge lists and result folders."""

import hashlib
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from netrecon import InputError
from netrecon.reading import read_network, verified_report

WEIGHTS = np.array([[0, 1.5, 0], [1.5, 0, 2], [0, 2, 0]])
EDGES = "source,target,weight\na,b,1.5\nb,c,2\n"
MATRIX = "node,a,b,c\na,0,1.5,0\nb,1.5,0,2\nc,0,2,0\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "net.csv").write_bytes(text.encode(encoding))
        return read_network(tmp_path / "net.csv")

    return load


def assert_is(network, edges_only, nodes=("a", "b", "c"), matrix=WEIGHTS):
    assert (network.nodes, network.edges_only) == (nodes, edges_only)
    np.testing.assert_array_equal(network.matrix, matrix)


SPELLINGS = [
    lambda text: text,
    lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    lambda text: text.replace(",", "  ").replace(".", ","),
    lambda text: "Plant 4, east hall\n\n" + text.replace("\n", ",\n") + ",,,\n",
    lambda text: "# exported today\n" + text.replace(",", "\t").rstrip(),
]


@pytest.mark.parametrize("respell", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dialects(load, respell, encoding):
    assert_is(load(respell(EDGES), encoding), True)
    assert_is(load(respell(MATRIX), encoding), False)


@pytest.mark.parametrize("header", ["", "From,To,Conductance\n", "node1,node2,kW\n", "links,rechts,Leitwert\n"])
def test_headers_of_edge_lists(load, header):
    assert_is(load(header + "a,b,1.5\nb,c,2\nc,b,2\n"), True)


def test_other_forms(load):
    assert_is(load("weight,target,source\n1.5,b,a\n2,c,b\n"), True)
    assert_is(load("a b\nb c\n"), True, matrix=WEIGHTS > 0)
    assert_is(load("007,2,1.5\n2,3,2\n3,2,2\n"), True, ("007", "2", "3"))
    assert_is(load("0 1.5 0\n1.5 0 2\n0 2 0\n"), False, ("n0", "n1", "n2"))
    assert_is(load("a,b,c\n0,1.5,0\n1.5,0,2\n0,2,0\n"), False)
    assert_is(load(",a,b,c\nc,,2,\na,,1.5,\nb,1.5,,2\n"), False)
    assert_is(load("node,'=a,#b,c\n'=a,0,1.5,0\n#b,1.5,0,2\nc,0,2,0\n"), False, ("=a", "#b", "c"))
    assert_is(load(EDGES.replace("b,", "b;|2,")), True, ("a", "b;|2", "c"))
    assert_is(load("node,u,v,w\nu,0,1.5,0\nv,1.5,0,2\nw,0,2,0\n"), False, ("u", "v", "w"))


def test_objects():
    edges = [("a", "b", 1.5), ("b", "c", 2)]
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    for source in (edges, graph, pd.DataFrame(edges, columns=["source", "target", "weight"])):
        assert_is(read_network(source), True)
    frame = pd.DataFrame(WEIGHTS, list("abc"), list("abc"))
    for source in (frame, frame.reset_index(names="node")):
        assert_is(read_network(source), False)
    for source in (WEIGHTS, WEIGHTS.tolist(), pd.DataFrame(WEIGHTS)):
        assert_is(read_network(source), False, ("n0", "n1", "n2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (EDGES + "b,a,3\n", "'a' and 'b'.*different weight.*--directed"),
        (EDGES + "a,c,heavy\n", "line 4 has 'heavy'"),
        (EDGES + "a,a,1\n", "to itself"),
        (MATRIX.replace("c,0,2,0\n", ""), "square"),
        (MATRIX.replace("b,1.5,0,2", "b,1.5,nan,2"), "line 3 has 'nan'"),
        (MATRIX.replace("a,0,1.5,0", "a,0,,0"), "line 2 has ''"),
        ("target,weight\nb,1\nc,2\n", "both a source and a target"),
        ("time,a,b\n0,1.5,2.5\n0.1,1.6,2.4\n", "measurements"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=rf"net\.csv.*{message}"):
        load(text)


def test_an_unknown_code_page_is_refused(load):
    assert load(EDGES.replace("a,", "Größe,"), "cp1252").nodes[0] == "Größe"
    with pytest.raises(InputError, match="UTF-8"):
        load(EDGES.replace("a,", "кухня,"), "cp1251")


def test_result_folder(tmp_path):
    files = {
        "matrix.csv": MATRIX,
        "edges.csv": "source,target,weight,low,high,status\nb,c,2,1.9,2.1,determined\na,b,1.5,0,,undetermined\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    sums = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}
    report = {"format": 1, "verdict": "ambiguous", "resolution": None, "files": sums}
    (tmp_path / "report.json").write_text(json.dumps(report))
    network = read_network(tmp_path)
    assert_is(network, False)
    assert (network.verdict, network.resolution, verified_report(tmp_path)) == ("ambiguous", None, report)
    links = network.links
    assert (list(links.source), list(links.high), list(links.determined)) == ([1, 0], [2.1, np.inf], [True, False])

    (tmp_path / "edges.csv").write_text(EDGES)
    with pytest.raises(InputError, match=r"edges\.csv.*checksum"):
        read_network(tmp_path)
    (tmp_path / "report.json").write_text(json.dumps(report | {"format": 2}))
    with pytest.raises(InputError, match="newer"):
        read_network(tmp_path)
