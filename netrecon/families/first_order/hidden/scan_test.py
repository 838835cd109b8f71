"""The test for a hidden node in a randomly forced log, by a scan over small groups of nodes.

A hidden node is an average of its neighbours' past. So the error e of one neighbour's step is correlated with

    p = (an exponential average of the past of x) − x

at each other neighbour. The score test of a group adds up Σ p_j e_i over its pairs i ≠ j. A node's own past is left
out, so the noise or the slow forcing of a single node has no effect. The neighbours of a hidden node seem to be linked
to each other, so the groups consist of a node and some of its neighbours in the fit.

Most of the evidence is in the latest step, which the rows leave out because of its noise. So this test finds a fast
hidden node where `low_rank_test` does not.

Random forcing shows a hidden node only faintly. The test needs a very long log, and a longer one if the node is slow,
if the sensors are noisy, or if the nodes share their forcing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import comb, ndtri

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.hidden.evidence import Evidence
from netrecon.families.first_order.rows.driven import DrivenRowBuilder
from netrecon.families.first_order.rows.instruments import DrivenRows
from netrecon.fitting.instrumental import independent_combinations
from netrecon.model.arrays import RIDGE, Floats, Ints, Mask
from netrecon.model.chances import FALSE_ALARM, Z_95
from netrecon.solvers.linear_algebra import scaled_pseudoinverse

# A hidden node with more neighbours than this shows in some of them, and the others are added to that group.
_GROUP_SIZES = range(2, 7)


def scan_test(fit: Fit) -> list[Evidence]:
    """The evidence from the best group, and from each further one that is significant. It takes half of FALSE_ALARM."""
    builder = fit.builder
    if not isinstance(builder, DrivenRowBuilder) or builder.noise_assumed or not fit.estimate.edges.any():
        return []
    sums = _StepSums(builder, fit.problem.rows.noise.measurement)
    scores_by_scale = [sums.scores(number) for number in range(len(builder.plan.instruments.scales))]
    linked = fit.estimate.matrix.toarray() != 0
    linked = (linked | linked.T) & ~np.eye(len(linked), dtype=bool)
    # The chance is divided among the time scales, the sizes, and the groups of each size (Bonferroni).
    chance = FALSE_ALARM / 2 / len(scores_by_scale) / len(_GROUP_SIZES)
    group_counts = {size: max(comb(linked.sum(axis=1), size - 1).sum(), 1) for size in _GROUP_SIZES}
    critical_values = {size: -float(ndtri(chance / count)) for size, count in group_counts.items()}

    found: list[Evidence] = []
    while True:
        tried = [(scores, group) for scores in scores_by_scale for group in scores.best_groups(linked)]
        if not tried:
            return found
        strengths = [scores.of_group(group) / critical_values[len(group)] for scores, group in tried]
        scores, group = tried[np.argmax(strengths)]
        suspects = scores.with_likely_members(group, linked)
        evidence = Evidence(
            strength=max(strengths),
            suspects=suspects,
            candidates=suspects,
            pattern=suspects.astype(float),
            rate=scores.rate,
            plausible=scores.is_not_noise(group),
            for_any_matrix=True,
        )
        if not evidence.significant:
            return [*found, evidence]
        found.append(evidence)
        linked = linked & ~np.outer(suspects, suspects)


@dataclass(frozen=True)
class _Scores:
    """The standardised sums Σ p_j e_i (node j × node i) at one time scale."""

    values: Floats
    noise_free: list[Floats]  # weaker forms of the same scores, to which noise that sensors share adds nothing
    regressor_correlation: Floats  # of the p
    error_correlation: Floats  # of the e
    rate: float  # one over the time scale

    def of_group(self, group: Ints, values: Floats | None = None) -> float:
        """The sum of a group's scores, or of these other values, in standard deviations."""
        values = self.values if values is None else values
        square = np.ix_(group, group)
        pairs = 1 - np.eye(len(group))
        variance = np.sum((pairs @ self.regressor_correlation[square] @ pairs) * self.error_correlation[square])
        return float(np.sum(values[square] * pairs) / np.sqrt(max(variance, pairs.sum() / 2)))

    def is_not_noise(self, group: Ints) -> bool:
        """Whether the group is also significant, taken alone, by a score that shared noise does not affect."""
        return any(self.of_group(group, values) > -ndtri(FALSE_ALARM) for values in self.noise_free)

    @cached_property
    def _of_pairs(self) -> Floats:
        return self.values + self.values.T

    def best_groups(self, linked: Mask) -> list[Ints]:
        """For each size, the group with the largest sum that greedy growth from a node through its neighbours finds."""
        nodes = len(linked)
        groups = np.arange(nodes)[:, None]
        totals = np.zeros(nodes)
        increments = np.where(linked, self._of_pairs, -np.inf)  # group × node: what that node would add to the sum
        best = []
        for _ in _GROUP_SIZES:
            added = increments.argmax(axis=1)
            totals += increments.max(axis=1)
            groups = np.column_stack([groups, added])
            increments += self._of_pairs[added]
            increments[np.arange(nodes), added] = -np.inf
            if np.isfinite(totals.max()):
                best.append(groups[totals.argmax()])
        return best

    def with_likely_members(self, group: Ints, linked: Mask) -> Mask:
        """The group, and each node that is linked to two of its members and has a score with it beyond 1.96."""
        scores = self._of_pairs[:, group].sum(axis=1) / np.sqrt(2 * len(group))
        members = (linked[:, group].sum(axis=1) >= 2) & (scores > Z_95)
        members[group] = True
        return np.asarray(members)


