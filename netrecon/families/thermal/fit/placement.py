"""Find out which nodes each input acts on.

If a heater may enter every node's equation, it replaces its own room there, and so hides that room's links. An input is
therefore confined to one node where the data show that it has one. Otherwise it is *shared*: it may act on many nodes,
as the weather does.
"""

from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from netrecon.families.thermal.taps import MEAN_TAP, PREVIOUS_TAP, START_TAP
from netrecon.model.arrays import RIDGE, Floats, Ints
from netrecon.model.filter_bank import FilterBank

# This takes the place of a node's number for a shared input.
MANY_NODES = -1
# An input has one node if that responds seven times as strongly as any other, which is this ratio of F statistics. The
# neighbours of a heated node respond with a tenth or less, and the sunniest room with up to five times the next one.
_DOMINANCE = 50
# A node gets at most this many shared inputs. More would be the heaters of other nodes, and each costs as many unknowns
# as a link.
MOST_SHARED = 10

# For the number of an input, the nodes that the user has given it. A plant that heats many rooms has several.
KnownNodes: TypeAlias = dict[int, tuple[int, ...]]


def found_input_nodes(bank: FilterBank, halves: Floats, steps: int) -> tuple[Ints, Floats]:
    """Each input's node or MANY_NODES, and its F statistic at each node (input × node), summed over the two halves.

    `halves` holds the products of all columns over the even and over the odd blocks of time. The node is chosen on the
    even blocks, and must be confirmed on the odd ones, which had no part in the choice.
    """
    inputs = bank.signals - bank.nodes
    input_nodes = np.full(inputs, MANY_NODES)
    if inputs == 0:
        return input_nodes, np.zeros((0, bank.nodes))
    statistics = np.array([_f_statistics(bank, products, steps // 2) for products in halves])  # half × input × node
    for number, node in enumerate(statistics[0].argmax(1)):
        at_other_nodes = np.delete(statistics[:, number], node, axis=1)
        second_largest = at_other_nodes.max(1, initial=1)  # chance alone gives an F of 1
        if (statistics[:, number, node] > _DOMINANCE * second_largest).all():
            input_nodes[number] = node
    return input_nodes, statistics.sum(0)


def placed_input_nodes(found: Ints, known: KnownNodes) -> Ints:
    """Each input's node or MANY_NODES. What the user has said of an input replaces what was `found`."""
    input_nodes = found.copy()
    for number, nodes in known.items():
        input_nodes[number] = nodes[0] if len(nodes) == 1 else MANY_NODES
    return input_nodes


def drivers_of_nodes(input_nodes: Ints, known: KnownNodes, statistics: Floats) -> list[Ints]:
    """For each node, the inputs that may act on it, numbered as signals.

    These are the inputs confined to it, the plants that it is `known` to have a part of, and the other shared inputs
    with the largest F `statistics` (input × node) there.
    """
    nodes = statistics.shape[1]
    shared = np.setdiff1d(np.flatnonzero(input_nodes == MANY_NODES), list(known)).astype(int)
    ranking = np.argsort(-statistics[shared], axis=0, kind="stable")
    strongest_shared = shared[ranking[:MOST_SHARED]]  # rank × node
    drivers = []
    for node in range(nodes):
        confined = np.flatnonzero(input_nodes == node)
        named = np.array([number for number, its_nodes in known.items() if node in its_nodes], int)
        drivers.append(nodes + np.unique(np.concatenate([confined, named, strongest_shared[:, node]])))
    return drivers


def shared_input_columns(bank: FilterBank, input_nodes: Ints) -> Ints:
    """The taps of the inputs that act on many nodes, and the constant."""
    shared_signals = bank.nodes + np.flatnonzero(input_nodes == MANY_NODES)
    return np.append(bank.columns_of(shared_signals), bank.constant_column)


def _f_statistics(bank: FilterBank, products: Floats, steps: int) -> Floats:
    """The F statistic of each input at each node (input × node), in a regression of the node's change on all signals.

    With b the q coefficients of an input and σ² V their covariance, F = bᵀ V⁻¹ b / (q σ²). The fast taps and one slow
    one are enough for this test, and keep the unknowns few.
    """
    middle_tap = bank.width // 2
    input_taps = [MEAN_TAP, START_TAP, middle_tap, PREVIOUS_TAP]
    node_taps = [START_TAP, middle_tap, PREVIOUS_TAP]
    inputs = np.arange(bank.nodes, bank.signals)
    nodes = np.arange(bank.nodes)
    columns = np.concatenate(
        [bank.columns_of(inputs, input_taps), bank.columns_of(nodes, node_taps), [bank.constant_column]]
    )

    # Solve the normal equations of all nodes at once, with every column scaled to length 1.
    norms = np.sqrt(products.diagonal())
    norms = np.where(norms > 0, norms, 1)
    scaled = products / np.outer(norms, norms)
    identity = np.eye(len(columns))
    inverse = cho_solve(cho_factor(scaled[np.ix_(columns, columns)] + RIDGE * identity), identity)
    right_sides = scaled[columns, bank.regressors :]
    coefficients = inverse @ right_sides
    residual_squares = np.maximum(1 - (coefficients * right_sides).sum(0), RIDGE)
    error_variance = residual_squares / max(steps - len(columns), 1)

    positions = np.arange(len(inputs) * len(input_taps)).reshape(len(inputs), -1)  # input × tap
    input_coefficients = coefficients[positions]  # input × tap × node
    covariances = inverse[positions[:, :, None], positions[:, None]]  # input × tap × tap
    explained_squares = (input_coefficients * np.linalg.solve(covariances, input_coefficients)).sum(1)
    statistics: Floats = explained_squares / len(input_taps) / error_variance
    return statistics
