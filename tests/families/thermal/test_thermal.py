"""The class thermal, on networks that are made here, without the product's own simulator."""

import io
import json
import re
import tracemalloc
from dataclasses import replace
from functools import cache
from itertools import accumulate

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig, heated_rod, rod
from known import laplacian, pairs_of
from scipy.linalg import expm
from scipy.signal import lfilter

from netrecon import InputError, compare, reconstruct, simulate, solvable
from netrecon.model.trajectory import Run, Trajectory


@cache
def house(seed=0, **options):
    return Rig.on(nx.grid_2d_graph(2, 3), seed).logged(**options)


def found(result, status=None):
    edges = result.edges if status is None else result.edges.query("status == @status")
    return {tuple(sorted((int(a[1:]), int(b[1:])))) for a, b in zip(edges.source, edges.target, strict=True)}


def true_weights(result, weights):
    return weights[result.edges.source.str[1:].astype(int), result.edges.target.str[1:].astype(int)]


def fitted(log, frame=None, **options):
    options = {"inputs": ["outdoor"], "power": log.power} | options
    return reconstruct(log.frame if frame is None else frame, options.pop("kind", "thermal"), **options)


@cache
def house_fit(seed):
    return fitted(house(seed))


@pytest.mark.parametrize("seed", range(3))
def test_walls_and_powers_give_absolute_conductances_capacities_and_the_heat_loss(seed):
    log, result = house(seed), house_fit(seed)
    edges, true, loss = result.edges, true_weights(result, log.weights), result.report()["heat_loss"]
    assert result.verdict == "unique" and found(result, "determined") == pairs_of(log.weights)
    np.testing.assert_allclose(edges.weight, true, rtol=0.1)
    np.testing.assert_allclose(result.capacity, log.capacity, rtol=0.1)
    assert ((edges.low <= true) & (true <= edges.high)).sum() >= len(edges) - 1 and (edges.support == 1).all()
    assert loss["low"] <= log.loss <= loss["high"] and loss["value"] == pytest.approx(log.loss, rel=0.15)
    assert result.leak.sum() == pytest.approx(loss["value"])
    assert not result.warnings


def test_each_input_finds_its_node_and_the_weather_finds_none():
    log = house()
    result = fitted(log, power=None, inputs=["outdoor", *log.power])
    assert result.report()["acts_on"] == {"outdoor": None, **log.power}
    assert found(result, "determined") == pairs_of(log.weights) and result.report()["heat_loss"] is None
    assert result.capacity.mean() == pytest.approx(1)
    np.testing.assert_allclose(result.edges.weight, true_weights(result, log.weights) / log.capacity.mean(), rtol=0.15)


def test_units_and_the_order_of_columns_change_nothing():
    log = house()
    frame = log.frame.assign(time=log.frame.time * 60, outdoor=log.frame.outdoor * 1e-6)
    nodes = [f"n{k}" for k in range(6)]
    frame[nodes] = frame[nodes] * 1.8 + 32
    first, second = house_fit(0), fitted(log, frame[frame.columns[::-1]])
    assert first.verdict == second.verdict and found(first) == found(second)
    np.testing.assert_allclose(second.matrix[::-1, ::-1] * 60, first.matrix, rtol=1e-4)
    np.testing.assert_allclose(second.capacity[::-1] * 1.8 / 60, first.capacity, rtol=1e-4)


