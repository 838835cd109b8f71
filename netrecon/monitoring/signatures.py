"""Fault signatures: the pattern that a change of one link, or of one input's gain, would leave in the residuals.

If the link between i and j grows by δ, the residuals of its two ends gain δ p and −δ p. The signature p is the
difference of the two nodes, filtered as it enters each end's equation. `residual_sums.py` estimates δ from it.
"""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import MEAN_TAP, FilterBank
from netrecon.monitoring.nonlinear import NonlinearLinks
from netrecon.monitoring.predictor import HiddenNetwork, Predictor

# A heater's power varies with the square of the mains voltage, so its gain may drift twice as far as a link.
INPUT_DRIFT_FACTOR = 2


class Kind(IntEnum):
    """The ways in which the network can change."""

    DIRECT = 0  # a path with no delay, such as an open door, beside a link or where there was none
    SCALED = 1  # the whole kernel of a link grows or shrinks, and keeps its delay
    SCALED_WITH_STORAGE = 2  # the same, and the heat that the link stores changes too
    FLOW = 3  # a one-way link that takes from its source what it brings to its target, as a pipe between tanks does
    INPUT = 4  # the gain of an input that acts on one node
    ANCHOR = 5  # a spring to the ground or to a boundary
    HIDDEN = 6  # a link to a node without a sensor, as far as it shows at its measured end


