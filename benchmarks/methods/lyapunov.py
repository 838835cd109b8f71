"""The paper's constrained Lyapunov equation S P + P S = Q, typed into cvxpy."""

import cvxpy as cp
import numpy as np

from benchmarks.methods.runs import Regime, Runs, Setting, grid


def settings(regime: Regime) -> list[Setting]:
    forms = {"exact": ("residual", "equation"), "noisy": ("residual",), "forced": ("forced", "residual")}
    return grid(solver=("SCS", "CLARABEL"), form=forms[regime])


def fit(runs: Runs, solver: str, form: str, seconds: float) -> np.ndarray:
    """The solver stops after `seconds` with what it has."""
    first, last = runs.states[:, 0], runs.states[:, -1]
    n = first.shape[1]
    weights = _simpson_weights(len(runs.times)) * runs.step
    P = sum(run.T * weights @ run for run in runs.states)
    Q = last.T @ last - first.T @ first
    if form == "forced":
        Q -= _quadratic_variation(runs) * np.eye(n)
    # The rows of S sum to zero, so the equation also holds without the nodes' mean, which would swamp the rest.
    centring = np.eye(n) - 1 / n
    P, Q = centring @ P @ centring, centring @ Q @ centring
    P, Q = P * n / np.trace(P), Q * n / np.trace(P)

    S = cp.Variable((n, n), symmetric=True)
    laplacian = [cp.upper_tri(S) >= 0, cp.sum(S, axis=1) == 0]
    residual = S @ P + P @ S - Q
    if form == "equation":
        problem = cp.Problem(cp.Minimize(0), [*laplacian, residual == 0])
    else:
        problem = cp.Problem(cp.Minimize(cp.norm(residual, "fro")), laplacian)
    try:
        problem.solve(solver=solver, **{"time_limit_secs" if solver == "SCS" else "time_limit": seconds})
    except cp.SolverError as failure:
        raise ArithmeticError(f"{solver} failed.") from failure
    if S.value is None:
        raise ArithmeticError(f"{solver} found the problem {problem.status}.")
    return S.value


def _quadratic_variation(runs: Runs) -> float:
    """What white forcing adds to the diagonal of Q. Measurement noise is the same at both lags, and cancels."""
    one, two = (np.mean((runs.states[:, lag:] - runs.states[:, :-lag]) ** 2) for lag in (1, 2))
    return float(two - one) * len(runs.states) * (len(runs.times) - 1)


def _simpson_weights(samples: int) -> np.ndarray:
    if samples % 2 == 0:
        raise ValueError("Simpson's rule needs an odd number of samples.")
    weights = np.where(np.arange(samples) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    return weights / 3