@pytest.mark.parametrize("flaw", ["holes", "outages", "dropped rows", "two rates", "slow sensor", "several logs"])
def test_a_flawed_clock_or_holes_cost_little(flaw):
    log, rng = house(), np.random.default_rng(0)
    frame = log.frame
    data = {
        "holes": frame.assign(**{f"n{k}": frame[f"n{k}"].mask(rng.random(len(frame)) < 0.05) for k in range(6)}),
        "outages": frame[frame.index % 1000 < 950],
        "dropped rows": frame[rng.random(len(frame)) < 0.9],
        "two rates": pd.concat([frame[:3000], frame[3000::2]]),
        "slow sensor": frame.assign(n2=frame.n2.where(frame.index % 2 == 0)),
        "several logs": [frame[:1500], frame[2000:]],
    }[flaw]
    result = fitted(log, data)
    assert found(result) == found(result, "determined") == pairs_of(log.weights)
    np.testing.assert_allclose(result.edges.weight, true_weights(result, log.weights), rtol=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_a_neighbours_neighbour_that_averages_noise_is_no_link(seed):
    result = reconstruct(rod(seed, noise=0.1), "thermal", step=1)
    chain = {(k, k + 1) for k in range(5)}
    assert len(found(result) & chain) >= 4 and len(found(result) - chain) <= 1 and found(result, "determined") <= chain
    assert result.verdict == "ambiguous" and np.isfinite(result.edges[["low", "high"]].to_numpy()).all()


def test_a_rod_gets_no_wrong_weight_determined_and_all_right_when_heated_at_both_ends():
    determined = 0
    for seed, heated in [(1, [0]), (9, [0]), (13, [0, 1]), (17, [0, 1]), (1, [0, 5]), (13, [0, 5])]:
        frame, power, conductance = heated_rod(seed, heated)
        edges = reconstruct(frame, "thermal", power=power).edges
        sure = edges.query("status == 'determined'")
        assert ((sure.low <= conductance) & (conductance <= sure.high)).all()
        determined += len(sure)
        if heated == [0, 5]:
            np.testing.assert_allclose(edges.weight, np.full(5, conductance), rtol=0.1)
    assert determined >= 2


def test_the_result_is_the_same_when_the_sums_of_the_blocks_do_not_fit_in_memory(monkeypatch):
    kept = house_fit(0)
    monkeypatch.setattr("netrecon.families.thermal.fit.links.HELD_CELLS", 1)
    summed_again = fitted(house())
    pd.testing.assert_frame_equal(summed_again.edges, kept.edges, rtol=1e-6)
    pd.testing.assert_frame_equal(*(pd.DataFrame(each.report()["held_out"]) for each in (summed_again, kept)))


def test_heating_a_neighbour_too_gives_a_rod_its_absolute_scale():
    frame, power, conductance = heated_rod(0, [0])
    assert any("heat a neighbouring node" in each for each in reconstruct(frame, "thermal", power=power).warnings)
    frame, power, _ = heated_rod(0, [0, 1])
    result = reconstruct(frame, "thermal", power=power)
    assert len(result.report()["absolute"]) == 6
    assert result.edges.set_index(["source", "target"]).weight["n0", "n1"] == pytest.approx(conductance, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_shared_set_points_determine_less_and_say_why(seed):
    log = house(seed, thermostats=True, shared=1.0)
    result = fitted(log)
    assert result.verdict == "ambiguous" and found(result, "determined") <= pairs_of(log.weights)
    assert "together" in result.reason or "thermostats" in result.reason
    # The advice works: the same rooms and schedule, with heaters that switch on their own.
    apart = fitted(house(seed, shared=1.0))
    assert len(found(apart, "determined")) >= 4 and found(apart, "determined") <= pairs_of(log.weights)


def test_a_network_that_changes_half_way_is_a_misfit_and_each_half_is_not():
    log = house()
    frame = pd.concat([log.frame[:2000], log.frame[2000:].rename(columns={"n0": "n5", "n5": "n0"})])
    options = {"power": None, "inputs": ["outdoor", *log.power]}
    result = fitted(log, frame, **options)
    assert result.verdict == "misfit" and {"n0", "n5"} <= set(result.report()["suspects"])
    assert not found(result, "determined") and "--until" in result.advice[0]
    assert found(fitted(log, frame, until=frame.time[1999], **options), "determined") == pairs_of(log.weights)


def test_the_held_out_error_is_near_the_noise_and_worse_without_links():
    errors = pd.DataFrame(house_fit(0).report()["held_out"]).T
    assert errors.error.between(0.01, 0.02).all() and (errors.without_links > 1.1 * errors.error).all()


def test_a_short_log_is_told_the_length_that_it_needs():
    log = house()
    with pytest.raises(InputError, match="too short") as refusal:
        fitted(log, log.frame[:30])
    result = fitted(log, log.frame[:150])
    assert result.verdict == "ambiguous" and "too short" in result.reason and not found(result, "determined")
    assert result.advice[0] in str(refusal.value)
    assert "too short" not in fitted(log, log.frame[: int(result.advice[0].split()[3])]).reason


def test_a_mass_that_is_slow_for_the_log_makes_no_link():
    log = Rig.on(nx.grid_2d_graph(2, 3), 0, floor=200).logged(samples=720)
    result = fitted(log)
    assert found(result, "determined") == pairs_of(log.weights) and result.report()["memory"] > 720 / 20


def test_stretches_shorter_than_the_walls_make_the_weights_rough():
    plan = [("n0", "n1", 30.0), ("n1", "n2", 40.0), ("n2", "n3", 20.0)]
    made = simulate(plan, network_class="thermal", runs=60, samples=40, noise=0.02)
    result = reconstruct(made.trajectory, "thermal", power=made.power)
    assert result.verdict == "ambiguous" and "slower than this log" in result.reason
    edges = result.edges
    assert (edges.status == "determined").sum() >= 2
    assert (edges.low <= [30, 40, 20]).all() and (edges.high >= [30, 40, 20]).all()


def test_a_stuck_sensor_keeps_the_network_from_being_unique():
    log = house()
    result = fitted(log, log.frame.assign(n0=20.0))
    assert (result.verdict, result.resolution, result.report()["suspects"]) == ("ambiguous", None, ["n0"])


def test_exact_free_runs_have_nothing_to_show_and_claim_nothing():
    times, matrix = np.linspace(0, 10, 1001), -nx.laplacian_matrix(nx.cycle_graph(6)).toarray() - 0.1 * np.eye(6)
    rates, modes = np.linalg.eigh(matrix)
    starts = np.random.default_rng(0).uniform(0, 10, (4, 6))
    result = reconstruct(
        [np.exp(np.outer(times, rates)) * (x @ modes) @ modes.T for x in starts], "thermal", time=times
    )
    assert result.verdict == "ambiguous" and found(result, "determined") == set()


def test_priors_that_hold_are_used_and_false_ones_are_a_misfit():
    chain, grid = Rig.on(nx.path_graph(5), 0).logged(), house()
    assert fitted(chain, tree=True).verdict == "unique"
    looped = fitted(grid, tree=True)
    assert looped.verdict == "misfit" and "--tree" in looped.reason
    assert nx.is_tree(looped.to_networkx()) and found(looped) <= pairs_of(grid.weights)
    plan = [(f"n{i}", f"n{j}") for i, j in sorted(pairs_of(grid.weights))]
    assert fitted(grid, candidates=plan).resolution == 0
    lacking = fitted(grid, candidates=plan[1:])
    assert lacking.verdict == "misfit" and "{} and {}".format(*plan[0]) in lacking.reason


def test_an_rc_misfit_keeps_its_own_estimate_and_points_here():
    log = house()
    result, better = fitted(log, kind="rc"), house_fit(0)
    assert result.verdict == "misfit" and "--class thermal" in result.advice[0] and not found(result, "determined")
    assert not np.allclose(result.matrix, better.matrix, rtol=0.01)


def test_the_lag_of_a_wall_is_not_taken_for_a_late_driver():
    log = house()
    walled = log.frame.assign(outdoor=lfilter([1], [1, -0.9], log.frame.outdoor[::-1])[::-1] / 10)
    advice = " ".join(fitted(log, walled, kind="rc").advice)
    assert "--class thermal" in advice and "late" not in advice


def test_a_log_too_short_for_thermal_is_not_sent_there_by_rc():
    log = house()
    advice = fitted(log, log.frame[:300], kind="rc").advice[0]
    length = int(re.search(r"Log at least (\d+) samples.*too short to fit them", advice)[1])
    assert "too short" not in fitted(log, log.frame[:length]).reason


def test_candidates_from_standard_input_are_read_once(monkeypatch):
    log = house()
    plan = "source,target\n" + "".join(f"n{i},n{j}\n" for i, j in pairs_of(log.weights))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(plan.encode())))
    result = fitted(log, kind="rc", candidates="-")
    assert result.verdict == "misfit" and set() < found(result) <= pairs_of(log.weights)


