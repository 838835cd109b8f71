"""Masses on springs, stepped finely by their own exact map. It shares no code with `netrecon simulate`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from known import laplacian, weights_of
from scipy.linalg import expm
from scipy.signal import lfilter

FINE = 4  # steps to a sample


@dataclass(frozen=True)
class Structure:
    """The first mass is tied to the ground."""

    springs: np.ndarray
    mass: np.ndarray
    friction: np.ndarray
    seed: int
    ground: float = 1

    @classmethod
    def on(cls, graph, seed, friction=0.06):
        rng, n = np.random.default_rng(seed), len(graph)
        return cls(weights_of(graph, rng), rng.uniform(0.5, 2, n), friction * rng.uniform(0.5, 1.5, n), seed)

    @property
    def matrix(self):
        return (laplacian(self.springs) - self.ground * np.diag(np.eye(len(self.mass))[0])) / self.mass[:, None]

    @property
    def system(self):
        n, dampers = len(self.mass), 0.01 * laplacian(self.springs) - np.diag(self.friction)
        return np.block([[np.zeros((n, n)), np.eye(n)], [self.matrix, dampers / self.mass[:, None]]])

    def logged(self, samples=4000, step=0.1, noise=0.0, wind=0.0, gusts=0.0, shaker=False, order=0, dry=0.0, day=0):
        """`wind` is unlogged, and lasts for `gusts`. The shaker pushes the last mass. `dry` is Coulomb's friction."""
        rng, n, fine = np.random.default_rng([self.seed, day]), len(self.mass), step / FINE
        block = np.zeros((3 * n, 3 * n))
        block[: 2 * n] = np.hstack([self.system, np.eye(2 * n, n, -n) / self.mass])
        carry, keep = expm(fine * block)[: 2 * n], np.exp(-fine / gusts) if gusts else 0
        forces = lfilter([1 - keep], [1, -keep], wind * rng.standard_normal((FINE * samples, n)) / fine**0.5, axis=0)
        times, rates = fine * np.arange(FINE * samples), rng.uniform(0.05, 3, 40)

        def shake(at):
            return shaker * np.sin(np.outer(at, rates) + 100 * rates).sum(1) / 4

        forces[:, -1] += shake(times + fine / 2)
        state, rows = rng.standard_normal(2 * n), []
        for k, force in enumerate(forces):
            force = force - dry * np.sign(state[n:])
            if k % FINE == 0:
                now = force + np.eye(n)[-1] * np.diff(shake(times[k] + np.array([fine / 2, 0]))) * shaker
                rows.append([state[:n], state[n:], self.system[n:] @ state + now / self.mass][order])
            state = carry @ np.append(state, force)
        rows = np.array(rows) + noise * np.std(rows) * rng.standard_normal((samples, n))
        frame = pd.DataFrame(rows, columns=[f"n{k}" for k in range(n)]).assign(time=times[::FINE])
        return frame.assign(shaker=shake(times[::FINE])) if shaker else frame
