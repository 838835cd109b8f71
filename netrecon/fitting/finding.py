"""The outcome of a fit for each unknown: its value, its interval, and the tests that it fails."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrecon.fitting.covariance import Covariance
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.ranges import SolutionSet
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.network import Links
from netrecon.model.reasons import Reason, failures


@dataclass(frozen=True)
class Finding:
    """An estimate on every listed pair and on each node's diagonal terms, with an interval and a status for each.

    `low`, `high`, `failed` and `unidentifiable` have one entry for each key of the estimate.
    """

    estimate: Estimate
    low: Floats
    high: Floats
    failed: Ints  # the tests that each unknown fails, as the bits of `Reason`
    unidentifiable: Mask  # it can change without changing the data, which is more than being uncertain through noise
    resolution: float | None  # the largest weight that an unlisted pair could have, or None if there is no bound
    alternative: Estimate | None = None  # a different network that fits as well
    solutions: SolutionSet | None = None  # of all pairs that the certificate does not cover
    covariance: Covariance | None = None
    log_failure: Reason | None = None  # a test that the log as a whole fails, and with it the unlisted pairs
    uncertified_rows: Mask | None = None  # in a directed class, the rows of X of which nothing is known
    resolution_of_other_rows: float | None = None  # the resolution that holds outside the lost rows

    @classmethod
    def unknown(cls, estimate: Estimate, reason: Reason) -> "Finding":
        """The finding that establishes nothing: every unknown fails for this reason, and has no bounds."""
        estimate = estimate.only(estimate.values != 0).joined(estimate.space.diagonal_keys())
        count = len(estimate.keys)
        return cls(
            estimate,
            low=np.full(count, -np.inf),
            high=np.full(count, np.inf),
            failed=failures({reason: np.ones(count, bool)}),
            unidentifiable=np.zeros(count, bool),
            resolution=None,
            log_failure=reason,
        )

    @property
    def determined(self) -> Mask:
        """The unknowns that pass every test."""
        return np.asarray(self.failed == 0)

    @property
    def pairs(self) -> Mask:
        """The unknowns that are the weight of a pair, and not a diagonal term or a capacity."""
        return self.estimate.space.is_pair(self.estimate.keys)

    @property
    def margins(self) -> Floats:
        """The longer side of each interval."""
        values = self.estimate.values
        return np.asarray(np.maximum(self.high - values, values - self.low))

    @property
    def established(self) -> Estimate:
        """The edges whose interval excludes 0. Every network that fits has them, whatever their weights."""
        excludes_zero = (self.low > 0) | (self.high < 0)
        return self.estimate.only(self.pairs & excludes_zero)

    def weakest(self, otherwise: float) -> float:
        """The smallest magnitude of a determined edge, or `otherwise` if there is none."""
        weights = np.abs(self.estimate.values[self.pairs & self.determined])
        return float(weights.min()) if len(weights) else otherwise

    def only(self, chosen: Mask) -> "Finding":
        """The finding with only the chosen unknowns listed."""
        return replace(
            self,
            estimate=self.estimate.only(chosen),
            low=self.low[chosen],
            high=self.high[chosen],
            failed=self.failed[chosen],
            unidentifiable=self.unidentifiable[chosen],
            covariance=None if self.covariance is None else self.covariance[chosen],
        )

    def with_uncertified_rows(self, guess: Estimate, lost: Mask, reason: Reason | None) -> "Finding":
        """This finding for a directed network, with the `lost` rows of X (a mask of nodes) taken from `guess`.

        The unknowns of those rows have no bounds but their sign. They fail for `reason`, or else as not identifiable.
        """
        space = guess.space
        guess = guess.only(guess.values != 0).joined(space.diagonal_keys())
        guess_rows, _ = space.ends(guess.keys)
        guess = guess.only(lost[guess_rows])
        rows, _ = space.ends(self.estimate.keys)
        kept = ~lost[rows]  # among the present unknowns
        merged_estimate = _overwritten(self.estimate.only(kept), guess)
        from_finding = ~np.isin(merged_estimate.keys, guess.keys)  # among the merged unknowns

        def merged(values: Any, in_lost_rows: Any) -> Any:
            result = np.empty(len(from_finding), values.dtype)
            result[from_finding] = values[kept]
            result[~from_finding] = in_lost_rows
            return result

        return Finding(
            merged_estimate,
            low=merged(self.low, np.where(space.is_bounded(guess.keys), 0, -np.inf)),
            high=merged(self.high, np.inf),
            failed=merged(self.failed, reason or Reason.NOT_IDENTIFIABLE),
            unidentifiable=merged(self.unidentifiable, False),
            resolution=None,
            alternative=None if self.alternative is None else _overwritten(self.alternative, guess),
            solutions=self.solutions,
            covariance=None if self.covariance is None else self.covariance[kept].embedded(from_finding),
            log_failure=reason,
            uncertified_rows=lost,
            resolution_of_other_rows=self.resolution,
        )

    def with_failures(self, tests: Mapping[Reason, Any]) -> "Finding":
        """The finding with further failures. `tests` gives, for each reason, the mask of the unknowns that fail."""
        return replace(self, failed=self.failed | failures(tests))

    def with_model_error(self, weights: Floats) -> "Finding":
        """The finding after allowing for model error, which could give each unknown this spurious weight.

        An unknown of smaller magnitude might be zero. So it fails, and its interval is widened to include 0.
        """
        may_be_spurious = np.abs(self.estimate.values) < weights
        low = np.where(may_be_spurious, np.minimum(self.low, 0), self.low)
        high = np.where(may_be_spurious, np.maximum(self.high, 0), self.high)
        return replace(self.with_failures({Reason.MODEL_ERROR: may_be_spurious}), low=low, high=high)

    def links(self) -> Links:
        """The listed pairs, as a result reports them. A mutual link has its lower-numbered node as the source."""
        listed = self.only(self.pairs)
        space = self.estimate.space
        return Links(
            source=space.sources(listed.estimate.keys)[-1],
            target=space.owners(listed.estimate.keys)[-1],
            weight=listed.estimate.values,
            low=listed.low,
            high=listed.high,
            determined=listed.determined,
            failed=listed.failed,
        )


def _overwritten(estimate: Estimate, guess: Estimate) -> Estimate:
    """The estimate in the guess's space, with the guess's values on the guess's keys."""
    joined = estimate.joined(guess.keys)
    joined.values[np.isin(joined.keys, guess.keys)] = guess.values
    return replace(joined, space=guess.space)
