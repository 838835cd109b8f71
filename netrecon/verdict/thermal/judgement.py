"""Which links of the model with memory the data determine.

A link that holds in every resampled log may still be false: rooms that share a schedule predict each other all the
time. So a determined link must also clear each of the doubts below, with all shortlisted pairs free to stand in for it.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.equations.memory import SCALES_A_BLOCK, Equations, Taps
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Mask
from netrecon.model.network import Links
from netrecon.model.result import Cause, Interval, Verdict
from netrecon.solve.thermal.elimination import MOST_BARS, chance_level, evidence_shares, pooled
from netrecon.solve.thermal.fit import MemoryFit
from netrecon.solve.thermal.placement import MOST_SHARED
from netrecon.solve.thermal.steady import Steady, Sums, spread, steady_network
from netrecon.verdict.thermal.bypasses import doubtful_bypasses
from netrecon.verdict.thermal.heat_loss import heat_loss
from netrecon.verdict.thermal.held_out import HeldOut, held_out
from netrecon.verdict.thermal.model_error import Lone, error_levels, lone_pairs
from netrecon.verdict.thermal.resampling import PartialFits, partial_fits, resampled
from netrecon.verdict.uncertainty.blocks import REACH

# Walls radiate and packages conduct past the node between two others. Such paths are real, but are not what anyone
# means by a link, and carry a few percent of the links at their ends. Under the first share a pair is not listed,
# and under the second it is not determined.
_FLOOR, _CLEAR_OF_FLOOR = 0.03, 0.05
# A pair with less of the evidence at its ends moves them by under a tenth of what their links do.
_LEAST_EVIDENCE = 0.01
_SUPPORT = 0.95
# With this correlation, half of what disturbs two nodes is common to both.
_COMMON_CAUSE = 0.5
# Where hidden masses take up this many times a node's steady flow even at the slowest time scale, the steady state is
# an extrapolation. Weights then came out up to 40% off in simulated buildings, and are trusted only to this factor.
_UNSETTLED = 2
# With so many steps for each unknown of a node, a fit predicts new data within a twentieth as well as its own.
_STEPS_AN_UNKNOWN = 10
_USUAL_NEIGHBOURS = 6
# A kernel needs two time scales, 1 and 4 rows, to have any shape.
_LEAST_STEPS = 4 * SCALES_A_BLOCK * BLOCKS


class Doubt(Enum):
    """Why a listed link is not determined. The first that applies is named."""

    COMPUTED = auto()
    TOGETHER = auto()
    HELD = auto()
    NOISE = auto()
    WEAK = auto()
    FAINT = auto()
    BYPASS = auto()


@dataclass(frozen=True)
class MemoryJudgement:
    fit: MemoryFit
    partial: PartialFits
    held: HeldOut
    steady: Steady
    links: Links
    doubts: dict[Doubt, Mask]  # over the links
    unsettled: bool  # the hidden masses are slower than the log shows
    leak: Floats
    loss: Interval | None
    resolution: float | None
    needed: int  # steps
    refutation: str | None  # of a prior

    @property
    def too_short(self) -> bool:
        return useful_steps(self.fit.equations) < self.needed

    @property
    def verdict(self) -> Verdict:
        if self.too_short:
            return "ambiguous"
        if self.refutation or self.held.failing.any():
            return "misfit"
        equations = self.fit.equations
        weakest = self.links.weight.min() if len(self.links) else 1 / (equations.steps * equations.grid.step)
        resolved = self.resolution is not None and self.resolution < weakest
        return "unique" if resolved and self.links.determined.all() and not self.unsettled else "ambiguous"

    @property
    def cause(self) -> Cause | None:
        """Why the verdict is ambiguous, if it is: the log cannot tell some networks apart, or its noise hides them."""
        if self.verdict != "ambiguous":
            return None
        confounded = np.array([self.doubts[each] for each in (Doubt.COMPUTED, Doubt.TOGETHER, Doubt.HELD, Doubt.FAINT)])
        open_ended = self.too_short or self.unsettled or self.resolution is None
        return "other networks fit" if open_ended or confounded.any() else "too noisy"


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


def judge_memory(fit: MemoryFit, powers: dict[int, int], *, tree: bool, computed: bool) -> MemoryJudgement:
    """`powers` maps each signal that is a power to its node. `computed` says that some node is a total of others."""
    taps, sums, partial = fit.taps, resampled(fit), partial_fits(fit)
    held, levels = held_out(fit, partial), error_levels(fit)
    lone = lone_pairs(fit, levels)

    shares = _shares(sums.middle)
    listed = fit.linked & (shares[0] > (0 if tree else _FLOOR))
    steady = steady_network(sums, listed, lone.error, fit.heaters, powers, fit.equations.grid.step)
    support = np.mean(shares[1:] > _FLOOR, axis=0)
    drawn = np.median(shares[1:], axis=0)
    doubts = _doubts(fit, held, steady, levels, np.where(listed, np.minimum(drawn, shares[0]), drawn), support)
    weight, half = steady.conductance[0], REACH * np.hypot(spread(steady.conductance), steady.disagreement)
    # A total carries the noise of its members, so it would explain their own errors.
    doubts = {Doubt.COMPUTED: listed & computed} | doubts
    doubts[Doubt.BYPASS] = doubtful_bypasses(steady, listed, weight + half)
    determined = ~np.any(list(doubts.values()), axis=0)

    source, target = pairs = np.nonzero(np.triu(listed))
    unsettled = _unsettled(fit, sums)
    rough = _UNSETTLED if unsettled else 1
    low, high = np.minimum(weight - half, weight / rough).clip(0), np.maximum(weight + half, weight * rough)
    unlisted = fit.allowed & ~listed & ~(tree & _joined(determined & listed))
    leak, loss = _leaks(fit, steady, listed, powers)
    if loss:
        loss = Interval(loss.value, min(loss.low, loss.value / rough), max(loss.high, loss.value * rough))
    judgement = MemoryJudgement(
        fit=fit,
        partial=partial,
        held=held,
        steady=steady,
        links=Links(source, target, weight[pairs], low[pairs], high[pairs], determined[pairs], support[pairs]),
        doubts={doubt: present[pairs] for doubt, present in doubts.items()},
        unsettled=unsettled,
        leak=leak,
        loss=loss,
        # A node that never moves acts like the ambient level, so its links cannot be told from leaks.
        resolution=None if unlisted[held.still].any() else _resolution(steady, lone, high, unlisted),
        needed=needed_steps(taps.nodes, taps.signals - taps.nodes, len(powers)),
        refutation=_refutation(fit, sums, lone, determined, tree=tree),
    )
    if judgement.too_short or judgement.verdict == "misfit":
        unsure = replace(judgement.links, determined=np.zeros(len(source), bool))
        return replace(judgement, links=unsure, resolution=None, loss=None)
    return judgement


def _shares(rates: Floats) -> Floats:
    """Of each pair (… × node × node): its share of all links, averaged over its two ends."""
    shares: Floats = rates / np.maximum(rates.sum(-1, keepdims=True), np.finfo(float).tiny)
    return (shares + np.swapaxes(shares, -1, -2)) / 2


def _unsettled(fit: MemoryFit, sums: Sums) -> bool:
    """Whether a typical node's slowest hidden mass still takes up much more than its links and leak together."""
    each = np.arange(fit.taps.nodes)
    slowest = fit.taps.by_signal(fit.coefficients)[each, each, -2]
    links = sums.effects[0, :, : len(each)].sum(1) - sums.effects[0, each, each]
    return bool(np.mean(slowest > _UNSETTLED * np.maximum(-sums.effects[0, each, each], links)) > 0.5)


