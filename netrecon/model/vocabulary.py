"""The words for the parts of a network that the users of each class know."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from netrecon.model.words import plural


@dataclass(frozen=True)
class Vocabulary:
    """Nouns in the singular."""

    node: str = "node"
    link: str = "link"
    weight: str = "weight"
    reading: str = "reading"  # what a node's sensor gives
    capacity: str | None = None  # what a node has, if the weights are known only in proportion to that
    scaling_input: str = "power"  # the kind of input that makes such weights absolute
    boundary_option: str = "--input"  # the option that makes a node a driver of its neighbours

    @property
    def nodes(self) -> str:
        """The plural of `node`."""
        return plural(self.node)

    def filled(self, template: str) -> str:
        """The text with these words in place of {node}, {nodes}, {link} and {readings}."""
        return template.format(node=self.node, nodes=self.nodes, link=self.link, readings=plural(self.reading))


PLAIN = Vocabulary()
CONDUCTANCES = Vocabulary(link="conductance", weight="conductance", capacity="capacity")
THERMAL = replace(CONDUCTANCES, reading="temperature")
BUILDING = replace(THERMAL, node="room")
SPRINGS = Vocabulary(
    node="mass", link="spring", weight="stiffness", capacity="mass", scaling_input="force", boundary_option="--boundary"
)
_OF_CLASS = {"rc": CONDUCTANCES, "thermal": THERMAL, "mechanical": SPRINGS}


def vocabulary_for(class_name: str, *, directed: bool, law: str | None = None, building: bool = False) -> Vocabulary:
    """The words of a class. The weights of one-way links are rates, and those of a law are no conductances."""
    words = BUILDING if building else _OF_CLASS.get(class_name, PLAIN)
    if directed:
        return replace(words, link=PLAIN.link, weight=PLAIN.weight, capacity=None)
    if law not in (None, "linear"):
        return replace(words, link=PLAIN.link, weight=PLAIN.weight)
    return words


def vocabulary_of(report: Mapping[str, Any]) -> Vocabulary:
    """The words for the result that has this report."""
    return vocabulary_for(
        report["class"],
        directed=bool(report.get("directed")),
        law=report.get("law"),
        building=bool(report.get("building")),
    )
