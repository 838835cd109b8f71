"""Rigs whose sensors wander, clip, are reversed or are out of step."""

import re
from functools import cache

import networkx as nx
import numpy as np
import pytest
from calling import call
from scipy.signal import lfilter
from springs import Structure

from netrecon import predict, reconstruct
from netrecon.families.mechanical.sensors.clipping import clipped_cells
from netrecon.presenting.tables import mode_table

CHAIN = Structure.on(nx.path_graph(4), 21)
SPRINGS = np.diag(CHAIN.springs, 1)
FREQUENCIES = np.sort(np.sqrt(-np.linalg.eigvals(CHAIN.matrix))) / (2 * np.pi)


@cache
def shaken():
    return CHAIN.logged(2500, step=0.25, noise=0.003, shaker=True)


@cache
def windy():
    return CHAIN.logged(5000, step=0.25, noise=0.01, wind=1)


def fitted(log, **options):
    force = {"shaker": "n3"} if "shaker" in log else None
    return reconstruct(log, "mechanical", force=force, **options)


def assert_chain_is_determined(result, springs=SPRINGS):
    edges = result.edges.query("status == 'determined'").sort_values("source")
    assert list(edges.source + edges.target) == ["n0n1", "n1n2", "n2n3"]
    assert ((edges.low <= springs) & (springs <= edges.high)).all()


def named_delays(result):
    found = re.findall(r"(\w+) is ([\d.]+) rows (late|early)", result.reason)
    return {name: float(rows) * (1 if way == "late" else -1) for name, rows, way in found}


@pytest.mark.parametrize("log", [shaken, windy])
def test_a_sound_rig_gets_no_diagnosis(log):
    result = fitted(log())
    assert result.verdict == "unique" and not result.warnings
    assert result.report()["determined_modes"] == [True] * 4


@pytest.mark.parametrize("pole", [0.99, 1])
def test_a_wandering_sensor_is_named_and_leaves_the_springs_and_the_modes(pole):
    log = shaken()
    wander = lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(len(log)))
    log = log.assign(n1=log.n1 + 0.5 * log.n1.std() * wander / wander.std(), n2=log.n2 + 100)
    result = fitted(log)
    assert_chain_is_determined(result)
    assert result.modes.frequency.to_numpy() == pytest.approx(FREQUENCIES, rel=0.03)
    assert "n1 wandered" in result.warnings[0]
    forecast = predict(result, log, start=log.time[500], horizon=2, every=50)
    assert forecast.error < forecast.no_change


@pytest.mark.parametrize("log", [shaken, windy])
def test_a_reversed_sensor_is_named_and_nothing_is_determined(log):
    result = fitted(log().assign(n2=-log().n2))
    assert "sign of n2 reversed" in result.reason and result.report()["suspects"] == ["n2"]
    assert result.verdict == "ambiguous" and not (result.edges.status == "determined").any()


def test_negative_links_all_around_a_node_get_a_warning():
    result = fitted(shaken().assign(n2=-shaken().n2), signed=True)
    assert any("links of n2" in warning and "reversed" in warning for warning in result.warnings)


def test_a_channel_with_its_own_filter_is_named_and_makes_no_false_edge():
    result = fitted(shaken().assign(n1=lfilter([0.5], [1, -0.5], shaken().n1)))
    assert result.verdict == "ambiguous"
    assert named_delays(result) == pytest.approx({"n1": 1}, abs=0.2)
    assert_chain_is_determined(result)


@pytest.mark.parametrize(("log", "late"), [(windy, {"n0": 37, "n3": -120}), (shaken, {"n2": -15})])
def test_recorders_that_start_at_different_moments_get_advice_that_works(log, late):
    staggered = log().assign(**{name: log()[name].shift(rows) for name, rows in late.items()}).dropna()
    delays = named_delays(fitted(staggered))
    assert delays == pytest.approx(late, abs=0.2)
    shifted_back = staggered.assign(**{name: staggered[name].shift(-round(rows)) for name, rows in delays.items()})
    assert fitted(shifted_back.dropna()).verdict == "unique"


def test_a_late_force_is_named_and_the_intervals_hold():
    log = CHAIN.logged(2500, step=0.25, noise=0.03, shaker=True)
    result = fitted(log.assign(shaker=log.shaker.shift(1)).dropna())
    assert re.search(r"shaker is (logged about )?(0.9|1.0|1.1) rows late", " ".join([result.reason, *result.warnings]))
    assert_chain_is_determined(result)


def test_a_change_of_units_changes_no_delay():
    log = windy().assign(n1=windy().n1.shift(1)).dropna()
    delays = named_delays(fitted(log))
    assert list(delays) == ["n1"]
    assert named_delays(fitted((log * 1e-6).assign(time=log.time * 1e3))) == delays


def test_a_sensor_that_clips_is_named_and_the_intervals_hold():
    limit = shaken().n3.abs().quantile(0.97)
    result = fitted(shaken().assign(n3=shaken().n3.clip(-limit, limit)))
    assert "clips at n3:" in result.reason and "friction" not in result.reason
    assert_chain_is_determined(result)


def test_rounded_peaks_and_a_rest_are_no_clipping():
    times = np.arange(4000)
    sine = np.sin(0.05 * times)
    periodic = np.sin(2 * np.pi * (times % 50) / 50)
    settling = lfilter([0.1], [1, -0.9], times // 500 % 2)
    clipped = sine.clip(None, 0.9)
    signals = np.column_stack([(20 * sine).round(), periodic, 3 + settling.round(2), clipped.round(3)])
    assert clipped_cells(signals).any(0).tolist() == [False, False, False, True]


def test_modes_that_the_fit_does_not_support_are_marked():
    result = fitted(shaken().assign(n2=-shaken().n2))
    determined = result.report()["determined_modes"]
    assert determined == [False] * len(result.modes)
    assert any("modes are undetermined" in warning for warning in result.warnings)
    table = mode_table(result._modes.as_far_as(np.arange(len(determined)) > 0), {}, 2)
    assert table.rows[0][1] == "undetermined"
    assert float(table.rows[1][1]) == pytest.approx(result.modes.frequency[1], rel=1e-3)


@pytest.mark.parametrize(("order", "friction"), [(0, 0.8), (2, 0.06)])
def test_a_first_order_class_names_the_inertia_of_damped_carts_and_of_accelerations(order, friction):
    carts = Structure.on(nx.path_graph(3), 22, friction).logged(2000, 0.25, 0.003, shaker=True, order=order)
    assert "--class mechanical" in reconstruct(carts, "rc", inputs=["shaker"]).advice[0]


def test_the_terminal_and_the_page_give_no_figures_for_an_undetermined_mode(tmp_path):
    shaken().assign(n2=-shaken().n2).to_csv(tmp_path / "log.csv", index=False)
    options = ["--class", "mechanical", "--force", "shaker", "n3", "-o", tmp_path / "out"]
    assert re.search(r"\n +1 +undetermined", call("reconstruct", tmp_path / "log.csv", *options).out)
    assert call("report", tmp_path / "out", "-o", tmp_path / "page.html").code == 0
    assert ">undetermined</td>" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_shaker_that_was_off_or_a_dead_sensor_is_no_crash():
    assert fitted(windy().assign(shaker=0.0)).verdict == "unique"
    assert fitted(shaken().assign(n0=3.0)).verdict != "unique"
