"""The reason for a verdict, and what to do next, in words."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netrecon.model.arrays import Ints
from netrecon.model.words import counted, listed
from netrecon.solve.problem import Estimate
from netrecon.solve.residuals import least_residuals
from netrecon.verdict.judgement import Judgement

NOTHING_MORE = "Nothing more is needed to know this network."


@dataclass(frozen=True)
class Setting:
    """What the advice has to know of the experiment."""

    nodes: tuple[str, ...]
    class_name: str
    runs: int
    exact: bool = True
    driven: bool = False
    step: float | None = None  # between samples in continuous time
    duration: float = math.inf
    standing_still: bool = False
    too_coarse: bool = False  # at the nodes that fit badly
    priors: tuple[str, ...] = ()  # those that could still be given
    prior_given: bool = False  # one that rules out pairs
    fitting_class: str | None = None


@dataclass
class Explanation:
    reason: str
    advice: list[str] = field(default_factory=list)
    more_runs: int | None = None
    start_differently: list[str] = field(default_factory=list)
    suspects: list[str] = field(default_factory=list)  # nodes that fit worst, or that something unlogged drives

    def details(self) -> dict[str, Any]:
        """The advice as data, for the report."""
        return {"more_runs": self.more_runs, "start_differently": self.start_differently, "suspects": self.suspects}


def explain(judgement: Judgement, setting: Setting) -> Explanation:
    finding = judgement.finding
    if judgement.misfit is not None:
        return _misfit(judgement, setting)
    if judgement.verdict == "unique":
        edges = counted(int(finding.estimate.edges.sum()), "edge")
        reason = f"The data determine the network: {edges}, and no other pair above {finding.resolution:.2g}."
        explanation = Explanation(reason, [NOTHING_MORE], 0)
    elif finding.resolution is None:
        explanation = _too_little(judgement, setting)
    elif finding.moving.any() and setting.exact:
        explanation = _symmetry(judgement, setting)
    else:
        explanation = _too_noisy(judgement, setting)
    forcing = judgement.problem.rows.noise.forcing
    # Forcing this uneven is no background stirring: three times the typical node's, in standard deviations.
    if len(driven := np.flatnonzero(forcing > 9 * np.median(forcing))):
        _suspect(explanation, setting, driven[np.argsort(-forcing[driven])])
    return explanation


def _misfit(judgement: Judgement, setting: Setting) -> Explanation:
    explanation = Explanation(f"No {setting.class_name} network explains the data: {judgement.misfit}.")
    shares = judgement.left.shares
    worst = np.argsort(-shares)[: int((shares > shares.max() / 2).sum())]
    if len(worst):
        explanation.reason += f" The worst fit is at {listed([setting.nodes[k] for k in worst])}."
    if setting.prior_given or not len(worst):
        explanation.advice.append("Run again without the prior, to see whether it rules out a real link.")
    if setting.fitting_class:
        explanation.advice.append(
            f"The class {setting.fitting_class} fits these data: try --class {setting.fitting_class}."
        )
    elif len(worst):
        if least_residuals(judgement.problem).excess.any():
            explanation.advice.append("Look for one-way links, nonlinear effects, or a node that is not measured.")
        if not judgement.problem.space.kind.offset:
            explanation.advice.append("If the nodes have unequal capacities, leaks or sensor offsets, try --class rc.")
        _suspect(explanation, setting, worst)
    explanation.suspects = [setting.nodes[k] for k in worst]
    return explanation


def _suspect(explanation: Explanation, setting: Setting, nodes: Ints) -> None:
    explanation.suspects = [setting.nodes[k] for k in nodes]
    explanation.advice.append(
        f"Something that is not logged seems to drive {listed(explanation.suspects)}. "
        "Log it and name it with --input, or name such a node itself with --input to use it as a boundary."
    )


def _too_little(judgement: Judgement, setting: Setting) -> Explanation:
    rows, finding, nodes = judgement.problem.rows, judgement.finding, len(setting.nodes)
    shown = f"they show {counted(rows.rank, 'independent direction')} of {nodes}"
    if finding.determined.any():
        touched = np.concatenate(
            finding.estimate.space.ends(finding.estimate.keys[~finding.determined & finding.pairs])
        )
        names = [setting.nodes[k] for k in np.unique(touched)]
        explanation = Explanation(f"The data do not determine the links among {listed(names)}: {shown}.")
    else:
        explanation = Explanation(f"The data say too little to establish any edge: {shown}.")
    if not finding.estimate.converged:
        explanation.reason += " The search for the best fit did not converge, so the weights are rough."
    if setting.standing_still:
        explanation.reason += " Nothing moves in them."
        explanation.advice.append("Start a run away from equilibrium, with a different value at every node.")
    elif setting.step is not None and (
        setting.too_coarse or rows.rank <= 1 or rows.pace * setting.step > 1 or setting.duration < 30 * setting.step
    ):
        explanation.advice.append(
            "Sample faster and from the very start: the fastest change should take ten samples or more."
        )
    if rows.rank and rows.pace * setting.duration < 3:
        explanation.advice.append("Log for longer, until the nodes have settled.")
    if setting.driven:
        explanation.advice.append("Log for longer, and drive more of the nodes, each in its own way.")
    elif rows.rank > setting.runs:
        explanation.more_runs = max(_runs_to_see_all(judgement, setting), setting.runs)
        explanation.advice.append(f"Add about {counted(explanation.more_runs, 'run')} from other starts.")
    _general(explanation, setting)
    return explanation


def _symmetry(judgement: Judgement, setting: Setting) -> Explanation:
    finding, problem = judgement.finding, judgement.problem
    space = problem.space
    open_pairs = int((finding.pairs & ~finding.determined).sum())
    what = counted(open_pairs, "pair") if open_pairs else "the diagonal"
    explanation = Explanation(f"No unique solution: {what} can change without changing the data.")
    if (finding.pairs & finding.determined).any():
        explanation.reason += " All other edges are determined."
    moving = finding.only(finding.moving).estimate
    involved = np.unique(np.concatenate(space.ends(moving.keys)))
    explanation.start_differently = [setting.nodes[k] for k in involved]

    # A run from a general start shows at least one more of each group's unseen directions.
    groups = Estimate(space, moving.keys, np.ones(len(moving.keys)), moving.capacity).parts[involved]
    states = problem.rows.kept.states / np.linalg.norm(problem.rows.kept.states, axis=1, keepdims=True)
    clear = states[problem.rows.strengths[: problem.rows.rank] > 1e3]
    unseen = 1
    for group in np.unique(groups):
        members = involved[groups == group]
        unseen = max(unseen, len(members) - int((np.linalg.svd(clear[:, members], compute_uv=False) > 1e-3).sum()))
    each = max(problem.rows.rank / setting.runs / 2, 1) if unseen > problem.rows.rank > setting.runs else 1
    explanation.more_runs = math.ceil(unseen / each)
    explanation.advice.append(
        f"Add {counted(explanation.more_runs, 'run')} with new, unequal starts at "
        f"{listed(explanation.start_differently)}."
    )
    _general(explanation, setting)
    return explanation


def _too_noisy(judgement: Judgement, setting: Setting) -> Explanation:
    finding, problem = judgement.finding, judgement.problem
    doubtful = finding.pairs & ~finding.determined
    weakest = finding.weakest(problem.typical(finding.estimate))
    if doubtful.any():
        reason = f"The data are not precise enough to settle {counted(int(doubtful.sum()), 'pair')}."
    elif not finding.determined.all():
        reason = "At the data's precision, the edges are determined, but not every node's own rate or capacity."
    else:
        reason = f"An unlisted pair could weigh up to {finding.resolution:.2g}, and the weakest edge is {weakest:.2g}."
    explanation = Explanation(reason)
    widths = (finding.high - finding.low)[~finding.determined & ~finding.moving]
    # Errors fall with the root of the data, and they must fall until the widest range is under the weakest edge.
    factor = max(float(np.max(widths[np.isfinite(widths)], initial=finding.resolution or 0)) / weakest, 2)
    if setting.driven:
        explanation.advice.append(
            f"Log about {factor**2:.0f} times as long, or drive the nodes harder and more unequally."
        )
    else:
        # New starts also show new directions, which is worth more than averaging: a few times the runs will do.
        averaging = math.ceil(setting.runs * min(factor**2 - 1, 2 * factor, 10))
        explanation.more_runs = max(averaging, _runs_to_see_all(judgement, setting))
        explanation.advice.append(f"Add about {counted(explanation.more_runs, 'run')} from other starts.")
    involved = np.unique(np.concatenate(problem.space.ends(finding.estimate.keys[~finding.determined])))
    explanation.start_differently = [setting.nodes[k] for k in involved]
    if 0 < len(involved) < len(setting.nodes):
        explanation.advice.append(f"Large differences among {listed(explanation.start_differently)} help most.")
    _general(explanation, setting)
    return explanation


def _runs_to_see_all(judgement: Judgement, setting: Setting) -> int:
    """Runs repeat each other's slow modes, so each further one shows about half as many new directions."""
    rank = max(judgement.problem.rows.rank, 1)
    return math.ceil(2 * (len(setting.nodes) - rank) * setting.runs / rank)


def _general(explanation: Explanation, setting: Setting) -> None:
    if not setting.exact and not setting.driven:
        explanation.advice.append("Less noise, or more digits in the file, would also help.")
    if setting.priors:
        explanation.advice.append(f"Or add what you know: {'; '.join(setting.priors)}.")
