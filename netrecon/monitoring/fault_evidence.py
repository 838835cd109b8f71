"""Whether a swap or a jump that was found earlier still holds on a later stretch.

A stretch has some features. Let e₀ be their errors from the usual values if the sensors are sound, and e₁ those if the
fault holds. With Laplace errors, the log-likelihood ratio in favour of the fault is

    Σ (|e₀| − |e₁|) / b,

where b is the mean |e₀| on earlier stretches. Unlike with normal errors, one unusual stretch has a bounded effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.monitoring.levels import CROSSING_SCORE, level_shifts, medians
from netrecon.monitoring.points import Point
from netrecon.monitoring.sensor_faults import SensorFault
from netrecon.monitoring.stretch_data import StretchData
from netrecon.monitoring.stretches import Stretch

_TINY = float(np.finfo(float).tiny) ** 0.5


class Evidence(Protocol):
    """What later stretches say of one fault."""

    def log_likelihood_ratio(self, stretch: Stretch) -> float:
        """That of the fault against sound sensors. It is 0 if the stretch cannot tell."""

    def ratio_of_opposite_fault(self, stretch: Stretch) -> float:
        """The same for the fault that this one would undo."""

    def reversal_excess(self, point: Point) -> float:
        """The excess of a step in the readings that would undo the fault, or 0 if the stretch has none."""


class JumpEvidence:
    """The feature of a jump is the shift of the node's level from that of the recent stretches."""

    def __init__(self, fault: SensorFault, recent: Sequence[Stretch]) -> None:
        (self._node,) = fault.nodes
        self._jump = fault.jump
        levels = np.array([stretch.level for stretch in recent])
        self._usual_level = medians(levels)
        self._scale = _mean_size(np.array([self._shift(level) for level in levels]))

    def log_likelihood_ratio(self, stretch: Stretch) -> float:
        return self._ratio(stretch, self._jump)

    def ratio_of_opposite_fault(self, stretch: Stretch) -> float:
        return self._ratio(stretch, -self._jump)

    def reversal_excess(self, point: Point) -> float:
        """A jump back counts if it leaves the reading nearer to the sound one than to the faulty one."""
        is_jump_back = point.stretch.jump[self._node] / self._jump < -1 / 2
        return float(point.excess["jumps"][self._node]) if is_jump_back else 0.0

    def _ratio(self, stretch: Stretch, jump: float) -> float:
        without_jump = stretch.level.copy()
        without_jump[:, self._node] -= jump
        return _laplace_ratio(self._shift(stretch.level), self._shift(without_jump), self._scale)

    def _shift(self, level: Floats) -> Floats:
        return level_shifts(level, self._usual_level)[[self._node]]


class SwapEvidence:
    """A swap turns the sign of two features: the difference of the two levels, and the gain of swapping them back.

    The usual difference is that of the recent stretches, as it moves with the seasons. The usual gain is that of the
    baseline, where the sensors are known to be in their places.
    """

    def __init__(self, fault: SensorFault, baseline: Sequence[Stretch], recent: Sequence[Stretch]) -> None:
        self._fault = replace(fault, before_start=True)
        differences = [self._difference(stretch) for stretch in recent]
        gains = [self._gain(stretch) for stretch in baseline]
        features = np.column_stack([differences, gains])
        self._usual_features = medians(features)
        self._scale = _mean_size(features - self._usual_features)

    def log_likelihood_ratio(self, stretch: Stretch) -> float:
        features = np.array([self._difference(stretch), self._gain(stretch)])
        return _laplace_ratio(features - self._usual_features, -features - self._usual_features, self._scale)

    def ratio_of_opposite_fault(self, stretch: Stretch) -> float:
        return self.log_likelihood_ratio(stretch)

    def reversal_excess(self, point: Point) -> float:
        """A second swap counts if it is the stretch's likeliest, and more abrupt than a crossing."""
        stretch = point.stretch
        is_second_swap = set(stretch.swap_pair) == set(self._fault.nodes) and stretch.swap_score > CROSSING_SCORE
        return point.worst_of("swaps") if is_second_swap else 0.0

    def _difference(self, stretch: Stretch) -> float:
        first, second = self._fault.nodes
        readings = stretch.level[0]
        return float(readings[first] - readings[second])

    def _gain(self, stretch: Stretch) -> float:
        """Σ ln(rms / rms with the two sensors swapped), over the residuals of all nodes."""
        data = StretchData.of(stretch, free_signals=np.zeros(0, int))
        swapped = replace(data, pieces=[self._fault.undone(piece)[0] for piece in data.pieces])
        return float(np.log((data.rms() + _TINY) / (swapped.rms() + _TINY)).sum())


def evidence_for(fault: SensorFault, baseline: Sequence[Stretch], recent: Sequence[Stretch]) -> Evidence:
    """The test of this fault. `recent` holds the latest stretches without an alarm, as many as the `baseline` has."""
    return JumpEvidence(fault, recent) if len(fault.nodes) == 1 else SwapEvidence(fault, baseline, recent)


def _mean_size(errors: Floats) -> Floats:
    """The mean absolute value of each column (stretch × feature), without the missing ones. It is positive."""
    counts = np.isfinite(errors).sum(axis=0)
    return np.asarray(np.nansum(np.abs(errors), axis=0) / np.maximum(counts, 1) + _TINY)


def _laplace_ratio(errors_if_sound: Floats, errors_if_faulty: Floats, scale: Floats) -> float:
    return float(np.nansum((np.abs(errors_if_sound) - np.abs(errors_if_faulty)) / scale))
