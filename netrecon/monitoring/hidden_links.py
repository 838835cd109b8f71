"""Fault isolation next to a hidden node.

A changed link of a hidden node shows in the residuals of all its neighbours, and so resembles faults at those
neighbours. Each hypothesis is therefore put into the whole model, and its size is fitted by
least squares on the errors of the predictions over one step. A cause is named only if it explains the residuals, and is
far likelier than every other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.check import Alarm
from netrecon.model.fitted import FittedModel
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.alarms import hidden_node_alarm, link_alarm
from netrecon.monitoring.causes import Causes
from netrecon.monitoring.points import Point
from netrecon.monitoring.predictor import HiddenNetwork
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.signatures import Kind
from netrecon.monitoring.stretch_data import StretchData

# Twice the logarithm of a likelihood ratio of 1000, by which the named cause must beat every other.
_LEAST_MARGIN = 2 * np.log(1000)
# The hypotheses are tried on this many stretches, which bounds the time. They hold up to 40% as much as the baseline.
_MOST_STRETCHES = 8
# By chance, the mean square of some dozens of errors stays within this multiple of the typical one.
_MOST_RANDOM_VARIANCE = 2
# What is beyond that is systematic, and does not average out. Every other cause must leave this many times as much,
# which is also what undoing a sensor's fault must achieve.
_LEAST_RATIO = 4
# A changed link of a hidden node can be mistaken for these.
_OFFSETS = ("drifted", "jumped")
_LOOK_ALIKES = ("link", "input", "node", *_OFFSETS)


class _Fit(NamedTuple):
    """One hypothesis, as `HiddenNetwork.changed` takes it, with its fitted size."""

    target: int
    source: int
    change: float
    squares: float  # of the prediction errors, in units of each node's typical residual


def with_hidden_links(causes: Causes, points: list[Point], free_signals: Ints, log: Trajectory) -> Causes:
    """The causes of a window, with those at the neighbours of hidden nodes confirmed, corrected or left open."""
    hidden = points[0].predictor.hidden
    if hidden is None:
        return causes
    neighbours = {log.nodes[node] for node in np.flatnonzero(hidden.neighbours)}
    doubted = [alarm for alarm in causes.alarms if alarm.kind in _LOOK_ALIKES and neighbours & set(alarm.columns)]
    if not doubted:
        return causes

    trial = _Trial(hidden, _telling_points(points), free_signals)
    names = (*hidden.names, *log.inputs)
    alarm_of = {_hypothesis_of(alarm, names): alarm for alarm in doubted}
    lone_nodes = [target for target, source in alarm_of if target == source]
    links = [link for link in np.argwhere(np.triu(hidden.weights)).tolist() if not set(link).isdisjoint(lone_nodes)]
    leaks = [(node, node) for ends in alarm_of for node in ends if node < len(log.nodes)]
    hypotheses = {*hidden.links, *alarm_of, *leaks, *((first, second) for first, second in links)}
    fits = [trial.fitted(*hypothesis) for hypothesis in sorted(hypotheses)]
    best, *others = sorted(fits, key=lambda fit: fit.squares)
    systematic_squares = max(best.squares - _MOST_RANDOM_VARIANCE * trial.count, 0)
    least_rival = best.squares + _LEAST_MARGIN + (_LEAST_RATIO - 1) * systematic_squares
    beats_sensors = trial.squares_without_change(lone_nodes) > least_rival
    if not beats_sensors and all(alarm.kind in _OFFSETS for alarm in doubted):
        return causes
    still_failed = trial.failed_nodes(best)
    beats_all = beats_sensors and all(fit.squares > least_rival for fit in others)
    # A change that cannot act on any node of the alarms is no cause of them.
    is_near = best.target >= len(log.nodes) or any(hidden.coupled[node, best.target] for node, _ in leaks)
    is_isolated = beats_all and is_near and not still_failed[hidden.neighbours].any()

    # An alarm elsewhere may be a side effect too, unless one of its nodes fails whatever has changed here.
    failed_names = {log.nodes[node] for node in np.flatnonzero(still_failed)}
    alarms = [
        alarm
        for alarm in causes.alarms
        if alarm.kind not in _LOOK_ALIKES or (alarm not in doubted and failed_names & set(alarm.columns))
    ]
    kept_links = {alarm.columns for alarm in alarms}
    changes = [change for change in causes.changes if (change.source, change.target) in kept_links]
    is_link = best.target != best.source and best.source < len(hidden.names)
    if is_isolated and is_link:
        old_weight = float(hidden.weights[best.target, best.source])
        alarm, change = link_alarm(names[best.target], names[best.source], old_weight, best.change)
        changes.insert(0, change)
    elif is_isolated and (best.target, best.source) in alarm_of:
        alarm = alarm_of[best.target, best.source]
    else:
        alarm = _open_alarm(hidden, doubted, log)
    return causes._replace(alarms=[alarm, *alarms], changes=changes)


def unjudged_hidden_links(points: list[Point]) -> list[tuple[str, str]]:
    """The links of hidden nodes whose loss may not have shown. That includes all those with no measured end."""
    hidden = points[0].predictor.hidden
    if hidden is None:
        return []
    signatures = points[0].signatures
    would_show = np.zeros(len(signatures.kind), bool)
    for point in points:
        would_show |= point.limits.model.loss_would_show(signatures, point.sums) & ~signatures.touching(point.ignored)
    shown = would_show & (signatures.kind == Kind.HIDDEN)
    inputs = len(points[0].predictor.input_nodes)
    judged = set(zip(signatures.node[shown, 0], signatures.signal[shown, 0] - inputs, strict=True))
    return [(hidden.names[ends[0]], hidden.names[ends[1]]) for ends in hidden.links if ends not in judged]


class _Trial:
    """Some stretches, on which hypotheses are fitted and compared."""

    def __init__(self, hidden: HiddenNetwork, points: list[Point], free_signals: Ints) -> None:
        self._hidden = hidden
        self._data = [(point, StretchData.of(point.stretch, free_signals)) for point in points]
        self.count = sum(float(point.sums.counts[0] @ ~point.ignored) for point in points)  # of the errors

    def fitted(self, target: int, source: int) -> _Fit:
        """The change of this link, leak or gain that leaves the least squares. A link or a gain keeps its sign."""
        from scipy.optimize import least_squares

        weights = self._hidden.weights
        unit = float(weights[weights != 0].mean())
        if source >= len(weights):
            unit = 1.0
            lowest = -1.0
        elif source == target:
            lowest = -float(weights[target].sum()) / unit
        else:
            lowest = -float(weights[target, source]) / unit

        def errors(size: Floats) -> Floats:
            # The size is counted from 1 at its bound, so that the solver's relative steps are never near 0.
            return _errors(self._data, self._hidden.changed(target, source, (size[0] - 1 + lowest) * unit))

        solution = least_squares(errors, [1 - lowest], bounds=(1, np.inf), method="dogbox")
        return _Fit(target, source, float(solution.x[0] - 1 + lowest) * unit, 2 * float(solution.cost))

    def squares_without_change(self, sensors: list[int]) -> float:
        """The least squares under the baseline's model, with or without undoing a jump of one of these sensors."""
        model = self._data[0][0].predictor.model
        squares = [np.sum(_errors(self._data, model) ** 2)]
        for sensor in sensors:
            jump = SensorFault((sensor,), before_start=False)
            undone = [
                (point, replace(rows, pieces=[jump.undone(piece)[0] for piece in rows.pieces]))
                for point, rows in self._data
            ]
            squares.append(np.sum(_errors(undone, model) ** 2))
        return float(min(squares))

    def failed_nodes(self, fit: _Fit) -> Mask:
        """The nodes whose residuals still fail their test once this change is in the model."""
        model = self._hidden.changed(fit.target, fit.source, fit.change)
        failed = np.zeros(model.bank.nodes, bool)
        for point, rows in self._data:
            sums = rows.under(model).sums(point.signatures, model.coefficients)
            failed |= replace(point, sums=sums).excess["errors"] > 1
        return failed


