"""The unknowns of a first-order class. The class rc adds a capacity for each node to those of the paper's classes."""

from dataclasses import dataclass

import numpy as np

from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.classes import NetworkClass


class SpaceWithCapacities(Space):
    """The networks X = C⁻¹ S, where S is symmetric and the diagonal matrix C of the capacities is unknown."""

    @property
    def symmetric(self) -> bool:
        return False

    @property
    def unconstrained(self) -> bool:
        return False

    def capacity_keys(self) -> Ints:
        return self.nodes**2 + np.arange(self.nodes)

    def capacity_rates(self, estimate: Estimate, states: Floats, rates: Floats) -> Floats:
        """The fitted rates X z, which are free of the noise that the measured rates share with the residual."""
        return np.asarray(estimate.matrix @ states)


@dataclass(frozen=True)
class SpaceWithHiddenCapacities(SpaceWithCapacities):
    """The networks of the class rc whose last nodes have no sensor, and no leak.

    A leak there gives the same data as weaker links and larger leaks at its neighbours, so it is no unknown.
    """

    hidden: int = 0

    def diagonal_keys(self) -> Ints:
        return super().diagonal_keys()[: self.nodes - self.hidden]


def space_of(kind: NetworkClass, nodes: int, allowed: Mask | None = None, hidden: int = 0) -> Space:
    """The networks of a class on so many nodes, of which the last `hidden` have no sensor.

    `allowed` (nodes × nodes) marks the pairs that may be linked.
    """
    if kind.capacities and hidden:
        return SpaceWithHiddenCapacities(kind, nodes, allowed, hidden)
    if kind.capacities:
        return SpaceWithCapacities(kind, nodes, allowed)
    return Space(kind, nodes, allowed)
