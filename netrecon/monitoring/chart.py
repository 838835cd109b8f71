"""The control chart, which judges each stretch by limits learnt from the in-control stretches before it.

The baseline's stretches are in control, on the user's word. A later stretch joins them after a delay of a third of the
baseline, except for a family of tests that has had a lasting alarm in that time. So a fault that stays, or that grows
slowly, never widens its own limit. An alarm that ends by itself is normal for the site, and its statistic is learnt as
if it had just reached the limit. A fault that `lasting.py` follows is a lasting alarm too.

A lasting swap or jump keeps a stretch out of the limits of all families. A change that a cumulative sum has found keeps
it out of those of `links` and `errors`.

A drift needs reference levels. They come from the baseline if the log continues it, and otherwise from the log itself
once that is longer than the delay. Stretches in which the unmeasured masses still settle give no reference level.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.monitoring.lasting import LastingFaults
from netrecon.monitoring.levels import CROSSING_SCORE, level_shifts, medians
from netrecon.monitoring.limits import ModelLimits, control_limits
from netrecon.monitoring.points import LASTING_STRETCHES, STRETCH_FAMILIES, Limits, Point
from netrecon.monitoring.predictor import Predictor
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.signatures import Signatures
from netrecon.monitoring.stretches import Stretch

# A node's range, in standard deviations. A slow mass or a drifting link moves its level by a share of that range.
_RANGE_IN_DEVIATIONS = 4
# The latest stretches that are kept beside the baseline's. They hold a year of nights.
MOST_LEARNT = 400


class Chart:
    """The in-control history of a site, and the limits that follow from it."""

    def __init__(
        self,
        predictor: Predictor,
        signatures: Signatures,
        baseline: list[Stretch],
        ranges: Floats,
        family_rate: float,
        lasting_faults: LastingFaults,
        *,
        follows_baseline: bool,
    ) -> None:
        """Start from the baseline's stretches, and from the `ranges` of its inputs.

        `family_rate` is that of false alarms for one family on one stretch. The baseline's levels serve as a reference
        for drifts only if the log `follows_baseline` closely in time.
        """
        self._predictor = predictor
        self._signatures = signatures
        self._family_rate = family_rate
        self._lasting_faults = lasting_faults
        self._baseline_count = len(baseline)
        self._delay = max(len(baseline) // 3, LASTING_STRETCHES)
        reference_count = self._delay // 2 + 1
        levels = np.array([stretch.level for stretch in baseline])

        # The in-control history, with the baseline's stretches first.
        self._statistics = {
            "jumps": [np.abs(stretch.jump) for stretch in baseline],
            "swaps": [np.abs([stretch.swap_score]) for stretch in baseline],
            "drifts": [np.abs(drift) for drift in _baseline_drifts(levels, self._delay, reference_count)],
            "rests": [np.abs(stretch.weighed_rest) for stretch in baseline],
        }
        self._sums = [(stretch.sums, stretch.in_transient) for stretch in baseline if stretch.sums is not None]
        self._ranges = ranges
        self._least_spread = np.min([stretch.spread for stretch in baseline], axis=0)
        self._limits: Limits | None = None  # computed when needed, and dropped when the history changes

        # The log's stretches are numbered from 0, so the baseline's have negative numbers.
        self._number = 0
        self._pending_points: deque[Point | None] = deque()

        # The levels that drifts are measured from, each with the number of its stretch. The last levels of the
        # baseline join them after the same delay as any others.
        self._reference_levels: deque[tuple[int, Floats]] = deque(maxlen=reference_count)
        self._pending_baseline_levels: deque[tuple[int, Floats]] = deque()
        if follows_baseline:
            self._reference_levels.extend(enumerate(levels[: -self._delay], start=-len(baseline)))
            self._pending_baseline_levels.extend(enumerate(levels[-self._delay :], start=-self._delay))

        # For each family: the failed stretches in a row, and the number of the last stretch of a lasting alarm.
        self._failures_in_a_row = dict.fromkeys(STRETCH_FAMILIES, 0)
        self._last_lasting_alarm = dict.fromkeys(STRETCH_FAMILIES, -len(baseline) - self._delay)

    def add(self, stretch: Stretch) -> Point | None:
        """Put the next stretch in time on the chart, and return its point. It has none if it has too few steps."""
        if self._pending_baseline_levels:
            self._reference_levels.append(self._pending_baseline_levels.popleft())
        if len(self._pending_points) == self._delay:
            oldest = self._pending_points.popleft()
            if oldest is not None:
                self._learn(oldest, number=self._number - self._delay)

        point = None
        if stretch.sums is not None:
            point = self._point(stretch, stretch.sums)
            point = replace(point, lasting=self._lasting_faults.add(point))
            self._count_failures(point)
        self._pending_points.append(point)
        self._number += 1
        return point

    def _point(self, stretch: Stretch, sums: ResidualSums) -> Point:
        """The stretch with the present limits, and with its drift from the reference levels.

        While a drift lasts, the reference stays that from before it. Levels wander, so the limit grows with the square
        root of the reference's age. Otherwise a season that once passed the limit would raise an alarm for ever.

        With a baseline of three weeks, a drift of twice the limit thus raises alarms for about a month.
        """
        if self._limits is None:
            self._limits = self._calibrated_limits()
        # A single sensor has no others to tell its drift from a change in how the building is used.
        if self._reference_levels and self._predictor.model.bank.nodes > 1:
            reference = medians(np.array([level for _, level in self._reference_levels]))
            newest_number, _ = self._reference_levels[-1]
            drift_limit_factor = np.sqrt((self._number - newest_number) / self._delay)
        else:
            reference = np.full(stretch.level.shape, np.nan)
            drift_limit_factor = 1.0
        return Point(
            stretch=stretch,
            sums=sums,
            drift=level_shifts(stretch.level, reference),
            drift_limit_factor=drift_limit_factor,
            limits=self._limits,
            signatures=self._signatures,
            predictor=self._predictor,
        )

    def _count_failures(self, point: Point) -> None:
        for family in STRETCH_FAMILIES:
            if point.worst_of(family) > 1:
                self._failures_in_a_row[family] += 1
            else:
                self._failures_in_a_row[family] = 0
            if self._failures_in_a_row[family] >= LASTING_STRETCHES or point.lasting.sensor_faults:
                self._last_lasting_alarm[family] = self._number
        if point.lasting.link_change is not None:
            self._last_lasting_alarm["links"] = self._number

    def _learn(self, point: Point, number: int) -> None:
        """Add an earlier point to the history of each family that has had no lasting alarm since."""
        stretch = point.stretch
        if self._predictor.has_levels and np.isnan(stretch.level).all():
            return
        in_control = {family for family in STRETCH_FAMILIES if self._last_lasting_alarm[family] < number}
        capped_statistics = {
            "jumps": np.minimum(np.abs(stretch.jump), point.limits.jumps),
            "swaps": np.minimum(np.abs([stretch.swap_score]), point.limits.swaps),
            "drifts": np.minimum(np.abs(point.drift / point.drift_limit_factor), point.limits.drifts),
            "rests": np.minimum(np.abs(stretch.weighed_rest), point.limits.rests),
        }
        for family, statistics in capped_statistics.items():
            if family in in_control:
                self._statistics[family].append(statistics)
                del self._statistics[family][self._baseline_count : -MOST_LEARNT]
        if "drifts" in in_control and not stretch.in_transient:
            self._learn_level(stretch.level, number)
        if "links" in in_control and "errors" in in_control:
            self._sums.append((_capped_sums(point), stretch.in_transient))
            del self._sums[self._baseline_count : -MOST_LEARNT]
            lowest = np.fmin(self._ranges[0], stretch.ranges[0])
            highest = np.fmax(self._ranges[1], stretch.ranges[1])
            self._ranges = np.array([lowest, highest])
        self._limits = None

    def _learn_level(self, level: Floats, number: int) -> None:
        """Add a reference level. After a gap that is longer than the delay, it replaces the older ones."""
        if self._reference_levels:
            newest_number, _ = self._reference_levels[-1]
            if number - newest_number > self._delay:
                self._reference_levels.clear()
        self._reference_levels.append((number, level))

    def _calibrated_limits(self) -> Limits:
        """The limits of all families, from the present history.

        A level may always move by the links' tolerated share of the node's range. Thermostats keep that range very
        small, so there it may also move by as much as unlogged heat would move it.
        """
        predictor = self._predictor
        rate = self._family_rate
        sums = ResidualSums.joined(sums for sums, _ in self._sums)
        in_transient = np.array([in_transient for _, in_transient in self._sums])
        tolerated_shift = predictor.tolerated_drift * _RANGE_IN_DEVIATIONS * predictor.spread
        tolerated_shift = np.maximum(tolerated_shift, predictor.unlogged_shift)
        # A jump is the least of several means, and so has a light tail.
        jump_limits = control_limits(np.array(self._statistics["jumps"]), rate, power=2)
        swap_limits = control_limits(np.array(self._statistics["swaps"]), rate, power=2)
        drift_limits = control_limits(np.array(self._statistics["drifts"]), rate)
        return Limits(
            model=ModelLimits.of(sums, in_transient, rate, driven=predictor.driven),
            jumps=np.maximum(jump_limits, tolerated_shift),
            swaps=np.maximum(swap_limits, CROSSING_SCORE),
            drifts=np.maximum(drift_limits, tolerated_shift),
            rests=self._rest_limits(),
            ranges=self._ranges,
            least_spread=self._least_spread,
            stretches=len(self._sums),
        )

    def _rest_limits(self) -> Floats:
        """The limit of each signal's rests. The nodes are one family. Inputs are not alike, so each is its own."""
        predictor = self._predictor
        nodes = predictor.model.bank.nodes
        rests = np.array(self._statistics["rests"])
        # A free run comes to rest by itself, and a node that never moved may stay so. Neither gets a limit.
        should_move = predictor.driven & (predictor.spread > 0)
        rests[:, :nodes] = np.where(should_move, rests[:, :nodes], np.nan)
        groups = np.hsplit(rests, range(nodes, rests.shape[1]))
        limits = np.concatenate([control_limits(group, self._family_rate, power=2) for group in groups])
        return np.asarray(np.maximum(limits, np.finfo(float).tiny ** 0.5))


def _baseline_drifts(levels: Floats, delay: int, reference_count: int) -> list[Floats]:
    """The drift of each of the baseline's levels (stretch × 2 × node) from those that are `delay` stretches older.

    The first stretches have none before them, and are compared with the last.
    """
    drifts = []
    for number, level in enumerate(levels):
        earlier = (number - delay - np.arange(reference_count)) % len(levels)
        drifts.append(level_shifts(level, medians(levels[earlier])))
    return drifts


def _capped_sums(point: Point) -> ResidualSums:
    """The point's sums, with each failed test scaled down by its excess, and without the nodes that were ignored."""
    sums = point.sums
    link_excess = np.maximum(point.excess["links"], 1)
    node_excess = np.maximum(point.excess["errors"], 1)
    judged_nodes = ~point.ignored
    judged_signatures = ~point.signatures.touching(point.ignored)
    return sums._replace(
        score=sums.score / link_excess * judged_signatures,
        information=sums.information * judged_signatures,
        squares=sums.squares / node_excess**2 * judged_nodes,
        counts=sums.counts * judged_nodes,
    )