@dataclass(frozen=True)
class Signatures:
    """All the changes that are tested, with one row for each. At each of its two ends, a signature is

        p = kernel · (the taps of `signal` − the taps of `node`),

    where the second term is there only if it `acts_on_difference`. A change that enters only one equation repeats its
    node at the second end, with a kernel of 0. The hidden nodes are numbered after all signals. They have only the mean
    tap, which is itself a sum over the regressors. A `nonlinear` link has its pair's flow in place of the difference.
    """

    node: Ints  # signature × end: the node whose equation changes
    signal: Ints  # signature × end: the node or input that acts on it
    kernel: Floats  # signature × end × tap
    acts_on_difference: Mask
    baseline_value: Floats  # the weight of the link or the spring, or 1 for the gain of an input
    tolerance: Floats  # a change up to this size counts as none
    kind: Ints
    hidden: HiddenNetwork | None = None
    nonlinear: NonlinearLinks | None = None

    @classmethod
    def of(cls, predictor: Predictor) -> "Signatures":
        """The signatures of every change that this model can undergo, in the order of `Kind`."""
        is_link = predictor.weights != 0
        links = np.argwhere(predictor.without_duplicates(is_link))
        watched = np.argwhere(predictor.without_duplicates(predictor.pairs | is_link))
        groups = [_direct_signatures(predictor, watched)]
        if predictor.model.bank.has_free_kernels:
            groups.append(_scaled_signatures(predictor, links, Kind.SCALED))
            groups.append(_scaled_signatures(predictor, links, Kind.SCALED_WITH_STORAGE))
        if predictor.directed and predictor.diffusive and predictor.nonlinear is None:
            groups.append(_flow_signatures(predictor, links))
        groups.append(_input_signatures(predictor))
        groups.append(_anchor_signatures(predictor))
        if predictor.hidden is not None:
            groups.append(_hidden_signatures(predictor, predictor.hidden))
        names = [field.name for field in fields(cls) if field.name not in ("hidden", "nonlinear")]
        columns = {name: np.concatenate([getattr(group, name) for group in groups]) for name in names}
        return cls(**columns, hidden=predictor.hidden, nonlinear=predictor.nonlinear)

    @property
    def is_input(self) -> Mask:
        """The signatures of an input's gain."""
        return np.asarray(self.kind == Kind.INPUT)

    @property
    def is_between_nodes(self) -> Mask:
        """The signatures of a pair of measured nodes, whether or not the baseline links them."""
        return np.asarray(self.kind < Kind.INPUT)

    @property
    def one_per_link(self) -> Mask:
        """One signature for each link of the baseline: that of a direct path beside it."""
        chosen: Mask = (self.baseline_value != 0) & ((self.kind == Kind.DIRECT) | (self.kind == Kind.HIDDEN))
        return chosen

    @property
    def is_new_conductance(self) -> Mask:
        """The signatures of a conductance between two nodes that the baseline does not link."""
        return np.asarray(self.acts_on_difference & (self.baseline_value == 0))

    def touching(self, nodes: Mask) -> Mask:
        """The signatures that have an end at one of these nodes."""
        return np.asarray(nodes[self.node].any(axis=1))

    def is_negative_new_link(self, signature: int, change: float) -> bool:
        """Whether this change is a new negative conductance. None exists, so something else has changed at an end."""
        return bool(self.is_new_conductance[signature] and change < 0)

    def matrices(self, bank: FilterBank) -> list[csr_array]:
        """For each node, the matrix that turns the columns of a `TapTable` into the signatures p at that node.

        It has a row for each end that lies at the node, in the order of `np.flatnonzero(self.node == node)`.
        """
        signature, end, tap = np.nonzero(self.kernel)
        rows = 2 * signature + end
        is_logged = self.signal[signature, end] < bank.signals
        signal_columns = np.where(is_logged, self.signal[signature, end] * bank.width + tap, 0)
        node_columns = self.node[signature, end] * bank.width + tap
        signal_entries = self.kernel[signature, end, tap]
        node_entries = -signal_entries * self.acts_on_difference[signature]
        columns = bank.regressors + bank.nodes
        if self.nonlinear is not None:
            is_link = self.acts_on_difference[signature]
            pairs = self.node[signature, end][is_link], self.signal[signature, end][is_link]
            signal_columns[is_link] = bank.regressors + self.nonlinear.pair_numbers[pairs]
            node_entries[is_link] = 0
            columns += self.nonlinear.pairs.sum()
        entries = np.append(signal_entries * is_logged, node_entries)
        positions = (np.tile(rows, 2), np.append(signal_columns, node_columns))
        all_ends = csr_array((entries, positions), shape=(self.node.size, columns))
        if self.hidden is not None:
            hidden_nodes = self.signal[signature, end][~is_logged] - bank.signals
            shape = (self.node.size, len(self.hidden.means))
            on_hidden = csr_array((signal_entries[~is_logged], (rows[~is_logged], hidden_nodes)), shape=shape)
            all_ends = all_ends + on_hidden @ csr_array(np.pad(self.hidden.means, ((0, 0), (0, bank.nodes))))
        return [all_ends[np.flatnonzero(self.node == node)] for node in range(bank.nodes)]

    def applied(self, bank: FilterBank, coefficients: Floats, signature: int, change: float) -> Floats:
        """A copy of the model's θ (node × regressor), with a change of size δ along one signature."""
        changed = coefficients.copy()
        for end in range(2):
            node = self.node[signature, end]
            signal = self.signal[signature, end]
            increment = change * self.kernel[signature, end]
            if self.nonlinear is not None and self.acts_on_difference[signature]:
                changed[node, bank.regressors + self.nonlinear.pair_numbers[node, signal]] += increment[MEAN_TAP]
                continue
            if self.hidden is not None and signal >= bank.signals:
                changed[node] += increment[MEAN_TAP] * self.hidden.means[signal - bank.signals]
            else:
                changed[node, bank.columns_of(np.array([signal]))] += increment
            if self.acts_on_difference[signature]:
                changed[node, bank.columns_of(np.array([node]))] -= increment
        return changed


def _direct_signatures(predictor: Predictor, pairs: Ints) -> Signatures:
    """A path without delay enters an equation as any inflow does. If it is one-way, it acts on its target alone."""
    end_factors = [[1], [0]] if predictor.directed else [[1], [1]]
    return _pair_signatures(predictor, pairs, Kind.DIRECT, predictor.inflow[pairs] * end_factors)


def _scaled_signatures(predictor: Predictor, links: Ints, kind: Kind) -> Signatures:
    """A link that changes as a whole keeps its fitted kernel, which is taken here per unit of weight."""
    weights = predictor.weights[links[:, 0], links[:, 1]]
    fitted_kernels = predictor.model.kernels[links, links[:, ::-1]]
    return _pair_signatures(predictor, links, kind, fitted_kernels / weights[:, None, None])


def _flow_signatures(predictor: Predictor, links: Ints) -> Signatures:
    """A flow is proportional to its source. It enters the target, and leaves the source."""
    return _pair_signatures(predictor, links, Kind.FLOW, predictor.inflow[links] * [[1], [-1]])


