"""What the terminal and the page say of a result: what was found, in the reader's words, and one thing to do."""

import html
import re
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from springs import Structure

from benchmarks.heated_home import OPTIONS, Home, logged
from netrecon import reconstruct, simulate, solvable
from netrecon.model.capacities import split_capacities
from netrecon.model.network import Links
from netrecon.presenting.facts import facts
from netrecon.presenting.heat_loss import heat_loss_text
from netrecon.presenting.tables import link_table, mass_table, support_table

HOME = Home(1, setback=3, wind=0)


@cache
def home():
    return reconstruct(logged(HOME).frame, "thermal", **OPTIONS)


def page_text(result, folder):
    result.save(folder / "out")
    assert call("report", folder / "out", "-o", folder / "page.html").code == 0
    markup = re.sub(r"(?s)<(svg|style)\b.*?</\1>", "", (folder / "page.html").read_text(encoding="utf-8"))
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def interval_of(cell):
    return [float(end.replace(",", "")) for end in cell.split(" to ")]


def test_a_building_leads_with_its_heat_loss_and_gets_one_step(tmp_path):
    text = page_text(home(), tmp_path)
    (advice,) = home().advice
    assert "42 days" in advice and "1 K" in advice and "12 hours" in advice
    assert text.index("Heat loss") < text.index("energy signature") < text.index("to do next") < text.index("each room")
    assert "--" not in text and "node" not in text and "edge" not in text
    for room, leak in zip(home().nodes, home().leak, strict=True):
        assert float(re.search(rf"{room} ([\d.]+) a guess", text)[1]) == pytest.approx(leak, rel=1 / 3)


def test_where_the_links_are_determined_each_rooms_loss_is_known(tmp_path):
    made = simulate("grid", 4, "thermal", noise=0.02, seed=1)
    text = page_text(reconstruct(made.trajectory, "thermal", power=made.power), tmp_path)
    capacities, _ = split_capacities(made.matrix)
    leaks = -capacities * made.matrix.sum(1)
    shown = [float(re.search(rf"{room} ([\d.]+) known", text)[1]) for room in made.nodes]
    assert shown == pytest.approx(leaks * made.heat_loss / leaks.sum(), rel=0.15) and "a guess" not in text


def test_the_energy_signature_has_a_dot_a_day_along_the_true_heat_loss():
    signature = home()._signature
    frame = logged(HOME).frame
    assert signature.is_daily and len(signature.heating) in (27, 28)
    assert signature.heating.mean() == pytest.approx(frame.filter(like="heater").sum(axis=1).mean(), rel=0.03)
    slope, _ = np.polyfit(signature.difference, signature.corrected, 1)
    assert [slope, signature.slope] == pytest.approx([logged(HOME).heat_loss] * 2, rel=0.1)


def test_no_way_to_name_the_heaters_of_thermostats_is_told_to_log_for_longer():
    frame = logged(HOME).frame.drop(columns=logged(HOME).frame.filter(like="aim_").columns)
    heaters = list(frame.filter(like="heater_"))
    unnamed = frame.rename(columns={name: f"q{number}" for number, name in enumerate(heaters)})
    results = [
        reconstruct(frame, "thermal", inputs=["outdoor", "sun", "heater_*"]),
        reconstruct(unnamed, "thermal", inputs=["outdoor", "sun", "q?"]),
        reconstruct(frame, "thermal", inputs=["outdoor", "sun"], exclude=["heater_*"]),
    ]
    for result in results:
        (advice,) = result.advice
        assert "as long" not in advice and re.search(r"--power|schedule\.csv", advice)
    assert "set point" not in results[-1].advice[0]


def test_a_window_is_admitted_and_the_analysts_folder_is_not_shown(tmp_path):
    frame = logged(HOME).frame.copy()
    frame.iloc[-100, 1] = -9999
    frame.to_csv(tmp_path / "log.csv", index_label="time")
    result = reconstruct(tmp_path / "log.csv", "thermal", last="14d", **OPTIONS)
    text = page_text(result, tmp_path)
    assert str(tmp_path) in result.warnings[0] and str(tmp_path) not in text and "log.csv: 1 cell" in text
    assert "Only a chosen span" in text and "Only a chosen span" not in page_text(home(), tmp_path)


def test_a_link_whose_interval_starts_at_0_exists_and_its_size_is_open():
    weights, lows, highs = np.array([[7.0, 0, 15.2], [3.0, 2.61, 3.39]]).T
    links = Links(np.array([0, 1]), np.array([1, 2]), weights, lows, highs, np.ones(2, bool))
    table = link_table(links, "abc", {"class": "thermal"}, determined=True, most=5)
    assert table.header[2] == "relative conductance"
    assert table.rows == [["a", "b", "exists, size open", "0 to 15"], ["b", "c", "3.0", "2.6 to 3.4"]]


