import json
import shutil
import tracemalloc
from dataclasses import replace

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from known import laplacian, weights_of
from scipy.linalg import expm

import netrecon
from netrecon import InputError
from netrecon.families.dynamics import held_out_steps
from netrecon.forecasting.held_out import without_links
from netrecon.forecasting.skill import forecast_skill
from netrecon.model.phrasing import Phrasing

NODES = ["n0", "n1", "n2", "n3"]
RIG = Rig.on(nx.cycle_graph(4), 1)


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    """A log of 6,000 rows, and the folder of a fit to its first 4,000."""
    logged, folder = RIG.logged(6000), tmp_path_factory.mktemp("house") / "model"
    result = netrecon.reconstruct(logged.frame[:4000], "thermal", inputs=["outdoor"], power=logged.power)
    result.save(folder)
    return logged.frame, folder, result


@pytest.fixture(scope="module")
def consensus():
    rng = np.random.default_rng(0)
    matrix, times = laplacian(weights_of(nx.path_graph(4), rng)), np.linspace(0, 5, 101)
    run = np.array([expm(matrix * time) for time in times]) @ rng.uniform(0, 10, 4)
    return matrix, netrecon.reconstruct(run, "laplacian", time=times)


def plan(frame, known, rows):
    planned = frame[: known + rows].copy()
    planned.loc[known:, NODES] = np.nan
    return planned


def values(forecast):
    return forecast.table.value.to_numpy().reshape(-1, len(forecast.nodes))


def test_a_backtest_beats_no_change_by_far_and_its_figures_are_those_of_its_table(house):
    frame, folder, _ = house
    forecast = netrecon.predict(folder, frame, start=4000, horizon=100, every=50)
    table = forecast.table
    true = frame.set_index("time")[NODES].stack().loc[list(zip(table.time, table.node, strict=True))].to_numpy()
    assert (forecast.supported, forecast.origins, len(table)) == (True, 38, 38 * 100 * 4)
    assert forecast.error == pytest.approx(np.sqrt(np.mean((table.value - true) ** 2)))
    assert forecast.coverage == pytest.approx(np.mean((table.low <= true) & (true <= table.high)))
    assert forecast.error < 0.05 * forecast.no_change
    assert forecast.coverage > 0.88 and (table.high - table.value).mean() < 4 * forecast.error


def test_the_held_out_error_of_the_report_is_that_of_later_days(house):
    frame, folder, result = house
    skill = result.report()["forecast"]
    later = netrecon.predict(folder, frame, start=4000, horizon=skill["horizon"], every=20)
    assert skill["error"] == pytest.approx(later.error, rel=0.35)
    assert skill["no_change"] == pytest.approx(later.no_change, rel=0.25)
    assert skill["without_links"] > 5 * skill["error"] and skill["notes"] == []


def test_a_plan_and_an_export_name_the_drivers_whose_effect_is_open(tmp_path):
    logged = RIG.logged(2500)
    frame = logged.frame.assign(attic=logged.frame.outdoor + 1e-4 * np.random.default_rng(0).normal(size=2500))
    netrecon.reconstruct(frame, "thermal", inputs=["outdoor", "attic"], power=logged.power).save(tmp_path / "model")
    plan = frame.assign(**{node: frame[node][:2400] for node in NODES})
    (warning,) = netrecon.predict(tmp_path / "model", plan).warnings
    assert "does not determine the effect of outdoor, attic." in warning
    assert "does not determine" in call("export", tmp_path / "model", "-o", tmp_path / "model.npz").err


