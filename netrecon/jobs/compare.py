"""How a network differs from a reference."""

from dataclasses import replace
from typing import Any

from netrecon.comparing.differences import comparison_of
from netrecon.comparing.evidence import on_one_scale
from netrecon.comparing.hidden_nodes import matched_to
from netrecon.comparing.scores import quality_against
from netrecon.jobs.result_laws import law_of
from netrecon.model.comparison import Comparison
from netrecon.model.errors import InputError
from netrecon.reading import read_network
from netrecon.reading.networks.pairs import read_pairs
from netrecon.reading.networks.reader import is_directed
from netrecon.reading.source import label_of

# The laws that each fit shapes anew, or that a result does not keep.
_OPEN_LAWS = ("tanh", "learn", "function")


def compare(a: Any, b: Any, *, directed: bool = False) -> Comparison:
    """Compare network `a` with the reference `b`, matching nodes by name, and hidden nodes by their links.

    Each is a result, the path of a result folder, matrix or edge list, an array, a DataFrame or a networkx graph.
    The two directions of a pair count apart if `directed` says so, or if either side is a directed result.
    """
    if all(isinstance(side, str) and side == "-" for side in (a, b)):
        raise InputError("Only one side can come from standard input. Save the other to a file.")
    directed = directed or is_directed(a) or is_directed(b)
    network, reference = on_one_scale(read_network(a, directed=directed), read_network(b, directed=directed))
    labels = (label_of(a, "the network"), label_of(b, "the reference"))
    law_warnings = _law_warnings(law_of(a), law_of(b), labels)
    given_names = (network.nodes, reference.nodes)
    reference, warnings = matched_to(network, reference)
    comparison = comparison_of(network, reference, labels, directed=directed)
    comparison = replace(comparison, warnings=law_warnings + warnings + comparison.warnings)

    # The first side that has scores is ranked against the edges of the other.
    for source, names, scored, other in zip(
        (a, b), given_names, (network, reference), (reference, network), strict=True
    ):
        pairs = read_pairs(source, names)
        if pairs is not None:
            precision, area = quality_against(pairs, scored.nodes, other, directed_scores=is_directed(source))
            return replace(comparison, average_precision=precision, auroc=area)
    return comparison


def _law_warnings(law: str | None, reference_law: str | None, labels: tuple[str, str]) -> tuple[str, ...]:
    """A warning if two results' laws may differ in shape. Raises an `InputError` if they are different laws."""
    if law is None or reference_law is None:
        return ()
    if law != reference_law:
        raise InputError(
            f"The links of {labels[0]} follow the law {law}, and those of {labels[1]} the law {reference_law}, so "
            "their weights have different units. Fit both with the same --law. To compare only which pairs are "
            "linked, give one side as a file with just the columns source and target of its edges.csv."
        )
    if law in _OPEN_LAWS:
        return (f"With the law {law}, each result has a curve of its own. If the curves differ, so do all weights.",)
    return ()
