"""Resample a log at equal steps, a piece at a time.

Filters with memory need equal steps, and a long log must stay on disk. A *tick* is the logger's usual step, and a row
of the grid is the mean of one or more ticks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.trajectory import Run, Trajectory
from netrecon.preprocessing.cleaning import OUTAGE_STEPS, LeftOut, Stretch, interpolated, stretches
from netrecon.solvers.linear_algebra import regression_residual

# The usual step is taken from about this many steps. It is then known to a thousandth of the jitter.
_SAMPLED_STEPS = 100_000
# A tick within this many ticks of a sample counts as measured. Jitter stays within it, and a dropped sample does not.
_JITTER_TOLERANCE = 0.75
# Averaging stops at this many rows, so that each of twenty blocks of time keeps fifty.
_LEAST_ROWS = 1000
# Averaging also leaves this multiple of the rows that a fit needs.
_ROWS_MARGIN = 1.25
# This share of a tick allows for the rounding of the clock.
_CLOCK_ROUNDING = 1e-3
# Fewer changes than this cannot tell a correlation of −1/4 from 0.
_LEAST_CHANGES = 100


@dataclass(frozen=True)
class Piece:
    """Successive rows of the grid."""

    times: Floats  # on the run's own clock
    values: Floats  # rows × (nodes + inputs), with missing values interpolated
    measured: Mask  # rows × nodes: false where the value was only interpolated
    run: int
    continues: bool  # it follows the piece before it with no outage between

    @classmethod
    def joined(cls, pieces: list["Piece"]) -> "Piece":
        """One piece from several that continue each other."""
        return replace(
            pieces[0],
            times=np.concatenate([piece.times for piece in pieces]),
            values=np.vstack([piece.values for piece in pieces]),
            measured=np.vstack([piece.measured for piece in pieces]),
        )

    def after(self, before: "Piece") -> "Piece":
        """This piece with the last row of the piece before it in front."""
        return replace(
            self,
            times=np.append(before.times[-1], self.times),
            values=np.vstack([before.values[-1], self.values]),
            measured=np.vstack([before.measured[-1], self.measured]),
        )


@dataclass(frozen=True)
class Grid:
    """A log that is interpolated linearly at every tick. Each row is the mean of `averaged` successive ticks."""

    trajectory: Trajectory
    tick: float
    averaged: int = 1

    @classmethod
    def suited_to(cls, trajectory: Trajectory, head: Stretch, needed: int) -> "Grid":
        """The grid that averages until every sensor has a reading in each row, and a step's change is not mostly noise.

        That is judged on the excerpt `head`. Averaging stops well short of leaving fewer rows than are `needed`.
        """
        tick = usual_step(trajectory)
        fewest_readings = np.isfinite(head.states).sum(0).min()
        ticks_per_reading = head.times[-1] / tick / max(fewest_readings - 1, 1)  # of the slowest sensor
        ticks_in_log = trajectory.samples * min(head.step / tick, 1)
        most = ticks_in_log / max(_LEAST_ROWS, _ROWS_MARGIN * needed)
        values = _values_at(head, np.arange(0, head.times[-1], tick))
        averaged = averaging(values, len(trajectory.nodes), most, least=_JITTER_TOLERANCE * ticks_per_reading)
        return cls(trajectory, tick, averaged)

    @property
    def step(self) -> float:
        """The time from one row to the next."""
        return self.tick * self.averaged

    def pieces(self, left_out: LeftOut | None = None) -> Iterator[Piece]:
        """All rows in order, in pieces of bounded size. `left_out` gets the counts of what could not be used."""
        for number, run in enumerate(self.trajectory.runs):
            yield from self._pieces_of(run, number, left_out or LeftOut())

    def _pieces_of(self, run: Run, number: int, left_out: LeftOut) -> Iterator[Piece]:
        """The pieces of one run. The ticks are counted on across its stretches, and start anew after an outage."""
        nodes = len(self.trajectory.nodes)
        previous_end = None
        for stretch in stretches(run, nodes, left_out, discrete=False):
            start, end = stretch.span
            if start != previous_end:
                origin = start
                ticks_done = 0
                continues = False
                pending = None  # the ticks that do not yet fill a row
            previous_end = end
            last_tick = int((end - origin) / self.tick + _CLOCK_ROUNDING)
            since_origin = np.arange(ticks_done, last_tick + 1) * self.tick
            ticks_done += len(since_origin)
            since_start = since_origin - (start - origin)
            values = _values_at(stretch, since_start)
            measured = self._measured_at(stretch, since_start)

            rows = Piece(since_origin, values, measured, number, continues)
            if self.averaged > 1:
                ticks = rows if pending is None else Piece.joined([pending, rows])
                rows, pending = _averaged(ticks, self.averaged)
            if len(rows.times):
                yield replace(rows, times=origin + rows.times, continues=continues)
                continues = True

    def _measured_at(self, stretch: Stretch, times: Floats) -> Mask:
        """Time × node: whether the nearest sample of the stretch is close, and has a reading of the node."""
        midpoints = (stretch.times[1:] + stretch.times[:-1]) / 2
        nearest = np.searchsorted(midpoints, times)
        is_close = np.abs(stretch.times[nearest] - times) < _JITTER_TOLERANCE * self.tick
        measured: Mask = np.isfinite(stretch.states)[nearest] & is_close[:, None]
        return measured


def usual_step(trajectory: Trajectory) -> float:
    """The step at which the logger spent most of its time, outages aside.

    It is the mean of the steps near the time-weighted median. The mean keeps pace with a jittering clock, where the
    median itself would drift from it.
    """
    stride = trajectory.samples // _SAMPLED_STEPS + 1
    steps = np.sort(np.concatenate([run.times[1::stride] - run.times[:-1:stride] for run in trajectory.runs]))
    steps = steps[steps <= OUTAGE_STEPS * np.median(steps)]
    weighted_median = steps[np.searchsorted(steps.cumsum(), steps.sum() / 2)]
    near_median = np.abs(steps - weighted_median) < _JITTER_TOLERANCE * weighted_median
    return float(steps[near_median].mean())


def averaging(values: Floats, nodes: int, most: float, least: float = 1) -> int:
    """How many successive rows of the values (row × (nodes + inputs)) to average.

    The count doubles until it reaches `least` and a step's change is mostly signal, but does not go beyond `most`.
    """
    count = 1
    while 2 * count <= most:
        if count >= least and not _is_noise_or_rounding(group_means(values, count), nodes):
            break
        count *= 2
    return count


def _averaged(ticks: Piece, count: int) -> tuple[Piece, Piece]:
    """The means of groups of `count` ticks, and the ticks that are left over. One reading makes a group measured."""
    means = replace(
        ticks,
        times=group_means(ticks.times[:, None], count)[:, 0],
        values=group_means(ticks.values, count),
        measured=group_means(ticks.measured.astype(float), count) > 0,
    )
    rest = slice(len(means.times) * count, None)
    left_over = replace(ticks, times=ticks.times[rest], values=ticks.values[rest], measured=ticks.measured[rest])
    return means, left_over


def _values_at(stretch: Stretch, wanted: Floats) -> Floats:
    """The states and inputs (time × column) at the wanted times of the stretch's clock, by linear interpolation."""
    times = stretch.times
    values = interpolated(times, np.hstack([stretch.states, stretch.inputs]))
    after = np.clip(np.searchsorted(times, wanted), 1, len(times) - 1)
    before = after - 1
    fraction = np.clip((wanted - times[before]) / (times[after] - times[before]), 0, 1)
    earlier = values[before]
    between: Floats = values[after] - earlier
    between *= fraction[:, None]
    between += earlier
    return between


