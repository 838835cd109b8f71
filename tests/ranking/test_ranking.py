import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from known import laplacian, weights_of
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import approx_fprime, least_squares
from scipy.stats import genhyperbolic, mannwhitneyu

import netrecon
from netrecon.families.first_order.slowly_sampled.likelihood import Linearised, Transitions, sampled_fit, sampled_start
from netrecon.families.first_order.space import space_of
from netrecon.families.registry import family_of
from netrecon.model.classes import RC
from netrecon.model.network import Links
from netrecon.ranking import pairs, structural
from netrecon.ranking.densities import hyperbolic_loss
from netrecon.ranking.quality import ranking_quality
from netrecon.ranking.series import Series


def one_way(seed, nodes=10):
    rng = np.random.default_rng(seed)
    links = np.roll(np.eye(nodes), 1, 0) + np.roll(np.eye(nodes), 4, 0) * (rng.random((nodes, 1)) < 0.4)
    return links * rng.uniform(0.3, 0.6, links.shape)


def forced(matrix, step, seed, samples=3000, forcing=2.0):
    """An Ornstein–Uhlenbeck process, sampled exactly."""
    spread, carry = solve_continuous_lyapunov(matrix, -forcing * np.eye(len(matrix))), expm(matrix * step)
    run = np.random.default_rng(seed).multivariate_normal(
        0 * matrix[0], spread - carry @ spread @ carry.T, samples + 100
    )
    for k in range(1, len(run)):
        run[k] += carry @ run[k - 1]
    return run[100:]


def truth_of(result, weights):
    edges = result.edges
    return weights[edges.target.str[1:].astype(int), edges.source.str[1:].astype(int)]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("step", [0.5, 1.2])
def test_a_slowly_sampled_log_determines_most_links_and_no_false_one(directed, step):
    sure, covered, true = 0, 0, 0
    for seed in range(3):
        capacity = np.ones(10) if directed else np.random.default_rng(seed).uniform(0.7, 1.3, 10)
        links = one_way(seed) if directed else (one_way(seed) + one_way(seed).T) / 1.5
        matrix = links - np.eye(10) if directed else (laplacian(links) - 0.3 * np.eye(10)) / capacity[:, None]
        result = netrecon.reconstruct(20 + forced(matrix, step, seed), "rc", directed=directed, step=step)
        edges, weights = result.edges, truth_of(result, links / capacity.mean())
        determined = edges.status == "determined"
        assert (weights[determined] > 0).all() and result.noise < 1e-3 and result.rank == 10
        assert np.count_nonzero(weights) >= (links > result.resolution).sum() // (1 if directed else 2)
        assert result.verdict == "unique" or (result.cause == "too coarse" and "Sample faster" in result.advice[0])
        assert netrecon.compare(result, matrix).average_precision > 0.95
        sure, true = sure + determined.sum(), true + np.count_nonzero(links) // (1 if directed else 2)
        covered += (determined & (edges.low <= weights) & (weights <= edges.high)).sum()
    assert sure >= 0.8 * true and covered >= 0.85 * sure


def test_sensor_noise_on_slow_samples_leaves_a_guess_that_claims_nothing_false():
    links = one_way(0)
    run = forced(links - np.eye(10), 1, 0, 6000)
    noisy = run + np.random.default_rng(1).normal(0, 0.8, run.shape)
    result = netrecon.reconstruct(noisy, "rc", directed=True, step=1)
    found = netrecon.compare(result, links - np.eye(10))
    assert (truth_of(result, links)[result.edges.status == "determined"] > 0).all()
    assert found.f1 > 0.8 and found.average_precision > 0.9 and result.verdict == "ambiguous"


def test_the_likelihood_of_slow_samples_agrees_with_a_general_solver():
    links = one_way(2, 5)
    data, space = (
        Transitions.of([forced(links - np.eye(5), 1, 0)], 5, 1.0),
        space_of(family_of(RC).directed_class(RC), 5),
    )
    estimate = sampled_fit(data, sampled_start(data, space, np.flatnonzero(links)))
    left, right = np.linalg.cholesky(data.precision).T, np.linalg.cholesky(data.gram)

    def misses(values):
        return (
            left @ (data.regression - expm(space.matrix(estimate.keys, values, np.ones(5)).toarray())) @ right
        ).ravel()

    other = least_squares(misses, 0 * estimate.values)
    assert estimate.values == pytest.approx(other.x, abs=0.01)
    assert Linearised(data, estimate).covariance == pytest.approx(np.linalg.inv(other.jac.T @ other.jac), abs=1e-4)


def test_skewed_forcing_tells_the_direction_of_links_that_are_faster_than_the_samples():
    links, rng = np.tril(one_way(3)), np.random.default_rng(0)
    run = np.linalg.solve(np.eye(10) - links, rng.exponential(size=(10, 2000))).T
    result = netrecon.reconstruct(run, "rc", directed=True, step=1)
    assert netrecon.compare(result, links).average_precision > 0.95 and not (result.edges.status == "determined").any()
    # No unit of any node changes the ranking.
    other = netrecon.reconstruct(run * np.geomspace(1e-3, 1e3, 10) + 7, "rc", directed=True, step=60)
    assert set(map(tuple, other.pairs.to_numpy()[:9, :2])) == set(map(tuple, result.pairs.to_numpy()[:9, :2]))


def test_few_samples_of_signed_links_give_a_sparse_guess():
    rng = np.random.default_rng(0)
    links = one_way(4, 30) * rng.choice([-1, 1], (30, 30))
    runs = [forced(links - np.eye(30), 0.7, seed, 25) for seed in range(20)]
    result = netrecon.reconstruct(runs, "general", step=0.7)
    found = netrecon.compare(result, links - np.eye(30))
    assert len(result.edges) < 90 and len(result.pairs) == 30 * 29 and found.average_precision > 0.7 and found.f1 > 0.5


