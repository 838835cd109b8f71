"""Faults that stay an alarm after the stretch in which they were found, until they are undone.

A swap or a jump shows best at its onset, and a small change of a link only in its cumulative sum. Once found, such a
fault is *open*. Each later stretch then has to decide only between two hypotheses: this fault, or none. Their
log-likelihood ratios λ are added up, as in a CUSUM for the return to normal:

    E ← min(E + λ, h),    h = ln(1 / rate).

A swap or a jump is *confirmed* if its onset brings the evidence E to h, or if E is strong after the next stretch.
Otherwise it is dropped, because levels wander for days, and later stretches would add up that one departure. A
confirmed fault is closed when E falls to 0, or when the readings show the step that undoes it.

Nothing is stored between calls of `check`. A fault is followed only if its onset lies in the stretches that are read
before the window. An older one is found only if it fails a test by itself. While a fault is open, it is reported even
if every excess is below 1.

Two nodes that behave alike give little evidence of a swap, so its alarm can end too early or some stretches late. If a
swap or a jump was missed, the step that undoes it can be taken for a new fault. Between nodes that behave alike, that
alarm can last until a new baseline is made.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netrecon.monitoring.cusum import LinkCusum
from netrecon.monitoring.diagnosis import FoundChange
from netrecon.monitoring.fault_evidence import Evidence, evidence_for
from netrecon.monitoring.novelty import Conditions, Novelty
from netrecon.monitoring.points import LASTING_STRETCHES, Lasting, Point
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.stretches import Stretch

# Odds of 20 to 1, from which Kass and Raftery (1995) call evidence strong.
_STRONG_EVIDENCE = float(np.log(20))


@dataclass
class _OpenSensorFault:
    fault: SensorFault
    test: Evidence
    evidence: float  # E
    is_confirmed: bool


class LastingFaults:
    """The open faults of a site. It is given each point in the order of time."""

    def __init__(
        self,
        cusum: LinkCusum,
        conditions: Conditions,
        baseline: list[Stretch],
        rate: float,
        sensor_faults_of: Callable[[Point], list[SensorFault]],
    ) -> None:
        """`rate` is that of false alarms for one family. `sensor_faults_of` isolates the swaps and jumps of a point."""
        self._conditions = conditions
        self._sensor_faults_of = sensor_faults_of
        self._most_evidence = float(-np.log(rate))  # h
        self._baseline = baseline
        self._quiet_stretches = deque(baseline, maxlen=len(baseline))
        self._failures_in_a_row = 0
        self._sensor_faults: list[_OpenSensorFault] = []
        self._last_undone_nodes: tuple[int, ...] = ()
        self._cusum = cusum
        self._link_change: FoundChange | None = None
        self._link_evidence = 0.0

    def add(self, point: Point) -> Lasting:
        """Test the open faults on the next point, and open those that it shows. Return what holds at that point."""
        for each in self._sensor_faults:
            each.evidence = self._updated_evidence(each, point)
            each.is_confirmed |= each.evidence >= min(_STRONG_EVIDENCE, self._most_evidence)
        closed = [each for each in self._sensor_faults if each.evidence <= 0 and each.is_confirmed]
        self._sensor_faults = [each for each in self._sensor_faults if each.evidence > 0 and each.is_confirmed]
        confirmed_faults = tuple(each.fault for each in self._sensor_faults)

        # The step that undoes a fault may be confirmed as a jump only in the next stretch.
        undone_nodes = self._last_undone_nodes + _nodes_of(closed)
        self._last_undone_nodes = _nodes_of(closed)
        self._open_sensor_faults(point, undone_nodes)

        if self._sensor_faults or undone_nodes or _shows_a_step(point):
            # A faulty sensor biases the estimates of the links, also before it is found.
            self._cusum.restart()
            self._link_change = None
        else:
            self._follow_links(point)
            if point.worst <= 1:
                self._quiet_stretches.append(point.stretch)
        return Lasting(confirmed_faults, undone_nodes, self._link_change, self._cusum.excess)

    def _updated_evidence(self, open_fault: _OpenSensorFault, point: Point) -> float:
        """E after this point. A step back that is too small to fail its own test cancels only the earlier evidence."""
        reversal_excess = open_fault.test.reversal_excess(point)
        if reversal_excess > 1:
            return 0.0
        if point.stuck[list(open_fault.fault.nodes)].any():
            return open_fault.evidence
        earlier_evidence = 0.0 if reversal_excess > 0 else open_fault.evidence
        return min(earlier_evidence + open_fault.test.log_likelihood_ratio(point.stretch), self._most_evidence)

    def _open_sensor_faults(self, point: Point, undone_nodes: tuple[int, ...]) -> None:
        """Open the new swaps and jumps of this point, other than at the nodes where one has just been undone.

        They are looked for where the readings show a step, and at the start of any other alarm. Under an exponential
        tail, an excess x has the probability rateˣ. So the evidence beyond the limit starts at h (x − 1).
        """
        self._failures_in_a_row = self._failures_in_a_row + 1 if point.worst > 1 else 0
        starts_an_alarm = 0 < self._failures_in_a_row <= LASTING_STRETCHES
        if not point.predictor.has_levels or not (_shows_a_step(point) or starts_an_alarm):
            return
        for fault in self._sensor_faults_of(point):
            taken_nodes = {*undone_nodes, *_nodes_of(self._sensor_faults)}
            if not taken_nodes.isdisjoint(fault.nodes):
                continue
            test = evidence_for(fault, self._baseline, self._quiet_stretches)
            # The step may instead undo a fault whose own onset was too small to fail a test.
            last_quiet = list(self._quiet_stretches)[-LASTING_STRETCHES:]
            if sum(test.ratio_of_opposite_fault(stretch) for stretch in last_quiet) > 0:
                continue
            evidence = self._most_evidence * min(point.worst - 1, 1)
            is_confirmed = evidence >= self._most_evidence
            self._sensor_faults.append(_OpenSensorFault(fault, test, evidence, is_confirmed))

    def _follow_links(self, point: Point) -> None:
        """Add the point to the cumulative sums, and open or close the change of a link.

        A sum at its limit is a log-likelihood ratio of h or more. After that, λ = (δ₁ − δ₀) (δ − (δ₁ + δ₀) / 2) / σ²
        for the estimate δ of a stretch, where δ₁ is the size that was found, and δ₀ the tolerance on that side.
        """
        novelty = Novelty.of(self._conditions, point.limits.ranges, point.stretch.ranges)
        if novelty.far or novelty.has_new_inputs:
            return
        tests = point.change_tests
        usable = ~point.signatures.touching(point.ignored)
        self._cusum.add(tests, usable)
        if self._link_change is not None and usable[self._link_change.signature]:
            signature, size = self._link_change
            error = self._cusum.standard_errors(tests)[signature]
            tolerated = np.sign(size) * point.signatures.tolerance[signature]
            midpoint = (size + tolerated) / 2
            ratio = (size - tolerated) / error * (tests.size[signature] - midpoint) / error
            self._link_evidence = min(self._link_evidence + float(ratio), self._most_evidence)
            if self._link_evidence <= 0:
                self._link_change = None
                self._cusum.restart()
        if self._link_change is None and self._cusum.excess > 1:
            self._link_change = self._cusum.largest_change()
            self._link_evidence = self._most_evidence


def _shows_a_step(point: Point) -> bool:
    return max(point.worst_of("jumps"), point.worst_of("swaps")) > 1


def _nodes_of(faults: list[_OpenSensorFault]) -> tuple[int, ...]:
    return tuple(node for each in faults for node in each.fault.nodes)
