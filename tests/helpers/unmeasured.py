"""Rigs whose last nodes have no sensor, and results that carry those nodes as states."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from known import driven_run, laplacian

import netrecon
from netrecon.families.dynamics import held_out_steps
from netrecon.forecasting.held_out import without_links
from netrecon.forecasting.skill import forecast_skill
from netrecon.model.phrasing import Phrasing


@dataclass(frozen=True)
class Rig:
    weights: np.ndarray
    capacity: np.ndarray
    leak: np.ndarray
    hidden: int
    heated: tuple = ()
    forcing: float = 0.0
    noise: float = 0.0
    step: float = 0.02

    @classmethod
    def of(cls, links, hidden, seed=0, *, leaky=False, **options):
        rng = np.random.default_rng(seed)
        size = np.max(links) + 1
        weights = np.zeros((size, size))
        weights[tuple(np.transpose(links))] = rng.uniform(0.5, 1.5, len(links))
        capacity = rng.uniform(0.5, 2, size) if leaky else np.ones(size)
        return cls(
            weights + weights.T, capacity / capacity.mean(), leaky * rng.uniform(0.05, 0.2, size), hidden, **options
        )

    @property
    def measured(self):
        return [f"n{k}" for k in range(len(self.weights) - self.hidden)]

    @property
    def names(self):
        return self.measured + [f"hidden{k + 1}" for k in range(self.hidden)]

    @property
    def inputs(self):
        return [f"u{node}" for node in self.heated]

    @property
    def matrix(self):
        return (laplacian(self.weights) - np.diag(self.leak)) / self.capacity[:, None]

    @property
    def gains(self):
        return np.diag(1 / self.capacity)[:, list(self.heated)]

    def with_link(self, first, second, weight):
        weights = self.weights.copy()
        weights[first, second] = weights[second, first] = weight
        return replace(self, weights=weights)

    def whole_log(self, rows, seed):
        """A run from a random start, with a column for each hidden node too."""
        rng = np.random.default_rng(seed)
        inputs = rng.uniform(0, 4, (rows, len(self.heated))).repeat(23, axis=0)[:rows]
        states = driven_run(self.matrix, self.gains, inputs, self.step, rng, self.forcing)
        states += self.noise * rng.standard_normal(states.shape)
        frame = pd.DataFrame(np.hstack([states, inputs]), columns=self.names + self.inputs)
        frame.insert(0, "time", self.step * np.arange(rows))
        return frame

    def log(self, rows, seed):
        return self.whole_log(rows, seed)[["time", *self.measured, *self.inputs]]

    def result(self, rows, runs=1, seed=100):
        """The fit to logs of all nodes, of which only the measured ones are then kept."""
        logs = [self.whole_log(rows, seed + run) for run in range(runs)]
        whole = netrecon.reconstruct(logs, "rc" if self.leak.any() else "laplacian", inputs=self.inputs)
        nodes = len(self.measured)
        excerpt = whole._record.excerpt
        excerpt = replace(excerpt, values=np.delete(excerpt.values, range(nodes, len(self.names)), axis=1))
        preview = whole._preview
        shown = preview.nodes < nodes
        preview = replace(
            preview, nodes=preview.nodes[shown], measured=preview.measured[:, shown], fitted=preview.fitted[:, shown]
        )
        result = replace(
            whole,
            hidden=whole.nodes[nodes:],
            fit=np.where(np.arange(len(self.names)) < nodes, whole.fit, np.nan),
            P=whole.P[:nodes, :nodes],
            Q=whole.Q[:nodes, :nodes],
            _preview=preview,
            _record=replace(whole._record, excerpt=excerpt),
        )
        if not whole._details["forecast"]:
            return result
        steps = held_out_steps(result._baseline)
        skill = forecast_skill(steps, without_links(steps), whole.nodes[:nodes], Phrasing(), in_seconds=False)
        return replace(result, _details=result._details | {"forecast": skill})
