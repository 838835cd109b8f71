import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hidden import Rig

from netrecon import InputError, reconstruct, simulate


def test_a_log_too_short_for_its_links_still_gives_the_heat_loss():
    covered, widths = 0, []
    for seed in range(6):
        logged = Rig.on(nx.path_graph(8), seed).logged(samples=340)
        result = reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power)
        loss = result.report()["heat_loss"]
        assert "too short" in result.reason
        widths.append((loss["high"] - loss["low"]) / logged.loss)
        assert result.leak.sum() == pytest.approx(loss["value"])
        covered += loss["low"] <= logged.loss <= loss["high"]
    assert covered >= 5 and np.median(widths) < 1.5


def test_the_intervals_hold_on_a_log_that_is_short_beside_its_floors():
    missed = []
    for seed in range(10):
        logged = Rig.on(nx.cycle_graph(4), seed, floor=60).logged(750, noise=0.02)
        edges = reconstruct(logged.frame[300:], "thermal", inputs=["outdoor"], power=logged.power).edges
        for edge in edges[edges.status == "determined"].itertuples():
            missed.append(not edge.low <= logged.weights[int(edge.source[1:]), int(edge.target[1:])] <= edge.high)
    assert len(missed) >= 35 and np.mean(missed) <= 0.1


@pytest.mark.parametrize("kind", ["thermal", "rc"])
def test_without_a_scale_there_is_no_heat_loss_and_no_leak(kind, tmp_path):
    logged = Rig.on(nx.path_graph(4), 0, hidden=kind == "thermal").logged()
    frame = logged.frame.assign(fan=np.random.default_rng(0).random(4000) * -1e-3 - logged.frame.p0).drop(columns="p0")
    result = reconstruct(frame, kind, inputs=["outdoor", "p1", "p2", "p3"], power={"fan": "n0"})
    assert any("relative" in warning for warning in result.warnings) and result.report()["heat_loss"] is None
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "nodes.csv").leak.isna().all()


def test_a_clock_in_hours_gives_its_unit_to_the_capacities():
    logged = Rig.on(nx.path_graph(3), 0, hidden=False).logged(1500)
    frame = logged.frame.rename(columns={"time": "time [h]"})
    options = {"inputs": ["outdoor"], "power": logged.power, "units": {"n*": "degC", "outdoor": "degC", "p*": "W"}}
    units = reconstruct(frame, "rc", **options).report()["units"]
    assert (units["time"], units["weight"], units["capacity"]) == ("h", "W/K", "W·h/K")


def test_the_heater_of_a_node_that_is_left_out_gets_a_way_out_that_works():
    logged = Rig.on(nx.path_graph(3), 0, hidden=False).logged(1500)
    with pytest.raises(InputError, match=r"p2 acts on n2, which is no node here.* --exclude p2"):
        reconstruct(logged.frame, "rc", inputs=["outdoor"], power={"p*": "n*"}, exclude=["n2"])
    result = reconstruct(logged.frame, "rc", inputs=["outdoor"], power={"p*": "n*"}, exclude=["n2", "p2"])
    assert result.nodes == ("n0", "n1")


def test_unlogged_heat_on_a_common_schedule_leaves_the_heat_loss_in_its_interval():
    widths = []
    for seed in range(3):
        logged = Rig.on(nx.path_graph(4), seed).logged(3000, shared=5, heated=[0, 2])
        loss = reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power).report()["heat_loss"]
        assert loss["low"] <= logged.loss <= loss["high"]
        widths.append((loss["high"] - loss["low"]) / logged.loss)
    assert np.median(widths) < 1.5


def test_a_test_house_gets_the_precise_sum_of_its_leaks():
    logged = Rig.on(nx.path_graph(4), 0).logged()
    loss = reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power).report()["heat_loss"]
    assert 0.98 * logged.loss < loss["low"] < logged.loss < loss["high"] < 1.02 * logged.loss


@pytest.mark.parametrize("seed", [1, 2, 9])
def test_a_few_days_of_random_heating_are_not_taken_for_thermostats(seed):
    made = simulate(network_class="thermal", nodes=4, samples=577, noise=0.02, decimals=2, seed=seed)
    loss = reconstruct(made.trajectory, "thermal", power=made.power).report()["heat_loss"]
    assert loss["low"] <= made.heat_loss <= loss["high"]
    assert made.heat_loss / 2 < loss["value"] < 2 * made.heat_loss
