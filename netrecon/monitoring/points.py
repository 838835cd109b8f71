"""A point on the control chart: the statistics of one stretch, compared with the limits in force at its time.

There are seven families of tests.

- `links`: the change of one link, or of the gain of an input that acts on one node, as estimated from the residuals.
- `errors`: the root mean square of each node's residuals, both as they are and without what a constant and the node's
  own past explain.
- `jumps`: the largest lasting step in each sensor's level.
- `swaps`: how exactly two sensors jump at once, each to where the other was.
- `drifts`: how far each sensor's level has moved from that of in-control stretches which lie about a third of the
  baseline's length back.
- `rests`: how long each sensor has given one value, weighted by how far the other nodes moved meanwhile.
- `cusums`: the changes of each link, added up over the stretches so far.

Free runs, masses on springs and angles have no steady level. They get no tests of `jumps`, `swaps` or `drifts`, and a
faulty sensor shows only in their residuals.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.monitoring.diagnosis import FoundChange
from netrecon.monitoring.limits import ChangeTests, ModelLimits
from netrecon.monitoring.predictor import Predictor
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.signatures import Signatures
from netrecon.monitoring.stretches import Stretch
from netrecon.preprocessing.cleaning import OUTAGE_STEPS

# The families of tests that judge each stretch by itself, by their names in the report.
STRETCH_FAMILIES = ("links", "errors", "jumps", "swaps", "drifts", "rests")
# All families. They share the rate of false alarms equally.
FAMILIES = (*STRETCH_FAMILIES, "cusums")
# An alarm is lasting after this many stretches in a row. The two days of a weekend are not enough.
LASTING_STRETCHES = 3


@dataclass(frozen=True)
class Limits:
    """The control limits of all families."""

    model: ModelLimits  # of `links` and `errors`
    jumps: Floats  # of each node
    swaps: Floats  # a single limit
    drifts: Floats  # of each node
    rests: Floats  # of each signal
    ranges: Floats  # 2 × (inputs + 1): the extremes of the inputs and of the nodes' mean in the in-control stretches
    least_spread: Floats  # of each node: its least standard deviation in a stretch of the baseline
    stretches: int  # the number of in-control stretches behind `model`


class Lasting(NamedTuple):
    """What the stretches before a point add to it."""

    sensor_faults: tuple[SensorFault, ...] = ()  # the swaps and jumps that were found earlier, and still hold
    undone_nodes: tuple[int, ...] = ()  # those of the swaps and jumps that ended in this stretch or the one before
    link_change: FoundChange | None = None  # one that a cumulative sum has found, and that still holds
    cusum_excess: float = 0.0


@dataclass(frozen=True)
class Point:
    """One stretch with its control limits."""

    stretch: Stretch
    sums: ResidualSums
    drift: Floats  # of each node: how far its level has moved since some earlier in-control stretches
    drift_limit_factor: float  # it is above 1 if those stretches are older than usual
    limits: Limits
    signatures: Signatures
    predictor: Predictor
    lasting: Lasting = field(default_factory=Lasting)

    @cached_property
    def change_tests(self) -> ChangeTests:
        """The test of each signature on this stretch."""
        return self.limits.model.change_tests(self.signatures, self.sums)

    @cached_property
    def stuck(self) -> Mask:
        """The signals that have rested for too long. Only for a node is that an alarm, as the weather may be still."""
        return np.asarray(self._rest_excess > 1)

    @cached_property
    def faulty_sensors(self) -> Mask:
        """The signals that have a lasting swap or jump, or have just had one."""
        faulty = np.zeros(self.predictor.model.bank.signals, bool)
        faulty[[node for fault in self.lasting.sensor_faults for node in fault.nodes]] = True
        faulty[list(self.lasting.undone_nodes)] = True
        return faulty

    @cached_property
    def ignored(self) -> Mask:
        """The nodes that cannot be judged, because a stuck or silent sensor enters their equations."""
        is_node = np.arange(len(self.stuck)) < self.predictor.model.bank.nodes
        has_no_steps = self.sums.counts[0] == 0
        return np.asarray(self.predictor.affected_nodes(self.stuck & is_node) | has_no_steps)

    @cached_property
    def excess(self) -> dict[str, Floats]:
        """For each family, each test's statistic divided by its limit. It is 0 for a test that could not be made."""
        limits = self.limits
        stretch = self.stretch
        nodes = len(self.drift)
        stuck = self.stuck[:nodes]
        link_excess = self.change_tests.excess.clip(0)
        if stretch.in_transient:
            # Masses that still settle from their unknown start shift the mean of the residuals.
            node_excess = limits.model.fluctuation_excess(self.signatures, self.sums)
        else:
            node_excess = limits.model.node_excess(self.signatures, self.sums)
        excess = {
            "links": np.where(self.signatures.touching(self.ignored), 0, link_excess),
            "errors": np.where(self.ignored, 0, node_excess),
            "jumps": np.where(stuck, 0, np.abs(stretch.jump) / limits.jumps),
            "swaps": np.where(stuck[list(stretch.swap_pair)].any(), 0, stretch.swap_score / limits.swaps),
            "drifts": np.where(stuck, 0, np.abs(self.drift) / (limits.drifts * self.drift_limit_factor)),
            "rests": self._rest_excess[:nodes],
            "cusums": np.array([self.lasting.cusum_excess]),
        }
        return {family: np.nan_to_num(excess[family]) for family in FAMILIES}

    def worst_of(self, family: str) -> float:
        """The largest excess in one family of tests."""
        return float(self.excess[family].max(initial=0))

    @cached_property
    def worst(self) -> float:
        """The largest excess of the tests on this stretch alone."""
        return max(self.worst_of(family) for family in STRETCH_FAMILIES)

    @cached_property
    def _rest_excess(self) -> Floats:
        """The excess of each signal's longest rest. A rest that is shorter than an outage never fails."""
        return np.minimum(self.stretch.weighed_rest / self.limits.rests, self.stretch.rest / OUTAGE_STEPS)
