"""The pairs of nodes that --candidates and --forbid leave open."""

from typing import Any

import numpy as np

from netrecon.model.arrays import Mask
from netrecon.model.errors import InputError
from netrecon.reading.networks.reader import read_network
from netrecon.reading.source import label_of

CANDIDATES = "the candidates"
FORBIDDEN = "the forbidden pairs"


def allowed_pairs(
    candidates: Any, forbid: Any, measured: tuple[str, ...], hidden: tuple[str, ...] = (), *, directed: bool
) -> Mask | None:
    """The entries of X (nodes × nodes) that may be a link. None if neither list of pairs is given.

    The nodes are the measured ones and then the hidden ones. A hidden node that has no candidate may have any link.
    """
    if candidates is None and forbid is None:
        return None
    nodes = measured + hidden
    allowed = ~np.eye(len(nodes), dtype=bool)
    if candidates is not None:
        listed = _listed_pairs(candidates, label_of(candidates, CANDIDATES), nodes, directed=directed)
        is_free = ~listed.any(axis=1) & (np.arange(len(nodes)) >= len(measured))
        allowed &= listed | is_free | is_free[:, None]
    if forbid is not None:
        allowed &= ~_listed_pairs(forbid, label_of(forbid, FORBIDDEN), nodes, directed=directed)
    return allowed


def _listed_pairs(source: Any, label: str, nodes: tuple[str, ...], *, directed: bool) -> Mask:
    """The links of a network that the user gave, as a mask in the order of `nodes`."""
    network = read_network(source, directed=directed)
    numbers = {name: number for number, name in enumerate(nodes)}
    unknown = [name for name in network.nodes if name not in numbers]
    if unknown:
        raise InputError(
            f"{label}: these are no nodes of the data: {', '.join(unknown[:5])}. "
            f"Use the nodes' own names, such as {nodes[0]}."
        )
    linked = network.matrix != 0
    if network.links is not None:
        linked[network.links.target, network.links.source] = True
    places = [numbers[name] for name in network.nodes]
    pairs = np.zeros((len(nodes), len(nodes)), bool)
    pairs[np.ix_(places, places)] = linked if directed else linked | linked.T
    return pairs