def _pair_signatures(predictor: Predictor, pairs: Ints, kind: Kind, kernel: Floats) -> Signatures:
    """The signatures of these pairs (pair × [target, source]), with their kernels (pair × end × tap)."""
    targets = pairs[:, 0]
    sources = pairs[:, 1]
    if kind == Kind.FLOW:
        node = pairs
        signal = _at_both_ends(sources)
    elif predictor.directed:
        node = _at_both_ends(targets)
        signal = _at_both_ends(sources)
    else:
        node = pairs
        signal = pairs[:, ::-1]

    # A pair that is no link gets the tolerance of a mean link at whichever end has the weaker links.
    weights = predictor.weights[targets, sources]
    degrees = np.count_nonzero(predictor.weights, axis=1)
    mean_link = np.abs(predictor.weights).sum(axis=1) / np.maximum(degrees, 1)
    sizes = np.where(weights != 0, np.abs(weights), mean_link[pairs].min(axis=1))
    return Signatures(
        node=node,
        signal=signal,
        kernel=kernel,
        acts_on_difference=np.full(len(pairs), predictor.diffusive and kind != Kind.FLOW, bool),
        baseline_value=weights,
        tolerance=predictor.tolerated_drift * sizes + predictor.weight_uncertainty[targets, sources],
        kind=np.full(len(pairs), kind),
    )


def _input_signatures(predictor: Predictor) -> Signatures:
    """An input that acts on one node has its fitted kernel as its signature, so δ is the relative change of gain."""
    inputs = np.flatnonzero(predictor.input_nodes >= 0)
    nodes = predictor.input_nodes[inputs]
    signals = len(predictor.weights) + inputs
    fitted_kernels = predictor.model.kernels[nodes, signals]
    return Signatures(
        node=_at_both_ends(nodes),
        signal=_at_both_ends(signals),
        kernel=np.stack([fitted_kernels, np.zeros(fitted_kernels.shape)], axis=1),
        acts_on_difference=np.zeros(len(inputs), bool),
        baseline_value=np.ones(len(inputs)),
        tolerance=np.full(len(inputs), predictor.tolerated_drift * INPUT_DRIFT_FACTOR),
        kind=np.full(len(inputs), Kind.INPUT),
    )


def _anchor_signatures(predictor: Predictor) -> Signatures:
    """A spring to a boundary u pulls its mass x with u − x, and one to the ground with −x."""
    nodes = np.array([anchor.node for anchor in predictor.anchors], int)
    signals = np.array([anchor.signal for anchor in predictor.anchors], int)
    stiffness = np.array([anchor.stiffness for anchor in predictor.anchors], float)
    to_boundary = nodes != signals
    end_factors = np.where(to_boundary, 1, -1)[:, None, None] * [[1], [0]]
    return Signatures(
        node=_at_both_ends(nodes),
        signal=_at_both_ends(signals),
        kernel=predictor.inflow[nodes, None] * end_factors,
        acts_on_difference=to_boundary,
        baseline_value=stiffness,
        tolerance=predictor.tolerated_drift * stiffness,
        kind=np.full(len(nodes), Kind.ANCHOR),
    )


def _hidden_signatures(predictor: Predictor, hidden: HiddenNetwork) -> Signatures:
    """A link to a hidden node h feeds its measured end x with h − x. `hidden_links.py` adds what it does to h."""
    bank = predictor.model.bank
    nodes, numbers = np.nonzero(hidden.weights[: bank.nodes, bank.nodes :])
    entries = (nodes, bank.nodes + numbers)
    return Signatures(
        node=_at_both_ends(nodes),
        signal=_at_both_ends(bank.signals + numbers),
        kernel=predictor.inflow[nodes, None] * [[1], [0]],
        acts_on_difference=np.ones(len(nodes), bool),
        baseline_value=hidden.weights[entries],
        tolerance=predictor.tolerated_drift * hidden.weights[entries] + predictor.weight_uncertainty[entries],
        kind=np.full(len(nodes), Kind.HIDDEN),
    )


def _at_both_ends(indices: Ints) -> Ints:
    return np.column_stack([indices, indices])
