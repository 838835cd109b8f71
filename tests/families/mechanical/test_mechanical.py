"""Masses on springs, from a simulator of the tests' own."""

import re
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from scipy.signal import lsim
from springs import Structure

from netrecon import InputError, check, predict, reconstruct, simulate, solvable
from netrecon.families.mechanical.equations import discretised
from netrecon.families.mechanical.kernels import kernel_error
from netrecon.families.mechanical.weak_form import WeakForm

CHAIN, RING = Structure.on(nx.path_graph(5), 11), Structure.on(nx.wheel_graph(6), 12)
SHAKER = {"shaker": "n4"}


@cache
def ambient(day=0):
    return CHAIN.logged(6000, noise=0.03, wind=1, day=day)


@cache
def baseline():
    return reconstruct(ambient(), "mechanical")


def weights(result, structure):
    edges = result.edges
    return edges, structure.springs[edges.source.str[1:].astype(int), edges.target.str[1:].astype(int)]


@pytest.mark.parametrize("width", [1, 9])
def test_the_kernels_differentiate_a_wave(width):
    kernels, turn = WeakForm(width, 1, np.zeros(1), 1, 0.5, 0, (), None).kernels, 0.9
    gains = [kernel @ np.exp(-1j * turn * np.arange(len(kernel))) for kernel in kernels]
    assert gains[1] / gains[0] == pytest.approx(1j * turn / 0.5, rel=1e-8)
    assert abs(gains[2] / gains[0] / -((turn / 0.5) ** 2) - 1) == pytest.approx(kernel_error(turn), rel=0.1)


def test_a_free_swing_gives_the_springs_the_masses_and_the_modes():
    result = reconstruct(RING.logged(1500), "mechanical")
    assert result.verdict == "unique" and result.matrix == pytest.approx(RING.matrix, abs=1e-8)
    assert result.capacity == pytest.approx(RING.mass / RING.mass.mean())
    assert result.damping == pytest.approx(RING.friction / RING.mass.mean(), rel=1e-6)
    poles = sorted((pole for pole in np.linalg.eigvals(RING.system) if pole.imag > 0), key=abs)
    assert result.modes.frequency.to_numpy() == pytest.approx(np.abs(poles) / (2 * np.pi))
    assert result.modes.damping_ratio.to_numpy() == pytest.approx(-np.real(poles) / np.abs(poles), rel=1e-5)


def test_ambient_vibration_determines_every_spring_within_its_interval():
    edges, true = weights(baseline(), CHAIN)
    true = true / CHAIN.mass.mean()
    assert baseline().verdict == "unique" and len(edges) == 4
    assert edges.weight.to_numpy() == pytest.approx(true, rel=0.1)
    assert ((edges.low <= true) & (true <= edges.high)).sum() >= 3


@pytest.mark.parametrize(("order", "quantity"), [(0, "displacement"), (1, "velocity"), (2, "acceleration")])
def test_a_force_sets_the_scale_for_each_quantity(order, quantity):
    log = CHAIN.logged(2500, noise=0.01, shaker=True, order=order)
    result = reconstruct(log, "mechanical", force=SHAKER, quantity=quantity)
    edges, true = weights(result, CHAIN)
    assert edges.weight.to_numpy() == pytest.approx(true, rel=0.02) and len(edges) == 4
    assert result.capacity == pytest.approx(CHAIN.mass, rel=0.02)
    unsaid = reconstruct(log, "mechanical", force=SHAKER)
    assert any("--quantity" in warning for warning in unsaid.warnings) == bool(order)


@pytest.mark.parametrize(("order", "quantity"), [(0, "displacement"), (1, "velocity"), (2, "acceleration")])
def test_a_force_that_is_held_between_the_rows_sets_the_true_scale(order, quantity):
    rng, times, push = np.random.default_rng(order), 0.4 * np.arange(3000), np.eye(10)[:, [9]] / CHAIN.mass[4]
    seen, direct = [(np.eye(5, 10), 0), (np.eye(5, 10, 5), 0), (CHAIN.system[5:], 1)][order]
    force = rng.standard_normal(len(times))
    rows = lsim((CHAIN.system, push, seen, direct * push[5:]), force, times, interp=False)[1]
    log = pd.DataFrame(rows + 0.002 * rows.std() * rng.standard_normal(rows.shape)).add_prefix("n")
    result = reconstruct(log.assign(time=times, shaker=force), "mechanical", force=SHAKER, quantity=quantity)
    edges, true = weights(result, CHAIN)
    assert edges.weight.to_numpy() == pytest.approx(true, rel=0.03 if order else 0.01) and len(edges) == 4