@pytest.mark.parametrize("kind", ["rc", "laplacian"])
def test_a_tree_on_a_misfit_has_no_loop(kind):
    result = reconstruct(house().frame[["time", *(f"n{k}" for k in range(6))]], kind, tree=True)
    assert len(result.edges) >= 3 and nx.is_forest(result.to_networkx()) and result.verdict != "unique"


def test_a_rod_as_a_tree_is_its_chain():
    assert found(reconstruct(rod(0, noise=0.1), "thermal", step=1, tree=True)) == {(k, k + 1) for k in range(5)}


@pytest.mark.parametrize("seed", range(3))
def test_powers_make_an_rc_network_absolute(seed):
    log = Rig.on(nx.cycle_graph(5), seed, hidden=False).logged(heated=(0, 2))
    result = fitted(log, kind="rc")
    edges, true, loss = result.edges, true_weights(result, log.weights), result.report()["heat_loss"]
    assert found(result, "determined") == pairs_of(log.weights)
    np.testing.assert_allclose(edges.weight, true, rtol=0.05)
    np.testing.assert_allclose(result.capacity, log.capacity, rtol=0.05)
    assert ((edges.low <= true) & (true <= edges.high)).sum() >= len(edges) - 1
    assert loss["value"] == pytest.approx(log.loss, rel=0.02) and loss["low"] < loss["value"] < loss["high"]
    # The same network without powers has other weights, and is no other network.
    assert not compare(result, fitted(log, kind="rc", power=None, inputs=["outdoor", *log.power])).has_changed