def _errors(data: list[tuple[Point, StretchData]], model: FittedModel) -> Floats:
    """The errors of predicting each row from those before it, in units of each node's typical residual.

    Unlike the residuals, they are independent of the regressors under random forcing.
    """
    parts = []
    for point, rows in data:
        errors = model.response(rows.under(model).residuals()[None])[0]
        parts.append((errors / point.limits.model.typical_rms)[:, ~point.ignored].ravel())
    return np.concatenate(parts)


def _telling_points(points: list[Point]) -> list[Point]:
    """The points that fail, without the first, in which the fault may have begun. If none fails, any.

    A free run tells most at its start. A driven log does at its end, when the hidden nodes have forgotten the onset.
    """
    failed = [point for point in points if point.worst > 1]
    chosen = failed[1:] or failed or points
    return chosen[-_MOST_STRETCHES:] if points[0].predictor.driven else chosen[:_MOST_STRETCHES]


def _hypothesis_of(alarm: Alarm, names: tuple[str, ...]) -> tuple[int, int]:
    """The target and the source that an alarm names. One on a single node is taken as a change of its leak."""
    numbers = sorted(names.index(name) for name in alarm.columns)
    return numbers[0], numbers[-1]


def _open_alarm(hidden: HiddenNetwork, doubted: list[Alarm], log: Trajectory) -> Alarm:
    """The alarm that names the hidden nodes next to these alarms, and all their neighbours."""
    nodes = len(log.nodes)
    linked = hidden.weights[:nodes, nodes:] != 0
    is_named = np.isin(log.nodes, [name for alarm in doubted for name in alarm.columns])
    is_near = linked[is_named].any(axis=0)
    hidden_names = [hidden.names[nodes + number] for number in np.flatnonzero(is_near)]
    neighbours = [log.nodes[node] for node in np.flatnonzero(linked[:, is_near].any(axis=1))]
    return hidden_node_alarm(hidden_names, neighbours)