def group_means(values: Floats, count: int) -> Floats:
    """The mean of each group of `count` successive rows. An incomplete last group is left out."""
    groups = len(values) // count
    means: Floats = values[: groups * count].reshape(groups, count, values.shape[1]).mean(1)
    return means


def _is_noise_or_rounding(values: Floats, nodes: int) -> bool:
    """Whether a typical node's step is more than half noise, or mostly too small for its last digit.

    Successive changes of white noise have a correlation of −1/2, and those of a real signal one of 0 or more.
    A heater that cycles every few steps makes them alternate too, so what the inputs explain does not count as noise.
    """
    changes = np.diff(values[:, :nodes], axis=0)
    changes = changes[:, changes.any(0)]
    if len(changes) < _LEAST_CHANGES or not changes.size:
        return False
    lag_products = _lag_one_products(changes)
    has_inputs = values.shape[1] > nodes
    if has_inputs:
        drivers = np.column_stack([values[:-1, nodes:], values[1:, nodes:], np.ones(len(changes))])
        unexplained, _ = regression_residual(changes, drivers)
        lag_products = np.maximum(lag_products, _lag_one_products(unexplained))
    autocorrelation = lag_products / (changes**2).sum(0)
    mostly_noise = np.median(autocorrelation) < -0.25
    unchanged = np.abs(changes) < 1e-6 * np.abs(changes).max(0)  # interpolation leaves round-off in place of 0
    mostly_unchanged = np.median(unchanged.mean(0)) > 0.5
    return bool(mostly_noise or mostly_unchanged)


def _lag_one_products(series: Floats) -> Floats:
    """Σ x[k] x[k−1] for each column x."""
    products: Floats = (series[1:] * series[:-1]).sum(0)
    return products
