"""`simulate --law`, against closed forms and an integration that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from calling import call
from made_results import chain, result_of
from scipy.integrate import solve_ivp

from netrecon import InputError, simulate
from netrecon.synthetic import integration

FLOWS = {
    "sine": lambda own, other: np.sin(other - own),
    "radiation": lambda own, other: other**4 - own**4,
    "tanh": lambda own, other: np.tanh(other - own),
    "function": lambda own, other: (other - own) * (1 + 0.1 * other),
}


def states_of(made):
    return made.trajectory.runs[0].values[:, : len(made.nodes)]


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize(("kind", "directed"), [("laplacian", False), ("rc", False), ("rc", True)])
def test_a_run_follows_its_truth(name, kind, directed):
    flow = FLOWS[name]
    law = flow if name == "function" else name
    made = simulate("ring", 5, kind, directed=directed, law=law, switched_inputs=1, samples=41, duration=1, jitter=0.5)
    run = made.trajectory.runs[0]
    links = made.matrix - np.diag(made.matrix.diagonal())
    leaks = -made.matrix.sum(axis=1)

    def rates(_, x, inputs):
        leak_flows = flow(x, 0) if name in ("sine", "radiation") else -x
        return (links * flow(x[:, None], x)).sum(axis=1) + leaks * leak_flows + made.gains @ inputs + made.offset

    expected = [run.values[0, :5]]
    for row in range(40):
        span = run.times[row : row + 2]
        step = solve_ivp(rates, span, expected[-1], "LSODA", args=(run.values[row, 5:],), rtol=1e-13, atol=1e-13)
        expected.append(step.y[:, -1])
    errors = states_of(made) - expected
    if name == "sine":
        assert np.abs(states_of(made)).max() <= np.pi
        errors = np.angle(np.exp(1j * errors))
    assert np.abs(errors).max() < 1e-10 * np.abs(expected).max()


def test_two_tanks_meet_in_a_finite_time_and_stay_level():
    made = simulate(chain(1), law="root", x0=[4, 0], duration=2.2, samples=111)
    difference = np.maximum(2 - made.trajectory.runs[0].times, 0) ** 2
    assert states_of(made) == pytest.approx(2 + np.outer(difference, [0.5, -0.5]), abs=1e-6)


def test_smooth_inputs_act_as_in_the_closed_form_of_linear_links():
    options = {"network_class": "rc", "x0": range(5), "ambient": 3, "duration": 2, "smooth_inputs": 2, "samples": 201}
    exact = states_of(simulate("ring", **options))
    assert np.array_equal(states_of(simulate("ring", law="linear", **options)), exact)
    options["law"] = lambda own, other: other - own
    assert states_of(simulate("ring", **options)) == pytest.approx(exact, abs=1e-9)
    assert states_of(simulate("ring", forcing=1e-9, **options)) == pytest.approx(exact, abs=1e-5)


def test_forcing_gives_the_stationary_variance():
    """Near 0, the difference d follows dd = −2 d dt + √2 σ dW, whose variance is σ² / 2."""
    made = simulate(chain(1), law="tanh", x0=[0, 0], forcing=0.01, duration=400, samples=801)
    assert np.diff(states_of(made)).var() == pytest.approx(0.01**2 / 2, rel=0.15)


def test_given_weights_are_kept_and_set_the_duration():
    made = simulate([("a", "b", 2e-12), ("b", "c", 1e-12)], network_class="rc", law="radiation", samples=11)
    assert made.trajectory.runs[0].times[-1] == pytest.approx(2000)
    assert np.abs(made.matrix).max() < 1e-11 and np.ptp(states_of(made)[-1]) < np.ptp(states_of(made)[0]) / 2


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ("--law auto", "sine, root"),
        ("--law learn", "sine, root"),
        ("--law sine --discrete", "Leave out --discrete"),
        ("--law sine --class thermal", "--class rc"),
        ("--law radiation --x0 -5,20", "kelvins"),
    ],
)
def test_a_wrong_call_is_told_the_way_out(options, way_out, tmp_path):
    done = call("simulate", *options.split(), "-o", tmp_path / "run.csv")
    assert done.code == 2 and way_out in " ".join(done.err.split())


@pytest.mark.parametrize("forcing", [0, 0.1])
@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda own, other: 1.0, "array of that shape"),
        (lambda own, other: np.sqrt(other - own), "not finite"),
        (lambda own, other: 1e9 * (other - own), "cannot be integrated"),
    ],
)
def test_a_law_that_cannot_be_integrated_gives_no_run(law, message, forcing, monkeypatch):
    monkeypatch.setattr(integration, "MOST_EVALUATIONS", 1000)
    with pytest.raises(InputError, match=message):
        simulate("ring", 3, law=law, samples=5, forcing=forcing)


@pytest.mark.parametrize("stored", [False, True])
def test_a_result_runs_only_with_its_own_law(stored, tmp_path):
    graph = result_of(chain(1), law="tanh", _details={"law_width": 2.0})
    if stored:
        graph.save(tmp_path)
        graph = tmp_path
    for law in None, "linear", "sine":
        with pytest.raises(InputError, match="--law tanh"):
            simulate(graph, law=law)
    made = simulate(graph, law="tanh", x0=[0, 6], samples=11)
    difference = 2 * np.arcsinh(np.sinh(3) * np.exp(-made.trajectory.runs[0].times))
    assert np.diff(states_of(made))[:, 0] == pytest.approx(difference, abs=1e-9)


def test_names_do_not_state_degrees_for_runs_in_radians():
    edges = pd.DataFrame({"source": ["a [deg]", "b [deg]"], "target": ["b [deg]", "c [deg]"], "weight": [1.0, 0.7]})
    made = simulate(edges, law="sine", samples=11)
    assert made.nodes == ("a", "b", "c")
