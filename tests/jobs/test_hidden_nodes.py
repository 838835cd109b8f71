"""What the commands do with a result that has nodes without a sensor."""

import json
import shutil
import subprocess
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from scipy.signal import lsim
from unmeasured import Rig

import netrecon
from netrecon.model.fitted import FittedModel
from netrecon.model.hidden_nodes import HiddenModes

LINKS = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (2, 5), (5, 6), (4, 6)]
FREE = Rig.of(LINKS, hidden=2)
HEATED = Rig.of(LINKS, hidden=2, leaky=True, heated=(0, 2, 4), noise=0.005, forcing=0.05, step=0.1)


@pytest.fixture(scope="module")
def free():
    return FREE.result(200, runs=2)


@pytest.fixture(scope="module")
def heated():
    return HEATED.result(2000)


@pytest.fixture(scope="module")
def folder(heated, tmp_path_factory):
    heated.save(path := tmp_path_factory.mktemp("hidden") / "result", graphml=True)
    return path


@pytest.mark.parametrize(
    ("links", "capacities"),
    [
        ([(0, 3), (1, 3), (3, 4), (2, 4), (4, 5), (0, 5)], [1e-3, 1, 1e4]),  # fast, usual and slow
        ([(0, 3), (1, 3), (0, 4), (1, 4), (1, 2)], [1, 1, 1]),  # two alike, and one with no link
    ],
)
def test_the_model_of_the_measured_nodes_follows_the_whole_network(links, capacities):
    graph = nx.empty_graph(6)
    graph.add_edges_from(links)
    capacity = np.array([1, 2, 0.5, *capacities])
    matrix = -nx.laplacian_matrix(graph).toarray() / capacity[:, None]
    observed = matrix.any(axis=0)
    rng = np.random.default_rng(0)
    drive = rng.normal(size=(6, 2))
    times = 0.1 * np.arange(60)
    inputs = np.column_stack([rng.normal(size=60), np.ones(60)])
    _, states, _ = lsim((matrix, drive, np.eye(6), 0 * drive), inputs, times, rng.uniform(0, 10, 6), interp=False)
    rows = np.column_stack([states[:, :3], inputs[:, 0]])

    whole = FittedModel.from_matrices(matrix, drive, ramps=np.zeros(1, bool)).sampled(0.1)
    modes = HiddenModes.of(whole, capacity, observed, nodes=3)
    state = modes.estimate(rows, np.ones((59, 3), bool), np.zeros(3), spread=10)
    assert state.residuals == pytest.approx(0, abs=1e-8)
    assert matrix[:3, 3:] @ state.values == pytest.approx(matrix[:3, 3:] @ states[-1, 3:], abs=1e-6)
    # The filters start at rest, which leaves one exponential for each mode.
    residuals, _ = modes.model.residuals(modes.model.bank.at_rest(rows[0]), rows[1:])
    decays = modes.poles ** np.arange(59)[:, None]
    assert decays @ np.linalg.lstsq(decays, residuals)[0] == pytest.approx(residuals, abs=1e-8)


@pytest.mark.parametrize("step", [0.02, 0.07])
def test_a_few_exact_rows_tell_the_hidden_state_at_any_pace(free, step):
    forecast = netrecon.predict(free, replace(FREE, step=step).log(40, seed=1), start=4 * step)
    assert forecast.nodes == tuple(FREE.measured)
    assert forecast.supported and forecast.error < 1e-6 and forecast.coverage == 1


def test_one_row_does_not_and_the_bands_say_so_too(free):
    forecast = netrecon.predict(free, FREE.log(40, seed=1), start=0)
    assert not forecast.supported and "hidden nodes" in forecast.reason
    assert forecast.error > 0.05 and forecast.coverage == 1


def test_the_hidden_state_is_found_again_after_an_outage(free):
    log = FREE.log(80, seed=1).drop(range(5, 40))
    assert netrecon.predict(free, log, start=45 * FREE.step).error < 1e-6


def test_a_backtest_has_the_error_of_the_report_and_bands_that_cover(heated, folder):
    skill = heated.report()["forecast"]
    forecast = netrecon.predict(folder, HEATED.log(600, seed=1), start=1, horizon=skill["horizon"], every=2)
    assert list(skill["nodes"]) == HEATED.measured
    assert forecast.supported and 0.9 < forecast.coverage < 0.99
    assert forecast.error == pytest.approx(skill["error"], rel=0.25)


def test_check_is_quiet_on_sound_logs(free, heated):
    assert netrecon.check(free, FREE.log(200, seed=1)).status == "unchanged"
    with_outage = HEATED.log(600, seed=1).drop(range(300, 340))
    assert netrecon.check(heated, with_outage).status == "unchanged"
    assert netrecon.check(heated, with_outage, exclude="n0").status == "unchanged"


@pytest.mark.parametrize("link", [(2, 5), (5, 6), (1, 2)])
def test_check_names_a_cut_link_at_or_next_to_a_hidden_node(heated, link):
    found = netrecon.check(heated, HEATED.with_link(*link, 0).log(500, seed=2), since=10)
    (change,) = found.changed
    assert (change.source, change.target) == tuple(HEATED.names[node] for node in link)
    assert change.weight < change.reference / 4 and len(found.alarms) == 1


