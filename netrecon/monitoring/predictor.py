"""A baseline of any class in the form that `check` needs: a linear one-step predictor on the taps of a filter bank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrecon.fitting.grid import Grid, Piece
from netrecon.fitting.tap_tables import FilterCascade, TapTable
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.fitted import FittedModel
from netrecon.model.network import Network
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.nonlinear import NonlinearLinks

# With this many nodes or fewer, a new link is looked for between any two.
_MOST_NODES_FOR_ALL_PAIRS = 30


class Anchor(NamedTuple):
    """A spring from a mass to a moving boundary, or to the ground."""

    node: int
    signal: int  # that of the boundary. For the ground, it is the node's own
    stiffness: float


@dataclass(frozen=True)
class HiddenNetwork:
    """The whole network of a baseline that has nodes without a sensor. The measured nodes come first."""

    names: tuple[str, ...]
    weights: Floats  # node × node
    neighbours: Mask  # of each measured node: whether it is linked to a hidden one
    coupled: Mask  # measured node × measured node: linked directly, or through hidden nodes
    means: Floats  # hidden node × regressor: its mean over a step, in terms of the predictor's regressors
    # The predictor's model after a change, from its target, its source and its size. That size adds to the weight of
    # the link, or to the leak if both are one node. A source past the nodes is an input, and its size is relative.
    changed: Callable[[int, int, float], FittedModel]

    @property
    def links(self) -> list[tuple[int, int]]:
        """The two ends of each link that a hidden node has."""
        ends = np.argwhere(np.triu(self.weights)).tolist()
        return [(first, second) for first, second in ends if second >= len(self.neighbours)]


@dataclass(frozen=True)
class Predictor:
    """A fitted model in discrete time, with what the tests need to know of its network."""

    model: FittedModel
    driven: bool  # the log is not a free run
    has_levels: bool  # false for a free run, which keeps no level, and for oscillations, which always jump and cross
    variance: Floats  # of each node's held-out residuals, or 0 if the baseline has none
    spread: Floats  # of each node: the standard deviation of its readings in the baseline
    inflow: Floats  # node × tap: how a unit of heat flow or force into the node enters its equation
    diffusive: bool  # a link acts on the difference of its two ends
    directed: bool
    input_nodes: Ints  # of each input: the one node on which it acts, or −1
    weights: Floats  # target × source
    pairs: Mask  # node × node: the pairs that are tested for a new link
    tolerated_drift: float  # the share by which a link or a gain may change without an alarm
    weight_uncertainty: Floats  # node × node: a further tolerance, as the baseline does not know the weight better
    anchors: tuple[Anchor, ...] = ()
    under_thermostats: bool = False  # feedback biases the estimates of the links
    unlogged_shift: float = 0.0  # how far unlogged heat moves a level from day to day, where that is known
    outdoor: int | None = None  # the input that is the temperature outside, which never stands still
    update_rates: Floats | float = 0.0  # of each input: the share of the baseline's steps in which it changes
    typical_change: float = 0.0  # how far a typical reading moves in one step of the baseline
    hidden: HiddenNetwork | None = None  # if there is one, only it and `weight_uncertainty` cover the hidden nodes
    nonlinear: NonlinearLinks | None = None  # if there are such links, `model` is only their linearisation

    @property
    def coefficients(self) -> Floats:
        """The baseline's θ (node × regressor) for a `table`."""
        if self.nonlinear is None:
            return self.model.coefficients
        bank = self.model.bank
        return np.zeros((bank.nodes, bank.regressors + self.nonlinear.pairs.sum()))

    @property
    def outage_memory(self) -> float:
        """The most rows for which the filters are taken to remember the values that were filled into an outage."""
        if self.nonlinear is None:
            return max(self.model.bank.scales, default=0)
        return self.nonlinear.memory

    def table(self, cascade: FilterCascade, piece: Piece, rows: slice) -> TapTable:
        """The table of the steps between these rows of the piece. The filters must stand at the first of them."""
        table = cascade.table(piece, rows)
        if self.nonlinear is None:
            return table
        return self.nonlinear.table(table, piece.values[rows])

    def residuals(self, state: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """The residuals (step × node) of the steps from a state through `rows` (step × signal), and the last state."""
        if self.nonlinear is None:
            return self.model.residuals(state, rows)
        residuals = self.nonlinear.residuals(np.vstack([state[0], rows]))
        return residuals, self.model.bank.at_rest(rows[-1])

    def without_duplicates(self, pairs: Mask) -> Mask:
        """The same pairs (node × node), with each undirected pair in the upper triangle only."""
        return pairs if self.directed else np.triu(pairs)

    def pieces(self, log: Trajectory) -> list[Piece]:
        """The log on the model's clock, with one piece from each outage to the next."""
        groups: list[list[Piece]] = []
        for piece in Grid(log, self.model.tick, self.model.averaged).pieces():
            if piece.continues:
                groups[-1].append(piece)
            else:
                groups.append([piece])
        pieces = [Piece.joined(group) for group in groups]
        uses_previous_row = self.model.kernels[..., -1].any()
        if uses_previous_row:
            for piece in pieces:
                piece.measured[0] = False  # the first step would need the row before the piece
        return pieces

    def affected_nodes(self, faulty: Mask) -> Mask:
        """The nodes (… × node) that are among the faulty signals (… × signal), or on which one of those acts."""
        is_faulty = faulty[..., : len(self.weights)]
        has_faulty_term = faulty @ self._dependence.T > 0
        return np.asarray(is_faulty | has_faulty_term)

    @cached_property
    def _dependence(self) -> Floats:
        """A matrix (node × signal) that is positive where the signal acts on the node, and otherwise 0."""
        dependence = np.abs(self.model.kernels).sum(axis=2)
        if self.hidden is not None:
            dependence[:, : len(dependence)] = self.hidden.coupled
        elif not self.model.bank.scales:
            # The exact step of a model in continuous time couples all nodes, but only the links matter.
            dependence[:, : len(dependence)] = self.weights != 0
        return np.asarray(dependence, float)


class Reference(NamedTuple):
    """What a family supplies to have its results monitored.

    The residuals on the baseline show what is normal for the site. Those of `thermal` are held out, which means that
    each block of time is predicted by a fit without it. The other classes have few unknowns beside their samples, and
    use the residuals of the fit itself.
    """

    predictor: Predictor
    pieces: list[Piece]  # the baseline's excerpt, on the predictor's clock
    held_out_errors: Floats | None = None  # row × node, over all pieces, if the fit has made any


def link_weights(network: Network) -> tuple[Floats, Floats]:
    """Each pair's weight, and the width of its interval (both target × source).

    An unlisted pair has the network's resolution as its width. An unbounded interval counts as 0.
    """
    weights = np.zeros(network.matrix.shape)
    widths = np.full(network.matrix.shape, network.resolution or 0.0)
    links = network.links
    if links is None:
        return weights, widths
    directions = [(links.target, links.source)]
    if not network.directed:
        directions.append((links.source, links.target))
    for entries in directions:
        weights[entries] = links.weight
        widths[entries] = np.nan_to_num(links.high - links.low, posinf=0)
    return weights, widths


def watched_pairs(pairs: Mask) -> Mask:
    """The pairs (node × node) to test for a new link: all of them in a small network, and otherwise those given.

    A new link between any other pair shows only in the tests on each node's residuals.
    """
    if len(pairs) > _MOST_NODES_FOR_ALL_PAIRS:
        return pairs
    return ~np.eye(len(pairs), dtype=bool)