class _StepSums:
    """Sums of products over the steps of a log. A signal is given by its weights on the terms or on the instruments.

    The errors e are those of two-stage least squares with any matrix, so the test does not depend on the class.
    """

    def __init__(self, builder: DrivenRowBuilder, measurement_noise: Floats) -> None:
        # A log has rows for each sampling step. Take those with the most samples, which is Σ 1² of the constant.
        rows = cast(DrivenRows, max(builder.summary.rows.values(), key=lambda each: each.block.forcing_noise[0, 0]))
        self._rows = rows
        self._instruments = builder.plan.instruments
        nodes = builder.plan.nodes
        self._step = rows.block.step or 1.0
        terms = np.eye(len(rows.term_products))
        rates = terms[:, nodes : 2 * nodes]
        self._regressors = np.delete(terms, np.s_[nodes : 2 * nodes], axis=1)

        whitener = independent_combinations(rows.block)
        self._solver = scaled_pseudoinverse(whitener @ rows.instrument_products @ self._regressors) @ whitener
        coefficients = self._solver @ rows.instrument_products @ rates
        self._errors = rates - self._regressors @ coefficients
        end_weight = 0.0 if builder.discrete else 0.5
        self._starts = terms[:, :nodes] - end_weight * self._step * rates  # x at the start of a step
        self._means = self._starts + self._step / 2 * rates

        steps = rows.term_products[2 * nodes, 2 * nodes]
        self._error_products = rows.term_products @ self._errors
        error_covariance = self._errors.T @ self._error_products / steps
        rate_variances = rows.term_products.diagonal()[nodes : 2 * nodes] / steps
        self._error_deviations = _root_above_round_off(error_covariance.diagonal(), rate_variances)
        self._error_correlation = error_covariance / np.outer(self._error_deviations, self._error_deviations)
        # The noise of x_j is also in e_i, times X_ij.
        self._noise_bias = steps * (1 - end_weight) * measurement_noise[:, None] ** 2 * coefficients[:nodes]

    def scores(self, number: int) -> _Scores:
        """The scores at the instruments' time scale with this number."""
        rows = self._rows
        averages = self._averages(number)
        # The fit has removed from e what the regressors explain. That is the same as removing this part from p.
        term_products = averages.T @ rows.instrument_products - self._starts.T @ rows.term_products
        explained = (term_products @ self._regressors @ self._solver).T
        covariance = self._products_of_differences(averages - explained)
        whole_squares = self._products_of_differences(averages).diagonal()
        start_squares = np.sum(self._starts * (rows.term_products @ self._starts), axis=0)
        lengths = _root_above_round_off(covariance.diagonal(), start_squares)
        # Where the states and the inputs explain most of p, the node is not randomly forced, and is left out.
        is_forced = covariance.diagonal() > whole_squares / 2
        factors = np.outer(is_forced / lengths, is_forced / self._error_deviations)

        instrument_scores = rows.instrument_products @ self._errors
        past_scores = averages.T @ instrument_scores - self._noise_bias
        # Shared noise cancels if x is the mean of the step, and is absent if x is from the past. The first form loses
        # its power under shared forcing, and the second is the weaker one otherwise.
        from_means = past_scores - self._means.T @ self._error_products
        from_past_alone = (averages - self._averages(0)).T @ instrument_scores
        return _Scores(
            values=factors * (past_scores - self._starts.T @ self._error_products),
            noise_free=[factors * from_means, factors * from_past_alone],
            regressor_correlation=covariance / np.outer(lengths, lengths),
            error_correlation=self._error_correlation,
            rate=1 / (self._instruments.scales[number] * self._step),
        )

    def _averages(self, number: int) -> Floats:
        """Instrument × node: picks each node's exponential average at this time scale."""
        instruments = self._instruments
        signals = len(instruments.centre)
        drivers = 1 + 2 * (signals - instruments.nodes)
        return np.eye(len(self._rows.instrument_products), instruments.nodes, k=-(drivers + number * signals))

    def _products_of_differences(self, weights: Floats) -> Floats:
        """Σ d dᵀ (node × node) for  d = weightsᵀ t − x,  with the instruments t and x at the start of each step."""
        rows = self._rows
        cross = weights.T @ rows.instrument_products @ self._starts
        of_instruments = weights.T @ rows.block.forcing_noise @ weights
        return of_instruments - cross - cross.T + self._starts.T @ rows.term_products @ self._starts


def _root_above_round_off(variances: Floats, scales: Floats) -> Floats:
    """The roots of variances that are differences of sums of this size, floored at the round-off of those sums."""
    return np.asarray(np.sqrt(np.maximum(variances, RIDGE * scales) + np.finfo(float).tiny ** 0.5))