def test_links_that_add_nothing_are_called_so():
    logged = Rig.on(nx.empty_graph(3), 2).logged(2000)
    skill = netrecon.reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power).report()["forecast"]
    assert skill["error"] < 0.1 * skill["no_change"] and skill["without_links"] == pytest.approx(
        skill["error"], rel=0.3
    )
    assert "The links add nothing" in skill["notes"][0] or "worse" in skill["notes"][0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_start_far_from_rest_does_not_hide_what_the_links_add(seed):
    made = netrecon.simulate("geometric", 10, "rc", forcing=1, noise=0.03, duration=250, samples=5000, seed=seed)
    skill = netrecon.reconstruct(made.trajectory, "rc").report()["forecast"]
    assert skill["error"] < 0.9 * skill["without_links"] and skill["notes"] == []


def test_a_rig_without_memory_is_forecast_to_its_noise_with_honest_bands():
    logged = Rig.on(nx.cycle_graph(4), 3, hidden=False).logged(3000, noise=0.02)
    result = netrecon.reconstruct(logged.frame[:2000], "rc", inputs=["outdoor"], power=logged.power)
    forecast = netrecon.predict(result, logged.frame, start=2000, horizon=50, every=10)
    assert forecast.error < 0.03 and 0.9 < forecast.coverage < 0.99
    skill = result.report()["forecast"]
    assert skill["error"] == pytest.approx(forecast.error, rel=0.2) and skill["without_links"] > 10 * skill["error"]


def test_a_what_if_gives_the_steady_warming_of_the_true_network(house):
    frame, folder, _ = house
    steady = frame.iloc[[0] * 3000].assign(time=4000.0 + np.arange(3000), **dict.fromkeys(NODES, np.nan))
    ends = [
        values(netrecon.predict(folder, pd.concat([frame[:4000], steady.assign(p0=power)])))[-1] for power in (0, 10)
    ]
    warming = np.linalg.solve(np.diag(RIG.leak) - laplacian(RIG.weights), [10, 0, 0, 0])
    assert ends[1] - ends[0] == pytest.approx(warming, rel=0.05)


def test_rows_after_the_origin_do_not_reach_the_state_and_a_backtest_repeats_single_forecasts(house):
    frame, folder, _ = house
    single = values(netrecon.predict(folder, plan(frame, 4301, 60)))
    assert values(netrecon.predict(folder, frame, start=4300, horizon=60)) == pytest.approx(single, abs=1e-12)
    # The filters have then run for longer, which leaves a thousandth of their start.
    assert values(netrecon.predict(folder, frame[:4361], start=4000, horizon=60, every=100))[-60:] == pytest.approx(
        single, abs=2e-3
    )


def test_units_do_not_change_a_forecast(house):
    frame = house[0]
    other = frame.assign(time=3600 * frame.time, p1=frame.p1 / 1000, **{n: 1.8 * frame[n] + 32 for n in NODES})
    inputs = ["outdoor", "p0", "p1", "p2", "p3"]
    first, second = (
        netrecon.predict(netrecon.reconstruct(each[:2000], "thermal", inputs=inputs), plan(each, 2100, 50)).table
        for each in (frame, other)
    )
    for column in ("value", "low", "high"):
        assert (1.8 * first[column] + 32).to_numpy() == pytest.approx(second[column].to_numpy(), abs=1e-4)


def test_holes_a_spike_and_jitter_cost_little(house):
    frame, folder, _ = house
    rng, flawed = np.random.default_rng(0), frame.copy()
    flawed[NODES] = flawed[NODES].mask(rng.random((6000, 4)) < 0.03)
    flawed.loc[rng.random(6000) < 0.02, "outdoor"] = np.nan
    flawed.loc[4498, "n2"], flawed["time"] = 85.0, flawed.time + rng.uniform(-0.02, 0.02, 6000)
    clean, found = (
        netrecon.predict(folder, each, start=4100.1, horizon=100, every=100)
        for each in (frame, flawed.drop(range(4650, 4680)))
    )
    assert found.origins == clean.origins and found.error < 0.1 * found.no_change
    first = found.table[found.table.origin.round() == 4500].value.to_numpy()
    assert first == pytest.approx(clean.table[clean.table.origin == 4500].value.to_numpy(), abs=0.3)


def test_averaged_rows_give_a_value_for_each_row_of_the_log():
    logged = Rig.on(nx.path_graph(4), 1).logged(3000, noise=0)
    times, rng = np.arange(0, 2999, 0.125), np.random.default_rng(0)
    fine = pd.DataFrame({name: np.interp(times, logged.frame.time, own) for name, own in logged.frame.items()})
    fine[NODES] += rng.normal(0, 0.1, (len(fine), 4))
    result = netrecon.reconstruct(fine[:16000], "thermal", inputs=["outdoor"], power=logged.power)
    assert result.report()["step"] >= 0.5
    forecast = netrecon.predict(result, fine, start=2000, horizon=50, every=33.3)
    assert forecast.rows == forecast.origins * 400 * 4 and forecast.error < 0.16 and forecast.coverage > 0.92


def test_one_row_starts_a_class_without_memory_and_it_may_go_beyond_the_log(consensus):
    matrix, result = consensus
    start = pd.DataFrame([[2.0, 1, 0, 0, 5]], columns=["time", *NODES])
    forecast = netrecon.predict(result, start, horizon=1)
    assert forecast.table.time.unique().tolist() == [round(2 + 0.05 * k, 2) for k in range(1, 21)]
    assert values(forecast)[-1] == pytest.approx(expm(matrix) @ [1, 0, 0, 5], abs=1e-9)
    assert forecast.supported and forecast.error is None and (forecast.table.high - forecast.table.low).max() < 1e-6


def test_a_discrete_class_may_grow():
    matrix = np.array([[0, 0.9, 0], [0.9, 0, 0.7], [0, 0.7, 0]])
    run = np.array([np.linalg.matrix_power(matrix, k) @ [1, 2, 5] for k in range(30)])
    forecast = netrecon.predict(netrecon.reconstruct(run[:20], "adjacency", discrete=True), run, start=19)
    assert values(forecast) == pytest.approx(run[20:], rel=1e-9)


def test_bands_of_a_noisy_free_run_hold_a_start_in_another_direction():
    rng, times = np.random.default_rng(1), np.linspace(0, 4, 201)
    flow = np.array([expm(laplacian(weights_of(nx.path_graph(4), np.random.default_rng(0))) * t) for t in times])
    runs = [flow @ rng.uniform(0, 10, 4) + rng.normal(0, 0.01, (201, 4)) for _ in range(4)]
    result = netrecon.reconstruct(runs, "laplacian", time=times)
    forecast = netrecon.predict(result, flow @ [500, -500, 500, -500], time=times, start=0)
    assert forecast.supported and forecast.error > 0.05 and forecast.coverage > 0.8


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda frame: frame.drop(columns="outdoor"), {"start": 4000}, "outdoor"),
        (lambda frame: frame.drop(columns="n2"), {"start": 4000}, "no values of n2"),
        (
            lambda frame: frame.assign(p1=frame.p1.where(frame.time < 4020)),
            {"start": 4000},
            "p1 has no values from 4020",
        ),
        (lambda frame: frame.assign(n1=frame.n1.where(frame.time < 3900)), {"start": 4000}, "no recent value of n1"),
        (lambda frame: frame, {}, "nothing to forecast after 5999. Add rows"),
        (lambda frame: frame, {"start": 4000, "horizon": 0.5}, "Choose a longer one"),
        (lambda frame: frame, {"start": 5990, "horizon": 100}, "needs its drivers"),
        (lambda frame: frame, {"start": 7000}, "Choose a time from 0 to 5999"),
        (lambda frame: frame, {"start": -1}, "outside the log"),
        (lambda frame: frame, {"start": 4000, "every": 10}, "give --horizon"),
    ],
)
def test_what_is_lacking_is_named(house, change, options, words):
    with pytest.raises(InputError, match=words):
        netrecon.predict(house[1], change(house[0]), **options)