def test_check_still_names_a_sensor_that_jumps_next_to_a_hidden_node(heated):
    log = HEATED.log(500, seed=2)
    log.loc[300:, "n2"] += 1
    assert [(alarm.kind, alarm.columns) for alarm in netrecon.check(heated, log, since=10).alarms] == [
        ("jumped", ("n2",))
    ]


def test_check_names_no_link_where_no_single_one_explains_the_log(free):
    found = netrecon.check(free, FREE.with_link(0, 5, 0).with_link(4, 6, 0).log(200, seed=2))
    assert found.status == "changed" and not found.changed
    assert "hidden1" in found.alarms[0].message


def test_the_export_has_all_states_and_the_measured_outputs(heated, folder, tmp_path):
    report = call("export", folder, "-o", tmp_path / "model.npz", "--json").json()
    true_gains = np.linalg.solve(-HEATED.matrix, HEATED.gains)[:5]
    assert np.array(report["steady_gains"])[:, :3] == pytest.approx(true_gains, rel=0.1)
    with np.load(tmp_path / "model.npz") as file:
        assert file["nodes"].tolist() == HEATED.measured and file["dt"] == 0
        assert file["A"] == pytest.approx(heated.matrix) and (file["C"] == np.eye(5, 7)).all()
        assert file["A"] @ file["x_rest"] + file["B"] @ file["u_rest"] == pytest.approx(0, abs=1e-9)
    assert heated.to_state_space().D.shape == (5, 4)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_in_spice_the_hidden_nodes_are_internal(heated, folder, tmp_path):
    call("export", folder, "-o", tmp_path / "model.cir")
    sources = [f"V{k} b{k} 0 PWL(0 0 1e-6 {k + 1})" for k in range(3)]
    run = [".tran 1 5 0 0.01", ".control", "run", "linearize", "wrdata out.txt v(a0) v(a4)", "quit", ".endc", ".end"]
    bench = ["bench", ".include model.cir", "X1 a0 a1 a2 a3 a4 b0 b1 b2 network", *sources, *run]
    (tmp_path / "bench.cir").write_text("\n".join(bench) + "\n")
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=tmp_path, check=True, capture_output=True, timeout=100)
    voltages = np.loadtxt(tmp_path / "out.txt")[:, 1::2]
    _, expected, _ = lsim(heated.to_state_space(), np.tile([1, 2, 3, 0], (6, 1)), np.arange(6))
    assert voltages - voltages[0] == pytest.approx(expected[:, [0, 4]], abs=1e-3)
    assert "\nRh1_h2 h1 h2 " in (tmp_path / "model.cir").read_text()


def test_a_hidden_node_with_no_link_changes_nothing(tmp_path):
    rig = Rig.of([(0, 1), (1, 2), (2, 3)], hidden=1, leaky=True, heated=(0,), noise=0.001, step=0.1)
    result = rig.with_link(2, 3, 0).result(500)
    matrix = result.matrix.copy()
    matrix[3] = matrix[:, 3] = 0
    replace(result, matrix=matrix).save(tmp_path / "result")
    log = rig.with_link(2, 3, 0).log(200, seed=1)
    forecast = netrecon.predict(tmp_path / "result", log, start=0, horizon=2)
    assert forecast.supported and forecast.error < 0.01
    assert netrecon.check(tmp_path / "result", log).status == "unchanged"
    report = call("export", tmp_path / "result", "-o", tmp_path / "model.cir", "--json").json()
    assert len(report["steady_gains"]) == 3 and "h1" not in (tmp_path / "model.cir").read_text()


def test_the_page_and_the_graph_mark_hidden_nodes_which_need_no_position(folder, tmp_path):
    pd.DataFrame({"node": HEATED.measured, "x": range(5), "y": 0}).to_csv(tmp_path / "places.csv", index=False)
    assert call("report", folder, "--positions", tmp_path / "places.csv", "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text()
    assert "no sensor (2)" in page and "2 without a sensor" in page and "A hollow node" in page
    marks = nx.get_node_attributes(nx.read_graphml(folder / "network.graphml"), "hidden")
    assert [name for name in marks if marks[name]] == ["hidden1", "hidden2"]


@pytest.mark.parametrize("names", [["hidden1", "hidden2"], ["hidden2", "hidden1"], ["pump", "hidden1"]])
def test_compare_matches_hidden_nodes_by_their_links(free, names):
    truth = pd.DataFrame(FREE.matrix, index=FREE.measured + names, columns=FREE.measured + names)
    for found in (netrecon.compare(free, truth), netrecon.compare(truth, free)):
        assert found.f1 == 1 and found.relative_error < 1e-6 and found.average_precision == 1
        assert len(found.warnings) == (0 if names[0] == "hidden1" else 2)


def test_a_simulation_drives_only_measured_nodes(folder):
    simulation = netrecon.simulate(graph=folder, network_class="rc", switched_inputs=7, samples=20)
    assert simulation.trajectory.nodes == tuple(HEATED.names) and not simulation.gains[5:].any()


@pytest.mark.parametrize("entry", [None, 2, ["n0"], ["hidden2"], [], HEATED.names])
def test_an_edited_list_of_hidden_nodes_is_refused(folder, tmp_path, entry):
    edited = shutil.copytree(folder, tmp_path / "edited")
    report = json.loads((edited / "report.json").read_text())
    (edited / "report.json").write_text(json.dumps(report | {"hidden": entry}))
    done = call("export", edited, "-o", tmp_path / "model.npz")
    assert done.code == 2 and "'hidden'" in done.err
