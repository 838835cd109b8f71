"""The status of a window, from its points on the control chart."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from netrecon.model.arrays import Ints, Mask
from netrecon.model.check import Alarm, Check
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted, listed
from netrecon.monitoring.alarms import advice_for
from netrecon.monitoring.causes import (
    Causes,
    causes_of,
    frozen_outdoor_alarms,
    lasting_link_change,
    pooled_link_change,
    stuck_node_alarms,
    with_lasting_faults,
)
from netrecon.monitoring.hidden_links import unjudged_hidden_links, with_hidden_links
from netrecon.monitoring.novelty import Conditions, Novelty
from netrecon.monitoring.points import FAMILIES, STRETCH_FAMILIES, Point
from netrecon.monitoring.refusals import ALL_NODES_EXCLUDED, NOTHING_MOVES, Refusal, frozen_inputs
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.standstill import frozen_input_rests, nothing_moves
from netrecon.monitoring.stretch_data import StretchData

# The families that test the sensors' levels, and so still count far outside the known operating conditions.
_LEVEL_FAMILIES = ("jumps", "swaps", "drifts")


def judged(
    points: list[Point],
    vanished: list[Alarm],
    conditions: Conditions,
    log: Trajectory,
    spelled: Callable[[float], str],
) -> Check:
    """The check of a window, which is described by its worst point.

    `vanished` has the alarms of the silent columns, and `spelled` puts a span of time into words.
    """
    worst = max(points, key=lambda point: (bool(point.lasting.sensor_faults), point.worst))
    novelty = Novelty.of(conditions, worst.limits.ranges, worst.stretch.ranges)
    data = StretchData.of(worst.stretch, free_signals=len(log.nodes) + novelty.new_inputs)

    causes = with_lasting_faults(_own_causes(worst, novelty, log, spelled), worst, log)
    if not causes.alarms and len(points) > 1 and not novelty.far:
        causes = pooled_link_change(points, log)
    if not causes.alarms and not novelty.far:
        causes = lasting_link_change(points, log)
    causes = with_hidden_links(causes, points, data.free_signals, log)

    sensor_alarms = [alarm for alarm in causes.alarms if _is_sensor_fault(alarm, novelty)]
    model_alarms = [alarm for alarm in causes.alarms if not _is_sensor_fault(alarm, novelty)]
    model_alarms_hold = _hold_in_these_conditions(model_alarms, novelty)
    reported = {alarm.columns for alarm in vanished + sensor_alarms if alarm.kind in ("vanished", "stuck")}
    stuck = stuck_node_alarms(points, log, spelled) + frozen_outdoor_alarms(points, log, spelled)
    stuck = [alarm for alarm in stuck if alarm.columns not in reported]
    if worst.worst == worst.worst_of("rests"):
        alarms = vanished + stuck + sensor_alarms
    else:
        alarms = vanished + sensor_alarms + stuck
    changes = []
    if model_alarms_hold:
        alarms += model_alarms
        changes = causes.changes

    is_unjudged = np.all([_unjudged_links(point) for point in points], axis=0)
    unjudged = [(log.nodes[source], log.nodes[target]) for source, target in np.argwhere(is_unjudged)]
    unjudged += unjudged_hidden_links(points)
    if alarms:
        check = changed(alarms, log)
    elif model_alarms or novelty.far or novelty.has_new_inputs:
        check = _outside_the_baseline(novelty, model_alarms, log)
    else:
        check = _without_alarms(points, log, unjudged_count=len(unjudged))
    if changes and novelty.has_new_inputs:
        new_inputs = listed([log.inputs[number] for number in novelty.new_inputs])
        caution = f"The baseline does not know the effect of {new_inputs}, so look at the neighbouring links too."
        check = replace(check, advice=(*check.advice, caution))
    return replace(
        check,
        changed=tuple(changes),
        unjudged=tuple(unjudged),
        excess={family: round(max(point.worst_of(family) for point in points), 3) for family in FAMILIES},
        quiet_stretches=worst.limits.stretches,
        _nodes=log.nodes,
        _preview=partial(data.preview, _ranked_nodes(worst, check.suspects, log)),
    )


def sensor_faults_of(
    point: Point, conditions: Conditions, log: Trajectory, spelled: Callable[[float], str]
) -> list[SensorFault]:
    """The swaps and jumps that this point would report by itself. A new input may be the cause of a jump."""
    novelty = Novelty.of(conditions, point.limits.ranges, point.stretch.ranges)
    faults = _own_causes(point, novelty, log, spelled).sensor_faults
    return [fault for fault in faults if len(fault.nodes) == 2 or not novelty.has_new_inputs]


def changed(alarms: list[Alarm], log: Trajectory) -> Check:
    """The check of a window that has these alarms."""
    distinct_advice = dict.fromkeys(advice_for(alarm, log.nodes) for alarm in alarms)
    return Check(
        status="changed",
        reason="The log no longer follows the baseline.",
        advice=tuple(distinct_advice),
        alarms=tuple(alarms),
        suspects=tuple(_suspects(alarms, log)),
    )


def unsure(refusal: Refusal) -> Check:
    """The check of a window that has no alarm and cannot be judged."""
    return Check(status="unsure", reason=refusal.reason, advice=(refusal.advice,))


def _own_causes(point: Point, novelty: Novelty, log: Trajectory, spelled: Callable[[float], str]) -> Causes:
    """The causes of the tests that this stretch fails by itself.

    Far from the known conditions, the residuals prove nothing, and only a sensor's level is worth explaining.
    """
    families = _LEVEL_FAMILIES if novelty.far else STRETCH_FAMILIES
    if all(point.worst_of(family) <= 1 for family in families):
        return Causes([], [])
    data = StretchData.of(point.stretch, free_signals=len(log.nodes) + novelty.new_inputs)
    return causes_of(point, data, log, spelled)


def _is_sensor_fault(alarm: Alarm, novelty: Novelty) -> bool:
    """Whether the alarm holds in any operating conditions. A jump does not if a new input may have caused it."""
    if alarm.kind == "jumped":
        return not novelty.has_new_inputs
    return alarm.kind in ("stuck", "swapped")


def _hold_in_these_conditions(model_alarms: list[Alarm], novelty: Novelty) -> bool:
    """Whether these alarms can be trusted, although unknown operating conditions can also make the model fail.

    A changed link or input holds beside a new input, or a little beyond the known range. Drifts alone hold at any
    distance from that range, but not beside a new input.
    """
    kinds = {alarm.kind for alarm in model_alarms}
    if kinds == {"drifted"} and not novelty.has_new_inputs:
        return True
    if novelty.far:
        return False
    return not novelty.names or "link" in kinds or "input" in kinds


def _outside_the_baseline(novelty: Novelty, model_alarms: list[Alarm], log: Trajectory) -> Check:
    reason = f"The window lies outside what the baseline saw, in {listed(novelty.names)}."
    if model_alarms:
        reason += f" That may be why the model is off at {listed(_suspects(model_alarms, log))}."
    return unsure(Refusal(reason, "If this is the new normal, make the baseline again from a log that includes it."))


def _without_alarms(points: list[Point], log: Trajectory, unjudged_count: int) -> Check:
    """The check of a window in which nothing was found. It is unchanged if a fault could have shown at all."""
    predictor = points[0].predictor
    judged_nodes = np.any([~point.ignored for point in points], axis=0)
    if not judged_nodes.any():
        return unsure(ALL_NODES_EXCLUDED)
    # A driven log is not refused. Many nights in a home show no link, but do show that each sensor and heater works.
    links = int(points[0].signatures.one_per_link.sum())
    if predictor.hidden is not None:
        links = int(np.count_nonzero(np.triu(predictor.weights))) + len(predictor.hidden.links)
    if links > 0 and unjudged_count == links and not predictor.driven:
        reason = "The nodes differ too little in this window for the loss of any link to show."
        return unsure(Refusal(reason, "Check a longer window, or one in which the nodes are driven."))
    if all(nothing_moves(point) for point in points):
        return unsure(NOTHING_MOVES)
    is_frozen = np.any([frozen_input_rests(point) > 0 for point in points], axis=0)
    if is_frozen.any():
        return unsure(frozen_inputs([log.inputs[number] for number in np.flatnonzero(is_frozen)]))

    if len(judged_nodes) == 1:
        return Check(
            status="unchanged", reason="The log follows the baseline. The sensor reports and follows the model."
        )
    sensors = f"The sensors of {counted(int(judged_nodes.sum()), 'node')} report and follow the model"
    if any(np.isfinite(point.drift).any() for point in points):
        sensors += ", and their levels hold."
    elif predictor.has_levels:
        sensors += "; their levels cannot be tested yet."
    else:
        sensors += "."
    shown = f"A break in {links - unjudged_count} of {counted(links, 'link')} would have shown."
    return Check(status="unchanged", reason=f"The log follows the baseline. {sensors} {shown}")


def _unjudged_links(point: Point) -> Mask:
    """The links (source × target) whose loss would not have shown at this point."""
    predictor = point.predictor
    signatures = point.signatures
    would_show = signatures.is_between_nodes & ~signatures.touching(point.ignored)
    would_show &= point.limits.model.loss_would_show(signatures, point.sums)
    unjudged = predictor.without_duplicates(predictor.weights != 0)
    unjudged[signatures.node[would_show, 0], signatures.signal[would_show, 0]] = False
    return unjudged.T if predictor.directed else unjudged


def _suspects(alarms: list[Alarm], log: Trajectory) -> list[str]:
    """The nodes that the alarms name, in order and without repeats."""
    names = [name for alarm in alarms for name in alarm.columns if name in log.nodes]
    return list(dict.fromkeys(names))


def _ranked_nodes(point: Point, suspects: tuple[str, ...], log: Trajectory) -> Ints:
    """The order of the nodes for the figure: the suspects first, and then the others by their residuals' excess."""
    places = [suspects.index(name) if name in suspects else len(suspects) for name in log.nodes]
    return np.lexsort((-point.excess["errors"], np.array(places)))
