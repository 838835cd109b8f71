"""Choose the links by backward elimination, with a likelihood ratio test at both ends of each.

The statistic of an end is χ² = N log(S₀ / S₁), where N is the number of steps, and S₀ and S₁ are the residual sums of
squares of its equation without and with the link. A real log always has some model error, which grows with the real
flows. So a link must not only be significant, but also have a large enough share of the statistics at its ends.

The plain significance test of the other classes would therefore list more false links here. A false link can also
improve the fit merely by averaging the noise of other sensors, so that gain is subtracted from the statistic of each
end. A bridge, which alone joins two parts of the graph, needs three times the null level.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from netrecon.families.thermal.fit.regression import Regression
from netrecon.model.arrays import Floats, Mask
from netrecon.model.progress import advance

# The *null level* is the largest statistic that noise gives. Model error gives false links a statistic in proportion to
# those of the real links at a node. So the critical value is one null level for each this much of the total statistic
# at a pair's ends, which asks for a share of 2 to 5%. Simulated buildings score alike from 100 to 200.
_STATISTIC_PER_NULL_LEVEL = 150
# The critical value is at most this many null levels, which is some eight standard errors.
CRITICAL_MULTIPLE = 10
# Nor is it above eight standard errors, which is far beyond chance in a network of any size.
_MAX_CRITICAL_VALUE = 8**2
# Below this many null levels, chance decides which of two pairs has the larger statistic.
_INCONCLUSIVE_MULTIPLE = 3


@dataclass(frozen=True)
class LinkStatistics:
    """For each node's equation (row), the fit and the test of its link to each other node (column)."""

    kernels: Floats  # node × node × tap
    statistic: Floats  # χ², less what the link gains merely by averaging the noise of other sensors
    noise_statistic: Floats  # the neighbours' sensor noise in the equation without the link, in the units of χ²


def pooled_statistic(ends: Floats) -> Floats:
    """The χ² of each pair from those of its ends (node × node), by Stouffer's method: (√χ²ᵢⱼ + √χ²ⱼᵢ)² / 2.

    Two equal ends add up, and one end alone counts half.
    """
    pooled: Floats = (np.sqrt(ends) + np.sqrt(ends.T)) ** 2 / 2
    return pooled


def statistic_shares(ends: Floats, null_level: float) -> Floats:
    """Each pair's share of the total χ² at its two ends (node × node). No total is taken as less than `null_level`."""
    totals = np.maximum(ends.sum(1, keepdims=True), null_level)
    return pooled_statistic(ends / totals) / 2


def largest_null_statistic(candidates: float) -> float:
    """The null level 2 ln(candidates): about the largest χ² that noise gives among the candidates for a neighbour."""
    return float(2 * np.log(max(candidates, 4)))


