"""What a result says of the breaks that `fitting.breaks` finds: their times, their links, and the parts to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from netrecon.fitting.breaks import Break
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.verdict import Assessment
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Floats, Ints
from netrecon.model.digits import quantity
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed
from netrecon.reading.clock.stamps import SECOND
from netrecon.reading.clock.window import dating_of, shown_time
from netrecon.reading.spool import select


def spans_between(breaks: Sequence[Break]) -> list[tuple[float, float]]:
    """The start and the end of each part that is clear of the breaks, as shares of the log. A part may be empty."""
    starts = [0.0, *(each.latest for each in breaks)]
    ends = [*(each.earliest for each in breaks), 1.0]
    return list(zip(starts, ends, strict=True))


def part_of(log: Trajectory, start: float, end: float) -> Trajectory:
    """The samples between two shares of the log."""
    runs = []
    samples_before = 0
    for run in log.runs:
        first = max(round(start * log.samples) - samples_before, 0)
        stop = min(round(end * log.samples) - samples_before, len(run.times))
        if first < stop:
            runs.append(replace(run, times=run.times[first:stop], values=select(run.values, range(first, stop))))
        samples_before += len(run.times)
    return replace(log, runs=tuple(runs))


@dataclass(frozen=True)
class Changes:
    """The breaks of a log, with the network of each part between them."""

    log: Trajectory
    space: Space
    breaks: Sequence[Break] = ()
    weights: Sequence[Floats] = ()  # of each part: nodes × nodes in the scale of the whole fit, and NaN if not known

    def __bool__(self) -> bool:
        return bool(self.breaks)

    def failure(self, finding: Finding) -> Failure:
        """The unknowns that the breaks leave undetermined, with intervals that hold the weights of every part.

        A changed link is an error in the equations of its nodes, so all other unknowns of those equations fail too.
        """
        keys = finding.estimate.keys
        changed = np.concatenate([each.changed for each in self.breaks])
        suspected = np.concatenate([each.suspected for each in self.breaks])
        at_changed_node = np.isin(self.space.owners(keys), self.space.owners(changed)).any(axis=0)
        failing = at_changed_node | np.isin(keys, suspected)

        widened = failing & finding.pairs
        low = finding.low.copy()
        high = finding.high.copy()
        for weights in self.weights:
            low[widened] = np.fmin(low[widened], weights.ravel()[keys[widened]])
            high[widened] = np.fmax(high[widened], weights.ravel()[keys[widened]])
        return Failure(Reason.CHANGED, failing, unlisted=True, interval=(low, high))

    def entries(self, scale: Floats) -> list[dict[str, Any]]:
        """The entry `changes` of the report. `scale` has each node's factor from the fit's weights to the result's."""
        return [
            {
                "time": self._time(each.date),
                "earliest": self._time(each.earliest),
                "latest": self._time(each.latest),
                "run": self._place(each.date)[0] + 1,
                "links": self._links(each.changed, before, after, scale),
            }
            for each, (before, after) in zip(self.breaks, pairwise(self.weights), strict=True)
        ]

    def explanation(self, assessment: Assessment, scale: Floats, phrasing: Phrasing) -> Explanation:
        """The reason for the verdict, and the advice to fit each part. What else is amiss shows in those fits."""
        sentences = [Explanation.of_links(assessment, phrasing).reason]
        for each, entry in zip(self.breaks, self.entries(scale), strict=True):
            links = listed([self._link_in_words(link, phrasing.weight_unit) for link in entry["links"]])
            sentences.append(f"The network changed at about {self._moment_in_words(each.date)}, {links}.")
        spans = [(start, end) for start, end in spans_between(self.breaks) if start < end]
        if self._has_one_clock():
            windows = ", and with ".join(self._window(start, end) for start, end in spans)
            advice = f"Fit each part of the log on its own. Choose the parts with {windows}."
        else:
            parts = ", and ".join(
                f"from {self._moment_in_words(start)} to {self._moment_in_words(end)}" for start, end in spans
            )
            advice = (
                f"Fit each part of the log on its own: {parts}. The runs do not follow each other on one clock, so a "
                "window of time would cut all of them. Give only the runs that lie within one part."
            )
        return Explanation(" ".join(sentences), advice)

    def _links(self, keys: Ints, before: Floats, after: Floats, scale: Floats) -> list[dict[str, Any]]:
        """The changed links, the largest change first. The weights before and after are nodes × nodes.

        A pair that neither part lists is left out. If all are such, the parts are too short to weigh them.
        """
        is_listed = (before.ravel()[keys] != 0) | (after.ravel()[keys] != 0)
        if is_listed.any():
            keys = keys[is_listed]
        else:
            scale = np.full(len(scale), np.nan)
        sources = self.space.sources(keys)[-1]
        targets = self.space.owners(keys)[-1]
        weights_before = before.ravel()[keys] * scale[sources]
        weights_after = after.ravel()[keys] * scale[sources]
        return [
            {
                "source": self.log.nodes[sources[number]],
                "target": self.log.nodes[targets[number]],
                "before": _number_or_none(weights_before[number]),
                "after": _number_or_none(weights_after[number]),
            }
            for number in np.argsort(-np.abs(weights_after - weights_before), kind="stable")
        ]

    def _link_in_words(self, link: dict[str, Any], unit: str | None) -> str:
        wording = "from {source} to {target}" if self.space.kind.directed else "between {source} and {target}"
        name = wording.format(**link)
        if link["before"] is None or link["after"] is None:
            return name
        before = quantity(link["before"], unit, digits=2)
        after = quantity(link["after"], unit, digits=2)
        return f"{name} (about {before} before, and {after} after)"

    def _window(self, start: float, end: float) -> str:
        """The options that choose the samples between two shares of the log."""
        options = []
        if start > 0:
            options.append(f"--since {self._shown_time(start)}")
        if end < 1:
            options.append(f"--until {self._shown_time(end)}")
        return " ".join(options)

    def _has_one_clock(self) -> bool:
        """Whether each run starts after the one before it has ended."""
        ends = [(dating_of(run).origin or 0) / SECOND + run.times[[0, -1]] for run in self.log.runs]
        return all(earlier[1] <= later[0] for earlier, later in pairwise(ends))

    def _place(self, share: float) -> tuple[int, int]:
        """The run and the row at this share of the log's samples."""
        starts = np.cumsum([0, *(len(run.times) for run in self.log.runs)])
        sample = min(round(share * self.log.samples), self.log.samples - 1)
        run = int(np.searchsorted(starts, sample, "right")) - 1
        return run, int(sample - starts[run])

    def _shown_time(self, share: float) -> str:
        run, row = self._place(share)
        return shown_time(self.log.runs[run], row)

    def _time(self, share: float) -> float | str:
        """The time as --since takes it: a timestamp if the log has dates, and otherwise a number."""
        dating = dating_of(self.log.runs[self._place(share)[0]])
        text = self._shown_time(share)
        return text if dating.origin is not None and dating.dated else float(text)

    def _moment_in_words(self, share: float) -> str:
        if self._has_one_clock():
            return self._shown_time(share)
        return f"{self._shown_time(share)} in run {self._place(share)[0] + 1}"


def _number_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
