"""A network with named nodes, and what is known of its links."""

from dataclasses import dataclass

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Links:
    """Pairs of node numbers, each with a weight, an interval (infinite where unbounded) and a status.

    Each array has one entry for each pair.
    """

    source: Ints
    target: Ints
    weight: Floats
    low: Floats
    high: Floats
    determined: Mask
    support: Floats | None = None  # the share of resampled logs in which each link is found
    failed: Ints | None = None  # the tests that each fails, as a bit mask of `Reason`

    def __len__(self) -> int:
        return len(self.source)

    @property
    def size_is_open(self) -> Mask:
        """The determined links whose interval includes 0. They exist, but their scale is poorly known."""
        return self.determined & (self.low <= 0) & (self.high >= 0)

    def undetermined_pairs(self, nodes: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
        """The names of the two ends of each link that is not determined."""
        ends = zip(self.source[~self.determined], self.target[~self.determined], strict=True)
        return tuple((nodes[source], nodes[target]) for source, target in ends)


@dataclass(frozen=True)
class Pairs:
    """Pairs of node numbers, best first. A higher score makes a link more likely, but does not establish it."""

    source: Ints
    target: Ints
    score: Floats


@dataclass(frozen=True)
class Network:
    """A network that a user brings: a matrix, an edge list or an earlier result."""

    nodes: tuple[str, ...]
    matrix: Floats  # node × node: X, or for an edge list the weights with a zero diagonal
    edges_only: bool = False  # it came as an edge list, which says nothing of the diagonal
    links: Links | None = None  # where the source has intervals and statuses
    resolution: float | None = 0.0  # the largest weight that an unlisted pair could have; None if unbounded
    verdict: str | None = None  # where the source is a result
    absolute: bool = False  # powers have set the scale of its weights, in place of a mean capacity of 1
    capacity: Floats | None = None  # of each node, where the scale is absolute
    time_unit: float = 1.0  # in seconds. A clock that states no unit is taken to count seconds
    directed: bool = False  # an edge is the entry (target, source) alone
    hidden: int = 0  # so many of the nodes, the last ones, have no sensor
    weighted: bool = True  # false for a list that says only which pairs are linked

    @property
    def measured(self) -> tuple[str, ...]:
        """The names of the nodes that have a sensor."""
        return self.nodes[: len(self.nodes) - self.hidden]

    @property
    def next_to_hidden(self) -> Mask:
        """For each measured node, whether it is linked to a hidden one."""
        count = len(self.measured)
        return np.asarray(self.matrix[:count, count:].any(axis=1))

    @property
    def observed(self) -> Mask:
        """For each node, whether it has a sensor or a path to one."""
        count = len(self.measured)
        observed = np.arange(len(self.nodes)) < count
        for _ in range(self.hidden):
            observed[count:] = self.matrix[observed, count:].any(axis=0)
        return observed
