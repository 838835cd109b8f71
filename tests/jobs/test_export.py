import shutil
import subprocess

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from known import laplacian, weights_of
from scipy.io import loadmat
from scipy.linalg import expm
from springs import Structure

import netrecon

NODES, INPUTS = ["n0", "n1", "n2"], ["outdoor", "p0", "p1", "p2"]


@pytest.fixture(scope="module", params=["thermal", "rc", "directed"])
def fitted(request, tmp_path_factory):
    logged = Rig.on(nx.path_graph(3), 4, hidden=request.param == "thermal").logged(2500)
    if request.param == "directed":
        result = netrecon.reconstruct(logged.frame, "rc", inputs=INPUTS, directed=True, input_hold="step")
    else:
        result = netrecon.reconstruct(logged.frame, request.param, inputs=["outdoor"], power=logged.power)
    result.save(folder := tmp_path_factory.mktemp("export") / "model")
    return result, folder, request.param


def exported(folder, path):
    assert call("export", folder, "-o", path).code == 0
    return path


def from_rest(result, system, inputs):
    """What `predict` makes of these inputs, after a long rest at their first row."""
    rest = np.append(control.dcgain(system) @ np.append(inputs[0], 1), inputs[0])
    later = np.hstack([np.full((len(inputs) - 1, 3), np.nan), inputs[1:]])
    log = pd.DataFrame(np.vstack([np.tile(rest, (200, 1)), later]), columns=NODES + INPUTS)
    return netrecon.predict(result, log, step=1).table.value.to_numpy().reshape(-1, 3)


def test_python_control_simulates_the_export_to_the_values_of_predict(fitted, tmp_path):
    with np.load(exported(fitted[1], tmp_path / "model.npz")) as file:
        system = control.ss(*(file[name] for name in "ABCD"), float(file["dt"]))
        assert (file["inputs"].tolist(), file["nodes"].tolist()) == ([*INPUTS, "one"], NODES)
    inputs = np.random.default_rng(0).uniform(0, 10, (12, 4)).repeat(10, axis=0)
    even, driving = system if system.dt else system.sample(1, "zoh"), np.c_[inputs, np.ones(120)]
    start = np.linalg.solve(np.eye(even.nstates) - even.A, even.B @ driving[0])
    simulated = control.forced_response(even, None, driving.T, start).outputs.T
    assert from_rest(fitted[0], system, inputs) == pytest.approx(simulated[1:], abs=1e-8)


def test_every_form_holds_one_system_with_the_true_gains(fitted, tmp_path):
    result, folder, kind = fitted
    report = call("export", folder, "-o", tmp_path / "model.mat", "--json").json()
    matlab, own = loadmat(tmp_path / "model.mat", simplify_cells=True), result.to_state_space()
    for name in "ABCD":
        assert matlab[name] == pytest.approx(getattr(own, name), abs=1e-14)
    assert matlab["dt"] == (own.dt or 0) == (kind == "thermal") and list(matlab["inputs"]) == [*INPUTS, "one"]
    rig = Rig.on(nx.path_graph(3), 4)
    true = np.linalg.solve(np.diag(rig.leak) - laplacian(rig.weights), np.c_[rig.leak, np.eye(3), np.zeros(3)])
    assert np.array(report["steady_gains"]) == pytest.approx(true, abs=0.06)


def in_ngspice(path, pins, lines, until):
    """The voltages of the first three pins, at each whole time."""
    bench = path.with_name("bench.cir")
    control_lines = [".control", "run", "linearize", "wrdata out.txt v(a0) v(a1) v(a2)", "quit", ".endc"]
    circuit = ["bench", f".include {path.name}", f"X1 {' '.join(pins)} network", *lines, *control_lines, ".end"]
    bench.write_text("\n".join(circuit).replace("UNTIL", f"1 {until} 0 0.02") + "\n")
    subprocess.run(["ngspice", "-b", bench.name], cwd=path.parent, check=True, capture_output=True, timeout=100)
    return np.loadtxt(path.with_name("out.txt"))[:, 1::2]


needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@needs_ngspice
def test_ngspice_follows_predict(fitted, tmp_path):
    result, folder, kind = fitted
    times = np.arange(201)
    inputs = 5 - 4 * np.cos(times[:, None] / [17, 11, 14, 23])
    # Where the model holds an input over each step, so does the source.
    corners = [(time + late, time) for time in times for late in ((0,) if kind == "thermal" else (0, 0.9999))]
    sources = [f"V{k} b{k} 0 PWL({' '.join(f'{at} {inputs[row, k]}' for at, row in corners)})" for k in range(4)]
    path = exported(folder, tmp_path / "model.cir")
    simulated = in_ngspice(path, ["a0", "a1", "a2", "b0", "b1", "b2", "b3"], [*sources, ".tran UNTIL"], 200)
    own = result.to_state_space()
    expected = from_rest(result, control.ss(own.A, own.B, own.C, own.D, own.dt or 0), inputs)
    assert np.ptp(expected) > 5 and simulated[1:] == pytest.approx(expected, abs=0.01)
    assert ("\nRn1_n2 n1 n2 " in path.read_text()) == (kind == "rc")


@needs_ngspice
def test_masses_on_springs_resonate_in_ngspice_as_they_do(tmp_path):
    rig = Structure.on(nx.path_graph(3), 11)
    netrecon.reconstruct(rig.logged(2500, 0.2, shaker=True), "mechanical", force={"shaker": "n2"}).save(tmp_path / "m")
    times, fastest = np.arange(0, 60.001, 0.02), abs(np.linalg.eigvals(rig.system)).max()
    lines = [f"V0 b0 0 SIN(0 1 {fastest / 2 / np.pi})", ".tran UNTIL"]
    simulated = in_ngspice(exported(tmp_path / "m", tmp_path / "model.cir"), ["a0", "a1", "a2", "b0"], lines, 60)
    true = control.ss(rig.system, np.eye(6)[:, [5]] / rig.mass[2], np.eye(3, 6), 0)
    expected = np.asarray(control.forced_response(true, times, np.sin(fastest * times)).outputs).T[::50]
    assert simulated == pytest.approx(expected, abs=0.03 * abs(expected).max())


@needs_ngspice
def test_a_laplacian_is_resistors_and_capacitors_and_its_names_stay_comments(tmp_path):
    matrix = laplacian(weights_of(nx.path_graph(3), np.random.default_rng(0))) / 4
    run = np.array([expm(matrix * time / 10) for time in range(101)]) @ [1, 2, 7]
    frame = pd.DataFrame(run, columns=["a\n.end", "# quit", "Küche\\\\"])
    netrecon.reconstruct(frame, "laplacian", step=0.1).save(tmp_path / "model")
    path = exported(tmp_path / "model", tmp_path / "model.cir")
    assert sorted(line[0] for line in path.read_text().splitlines() if line[0].isalpha()) == list("CCCRR")
    simulated = in_ngspice(path, ["a0", "a1", "a2"], [".ic v(a0)=1 v(a1)=2 v(a2)=7", ".tran UNTIL"], 10)
    assert simulated == pytest.approx(run[::10], abs=2e-3)


def test_an_unknown_format_is_refused(fitted, tmp_path):
    done = call("export", fitted[1], "-o", tmp_path / "model.csv")
    assert done.code == 2 and ".npz, .mat or .cir" in done.err
