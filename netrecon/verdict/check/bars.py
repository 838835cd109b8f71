"""What counts as a change, by the baseline's own stretches and the number of tests."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from netrecon.model.arrays import Floats
from netrecon.verdict.check.probes import Probes, Sums

# For the links together, and again for the nodes. That is a fifth of the one alarm in a hundred nights that is aimed
# for, as real errors have heavier tails than Student's.
_FALSE_ALARMS = 1e-3
# Errors are far from normal in size, and a new night often beats the baseline's worst. It seldom does so by this much.
_OVER_THE_WORST = 2.5


@dataclass(frozen=True)
class Bars:
    stretches: int
    spread: Floats  # of each probe: the standard errors that its δ really has
    bar: float  # in such real standard errors
    errors: Floats  # of each node: the largest that is still usual
    usual: Floats  # of each node: its typical error

    @classmethod
    def of(cls, baseline: Sums) -> "Bars":
        """Each bar is a quantile of Student's t, as the spread is known only from these few stretches."""
        count, tiny = len(baseline.pull), np.finfo(float).tiny
        informed = np.maximum((baseline.precision > 0).sum(0), 1)
        spread = np.sqrt((baseline.pull**2 / np.maximum(baseline.precision, tiny)).sum(0) / informed)
        # A probe that happened to be quiet is not trusted beyond the typical one, nor beyond white errors.
        spread = np.maximum(spread, max(float(np.median(spread)) if len(spread) else 1, 1))
        errors = np.sqrt(np.maximum(baseline.squares, tiny) / np.maximum(baseline.counts, 1))
        # A node may have rested, or been missing, for a whole stretch.
        logs = np.log(np.maximum(errors, np.maximum(baseline.errors / 10, tiny)))
        scatter = np.maximum(logs.std(0, ddof=1), np.median(logs.std(0, ddof=1))) * np.sqrt(1 + 1 / count)
        reach = -stdtrit(count - 1, _FALSE_ALARMS / logs.shape[1]) * scatter
        limits = np.maximum(np.exp(logs.mean(0) + reach), _OVER_THE_WORST * errors.max(0))
        bar = float(-stdtrit(count, _FALSE_ALARMS / (2 * max(len(spread), 1))))
        return cls(count, spread, bar, limits, np.maximum(baseline.errors, tiny))

    def changes(self, probes: Probes, window: Sums) -> tuple[Floats, Floats, Floats]:
        """For each probe: δ, the least δ that would show, and how many times over its bar it is."""
        precision = np.maximum(window.precision.sum(0), np.finfo(float).tiny)
        change = window.pull.sum(0) / precision
        # However long the window, the baseline's own error stays.
        reach = self.bar * self.spread * np.sqrt(1 + len(window.pull) / self.stretches) / np.sqrt(precision)
        return change, probes.tolerance + reach, (np.abs(change) - probes.tolerance) / reach

    def excess(self, window: Sums) -> Floats:
        """How many times over its bar each node's error is."""
        tolerated = window.tolerated.sum(0) / np.maximum(window.counts.sum(0), 1)
        excess: Floats = window.errors / np.sqrt(self.errors**2 + tolerated)
        return excess
