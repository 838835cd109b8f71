import numpy as np
import pytest
from calling import call
from known import laplacian, runs_of, sensors
from problems import problem_of

from netrecon.families.first_order.fit.search import empty_estimate
from netrecon.fitting.rowwise import search_rows
from netrecon.lyapunov.problem import NORMAL_PRECISION
from netrecon.solvers.active_set import nonnegative_fit
from netrecon.solvers.polytope import Polytope


@pytest.fixture
def no_convergence(monkeypatch):
    """SciPy's own way of running out of steps."""
    calls = []

    def nnls(*_, **__):
        calls.append(1)
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr("scipy.optimize.nnls", nnls)
    yield
    assert calls


def test_the_fit_is_the_best_and_its_residual_is_true():
    """SciPy 1.15 fails on a few of these."""
    rng = np.random.default_rng(0)
    for rows, width in rng.integers(2, 6, (2000, 2)):
        columns, target = rng.standard_normal((rows, width)), rng.standard_normal(rows)
        values, left = nonnegative_fit(columns, target)
        residual = target - columns @ values
        pulls = residual @ columns
        assert abs(left - np.linalg.norm(residual)) < 1e-8
        assert values.min() >= 0 and np.where(values > 0, np.abs(pulls), pulls).max() < 1e-8


def test_no_columns_leave_the_whole_target():
    values, left = nonnegative_fit(np.zeros((2, 0)), np.array([3.0, 4.0]))
    assert (values.shape, left) == ((0,), 5)


def test_an_unfinished_search_gives_no_nearest_point(no_convergence):
    assert Polytope(np.eye(2), -np.ones(2)).nearest(np.eye(2), np.zeros(2)) is None


def test_an_unfinished_heat_balance_is_refused(no_convergence, tmp_path):
    call("simulate", "--class", "thermal", "--nodes", 3, "-o", tmp_path / "log.csv")
    drivers = ["--input", "outdoor", "--input", "sun", "--power", "heater_*", "*"]
    refused = call("reconstruct", tmp_path / "log.csv", "--class", "thermal", *drivers, "-o", tmp_path / "out")
    assert refused.code == 2 and "did not converge" in refused.err and not (tmp_path / "out").exists()


def test_unfinished_rows_are_not_called_converged(request):
    rng = np.random.default_rng(0)
    problem = problem_of(runs_of(laplacian(sensors(5, rng)), rng, 2), "general")
    design = problem.design(empty_estimate(problem), NORMAL_PRECISION)
    assert search_rows(problem, design, empty_estimate(problem)).converged
    request.getfixturevalue("no_convergence")
    assert not search_rows(problem, design, empty_estimate(problem)).converged