def test_missing_units_are_admitted_and_the_way_to_give_them_works():
    frame = Structure.on(nx.path_graph(3), 1).logged(2000, noise=0.01, shaker=True)
    bare = reconstruct(frame, "mechanical", force={"shaker": "n2"})
    assert "no unit for its times, readings or forces" in dict(facts(bare.report()))["units"]
    given = reconstruct(frame, "mechanical", force={"shaker": "n2"}, units={"time": "s", "n?": "m", "shaker": "N"})
    assert not {"units", "scale"} & set(dict(facts(given.report()))) and given.reason.endswith(" N/m.")
    assert "relative" in dict(facts(reconstruct(frame, "mechanical", inputs=["shaker"]).report()))["scale"]


@pytest.mark.parametrize("has_force", [True, False])
def test_the_intervals_of_masses_and_ground_springs_hold_the_truth(has_force):
    held = []
    for seed in range(4):
        rig = Structure.on(nx.path_graph(4), seed)
        frame = rig.logged(2000, noise=0.02, shaker=True)
        options = {"force": {"shaker": "n3"}} if has_force else {"inputs": ["shaker"]}
        result = reconstruct(frame, "mechanical", **options)
        scale = 1 if has_force else rig.mass.mean()
        masses = mass_table(result._node_values, result.nodes, result.report())
        springs = support_table(result._node_values, result._gains, result.nodes, result.report())
        for row, truth in zip(masses.rows + springs.rows, np.array([*rig.mass, 1, 0, 0, 0]) / scale, strict=True):
            low, high = interval_of(row[-1])
            assert high - low < 0.2
            held.append(low <= truth <= high)
    assert np.mean(held) >= 0.9


def test_a_spring_to_a_boundary_is_not_counted_again_as_one_to_the_ground(tmp_path):
    rig = Structure.on(nx.path_graph(4), 2)
    frame = rig.logged(4000, noise=0.01, wind=0.2)
    result = reconstruct(frame, "mechanical", boundary=["n3"])
    table = support_table(result._node_values, result._gains, result.nodes, result.report())
    found = {(row[0], row[1]): float(row[2]) for row in table.rows if row[2] != "none found"}
    scale = rig.mass[:3].mean()
    assert found == pytest.approx(
        {("n2", "n3"): rig.springs[2, 3] / scale, ("n0", "the fixed ground"): 1 / scale}, rel=0.1
    )
    assert f"n2 n3 {table.rows[0][2]}" in page_text(result, tmp_path)


def test_a_rigs_page_has_every_mode_with_its_unit_and_its_shape(tmp_path):
    made = simulate("path", 24, "mechanical", runs=4, seed=1)
    result = reconstruct(made.trajectory, "mechanical")
    text = page_text(result, tmp_path)
    assert (
        len(result.modes) == 24 == text.count("largest at") == (tmp_path / "page.html").read_text().count("<polyline")
    )
    assert "frequency (cycles per unit of time)" in text and f"{result.modes.frequency.iloc[-1]:.3g}" in text


def test_a_building_without_its_weather_is_told_to_add_that():
    made = simulate("grid", 4, "thermal", noise=0.02, seed=1)
    frame = pd.DataFrame(made.trajectory.runs[0].values[:], columns=[*made.nodes, *made.trajectory.inputs])
    frame["time"] = pd.date_range("2025-01-06", periods=len(frame), freq="10min")
    result = reconstruct(frame.drop(columns=["outdoor", "sun"]), "thermal", power=made.power)
    assert result.verdict == "ambiguous" and "outdoor temperature" in result.advice[0]
    assert reconstruct(frame, "thermal", power=made.power, outdoor="outdoor", inputs=["sun"]).verdict == "unique"


@pytest.mark.parametrize(
    ("low", "power", "difference", "text"),
    [
        (48, "W", "K", "56 W/K, from 48 to 64"),
        (48, "W", None, "56 W per degree, from 48 to 64"),
        (48, None, None, "56 units of power per degree, from 48 to 64"),
        (0, "kW", "°F", "size open, and at most 64 kW/°F"),
    ],
)
def test_the_heat_loss_has_as_much_of_its_unit_as_is_known(low, power, difference, text):
    report = {
        "heat_loss": {"value": 56.2, "low": low, "high": 64.1},
        "units": {"difference": difference, "weight": None},
        "options": {"power": {"q": "a"}, "column_units": {"q": power} if power else {}},
    }
    assert heat_loss_text(report) == text


def test_a_rehearsal_gets_no_advice_on_faults_that_a_plan_cannot_have():
    starts = [[1, 0, 3, 1], [0, 5, 1, 2]]
    answer = solvable(None, "laplacian", network=nx.star_graph(3), x0=starts, samples=5, noise=0.01)
    assert not answer.recoverable and "Sample faster" in answer.advice[0]
