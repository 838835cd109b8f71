import gzip

import h5py
import numpy as np
import pytest
from calling import call
from made_results import chain
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.sparse.csgraph import connected_components

from netrecon import InputError, read, simulate
from netrecon.synthetic.graphs import FAMILIES

CLASSES = ["symmetric", "laplacian", "adjacency", "rc"]


def only_run(made):
    (run,) = made.trajectory.runs
    return run.times, run.values


def edge_count(made):
    return np.count_nonzero(np.triu(made.matrix, 1))


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("jitter", [0, 0.8])
def test_runs_agree_with_the_matrix_exponential(kind, jitter):
    made = simulate(nodes=12, network_class=kind, samples=9, duration=2, jitter=jitter)
    times, states = only_run(made)
    with_offset = np.block([[made.matrix, made.offset[:, None]], [np.zeros(13)]])
    expected = [(expm(with_offset * time) @ [*states[0], 1])[:-1] for time in times]
    np.testing.assert_allclose(states, expected, rtol=1e-11, atol=1e-11)
    assert np.diff(times).min() > 0
    assert (np.ptp(np.diff(times)) > 0.01) == bool(jitter)


@pytest.mark.parametrize("kind", CLASSES)
def test_discrete_runs_step_by_the_matrix_and_stay_bounded(kind):
    made = simulate(nodes=12, network_class=kind, discrete=True, switched_inputs=1)
    times, values = only_run(made)
    states, drive = values[:, :12], values[:, 12:]
    expected = states[:-1] @ made.matrix.T + drive[:-1] @ made.gains.T + made.offset
    np.testing.assert_allclose(states[1:], expected, rtol=1e-12, atol=1e-11)
    assert times.tolist() == list(range(1001))
    assert np.abs(np.linalg.eigvals(made.matrix)).max() < 1 + 1e-12


def test_each_class_keeps_its_constraints():
    signed, laplacian, adjacency, rc = (simulate(nodes=20, network_class=kind).matrix for kind in CLASSES)
    assert np.array_equal(signed, signed.T) and np.triu(signed, 1).min() < 0
    assert np.abs(laplacian.sum(1)).max() < 1e-14 and np.triu(laplacian, 1).min() == 0
    assert not adjacency.diagonal().any() and adjacency.min() == 0
    assert rc.sum(1).max() < 0 and not np.allclose(rc, rc.T)


@pytest.mark.parametrize("kind", ["laplacian", "rc"])
def test_drivers_agree_with_an_ode_solver(kind):
    made = simulate("ring", 4, kind, switched_inputs=1, smooth_inputs=1, samples=200, duration=4, jitter=0.5)
    times, values = only_run(made)
    smooth, state = CubicSpline(times, values[:, 5]), values[0, :4]
    for k in range(199):

        def rate(time, x, k=k):
            return made.matrix @ x + made.gains @ [values[k, 4], smooth(time)] + made.offset

        state = solve_ivp(rate, times[k : k + 2], state, rtol=1e-10, atol=1e-10).y[:, -1]
        np.testing.assert_allclose(values[k + 1, :4], state, atol=1e-5)
    assert 5 < np.count_nonzero(np.diff(values[:, 4])) < 100


def test_forcing_gives_the_stationary_covariance_at_any_step():
    made = simulate(chain(1, 2) - np.eye(3), network_class="symmetric", forcing=0.5, duration=4e4, samples=20001)
    expected = solve_continuous_lyapunov(made.matrix, -0.25 * np.eye(3))
    np.testing.assert_allclose(np.cov(only_run(made)[1][10:].T), expected, atol=0.003)


def test_an_rc_network_settles_at_the_ambient_level():
    made = simulate("path", network_class="rc", x0=[1, 2, 3], ambient=-5, duration=1000)
    np.testing.assert_allclose(only_run(made)[1][[0, -1]], [[1, 2, 3], [-5, -5, -5]])


def test_consensus_does_not_drift_over_a_long_run():
    states = only_run(simulate("ring", 20, duration=1e12, samples=3))[1]
    np.testing.assert_allclose(states[-1], states[0].mean(), rtol=1e-13)


def test_growth_in_one_part_does_not_disturb_another():
    weights = np.zeros((5, 5))
    weights[np.ix_([0, 2, 4], [0, 2, 4])] = 3 * (1 - np.eye(3))
    states = only_run(simulate(weights, network_class="adjacency"))[1]
    assert states[-1, 0] > 1e20 and (states[:, 1] == states[0, 1]).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("nodes", [1, 2, 3, 5])
def test_every_family_has_tiny_members(family, nodes):
    matrix = simulate(family, nodes, "adjacency", samples=2).matrix
    assert matrix.shape == (nodes, nodes) and not matrix.diagonal().any()


@pytest.mark.parametrize(
    ("family", "edges"),
    [("path", 15), ("ring", 16), ("star", 15), ("tree", 15), ("grid", 24), ("complete", 120), ("scale-free", 28)],
)
def test_families_have_their_edges(family, edges):
    made = simulate(family, 16, samples=2)
    assert edge_count(made) == edges and connected_components(made.matrix)[0] == 1


@pytest.mark.parametrize("nodes", [100, 600])
def test_defaults_follow_the_paper(nodes):
    made = simulate(nodes=nodes)
    times, states = only_run(made)
    weights = made.matrix[made.matrix > 0]
    assert (times[-1], len(times)) == (10, 1001) and 4 < len(weights) / nodes < 6.5
    assert 0.5 <= weights.min() < weights.max() <= 1.5 and 0 <= states[0].min() < states[0].max() <= 10