def _resolution(steady: Steady, lone: Lone, high: Floats, unlisted: Mask) -> float:
    """The upper limit of the worst unlisted pair: in the draws, or by the end that rules it out best."""
    ends = np.where(lone.error > 0, steady.scale[0, :, None] * (lone.upper + REACH * lone.error), np.inf)
    limits = np.nan_to_num(np.minimum(ends, ends.T), posinf=0)
    return float(np.maximum(limits, high)[unlisted].max(initial=0))


def _leaks(fit: MemoryFit, steady: Steady, listed: Mask, powers: dict[int, int]) -> tuple[Floats, Interval | None]:
    """Each node's leak, and the heat loss. That is known better than the leaks, so they are scaled to add up to it."""
    leak, inside = steady.leak[0].clip(0), _joined(listed)[list(powers.values())].sum(0) > 0
    loss = heat_loss(fit.equations, powers, inside, steady, listed) if powers else None
    if loss and leak[inside].any() and steady.absolute[inside].all():
        leak[inside] *= loss.value / leak[inside].sum()
    return leak, loss


def _refutation(fit: MemoryFit, sums: Sums, lone: Lone, determined: Mask, *, tree: bool) -> str | None:
    """How the data contradict a prior, if they do."""
    nodes = fit.equations.grid.trajectory.nodes
    if tree and determined.sum() // 2 > len(nodes) - connected_components(determined, directed=False)[0]:
        return "they establish a loop, which --tree rules out"
    # A single tap gives only a rough weight, so it must be twice as far from the floor as that of a determined link.
    rates = (sums.effects[0, :, : len(nodes)] * fit.linked).sum(1, keepdims=True) + lone.rate
    shares = lone.rate / np.maximum(rates, np.finfo(float).tiny)
    shown = (lone.evidence > MOST_BARS * chance_level(len(nodes) - 1)) & (shares > 2 * _CLEAR_OF_FLOOR)
    for first, second in np.argwhere(shown & shown.T & ~fit.allowed):
        return f"they show a link between {nodes[first]} and {nodes[second]}, which --candidates rules out"
    return None


def _doubts(
    fit: MemoryFit, held: HeldOut, steady: Steady, levels: Floats, shares: Floats, support: Floats
) -> dict[Doubt, Mask]:
    ends, chance = fit.contested.evidence, chance_level(fit.allowed.sum(1).mean())
    evidence = pooled(ends)
    # Noise in a neighbour costs twice, so a pair that averages it away can gain as much.
    feigned, bar = 2 * pooled(fit.contested.carried), MOST_BARS * chance
    thin = evidence < bar + feigned
    # Heat that leaves one end enters the other, so a real link shows in both equations. An end that only hears its
    # own echo gains no more than the noise that it carries, and then gives the link an arbitrary weight.
    unseen = ends < chance + fit.contested.carried
    weak = thin | unseen | unseen.T | (support < _SUPPORT)
    cancelled = np.isin(np.arange(len(ends)), list(fit.heaters)) & ~steady.heated
    return {
        Doubt.TOGETHER: (held.correlation > _COMMON_CAUSE)
        | (evidence > bar) & (pooled(ends / levels[:, None]) < chance),
        Doubt.HELD: cancelled & cancelled[:, None],
        Doubt.NOISE: thin & (feigned > np.minimum(evidence, bar) / 2),
        Doubt.WEAK: weak,
        Doubt.FAINT: (shares < _CLEAR_OF_FLOOR) | (evidence_shares(ends, chance) < _LEAST_EVIDENCE),
    }


def _joined(linked: Mask) -> Mask:
    """The pairs that lie in one connected part."""
    parts = connected_components(linked, directed=False)[1]
    joined: Mask = parts == parts[:, None]
    return joined
