"""Terms that all nodes share, each with one coefficient: the law's parameters, and the departures that test the law.

The departures are those of Ramsey's test: any curve of the difference, a law that changes with the level, a leak of
another form, a lag of the links, and last the lags of the inputs, which `sums.py` adds.

Those of a link count only where its difference is beyond the noise. Within the noise, a steep term would follow the
errors of the observer's states, as it does between tanks that have levelled out.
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
    deviations: Floats  # the standard deviation of each node's innovations

    @property
    def parameters(self) -> slice:
        """The numbers of the terms of the law's parameters."""
        return slice(1, 1 + len(self.system.law.parameters))

    @property
    def shapes(self) -> slice:
        """The numbers of the departures in shape. A learned law has them as its parameters."""
        if self.system.law.scale_is_free:
            return self.parameters
        return slice(self.parameters.stop, self.parameters.stop + len(self.curve.basis_tables()))

    def rates(self, states: Floats) -> Iterator[Floats]:
        """What a unit of each term adds to dx/dt at these states (step × node), but for the lag."""
        system = self.system
        own, other = system.ends(states)
        flows = system.law.flow(own, other)
        resolved = self._resolved(own, other)
        # Term 0 is the shape that only scales the weights, so it counts where the other shapes do.
        yield system.inflows(flows if system.law.scale_is_free else resolved * flows)
        yield from map(system.inflows, system.law.parameter_slopes(own, other))
        if not system.law.scale_is_free:
            yield from (system.inflows(resolved * shape) for shape in self.curve.parameter_slopes(own, other))
        if system.law.periodic:
            yield np.sin(system.law.unit * states)
            yield np.cos(system.law.unit * states)
        else:
            yield system.inflows(resolved * flows * ((own + other) / 2 - self.level))
            yield states - self.level
            yield (states - self.level) ** 2

    def lag(self, starts: Floats, ends: Floats) -> Floats:
        """What a lead of the links by a unit of time adds to the change over each step (step × node)."""
        system = self.system
        before = system.ends(starts)
        after = system.ends(ends)
        return system.inflows(self._resolved(*before) * (system.law.flow(*after) - system.law.flow(*before)))

    def _resolved(self, own: Floats, other: Floats) -> Floats:
        """Step × link: 0 for a difference within its noise, rising to 1 at twice that."""
        noise = np.hypot(*self.system.ends(self.deviations[None]))
        return np.asarray(np.clip(np.abs(self.system.law.difference(own, other)) / noise - 1, 0, 1))