def test_a_backtest_passes_over_a_dead_driver(house):
    frame = house[0].assign(outdoor=house[0].outdoor.mask(house[0].time.between(4210, 4290)))
    forecast = netrecon.predict(house[1], frame, start=4000, horizon=100, every=100)
    assert forecast.origins == 18 and 4200 not in set(forecast.table.origin) and "1 origin" in forecast.warnings[-1]


def test_a_plan_outside_the_fitted_range_gets_a_warning(house):
    usual = plan(house[0], 3000, 50)
    assert netrecon.predict(house[1], usual).warnings == ()
    (warning,) = netrecon.predict(house[1], usual.assign(p2=usual.p2.where(usual.time < 3000, 30))).warnings
    assert "p2 reaches 30" in warning and "0 to 10" in warning


def test_too_short_a_history_is_not_supported_and_the_advised_one_is(house):
    frame, folder, result = house
    short = netrecon.predict(folder, frame[4000:4100], start=4002)
    needed = int(np.ceil(result.report()["memory"]))
    assert not short.supported and f"{result.report()['memory']:.6g}" in short.advice[0]
    assert netrecon.predict(folder, frame[4002 - needed : 4100], start=4002).supported


def test_an_open_network_and_a_driver_that_never_moved_support_nothing():
    flow = np.array([expm(laplacian(1 - np.eye(3)) * time) for time in np.linspace(0, 2, 51)])
    result = netrecon.reconstruct(flow @ [1, 2, 6], "laplacian", step=0.04)
    assert "leave the network open" in netrecon.predict(result, flow @ [5, 0, 1], step=0.04, start=0).reason

    logged = RIG.logged(1500)
    result = netrecon.reconstruct(
        logged.frame.assign(fan=0.0), "thermal", inputs=["outdoor", "fan"], power=logged.power
    )
    idle, running = (netrecon.predict(result, plan(logged.frame, 1400, 50).assign(fan=fan)) for fan in (0.0, 1.0))
    assert idle.supported and not running.supported and "fan never moved" in running.reason