@pytest.mark.parametrize("kind", ["rc", "thermal"])
def test_a_power_at_the_wrong_node_or_with_the_wrong_sign_is_named(kind):
    log = house() if kind == "thermal" else Rig.on(nx.cycle_graph(5), 0, hidden=False).logged(heated=(0, 2))
    misplaced = fitted(log, kind=kind, power=log.power | {"p0": "n3"})
    assert "p0 acts most on n0, not on n3. Check the node that you gave it." in misplaced.warnings
    cooling = fitted(log, log.frame.assign(**{name: -log.frame[name] for name in log.power}), kind=kind)
    assert cooling.capacity.mean() == pytest.approx(1) and cooling.report()["absolute"] == []
    assert any("weights there are relative" in warning for warning in cooling.warnings)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"power": {"p0": "attic"}}, "names no node"),
        ({"power": {"boiler": "n0"}}, "matches no column of numbers"),
        ({"local": [("p0", "n0"), ("p0", "n1")]}, "use --input"),
        ({"power": "p0"}, "maps each column"),
        ({"kind": "laplacian"}, "class rc or thermal"),
        ({"discrete": True}, "Leave out --discrete"),
        ({"unweighted": True}, "class thermal has capacities"),
    ],
)
def test_wrong_calls_name_the_way_out(options, complaint):
    with pytest.raises(InputError, match=complaint):
        fitted(house(), **options)


