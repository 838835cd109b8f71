"""Each step from the rows with memory to the chosen links, on a planted ring of rooms."""

import numpy as np
import pytest
from known import laplacian, logged

from netrecon.families.thermal.fit.elimination import largest_null_statistic, pooled_statistic, statistic_shares
from netrecon.families.thermal.fit.links import fit_thermal
from netrecon.families.thermal.fit.placement import MANY_NODES, MOST_SHARED, drivers_of_nodes
from netrecon.families.thermal.fit.screening import screened
from netrecon.families.thermal.fit.shortlist import band_correlation
from netrecon.families.thermal.rows.equations import Equations
from netrecon.fitting.grid import Grid
from netrecon.preprocessing.cleaning import LeftOut


def ring(nodes, weakest=0.08):
    weights = np.roll(np.eye(nodes), 1, axis=1) * np.append(np.full(nodes - 1, 0.08), weakest)[:, None]
    return weights + weights.T


def log_of(weights, count=2000):
    """The nodes, a heater in node 2, and weather that acts on all."""
    rng, nodes = np.random.default_rng(0), len(weights)
    inputs = (rng.random((count, 2)) < 0.1).cumsum(0) % 2 * 1.0
    states = 0.1 * rng.standard_normal((count, nodes)) + inputs @ [np.arange(nodes) == 2, np.full(nodes, 0.2)]
    states = np.roll(states, 1, axis=0)
    carry = 0.98 * np.eye(nodes) + laplacian(weights)
    for k in range(1, count):
        states[k] += carry @ states[k - 1]
    return np.hstack([states, inputs])


def equations_of(values):
    return Equations.of(Grid(logged([values], np.arange(float(len(values))), ("heater", "weather")), 1.0), LeftOut())


def fit_of(values, tree=False):
    return fit_thermal(equations_of(values), ~np.eye(values.shape[1] - 2, dtype=bool), {}, None, tree=tree)


@pytest.fixture(scope="module")
def fit():
    return fit_of(log_of(ring(5)))


def test_the_planted_links_and_the_heaters_home_are_found(fit):
    np.testing.assert_array_equal(fit.linked, ring(5) > 0)
    assert fit.input_nodes.tolist() == [2, MANY_NODES]
    assert fit.heaters == {2: 5}


def test_offsets_units_and_the_order_of_the_nodes_change_no_kernel(fit):
    order = np.array([3, 0, 2, 4, 1])
    other = fit_of(log_of(ring(5))[:, [*order, 5, 6]] * [*[1.8] * 5, 1e3, 1e-3] + 32)
    ours, theirs = (each.bank.by_signal(each.coefficients)[:, :5] for each in (fit, other))
    np.testing.assert_allclose(theirs, ours[np.ix_(order, order)], atol=1e-5)
    np.testing.assert_allclose(other.noise, 1.8 * fit.noise[order], rtol=1e-5)


def test_a_tree_gives_up_the_weakest_link_of_a_loop():
    weights = ring(5, weakest=0.04)
    np.testing.assert_array_equal(fit_of(log_of(weights), tree=True).linked, weights > 0.05)


def test_screening_lists_every_allowed_link_but_not_every_pair_and_takes_the_users_word_for_a_home():
    weights, allowed = ring(16), ~np.eye(16, dtype=bool)
    allowed[7, 8] = allowed[8, 7] = False
    found = screened(equations_of(log_of(weights)), allowed, {0: (3,)})
    np.testing.assert_array_equal(found.listed[weights > 0], allowed[weights > 0])
    assert found.listed.sum() < allowed.sum() / 2
    assert (found.input_nodes.tolist(), found.found_input_nodes.tolist()) == ([3, MANY_NODES], [2, MANY_NODES])
    assert np.median(found.variance) == pytest.approx(0.1**2, rel=0.05)


def test_likeness_is_the_correlation_between_the_middle_and_the_slowest_time_scale(fit):
    taps, columns = fit.bank, np.random.default_rng(0).standard_normal((fit.bank.regressors, 50)) + 3
    columns[taps.constant_column] = 1
    signals = columns[: taps.constant_column].reshape(taps.signals, taps.width, -1)[:5]
    expected = np.corrcoef(signals[:, taps.width // 2] - signals[:, -2])
    np.testing.assert_allclose(band_correlation(taps, columns @ columns.T), expected, atol=1e-12)


def test_a_node_gets_its_own_input_and_the_shared_ones_that_it_answers_most():
    homes, strengths = np.array([1] + [MANY_NODES] * (MOST_SHARED + 2)), np.arange(MOST_SHARED + 3.0)
    first, second = drivers_of_nodes(homes, {}, np.column_stack([strengths[::-1], strengths]))
    assert (first - 2).tolist() == list(range(1, MOST_SHARED + 1))
    assert (second - 2).tolist() == [0, *range(3, MOST_SHARED + 3)]


def test_two_ends_add_their_evidence_and_one_alone_counts_half():
    ends = np.array([[0, 8.0, 8], [8, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(pooled_statistic(ends), [[0, 16, 4], [16, 0, 0], [4, 0, 0]])
    np.testing.assert_allclose(statistic_shares(100 * ring(4), null_level=1), (ring(4) > 0) / 2)


@pytest.mark.parametrize("candidates", [10, 300])
def test_the_chance_level_is_a_little_above_the_usual_largest_evidence_of_noise(candidates):
    largest = np.random.default_rng(0).chisquare(1, (1000, candidates)).max(1)
    assert 0.1 < np.mean(largest > largest_null_statistic(candidates)) < 0.35