def test_flaws_change_only_what_is_logged():
    clean = simulate(nodes=20, seed=3)
    times, states = only_run(clean)

    def flawed(**flaws):
        made = simulate(nodes=20, seed=3, **flaws)
        assert np.array_equal(made.matrix, clean.matrix)
        return made.trajectory.runs[0]

    assert np.array_equal(flawed(runs=3).values, states)
    assert (flawed(noise=0.1).values - states).std() == pytest.approx(0.1, rel=0.03)
    assert np.array_equal(flawed(decimals=2).values, states.round(2))
    assert 1e-3 < np.abs(flawed(digits=3).values / states - 1).max() <= 5e-3
    assert np.isnan(flawed(missing=0.05).values).mean() == pytest.approx(0.05, rel=0.15)
    assert (np.abs(flawed(wild=4).values - states) > 20).sum() == 4
    assert (np.diff(flawed(outages=3).times) > 10 * times[1]).sum() == 3
    assert not np.array_equal(simulate(nodes=20, seed=4).matrix, clean.matrix)


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("discrete", [False, True])
def test_a_truth_given_as_the_graph_is_kept(kind, discrete):
    truth = simulate(nodes=15, network_class=kind, discrete=discrete).matrix
    again = simulate(truth, network_class=kind, discrete=discrete, seed=9).matrix
    np.testing.assert_allclose(again, truth, atol=1e-13)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"graph": "hexagons"}, "neither a file nor a family"),
        ({"nodes": 3, "x0": [1, 2]}, "2 values"),
        ({"x0": [[1, 2], [3]]}, "one length"),
        ({"x0": [1, np.nan]}, "finite"),
        ({"x0": [[1, 2], [3, 4]], "runs": 1}, "2 starts"),
        ({"nodes": 0}, "at least 1"),
        ({"noise": np.nan}, "noise"),
        ({"noise": 1e308}, "noise"),
        ({"samples": 10**30}, "samples"),
        ({"ambient": 3}, "only the class rc"),
        ({"discrete": True, "duration": 3}, "--samples"),
        ({"network_class": "adjacency", "duration": 1000}, "--duration"),
        ({"graph": -chain(1, 1)}, "negative weights"),
        ({"graph": np.array([[-1, 1], [2, -2.0]])}, "not symmetric"),
        ({"graph": chain(1, 1), "nodes": 4}, "has 3 nodes"),
        ({"samples": 5, "outages": 2}, "do not fit"),
    ],
)
def test_impossible_requests_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**options)


@pytest.mark.parametrize("name", ["run.csv", "run.csv.gz", "run.h5"])
@pytest.mark.parametrize("runs", [1, 12])
def test_written_runs_read_back_exactly(tmp_path, name, runs):
    options = ["--nodes", 4, "--runs", runs, "--samples", 30, "--switched-inputs", 1]
    assert call("simulate", *options, "-o", tmp_path / name, "--truth", tmp_path / "truth.csv").code == 0
    made, found = simulate(nodes=4, runs=runs, samples=30, switched_inputs=1), read(tmp_path / name, inputs=["u0"])
    assert found.nodes == made.nodes
    for written, run in zip(found.runs, made.trajectory.runs, strict=True):
        assert np.array_equal(written.times, run.times) and np.array_equal(written.values[:], run.values)
    truth = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1, usecols=range(1, 5))
    assert np.array_equal(truth, made.matrix)


def test_the_layouts_are_the_documented_ones(tmp_path):
    options = ["--graph", "star", "--x0", "1,0,-3", "--samples", 2]
    assert call("simulate", *options, "-o", "-").out.startswith("time,n0,n1,n2\n0.0,1.0,0.0,-3.0\n10.0,")
    call("simulate", *options, "--runs", 2, "-o", tmp_path / "run.gz")
    assert gzip.decompress((tmp_path / "run.gz").read_bytes()).startswith(b"run,time,n0,n1,n2\n0,0.0,")
    call("simulate", *options, "-o", tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as store:
        assert {name: data.shape for name, data in store.items()} == {"time": (2,), "x": (2, 3), "nodes": (3,)}


def test_an_edge_list_gives_names_and_weights(tmp_path):
    (tmp_path / "graph.csv").write_text("source,target,weight\nhall,007,2\n007,attic,0.25\n")
    made = simulate(tmp_path / "graph.csv")
    assert made.nodes == ("hall", "007", "attic") and np.array_equal(made.matrix, chain(2, 0.25))


def test_no_file_is_lost_to_a_careless_call(tmp_path):
    graph = tmp_path / "graph.csv"
    graph.write_text("source,target\na,b\n")
    assert call("simulate", "--graph", graph, "-o", graph).code == 2
    assert call("simulate", "-o", tmp_path, "--truth", graph).code == 74
    assert graph.read_text() == "source,target\na,b\n" and list(tmp_path.iterdir()) == [graph]


def test_a_building_obeys_its_truth_on_average():
    made = simulate([("a", "b", 40.0), ("b", "c", 20.0)], network_class="thermal", duration=4e8, samples=40_000)
    means = made.trajectory.runs[0].values.mean(0)
    heating = made.gains @ means[3:]
    # Over years the masses store nothing, so the steady conductances alone balance the mean heat.
    np.testing.assert_allclose(-made.matrix @ means[:3], heating, rtol=0.01)
    assert made.power == {"heater_a": "a", "heater_b": "b", "heater_c": "c"}
    conductances = made.matrix / made.gains[:, :3].diagonal()[:, None]
    np.testing.assert_allclose(conductances[[0, 1, 1, 2, 0], [1, 0, 2, 1, 2]], [40, 40, 20, 20, 0])


@pytest.mark.parametrize("options", [{"discrete": True}, {"x0": [1, 2]}, {"switched_inputs": 10}, {"duration": 10}])
def test_a_building_refuses_what_it_has_no_use_for(options):
    with pytest.raises(InputError):
        simulate(network_class="thermal", **options)
