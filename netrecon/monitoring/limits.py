"""Control limits, from the values that the same tests took on in-control stretches of the same site.

Each test is scaled by its own spread. The largest of a family of tests is then one score for each stretch (Westfall
and Young, 1993), and its limit comes from an exponential tail above the median.

The rate of false alarms therefore holds only as far as new stretches are like the earlier ones.

A change within the tolerance raises no alarm, and each node's limit rises by what such changes would add to its
residuals. So in a building, a new leak of up to about 15% of a heated room's loss passes. So can a sensor that has
become somewhat noisier.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.signatures import INPUT_DRIFT_FACTOR, Signatures
from netrecon.preprocessing.tails import LEAST_SCORES, tail_limit

_TINY = float(np.finfo(float).tiny)


def control_limits(statistics: Floats, rate: float, least_spread: float = 0.0, power: int = 1) -> Floats:
    """The limit of each test in a family, such that a new stretch exceeds any of them at this rate.

    `statistics` is stretch × test, with NaN where a test was not made. A test that was made too seldom gets an infinite
    limit. A test's spread is its root mean square. As that may be small by chance, it is raised to the spread of the
    median test, and to `least_spread`. The exponential tail is fitted to this `power` of the scores, which should be 2
    if their tail is normal.
    """
    made = np.isfinite(statistics)
    squares = np.nan_to_num(statistics, posinf=0) ** 2
    if not made.any():
        return np.full(statistics.shape[1], np.inf)
    counts = made.sum(axis=0)
    totals = squares.sum(axis=0)
    variances = totals / np.maximum(counts, 1)

    # Tests that were always 0 are left out of the median. With a floor of 0, a first nonzero value would be infinite.
    median_variance = float(np.median(variances[variances > 0])) if variances.any() else 0
    least_variance = max(median_variance, least_spread**2, _TINY)

    # Each stretch is scaled by the spread of the others, as a new one will be.
    leave_one_out_variances = np.maximum((totals - squares) / np.maximum(counts - 1, 1), least_variance)
    scores = np.sqrt((squares / leave_one_out_variances).max(axis=1))
    scores = scores[made.any(axis=1)]
    score_limit = tail_limit(scores**power, rate) ** (1 / power)
    limits: Floats = score_limit * np.sqrt(np.maximum(variances, least_variance))
    return np.where(counts >= LEAST_SCORES, limits, np.inf)


class ChangeTests(NamedTuple):
    """The tests for a change along each signature."""

    size: Floats  # the estimate of δ
    limit: Floats  # how far |δ| may lie beyond its tolerance
    excess: Floats  # how far |δ| lies beyond its tolerance, as a multiple of the limit. It is negative within it


@dataclass(frozen=True)
class ModelLimits:
    """The control limits of the two families of tests on the residuals: `links` and `errors`."""

    score_bias: Floats  # of each signature: the score that one step gives when nothing has changed
    typical_excitation: Floats  # of each signature. With less, its score is mostly the sensor noise that p carries
    change_limits: Floats  # of each signature, in the standard errors that δ would have with white residuals
    rms_limits: Floats  # of each node, for the root mean square of its residuals
    fluctuation_limits: Floats  # of each node, for the same without the mean
    typical_rms: Floats  # of each node

    @classmethod
    def of(cls, in_control: ResidualSums, in_transient: Mask, rate: float, *, driven: bool) -> "ModelLimits":
        """The limits that each of the two families exceeds at this rate, from the sums of in-control stretches.

        In a `driven` log the scores are biased, because the forcing of a step is in both its residual and its
        signatures. The stretches that are `in_transient` have lost the mean of their residuals with the transient, so
        they say nothing of its size.
        """
        if driven:
            score_bias = np.median(in_control.score / np.maximum(in_control.steps, 1)[:, None], axis=0)
        else:
            score_bias = np.zeros(in_control.score.shape[1])
        typical_excitation = np.maximum(np.median(in_control.excitation, axis=0), _TINY)
        unbiased_scores = in_control.score - score_bias * in_control.steps[:, None]
        z_scores = np.abs(unbiased_scores) / np.sqrt(np.maximum(in_control.information, _TINY))
        z_scores *= np.sqrt(np.minimum(in_control.excitation, typical_excitation) / typical_excitation)
        z_scores[~(in_control.information > 0)] = np.nan

        typical_rms, fluctuation_limits = _typical_rms_and_limits(in_control, rate)
        settled = in_control.selected(~in_transient)
        if len(settled.counts):
            _, settled_limits = _typical_rms_and_limits(settled, rate)
        else:
            settled_limits = np.full(len(typical_rms), np.inf)
        return cls(
            score_bias=score_bias,
            typical_excitation=typical_excitation,
            change_limits=control_limits(z_scores, rate, least_spread=1),
            rms_limits=np.maximum(settled_limits, fluctuation_limits),
            fluctuation_limits=fluctuation_limits,
            typical_rms=typical_rms,
        )

    def change_tests(self, signatures: Signatures, sums: ResidualSums) -> ChangeTests:
        """Estimate δ = (score − bias) / information for each signature, over all stretches of `sums`, and test it.

        The limit on δ is a multiple of its standard error, and is widened where the excitation is below the typical.
        """
        information = np.maximum(sums.information.sum(axis=0), _TINY)
        informative_steps = sums.steps @ (sums.information > 0)
        size = (sums.score.sum(axis=0) - self.score_bias * informative_steps) / information
        # A steady input moves only by its rounding, or by less than its gain may drift. That tells nothing of the gain.
        steady_excitation = signatures.is_input * signatures.tolerance**2 * sums.signature_squares.sum(axis=(0, 2))
        needed_excitation = np.maximum(self.typical_excitation, steady_excitation)
        relative_excitation = np.clip(sums.excitation.sum(axis=0) / needed_excitation, _TINY, 1)
        with np.errstate(over="ignore"):
            limits = self.change_limits / np.sqrt(information) / np.sqrt(relative_excitation)
        return ChangeTests(size=size, limit=limits, excess=(np.abs(size) - signatures.tolerance) / limits)

    def node_limits(self, signatures: Signatures, sums: ResidualSums, *, with_mean: bool = True) -> Floats:
        """Each node's limit on the root mean square, raised by what round-off and tolerated drifts would add here.

        Masses that are slower than the baseline's log shift the mean of the residuals, as a drift of the node's heater
        would. So the limit `with_mean` also allows the inputs to drift, by the same share as a link.
        """
        share_of_tolerance = np.where(signatures.one_per_link, 1.0, 0.0)
        if with_mean:
            share_of_tolerance[signatures.is_input] = 1 / INPUT_DRIFT_FACTOR
        tolerated = signatures.tolerance * share_of_tolerance
        squares_by_end = sums.signature_squares.sum(axis=0) * tolerated[:, None] ** 2
        squares = np.bincount(signatures.node.ravel(), weights=squares_by_end.ravel(), minlength=len(self.rms_limits))
        allowance = sums.rms_of(squares + sums.round_off.sum(axis=0))
        return np.hypot(self.rms_limits if with_mean else self.fluctuation_limits, allowance)

    def node_excess(self, signatures: Signatures, sums: ResidualSums) -> Floats:
        """The excess of each node's residuals, with their mean or without it, whichever is larger."""
        with_mean = sums.rms / self.node_limits(signatures, sums)
        return np.maximum(with_mean, self.fluctuation_excess(signatures, sums))

    def fluctuation_excess(self, signatures: Signatures, sums: ResidualSums) -> Floats:
        """The excess of each node's residuals, without what a constant and the node's own past explain."""
        rms = sums.rms_of(sums.fluctuation_squares.sum(axis=0))
        return rms / self.node_limits(signatures, sums, with_mean=False)

    def loss_would_show(self, signatures: Signatures, sums: ResidualSums) -> Mask:
        """For each signature, whether losing its link would fail the link's test, or the node test at an end."""
        weights = np.abs(signatures.baseline_value)
        counts = np.maximum(sums.counts.sum(axis=0), 1)
        signature_rms = np.sqrt(sums.signature_squares.sum(axis=0) / counts[signatures.node])
        fails_node_test = weights[:, None] * signature_rms > self.node_limits(signatures, sums)[signatures.node]
        fails_link_test = signatures.tolerance + self.change_tests(signatures, sums).limit < weights
        return np.asarray(fails_link_test | fails_node_test.any(axis=1))


def _typical_rms_and_limits(in_control: ResidualSums, rate: float) -> tuple[Floats, Floats]:
    """The geometric mean over the stretches of each node's root mean square, and its control limit.

    The size of the residuals varies by factors, so the tail is fitted to its logarithm.
    """
    rms = np.sqrt((in_control.squares + in_control.round_off) / np.maximum(in_control.counts, 1))
    floored_rms = np.maximum(rms, in_control.rms / 10 + _TINY)
    typical_rms = np.maximum(np.exp(np.log(floored_rms).mean(axis=0)), _TINY)
    log_ratios = np.where(in_control.counts > 0, np.log(np.maximum(rms / typical_rms, 1)), np.nan)
    with np.errstate(over="ignore"):
        return typical_rms, typical_rms * np.exp(control_limits(log_ratios, rate))
