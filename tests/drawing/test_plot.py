from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from calling import call
from made_results import chain, result_of
from scipy.spatial.distance import pdist

from netrecon.drawing.layout import positions
from netrecon.model.result import Preview


def texts(tmp_path, result, *options):
    result.save(tmp_path / "out")
    drawn = call("plot", tmp_path / "out", "-o", tmp_path / "figure.svg", *options)
    assert (drawn.code, drawn.err) == (0, "")
    return [text.strip() for text in ElementTree.parse(tmp_path / "figure.svg").getroot().itertext()]


@pytest.mark.parametrize(("ending", "signature"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_the_ending_chooses_the_format(tmp_path, ending, signature):
    result_of(chain(*np.ones(300))).save(tmp_path)
    assert call("plot", tmp_path, "-o", tmp_path / f"figure.{ending}").code == 0
    assert (tmp_path / f"figure.{ending}").read_bytes().startswith(signature)


def test_open_pairs_and_differences_are_set_apart(tmp_path):
    result_of(chain(1, 1, 1, 0, 0)).save(tmp_path / "before")
    result = result_of(chain(1, 2, 0, 1, 0), ranges={(4, 5): (0, np.inf)})
    shown = texts(tmp_path, result, "--against", tmp_path / "before")
    assert {"determined (3)", "undetermined (1)", "changed (1)", "added (1)", "removed (1)"} <= set(shown)


def test_names_are_drawn_as_they_are(tmp_path):
    names = ("$x^2$", r"$\nosuch$", "_low", "<b>&")
    preview = Preview(np.arange(4), np.arange(3.0), np.ones((3, 4)), np.ones((3, 4)))
    shown = texts(tmp_path, result_of(chain(1, 1, 1), nodes=names, _preview=preview))
    # In the network, on both axes of the matrix, and in the legend of the fit.
    assert [shown.count(name) for name in names] == [4] * 4


def test_a_result_with_nothing_in_it_is_still_drawn(tmp_path):
    preview = Preview(np.array([0]), np.arange(2.0), np.full((2, 1), np.nan), np.full((2, 1), np.inf))
    assert "Network (no edges)" in texts(
        tmp_path, result_of(np.zeros((1, 1)), _strengths=np.zeros(1), _preview=preview)
    )


def test_wrong_calls_say_what_is_needed(tmp_path):
    assert ".svg" in call("plot", tmp_path, "-o", tmp_path / "figure.jpg").err
    assert "not a result folder" in call("plot", tmp_path / "absent", "-o", tmp_path / "figure.png").err


@pytest.mark.parametrize("side", [6, 40])
def test_the_layout_unfolds_a_grid_and_keeps_parts_apart(side):
    grid = nx.grid_2d_graph(side, side)
    places = positions(nx.to_scipy_sparse_array(nx.disjoint_union_all([grid, nx.path_graph(3), nx.empty_graph(2)])))
    assert np.corrcoef(pdist(places[: side**2]), pdist(list(grid)))[0, 1] > 0.95
    assert min(np.linalg.norm(places[: side**2] - other, axis=1).min() for other in places[side**2 :]) >= 0.99
