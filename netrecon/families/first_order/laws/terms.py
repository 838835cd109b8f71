"""Terms that all nodes share, each with one coefficient: the law's parameters, and the departures that test the law.

The departures are those of Ramsey's test: any curve of the difference, a law that changes with the level, a leak of
another form, and a lag.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netrecon.families.first_order.laws.curves import Curve
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class SharedTerms:
    """The terms of one system. They are, in order: the links' flows, the law's parameters, and the departures."""

    system: LawSystem
    curve: Curve  # its basis spans the departures in shape
    level: float  # the mean of all readings

    @property
    def parameters(self) -> slice:
        """The numbers of the terms of the law's parameters."""
        return slice(1, 1 + len(self.system.law.parameters))

    @property
    def shapes(self) -> slice:
        """The numbers of the departures in shape. A learned law has them as its parameters."""
        count = 0 if self.system.law.scale_is_free else len(self.curve.basis_tables())
        return slice(self.parameters.stop, self.parameters.stop + count)

    def rates(self, states: Floats) -> Iterator[Floats]:
        """What a unit of each term adds to dx/dt at these states (step × node), but for the lag."""
        system = self.system
        own, other = system.ends(states)
        flows = system.law.flow(own, other)
        yield system.inflows(flows)
        yield from map(system.inflows, system.law.parameter_slopes(own, other))
        if not system.law.scale_is_free:
            yield from map(system.inflows, self.curve.parameter_slopes(own, other))
        if system.law.periodic:
            yield np.sin(system.law.unit * states)
            yield np.cos(system.law.unit * states)
        else:
            yield system.inflows(flows * ((own + other) / 2 - self.level))
            yield states - self.level
            yield (states - self.level) ** 2

    def lag(self, starts: Floats, ends: Floats) -> Floats:
        """What a lead of the links by a unit of time adds to the change over each step (step × node)."""
        system = self.system
        return system.inflows(system.law.flow(*system.ends(ends)) - system.law.flow(*system.ends(starts)))