def test_a_plan_may_be_a_file_of_its_own(house, tmp_path):
    frame, folder, _ = house
    whole = values(netrecon.predict(folder, plan(frame, 4000, 50)))
    drivers = frame.drop(columns=NODES)[:4050]
    joined = netrecon.predict(folder, [frame[["time", *NODES]][:4000], drivers], join=True)
    assert values(joined) == pytest.approx(whole)
    for first in (3990, 4000):
        assert values(netrecon.predict(folder, [frame[:4000], plan(frame, 4000, 50)[first:]])) == pytest.approx(whole)
    assert values(netrecon.predict(folder, [frame[:4000], drivers[4000:]])) == pytest.approx(whole)


@pytest.mark.parametrize(
    "spell",
    [
        lambda stamp: stamp.strftime("%Y-%m-%d %H:%M:%S"),
        lambda stamp: stamp.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
        lambda stamp: stamp.strftime("%Y-%m-%dT%H:%M-05:00"),
        lambda stamp: stamp.strftime("%d.%m.%Y %H:%M"),
        lambda stamp: f"{stamp.month}/{stamp.day}/{stamp:%y} {stamp:%I:%M %p}",
        lambda stamp: stamp.strftime("%a, %d %b %Y %H:%M:%S"),
        lambda stamp: stamp.strftime("%Y%m%d%H%M"),
        lambda stamp: str(stamp.value // 10**9),
        lambda stamp: str(stamp.value // 10**6),
        lambda stamp: str((stamp - pd.Timestamp("2025-02-01")).total_seconds()).removesuffix(".0"),
    ],
)
def test_times_are_spelled_as_in_the_log_also_beyond_it(tmp_path, spell):
    stamps = [spell(stamp) for stamp in pd.date_range("2025-01-30 20:00", periods=200, freq="20min")]
    run = np.array([expm(laplacian(np.eye(3, k=1) + np.eye(3, k=-1)) * k / 40) for k in range(100)]) @ [1, 2, 7]
    pd.DataFrame(run, pd.Index(stamps[:100], name="time"), ["=a", "b,c", "d"]).to_csv(log := tmp_path / "log.csv")
    assert call("reconstruct", log, "--class", "laplacian", "-o", tmp_path / "out").code == 0
    done = call("predict", tmp_path / "out", log, "--horizon", "2000min", "-o", tmp_path / "ahead.csv")
    said = pd.read_csv(tmp_path / "ahead.csv", dtype=str)
    assert done.code == 0 and said.time[::3].tolist() == stamps[100:] and set(said.origin) == {stamps[99]}
    assert said.node[:3].tolist() == ["'=a", "b,c", "d"]


def test_the_command_writes_what_the_function_returns(house, tmp_path):
    frame, folder, _ = house
    frame.to_csv(log := tmp_path / "log.csv", index=False)
    spans = ["--from", 4000, "--horizon", 100, "--every", 400]
    done = call("predict", folder, log, *spans, "-o", tmp_path / "a.csv", "--json", "--plot", tmp_path / "a.svg")
    forecast = netrecon.predict(folder, log, start=4000, horizon=100, every=400)
    assert (done.code, done.json()) == (0, forecast.report())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), forecast.table, check_dtype=False)
    assert "95% band" in (tmp_path / "a.svg").read_text()
    printed = call("predict", folder, log, *spans, "-o", "-")
    assert printed.out == (tmp_path / "a.csv").read_text() and "for assuming no change" in printed.err
    assert call("predict", folder, log, "--from", 2, "--horizon", 5, "-o", tmp_path / "b.csv").code == 3
    assert call("predict", folder, log, "-o", tmp_path / "c.csv").code == 2 and not (tmp_path / "c.csv").exists()
    assert call("predict", folder, log, *spans, "-o", log).code == 2


