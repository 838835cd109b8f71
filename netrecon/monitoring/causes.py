"""Choose the causes to report. One fault often fails several families of tests, and should be named only once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.check import Alarm, Change
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.alarms import change_alarm, drift_alarm, jump_alarm, node_alarm, stuck_alarm, swap_alarm
from netrecon.monitoring.diagnosis import Diagnosis, diagnose
from netrecon.monitoring.levels import CROSSING_SCORE
from netrecon.monitoring.points import Point
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.signatures import Kind
from netrecon.monitoring.standstill import frozen_input_rests, resting_inputs
from netrecon.monitoring.stretch_data import StretchData

# A jump also disturbs the tests on the residuals, and a changed link also moves the levels. Such a side effect is
# reported in place of its likely cause only if its excess is this many times as large.
_DOMINANCE = 2


class Causes(NamedTuple):
    """The alarms of a stretch or a window, and the new weights of the links among them."""

    alarms: list[Alarm]
    changes: list[Change]
    sensor_faults: tuple[SensorFault, ...] = ()  # the swaps and jumps among them that this stretch shows by itself


def causes_of(point: Point, data: StretchData, log: Trajectory, spelled: Callable[[float], str]) -> Causes:
    """The causes of a point's failed tests. `spelled` puts a span of time into words.

    The explanations are tried in a fixed order, and the first that holds is reported: a swap that shows in the
    levels, a swap or a jump that the diagnosis could undo, a stuck input, a jump, a drift, and last the changed links
    and nodes. A fault that was undone explains the levels too, and is reported with the changes that remain after it.
    """
    if _levels_show_a_swap(point):
        swap = SensorFault(point.stretch.swap_pair, before_start=False)
        return Causes([_sensor_fault_alarm(swap, log)], [], (swap,))

    diagnosis = diagnose(data, point.signatures, point.limits.model, point.ignored)
    # A sensor that reads wrongly shifts the mean of its own and its neighbours' residuals, but not their fluctuation.
    fluctuation_excess = point.limits.model.fluctuation_excess(point.signatures, point.sums)
    drifting = _main_failures(point.drift, point.excess["drifts"])
    drifted_sensors = [node for node in drifting if fluctuation_excess[node] < 1]

    fault = diagnosis.sensor_fault
    if fault is not None and not _is_really_a_drift(fault, point, drifted_sensors):
        remaining = _diagnosed_causes(diagnosis, point, log)
        return Causes([_sensor_fault_alarm(fault, log), *remaining.alarms], remaining.changes, (fault,))

    if diagnosis.changes or len(diagnosis.unexplained_nodes):
        stuck_inputs = _stuck_input_alarms(point, log, spelled)
        if stuck_inputs:
            return Causes(stuck_inputs, [])

    jumped = _main_failures(point.stretch.jump, point.excess["jumps"])
    # With nonlinear links, the diagnosis has tried the jumps at the size that the model gives, and has rejected them.
    links_explain_all = bool(diagnosis.changes) and not len(diagnosis.unexplained_nodes)
    is_no_jump = point.predictor.nonlinear is not None and links_explain_all
    if jumped and point.worst < _DOMINANCE * point.worst_of("jumps") and not is_no_jump:
        faults = [SensorFault((node,), before_start=False, jump=float(point.stretch.jump[node])) for node in jumped]
        jumps = [_sensor_fault_alarm(fault, log) for fault in faults]
        drifts = [drift_alarm(log.nodes[node], point.drift[node]) for node in drifting if node not in jumped]
        return Causes(jumps + drifts, [], tuple(faults))

    link_explains_drift = bool(diagnosis.changes) and point.worst_of("links") > point.worst_of("drifts") / _DOMINANCE
    if drifted_sensors and not link_explains_drift:
        return Causes([drift_alarm(log.nodes[node], point.drift[node]) for node in drifted_sensors], [])
    return _diagnosed_causes(diagnosis, point, log)


def with_lasting_faults(causes: Causes, point: Point, log: Trajectory) -> Causes:
    """The causes of a point, after the swaps and jumps that still hold there, and without their side effects.

    A faulty sensor fails the tests on its own level, and those on the residuals of all nodes that it acts on. So does
    the step that undoes the fault.
    """
    faulty = point.faulty_sensors
    faulty_names = {log.nodes[node] for node in np.flatnonzero(faulty)}
    affected_names = {log.nodes[node] for node in np.flatnonzero(point.predictor.affected_nodes(faulty))}

    alarms = [_sensor_fault_alarm(fault, log) for fault in point.lasting.sensor_faults]
    for alarm in causes.alarms:
        if alarm.kind in ("swapped", "jumped"):
            is_side_effect = faulty_names.issuperset(alarm.columns)
        else:
            is_side_effect = not affected_names.isdisjoint(alarm.columns)
        if not is_side_effect:
            alarms.append(alarm)
    changes = [change for change in causes.changes if affected_names.isdisjoint((change.source, change.target))]
    return Causes(alarms, changes)


def lasting_link_change(points: list[Point], log: Trajectory) -> Causes:
    """The latest change of a link that a cumulative sum has found, and that holds at any of these points."""
    for point in reversed(points):
        found = point.lasting.link_change
        if found is not None and not point.signatures.touching(point.ignored)[found.signature]:
            typical_rms = point.limits.model.typical_rms
            alarm, change = change_alarm(point.signatures, found.signature, found.size, log, typical_rms)
            return Causes([alarm], [] if change is None else [change])
    return Causes([], [])


def pooled_link_change(points: list[Point], log: Trajectory) -> Causes:
    """The most significant change of a link over all points together, which may be too small to show in any one.

    The estimate is relative to the median of the in-control stretches. The variance of that median adds to the variance
    of the window's mean, which widens the limit by √(1 + π/2 · points / in-control stretches).
    """
    limits = points[0].limits
    signatures = points[0].signatures
    tests = limits.model.change_tests(signatures, ResidualSums.joined(point.sums for point in points))
    unreliable_nodes = np.any([_unreliable_nodes(point) for point in points], axis=0)
    is_link = signatures.one_per_link | (signatures.kind == Kind.ANCHOR)
    tested = is_link & ~signatures.touching(unreliable_nodes)
    excess = tests.excess * tested
    threshold = np.sqrt(1 + np.pi / 2 * len(points) / limits.stretches)
    if excess.max(initial=0) > threshold:
        best = int(excess.argmax())
        alarm, change = change_alarm(signatures, best, float(tests.size[best]), log, limits.model.typical_rms)
        if change is not None:
            return Causes([alarm], [change])
    return Causes([], [])


def stuck_node_alarms(points: list[Point], log: Trajectory, spelled: Callable[[float], str]) -> list[Alarm]:
    """An alarm for each node that is stuck at any of the points, with the longest rest first."""
    step = points[0].predictor.model.step
    failed_rests = [np.where(point.stuck, point.stretch.rest, 0) for point in points]
    rests = np.max(failed_rests, axis=0)[: len(log.nodes)]
    alarms = []
    for node in np.argsort(-rests)[: np.count_nonzero(rests)]:
        alarms.append(stuck_alarm(log.nodes[node], spelled(rests[node] * step)))
    return alarms


def frozen_outdoor_alarms(points: list[Point], log: Trajectory, spelled: Callable[[float], str]) -> list[Alarm]:
    """An alarm if the outdoor temperature is frozen at any of the points, whether or not the nodes are off."""
    predictor = points[0].predictor
    if predictor.outdoor is None:
        return []
    rest = max(frozen_input_rests(point)[predictor.outdoor] for point in points)
    if not rest:
        return []
    return [stuck_alarm(log.inputs[predictor.outdoor], spelled(rest * predictor.model.step))]


def _unreliable_nodes(point: Point) -> Mask:
    """The nodes whose links cannot be estimated at this point, because of a faulty sensor."""
    return np.asarray(
        point.ignored | (point.excess["jumps"] > 1) | point.predictor.affected_nodes(point.faulty_sensors)
    )


def _levels_show_a_swap(point: Point) -> bool:
    """Whether the swap test fails, or a node of the likeliest swap has jumped in a way that no crossing explains."""
    if point.worst_of("swaps") > 1:
        return True
    pair = list(point.stretch.swap_pair)
    return bool(point.stretch.swap_score > CROSSING_SCORE and point.excess["jumps"][pair].max() > 1)


def _main_failures(sizes: Floats, excess: Floats) -> list[int]:
    """The nodes that fail a test of their levels with more than half the size of the largest failure, largest first.

    One faulty sensor also moves the mean that the others are compared with, but by less.
    """
    failed_sizes = np.abs(sizes) * (excess > 1)
    largest_first = np.argsort(-np.nan_to_num(failed_sizes), kind="stable")
    largest = failed_sizes[largest_first[0]]
    return [int(node) for node in largest_first if failed_sizes[node] > largest / 2]


def _is_really_a_drift(fault: SensorFault, point: Point, drifted_sensors: list[int]) -> bool:
    """Whether one sensor of a supposed swap has only drifted to where the other reads. A swap moves both levels."""
    if set(drifted_sensors).isdisjoint(fault.nodes):
        return False
    excess = point.excess["drifts"][list(fault.nodes)]
    return bool(excess.max() > max(1, _DOMINANCE * excess.min()))


def _sensor_fault_alarm(fault: SensorFault, log: Trajectory) -> Alarm:
    names = [log.nodes[node] for node in fault.nodes]
    if len(names) == 1:
        return jump_alarm(names[0], fault.jump)
    return swap_alarm(names[0], names[1])


def _diagnosed_causes(diagnosis: Diagnosis, point: Point, log: Trajectory) -> Causes:
    """The changed links and inputs of a diagnosis, and then its unexplained nodes."""
    alarms = []
    changes = []
    for found in diagnosis.changes:
        alarm, change = change_alarm(point.signatures, found.signature, found.size, log, diagnosis.relative_rms)
        if alarm not in alarms:
            alarms.append(alarm)
        if change is not None:
            changes.append(change)
    for node in diagnosis.unexplained_nodes:
        alarms.append(node_alarm(log.nodes[node], diagnosis.relative_rms[node], is_only_node=len(log.nodes) == 1))
    return Causes(alarms, changes)


def _stuck_input_alarms(point: Point, log: Trajectory, spelled: Callable[[float], str]) -> list[Alarm]:
    """An alarm for each input that has rested for too long, as the likeliest cause of other failed tests."""
    rests = point.stretch.rest[len(log.nodes) :] * point.predictor.model.step
    return [
        stuck_alarm(log.inputs[number], spelled(rests[number]), ", and the nodes are off")
        for number in np.flatnonzero(resting_inputs(point))
    ]
