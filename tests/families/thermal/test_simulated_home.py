import shlex

import numpy as np
import pytest
from calling import call

from netrecon import InputError, simulate
from netrecon.families.thermal.building import drawn_building
from netrecon.families.thermal.thermostats import Home
from netrecon.model.flow import constant_input_response, transition_matrix

PLAN = [("a", "b", 40.0), ("b", "c", 20.0)]
HOUR, DAY = 3600, 86400


def home(control="pi", days=7, **options):
    return simulate(PLAN, network_class="thermal", thermostats=control, duration=days * DAY, **options)


def columns(made, names):
    order = [*made.nodes, *made.trajectory.inputs]
    return made.trajectory.runs[0].values[:, [order.index(name) for name in names]]


@pytest.mark.parametrize("control", ["on-off", "pi"])
@pytest.mark.parametrize("heaters", [1, 3])
def test_the_thermostats_hold_their_set_points_in_a_frost(control, heaters):
    made = home(control, ambient=-15, switched_inputs=heaters, jitter=0.5)
    errors = columns(made, made.set_point.values()) - columns(made, made.set_point)
    assert errors.shape[1] == heaters
    assert np.abs(errors.mean(0)).max() < 0.2
    assert errors.min() > -1


def test_a_setback_lowers_the_set_points_at_night_and_saves_energy():
    steady, lowered = home(), home(setback=3)
    hours = steady.trajectory.runs[0].times % DAY / HOUR
    drop = columns(steady, steady.set_point) - columns(lowered, lowered.set_point)
    is_night = (hours >= 22) | (hours < 6)
    assert (drop[is_night] == 3).all() and (drop[~is_night] == 0).all()
    assert columns(lowered, lowered.power).sum() < columns(steady, steady.power).sum()


def test_a_relay_switches_between_the_rows_of_the_log():
    made = home("on-off", setback=3)
    powers = columns(made, made.power)
    tenths = 10 * powers / powers.max(0)
    np.testing.assert_allclose(tenths, tenths.round(), atol=1e-9)
    assert len(np.unique(tenths.round())) > 5


def test_the_logged_powers_are_those_of_the_step_after_each_row():
    rng = np.random.default_rng(0)
    building = drawn_building(np.array([[0, 40.0], [0, 0]]), 2, rng)
    controlled = Home(building, "on-off", 0, 5, rng)
    times = 60.0 * np.arange(200)
    heat = np.tile(5 * building.heating[:, 2], (200, 1))
    set_points = np.full((200, 2), 20.0)
    temperatures, powers = controlled._closed_loop(times, set_points, heat)

    matrix, capacity = building.system.matrix, building.system.capacity
    transition = transition_matrix(matrix, 60)
    response = constant_input_response(matrix, np.diag(1 / capacity), 60)
    state = np.zeros(len(capacity))
    state[2:] = np.linalg.solve(-matrix[2:, 2:], matrix[2:, :2] @ [20, 20] + heat[0, 2:] / capacity[2:])
    state[:2] = 20
    for row in range(200):
        # Where a heater switches within the step, its mean power gives the state only nearly.
        np.testing.assert_allclose(temperatures[row], state[:2], atol=0.005)
        state = transition @ state + response @ (building.heating[:, :2] @ powers[row] + heat[row])
    assert np.ptp(temperatures) > 1


def test_a_home_obeys_its_truth_and_its_heat_loss_on_average():
    made = home(days=60, samples=1441, ambient=-5)
    means = made.trajectory.runs[0].values.mean(0)
    capacities = 1 / made.gains[:, :3].diagonal()
    losses = -capacities @ made.matrix @ means[:3]
    logged = capacities @ made.gains @ means[3:]
    occupants = capacities @ made.offset
    assert occupants > 100
    assert losses - logged == pytest.approx(occupants, rel=0.15)
    assert made.heat_loss == pytest.approx(-capacities @ made.matrix.sum(1))


def test_thermostats_leave_the_building_and_the_weather_as_they_are():
    plain, controlled = home(None), home()
    assert (plain.matrix == controlled.matrix).all()
    assert (columns(plain, ["outdoor", "sun"]) == columns(controlled, ["outdoor", "sun"])).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"network_class": "rc", "thermostats": "pi"}, "rc has no thermostats"),
        ({"network_class": "mechanical", "setback": 2}, "mechanical has no thermostats"),
        ({"setback": 2}, "Add --thermostats"),
        ({"thermostats": True}, "on-off or pi"),
        ({"thermostats": "pi", "setback": -1}, "setback must be 0 or more"),
        ({"thermostats": "pi", "switched_inputs": 0}, "needs a heater"),
        ({"thermostats": "pi", "duration": 1e20, "samples": 5}, "Lower --duration"),
    ],
)
def test_options_that_make_no_home_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate(**{"network_class": "thermal", **options})


@pytest.mark.parametrize("second_room", ["b", "heater_a"])
def test_the_command_says_how_to_reconstruct_the_home(tmp_path, second_room):
    (tmp_path / "plan.csv").write_text(f"source,target,weight\na,{second_room},40\n")
    log = tmp_path / "home.csv"
    options = ["--class", "thermal", "--graph", tmp_path / "plan.csv", "--thermostats", "pi", "--samples", 600]
    report = call("simulate", *options, "-o", log, "--json").json()
    printed = call("simulate", *options, "-o", log).out
    hint = shlex.join(report["reconstruct_with"])
    assert f"Reconstruct it with: {hint}\nTrue heat loss: {report['heat_loss']:.4g} W/K" in printed
    if second_room == "b":
        assert hint == "--power 'heater_*' '*' --set-point 'set_point_*' '*' --outdoor outdoor --input sun"
    done = call("reconstruct", log, "--class", "thermal", *report["reconstruct_with"], "-o", tmp_path / "out", "--json")
    assert done.json()["acts_on"].items() >= report["power"].items()