def test_the_memory_of_a_backtest_does_not_grow_with_its_forecasts(house, tmp_path):
    house[0].to_parquet(log := tmp_path / "log.parquet")
    peaks = []
    for every in (500, 500, 50):
        tracemalloc.start()
        call("predict", house[1], log, "--from", 4000, "--horizon", 400, "--every", every, "-o", tmp_path / "a.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] and len(pd.read_csv(tmp_path / "a.csv")) == 32 * 400 * 4


def test_the_stored_keys_are_those_of_the_first_version(house, consensus, tmp_path):
    consensus[1].save(tmp_path)
    with h5py.File(house[1] / "result.h5") as first, h5py.File(tmp_path / "result.h5") as second:
        stored = {name: " ".join(group) for store in (first, second) for name, group in store["baseline"].items()}
        assert first["baseline"].attrs["version"] == 1
    assert stored == {
        "excerpt": "ranges starts times values",
        "kernels": "averaged centre coefficients errors homes pairs scale scales tick too_short wobble",
        "drive": "capacity diffusive discrete driven gains offset ramps",
    }


def test_a_folder_without_a_model_gets_the_way_out(house, tmp_path):
    shutil.copytree(house[1], folder := tmp_path / "old")
    with h5py.File(folder / "result.h5", "r+") as store:
        del store["baseline"]
    report = json.loads((folder / "report.json").read_text())
    del report["files"]["result.h5"]
    (folder / "report.json").write_text(json.dumps(report))
    done = call("export", folder, "-o", tmp_path / "model.npz")
    assert done.code == 2 and "keeps no model" in done.err and "netrecon reconstruct" in done.err


@pytest.mark.parametrize("rate", [50, 5000])
def test_a_model_that_runs_away_within_a_step_is_said_to_be_no_good(rate):
    logged = Rig.on(nx.path_graph(4), 3, hidden=False).logged(600)
    result = netrecon.reconstruct(logged.frame, "rc", inputs=["outdoor"], power=logged.power)
    wild = replace(result, matrix=np.full((4, 4), rate / 4))
    steps = held_out_steps(wild._baseline)
    skill = forecast_skill(steps, without_links(steps), wild.nodes, Phrasing(), in_seconds=False)
    assert "no better than assuming no change" in skill["notes"][0]
    assert not netrecon.predict(wild, logged.frame, start=100).supported