class Elimination:
    """The state of backward elimination: the pairs that are still `linked`, and the statistics of their `ends`."""

    def __init__(
        self, regressions: list[Regression], noise: Floats, steps: int, linked: Mask, coefficients: Floats
    ) -> None:
        """Start from the fit θ = `coefficients` on all `linked` pairs (node × node).

        `noise` is the standard deviation of each sensor.
        """
        bank = regressions[0].terms.bank
        self._regressions = regressions
        self._noise = noise
        self._steps = steps
        # The covariance of a link's taps if their signal is white noise of variance 1.
        impulse_responses = bank.responses[: bank.link_width]
        self._tap_covariance = impulse_responses @ impulse_responses.T

        self.linked = linked.copy()
        self.coefficients = coefficients.copy()  # θ on the linked pairs
        self.ends = LinkStatistics(
            kernels=np.zeros((*linked.shape, bank.link_width)),
            statistic=np.zeros(linked.shape),
            noise_statistic=np.zeros(linked.shape),
        )
        for node in range(len(linked)):
            advance("Weighing each link", node / len(linked))
            self._refit(node)

    def run(self, correlation: Floats, candidates: float, *, tree: bool) -> None:
        """Drop the weakest failing pair and refit its ends, until no pair fails.

        `correlation` (node × node) is that of `band_correlation`, and `candidates` is the mean number of possible
        neighbours of a node. With `tree`, every pair in a loop fails, and a bridge need only be significant.
        """
        null_level = largest_null_statistic(candidates)
        inconclusive_level = _INCONCLUSIVE_MULTIPLE * null_level
        max_critical_value = min(CRITICAL_MULTIPLE * null_level, _MAX_CRITICAL_VALUE)
        bank = self._regressions[0].terms.bank
        has_inputs = bank.signals > bank.nodes
        if tree and not has_inputs:
            # In a chain of noisy sensors without a logged input, the next but one can explain as much as the next.
            indirect = _correlated_through_third_node(correlation)
        else:
            indirect = np.zeros(correlation.shape, bool)

        while True:
            advance("Choosing the links")
            statistic = pooled_statistic(self.ends.statistic)
            share = statistic_shares(self.ends.statistic, null_level)
            # A link must exceed both what the noise of the other neighbours and what model error could give it.
            noise_level = np.minimum(null_level + pooled_statistic(self.ends.noise_statistic), max_critical_value)
            over_model_error = np.maximum(
                share * _STATISTIC_PER_NULL_LEVEL / null_level, statistic / max_critical_value
            )
            margin = np.minimum(statistic / noise_level, over_model_error)

            if tree:
                failing = self.linked & ((statistic < null_level) | self._in_loops())
            else:
                failing = self.linked & (margin < 1)
            if not failing.any():
                # No other path can replace a bridge, so a real one has a large statistic.
                bridges = self.linked & ~self._in_loops()
                failing = bridges & (statistic < inconclusive_level)
            if not failing.any():
                return

            # Where the statistics cannot rank the pairs, the one whose ends are least correlated is dropped first.
            inconclusive = statistic < np.maximum(inconclusive_level, noise_level)
            unranked = failing & (inconclusive | indirect)
            if unranked.any():
                self._drop_lowest(correlation, among=unranked)
            else:
                self._drop_lowest(margin, among=failing)

    def _in_loops(self) -> Mask:
        """The linked pairs that are no bridge of the graph."""
        in_loops = self.linked.copy()
        for first, second in nx.bridges(nx.from_numpy_array(self.linked)):
            in_loops[first, second] = False
            in_loops[second, first] = False
        return in_loops

    def _drop_lowest(self, score: Floats, among: Mask) -> None:
        """Remove the pair with the lowest score, and refit those of its ends that used it."""
        lowest = np.where(among, score, np.inf).argmin()
        first, second = np.unravel_index(lowest, score.shape)
        self.linked[first, second] = False
        self.linked[second, first] = False
        for node, other in ((first, second), (second, first)):
            if self.ends.kernels[node, other].any():
                self._refit(int(node))

    def _refit(self, node: int) -> None:
        """Fit the node on its present links and without each of them, and update its row of `ends`."""
        ends = self.ends
        regression = self._regressions[node]
        neighbours = regression.terms.neighbours
        linked = self.linked[node, neighbours]
        row = regression.fit(linked, similar=self.coefficients[node])
        self.coefficients[node] = row
        kernels = regression.kernels_in(row)
        residual_squares = regression.residual_squares(row)
        noise_squares = self._noise_squares(regression, row)
        ends.kernels[node, neighbours] = kernels
        ends.statistic[node] = 0
        ends.noise_statistic[node] = 0
        for other in neighbours[kernels.any(1)]:
            row_without = regression.fit(linked & (neighbours != other), similar=row)
            noise_squares_without = self._noise_squares(regression, row_without)
            log_ratio = np.log(regression.residual_squares(row_without) / residual_squares)
            # Noise in a regressor counts twice: it enters the error, and it shrinks the fit of the signal by as much.
            gain_by_averaging = 2 * max(noise_squares_without - noise_squares, 0) / residual_squares
            ends.statistic[node, other] = self._steps * max(log_ratio - gain_by_averaging, 0)
            ends.noise_statistic[node, other] = self._steps * noise_squares_without / residual_squares

    def _noise_squares(self, regression: Regression, row: Floats) -> float:
        """The part of the residual sum of squares of a node's row of θ that is due to its neighbours' sensor noise."""
        kernels = regression.kernels_in(row)
        noise_gains = ((kernels @ self._tap_covariance) * kernels).sum(1)
        noise_variance = noise_gains @ self._noise[regression.terms.neighbours] ** 2
        return float(noise_variance * regression.total_weight) + regression.ridge_penalty(row)


def _correlated_through_third_node(correlation: Floats) -> Mask:
    """The pairs i, j for which some third node k has ρᵢₖ ρₖⱼ above both ρᵢⱼ and 1/2."""
    off_diagonal = np.maximum(correlation - np.eye(len(correlation)), 0)
    best_path = np.array([(row[:, None] * off_diagonal).max(0) for row in off_diagonal])
    indirect: Mask = (correlation < best_path) & (best_path > 1 / 2)
    return indirect
