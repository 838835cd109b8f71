"""Series with times of their own, and their values at other times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.reading.clock.choice import MOSTLY
from netrecon.reading.meters import resampled_energy
from netrecon.reading.table import Column

LONGEST_BRIDGE = 5  # steps of a channel; a longer gap is an outage, and is not interpolated
FEW_LEVELS = 3  # a signal with no more values than this is a switch
_LEAST_CHANGES = 20  # changes needed to tell whether a rounded signal ever repeats a value
_LEAST_SILENCES = 5  # long gaps needed to infer logging on change; fewer may all be outages
_LATE = 1.5  # times the usual longest gap, which is halfway to the gap that one lost periodic report leaves


@dataclass(frozen=True)
class Channel:
    """The samples of one sensor or driver. NaN is a record that explicitly has no value."""

    column: Column
    times: Floats
    values: Floats
    rows: Ints  # of the table, for messages
    runs: Ints | None = None

    def at(self, places: Ints | Mask) -> "Channel":
        """The channel with only these samples."""
        runs = None if self.runs is None else self.runs[places]
        return replace(self, times=self.times[places], values=self.values[places], rows=self.rows[places], runs=runs)

    @cached_property
    def span(self) -> tuple[float, float]:
        """Its first and its last time."""
        return float(np.nanmin(self.times)), float(np.nanmax(self.times))

    @cached_property
    def step(self) -> float:
        """The median of the positive time steps, or 0 if there are none."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0

    @cached_property
    def is_switch(self) -> bool:
        """Whether it takes no more than FEW_LEVELS distinct values."""
        return len(np.unique(self.values[~np.isnan(self.values)])) <= FEW_LEVELS

    @cached_property
    def logs_changes(self) -> bool:
        """Whether it has a record only when its value changes: at uneven times, or as a switch that never repeats."""
        steps = np.diff(self.times)
        even = len(steps) > 1 and np.mean(np.abs(steps - self.step) <= self.step / 2) >= MOSTLY
        return not even or (self.is_switch and bool(np.mean(np.diff(self.values) != 0) >= MOSTLY))

    @cached_property
    def _prompt_jumps(self) -> Floats:
        """The 5%, 50% and 95% quantiles of the absolute change between samples that have no long gap between them."""
        jumps = np.abs(np.diff(self.values))[np.diff(self.times) <= LONGEST_BRIDGE * self.step]
        known = jumps[~np.isnan(jumps)]
        return np.quantile(known, [0.05, 0.5, 0.95]) if len(known) >= _LEAST_CHANGES else np.full(3, np.nan)

    @cached_property
    def longest_hold(self) -> float:
        """The longest gap over which the value is taken as unchanged, or 0 if gaps cannot be read that way.

        This applies to a sensor that reports on a change, and perhaps also every hour. It has many long gaps, and
        changes no more across them than between two close samples.
        """
        steps = np.diff(self.times)
        jumps = np.abs(np.diff(self.values))
        silent = (steps > LONGEST_BRIDGE * self.step) & ~np.isnan(jumps)
        if silent.sum() < _LEAST_SILENCES:
            return 0.0
        small, usual, large = self._prompt_jumps
        quiet = np.sort(steps[silent & (jumps <= _LATE * large)])
        # With even steps, only the lack of small changes shows that reports are triggered by a threshold.
        waits = self.logs_changes or small > usual / 4
        if not waits or len(quiet) < max(_LEAST_SILENCES, MOSTLY * silent.sum()):
            return 0.0
        # The longest twentieth may be outages that happened to end where they began.
        return float(_LATE * quiet[-max(_LEAST_SILENCES, len(quiet) // 20)])

    @cached_property
    def rests(self) -> Mask:
        """For each step, whether the value was constant during it.

        A rounded signal that mostly changes by its last digit but never repeats a value is logged on change.
        """
        jumps = np.abs(np.diff(self.values))
        known = jumps[~np.isnan(jumps)]
        rests: Mask = (np.diff(self.times) <= self.longest_hold) & (self.longest_hold > 0) & ~np.isnan(jumps)
        if len(known) >= _LEAST_CHANGES and known.all() and np.mean(known < 1.5 * known.min()) >= 1 - MOSTLY:
            rests |= jumps < 1.5 * known.min()
        return rests

    def with_sudden_ends(self) -> "Channel":
        """Repeat the old value one step before the end of each gap that ends in a large change."""
        if not self.longest_hold:
            return self
        steps = np.diff(self.times)
        jumps = np.abs(np.diff(self.values))
        sudden = self.rests & (steps > LONGEST_BRIDGE * self.step) & (jumps > _LATE * self._prompt_jumps[-1])
        places = np.flatnonzero(sudden)
        longer = self.at(np.insert(np.arange(len(self.times)), places + 1, places))
        return replace(longer, times=np.insert(self.times, places + 1, self.times[places + 1] - self.step))

    def held(self, moments: Floats) -> Floats:
        """The last value at each moment that lies in a step of constant value, and NaN elsewhere.

        After the final sample the value is held only if the last moment lies within `longest_hold` of it.
        """
        before = np.searchsorted(self.times, moments, "right") - 1
        is_alive = moments.max(initial=-np.inf) - self.times[-1] <= self.longest_hold
        return np.where(np.append(self.rests, is_alive)[before] & (before >= 0), self.values[before], np.nan)

    @cached_property
    def idles(self) -> bool:
        """Whether it never repeats a value, and has several long gaps at its minimum, as sunshine has at night."""
        if len(self.values) < _LEAST_CHANGES or not np.diff(self.values).all():
            return False
        silent = np.diff(self.times) > LONGEST_BRIDGE * self.step
        return bool((self.values[:-1][silent] == np.fmin.reduce(self.values)).sum() > 1)

    @property
    def keeps_its_value(self) -> bool:
        """Whether a gap in this driver means that its value has not changed."""
        return self.logs_changes or self.idles or bool(self.rests.any())

    def covers(self, moments: Floats) -> Mask:
        """Which moments lie on a sample, or between two that are close enough."""
        after = np.searchsorted(self.times, moments).clip(0, len(self.times) - 1)
        close = np.append(False, np.diff(self.times) <= LONGEST_BRIDGE * self.step)
        covered: Mask = (close[after] & (moments <= self.times[-1])) | (self.times[after] == moments)
        return covered


def sensor_at(channel: Channel, moments: Floats) -> Floats:
    """A sensor's values at these moments, by monotone cubic interpolation (PCHIP). They are NaN in outages.

    PCHIP is far more accurate than linear interpolation on a smooth signal, and does not overshoot on noise.
    """
    from scipy.interpolate import PchipInterpolator

    known = channel.with_sudden_ends()
    known = known.at(~np.isnan(known.values))
    known = known.at(np.append(np.diff(known.times) > 0, True)[: len(known.times)])
    if len(known.times) < 2:
        return np.where(np.isin(moments, known.times), known.values.sum(), np.nan)
    held = channel.held(moments)
    covered = known.covers(moments) | (~np.isnan(held) & (moments <= known.times[-1]))
    return np.where(covered, PchipInterpolator(known.times, known.values)(moments), held)


def driver_at(channel: Channel, moments: Floats) -> Floats:
    """A driver's values at these moments. They are held if it is logged on change, and otherwise interpolated linearly.

    A driver that can change within a step of the nodes gives its mean over that step, since the nodes respond to that.
    An energy keeps its total.
    """
    if not len(channel.times) or not len(moments):
        return np.full(len(moments), np.nan)
    step = float(np.median(np.diff(moments))) if len(moments) > 1 else 0.0
    held = channel.logs_changes or channel.is_switch or channel.idles
    covered = moments >= channel.times[0] if channel.keeps_its_value else channel.covers(moments)
    if channel.column.is_energy:
        known = channel.at(~np.isnan(channel.values))
        if min(len(known.times), len(moments)) > 1:
            energy = resampled_energy(known.times, known.values, channel.column.energy_kind, moments)
            return np.where(covered, energy, np.nan)
    if not held and channel.step > step / 2:
        return np.where(covered, np.interp(moments, channel.times, channel.values), np.nan)
    # The interval of a mean is capped at two steps, so that none spans an outage of the nodes.
    ends = np.minimum(np.append(moments[1:], moments[-1] + step), moments + 2 * step)
    first = np.searchsorted(channel.times, moments, "right") - 1
    last = np.searchsorted(channel.times, ends) - 1
    last = np.maximum(first, last).clip(0)
    first = first.clip(0)
    # A smooth signal is integrated by the trapezoid rule.
    levels = channel.values if held else (channel.values + np.append(channel.values[1:], channel.values[-1])) / 2
    blank = np.append(0, np.isnan(levels).cumsum())
    levels = np.nan_to_num(levels)
    areas = np.append(0, np.cumsum(levels[:-1] * np.diff(channel.times)))
    start = areas[first] + levels[first] * (moments - channel.times[first])
    end = areas[last] + levels[last] * (ends - channel.times[last])
    means = np.where(first == last, levels[first], (end - start) / np.maximum(ends - moments, np.finfo(float).tiny))
    return np.where(covered & (blank[last + 1] == blank[first]), means, np.nan)
