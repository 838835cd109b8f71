"""What the sensor noise that is left in the observer's states does to a node's columns.

That noise δ adds a part N to the products ΨᵀΨ, which looks like information and is none. It is also correlated with the
innovations, which biases the fit. Both are errors in variables, and matter once the nodes move little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.observer import kalman_gains
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class Slopes:
    """The slopes of the columns' signals at some states, as secants over the noise. A root has no other slope at 0."""

    own: Floats  # state × node i × source j: by xᵢ. At j = i, the signal is the leak's
    other: Floats  # likewise, by xⱼ
    flows: Floats  # in the same shape: g itself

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
        return cls(own / (2 * widths[:, None]), other / (2 * widths), flow(states[:, :, None], states[:, None]))

    def of_links(self, coefficients: Floats) -> float:
        """The root mean square of the slopes at the pairs that have these coefficients. 0 if there is none.

        Each slope is weighted by its flow, since a steep link that carries nothing passes on no change.
        """
        is_link = (coefficients != 0) & ~np.eye(len(coefficients), dtype=bool)
        flows = self.flows[:, is_link]
        return float(np.linalg.norm(self.other[:, is_link] * flows) / np.linalg.norm(flows)) if flows.any() else 0.0

    def own_rates(self, coefficients: Floats) -> Floats:
        """For each node, the mean of |Jᵢᵢ|, where J is the Jacobian with these coefficients (node × source)."""
        return np.asarray(np.abs((self.own * coefficients).sum(2)).mean(0))

    def noise_rates(self, coefficients: Floats, deviations: Floats) -> Floats:
        """For each node, the mean of  |Jᵢᵢ| + √(Σⱼ Jᵢⱼ² σⱼ²) / σᵢ,  for noise with the standard `deviations` σ.

        That bounds the rate at which the noise acts in the node's equation.
        """
        from_others = np.linalg.norm(self.other * coefficients * deviations, axis=2) / deviations
        return np.asarray(self.own_rates(coefficients) + from_others.mean(0))


@dataclass(frozen=True, kw_only=True)
class ColumnNoise:
    """The noise in the columns of all nodes. Each vector has one entry a node."""

    slopes: Slopes
    sensor_variances: Floats
    state_gains: Floats  # the steady gains of the observer whose states make the columns
    filter_gains: Floats  # those of the observer whose innovations are fitted
    likeliest_gains: Floats
    batch: Batch  # whose pieces stand for those of the whole log
    counts: Floats  # of the innovations in the whole log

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
        gain = max(self.filter_gains[node], self._mean_starting_gain)
        remaining_share = max(1 - (self.likeliest_gains[node] / gain) ** 2, 0)
        mean_slopes = self.slopes.own[:, node].mean(0)
        direct = remaining_share * gain / self.batch.step * self._filtered_squares[node, node] * mean_slopes
        return np.asarray(self.products(node) @ coefficients - direct)

    @cached_property
    def _step_shares(self) -> Floats:
        """The share of all steps that are the first of their piece, the second, and so on."""
        pieces = (self.batch.steps > 0).sum((1, 2))
        return np.asarray(pieces / pieces.sum())

    @cached_property
    def _mean_starting_gain(self) -> float:
        """The gain is 1 / k or more at the kth sample of a piece. This is the mean of that."""
        return float(self._step_shares @ (1 / np.arange(1, len(self._step_shares) + 1)))

    @cached_property
    def _filtered_squares(self) -> Floats:
        """Node i × source j: the expected sum of squares of δⱼ after the filter of node i.

        For unit noise n and steps of unit length,  δ[k] = θ δ[k−1] + (1 − θ) n[k]  and  ψ[k] = δ[k] + f ψ[k−1],  where
        θ and f are 1 less the two gains. The loop follows the variances of δ and ψ, and their covariance.
        """
        shape = (len(self.counts),) * 2
        state_variance = np.ones(len(self.counts))
        covariance = np.ones(shape)
        variance = np.ones(shape)
        mean_variance = np.zeros(shape)
        all_measured = np.ones(len(self._step_shares), bool)
        of_states = kalman_gains(self.state_gains, all_measured)
        of_filters = kalman_gains(self.filter_gains[:, None], all_measured)
        for share, (state_gain, _), (filter_gain, _) in zip(self._step_shares, of_states, of_filters, strict=True):
            mean_variance += share * variance
            state_variance = (1 - state_gain) ** 2 * state_variance + state_gain**2
            carried = (1 - filter_gain) * (1 - state_gain) * covariance
            covariance = state_variance + carried
            variance = covariance + carried + (1 - filter_gain) ** 2 * variance
        return np.asarray(self.counts[:, None] * self.batch.step**2 * mean_variance * self.sensor_variances)
