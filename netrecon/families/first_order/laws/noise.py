"""What the sensor noise that is left in the observer's states does to a node's columns.

That noise δ adds a part N to the products ΨᵀΨ, which looks like information and is none. It is also correlated with the
innovations, which biases the fit. Both are errors in variables, and matter once the nodes move little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class Slopes:
    """The slopes of the columns' signals at some states, as secants over the noise. A root has no other slope at 0."""

    own: Floats  # state × node i × source j: by xᵢ. At j = i, the signal is the leak's
    other: Floats  # likewise, by xⱼ

    @classmethod
    def of(cls, system: LawSystem, states: Floats, widths: Floats, leak_unit: float) -> "Slopes":
        """The central differences at these states (state × node), over each node's width."""
        flow = system.law.flow
        above = states + widths
        below = states - widths
        own = flow(above[:, :, None], states[:, None]) - flow(below[:, :, None], states[:, None])
        other = flow(states[:, :, None], above[:, None]) - flow(states[:, :, None], below[:, None])
        nodes = np.arange(len(widths))
        own[:, nodes, nodes] = leak_unit * (system.leak_flows(below) - system.leak_flows(above))
        other[:, nodes, nodes] = 0
        return cls(own / (2 * widths[:, None]), other / (2 * widths))

    def noise_rates(self, coefficients: Floats, deviations: Floats) -> Floats:
        """For each node, the mean of  |Jᵢᵢ| + √(Σⱼ Jᵢⱼ² σⱼ²) / σᵢ,  where J is the Jacobian and σ are the `deviations`.

        That bounds the rate at which noise of these sizes acts in its equation. `coefficients` is node × source.
        """
        own_rates = np.abs((self.own * coefficients).sum(2))
        from_others = np.linalg.norm(self.other * coefficients * deviations, axis=2) / deviations
        return np.asarray((own_rates + from_others).mean(0))


@dataclass(frozen=True, kw_only=True)
class ColumnNoise:
    """The noise in the columns of all nodes. Each vector has one entry a node."""

    slopes: Slopes
    sensor_variances: Floats
    mean_gains: Floats  # κ, averaged over the steps, since it starts at 1 in each piece
    likeliest_gains: Floats
    step: float
    counts: Floats  # of innovations

    def products(self, node: int) -> Floats:
        """N (source × source). The node's own noise is in all its columns, and that of a source only in one."""
        own_slopes = self.slopes.own[:, node]
        from_own = self._filtered_squares[node, node] * own_slopes.T @ own_slopes / len(own_slopes)
        from_others = self._filtered_squares[node] * np.mean(self.slopes.other[:, node] ** 2, axis=0)
        return np.asarray(from_own + np.diag(from_others))

    def bias(self, node: int, coefficients: Floats) -> Floats:
        """The size that the mean of Ψᵀν may have at the true `coefficients` (one for each source).

        The noise reaches the innovation through the links, and directly as −δ. Under the likeliest gain, the effect of
        forcing cancels the second, so only the share 1 − (κ_likeliest / κ)² of it remains.
        """
        gain = self.mean_gains[node]
        remaining_share = max(1 - (self.likeliest_gains[node] / gain) ** 2, 0)
        mean_slopes = self.slopes.own[:, node].mean(0)
        direct = remaining_share * gain / self.step * self._filtered_squares[node, node] * mean_slopes
        return np.asarray(self.products(node) @ coefficients - direct)

    @cached_property
    def _filtered_squares(self) -> Floats:
        """Node i × source j: the sum of squares of δⱼ after the filter of node i.

        δⱼ is autoregressive with the coefficient θⱼ = 1 − κⱼ and the variance κⱼ σⱼ² / (2 − κⱼ). A filter with the
        coefficient θᵢ multiplies that by  (1 + θᵢ θⱼ) / ((1 − θᵢ θⱼ) (1 − θᵢ²)).
        """
        memories = 1 - self.mean_gains
        both = np.outer(memories, memories)
        amplification = (1 + both) / (1 - both) / (1 - memories[:, None] ** 2)
        variances = self.sensor_variances * self.mean_gains / (2 - self.mean_gains)
        return np.asarray(self.counts[:, None] * self.step**2 * amplification * variances)
