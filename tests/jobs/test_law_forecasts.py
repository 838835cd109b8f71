"""`predict`, `export`, `compare` and `solvable` on results with a law, against an integration by SciPy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from calling import call
from planted_laws import ABSOLUTE_ZERO, FLOWS, KELVINS_PER_UNIT, Plant, free_runs, switched_inputs
from scipy.io import loadmat

from netrecon import InputError, compare, predict, reconstruct, solvable

NODES = 5
NOISE = 0.005


def plant_of(law):
    return Plant.ring(law, NODES, np.random.default_rng(0), own_spread=0.3 if law == "sine" else 0)


@cache
def fitted(law, noise, fitted_law=None):
    runs = free_runs(plant_of(law), 5, np.random.default_rng(1), noise)
    units = {"x*": "degC"} if law == "radiation" else {}
    return reconstruct(runs, "laplacian", law=fitted_law or law, units=units)


def jacobian(plant, state):
    steps = 1e-6 * np.eye(NODES)
    return np.column_stack([(plant.rates(state + step) - plant.rates(state - step)) / 2e-6 for step in steps])


@pytest.mark.parametrize("law", ["sine", "radiation", "tanh"])
def test_an_exact_result_forecasts_a_new_run_exactly(law):
    (run,) = free_runs(plant_of(law), 1, np.random.default_rng(2))
    forecast = predict(fitted(law, 0), run, start=0)
    assert forecast.supported
    assert forecast.error < 1e-5 * forecast.no_change


@pytest.mark.parametrize(("law", "fitted_law"), [("root", None), ("tanh", "learn"), ("tanh", FLOWS["tanh"])])
def test_a_noisy_result_forecasts_to_the_noise_within_its_bands(law, fitted_law):
    (run,) = free_runs(plant_of(law), 1, np.random.default_rng(2), NOISE)
    forecast = predict(fitted(law, NOISE, fitted_law), run, start=0.2)
    assert forecast.error < 2 * NOISE
    assert forecast.coverage > 0.9
    assert np.mean(forecast.table.high - forecast.table.value) < 5 * NOISE


def test_a_backtest_follows_the_inputs():
    rng = np.random.default_rng(3)
    plant = replace(plant_of("radiation"), leak=0.4, own=np.full(NODES, 0.4))
    times = 0.05 * np.arange(1000)
    inputs = switched_inputs(len(times), 3, 0.4, rng)
    states = plant.run(rng.uniform(0.5, 1.5, NODES), times, inputs)
    log = plant.table(times, plant.readings(states, 0.002, rng), inputs)
    result = reconstruct(log[:700], "rc", law="radiation", inputs=["u0", "u1", "u2"], units={"x*": "degC"})
    forecast = predict(result, log, start=35, horizon=2, every=2)
    assert forecast.origins == 7
    assert forecast.error < 1.2 * 0.002 * KELVINS_PER_UNIT
    assert 0.92 < forecast.coverage < 0.99


def test_wrapped_degrees_give_the_forecast_of_radians():
    def in_degrees(run):
        return run.assign(**{name: np.degrees(run[name]) % 360 for name in plant.names})

    plant = Plant.ring("sine", NODES, np.random.default_rng(0), own_spread=2)
    *runs, later = free_runs(plant, 6, np.random.default_rng(1), NOISE)
    radians = predict(reconstruct(runs, "laplacian", law="sine"), later, start=0.2)
    degrees = predict(reconstruct(list(map(in_degrees, runs)), "laplacian", law="sine"), in_degrees(later), start=0.2)
    assert radians.error < 2 * NOISE
    assert degrees.error == pytest.approx(np.degrees(radians.error), rel=1e-3)


@pytest.mark.parametrize("law", ["sine", "radiation", "tanh"])
def test_the_export_is_the_jacobian_and_says_so(law, tmp_path):
    result = fitted(law, 0)
    result.save(tmp_path / "result")
    for name in ("model.npz", "model.mat", "model.cir"):
        report = call("export", tmp_path / "result", "-o", tmp_path / name, "--json").json()
        assert "linearisation at the mean state" in report["warnings"][0]
    with pytest.warns(UserWarning, match="linearisation at the mean state"):
        in_memory = result.to_state_space()

    readings = np.array(report["linearised_at"])
    scale, zero = (KELVINS_PER_UNIT, ABSOLUTE_ZERO) if law == "radiation" else (1, 0)
    state = (readings - zero) / scale
    plant = plant_of(law)
    system = np.load(tmp_path / "model.npz")
    assert system["linearised_at"].tolist() == report["linearised_at"]
    assert "linearisation" in (tmp_path / "model.cir").read_text().splitlines()[0]
    for matrix in (system["A"], loadmat(tmp_path / "model.mat")["A"], in_memory.A):
        np.testing.assert_allclose(matrix, jacobian(plant, state), atol=1e-5)
    np.testing.assert_allclose((system["A"] @ readings + system["B"][:, -1]) / scale, plant.rates(state), atol=1e-5)


def test_a_root_is_exported_with_chords_where_levels_are_equal():
    plant = plant_of("root")
    runs = free_runs(plant, 3, np.random.default_rng(1), NOISE)
    mirrored = [run.assign(**{name: -run[name] for name in plant.names}) for run in runs]
    result = reconstruct(runs + mirrored, "laplacian", law="root")
    with pytest.warns(UserWarning, match="linearisation|chord") as caught:
        matrix = result.to_state_space().A
    assert "chord" in str(caught[1].message)
    typical_difference = np.sqrt(np.mean([(run.x1 - run.x0) ** 2 for run in runs]))
    assert matrix[0, 1] == pytest.approx(plant.weights[0, 1] / np.sqrt(typical_difference), rel=0.03)


def test_a_folder_cannot_run_a_function(tmp_path):
    fitted("tanh", NOISE, FLOWS["tanh"]).save(tmp_path / "result")
    answer = call("export", tmp_path / "result", "-o", tmp_path / "model.npz")
    assert answer.code == 2
    assert "Python function" in answer.err


def test_weights_are_compared_only_under_one_law():
    same_law = compare(fitted("sine", NOISE), fitted("sine", 0))
    assert same_law.f1 == 1
    assert same_law.warnings == ()
    assert "curve of its own" in compare(fitted("tanh", NOISE), fitted("tanh", 0)).warnings[0]
    with pytest.raises(InputError, match=r"law sine.*law linear"):
        compare(fitted("sine", 0), fitted("sine", 0, "linear"))


def test_a_planned_experiment_refuses_the_weights_of_a_law(tmp_path):
    fitted("sine", 0).save(tmp_path / "result")
    start = [1, 0, 3, 7, 2]
    with pytest.raises(InputError, match="result with the law sine"):
        solvable(None, "laplacian", network=tmp_path / "result", x0=start)
    assert solvable(None, "laplacian", network=tmp_path / "result/matrix.csv", x0=start).verdict == "unique"
