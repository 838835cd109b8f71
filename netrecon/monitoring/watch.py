"""Take a log through the control chart, and judge each of its windows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.check import Alarm, Check
from netrecon.model.progress import advance
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import spelled_span
from netrecon.monitoring.chart import MOST_LEARNT, Chart
from netrecon.monitoring.cusum import LinkCusum
from netrecon.monitoring.judgement import changed, judged, sensor_faults_of, unsure
from netrecon.monitoring.lasting import LastingFaults
from netrecon.monitoring.novelty import Conditions
from netrecon.monitoring.points import FAMILIES, Point
from netrecon.monitoring.predictor import Reference
from netrecon.monitoring.refusals import ALL_NODES_EXCLUDED, Refusal, baseline_refusal, too_few_steps
from netrecon.monitoring.sensors import silences
from netrecon.monitoring.series import Series, baseline_series
from netrecon.monitoring.signatures import Signatures
from netrecon.monitoring.stretches import LEAST_STEPS, LEAST_USABLE_STEPS, Stretch, stretches_between
from netrecon.monitoring.windows import Span
from netrecon.parallel.threads import in_background
from netrecon.preprocessing.cleaning import OUTAGE_STEPS

# The most steps in a stretch, which bounds the memory.
_LONGEST_STRETCH = 2000
# The rows before a window times the signals and signatures, which bounds the time of a check. At a row every ten
# minutes, that is most of a year for nine heated rooms.
_HISTORY_CELLS = 2**22
# The least rows of warm-up, so that a sensor that got stuck just before the first stretch is known to be stuck.
_LEAST_WARM_UP_ROWS = 1000


class Watched(NamedTuple):
    """A log that is to be checked."""

    log: Trajectory  # in the baseline's columns
    known_until: float | None  # the end of the baseline, on the log's clock
    excluded: Mask  # the columns that the user left out
    in_seconds: bool  # the log's clock is known to count seconds

    def spelled(self, duration: float) -> str:
        """A span of time on the log's clock, in words."""
        return spelled_span(duration, in_seconds=self.in_seconds)


