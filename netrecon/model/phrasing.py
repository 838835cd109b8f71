"""How the sentences on one fit name its parts, its weights and its times."""

from collections.abc import Sequence
from dataclasses import dataclass

from netrecon.model.digits import quantity
from netrecon.model.vocabulary import BUILDING, PLAIN, Vocabulary
from netrecon.model.words import counted, joined, spelled_span

# Advice names this many nodes, those that matter most, and counts the others.
_MOST_NAMES = 3


@dataclass(frozen=True)
class Phrasing:
    """The words and the units of a fit. The defaults suit a planned experiment, which has no units."""

    words: Vocabulary = PLAIN
    scale: float = 1.0  # the factor from the fit's weights to the result's, where a power or a force sets that
    weight_unit: str | None = None
    clock_unit: float | None = None  # the seconds in a unit of the log's clock, if that is known

    @property
    def is_building(self) -> bool:
        """Whether the nodes are taken to be rooms."""
        return self.words == BUILDING

    def weight(self, fitted: float) -> str:
        """A bound on a weight of the fit, in the scale and the unit of the result."""
        return quantity(self.scale * fitted, self.weight_unit, digits=2)

    def span(self, length: float) -> str:
        """A length of time on the log's clock, such as "28 days"."""
        if self.clock_unit is None:
            return f"{quantity(length)} on the log's clock"
        return spelled_span(length * self.clock_unit, in_seconds=True)

    def names(self, nodes: Sequence[str]) -> str:
        """The nodes as in "a and b", or "a, b, c and 9 other rooms"."""
        items = list(nodes)
        if len(items) > _MOST_NAMES + 1:
            others = counted(len(items) - _MOST_NAMES, f"other {self.words.node}")
            items = [*items[:_MOST_NAMES], others]
        return joined(items)
