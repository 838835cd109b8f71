"""Sums that are made table by table, against the same sums over the whole log."""

from dataclasses import replace

import numpy as np
import pytest
from known import logged

from netrecon import reconstruct, simulate
from netrecon.families.thermal.rows.block_products import BlockProducts
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.rows.means import direction_strengths, gramian_and_means
from netrecon.families.thermal.rows.products import Weighting, all_products, node_products, weighted_products
from netrecon.fitting.grid import Grid
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.gramian import Gramian
from netrecon.preprocessing.cleaning import LeftOut

TIMES = np.arange(2001.0)
STEPS = np.random.default_rng(0).uniform(-1, 1, (2001, 3))


def equations_of(*runs):
    return Equations.of(Grid(logged(runs, TIMES, ("u",)), 1.0), LeftOut())


def test_the_products_are_those_of_the_changes_in_the_even_and_in_the_odd_blocks():
    equations = equations_of(STEPS.cumsum(0))
    halves, freedom = all_products(equations)
    changes, odd = np.column_stack([np.ones(2000), STEPS[1:, :2]]), np.arange(2000) * BLOCKS // 2000 % 2 == 1
    expected = np.array([changes[part].T @ changes[part] for part in (~odd, odd)])
    courses = [table.transient for table in equations.tables()]
    for block, (start_up, own) in enumerate(zip(courses, np.split(changes, BLOCKS), strict=True)):
        expected[block % 2] -= own.T @ np.linalg.pinv(start_up) @ start_up @ own
    np.testing.assert_allclose(halves[:, -3:, -3:], expected, atol=1e-8)
    assert freedom == 2000 - sum(map(len, courses)) < 2000


def test_a_nodes_products_are_its_part_of_all_products():
    equations, own = equations_of(STEPS.cumsum(0)), np.array([1, 4, 9, 20])
    found = node_products(equations, {1: own}, np.arange(BLOCKS) % 2)[1]
    np.testing.assert_allclose(found, all_products(equations)[0][:, own[:, None], own], atol=1e-6)


def test_the_kept_blocks_give_a_nodes_products_in_any_order_of_its_columns():
    equations, own = equations_of(STEPS.cumsum(0), 3 + STEPS[::-1].cumsum(0)), np.array([9, 1, 20, 4])
    blocks = BlockProducts.if_small(equations.bank.regressors + 2)
    all_products(equations, blocks)
    np.testing.assert_allclose(blocks.of(own), node_products(equations, {1: own}, range(BLOCKS))[1], atol=1e-6)
    assert BlockProducts.if_small(10**6) is None


def test_the_forecasts_are_the_same_if_the_blocks_are_not_kept(monkeypatch):
    made = simulate("path", 3, "thermal", samples=1500, noise=0.02)
    kept = reconstruct(made.trajectory, "thermal", power=made.power).report()["forecast"]
    monkeypatch.setattr("netrecon.families.thermal.rows.block_products._MAX_CELLS", 0)
    summed_again = reconstruct(made.trajectory, "thermal", power=made.power).report()["forecast"]
    for key in ("error", "without_links"):
        assert summed_again[key] == pytest.approx(kept[key], rel=1e-6)


def test_the_weights_are_the_same_whether_or_not_the_log_is_held_in_memory():
    values = STEPS.cumsum(0)
    values[700:703, 0] = np.nan
    held = equations_of(values)
    squares = np.hstack([table.errors(np.zeros((2, held.bank.regressors))) ** 2 for table in held.tables()])
    for equations in (held, replace(held, cached_pieces=None)):
        weighting = Weighting.after(equations, np.zeros((2, held.bank.regressors)))
        weights = np.hstack([weighting.roots(table) for table in equations.tables()]) ** 2
        # The window of the step 704 holds six usable steps, as the steps 699 to 702 have no reading at one end.
        assert (weights[0, 699:703] == 0).all()
        assert weights[0, 704] == pytest.approx(1 / (1 + squares[0, 703:709].mean() / weighting.median_variance[0]))


def test_a_step_is_weighted_by_the_local_variance_of_its_own_node():
    changes = np.sign(STEPS) * [1, 100, 1]
    changes[1200:1500, 0] *= 3
    equations = equations_of(changes.cumsum(0))
    weighting = Weighting.after(equations, np.zeros((2, equations.bank.regressors)))
    weights = np.hstack([weighting.roots(table) for table in equations.tables()]) ** 2
    np.testing.assert_allclose(weights[:, 1210:1490].T, np.tile([1 / (1 + 3**2), 1 / 2], (280, 1)))
    np.testing.assert_allclose(weights[:, 1510:], 1 / 2)
    own = np.array([equations.bank.change_column(0)])
    sums = weighted_products(equations, weighting, {0: own}, range(BLOCKS))[0].usual(own)
    assert sums[BLOCKS // 2 :].sum() == pytest.approx(weights[0, 1000:] @ changes[1001:, 0] ** 2)


def test_one_pass_gives_the_products_of_both_lengths_of_memory():
    usual = equations_of(STEPS.cumsum(0), 3 + STEPS[::-1].cumsum(0))
    taps, longer = usual.bank, replace(usual, bank=usual.bank.longer())
    weighting = Weighting.after(usual, np.zeros((2, taps.regressors)))
    sums = weighted_products(usual, weighting, {1: taps.longer_rows}, [0] * BLOCKS)[1]
    for equations, found in ((usual, sums.usual(np.arange(taps.regressors + 2))), (longer, sums.longer)):
        expected = 0
        for table, plain in zip(equations.tables(), usual.tables(), strict=True):
            columns = table.logged - plain.shift[taps.longer_rows if equations is longer else slice(-3), None]
            columns = table.without_transient(columns, weighting.roots(plain)[1])
            expected += columns @ columns.T
        np.testing.assert_allclose(found[0], expected, rtol=1e-7, atol=1e-5)


def test_the_means_are_those_of_all_runs_together():
    runs = np.array([STEPS.cumsum(0), 5 - STEPS[::-1].cumsum(0) / 2])
    gramian, means, rates = gramian_and_means(equations_of(*runs))
    nodes = runs[..., :2]
    np.testing.assert_allclose(gramian.P, np.trapezoid(nodes[..., None] * nodes[..., None, :], axis=1).sum(0))
    np.testing.assert_allclose(means, runs[:, 1:].mean((0, 1)))
    np.testing.assert_allclose(rates, np.diff(nodes, axis=1).mean((0, 1)))


def test_only_the_planted_directions_are_stronger_than_the_noise_in_any_units():
    rng, units = np.random.default_rng(0), np.geomspace(1e-6, 1e6, 6)
    directions = np.linalg.qr(rng.standard_normal((6, 2)))[0].T
    states = rng.standard_normal((2001, 2)) * [30, 5] @ directions + rng.standard_normal((2001, 6)) + 100
    strengths = direction_strengths(Gramian.of(TIMES, states * units, discrete=False, smooth=False), units)
    np.testing.assert_allclose(strengths, np.sqrt((np.array([30, 5, 0, 0, 0, 0]) ** 2 + 1) / 2), rtol=0.06)
