"""The test for a node without a sensor, and its fit under --hidden, on planted networks."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from calling import call
from known import driven_run
from scipy.signal import lfilter
from unmeasured import Rig

import netrecon
from netrecon.families.first_order.fit.refine import refine
from netrecon.families.first_order.hidden.fit import fits_with_hidden_nodes
from netrecon.families.first_order.hidden.rows import completed_log
from netrecon.families.first_order.rows.choice import first_order_rows
from netrecon.families.first_order.space import space_of
from netrecon.model.classes import RC

RING = [(k, (k + 1) % 9) for k in range(9)]
STAR = [*RING, (0, 9), (3, 9), (6, 9)]
NEIGHBOURS = ["n0", "n3", "n6"]
FREE = Rig.of(STAR, hidden=1, noise=0.01)
HEATED = Rig.of(STAR, hidden=1, leaky=True, heated=(1, 3, 5, 7, 9), noise=0.002, step=0.05)


def runs_of(rig, count=6, rows=200):
    return [rig.log(rows, seed) for seed in range(count)]


def with_hub(rig):
    weights = rig.weights.copy()
    weights[-1] *= 4
    weights[:, -1] *= 4
    return replace(rig, weights=weights)


def edges_with_truth(result, weights):
    """The table of edges with each true weight. The hidden nodes take the order that fits best."""
    edges = result.edges
    ends = tuple(np.array([result.nodes.index(name) for name in edges[end]]) for end in ("source", "target"))
    measured = len(result.nodes) - len(result.hidden)
    orders = [[*range(measured), *order] for order in permutations(range(measured, len(weights)))]
    truths = [weights[np.ix_(order, order)][ends] for order in orders]
    edges["truth"] = min(truths, key=lambda truth: np.abs(truth - edges.weight).sum())
    edges["sure"] = edges.status == "determined"
    edges["covered"] = (edges.low <= edges.truth) & (edges.truth <= edges.high)
    return edges


@pytest.fixture(scope="module")
def forced_log():
    return replace(with_hub(FREE), forcing=1.0).log(40_000, seed=0)


def test_a_missing_sensor_is_named_and_the_advice_works():
    runs = runs_of(FREE)
    plain = netrecon.reconstruct(runs, "laplacian")
    assert plain.verdict == "misfit"
    assert plain.report()["suspects"] == NEIGHBOURS
    assert "--hidden 1" in plain.advice[0] and "general" not in " ".join(plain.advice)

    result = netrecon.reconstruct(runs, "laplacian", hidden=1)
    edges = edges_with_truth(result, FREE.weights)
    assert result.verdict == "unique" and result.nodes[-1:] == result.hidden == ("hidden1",)
    assert len(edges) == len(STAR)
    assert np.allclose(edges.weight, edges.truth, rtol=0.03)


@pytest.mark.parametrize("options", [{"network_class": "general"}, {"network_class": "rc", "directed": True}])
def test_a_wider_class_determines_no_path_through_the_hidden_node(options):
    result = netrecon.reconstruct(runs_of(replace(FREE, noise=0.05), count=8), **options)
    edges = edges_with_truth(result, FREE.weights)
    assert result.verdict != "unique" and set(result.report()["suspects"]) == set(NEIGHBOURS)
    assert edges.truth[edges.sure].all()
    assert edges.sure.sum() >= 6


def test_a_hub_in_a_forced_log_is_noticed_and_placed(forced_log):
    weights = with_hub(FREE).weights
    plain = netrecon.reconstruct(forced_log, "laplacian")
    edges = edges_with_truth(plain, weights)
    assert plain.verdict == "ambiguous" and plain.report()["suspects"] == NEIGHBOURS
    assert set(edges.reason[edges.truth == 0]) == {"hidden node"}
    assert edges.sure.sum() == len(RING)

    edges = edges_with_truth(netrecon.reconstruct(forced_log, "laplacian", hidden=1), weights)
    assert edges.truth[edges.sure].all() and edges.sure.sum() >= len(RING)
    to_hidden = edges[(edges.target == "hidden1") & (edges.truth > 0)]
    assert len(to_hidden) == 3 and to_hidden.covered.all()
    assert np.allclose(to_hidden.weight, to_hidden.truth, rtol=0.4)


@pytest.mark.parametrize("flaw", ["none", "shared noise", "shared forcing", "slow noise"])
def test_a_forced_log_of_all_nodes_is_left_alone(flaw):
    rng = np.random.default_rng(1)
    rig = Rig.of(STAR, hidden=0, leaky=True)
    rows = 20_000
    shared_push = rng.standard_normal((rows, 1)) * 5 * (flaw == "shared forcing")
    states = driven_run(rig.matrix, np.ones((10, 1)), shared_push, 0.05, rng, forcing=1.0)
    states += 0.01 * rng.standard_normal(states.shape)
    if flaw == "shared noise":
        states += 0.1 * rng.standard_normal((rows, 1))
    if flaw == "slow noise":
        states += 0.02 * rng.standard_normal((rows // 4, 10)).repeat(4, axis=0)
    result = netrecon.reconstruct(states, "rc", step=0.05)
    assert "sensor" not in result.reason
    assert (result.edges.status == "determined").sum() >= 10


@pytest.mark.parametrize("seed", [0, 1])
def test_slow_noise_at_two_sensors_of_a_heated_rig_is_no_hidden_node(seed):
    rig = Rig.of(RING, hidden=0, seed=seed, leaky=True, heated=(1, 3, 5, 7), noise=0.01, step=0.05)
    log = rig.log(4000, seed)
    white = np.random.default_rng(seed).standard_normal((4000, 2))
    log[["n2", "n3"]] += lfilter([0.015], [1, -0.95], white, axis=0)
    result = netrecon.reconstruct(log, "rc", inputs=rig.inputs)
    edges = edges_with_truth(result, rig.weights)
    assert "without a sensor" not in result.reason
    assert edges.truth[edges.sure].all() and edges.sure.sum() == len(RING)


@pytest.mark.parametrize("links", [STAR, [*STAR, (1, 10), (5, 10), (9, 10)], [*RING, (4, 9)]])
def test_exact_runs_give_the_exact_network(links):
    rig = Rig.of(links, hidden=np.max(links) - 8)
    result = netrecon.reconstruct(runs_of(rig, count=3), "laplacian", hidden=rig.hidden)
    edges = edges_with_truth(result, rig.weights)
    assert result.verdict == "unique" and len(edges) == len(links)
    assert np.allclose(edges.weight, edges.truth, rtol=1e-8)


def test_the_intervals_cover_and_no_units_matter():
    covered = []
    for seed in range(4):
        rig = Rig.of(STAR, hidden=1, seed=seed, noise=0.05)
        runs = [rig.log(200, 10 * seed + run) for run in range(6)]
        result = netrecon.reconstruct(runs, "laplacian", hidden=1)
        edges = edges_with_truth(result, rig.weights)
        assert edges.truth[edges.sure].all()
        covered += edges.covered[edges.sure].tolist()
    assert len(covered) >= 3.5 * len(STAR) and np.mean(covered) > 0.85

    in_other_units = [(1e4 * run).assign(time=3600 * run.time) for run in runs]
    other = netrecon.reconstruct(in_other_units, "laplacian", hidden=1)
    assert np.allclose(3600 * other.matrix, result.matrix, atol=1e-4)


def test_the_leak_of_a_hidden_node_leaves_its_links_a_range():
    rig = Rig.of(STAR, hidden=1, leaky=True)
    result = netrecon.reconstruct(runs_of(rig, count=3), "rc", hidden=1)
    edges = edges_with_truth(result, rig.weights)
    assert result.verdict == "ambiguous" and len(edges) == len(STAR)
    assert edges.covered.all()
    assert (edges.sure == (edges.target != "hidden1")).all()
    assert (edges.high / edges.low).max() < 1.25


def test_a_heated_rig_is_placed_in_absolute_units_and_forecasts(tmp_path):
    log = HEATED.log(4000, seed=0)
    power = {f"u{node}": f"n{node}" for node in HEATED.heated[:-1]}
    result = netrecon.reconstruct(log, "rc", power=power, inputs=["u9"], hidden=1)
    edges = edges_with_truth(result, HEATED.weights)
    assert len(edges) == len(STAR) and edges.covered.all() and edges.sure.sum() >= len(RING)
    loss = result.report()["heat_loss"]
    assert loss["low"] < HEATED.leak.sum() < loss["high"] < 1.2 * HEATED.leak.sum()
    gains = result.gains.set_index(["input", "node"])
    assert gains.gain["u9", "hidden1"] == pytest.approx(HEATED.gains[9, -1], rel=0.1)
    assert gains.low["u3", "n3"] < HEATED.gains[3, 1] < gains.high["u3", "n3"]

    result.save(tmp_path / "out")
    later = HEATED.log(1000, seed=1)
    forecast = netrecon.predict(tmp_path / "out", later, start=20, horizon=20)
    assert forecast.supported and forecast.error < forecast.no_change / 50
    assert netrecon.check(tmp_path / "out", later).status == "unchanged"
    assert netrecon.check(tmp_path / "out", HEATED.with_link(3, 9, 0).log(1000, seed=1)).status == "changed"


def test_the_linearisation_agrees_with_a_small_change_of_the_network():
    """On exact data, one step from a network that is off by a thousandth must end a millionth from the truth."""
    rig = Rig.of(STAR, hidden=1, leaky=True, heated=(1, 5), step=0.02)
    log = netrecon.read(rig.log(3000, seed=0), inputs=rig.inputs)
    plain = refine(first_order_rows(log, RC, discrete=False, noise=None, hold="step", step_rows=False), space_of(RC, 9))
    completed = completed_log(log, plain.builder, map)
    (fit,) = fits_with_hidden_nodes(completed, plain, ~np.eye(10, dtype=bool))
    truth = fit.estimate
    moved = replace(truth, values=truth.values * np.random.default_rng(0).normal(1, 1e-3, len(truth.keys)))
    design = completed.problem_at(moved, fit.gains).design(moved)
    at_start = np.linalg.norm(design.residual(moved.matrix))
    assert np.linalg.norm(design.residual(truth.matrix)) < at_start / 50
    assert np.allclose(design.target - design.columns(moved.keys) @ moved.values, design.residual(moved.matrix).ravel())

    vector = np.random.default_rng(1).standard_normal(design.target.size)
    pairs = truth.space.all_pairs()
    left, right = design.pair_factors(vector)
    assert np.allclose((left @ right.T).ravel()[pairs], design.columns(pairs).T @ vector)


def test_too_many_or_too_few_hidden_nodes_are_said_to_be():
    too_many = netrecon.reconstruct(runs_of(FREE), "laplacian", hidden=2)
    assert too_many.verdict == "ambiguous" and too_many.hidden == ("hidden1", "hidden2")
    assert "--hidden 1" in too_many.advice[0] and "determined" not in set(too_many.edges.status)

    none = netrecon.reconstruct(runs_of(Rig.of(STAR, hidden=0, noise=0.01)), "laplacian", hidden=1)
    assert none.verdict == "ambiguous" and "leave out --hidden" in none.advice[0]
    assert np.count_nonzero(none.edges.weight) == len(STAR)

    two = Rig.of([*STAR, (1, 10), (5, 10)], hidden=2, noise=0.01)
    too_few = netrecon.reconstruct(runs_of(two), "laplacian", hidden=1)
    edges = edges_with_truth(too_few, two.weights[:10, :10])
    assert too_few.verdict != "unique" and "--hidden 2" in too_few.advice[0]
    assert edges.truth[edges.sure & (edges.target != "hidden1")].all()
    assert "--hidden 2" in netrecon.reconstruct(runs_of(two), "laplacian").advice[0]


def test_a_misfit_of_another_kind_stays_a_misfit():
    one_way = np.roll(np.eye(5), 1, axis=1) - np.eye(5)
    runs = runs_of_matrix(one_way, np.random.default_rng(0))
    result = netrecon.reconstruct(runs, "laplacian", hidden=1, step=0.02)
    assert result.verdict != "unique" and "leave out --hidden" in result.advice[-1]


def runs_of_matrix(matrix, rng):
    runs = [driven_run(matrix, np.zeros((5, 0)), np.zeros((200, 0)), 0.02, rng) for _ in range(4)]
    return [run + 0.01 * rng.standard_normal(run.shape) for run in runs]


def test_a_change_is_dated_beside_a_hidden_node():
    rig = replace(HEATED, forcing=0.2)
    before = rig.log(3000, seed=0)
    after = rig.with_link(1, 2, 0).log(3000, seed=1)
    after["time"] += 150
    result = netrecon.reconstruct([before, after], "rc", inputs=HEATED.inputs, hidden=1)
    (change,) = result.report()["changes"]
    assert change["earliest"] < 150 < change["latest"]
    assert (change["links"][0]["source"], change["links"][0]["target"]) == ("n1", "n2")
    assert "determined" not in set(result.edges.status)


def test_candidates_need_not_name_the_hidden_node():
    ring = [(f"n{first}", f"n{second}") for first, second in RING]
    assert netrecon.reconstruct(runs_of(FREE), "laplacian", hidden=1, candidates=ring).verdict == "unique"
    forbidden = netrecon.reconstruct(runs_of(FREE), "laplacian", hidden=1, forbid=[("n3", "hidden1")])
    assert forbidden.verdict != "unique" and forbidden.matrix[3, 9] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--class", "symmetric"], "laplacian or rc"),
        (["--class", "thermal"], "laplacian or rc"),
        (["--class", "rc", "--directed"], "no --directed"),
        (["--class", "laplacian", "--tree"], "--tree"),
        (["--class", "laplacian", "--hidden", 7], "up to 6"),
        (["--class", "laplacian"], "column hidden1"),
    ],
)
def test_a_wrong_call_names_its_cause(tmp_path, options, words):
    FREE.whole_log(50, seed=0).to_csv(tmp_path / "run.csv", index=False)
    done = call("reconstruct", tmp_path / "run.csv", "--hidden", 1, *options, "-o", tmp_path / "out")
    assert done.code == 2 and words in " ".join(done.err.split())


def test_a_stuck_sensor_or_a_dead_log_gives_a_verdict():
    log = HEATED.log(600, seed=0)
    stuck = netrecon.reconstruct(log.assign(n1=5.0), "laplacian", inputs=HEATED.inputs, hidden=1)
    assert stuck.verdict != "unique"
    dead = log.assign(**dict.fromkeys(HEATED.measured, 0.0))
    for hidden in (0, 1):
        assert netrecon.reconstruct(dead, "rc", inputs=HEATED.inputs, hidden=hidden).verdict == "ambiguous"


def test_a_trial_takes_a_piece_between_outages_that_has_no_rows():
    made = netrecon.simulate(nodes=50, runs=8, noise=0.01, missing=0.02, outages=2, wild=5, seed=12)
    result = netrecon.reconstruct(made.trajectory, "laplacian")
    assert netrecon.compare(result, made.matrix).f1 > 0.95