class Watch:
    """A baseline, made ready to judge logs."""

    def __init__(self, baseline: Baseline, reference: Reference) -> None:
        self._baseline = baseline
        signals = baseline.record.excerpt.values.shape[1]
        self._predictor, self._baseline_series = baseline_series(reference, signals)
        self._signatures = Signatures.of(self._predictor)
        self._conditions = Conditions.of(baseline, heaters=self._predictor.input_nodes >= 0)
        # The baseline should hold twenty stretches, and its longest piece at least one.
        piece_steps = [len(piece.times) - 1 for piece in reference.pieces]
        most_steps = min(sum(piece_steps) / BLOCKS, max(piece_steps, default=0))
        self._most_stretch_steps = np.clip(most_steps, LEAST_STEPS, _LONGEST_STRETCH)

    @property
    def warm_up(self) -> float:
        """The time before the first stretch that is read to warm up the filters."""
        model = self._predictor.model
        return max(model.bank.memory, _LEAST_WARM_UP_ROWS) * model.step

    def history(self, span: float) -> float:
        """The time before a window of this duration from which the control limits are learnt.

        It is at most `MOST_LEARNT` stretches, so the cost of a check stops growing with the log's age. A large network
        looks back less far, which is about a month for a hundred rooms.
        """
        model = self._predictor.model
        most_rows = _HISTORY_CELLS / (model.bank.signals + len(self._signatures.kind))
        return min(MOST_LEARNT * span / self._stretch_count(span), most_rows * model.tick)

    def windows(self, watched: Watched, windows: Sequence[Sequence[Span]], rate: float) -> Iterator[Check]:
        """The check of each window. They have one length and are in the order of time.

        `rate` is that of false alarms for each window. The stretches before the first window only serve to learn the
        control limits.
        """
        log = watched.log
        first_span = windows[0][0]
        usual_span = max(span.duration for span in windows[0])
        stretch_duration = usual_span / self._stretch_count(usual_span)
        history_starts = self._history_starts(watched, first_span, usual_span, stretch_duration)
        with in_background(lambda: self._baseline_stretches(stretch_duration)) as wait_for_baseline:
            edges = self._edges_by_run(windows, history_starts, usual_span)
            stretches = iter(self._log_stretches(log, edges, stretch_duration))
            baseline_stretches = wait_for_baseline()

        chart = None
        refusal = baseline_refusal(self._baseline, len(baseline_stretches), driven=self._predictor.driven)
        if refusal is None:
            chart_start = history_starts[0] if history_starts else first_span.start
            gap = np.inf if watched.known_until is None else abs(chart_start - watched.known_until)
            stretch_rate = rate / self._stretches_in_window(windows[0], usual_span)
            follows_baseline = gap / stretch_duration < len(baseline_stretches) / 3
            chart = self._chart(watched, baseline_stretches, stretch_rate, follows_baseline=follows_baseline)
            for _ in history_starts:
                chart.add(next(stretches))

        silent = [silences(run, self._predictor.model.tick) for run in log.runs]
        previous_stretches: list[Stretch] = []
        previous_points: list[Point] = []
        for number, window in enumerate(windows):
            advance("Judging each window", number / len(windows))
            new_stretches = [next(stretches) for _ in range(self._stretches_in_window(window, usual_span))]
            new_points = [] if chart is None else _charted(chart, new_stretches)
            last_span = window[-1]
            vanished = self._vanished_alarms(watched, last_span, silent[last_span.run])
            if _ends_early(log.runs[last_span.run], last_span):
                # If the log had been checked where it ends, most of its last window would have been the previous one.
                judged_stretches = previous_stretches + new_stretches
                judged_points = previous_points + new_points
            else:
                judged_stretches = new_stretches
                judged_points = new_points
            yield self._check(watched, window, judged_stretches, judged_points, vanished, refusal)
            previous_stretches = new_stretches
            previous_points = new_points

    def _chart(self, watched: Watched, baseline: list[Stretch], rate: float, *, follows_baseline: bool) -> Chart:
        """A chart that holds only the baseline's stretches. `rate` is that of false alarms for one stretch."""
        family_rate = rate / len(FAMILIES)
        isolate = partial(sensor_faults_of, conditions=self._conditions, log=watched.log, spelled=watched.spelled)
        cusum = LinkCusum(self._predictor, self._signatures, family_rate)
        lasting_faults = LastingFaults(cusum, self._conditions, baseline, family_rate, isolate)
        return Chart(
            self._predictor,
            self._signatures,
            baseline,
            ranges=self._baseline.record.excerpt.ranges,
            family_rate=family_rate,
            lasting_faults=lasting_faults,
            follows_baseline=follows_baseline,
        )

    def _stretch_count(self, duration: float) -> int:
        """The least number of stretches in a span such that none is too long, unless that leaves them too short."""
        steps = duration / self._predictor.model.step
        needed = int(np.ceil(steps / self._most_stretch_steps - 1e-3))
        possible = int(steps / LEAST_STEPS)
        return max(min(needed, possible), 1)

    def _stretches_in_span(self, span: Span, usual_span: float) -> int:
        """The number of stretches in this span that makes them about as long as those of a span of usual duration."""
        return max(round(span.duration / usual_span * self._stretch_count(usual_span)), 1)

    def _stretches_in_window(self, window: Sequence[Span], usual_span: float) -> int:
        return sum(self._stretches_in_span(span, usual_span) for span in window)

    def _stretch_steps(self, stretch_duration: float) -> int:
        return max(round(stretch_duration / self._predictor.model.step), LEAST_STEPS)

    def _history_starts(self, watched: Watched, first: Span, usual_span: float, stretch_duration: float) -> list[float]:
        """The start of each stretch before the first window. They reach back no further than the baseline's end."""
        earliest = max(first.start - self.history(usual_span), watched.log.runs[first.run].times[0])
        if watched.known_until is not None:
            earliest = max(earliest, watched.known_until)
        count = max(int((first.start - earliest) / stretch_duration + 1e-3), 0)
        starts: list[float] = (first.start - stretch_duration * np.arange(count, 0, -1)).tolist()
        return starts

    def _baseline_stretches(self, stretch_duration: float) -> list[Stretch]:
        """The stretches of the baseline that have half of their rows, and enough steps to be tested."""
        length = self._stretch_steps(stretch_duration)
        duration = length * self._predictor.model.step
        stretches = []
        for series in self._baseline_series:
            times = series.whole.times
            # Only an interval that holds a row starts a stretch, so that long gaps cost nothing.
            occupied = np.unique((times - times[0]) // duration)
            edges = times[0] + duration * np.append(occupied, occupied[-1] + 1)
            stretches += stretches_between(series, self._signatures, edges.tolist(), length)
        return [stretch for stretch in stretches if 2 * len(stretch.rows) >= length and stretch.sums is not None]

    def _edges_by_run(
        self, windows: Sequence[Sequence[Span]], history_starts: list[float], usual_span: float
    ) -> dict[int, list[float]]:
        """For each run, the times that bound its stretches: those of the history, and then those of the windows."""
        edges_by_run = {windows[0][0].run: list(history_starts)}
        for window in windows:
            for span in window:
                new_edges = np.linspace(span.start, span.end, self._stretches_in_span(span, usual_span) + 1).tolist()
                edges = edges_by_run.setdefault(span.run, [])
                if edges and edges[-1] >= span.start:
                    del new_edges[0]  # it is the end of the previous span
                edges.extend(new_edges)
        return edges_by_run

    def _log_stretches(
        self, log: Trajectory, edges_by_run: dict[int, list[float]], stretch_duration: float
    ) -> list[Stretch]:
        """The stretches of the log between these edges, run by run."""
        length = self._stretch_steps(stretch_duration)
        ranges = self._baseline.record.excerpt.ranges
        stretches = []
        for number, edges in edges_by_run.items():
            run = log.runs[number]
            first = int(np.searchsorted(run.times, edges[0] - self.warm_up, "right"))
            stop = int(np.searchsorted(run.times, edges[-1] + stretch_duration / 1000, "right"))
            # The newest row is left out, since only the sample after a jump tells a glitch from a change.
            rows = slice(first, max(stop - 1, first + 1))
            series = Series.of(self._predictor, Run(run.times[rows], run.values[rows]), ranges)
            stretches += stretches_between(series, self._signatures, edges, length)
        return stretches

    def _vanished_alarms(self, watched: Watched, span: Span, silent: Floats) -> list[Alarm]:
        """An alarm for each column that is in an outage at the end of the span, or was for more than half of it.

        `silent` holds the `silences` of the span's run. The column that has lost the most time comes first.
        """
        tick = self._predictor.model.tick
        times = watched.log.runs[span.run].times
        first, stop = np.searchsorted(times, np.add([span.start, span.end], tick / 1000))
        if first >= stop:
            return []
        silent = silent[first:stop]
        steps = np.diff(times[first:stop], prepend=times[first])
        steps[steps > OUTAGE_STEPS * tick] = 0  # the whole logger was off, which is not the fault of one column
        lost_time = np.minimum(steps, silent.T) @ np.ones(len(steps))
        silent_at_end = silent[-1] > 0
        vanished = ~watched.excluded & (silent_at_end | (2 * lost_time > span.duration))

        names = (*self._baseline.nodes, *self._baseline.inputs)
        alarms = []
        for column in sorted(np.flatnonzero(vanished), key=lambda column: -lost_time[column]):
            name = names[column]
            if silent_at_end[column]:
                message = f"{name} has stopped giving values."
            else:
                message = f"{name} gave no values for {watched.spelled(float(silent[:, column].max()))}."
            alarms.append(Alarm("vanished", (name,), message))
        return alarms

    def _check(
        self,
        watched: Watched,
        window: Sequence[Span],
        stretches: list[Stretch],
        points: list[Point],
        vanished: list[Alarm],
        refusal: Refusal | None,
    ) -> Check:
        """The check of one window. `refusal` is that of the baseline, which then has given no points."""
        log = watched.log
        step = self._predictor.model.step
        usable_steps = sum(stretch.steps for stretch in stretches)
        if self._predictor.affected_nodes(watched.excluded).all():
            refusal = ALL_NODES_EXCLUDED
        elif usable_steps < LEAST_USABLE_STEPS or (refusal is None and not points):
            refusal = too_few_steps(log, window, usable_steps, step, in_seconds=watched.in_seconds)
        if refusal is not None:
            return changed(vanished, log) if vanished else unsure(refusal)

        check = judged(points, vanished, self._conditions, log, watched.spelled)
        covered = sum(len(stretch.rows) for stretch in stretches) * step
        if check.status == "unchanged" and 2 * covered < sum(span.duration for span in window):
            reason = f"The log covers only {watched.spelled(covered)} of the window. That part follows the baseline."
            return replace(check, status="unsure", reason=reason, advice=("Find out why the logger was off.",))
        return check


def _charted(chart: Chart, stretches: list[Stretch]) -> list[Point]:
    """Add the stretches to the chart, and return the points of those that could be tested."""
    points = [chart.add(stretch) for stretch in stretches]
    return [point for point in points if point is not None]


def _ends_early(run: Run, span: Span) -> bool:
    """Whether the last row in the span lies in its first half."""
    last_time = run.times[np.searchsorted(run.times, span.end, "right") - 1]
    return bool(span.start < last_time < (span.start + span.end) / 2)
