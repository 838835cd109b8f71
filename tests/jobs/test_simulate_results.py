"""A result as the graph of a simulation keeps its scale and its unit of time."""

import numpy as np
import pytest
from calling import call
from made_results import chain, result_of

from netrecon import InputError, reconstruct, simulate

CAPACITY = np.array([2e5, 5e5, 3e5])
COUPLING = chain(40, 25) - np.diag([10.0, 5.0, 15.0])


def absolute_result(time_unit="s"):
    details = {"absolute": ["n0", "n1", "n2"], "units": {"time": time_unit}}
    return result_of(COUPLING / CAPACITY[:, None], network_class="rc", capacity=CAPACITY, _details=details)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "kind, option, length",
    [("rc", "power", {"duration": "7d"}), ("mechanical", "force", {"samples": 3000}), ("thermal", "power", {})],
)
def test_the_weights_come_back_in_their_units(kind, option, length, stored, tmp_path):
    graph = absolute_result()
    if stored:
        graph.save(tmp_path)
    made = simulate(tmp_path if stored else graph, network_class=kind, switched_inputs=3, noise=0.002, **length)
    drivers = {option: getattr(made, option)}
    edges = reconstruct(made.trajectory, kind, **drivers).edges.query("status == 'determined'")
    assert edges.weight.tolist() == pytest.approx([40, 25], rel=0.05)


def test_the_true_gains_are_those_of_the_logged_powers():
    made = simulate(absolute_result(), network_class="rc", switched_inputs=3)
    assert made.gains == pytest.approx(np.diag(1 / CAPACITY))


@pytest.mark.parametrize(
    "kind, duration, end", [("rc", "2d", 48), ("rc", "30", 30), ("mechanical", "90min", 1.5), ("thermal", "2d", 172800)]
)
def test_a_span_is_put_on_the_clock_of_the_simulation(kind, duration, end, tmp_path):
    """The result's rates are per hour, and a building always counts seconds."""
    absolute_result("h").save(tmp_path / "out")
    run = tmp_path / "run.csv"
    assert call("simulate", "--class", kind, "--graph", tmp_path / "out", "--duration", duration, "-o", run).code == 0
    assert np.loadtxt(run, delimiter=",", skiprows=1)[-1, 0] == end


@pytest.mark.parametrize("duration", ["7 moons", "-1", "0", "nan", "inf"])
def test_a_wrong_duration_is_refused(duration):
    with pytest.raises(InputError, match="duration"):
        simulate(duration=duration)
