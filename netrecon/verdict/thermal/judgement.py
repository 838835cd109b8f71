"""Which links of the model with memory the data determine.

A link that holds in every resampled log may still be false: rooms that share a schedule predict each other all the
time. So a determined link must also clear each of the doubts below, with all shortlisted pairs free to stand in for it.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.equations.memory import BLOCKS, SCALES_A_BLOCK, Equations, Taps
from netrecon.model.arrays import Floats, Mask
from netrecon.model.network import Links
from netrecon.model.result import Interval, Verdict
from netrecon.solve.thermal.elimination import MOST_BARS, chance_level, pooled
from netrecon.solve.thermal.fit import MemoryFit
from netrecon.solve.thermal.placement import MOST_SHARED
from netrecon.solve.thermal.steady import Steady, spread, steady_network
from netrecon.verdict.thermal.heat_loss import heat_loss
from netrecon.verdict.thermal.held_out import HeldOut, held_out
from netrecon.verdict.thermal.model_error import error_levels, lone_rates
from netrecon.verdict.thermal.resampling import REACH, PartialFits, partial_fits, resampled

# Walls radiate and packages conduct past the node between two others. Such paths are real, but are not what anyone
# means by a link, and carry a few percent of the links at their ends. Under the first share a pair is not listed,
# and under the second it is not determined.
_FLOOR, _CLEAR_OF_FLOOR = 0.03, 0.05
_SUPPORT = 0.95
# With this correlation, half of what disturbs two nodes is common to both.
_COMMON_CAUSE = 0.5
# With so many steps for each unknown of a node, a fit predicts new data within an eighth as well as its own.
_STEPS_AN_UNKNOWN = 5
_USUAL_NEIGHBOURS = 6
# A kernel needs two time scales, 1 and 4 rows, to have any shape.
_LEAST_STEPS = 4 * SCALES_A_BLOCK * BLOCKS


class Doubt(Enum):
    """Why a listed link is not determined. The first that applies is named."""

    TOGETHER = 1
    HELD = 2
    NOISE = 3
    WEAK = 4
    FAINT = 5


@dataclass(frozen=True)
class MemoryJudgement:
    fit: MemoryFit
    partial: PartialFits
    held: HeldOut
    steady: Steady
    links: Links
    doubts: dict[Doubt, Mask]  # over the links
    leak: Floats
    loss: Interval | None
    resolution: float | None
    needed: int  # steps
    refuted: bool  # the data establish a loop, and the user ruled loops out

    @property
    def too_short(self) -> bool:
        return useful_steps(self.fit.equations) < self.needed

    @property
    def verdict(self) -> Verdict:
        if self.too_short:
            return "ambiguous"
        if self.refuted or self.held.failing.any():
            return "misfit"
        equations = self.fit.equations
        weakest = self.links.weight.min() if len(self.links) else 1 / (equations.steps * equations.grid.step)
        resolved = self.resolution is not None and self.resolution < weakest
        return "unique" if resolved and self.links.determined.all() else "ambiguous"


def useful_steps(equations: Equations) -> int:
    """After each start, the unknown state of the hidden masses costs a step for each time scale."""
    return max(equations.steps - equations.starts * len(equations.taps.scales), 0)


def needed_steps(nodes: int, inputs: int, powers: int) -> int:
    """The least length of a log. A longer one has more time scales, and so more unknowns."""
    kernels = 1 + min(nodes - 1, _USUAL_NEIGHBOURS) + min(inputs - powers, MOST_SHARED) + bool(powers)
    steps = _LEAST_STEPS
    while steps < (needed := _STEPS_AN_UNKNOWN * kernels * Taps.suited_to(nodes, nodes, steps, steps).width):
        steps = needed
    return steps


def judge_memory(fit: MemoryFit, powers: dict[int, int], *, tree: bool) -> MemoryJudgement:
    """`powers` maps each signal that is a power to its node."""
    taps, sums, partial = fit.taps, resampled(fit), partial_fits(fit)
    held, levels = held_out(fit, partial), error_levels(fit)
    lone, unseen = lone_rates(fit)
    unseen *= np.sqrt(levels)[:, None]

    shares = sums.middle / np.maximum(sums.middle.sum(2, keepdims=True), np.finfo(float).tiny)
    shares = (shares + shares.transpose(0, 2, 1)) / 2
    listed = fit.linked & (shares[0] > (0 if tree else _FLOOR))
    steady = steady_network(sums, listed, unseen, fit.heaters, powers, fit.equations.grid.step)
    support = np.mean(shares[1:] > _FLOOR, axis=0)
    doubts = _doubts(fit, held, steady, levels, shares[0], support)
    sure = (shares[0] > 0 if not tree else fit.contested.evidence > 0) & ~np.any(list(doubts.values()), axis=0)
    refuted = tree and bool((sure & ~listed).any())

    source, target = pairs = np.nonzero(np.triu(listed))
    weight, half = steady.conductance[0], REACH * np.hypot(spread(steady.conductance), steady.disagreement)
    links = Links(
        source,
        target,
        weight[pairs],
        (weight - half).clip(0)[pairs],
        (weight + half)[pairs],
        sure[pairs],
        support[pairs],
    )
    ends = steady.scale[0, :, None] * np.where(unseen > 0, lone + REACH * unseen, np.inf)
    reach = np.where(np.isinf(np.minimum(ends, ends.T)), 0, np.minimum(ends, ends.T))
    reach = np.maximum(reach, weight + half)[fit.allowed & ~listed & ~(tree & _joined(sure & listed))]

    leak, inside = steady.leak[0].clip(0), _joined(listed)[list(powers.values())].sum(0) > 0
    loss = heat_loss(fit.equations, list(powers), inside, leak) if powers else None
    if loss and leak[inside].any() and steady.absolute[inside].all():
        leak[inside] *= loss.value / leak[inside].sum()
    needed = needed_steps(taps.nodes, taps.signals - taps.nodes, len(powers))
    named = {doubt: present[pairs] for doubt, present in doubts.items()}
    judgement = MemoryJudgement(
        fit, partial, held, steady, links, named, leak, loss, float(reach.max(initial=0)), needed, refuted
    )
    if judgement.too_short or judgement.verdict == "misfit":
        return replace(
            judgement, links=replace(links, determined=np.zeros(len(links), bool)), resolution=None, loss=None
        )
    return judgement


def _doubts(
    fit: MemoryFit, held: HeldOut, steady: Steady, levels: Floats, shares: Floats, support: Floats
) -> dict[Doubt, Mask]:
    ends, chance = fit.contested.evidence, chance_level(fit.allowed.sum(1).mean())
    evidence = pooled(ends)
    # Noise in a neighbour costs twice, and the fit shrinks it to as little as half before it is measured.
    feigned, bar = 4 * pooled(fit.contested.carried), MOST_BARS * chance
    thin = evidence < bar + feigned
    # Heat that leaves one end enters the other, so a real link shows in both equations.
    weak = thin | (np.minimum(ends, ends.T) < chance) | (support < _SUPPORT)
    beyond_noise = evidence > chance
    cancelled = np.isin(np.arange(len(ends)), list(fit.heaters)) & ~steady.heated
    return {
        Doubt.TOGETHER: (held.correlation > _COMMON_CAUSE) | beyond_noise & (pooled(ends / levels[:, None]) < chance),
        Doubt.HELD: cancelled & cancelled[:, None],
        Doubt.NOISE: thin & (feigned > np.minimum(evidence, bar) / 2),
        Doubt.WEAK: weak,
        Doubt.FAINT: shares < _CLEAR_OF_FLOOR,
    }


def _joined(linked: Mask) -> Mask:
    """The pairs that lie in one connected part."""
    parts = connected_components(linked, directed=False)[1]
    joined: Mask = parts == parts[:, None]
    return joined