def test_the_commands_take_the_class(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = house()
    for name in ("a.csv", "b.csv"):
        log.frame.to_csv(name, index=False)
    options = ["--class", "thermal", "--input", "outdoor"] + [
        w for pair in log.power.items() for w in ("--power", *pair)
    ]
    done = call("reconstruct", "a.csv", *options, "--graphml", "-o", "out")
    assert done.code == 0 and "Heat loss" in done.out and "without links" in done.out
    assert (tmp_path / "out/edges.csv").read_text().startswith("source,target,weight,low,high,status,support,reason\n")
    assert json.loads((tmp_path / "out/report.json").read_text())["options"]["power"] == log.power
    assert call("plot", "out", "-o", "x.svg").code == 0 and "Held-out data" in (tmp_path / "x.svg").read_text()
    assert call("solvable", "a.csv", *options).code == 0
    assert call("reconstruct", "a.csv", "b.csv", "--each", *options, "-o", "sites").code == 0
    assert call("compare", "sites/b", "out", "--json").json()["max_error"] == 0
    assert "start with thermal" in call("reconstruct", "a.csv", "-o", "out").err
    with pytest.raises(InputError, match="simulate"):
        solvable(network=log.weights, x0=np.arange(6), network_class="thermal")


def test_memory_does_not_grow_with_the_log(monkeypatch):
    # A result keeps an excerpt of bounded size. With a lower bound, a log that is quick to fit already fills it.
    monkeypatch.setattr("netrecon.fitting.excerpts._CELLS", 2**16)
    log = Rig.on(nx.path_graph(3), 0).logged(samples=2000)
    columns = log.frame.drop(columns="time")
    short = Trajectory(tuple(columns)[:3], (), tuple(columns)[3:])
    peaks = []
    for runs in (10, 40):
        trajectory = replace(short, runs=(Run(log.frame.time.to_numpy(), columns.to_numpy()),) * runs)
        tracemalloc.start()
        reconstruct(trajectory, "thermal", power=log.power)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_late_sensor_makes_no_determined_link_between_its_neighbours(seed):
    log = Rig.on(nx.star_graph(4), seed, hidden=False).logged()
    result = fitted(log, log.frame.assign(n0=log.frame.n0.shift(12)).dropna())
    assert found(result, "determined") == pairs_of(log.weights)


@pytest.mark.parametrize("total", ["mean", "sum"])
def test_a_column_that_totals_others_is_named_and_the_advice_works(total):
    log = house()
    frame = log.frame.round(2)
    frame["n9"] = frame[["n0", "n2", "n3"]].agg(total, axis=1).round(2)
    result = fitted(log, frame)
    assert result.warnings[0].startswith("n9 is the mean or the sum of n0, n2, n3") and not found(result, "determined")
    without = fitted(log, frame, exclude=["n9"])
    assert not without.warnings and found(without, "determined") == pairs_of(log.weights)


@pytest.mark.parametrize("kind", ["thermal", "rc"])
def test_a_meter_or_a_switch_given_as_a_power_is_named(kind):
    log = Rig.on(nx.path_graph(3), 0, hidden=False).logged()
    frame = log.frame.assign(p0=log.frame.p0.cumsum(), p1=log.frame.p1 / 10)
    meter, switch = (warning for warning in fitted(log, frame, kind=kind).warnings if "The values of" in warning)
    assert "p0 only ever rise" in meter and "p1 switch between 0 and 1" in switch


def test_heaters_that_cycle_every_step_or_two_are_not_taken_for_noise():
    rig, rng = Rig.on(nx.path_graph(4), 0, hidden=False), np.random.default_rng(0)
    power = 10.0 * ((rng.random((4000, 4)) < 0.8).cumsum(0) % 2)
    matrix = (laplacian(rig.weights) - np.diag(rig.leak)) / rig.capacity[:, None]
    step = expm(np.block([[matrix, np.diag(1 / rig.capacity)], [np.zeros((4, 8))]]))[:4]
    states = np.array(list(accumulate(power[:-1], lambda x, u: step @ np.append(x, u), initial=np.full(4, 9.0))))
    names = [*(f"n{k}" for k in range(4)), *(f"p{k}" for k in range(4))]
    frame = pd.DataFrame(np.hstack([states + rng.normal(0, 0.003, states.shape), power]), columns=names)
    result = reconstruct(frame, "thermal", step=1, power={f"p{k}": f"n{k}" for k in range(4)})
    assert result.report()["step"] == 1 and result.noise == pytest.approx(0.003, rel=0.2)
    assert found(result, "determined") == pairs_of(rig.weights)


@pytest.mark.parametrize("seed", range(4))
def test_the_heat_loss_of_a_chain_that_is_heated_at_one_end_lies_in_its_interval(seed):
    log = Rig.on(nx.path_graph(5), seed).logged(heated=[0])
    loss = fitted(log).report()["heat_loss"]
    assert loss["low"] <= log.loss <= loss["high"] < 5 * log.loss
