"""A result with a law in its folder, its figure and its page."""

import json

import numpy as np
import pandas as pd
import pytest
from calling import call
from made_results import chain, result_of

from netrecon.model.result import LawCurve
from netrecon.presenting.facts import facts
from netrecon.presenting.tables import link_table

DIFFERENCES = np.linspace(-3, 3, 31)
IN_SECONDS = {"units": {"weight": "1/s", "difference": "m"}}
LEARNED = result_of(chain(1, 2), law="learn", _curve=LawCurve(DIFFERENCES, np.tanh(DIFFERENCES)), _details=IN_SECONDS)
LINEAR = result_of(chain(1, 2), _details=IN_SECONDS)


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def test_the_curve_is_written_and_a_stale_one_removed(tmp_path):
    LEARNED.save(tmp_path)
    assert (tmp_path / "law.csv").read_text().startswith("difference,flow\n")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "law.csv"), LEARNED.curve)
    assert "law.csv" in report_in(tmp_path)["files"]
    LINEAR.save(tmp_path)
    assert not (tmp_path / "law.csv").exists()


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_of_the_users_own_is_left_alone(edited, tmp_path):
    if edited:
        LEARNED.save(tmp_path)
    (tmp_path / "law.csv").write_text("difference,flow\n1,2\n")
    for result in LINEAR, LEARNED:
        result.save(tmp_path)
        assert (tmp_path / "law.csv").read_text() == "difference,flow\n1,2\n"
    assert "law.csv" not in report_in(tmp_path)["files"] and "of your own" in report_in(tmp_path)["warnings"][-1]


@pytest.mark.parametrize(("command", "name"), [("plot", "figure.svg"), ("report", "page.html")])
def test_the_curve_is_drawn_and_the_law_is_named(command, name, tmp_path):
    LEARNED.save(tmp_path / "out")
    assert call(command, tmp_path / "out", "-o", tmp_path / name).code == 0
    text = (tmp_path / name).read_text(encoding="utf-8")
    assert 'law">' in text and "w g(x_j - x_i)" in text and "time constant" not in text


def test_only_a_linear_link_has_a_time_constant():
    for law, has_one in (None, True), ("linear", True), ("sine", False):
        table = link_table(
            LINEAR._links, LINEAR.nodes, IN_SECONDS | {"class": "laplacian", "law": law}, determined=True, most=5
        )
        assert ("time constant" in table.header) == has_one


def test_the_summary_has_the_width_and_no_heat_loss():
    entries = {"law": "tanh", "law_width": 2.5, "heat_loss": None, "options": {"power": {"heater": "n0"}}}
    rows = dict(facts(LINEAR.report() | entries))
    assert rows["law"].endswith("w tanh((x_j - x_i) / s), with s = 2.5 m")
    assert "heat loss" not in rows


def test_an_edited_law_is_refused(tmp_path):
    LEARNED.save(tmp_path)
    (tmp_path / "report.json").write_text(json.dumps(report_in(tmp_path) | {"law_width": "wide"}))
    done = call("plot", tmp_path, "-o", tmp_path / "figure.svg")
    assert done.code == 2 and "law_width" in done.err