def test_a_change_of_units_changes_nothing_else():
    log = ambient().assign(time=ambient().time * 1e-3)
    log[list(baseline().nodes)] *= 1e-6
    result = reconstruct(log, "mechanical")
    assert result.verdict == "unique" and result.matrix == pytest.approx(1e6 * baseline().matrix, rel=1e-4)


def test_a_measured_boundary_is_no_node():
    result = reconstruct(ambient(), "mechanical", boundary=["n0"])
    assert result.nodes == ("n1", "n2", "n3", "n4") and (result.edges.status == "determined").sum() == 3
    assert result.matrix == pytest.approx(CHAIN.matrix[1:, 1:], abs=0.08 * np.abs(CHAIN.matrix).max())


def test_negative_links_need_signed():
    springs = CHAIN.springs.copy()
    springs[[1, 3], [3, 1]] = -0.15
    bent = Structure(springs, CHAIN.mass, CHAIN.friction, 1)
    assert reconstruct(bent.logged(1500), "mechanical", signed=True).matrix == pytest.approx(bent.matrix, abs=1e-7)
    assert reconstruct(bent.logged(1500), "mechanical").verdict != "unique"


def test_the_interval_of_a_negative_spring_holds_it_under_a_force():
    springs = CHAIN.springs.copy()
    springs[[1, 3], [3, 1]] = -0.15
    bent = Structure(springs, CHAIN.mass, CHAIN.friction, 1)
    edges = reconstruct(bent.logged(2500, noise=0.003, shaker=True), "mechanical", signed=True, force=SHAKER).edges
    spring = edges.set_index(["source", "target"]).loc["n1", "n3"]
    assert spring.status == "determined"
    assert spring.low < -0.15 < spring.high < 0


def test_one_way_links():
    made = simulate("ring", nodes=5, network_class="mechanical", directed=True, runs=2, samples=300, seed=3)
    result = reconstruct(made.trajectory, "mechanical", directed=True)
    assert result.verdict == "unique" and result.matrix == pytest.approx(made.matrix, abs=1e-6)


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_wrapped_angles_with_a_common_drift(turn):
    free = Structure(RING.springs, RING.mass, RING.friction, 2)
    system = free.system.copy()
    system[6, 0] += 1 / free.mass[0]  # no spring to the ground
    times = 0.1 * np.arange(1500)
    angles = lsim((system, np.zeros((12, 1)), np.eye(6, 12), np.zeros((6, 1))), 0, times, np.arange(12) % 5 / 9)[1]
    wrapped = ((angles + 0.2 * times[:, None]) * turn / (2 * np.pi) + turn / 2) % turn - turn / 2
    assert reconstruct(wrapped, "mechanical", step=0.1, quantity="angle").matrix == pytest.approx(
        system[6:, :6], abs=1e-5
    )
    assert any("--quantity angle" in warning for warning in reconstruct(wrapped, "mechanical", step=0.1).warnings)


def test_machines_that_wrap_together_are_one_run_that_can_be_forecast_and_checked():
    frame = replace(CHAIN, ground=0, friction=np.full(5, 0.06) * CHAIN.mass).logged(3000, noise=1e-4, shaker=True)
    nodes = frame.filter(regex="^n")
    frame[nodes.columns] = (nodes / 200).add(2 * frame.time, axis=0) % (2 * np.pi)
    result = reconstruct(frame, "mechanical", quantity="angle", force=SHAKER)
    assert result.runs == 1 and check(result, frame, last=50).status == "unchanged"
    assert predict(result, frame, start=100, horizon=5, every=20).error < 1e-3


def test_the_verdict_gives_its_bound_in_the_unit_of_the_weights():
    frame = CHAIN.logged(2500, noise=0.003, shaker=True)
    result = reconstruct(frame.assign(shaker=1000 * frame.shaker), "mechanical", force=SHAKER)
    bound = re.search(r"no other pair above ([\d.]+)\.", result.reason)[1]
    assert float(bound) == pytest.approx(result.resolution, rel=0.05) and 1 < result.resolution < 500


def test_friction_is_no_misfit_and_a_hidden_mass_is_never_unique():
    dry = reconstruct(CHAIN.logged(2500, noise=0.002, shaker=True, dry=0.2), "mechanical", force=SHAKER)
    edges, true = weights(dry, CHAIN)
    assert dry.verdict != "misfit" and (edges.status == "determined").sum() == 4
    assert ((edges.low <= true) & (true <= edges.high) & (edges.high < 1.5 * true)).all()
    assert {reconstruct(ambient().drop(columns=name), "mechanical").verdict for name in ("n1", "n4")} <= {
        "ambiguous",
        "misfit",
    }


