"""Whether a stretch lies outside the operating conditions in which the model is known to hold."""

from dataclasses import dataclass

import numpy as np

from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline

# These are shares of the known range. New extremes are common, and a linear model copes with them. A tenth beyond the
# range, a node's residuals start to grow. Half of it beyond is another season.
_BEYOND = 0.1
_FAR_BEYOND = 0.5
# If an input moved in fewer blocks of time than this, no held-out block has tested its effect.
_LEAST_BLOCKS = 3


@dataclass(frozen=True)
class Conditions:
    """The quantities that describe the operating conditions: each input, and then the mean of the nodes."""

    names: tuple[str, ...]
    monitored: Mask  # the quantities whose range is checked
    heaters: Mask  # the inputs that act on one node
    idle_values: Floats  # of each input: its median if it hardly moved in the baseline, and otherwise NaN

    @classmethod
    def of(cls, baseline: Baseline, heaters: Mask) -> "Conditions":
        """The conditions of a baseline. `heaters` marks the inputs that act on one node.

        The mean of the nodes is monitored only if there are no inputs, since a heater that fails would move it. It is
        not monitored for a class without memory, which holds at any level of the nodes if it holds at all.
        """
        monitors_mean = not baseline.inputs and not baseline.record.model.holds_at_any_level()
        return cls(
            names=(*baseline.inputs, "the mean of the nodes"),
            monitored=np.append(np.ones(len(heaters), bool), monitors_mean),
            heaters=np.append(heaters, False),
            idle_values=_idle_values(baseline),
        )


@dataclass(frozen=True)
class Novelty:
    """How the conditions of one stretch differ from the known ones."""

    names: list[str]  # of all quantities that are new or beyond their range
    new_inputs: Ints  # the inputs that hardly moved in the baseline, and now do
    far: bool  # some other quantity is far beyond its range

    @classmethod
    def of(cls, conditions: Conditions, known_ranges: Floats, ranges: Floats) -> "Novelty":
        """Compare a stretch's `ranges` with the known ones. Both are [lowest, highest] × quantity."""
        known_low, known_high = known_ranges
        low, high = ranges
        round_off = _round_off(known_ranges)

        idle_values = conditions.idle_values
        departure_from_idle = np.maximum(idle_values - low[:-1], high[:-1] - idle_values)
        is_new = np.append(departure_from_idle > round_off[:-1], False)

        overshoot = np.maximum(known_low - low, high - known_high) - round_off
        known_width = known_high - known_low
        compared = conditions.monitored & ~is_new
        outside = compared & (overshoot > _BEYOND * known_width)
        far_outside = compared & (overshoot > _FAR_BEYOND * known_width)
        # Another season moves most heaters. If one alone works harder than ever, it responds to a fault at its node.
        if 2 * outside[conditions.heaters].sum() < conditions.heaters.sum():
            outside &= ~conditions.heaters
            far_outside &= ~conditions.heaters
        return cls(
            names=[conditions.names[number] for number in np.flatnonzero(is_new | outside)],
            new_inputs=np.flatnonzero(is_new),
            far=bool(far_outside.any()),
        )

    @property
    def has_new_inputs(self) -> bool:
        """Whether an input moves whose effect the baseline does not know."""
        return len(self.new_inputs) > 0


def _idle_values(baseline: Baseline) -> Floats:
    """The median of each input that moved in too few of the baseline's blocks of time, and NaN for the others."""
    excerpt = baseline.record.excerpt
    inputs = excerpt.values[:, len(baseline.nodes) :]
    round_off = _round_off(excerpt.ranges)[:-1]
    blocks = np.array_split(inputs, min(BLOCKS, len(inputs)))
    moved = [np.fmax.reduce(block) - np.fmin.reduce(block) > round_off for block in blocks]
    medians = np.nanmedian(inputs, axis=0) if inputs.size else np.nan
    return np.where(np.sum(moved, axis=0) >= _LEAST_BLOCKS, np.nan, medians)


def _round_off(ranges: Floats) -> Floats:
    """The change that interpolation between samples can leave in a quantity that is constant."""
    round_off: Floats = 4 * np.spacing(np.abs(ranges).max(axis=0))
    return round_off
