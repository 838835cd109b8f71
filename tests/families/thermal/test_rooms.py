"""What is inferred from a fit with memory, on four rooms in a row that are simulated here."""

from dataclasses import replace

import numpy as np
import pytest
from known import laplacian, logged

from netrecon.families.thermal.fit.links import fit_thermal
from netrecon.families.thermal.inference.held_out import held_out
from netrecon.families.thermal.inference.model_error import error_levels, single_pair_tests
from netrecon.families.thermal.inference.resampling import partial_fits, resampled_effects
from netrecon.families.thermal.inference.switches import switches
from netrecon.families.thermal.rows.equations import Equations
from netrecon.fitting.block_weights import DRAWN
from netrecon.fitting.grid import Grid
from netrecon.preprocessing.cleaning import LeftOut

ROW = 0.08 * (np.eye(4, k=1) + np.eye(4, k=-1))
LEAK, FORCING, COUNT = 0.05, 0.1, 3000
POWERS, DOOR = {4: 0, 5: 3}, 6  # numbered as signals


def rooms(weights=ROW, *, door=0.0, allowed=None):
    """Heaters at both ends, and a door between 1 and 2. All switch at random."""
    rng = np.random.default_rng(0)
    inputs = (rng.random((COUNT, 3)) < 0.03).cumsum(0) % 2 * 1.0
    states, opened = FORCING * rng.standard_normal((COUNT, 4)), weights.copy()
    opened[1, 2] = opened[2, 1] = weights[1, 2] + door
    carries = [(1 - LEAK) * np.eye(4) + laplacian(each) for each in (weights, opened)]
    for k in range(1, COUNT):
        states[k] += carries[int(inputs[k - 1, 2])] @ states[k - 1] + [inputs[k - 1, 0], 0, 0, inputs[k - 1, 1]]
    log = logged([np.hstack([states, inputs])], np.arange(float(COUNT)), ("first", "last", "door"))
    allowed = ~np.eye(4, dtype=bool) if allowed is None else allowed
    return fit_thermal(Equations.of(Grid(log, 1.0), LeftOut()), allowed, {0: (0,), 1: (3,)}, None, tree=False)


@pytest.fixture(scope="module")
def fit():
    return rooms()


@pytest.fixture(scope="module")
def partial(fit):
    return partial_fits(fit)


def test_a_door_switches_its_own_link_and_only_if_it_changes_it(fit):
    expected = np.full((4, 4), -1)
    np.testing.assert_array_equal(switches(fit, ROW > 0, POWERS), expected)
    expected[1, 2] = expected[2, 1] = DOOR
    np.testing.assert_array_equal(switches(rooms(door=0.1), ROW > 0, POWERS), expected)


def test_held_out_errors_are_the_forcing_and_larger_without_the_links(fit, partial):
    held = held_out(fit, partial)
    np.testing.assert_allclose(held.error(held.with_links), FORCING, rtol=0.05)
    assert (held.error(held.by_own_half) < held.error(held.with_links)).all()
    assert (held.error(held.with_links) < held.error(held.without_links)).all()
    np.testing.assert_allclose(held.correlation, np.eye(4), atol=0.06)
    assert not held.failing.any()


def test_a_node_with_a_wrong_equation_fails_alone(fit, partial):
    wrong = replace(partial, without_block=partial.without_block * np.array([1, 1, -5, 1])[:, None])
    held = held_out(fit, wrong)
    assert held.failing.tolist() == (held.explained == 0).tolist() == [False, False, True, False]


def test_partial_fits_are_the_same_from_kept_sums_and_from_new_ones(fit, partial):
    anew = partial_fits(replace(fit, block_products=None))
    for name in ("without_block", "without_links", "halves"):
        np.testing.assert_allclose(getattr(anew, name), getattr(partial, name), atol=1e-6)
    assert not (fit.bank.by_signal(partial.without_links)[:, :, :4].any((0, 3)) & ~np.eye(4, dtype=bool)).any()


def test_resampled_steady_effects_scatter_around_the_planted_ones(fit):
    effects = resampled_effects(fit).steady[..., :4]
    shares = (effects / -effects.diagonal(axis1=1, axis2=2)[..., None])[:, ROW > 0]
    expected, spread = (ROW / (ROW.sum(1, keepdims=True) + LEAK))[ROW > 0], shares[DRAWN].std(0)
    assert (np.abs(shares[0] - expected) < 3 * spread).all()
    assert (spread < expected / 3).all()


def test_a_link_that_was_left_out_shows_as_a_lone_pair(fit):
    assert single_pair_tests(fit, np.ones(4)).statistic.max() < 12
    weights = ROW.copy()
    weights[0, 3] = weights[3, 0] = 0.02
    lone = single_pair_tests(rooms(weights, allowed=ROW > 0), np.ones(4))
    assert lone.statistic[[0, 3]].argmax(1).tolist() == [3, 0]
    assert lone.statistic[[1, 2]].max() < 12 < 25 < lone.statistic[[0, 3], [3, 0]].min()


def test_a_negative_link_raises_the_error_level_of_its_ends(fit):
    assert error_levels(fit).max() < 5
    weights = ROW.copy()
    weights[0, 3] = weights[3, 0] = -0.02
    assert error_levels(rooms(weights))[[0, 3]].min() > 15


@pytest.mark.parametrize("noise", [0.0, 0.05, 0.2])
def test_forcing_is_not_taken_for_the_sensors_noise(noise):
    rng = np.random.default_rng(1)
    states = FORCING * rng.standard_normal((20_000, 4))
    for k in range(1, len(states)):
        states[k] += ((1 - LEAK) * np.eye(4) + laplacian(ROW / 4)) @ states[k - 1]
    log = logged([states + noise * rng.standard_normal(states.shape)], np.arange(20_000.0), ())
    fit = fit_thermal(Equations.of(Grid(log, 1.0), LeftOut()), ~np.eye(4, dtype=bool), {}, None, tree=False)
    # The spectrum at its fast end alone would allow for half of the forcing.
    assert (0.9 * noise < fit.noise).all()
    assert (fit.noise < 1.1 * np.hypot(noise, FORCING / 4)).all()
