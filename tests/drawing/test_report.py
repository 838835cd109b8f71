"""The page that `report` writes, as text."""

import html
import re
import subprocess
import sys
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from PIL import Image

from netrecon import reconstruct, simulate
from netrecon.presenting.facts import facts

ODD = "<img src=x onerror=alert(1)> & $a$"


@cache
def house():
    logged = Rig.on(nx.path_graph(4), 7).logged(2500)
    frame = logged.frame.assign(time=pd.date_range("2025-01-06", periods=2500, freq="10min"), note="fine")
    frame, power = frame.rename(columns={"n0": ODD}), logged.power | {"p0": ODD}
    return reconstruct(frame, "thermal", inputs=["outdoor"], power=power, units={"*": "degC", "p*": "W"})


@pytest.fixture
def folder(tmp_path):
    house().save(tmp_path / "out")
    pd.DataFrame({"node": house().nodes, "x": [10, 90, 90, 10], "y": [10, 10, 50, 50]}).to_csv(tmp_path / "at.csv")
    Image.new("RGB", (100, 60), "tan").save(tmp_path / "plan.png")
    return tmp_path


def page_of(folder, *options):
    assert call("report", folder / "out", *options, "-o", folder / "page.html").code == 0
    return (folder / "page.html").read_text(encoding="utf-8")


def test_the_page_holds_the_result_and_nothing_from_outside(folder):
    page = page_of(folder, "--positions", folder / "at.csv", "--plan", folder / "plan.png", "--title", "<b>Mill Lane")
    assert "<img" not in page and "<b>" not in page and ODD in html.unescape(page)
    assert {link[:5] if link[0] != "#" else "#" for link in re.findall(r'href="([^"]+)"', page)} == {"data:", "#"}
    assert "6 January 2025 to 23 January 2025" in page and "Jan" in page.split("A test of the model")[1]
    assert "Not used (text): note" in page
    shown = [
        float(cell)
        for cell in re.findall(
            r'class="name">[^<]*</td><td class="number">([\d.]+)</td><td class="number">[\d.]+ to', page
        )
    ]
    assert sorted(shown) == pytest.approx(sorted(house().edges.weight), rel=0.05)


def test_open_pairs_come_with_their_reasons(tmp_path):
    made = simulate("complete", nodes=5, unweighted=True)
    reconstruct(made.trajectory, "laplacian").save(tmp_path / "out")
    page = page_of(tmp_path)
    assert ">not identifiable</td>" in page and "other weights give the same data" in page


def test_the_advice_stands_before_the_tables_and_a_pipe_is_no_title(tmp_path):
    log = call("simulate", "--graph", "complete", "--nodes", 5, "--unweighted", "-o", "-").out
    command = [sys.executable, "-m", "netrecon", "reconstruct", "-", "--class", "laplacian", "-o", tmp_path / "out"]
    assert subprocess.run(command, input=log, text=True, capture_output=True, timeout=120).returncode == 3
    page = page_of(tmp_path)
    assert "<h1>The network behind the logs</h1>" in page and "from -" not in page
    assert page.index("What to do next") < page.index('<table class="data pairs')


def test_pairs_that_are_ruled_out_get_no_bound():
    assert ("unlisted pairs", "not linked") in facts(house().report() | {"resolution": 0.0})


def test_the_figure_has_dates_and_the_given_positions(folder):
    assert call("plot", folder / "out", "--positions", folder / "at.csv", "-o", folder / "figure.svg").code == 0
    figure = (folder / "figure.svg").read_text(encoding="utf-8")
    places = {
        name: (float(x), float(y)) for x, y, name in re.findall(r' x="([\d.]+)" y="([\d.]+)"[^>]*>(n\d)<', figure)[:3]
    }
    across, up = np.subtract(places["n2"], places["n3"])[0], np.subtract(places["n1"], places["n2"])[1]
    assert across / up == pytest.approx(2, rel=0.01) and "Jan" in figure


@pytest.mark.parametrize(
    ("rows", "plan", "message"),
    [
        ("name,east,north\n", False, "first line is node,x,y"),
        ("node,x,y\nn1,0,0\nN2,1,1\n", False, "there is no position for"),
        ("node;x;y\nn1;0,5;left\n", False, "line 2 needs a number"),
        (f"node,x,y\n{ODD},0,0\nn1,1,1\nn2,2,2\nn3,500,3\n", True, "Some lie outside it"),
    ],
)
def test_wrong_positions_are_refused(folder, rows, plan, message):
    (folder / "at.csv").write_text(rows)
    options = ["--positions", folder / "at.csv", *["--plan", folder / "plan.png"] * plan]
    done = call("report", folder / "out", *options, "-o", folder / "page.html")
    assert done.code == 2 and message in done.err and not (folder / "page.html").exists()
