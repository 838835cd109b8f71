"""Match hidden nodes by their links. Their names are arbitrary, since no column of a log has them."""

from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.listed_pairs import listed_pairs
from netrecon.model.network import Network


def matched_to(network: Network, reference: Network) -> tuple[Network, tuple[str, ...]]:
    """The reference with each node that matches a hidden one named as in the network, and a warning for each."""
    if network.hidden:
        renames = {match: name for name, match in _matches(network, reference).items()}
    else:
        renames = _matches(reference, network)
    warnings = tuple(
        f"By its links, {old} of the reference is taken to be {new}." for old, new in renames.items() if old != new
    )
    # A node without a match may have the name that another one gets. It then takes a name that has become free.
    displaced = [name for name in reference.nodes if name in renames.values() and name not in renames]
    freed = [name for name in renames if name not in renames.values()]
    renames |= dict(zip(displaced, freed, strict=False))
    return replace(reference, nodes=tuple(renames.get(name, name) for name in reference.nodes)), warnings


def _matches(network: Network, other: Network) -> dict[str, str]:
    """For each hidden node of the network, a node of the other that the network does not measure, while any are left.

    The assignment has the least sum of squared differences between the weights of the links to the measured nodes.
    """
    if not network.hidden:
        return {}
    from scipy.optimize import linear_sum_assignment

    measured = network.measured
    hidden = list(network.nodes[len(measured) :])
    candidates = [name for name in other.nodes if name not in measured]
    own_links = _weights_between(network, hidden, measured)
    other_links = _weights_between(other, candidates, measured)
    costs = np.sum((own_links[:, None] - other_links) ** 2, axis=2)
    rows, columns = linear_sum_assignment(costs)
    # Of equally good assignments, the one by name is kept.
    if set(hidden) <= set(candidates):
        by_name = [candidates.index(name) for name in hidden]
        if costs[range(len(hidden)), by_name].sum() <= costs[rows, columns].sum():
            return {}
    return {hidden[row]: candidates[column] for row, column in zip(rows, columns, strict=True)}


def _weights_between(network: Network, rows: list[str], columns: tuple[str, ...]) -> Floats:
    """The weights (row × column) of the links between two groups of nodes. A node that the network lacks has none."""
    count = len(network.nodes)
    source, target, listed_weights = listed_pairs(network)
    weights = np.zeros((count + 1, count + 1))
    weights[source, target] = listed_weights
    weights[target, source] = listed_weights
    number_of = {name: number for number, name in enumerate(network.nodes)}
    row_numbers = np.array([number_of[name] for name in rows], int)
    column_numbers = np.array([number_of.get(name, count) for name in columns], int)
    return np.asarray(weights[np.ix_(row_numbers, column_numbers)])
