"""Networks with nonlinear links, integrated by SciPy, for the tests of `predict`, `export` and `check`."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

KELVINS_PER_UNIT = 300  # of the states of a plant with radiation
ABSOLUTE_ZERO = -273.15

FLOWS = {
    "sine": lambda own, other: np.sin(other - own),
    "root": lambda own, other: (other - own) / ((other - own) ** 2 + 1e-8) ** 0.25,
    "radiation": lambda own, other: (other**4 - own**4) / 4,  # its slope at a state of 1 is that of the others
    "tanh": lambda own, other: np.tanh(other - own),
}


@dataclass(frozen=True)
class Plant:
    """dxᵢ/dt = ownᵢ + Σⱼ wᵢⱼ g(xᵢ, xⱼ) − leak xᵢ + uᵢ, where the first nodes have the inputs u."""

    law: str
    weights: np.ndarray
    own: np.ndarray
    leak: float = 0.0

    @classmethod
    def ring(cls, law, nodes, rng, own_spread=0.0, leak=0.0):
        """A ring with one chord."""
        weights = np.roll(np.diag(rng.uniform(0.7, 1.3, nodes)), 1, axis=1)
        weights[0, nodes // 2] = 1
        return cls(law, weights + weights.T, rng.normal(0, own_spread, nodes), leak)

    @property
    def names(self):
        return [f"x{k}" for k in range(len(self.own))]

    def with_weight(self, first, second, weight):
        weights = self.weights.copy()
        weights[first, second] = weights[second, first] = weight
        return replace(self, weights=weights)

    def rates(self, state):
        flows = FLOWS[self.law](state[:, None], state[None])
        return self.own + (self.weights * flows).sum(axis=1) - self.leak * state

    def run(self, start, times, inputs=None):
        """The states (time × node). The inputs (time × input) are held from each sample to the next."""
        inputs = np.zeros((len(times), 0)) if inputs is None else inputs
        switches = np.flatnonzero(np.diff(inputs, axis=0).any(axis=1)) + 1
        edges = np.unique([0, *switches, len(times) - 1])
        states = [start]
        for first, last in pairwise(edges):
            drive = np.pad(inputs[first], (0, len(start) - inputs.shape[1]))
            solution = solve_ivp(
                lambda _, state, drive=drive: self.rates(state) + drive,
                times[[first, last]],
                states[-1],
                "LSODA",
                times[first + 1 : last + 1],
                rtol=1e-9,
                atol=1e-10,
            )
            states.extend(solution.y.T)
        return np.array(states)

    def readings(self, states, noise, rng):
        """The states with noise, as angles wrapped in radians, or as temperatures in °C."""
        readings = states + noise * rng.normal(size=states.shape)
        if self.law == "sine":
            return (readings + np.pi) % (2 * np.pi) - np.pi
        if self.law == "radiation":
            return KELVINS_PER_UNIT * readings + ABSOLUTE_ZERO
        return readings

    def table(self, times, states, inputs=None):
        frame = pd.DataFrame(states, columns=self.names)
        frame.insert(0, "time", times)
        for number, column in enumerate([] if inputs is None else inputs.T):
            frame[f"u{number}"] = column
        return frame


def free_runs(plant, count, rng, noise=0.0):
    """Tables of runs from random starts, as a logger shows them."""
    times = 0.02 * np.arange(100)
    low, high = (0.5, 1.6) if plant.law == "radiation" else (-2, 2)
    starts = rng.uniform(low, high, (count, len(plant.own)))
    return [plant.table(times, plant.readings(plant.run(start, times), noise, rng)) for start in starts]


def switched_inputs(rows, count, size, rng):
    """Inputs (row × input) that switch every 20 rows.

    Each random value is followed by its negative, so that a network without leaks keeps its level.
    """
    values = rng.uniform(-size, size, (rows // 40 + 1, count))
    return np.hstack([values, -values]).reshape(-1, count).repeat(20, axis=0)[:rows]
