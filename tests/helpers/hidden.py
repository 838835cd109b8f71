"""Networks with masses that no sensor sees, stepped exactly. The truth is their Kron reduction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from known import laplacian, weights_of
from scipy.linalg import expm
from scipy.signal import lfilter


@dataclass(frozen=True)
class Logged:
    frame: pd.DataFrame
    power: dict
    weights: np.ndarray
    capacity: np.ndarray
    loss: float


@dataclass(frozen=True)
class Rig:
    """Each link is a wall with one mass in its middle, and each room has a floor. A step of the log is 1."""

    weights: np.ndarray
    capacity: np.ndarray
    leak: np.ndarray
    seed: int
    hidden: bool
    floor: float

    @classmethod
    def on(cls, graph, seed, hidden=True, floor=30):
        rng, n = np.random.default_rng(seed), len(graph)
        return cls(weights_of(graph, rng), rng.uniform(10, 30, n), rng.uniform(0.3, 0.8, n), seed, hidden, floor)

    def _system(self, weights):
        n, pairs = len(weights), np.argwhere(np.triu(self.weights))
        if not self.hidden:
            return laplacian(weights) - np.diag(self.leak), self.capacity
        full = np.zeros((2 * n + len(pairs),) * 2)
        full[np.arange(n), n + np.arange(n)] = 2
        for wall, (i, j) in enumerate(pairs, start=2 * n):
            full[i, wall] = full[j, wall] = 2 * self.weights[i, j]
        # What is added to a link has no mass, like a door.
        full[:n, :n] = np.triu(np.maximum(weights - self.weights, 0))
        for wall, (i, j) in enumerate(pairs, start=2 * n):
            full[[i, j], wall] *= min(weights[i, j] / self.weights[i, j], 1)
        masses = np.concatenate([self.capacity, np.full(n, self.floor), 30 * self.weights[tuple(pairs.T)]])
        return laplacian(full + full.T) - np.diag(np.pad(self.leak, (0, len(full) - n))), masses

    def logged(self, samples=4000, noise=0.01, heated=None, thermostats=False, shared=0.0, night=0, change=None):
        """`shared` is unlogged heat on one schedule. `change` is (sample, i, j, factor) for one link."""
        rng, n = np.random.default_rng([self.seed, night]), len(self.weights)
        heated, later = list(range(n) if heated is None else heated), self.weights.copy()
        if change:
            later[change[1:3]] = later[change[2:0:-1]] = later[change[1:3]] * change[3]
        steps = []
        for weights in (self.weights, later):
            coupling, masses = self._system(weights)
            size = len(masses)
            block = np.zeros((size + n,) * 2)
            block[:size] = np.hstack([coupling, np.eye(size, n)]) / masses[:, None]
            steps.append(expm(block)[:size])
        k = np.arange(samples)
        outdoor = 4 * np.sin(k / 23) + lfilter([0.02], [1, -0.99], rng.normal(0, 10, samples))
        power = 10.0 * ((rng.random((samples, n)) < 0.05).cumsum(0) % 2) * np.isin(np.arange(n), heated)
        unlogged = shared * np.outer(k % 144 < 50, rng.uniform(0.5, 1.5, n))
        state, states = np.full(size, 9.0), np.empty((samples, n))
        for step in k:
            states[step] = state[:n]
            if thermostats:
                power[step] = np.clip(3 * (8 + 3 * (step % 144 < 80) - state[:n]) + 5, 0, 20)
            push = power[step] + self.leak * outdoor[step] + unlogged[step]
            state = steps[bool(change) and bool(step >= change[0])] @ np.concatenate([state, push])
        frame = pd.DataFrame(states + noise * rng.standard_normal(states.shape), columns=[f"n{i}" for i in range(n)])
        frame = frame.assign(time=k * 1.0, outdoor=outdoor, **{f"p{i}": power[:, i] for i in heated})
        return Logged(frame, {f"p{i}": f"n{i}" for i in heated}, self.weights, self.capacity, self.leak.sum())


def rod(seed, noise):
    """Six sensors along 24 slices. The heater at one end is not logged."""
    rng = np.random.default_rng(seed)
    step = expm(0.5 * (laplacian(np.eye(24, k=1) + np.eye(24, k=-1)) - 0.003 * np.eye(24)))
    on, states = (rng.random(5000) < 0.006).cumsum() % 2, np.zeros((5000, 24))
    for k in range(4999):
        states[k + 1] = step @ states[k] + 0.5 * on[k] * np.eye(24)[0]
    return states[:, 1::4] + rng.uniform(19, 21, 6) + noise * rng.standard_normal((5000, 6))


def heated_rod(seed, heated):
    """Six sensors on every fourth of 21 slices, with a logged power at each sensor in `heated`.

    Returns the log, the powers' nodes, and the steady conductance between two sensors in a row.
    """
    rng = np.random.default_rng(seed)
    matrix = 2 * laplacian(np.eye(21, k=1) + np.eye(21, k=-1)) - 0.02 * np.eye(21)
    step = expm(0.5 * matrix)
    push = np.linalg.solve(matrix, step - np.eye(21))[:, 4 * np.array(heated)]
    power, states = np.repeat(5.0 * rng.integers(2, size=(100, len(heated))), 40, axis=0), np.zeros((4000, 21))
    for k in range(3999):
        states[k + 1] = step @ states[k] + push @ power[k]
    sensed = 20 + states[:, ::4] + 0.02 * rng.standard_normal((4000, 6))
    frame = pd.DataFrame(sensed, columns=[f"n{k}" for k in range(6)]).assign(time=0.5 * np.arange(4000))
    frame[[f"p{k}" for k in heated]] = power
    conductance = -matrix[0, 1:4] @ np.linalg.solve(matrix[1:4, 1:4], matrix[1:4, 4])
    return frame, {f"p{k}": f"n{k}" for k in heated}, conductance
