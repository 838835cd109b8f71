"""Homes under thermostats, homes with one plant, and homes with one thermometer."""

import json
import re
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from scipy.linalg import expm
from scipy.signal import lfilter

from netrecon import reconstruct
from netrecon.families.thermal.fit.links import fit_thermal
from netrecon.families.thermal.inference.feedback import controlled_heatings
from netrecon.families.thermal.inference.plants import heatings_of, nodes_of
from netrecon.families.thermal.rows.equations import Equations
from netrecon.fitting.grid import Grid
from netrecon.preprocessing.cleaning import LeftOut
from netrecon.reading import read

ROOMS, DAY, STEP = 3, 144, 600
RIG = Rig.on(nx.path_graph(ROOMS), 2)
SIZES = np.array([14.0, 18.0, 22.0])
OWN_HEATERS = {"inputs": ["outdoor"], "power": {"p*": "n*"}}
BOILER = {"inputs": ["outdoor"], "power": {"boiler": "n*"}}


def home(control, days=14, *, offsets=0.0, switches=(0, 1, 2), people=0.3, parts=2, band=0.3):
    """The log of an occupied home, with `parts` steps of the controllers in each row.

    `control` is "on/off", "PI" or "random". `offsets` (row × room) are added to the set points, and `switches` gives
    the room whose controller switches each heater.
    """
    rng = np.random.default_rng(0)
    coupling, masses = RIG._system(RIG.weights)
    block = np.zeros((len(masses) + ROOMS,) * 2)
    block[: len(masses)] = np.hstack([coupling, np.eye(len(masses), ROOMS)]) / masses[:, None]
    carry = expm(block / parts)[: len(masses)]
    rows = days * DAY
    outdoor = 2 * np.sin(np.arange(rows) * 2 * np.pi / DAY)
    gains = people * lfilter([0.3], [1, -0.95], rng.standard_normal((rows, ROOMS)), axis=0)
    gains += np.outer(outdoor, RIG.leak)
    aims = np.broadcast_to(9 + offsets, (rows, ROOMS))
    timers = (rng.random((rows * parts, ROOMS)) < 0.05 / parts).cumsum(0) % 2

    state = np.full(len(masses), 9.0)
    level = np.full(ROOMS, 0.3)
    integral = level.copy()
    temperatures = np.empty((rows * parts, ROOMS))
    powers = np.empty((rows * parts, ROOMS))
    for k in range(rows * parts):
        temperatures[k] = state[:ROOMS]
        error = aims[k // parts] - state[:ROOMS]
        if control == "PI":
            integral += 0.02 * error / parts
            level = (integral + 0.3 * error).clip(0, 1)
        elif control == "on/off":
            level = np.where(np.abs(error) > band, error > 0, level)
        else:
            level = 0.6 * timers[k]
        powers[k] = SIZES * level[list(switches)]
        state = carry @ np.append(state, powers[k] + gains[k // parts])
    readings = temperatures[::parts] + rng.normal(0, 0.01, (rows, ROOMS))
    mean_powers = powers.reshape(rows, parts, ROOMS).mean(1)
    columns = [f"{letter}{room}" for letter in "np" for room in range(ROOMS)]
    frame = pd.DataFrame(np.hstack([readings, mean_powers]), columns=columns)
    return frame.assign(outdoor=outdoor, time=pd.date_range("2025-01-06", periods=rows, freq="10min"))


def with_one_boiler(frame):
    heaters = frame.filter(regex=r"^p\d")
    return frame.drop(columns=heaters.columns).assign(boiler=heaters.sum(axis=1))


@cache
def at_fixed_set_points(control):
    return reconstruct(home(control), "thermal", **OWN_HEATERS)


def true_weights(edges):
    return RIG.weights[edges.source.str[1:].astype(int), edges.target.str[1:].astype(int)]


def assert_ranges_hold(result):
    edges = result.edges
    assert (edges.low <= true_weights(edges)).all() and (true_weights(edges) <= edges.high).all()


def assert_all_determined(result):
    sure = result.edges.query("status == 'determined'")
    assert list(zip(sure.source, sure.target, strict=True)) == [("n0", "n1"), ("n1", "n2")]
    assert sure.weight.to_numpy() == pytest.approx(true_weights(sure), rel=0.3)


def closed_loop(frame, known, *, thermostats=(), averaged=1):
    log = read(frame, inputs=["p*", "outdoor"] if "p0" in frame else ["boiler", "outdoor"])
    nodes_of_inputs = {log.inputs.index(name): nodes for name, nodes in known.items()}
    equations = Equations.of(Grid(log, STEP, averaged), LeftOut())
    fit = fit_thermal(equations, ~np.eye(ROOMS, dtype=bool), nodes_of_inputs, None, tree=False)
    return nodes_of(controlled_heatings(fit, heatings_of(fit), thermostats), ROOMS).tolist()


def test_feedback_is_found_under_each_control_and_not_under_timers():
    own = {f"p{room}": (room,) for room in range(ROOMS)}
    random = home("random")
    assert closed_loop(home("PI"), own) == [True] * ROOMS
    assert closed_loop(home("on/off"), own, averaged=4) == [True] * ROOMS
    assert closed_loop(with_one_boiler(home("PI", switches=(0, 0, 0))), {"boiler": (0, 1, 2)}) == [True] * ROOMS
    assert closed_loop(random, own) == [False] * ROOMS
    assert closed_loop(random, own, thermostats=[1]) == [False, True, False]


@pytest.mark.parametrize("control", ["on/off", "PI"])
def test_fixed_set_points_determine_nothing_and_the_schedule_determines_all(control):
    held = at_fixed_set_points(control)
    assert set(held.edges.reason) <= {"feedback"} and held.verdict == "ambiguous"
    assert_ranges_hold(held)
    assert "schedule.csv" in held.advice[0] and "42 days" in held.advice[0]

    plan = held.schedule.set_index("hours")
    assert list(plan) == ["n0", "n1", "n2"] and plan.index[-1] == 42 * 24 and not plan.iloc[-1].any()
    offsets = plan.reindex(np.arange(42 * DAY) / 6, method="ffill").to_numpy()
    followed = reconstruct(home(control, 42, offsets=offsets), "thermal", **OWN_HEATERS)
    assert_all_determined(followed)
    assert followed.schedule is None


def test_a_longer_log_of_short_steps_determines_no_less():
    offsets = np.random.default_rng(1).choice([-1, 1], (60 * 12, ROOMS)).repeat(12, axis=0)
    frame = home("on/off", 60, offsets=offsets, people=0.1)
    for days in (15, 60):
        assert_all_determined(reconstruct(frame[: days * DAY], "thermal", **OWN_HEATERS))


def test_a_faster_log_is_advised_only_for_an_aliased_cycle():
    aliased = reconstruct(home("on/off", 7, parts=5, band=0.1), "thermal", **OWN_HEATERS)
    assert any("every 2 minutes" in sentence for sentence in aliased.advice)
    for result in at_fixed_set_points("PI"), reconstruct(home("on/off", 7, band=0.8), "thermal", **OWN_HEATERS):
        assert result.schedule is not None and "switch faster" not in " ".join(result.advice)


def test_a_schedule_of_the_users_own_is_left_alone(tmp_path):
    result = at_fixed_set_points("PI")
    path = tmp_path / "schedule.csv"
    path.write_text("hours,n0\n0,1\n")
    result.save(tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert path.read_text() == "hours,n0\n0,1\n"
    assert "schedule.csv" not in report["files"] and "of your own" in report["warnings"][-1]

    path.unlink()
    for _ in range(2):
        result.save(tmp_path)
        pd.testing.assert_frame_equal(pd.read_csv(path), result.schedule)
    path.write_text("edited")
    result.save(tmp_path)
    assert path.read_text() == "edited"


def test_one_boiler_with_one_thermostat_gets_no_schedule():
    result = reconstruct(with_one_boiler(home("on/off", switches=(0, 0, 0))), "thermal", **BOILER)
    assert result.schedule is None and set(result.edges.reason) == {"shared heating"}
    assert "a heater each" in result.advice[0]
    assert_ranges_hold(result)


def test_a_plant_fixes_the_scale_and_its_parts_add_up():
    result = reconstruct(with_one_boiler(home("random", switches=(0, 0, 0), people=0.03)), "thermal", **BOILER)
    report = result.report()
    (plant,) = report["plants"]
    assert report["absolute"] == plant["nodes"] == ["n0", "n1", "n2"]
    assert sum(plant["parts"].values()) == pytest.approx(1)
    low, high = np.array(list(plant["intervals"].values())).T
    assert (low <= SIZES / SIZES.sum()).all() and (SIZES / SIZES.sum() <= high).all()
    assert result.capacity.sum() == pytest.approx(STEP * RIG.capacity.sum(), rel=1)
    assert_ranges_hold(result)


def test_heaters_on_one_switch_are_a_plant_and_a_heater_of_its_own_determines_its_link():
    frame = home("random", switches=(0, 0, 2))
    frame["p1"] *= np.random.default_rng(0).normal(1, 0.03, len(frame))
    result = reconstruct(frame, "thermal", **OWN_HEATERS)
    (plant,) = result.report()["plants"]
    assert plant["inputs"] == ["p0", "p1"] and plant["parts"]["n0"] == pytest.approx(14 / 32, abs=0.01)
    reasons = result.edges.set_index(["source", "target"]).reason
    assert reasons["n0", "n1"] == "shared heating" and reasons["n1", "n2"] == ""
    assert_ranges_hold(result)


def test_a_home_with_one_thermometer_hears_nothing_of_links(tmp_path):
    log, folder, page = tmp_path / "log.csv", tmp_path / "out", tmp_path / "page.html"
    with_one_boiler(home("random", switches=(0, 0, 0))).drop(columns=["n1", "n2"]).to_csv(log, index=False)
    options = [log, "--class", "thermal", "--input", "boiler", "--outdoor", "outdoor"]
    calls = [
        call("reconstruct", *options, "-o", folder),
        call("solvable", *options),
        call("report", folder, "-o", page),
    ]
    assert [each.code for each in calls] == [0, 0, 0]
    report = json.loads((folder / "report.json").read_text())
    page_text = re.sub(r"<style.*?</style>|<svg.*?</svg>|<[^>]*>", "", page.read_text(), flags=re.DOTALL)
    texts = [calls[0].out, calls[1].out, page_text, report["reason"], *report["advice"], *report["forecast"]["notes"]]
    assert "single zone" in report["reason"]
    assert not re.findall(r"\b(?:link|pair|edge|neighbour)s?\b", " ".join(texts))
