"""What the two tests for a hidden node report."""

from collections.abc import Iterable
from dataclasses import dataclass

from netrecon.model.arrays import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """A sign of a hidden node. Even one that is not significant is a start for the fit."""

    strength: float  # the statistic over its critical value
    suspects: Mask  # the nodes that seem to be linked to a hidden node
    candidates: Mask  # the suspects, and the nodes whose sign of such a link is significant only if taken alone
    pattern: Floats  # the effect of the hidden node on each node, up to a factor. It is nowhere negative
    rate: float  # a guess at one over the hidden node's time constant
    plausible: bool  # a hidden node could leave such a pattern
    for_any_matrix: bool  # it is orthogonal to the states, so no choice of X could remove or distort it
    may_be_slow_noise: bool = False  # then only a trial fit can confirm it

    @property
    def calls_for_trial(self) -> bool:
        """Whether it is beyond white noise, and has a plausible pattern."""
        return self.plausible and self.strength > 1

    @property
    def significant(self) -> bool:
        """Whether this counts as a hidden node, even without a trial fit."""
        return self.calls_for_trial and not self.may_be_slow_noise


def clearest(found: Iterable[Evidence]) -> Evidence | None:
    """The evidence that shows the neighbours best: the strongest, unless one `for_any_matrix` is beyond noise."""

    def rank(evidence: Evidence) -> tuple[bool, bool, float]:
        return evidence.calls_for_trial and evidence.for_any_matrix, evidence.calls_for_trial, evidence.strength

    return max(found, key=rank, default=None)
