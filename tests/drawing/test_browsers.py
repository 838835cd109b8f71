"""The page on a phone and on paper, in Chromium and in Firefox."""

import io
from functools import cache

import networkx as nx
import pandas as pd
import pytest
from browsers import Chromium, Firefox
from calling import call
from hidden import Rig
from pypdf import PdfReader
from springs import Structure

from netrecon import reconstruct

ODD = '<img src=x onerror=alert(1)> id="a" & $a$'
LONG = "Corner_Class_1_Pod_1_first_floor_north"
MEASURE = """(() => {
    const all = selector => [...page.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    const visible = all('svg').filter(figure => box(figure).width > 0);
    const labels = visible.flatMap(figure => [...figure.querySelectorAll('text')]);
    const references = all('use').map(use => use.href.baseVal.slice(1));
    return {
        width: page.documentElement.scrollWidth,
        images: page.images.length,
        names: all('td.name').map(cell => cell.textContent),
        hiddenCells: all('td, th').filter(cell => cell.scrollWidth > cell.clientWidth + 1).map(td => td.innerText),
        figures: all('figure').map(figure => visible.filter(drawing => figure.contains(drawing)).length),
        labelPixels: labels.map(label => {
            const transform = label.getScreenCTM();
            return parseFloat(page.defaultView.getComputedStyle(label).fontSize) * Math.hypot(transform.a, transform.b);
        }),
        alternatives: all('svg').map(svg => svg.getAttribute('role') === 'img' ? svg.getAttribute('aria-label') : ''),
        ids: all('[id]').map(element => element.id),
        brokenReferences: references.filter(id => !page.getElementById(id)),
    };
})()"""


@cache
def building():
    logged = Rig.on(nx.path_graph(4), 7).logged(2500)
    frame = logged.frame.assign(time=pd.date_range("2025-01-06", periods=2500, freq="10min"))
    frame = frame.rename(columns={"n0": ODD, "n1": LONG})
    power = logged.power | {"p0": ODD, "p1": LONG}
    return reconstruct(frame, "thermal", inputs=["outdoor"], power=power, units={"*": "degC", "p*": "W"})


@cache
def rig():
    frame = Structure.on(nx.path_graph(4), 1).logged(2000, noise=0.02, shaker=True)
    return reconstruct(frame.rename(columns={"n0": ODD, "n1": LONG}), "mechanical", force={"shaker": "n3"})


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for result in (building, rig):
        result().save(folder / result.__name__)
        assert call("report", folder / result.__name__, "-o", folder / f"{result.__name__}.html").code == 0
    return sorted(folder.glob("*.html"))


@pytest.fixture(scope="module", params=[Chromium, Firefox], ids=["Chromium", "Firefox"])
def browser(request, tmp_path_factory):
    if not request.param.program:
        pytest.skip(f"{request.param.__name__} is not installed")
    with request.param.started(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.mark.parametrize("width", [320, 640])
def test_on_a_small_screen_all_is_legible_and_names_stay_text(browser, pages, width):
    for page in pages:
        seen = browser.evaluate(page, width, MEASURE)
        assert (seen["width"], seen["images"], seen["hiddenCells"]) == (width, 0, [])
        assert {ODD, LONG} <= set(seen["names"])
        assert seen["figures"] == [1, 1, 1] and min(seen["labelPixels"]) >= 11
        assert all(len(text) > 15 for text in seen["alternatives"])
        assert len(set(seen["ids"])) == len(seen["ids"]) > 100 and seen["brokenReferences"] == []


def test_on_paper_short_tables_are_whole_and_no_sheet_is_nearly_empty(browser, pages):
    for page, headers in zip(
        pages, ({"status": 1, "between and": 1}, {"between and": 2, "shape, from": 1}), strict=True
    ):
        sheets = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(browser.printed(page))).pages]
        assert len(sheets) > 1 and min(len(sheet.split()) for sheet in sheets) > 30
        # A table that is split repeats its header on the next sheet.
        text = " ".join(" ".join(sheets).split())
        assert {header: text.count(header) for header in headers} == headers