def test_a_log_that_is_sampled_too_slowly_says_so():
    result = reconstruct(ambient()[::16], "mechanical")
    assert result.cause == "too coarse" and "Sample faster" in result.advice[0]


@pytest.mark.parametrize("kind", ["laplacian", "rc", "thermal"])
def test_a_first_order_class_names_inertia(kind):
    result = reconstruct(ambient(), kind)
    assert result.verdict != "unique" and "--class mechanical" in result.advice[0]


def test_the_step_from_two_rows_is_exact_for_every_derivative_of_an_input():
    rng, times = np.random.default_rng(0), 0.3 * np.arange(60)
    matrix, damping = np.hsplit(CHAIN.system[5:], 2)
    gains, ramp = rng.standard_normal((3, 5, 1)), np.append([0, 0], rng.standard_normal(58))
    # By linearity, the answer to u′ is the velocity of that to u, and the answer to u″ its acceleration.
    outputs = [(np.eye(5, 10), 0), (np.eye(5, 10, 5), 0), (CHAIN.system[5:], 1)]
    expected = sum(
        lsim((CHAIN.system, np.vstack([0 * gain, gain]), seen, gain * direct), ramp, times)[1]
        for gain, (seen, direct) in zip(gains, outputs, strict=True)
    )
    model = discretised(matrix, damping, gains, np.zeros(5), 0.3, 1)
    assert model.simulate(model.bank.at_rest(np.zeros(6)), times, ramp[1:, None]) == pytest.approx(expected[1:])


def test_forecasts_and_the_export_follow_another_run():
    result = reconstruct(CHAIN.logged(2500, shaker=True), "mechanical", force=SHAKER)
    later = CHAIN.logged(400, shaker=True, day=1)
    ahead = predict(result, later, start=later.time[100]).table.value.to_numpy().reshape(-1, 5)
    assert ahead == pytest.approx(later.to_numpy()[101:, :5], abs=0.03 * later.n4.std())
    system = result.to_state_space()
    steady = (system.D - system.C @ np.linalg.solve(system.A, system.B)).sum(1)
    found, true = (np.sort(abs(np.linalg.eigvals(each))) for each in (system.A, CHAIN.system))
    assert found == pytest.approx(true, rel=0.002)
    assert steady == pytest.approx(np.linalg.solve(-CHAIN.matrix, np.eye(5)[4] / CHAIN.mass), rel=0.01)


@pytest.mark.parametrize("shaker", [False, True])
def test_a_forecast_from_noisy_rows_is_nearly_as_good_as_the_sensors_and_its_bands_hold(shaker):
    result = reconstruct(CHAIN.logged(3000, noise=0.05, shaker=shaker), "mechanical", force=SHAKER if shaker else None)
    later = CHAIN.logged(1000, noise=0.05, shaker=shaker, day=1)
    forecast = predict(result, later, start=later.time[300], horizon=5, every=5)
    assert forecast.error < 1.5 * 0.05 * later.filter(regex="^n").to_numpy().std() and forecast.coverage > 0.7


def test_swings_are_not_taken_for_faults_of_the_sensors_and_real_faults_still_show():
    statuses = [check(baseline(), ambient(day)).status for day in range(1, 4)]
    assert statuses == ["unchanged"] * 3
    swapped = check(baseline(), ambient(1).rename(columns={"n1": "n3", "n3": "n1"}))
    assert swapped.status == "changed" and not swapped.excess["swaps"] and {"n1", "n3"} & set(swapped.suspects[:2])
    jumped = check(baseline(), ambient(1).assign(n2=lambda log: log.n2 + log.n2.std() * (log.time > 300)))
    assert jumped.status == "changed" and "n2" in jumped.suspects[:2]


def test_a_log_that_starts_in_full_swing_is_no_alarm():
    known = reconstruct(CHAIN.logged(2500, noise=1e-4, shaker=True), "mechanical", force=SHAKER)
    later = CHAIN.logged(600, noise=1e-4, shaker=True, day=1)
    assert [check(known, later[first:]).status for first in (0, 111)] == ["unchanged"] * 2


def test_check_names_a_spring_that_has_lost_a_fifth():
    springs = CHAIN.springs.copy()
    springs[[2, 3], [3, 2]] *= 0.8
    logs = [
        Structure(own, CHAIN.mass, CHAIN.friction, 11).logged(8000, 0.2, 0.05, wind=1, day=day)
        for day, own in enumerate([CHAIN.springs, CHAIN.springs, springs])
    ]
    known = reconstruct(logs[0], "mechanical")
    assert check(known, logs[1]).status == "unchanged"
    assert set(check(known, logs[2]).report()["changed"][0].values()) >= {"n2", "n3"}


