"""What the two tests for a hidden node report."""

from collections.abc import Iterable
from dataclasses import dataclass

from netrecon.model.arrays import Floats, Mask


@dataclass(frozen=True)
class Evidence:
    """A sign of a hidden node. Even one that is not significant is a start for the fit."""

    strength: float  # the statistic over its critical value
    suspects: Mask  # the nodes that seem to be linked to a hidden node
    possible: Mask  # the suspects, and the nodes with a weaker sign of such a link
    pattern: Floats  # the effect of the hidden node on each node, up to a factor. It is nowhere negative
    rate: float  # a guess at one over the hidden node's time constant
    plausible: bool  # a hidden node could leave such a pattern
    beyond_states: bool  # it is from the residual of any matrix, so the weights of the fit have not distorted it

    @property
    def significant(self) -> bool:
        """Whether the test is failed."""
        return self.plausible and self.strength > 1


def clearest(found: Iterable[Evidence]) -> Evidence | None:
    """The evidence that shows the neighbours best: the strongest, unless one beyond the states is significant too."""

    def rank(evidence: Evidence) -> tuple[bool, bool, float]:
        return evidence.significant and evidence.beyond_states, evidence.significant, evidence.strength

    return max(found, key=rank, default=None)
