"""One-way and unequal links, from the samples to every command."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from known import FEWER, TIMES, driven_run, laplacian, logged, sensors
from scipy.linalg import expm, null_space, solve_continuous_lyapunov

import netrecon
from netrecon import InputError, compare, reconstruct, simulate, solvable


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def one_way(n, rng, kept=0.7):
    return (sensors(n, rng) > 0) * rng.uniform(0.5, 1.5, (n, n)) * (rng.random((n, n)) < kept)


def runs_of(matrix, rng, count=1, times=TIMES, noise=0.0, step=None):
    step, states = expm(matrix * times[1]) if step is None else step, [rng.uniform(0, 10, (count, len(matrix)))]
    for _ in times[1:]:
        states.append(states[-1] @ step.T)
    return [run + noise * rng.standard_normal(run.shape) for run in np.stack(states, axis=1)]


def table(result, truth):
    edges = result.edges
    i, j = ([result.nodes.index(name) for name in edges[end]] for end in ("target", "source"))
    return edges.assign(i=i, j=j, true=truth[i, j], sure=edges.status == "determined")


def assert_found(result, truth, within, share=1):
    edges, count = table(result, truth), np.count_nonzero(truth - np.diag(truth.diagonal()))
    sure = edges[edges.sure]
    assert result.directed and (sure.true != 0).all() and len(sure) >= share * count
    assert (sure.weight - sure.true).abs().max() < within
    assert share < 1 or np.abs(result.matrix - truth).max() < 4 * within


MATRICES = {
    "laplacian": lambda weights: laplacian(weights),
    "adjacency": lambda weights: weights / 3,
    "rc": lambda weights: weights - np.diag(weights.sum(0) + 0.1),
    "general": lambda weights: np.triu(weights) - np.tril(weights) - 0.3 * np.eye(len(weights)),
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize(("noise", "within"), [(0, 1e-8), (0.005, 0.05)])
def test_each_class_from_free_runs(kind, noise, within):
    rng, times = np.random.default_rng(0), np.linspace(0, 5, 301)
    truth = MATRICES[kind](one_way(12, rng))
    result = reconstruct(logged(runs_of(truth, rng, 12, times, noise), times), kind, directed=kind != "general")
    assert result.verdict == "unique"
    assert_found(result, truth, within)


@pytest.mark.parametrize("graph", [nx.cycle_graph(9, nx.DiGraph), nx.path_graph(9, nx.DiGraph)], ids=["ring", "chain"])
@pytest.mark.parametrize(("noise", "within"), [(0, 1e-8), (0.005, 0.05)])
def test_complex_and_defective_modes(graph, noise, within, rng):
    truth = laplacian(2 * nx.to_numpy_array(graph).T)
    log = logged(runs_of(truth, rng, 6, FEWER, noise), FEWER)
    assert_found(reconstruct(log, "laplacian", directed=True), truth, within)


def test_an_oscillation_of_many_cycles(rng):
    truth = np.array([[-0.05, 30, 0], [-30, -0.05, 1], [0, 0, -0.4]])
    assert_found(reconstruct(logged(runs_of(truth, rng)), "general"), truth, 1e-9)


def test_an_unclear_row_does_not_spoil_the_rest(rng):
    truth = laplacian(one_way(80, rng))
    (run,) = runs_of(truth, rng)
    result = reconstruct(logged([run]), "laplacian", directed=True)
    assert result.cause == "other networks fit"
    assert_found(result, truth, 1e-5, 0.7)
    edges = table(result, truth)
    assert ((edges.low <= edges.true + 1e-6) & (edges.true <= edges.high + 1e-6)).all()
    other = result.alternative
    assert np.abs(other - result.matrix).max() > 0.05 and np.abs(expm(other * 10) @ run[0] - run[-1]).max() < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_each_range_agrees_with_cvxpy(seed):
    """Unit weights give repeated modes, which one run cannot tell apart. Solutions differ on what it never shows."""
    rng, n = np.random.default_rng(seed), 7
    truth = laplacian(1.0 * (rng.random((n, n)) < 0.25) * ~np.eye(n, dtype=bool) * (np.arange(n) > 2)[:, None])
    (run,) = runs_of(truth, rng)
    krylov = np.column_stack([np.linalg.matrix_power(truth, k) @ run[0] for k in range(n)])
    seen = null_space(null_space((krylov / np.linalg.norm(krylov, axis=0).clip(1)).T, rcond=1e-10).T)
    matrix, pairs = cp.Variable((n, n)), ~np.eye(n, dtype=bool)
    rules = [matrix @ seen == truth @ seen, cp.sum(matrix, axis=1) == 0, matrix[pairs] >= 0]
    goal = cp.Parameter((n, n))
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(goal, matrix))), rules)
    result = reconstruct(logged([run]), "laplacian", directed=True)
    edges = table(result, truth).set_index(["i", "j"])
    assert result.resolution < 1e-6 and not edges.sure.all()
    for i, j in np.argwhere(pairs):
        ends = []
        for sign in (1, -1):
            goal.value = sign * np.outer(np.eye(n)[i], np.eye(n)[j])
            ends.append(sign * program.solve(solver=cp.HIGHS))
        found = edges.loc[(i, j), ["low", "high"]].tolist() if (i, j) in edges.index else [0, 0]
        assert found == pytest.approx(ends, abs=1e-4)


def test_driven_logs_give_the_links_and_the_gains(rng):
    truth, gains = MATRICES["rc"](one_way(6, rng)), np.eye(6)[:, ::2]
    inputs, times = rng.integers(0, 2, (150, 3)).repeat(40, axis=0) * 3.0, 0.05 * np.arange(6000)
    for noise, forcing, within in ((0, 0, 1e-8), (0.01, 0.3, 0.25)):
        states = driven_run(truth, gains, inputs, 0.05, rng, forcing) + noise * rng.standard_normal((6000, 6))
        result = reconstruct(logged([np.hstack([states, inputs])], times, "abc"), "rc", directed=True)
        assert_found(result, truth, within, 0.7)
        found = result.gains.query("status == 'determined'")
        assert set(zip(found.input, found.node, strict=True)) <= {("a", "n0"), ("b", "n2"), ("c", "n4")}
        assert len(found) >= 2 and np.allclose(found.gain, 1, atol=within)


@pytest.mark.parametrize(("noise", "within"), [(0, 1e-9), (1e-3, 0.01)])
def test_rounds(noise, within, rng):
    step, rounds = np.eye(10) + 0.12 * laplacian(one_way(10, rng)), np.arange(50.0)
    runs = runs_of(step, rng, 8, rounds, noise, step)
    assert_found(reconstruct(logged(runs, rounds), "laplacian", directed=True, discrete=True), step, within)


def test_priors_settle_what_one_run_cannot():
    """Two sources stand still, so only the sum of their pulls shows."""
    edges = [("n0", "n3"), ("n1", "n3"), ("n3", "n4")]
    plan = nx.DiGraph(edges)
    plan.add_node("n2")
    start = [1.0, 7.5, 2.2, 4.1, 9.3]
    log = simulate(plan, directed=True, x0=[start[int(name[1])] for name in plan]).trajectory
    assert reconstruct(log, "laplacian", directed=True).verdict == "ambiguous"
    unit = reconstruct(log, "laplacian", directed=True, unweighted=True)
    listed = reconstruct(log, "laplacian", directed=True, candidates=[*edges[::2], ("n4", "n3")])
    assert unit.verdict == "unique" and set(unit.to_networkx().edges) == set(edges)
    assert listed.verdict == "misfit"
    assert reconstruct(log, "laplacian", directed=True, candidates=edges).verdict == "unique"


@pytest.mark.parametrize("kind", ["laplacian", "rc"])
def test_a_tenth_of_one_way_flow_is_no_symmetric_network(kind, rng):
    weights, flow = sensors(16, rng), np.triu(rng.choice([-0.1, 0.1], (16, 16)), 1)
    for skew, verdict in ((flow - flow.T, "misfit"), (0, "unique")):
        truth = laplacian(weights * (1 + skew)) - 0.1 * (kind == "rc") * np.eye(16)
        result = reconstruct(log := logged(runs_of(truth, rng, 10, FEWER, 0.01), FEWER), kind)
        # Capacities take up much of the flow, and the rest may only show as doubtful pairs.
        assert result.verdict == verdict or (kind, verdict, result.verdict) == ("rc", "misfit", "ambiguous")
        if result.verdict == "misfit":
            assert "(--directed). A trial" in result.advice[0]
            assert_found(reconstruct(log, kind, directed=True), truth, 0.3, 0.9)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("thermal", {}, "class rc"),
        ("symmetric", {}, "class general"),
        ("laplacian", {"tree": True}, "--tree"),
        ("laplacian", {"method": "cvxpy"}, "--method"),
        ("rc", {"power": {"n0": "n1"}}, "--power"),
        ("rc", {"unweighted": True}, "--unweighted"),
    ],
)
def test_what_does_not_combine_is_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(np.ones((5, 2)), kind, directed=True, step=1, **options)


def test_the_simulator_solves_the_equation():
    made = simulate("ring", 5, "rc", directed=True, switched_inputs=1, smooth_inputs=1, samples=20001)
    (run,) = made.trajectory.runs
    states, inputs = run.values[:, :5], run.values[:, 5:]
    drive = np.c_[inputs[:-1, 0], (inputs[1:, 1] + inputs[:-1, 1]) / 2]
    rates = (states[1:] + states[:-1]) / 2 @ made.matrix.T + drive @ made.gains.T + made.offset
    assert np.abs(np.diff(states, axis=0) / run.times[1] - rates).max() < 1e-3 * np.abs(rates).max()
    assert not np.array_equal(made.matrix != 0, made.matrix.T != 0)
    stirred = simulate("ring", 4, "general", forcing=1, duration=20000, samples=40001)
    covariance = np.cov(stirred.trajectory.runs[0].values[1000:].T)
    assert covariance == pytest.approx(
        solve_continuous_lyapunov(stirred.matrix, -np.eye(4)), abs=0.1 * covariance.max()
    )


def test_a_planned_experiment():
    chain, fork = [("a", "b"), ("b", "c")], [("a", "d"), ("b", "d"), ("c", "d")]
    good = solvable(network=chain, x0=[1, 5, 2], network_class="laplacian", directed=True)
    assert (good.verdict, good.rank, good.recoverable) == ("unique", 3, True)
    bad = solvable(network=fork, x0=[1, 5, 2, 7], network_class="laplacian", directed=True)
    assert (bad.verdict, bad.rank) == ("ambiguous", 2) and ("a", "d") in bad.open_pairs


def test_files_figures_and_comparisons_keep_the_direction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = pd.DataFrame({"source": list("abcc"), "target": list("bcab"), "weight": [1, 2, 0.5, 0.7]})
    plan.to_csv("plan.csv", index=False)
    plan.rename(columns={"source": "target", "target": "source"}).to_csv("turned.csv", index=False)
    assert call("simulate", "--graph", "plan.csv", "--directed", "-o", "run.csv", "--json").json()["edges"] == 4
    assert call("reconstruct", "run.csv", "--class", "laplacian", "--directed", "--graphml", "-o", "out").code == 0
    assert set(nx.read_graphml("out/network.graphml").edges) == set(zip(plan.source, plan.target, strict=True))
    assert compare("out", "plan.csv").relative_error < 1e-9 and compare("out", "turned.csv").f1 == 0.5
    assert call("compare", "out/edges.csv", "plan.csv", "--directed", "--fail-on-change").code == 0
    assert "--directed" in call("compare", "plan.csv", "turned.csv").err
    assert call("plot", "out", "-o", "net.svg").code == 0 and 'id="arrows"' in (tmp_path / "net.svg").read_text()


def test_a_symmetric_result_counts_as_both_directions():
    made = simulate("ring", 5, "rc", runs=3)
    found = compare(reconstruct(made.trajectory, "rc", directed=True), reconstruct(made.trajectory, "rc"))
    assert found.f1 == 1 and not found.has_changed


def test_check_names_the_direction_that_changed():
    plan = [("a", "b", 1.0), ("b", "a", 0.5), ("b", "c", 0.8), ("c", "d", 1.2), ("d", "a", 0.6)]
    options = {"network_class": "rc", "directed": True, "switched_inputs": 4, "noise": 0.01, "duration": 200}
    logs = [
        simulate(each, samples=4001, **options).trajectory for each in (plan, [*plan[:1], ("b", "a", 1.0), *plan[2:]])
    ]
    baseline = reconstruct(logs[0], "rc", directed=True, until=150)
    assert netrecon.check(baseline, logs[0], since=150).status == "unchanged"
    found = netrecon.check(baseline, logs[1], since=150)
    assert found.changed[0][:2] == ("b", "a") and "from b to a" in found.alarms[0].message
