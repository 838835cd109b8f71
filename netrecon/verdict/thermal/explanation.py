"""The reason for a verdict on the model with memory, and what to do next, in words."""

import numpy as np

from netrecon.equations.memory import Equations
from netrecon.model.arrays import Mask
from netrecon.model.words import counted, listed, spelled_span
from netrecon.verdict.explanation import NOTHING_MORE, Explanation
from netrecon.verdict.thermal.judgement import Doubt, MemoryJudgement, useful_steps

_APART = "Switch a heater in each of {nodes} on a random schedule of its own, and log it"
# For each doubt: what is wrong with the links, and the way out.
_WORDS = {
    Doubt.COMPUTED: (
        "a column that is computed from others could feign them",
        "Leave out the computed column that the warning names, with --exclude.",
    ),
    Doubt.TOGETHER: (
        "the nodes move together, for a cause that is not logged or not linear",
        _APART + ". If something unlogged drives them all, such as the sun or a ventilation, log it as an --input.",
    ),
    Doubt.HELD: (
        "the heaters' own effect does not show, as under thermostats",
        "Change the set points of {nodes} at different, random times, so that the heaters do more than follow.",
    ),
    Doubt.NOISE: (
        "the noise of other sensors could feign them",
        "Drive {nodes} harder, each in its own way, or use quieter sensors there.",
    ),
    Doubt.WEAK: (
        "the evidence is thin, or comes from one end only",
        "Log for longer, with larger and more varied differences among {nodes}.",
    ),
    Doubt.FAINT: (
        "they are nearly as faint as the paths that lead past a node",
        "Check on the plan whether the faint links among {nodes} can be direct, and say so with --candidates.",
    ),
    Doubt.BYPASS: (
        "a late sensor between their ends could feign them",
        "Check that the sensors around {nodes} share one clock and time zone. If they do, log for longer.",
    ),
}


def explain_memory(judgement: MemoryJudgement, *, in_seconds: bool) -> Explanation:
    links, equations = judgement.links, judgement.fit.equations
    nodes = equations.grid.trajectory.nodes
    if judgement.too_short:
        return too_short(equations, judgement.needed, in_seconds=in_seconds)
    if judgement.verdict == "misfit":
        return _misfit(judgement, nodes)
    if judgement.verdict == "unique":
        found = f"{counted(len(links), 'edge')}, and no other pair above {judgement.resolution:.2g}"
        return Explanation(f"The data determine the network: {found}.", [NOTHING_MORE], 0)

    share = f"{links.determined.sum()} of {counted(len(links), 'edge')}" if len(links) else "no edge"
    explanation, named = Explanation(f"The data determine {share}."), links.determined
    if judgement.resolution is None:
        explanation.suspects = [nodes[node] for node in np.flatnonzero(judgement.held.still)]
        explanation.reason += f" Nothing moves at {listed(explanation.suspects)}, so no link could show there."
        explanation.advice.append("Check those sensors. Leave out one that is stuck with --exclude.")
    elif judgement.unsettled:
        explanation.reason += " The hidden masses are slower than this log shows, so the weights are rough."
        explanation.advice.append("Log at least four times as long without an outage, to see the walls settle.")
    elif links.determined.all():
        explanation.reason += f" A slow link of up to {judgement.resolution:.2g} could hide among the other pairs."
        explanation.advice.append(
            "Log for longer, with lasting differences between the nodes, or rule pairs out with --candidates."
        )
    for doubt, present in judgement.doubts.items():
        if (own := present & ~named).any():
            cause, way_out = _WORDS[doubt]
            explanation.reason += f" For {own.sum()}, {cause}."
            explanation.advice.append(way_out.format(nodes=listed(_ends(judgement, own, nodes))))
            named = named | own
    explanation.start_differently = _ends(judgement, ~links.determined, nodes)
    return explanation


def too_short(equations: Equations, needed: int, *, in_seconds: bool) -> Explanation:
    """The length that is asked for allows for the start-up, and is rounded up."""
    have = useful_steps(equations)
    unbroken = int(np.ceil(needed / 10 + 1) * 10) * equations.grid.averaged
    span = spelled_span(unbroken * equations.grid.tick, in_seconds=in_seconds)
    return Explanation(
        f"The log is too short for the class thermal: it has {counted(have, 'usable step')}, and needs {needed:,}.",
        [
            f"Log at least {unbroken:,} samples without an outage, which is {span} at this pace.",
            "If every mass has a sensor, --class rc needs far fewer.",
        ],
    )


def _misfit(judgement: MemoryJudgement, nodes: tuple[str, ...]) -> Explanation:
    if not judgement.held.failing.any():
        return Explanation(
            f"No thermal network explains the data: {judgement.refutation}.",
            ["Run again without the prior, to see whether it rules out a real link."],
        )
    suspects = [nodes[node] for node in np.flatnonzero(judgement.held.failing)]
    return Explanation(
        f"No thermal network explains the data: fitted to one part of the log, the model fails to predict "
        f"{listed(suspects)} in another.",
        [
            "If the network or a sensor changed during the log, take one side of the change with --since or --until.",
            f"Otherwise look for something unlogged or nonlinear at {listed(suspects)}.",
        ],
        suspects=suspects,
    )


def _ends(judgement: MemoryJudgement, chosen: Mask, nodes: tuple[str, ...]) -> list[str]:
    """The nodes of these links, those with the most of them first."""
    counts = np.bincount(np.concatenate([judgement.links.source[chosen], judgement.links.target[chosen]]))
    return [nodes[node] for node in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
