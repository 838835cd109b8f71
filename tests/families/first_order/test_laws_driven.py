"""The fit under --law on driven logs, with leaks and capacities, and the options that a law refuses."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from calling import call

import netrecon
from benchmarks.nonlinear import FLOWS
from benchmarks.scores import claims

NODES = 5
WEIGHTS = np.diag([1.0, 0.7, 1.3, 0.9], 1) + np.diag([0.8], 4)
WEIGHTS += WEIGHTS.T
CAPACITIES = np.array([1.0, 1.4, 0.7, 1.1, 0.8])
LEAKS = np.array([0.4, 0.2, 0.5, 0.3, 0.6])
NAMES = [f"n{node}" for node in range(NODES)]
INPUTS = ["u0", "u2", "u3"]


@dataclass(frozen=True, kw_only=True)
class Plant:
    """cᵢ dxᵢ/dt = Σⱼ wᵢⱼ g(xᵢ, xⱼ) + lᵢ h(xᵢ) + uᵢ, where h is −x, or else the law's flow to 0."""

    law: str
    drains: bool = False
    power: float = 4
    noise: float = 0.005
    lag: float = 0  # the time constant with which the inputs act

    def log(self, rows=800, step=0.05):
        rng = np.random.default_rng(0)
        flow = FLOWS[self.law]
        driven = [int(name[1]) for name in INPUTS]
        inputs = np.zeros((rows, NODES))
        inputs[:, driven] = self.power * rng.random((rows // 20, len(driven))).repeat(20, axis=0)

        def rates(state, powers):
            leak_flows = flow(state, 0) if self.drains else -state
            return ((WEIGHTS * flow(state[:, None], state)).sum(1) + LEAKS * leak_flows + powers) / CAPACITIES

        states = np.empty((rows, NODES))
        state = rng.uniform(0.5, 1, NODES)
        powers = inputs[0]
        for row, asked in enumerate(inputs):
            states[row] = state
            for _ in range(10):
                powers = asked + (powers - asked) * self.lag / (self.lag + step / 10)
                state = state + step / 10 * rates(state + step / 20 * rates(state, powers), powers)
        table = pd.DataFrame(states + self.noise * rng.standard_normal(states.shape), columns=NAMES)
        table.insert(0, "time", step * np.arange(rows))
        table[INPUTS] = inputs[:, driven]
        return table


@pytest.mark.parametrize(
    "plant",
    [Plant(law="root", drains=True), Plant(law="tanh"), Plant(law="radiation", power=1, noise=0.001)],
    ids=lambda plant: plant.law,
)
def test_powers_give_absolute_weights_capacities_and_leaks(plant):
    powers = {name: f"n{name[1]}" for name in INPUTS}
    result = netrecon.reconstruct(plant.log(), "rc", law=plant.law, power=powers)
    sure = claims(result, WEIGHTS)
    assert len(sure.truth) == NODES
    assert (sure.truth > 0).all()
    assert np.sum((sure.low <= sure.truth) & (sure.truth <= sure.high)) >= NODES - 1
    assert result.capacity == pytest.approx(CAPACITIES, rel=0.1)
    assert result.leak.sum() == pytest.approx(LEAKS.sum(), rel=0.1)
    assert result.report()["leak_law"] == (plant.law if plant.drains else "linear")
    assert result.report()["heat_loss"] is None
    assert set(result.report()["input_hold"].values()) == {"step"}


def test_directed_links_are_the_weights_over_the_capacities():
    result = netrecon.reconstruct(Plant(law="root", drains=True).log(), "rc", law="root", inputs=INPUTS, directed=True)
    links = result.matrix - np.diag(result.matrix.diagonal())
    assert links == pytest.approx(WEIGHTS / CAPACITIES[:, None], abs=0.05)
    gains = result.gains.query("status == 'determined'")
    assert list(gains.node) == ["n0", "n2", "n3"]
    assert gains.gain.to_numpy() == pytest.approx(1 / CAPACITIES[[0, 2, 3]], rel=0.03)


@pytest.fixture
def log_file(tmp_path):
    path = tmp_path / "log.csv"
    Plant(law="root").log(rows=200).drop(columns=INPUTS).sub(1).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        (["--class", "general", "--law", "sine"], "laplacian"),
        (["--class", "thermal", "--law", "root"], "rc"),
        (["--class", "mechanical", "--law", "sine"], "laplacian"),
        (["--class", "laplacian", "--law", "radiation"], "--unit"),
        (["--class", "laplacian", "--law", "sine", "--unit", "n*", "degC"], "--unit"),
        (["--class", "laplacian", "--law", "root", "--discrete"], "Leave that out"),
        (["--class", "laplacian", "--law", "root", "--hidden", "1"], "Leave that out"),
        (["--class", "laplacian", "--law", "root", "--quantity", "angle"], "--law sine"),
    ],
)
def test_a_law_that_cannot_hold_is_refused_with_the_way_out(log_file, options, way_out):
    done = call("reconstruct", log_file, *options, "-o", log_file.parent / "out")
    assert done.code == 2
    assert way_out in " ".join(done.err.split())
    assert not (log_file.parent / "out").exists()


@pytest.mark.parametrize(
    "law", [lambda own, other: np.log(other - own), lambda own, other: 1.0, np.sin, math.hypot, "cubic"]
)
def test_a_law_that_gives_no_flows_is_refused(log_file, law):
    with np.errstate(all="ignore"), pytest.raises(netrecon.InputError, match="law"):
        netrecon.reconstruct(log_file, "laplacian", law=law)


@pytest.mark.parametrize(
    ("law", "unit"), [("linear", "1/s"), ("root", "(K)^0.5/s"), ("radiation", "1/(K³·s)"), ("tanh", "K/s")]
)
def test_the_report_has_the_unit_of_the_weights(log_file, law, unit):
    units = ["--unit", "n*", "degC", "--unit", "time", "s"]
    call(
        "reconstruct",
        log_file,
        "--class",
        "laplacian",
        "--law",
        law,
        *units,
        "--best-effort",
        "-o",
        log_file.parent / "out",
    )
    assert json.loads((log_file.parent / "out/report.json").read_text())["units"]["weight"] == unit


def test_a_slow_pump_makes_no_false_link():
    result = netrecon.reconstruct(Plant(law="root", lag=0.15).log(), "rc", law="root", inputs=INPUTS)
    sure = claims(result, WEIGHTS)
    assert len(sure.truth) == len(result.edges) == NODES
    assert np.sum((sure.low <= sure.truth) & (sure.truth <= sure.high)) >= NODES - 1
    assert "act with a lag" in " ".join(result.warnings)
    assert result.gains.query("input == 'u2' and node == 'n2'").gain.item() == pytest.approx(1 / CAPACITIES[2], rel=0.1)
