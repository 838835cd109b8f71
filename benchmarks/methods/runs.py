"""The data as every method gets them."""

from itertools import product
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

Regime: TypeAlias = Literal["exact", "noisy", "forced"]
Setting: TypeAlias = dict[str, Any]

# Under noise, long lags see more change. Under forcing, they forget the fast modes.
LAGS = {"noisy": (40, 20, 80, 10, 160), "forced": (1, 2, 3, 5, 10)}


class Runs(NamedTuple):
    times: np.ndarray  # evenly spaced, and the same for every run
    states: np.ndarray  # runs × times × nodes

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    def snapshots(self, lag: int, averaged: bool) -> tuple[np.ndarray, np.ndarray]:
        """States and the states `lag` samples later, one a row. Moving means of a free run obey its dynamics."""
        states = self.states
        if averaged:
            sums = np.cumsum(np.pad(states, ((0, 0), (1, 0), (0, 0))), axis=1)
            states = (sums[:, lag:] - sums[:, :-lag]) / lag
        return np.concatenate(states[:, :-lag]), np.concatenate(states[:, lag:])


def grid(**choices: tuple[Any, ...]) -> list[Setting]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