def test_an_exact_run_of_too_low_a_rank_gives_a_sparse_network_that_fits_it():
    matrix, times = one_way(5, 40) - np.eye(40), np.linspace(0, 4, 201)
    start = np.random.default_rng(0).uniform(0, 10, 40)
    run = np.array([expm(matrix * time) @ start for time in times])
    result = netrecon.reconstruct(run, "general", time=times)
    assert result.rank < 40 and result.verdict == "ambiguous" and len(result.edges) < 40 * result.rank
    assert not (result.edges.status == "determined").any()
    assert expm(result.matrix * 0.5) @ start == pytest.approx(run[25], abs=1e-4)


def test_the_hyperbolic_loss_is_that_of_scipy_and_its_slope_that_of_differences():
    errors, skew, shape = np.random.default_rng(0).normal(size=(50, 1)), 0.4, 1.7
    density = genhyperbolic(1, shape * np.cosh(skew), shape * np.sinh(skew), scale=np.sqrt(shape))
    assert hyperbolic_loss(errors, np.array([skew]), np.log([shape]))[0] == pytest.approx(
        -density.logpdf(errors).mean()
    )
    series = Series.of([np.random.default_rng(1).exponential(size=(200, 3))], 3)
    for tied, size in ((True, 2 * 9 + 18), (False, 4 * 9 + 18)):
        variant = structural.Structural.of(series, ~np.eye(3, dtype=bool), tied=tied, signed=True)
        terms, point = variant._terms(series).astype(float), np.random.default_rng(2).uniform(0, 0.1, size)
        slope = approx_fprime(point, lambda unknowns, v=variant, t=terms: v._loss(unknowns, t)[0], 1e-3)
        assert variant._loss(point, terms)[1] == pytest.approx(slope, abs=5e-3)


def test_the_quality_of_a_ranking_with_ties_and_unscored_pairs():
    rng = np.random.default_rng(0)
    linked = rng.random(200) < 0.2
    scores = np.round(rng.normal(linked * 1.0)).clip(-1)
    precision, area = ranking_quality(scores[scores > -1], linked[scores > -1], 200, linked.sum())
    assert precision == pytest.approx(np.mean([linked[scores >= score].mean() for score in scores[linked]]))
    assert area == pytest.approx(mannwhitneyu(scores[linked], scores[~linked])[0] / linked.sum() / (~linked).sum())


def test_every_class_writes_its_pairs_with_the_determined_edges_first(tmp_path):
    weights = weights_of(nx.cycle_graph(6), rng := np.random.default_rng(0))
    times, logged = np.linspace(0, 5, 101), Rig.on(nx.cycle_graph(6), 0).logged()
    run = np.array([expm(laplacian(weights) * time) for time in times]) @ rng.uniform(0, 10, 6)
    names = {"n0": "=a", "n1": 'b,"c"'}
    exact = netrecon.reconstruct(pd.DataFrame(run).add_prefix("n").rename(columns=names), "laplacian", time=times)
    for result in exact, netrecon.reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power):
        result.save(tmp_path / "out")
        table = pd.read_csv(tmp_path / "out/pairs.csv").replace("'=a", "=a")
        pd.testing.assert_frame_equal(table, result.pairs, check_dtype=False)
        assert len(table) == 15 and table.score.is_monotonic_decreasing and (table.score > 2).sum() == 6
        seen = call("compare", tmp_path / "out", tmp_path / "out/edges.csv", "--json").json()
        assert (seen["average_precision"], seen["auroc"]) == (1, 1)
    assert netrecon.compare(weights, weights).auroc is None


def test_a_large_network_lists_the_best_pairs_of_each_node():
    count, others = 2001, np.arange(1, 81)
    links = Links(0 * others, others, 1.0 * others, 0.0 * others, 2.0 * others, others > 0)
    assert pairs.scored_pairs(count, links, None, None, directed=False).target.tolist() == others[::-1].tolist()
    source, target = np.triu_indices(120, 1)
    dense = Links(source, target, 1.0 + source + target, 0.0 * source, 0.0 * source, source >= 0)
    listed = pairs.scored_pairs(count, dense, None, None, directed=False)
    assert set(listed.target[listed.source == 0]) == set(range(70, 120))


def test_spikes_that_are_the_signal_stay_in_the_log():
    rng = np.random.default_rng(0)
    rain = rng.exponential(10, (364, 5)) * (rng.random((364, 5)) < 0.08)
    for run in rain.round(2), rain + rng.normal(0, 0.05, rain.shape):
        result = netrecon.reconstruct(run, "rc", directed=True, step=1)
        left_out = result.report()["left_out"]
        assert left_out["rows"] == left_out["wild_values"] == 0 and "Nothing moves" not in result.reason


def test_no_weakest_edge_is_named_where_there_is_none():
    result = netrecon.reconstruct(forced(-np.eye(4), 0.05, 1), "rc", step=0.05)
    assert not len(result.edges) and "Any pair could have" in result.reason and result.resolution < 0.5


def test_a_users_own_pairs_file_stays(tmp_path):
    (own := tmp_path / "pairs.csv").write_text("source,target\nn0,n1\n")
    for _ in range(2):
        netrecon.reconstruct(netrecon.simulate("path", 3).trajectory, "laplacian").save(tmp_path)
    assert own.read_text() == "source,target\nn0,n1\n" and netrecon.compare(tmp_path, own).auroc is None
