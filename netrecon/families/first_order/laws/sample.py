"""A log, with the first batch of it, from which the scales of a fit are taken."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.families.first_order.laws.batches import Batch, batches
from netrecon.families.first_order.laws.curves import Curve, OddCurve, PeriodicCurve
from netrecon.families.first_order.laws.law import Law
from netrecon.families.options import Options
from netrecon.fitting.first_stretches import first_stretches_of
from netrecon.fitting.summary import Plan, Summary, summarise
from netrecon.lyapunov.block import ROUND_OFF
from netrecon.lyapunov.gramian import Gramian
from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.cleaning import Stretch, interpolated

# So many states give a mean over time to an eighth. Each takes an array of all pairs.
_SAMPLED_STATES = 64


class _GramianPlan(Plan[Summary]):
    """The summary that has only P and Q, which every result reports."""

    driven = True

    def empty_summary(self) -> Summary:
        return Summary()

    def summarise_stretch(self, stretch: Stretch, first: int) -> Summary:
        states = interpolated(stretch.times, stretch.states)
        return Summary(gramian=Gramian.of(stretch.times, states, discrete=False, smooth=False))


@dataclass(frozen=True, kw_only=True)
class LogSample:
    """What all fits to one log share."""

    log: Trajectory
    head: Batch  # the first batch
    excerpt: Stretch  # the start of the longest stretch
    input_hold: str | None  # as the user gave it
    noise: float | None  # likewise

    @classmethod
    def of(cls, log: Trajectory, options: Options) -> "LogSample":
        """Read the first batch. Raises an `InputError` if the log has no step."""
        excerpt = first_stretches_of(log, None)[0]
        return cls(
            log=log, head=next(batches(log)), excerpt=excerpt, input_hold=options.input_hold, noise=options.noise
        )

    def with_input_lags(self) -> "LogSample":
        """The sample for a model in which the inputs act with a lag."""
        return replace(self, head=self.head.with_input_lags())

    def batches(self) -> Iterator[Batch]:
        """All batches, of which the first is the head."""
        return (batch.with_input_lags() if self.head.has_input_lags else batch for batch in batches(self.log))

    @cached_property
    def summary(self) -> Summary:
        """P and Q of the whole log, and what is left out of it."""
        return summarise(self.log, _GramianPlan(nodes=len(self.log.nodes), tick=None, noise=self.noise))

    @property
    def has_unknown_holds(self) -> bool:
        """Whether the fit must find out how inputs move between samples. Beside fitted lags, they count as held."""
        return bool(self.log.inputs) and self.input_hold is None and not self.head.has_input_lags

    @cached_property
    def lowest(self) -> float:
        """The lowest reading in the whole log."""
        return min(float(batch.readings.min()) for batch in batches(self.log))

    @cached_property
    def duration(self) -> float:
        """Of the longest run."""
        return max(float(run.times[-1] - run.times[0]) for run in self.log.runs)

    @cached_property
    def level(self) -> float:
        """The mean of all readings."""
        return float(self._readings.mean())

    @cached_property
    def spread(self) -> float:
        """The range of all readings, and 1 if they are all the same."""
        return float(np.ptp(self._readings)) or 1.0

    @cached_property
    def changes(self) -> Floats:
        """The root mean square of each node's change in a step."""
        return np.asarray(np.sqrt(np.mean(self.head.in_order(np.diff(self.head.readings, axis=0)) ** 2, axis=0)))

    @cached_property
    def least_errors(self) -> Floats:
        """The least standard deviation of each node's readings: their round-off, or the noise that the user gave."""
        round_off = ROUND_OFF * max(float(np.abs(self._readings).max()), self.spread)
        return np.full(len(self.log.nodes), max(round_off, self.noise or 0))

    @property
    def some_steps(self) -> tuple[Floats, Floats]:
        """The readings at the starts and at the ends of some steps (both step × node)."""
        return self.some_of(self.head.readings[:-1]), self.some_of(self.head.readings[1:])

    def some_of(self, values: Floats) -> Floats:
        """Some of these values (step × piece × node) of the first batch, as step × node. They are always the same."""
        in_order = self.head.in_order(values)
        return np.asarray(np.random.default_rng(0).permutation(in_order)[:_SAMPLED_STATES])

    def differences(self, law: Law) -> Floats:
        """State × node × node: the differences of all pairs at some states."""
        states, _ = self.some_steps
        return law.difference(states[:, :, None], states[:, None])

    def slope_of(self, law: Law) -> float:
        """The size of the law's flows over that of the differences. A weight times this is about a rate."""
        states, _ = self.some_steps
        is_pair = ~np.eye(states.shape[1], dtype=bool)
        flow_size = np.linalg.norm(law.flow(states[:, :, None], states[:, None])[:, is_pair])
        difference_size = np.linalg.norm(self.differences(law))
        return float(flow_size / difference_size) if flow_size and difference_size else 1.0

    def curve_like(self, law: Law) -> Curve:
        """A curve, as yet without parameters, that spans the differences in the log. It is periodic if the law is."""
        if law.periodic:
            return PeriodicCurve(unit=law.unit)
        return OddCurve(unit=1 / (float(np.ptp(self._readings, axis=1).max()) or 1.0))

    @cached_property
    def _readings(self) -> Floats:
        return self.head.in_order(self.head.readings[:-1])