def test_check_names_the_mass_whose_spring_to_the_ground_has_weakened():
    logs = [
        replace(CHAIN, ground=ground).logged(8000, 0.2, 0.05, wind=1, day=day) for day, ground in enumerate([1, 0.5])
    ]
    result = check(reconstruct(logs[0], "mechanical"), logs[1])
    assert [alarm.columns for alarm in result.alarms] == [("n0",)] and "ground" in str(result.report())


def test_a_planned_experiment_must_excite_every_mode():
    ring = nx.cycle_graph(["a", "b", "c", "d"])
    assert solvable(network=ring, x0=[1, 0, 1, 0], network_class="mechanical").verdict == "ambiguous"
    chain, starts = [("a", "b", 800), ("b", "c", 500)], [[1, 0, 3], [2, 5, 4]]
    planned = solvable(network=chain, x0=starts, network_class="mechanical", noise=1e-3)
    assert planned.verdict == "unique" and planned.recoverable


def test_a_plan_that_is_too_coarse_or_too_short_gets_advice_that_works():
    chain = [("a", "b", 800), ("b", "c", 500)]
    plan = {"network": chain, "x0": [[1, 0, 3], [2, 5, 4]], "network_class": "mechanical"}
    for sampling in {"duration": 40, "samples": 300}, {"samples": 10}:
        planned = solvable(**plan, **sampling)
        assert planned.verdict == "unique" and not planned.recoverable and "spring to the ground" in planned.warnings[0]
        advised = int(re.search(r"--samples (\d+)", planned.advice[0])[1])
        assert solvable(**plan, **sampling | {"samples": advised}).recoverable


def test_the_noise_of_a_plan_is_that_of_its_quantity():
    tied = np.array([[-1500, 800, 0], [800, -1300, 500], [0, 500, -500]])
    plan = {"network": tied, "x0": [[1, 0, 3], [2, 5, 4]], "network_class": "mechanical", "noise": 5}
    assert solvable(**plan, quantity="acceleration").recoverable and not solvable(**plan).recoverable


def test_negative_links_are_simulated_planned_and_drawn(tmp_path):
    bent = np.array([[-3, 1.5, -0.3], [1.5, -2.4, 1], [-0.3, 1, -0.8]])
    result = reconstruct(simulate(bent, network_class="mechanical").trajectory, "mechanical", signed=True)
    assert result.matrix == pytest.approx(bent, abs=1e-7)
    with pytest.raises(InputError, match="stiffness matrix"):
        simulate(-bent, network_class="mechanical")
    with pytest.raises(InputError, match="--signed"):
        solvable(network=bent, x0=[1, 0, 3], network_class="mechanical")
    assert solvable(network=bent, x0=[[1, 0, 3], [2, 5, 4]], network_class="mechanical", signed=True).recoverable
    result.save(tmp_path / "out")
    assert call("plot", tmp_path / "out", "-o", tmp_path / "figure.svg").code == 0
    assert "of them negative (1)" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_the_commands_take_the_class(tmp_path):
    log, truth, out = (tmp_path / name for name in ("log.csv", "truth.csv", "out"))
    assert call("simulate", "--class", "mechanical", "--switched-inputs", 1, "-o", log, "--truth", truth).code == 0
    shown = call("reconstruct", log, "--class", "swing", "--force", "u0", "n0", "-o", out, "--best-effort").out
    assert "The slowest modes" in shown and call("compare", out, truth, "--max-error", 0.01).code == 0
    assert list(pd.read_csv(out / "nodes.csv")) == ["node", "fit", "mass", "damping", "ground"]
    assert pd.read_csv(out / "modes.csv").shape == (10, 12)
    for command, name in ("plot", "figure.svg"), ("report", "page.html"):
        assert call(command, out, "-o", tmp_path / name).code == 0
        assert "slowest modes" in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [("rc", {"quantity": "angle"}, "is for --class mechanical"), ("mechanical", {"power": {"n0": "n1"}}, "--force")],
)
def test_options_of_another_class_are_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(ambient(), kind, **options)


def test_many_masses_in_a_short_log_leave_the_noise_its_size():
    made = simulate(nodes=60, network_class="mechanical", samples=1600, forcing=1, noise=0.05)
    result = reconstruct(made.trajectory, "mechanical")
    assert result.noise == pytest.approx(0.05, rel=0.1) and result.cause != "model error"
