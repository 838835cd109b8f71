import numpy as np
import pytest
from scipy.optimize import nnls

from netrecon.model.arrays import RIDGE
from netrecon.solvers import block_pivoting
from netrecon.solvers.block_pivoting import nonnegative_solution


def problem(seed, unknowns=25):
    """Exponentials of close rates, which are nearly collinear as the taps of a kernel are, in very different units."""
    rng = np.random.default_rng(seed)
    columns = np.exp(-np.outer(np.arange(60), rng.uniform(0, 1, unknowns))) + 1e-3 * rng.standard_normal((60, unknowns))
    target = columns @ rng.uniform(-0.3, 1, unknowns)
    return columns, target, 10.0 ** rng.uniform(-8, 8, unknowns), rng


def test_any_guess_leads_to_the_solution_of_scipy(monkeypatch):
    single_steps = []
    step = block_pivoting._drop_one_at_a_time
    monkeypatch.setattr(block_pivoting, "_drop_one_at_a_time", lambda *given: single_steps.append(1) or step(*given))
    for seed in range(60):
        columns, target, units, rng = problem(seed)
        allowed = rng.random(25) < 0.8
        expected = np.zeros(25)
        expected[allowed], _ = nnls(columns[:, allowed], target)
        scaled = columns * units
        for share in (0, 0.5, 1):
            found = nonnegative_solution(scaled.T @ scaled, target @ scaled, allowed, rng.random(25) < share)
            np.testing.assert_allclose(found * units, expected, atol=1e-5)
    assert single_steps


def test_repeated_columns_and_an_exact_fit_end_at_the_planted_sum():
    columns, _, _, rng = problem(0, unknowns=8)
    planted = rng.uniform(0.5, 1, 8) * (np.arange(8) % 2)
    twice = np.hstack([columns, columns])
    gram = twice.T @ twice * (1 + RIDGE * np.eye(16))
    found = nonnegative_solution(gram, columns @ planted @ twice, np.ones(16, bool), np.zeros(16, bool))
    assert found.min() >= 0
    np.testing.assert_allclose(found[:8] + found[8:], planted, atol=1e-5)


@pytest.mark.parametrize(("size", "allowed", "sign"), [(0, True, 1), (3, False, 1), (3, True, -1)])
def test_the_solution_is_zero_where_nothing_may_or_can_help(size, allowed, sign):
    found = nonnegative_solution(np.eye(size), np.full(size, sign), np.full(size, allowed), np.ones(size, bool))
    assert found.tolist() == [0] * size
