"""What counts as a change, by the baseline's own stretches and the number of tests."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from netrecon.model.arrays import Floats, Mask
from netrecon.verdict.check.probes import INPUT_DRIFTS, Probes, Sums

# For the links together, and again for the nodes. That is a fifth of the one alarm in a hundred nights that is aimed
# for, as real errors have heavier tails than Student's.
_FALSE_ALARMS = 1e-3
# Errors are far from normal in size, and a new night often beats the baseline's worst. It seldom does so by this much.
_OVER_THE_WORST = 2.5


@dataclass(frozen=True)
class Bars:
    stretches: int
    lean: Floats  # of each probe: the pull of a sound step
    spread: Floats  # of each probe: the standard errors that its δ really has
    bar: float  # in such real standard errors
    errors: Floats  # of each node: the largest that is still usual
    usual: Floats  # of each node: its typical error
    quietest: float  # the least `Sums.stir` of a stretch

    @classmethod
    def of(cls, baseline: Sums, *, leans: bool) -> "Bars":
        """Each bar is a quantile of Student's t, as the spread is known only from these few stretches."""
        count, tiny = len(baseline.pull), np.finfo(float).tiny
        informed = np.maximum((baseline.precision > 0).sum(0), 1)
        lean = np.median(baseline.pull / np.maximum(baseline.steps, 1)[:, None], axis=0) * leans
        pull = (baseline.pull - lean * baseline.steps[:, None]) * (baseline.precision > 0)
        spread = np.sqrt((pull**2 / np.maximum(baseline.precision, tiny)).sum(0) / informed)
        # A probe that happened to be quiet is not trusted beyond the typical one, nor beyond white errors.
        spread = np.maximum(spread, max(float(np.median(spread)) if len(spread) else 1, 1))
        errors = np.sqrt(np.maximum(baseline.squares, tiny) / np.maximum(baseline.counts, 1))
        # A node may have rested, or been missing, for a whole stretch.
        logs = np.log(np.maximum(errors, np.maximum(baseline.errors / 10, tiny)))
        scatter = np.maximum(logs.std(0, ddof=1), np.median(logs.std(0, ddof=1))) * np.sqrt(1 + 1 / count)
        reach = -stdtrit(count - 1, _FALSE_ALARMS / logs.shape[1]) * scatter
        limits = np.maximum(np.exp(logs.mean(0) + reach), _OVER_THE_WORST * errors.max(0))
        bar = float(-stdtrit(count, _FALSE_ALARMS / (2 * max(len(spread), 1))))
        return cls(count, lean, spread, bar, limits, np.maximum(baseline.errors, tiny), float(baseline.stir.min()))

    def changes(self, probes: Probes, window: Sums) -> tuple[Floats, Floats, Floats]:
        """For each probe: δ, the least δ that would show, and how many times over its bar it is."""
        precision = np.maximum(window.precision.sum(0), np.finfo(float).tiny)
        change = (window.pull.sum(0) - self.lean * (window.steps @ (window.precision > 0))) / precision
        # However long the window, the baseline's own error stays.
        reach = self.bar * self.spread * np.sqrt(1 + len(window.pull) / self.stretches) / np.sqrt(precision)
        # The wobble is one draw of the baseline's own error in this window, and so counts twice.
        reach = np.hypot(reach, 2 * window.wobble.sum(0) / precision)
        return change, probes.tolerance + reach, (np.abs(change) - probes.tolerance) / reach

    def limits(self, probes: Probes, window: Sums, *, with_mean: bool = True) -> Floats:
        """Each node's bar, with what tolerated changes of its links and the baseline's own error add in this window.

        Masses that are slower than the baseline shift the errors' mean, as a drift of the node's heater would.
        """
        drifts = probes.tolerance * (probes.of_links + with_mean * probes.is_input / INPUT_DRIFTS)
        tolerated = window.flows.sum(0) * drifts[:, None] ** 2
        squares = np.bincount(probes.node.ravel(), tolerated.ravel(), len(self.errors)) + window.unsure.sum(0)
        return np.hypot(self.errors, window.size(squares))

    def excess(self, probes: Probes, window: Sums) -> Floats:
        """How many times over its bar each node's error is, as a whole or in its swings."""
        return np.maximum(window.errors / self.limits(probes, window), self.excess_of_swings(probes, window))

    def excess_of_swings(self, probes: Probes, window: Sums) -> Floats:
        return window.size(window.swings.sum(0)) / self.limits(probes, window, with_mean=False)

    def loss_would_show(self, probes: Probes, window: Sums) -> Mask:
        """Of each probe: as a change of that link, or else in the size of the errors at one of its ends."""
        sizes = np.sqrt(window.flows.sum(0) / np.maximum(window.counts.sum(0), 1)[probes.node])
        at_an_end = np.abs(probes.reference)[:, None] * sizes > self.limits(probes, window)[probes.node]
        shown: Mask = (self.changes(probes, window)[1] < np.abs(probes.reference)) | (at_an_end.sum(1) > 0)
        return shown
