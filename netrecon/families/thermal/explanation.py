"""The reason for a verdict of the class thermal, in words. `next_step.py` chooses the advice on open links."""

from dataclasses import replace

import numpy as np

from netrecon.families.mechanical.advice import MECHANICAL_ADVICE
from netrecon.families.options import Options
from netrecon.families.scale import Scale
from netrecon.families.thermal.advice import explain_too_short
from netrecon.families.thermal.daily_cycle import SECONDS_PER_DAY, day_length
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.model_tests.misfit import OSCILLATION
from netrecon.families.thermal.next_step import NextStep
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.units import phrasing_of
from netrecon.fitting.explanation import Explanation, ends_of
from netrecon.model.phrasing import Phrasing
from netrecon.model.result import Schedule
from netrecon.model.vocabulary import BUILDING


def thermal_phrasing(equations: Equations, options: Options, scale: Scale) -> Phrasing:
    """The phrasing, which speaks of rooms if the log lasts a day or more.

    With --tree it does not, as that prior mostly describes a string of probes, such as one in the soil.
    Where only the daily cycle shows the unit of the clock, the advice still gives its times in days and hours.
    """
    phrasing = phrasing_of(equations.grid.trajectory, options, scale)
    day = day_length(equations)
    if day is None:
        return phrasing
    phrasing = replace(phrasing, clock_unit=SECONDS_PER_DAY / day)
    is_building = equations.duration >= day and not options.tree
    return replace(phrasing, words=BUILDING) if is_building else phrasing


def explain_thermal(
    judgement: ThermalJudgement, schedule: Schedule | None, options: Options, phrasing: Phrasing, *, has_heat_loss: bool
) -> Explanation:
    """Explain the verdict, and give advice unless it is unique. `schedule` is the result's experiment, if any."""
    equations = judgement.fit.equations
    names = equations.grid.trajectory.nodes
    next_step = NextStep(judgement, schedule, options, phrasing)
    if judgement.too_short:
        return explain_too_short(equations, judgement.needed, phrasing)
    if judgement.misfit:
        return _explain_misfit(judgement, names, phrasing)
    if len(names) == 1:
        return _explain_single_node(judgement, names[0], next_step)
    explanation = Explanation.of_links(judgement, phrasing, besides="the heat loss" if has_heat_loss else None)
    if judgement.verdict == "unique":
        return explanation

    links = judgement.links
    explanation.name_failures(links, phrasing)
    explanation.reason += _limit_of_log(judgement, next_step.constant_nodes, phrasing)
    advice = next_step.advice()
    explanation.advice = (
        f"If you need the conductances too, {advice[0].lower()}{advice[1:]}" if has_heat_loss else advice
    )
    explanation.suspects = next_step.constant_nodes
    explanation.start_differently = ends_of(links, ~links.determined, names)
    return explanation


def _explain_single_node(judgement: ThermalJudgement, name: str, next_step: NextStep) -> Explanation:
    """A log with one sensor has no network, so its verdict is on the model of that one zone."""
    opening = f"The log has one sensor, {name}, so the model is that of a single zone."
    if judgement.verdict == "unique":
        return Explanation(f"{opening} It passes the tests.", more_runs=0)
    if judgement.held_out.constant_nodes.any():
        return Explanation(f"{opening} Nothing moves there.", "Check that sensor, and log again.", suspects=[name])
    reason = f"{opening} Its masses are slower than this log shows, so its steady state is rough."
    return Explanation(reason, next_step.for_slow_masses())


def _limit_of_log(judgement: ThermalJudgement, constant_nodes: list[str], phrasing: Phrasing) -> str:
    """A sentence on what keeps the verdict from being unique, apart from the failures of single links."""
    resolution = judgement.finding.resolution
    if constant_nodes:
        return f" Nothing moves at {phrasing.names(constant_nodes)}, so no conductance could show there."
    if judgement.unsettled:
        return " The masses without a sensor, such as walls, are slower than this log shows, so all values are rough."
    if not judgement.links.determined.all():
        return ""
    if resolution is None:
        return " The way in which the heaters run could hide further ones."
    return f" Any other pair could have a conductance of up to {phrasing.weight(resolution)}."


def _explain_misfit(judgement: ThermalJudgement, names: tuple[str, ...], phrasing: Phrasing) -> Explanation:
    explanation = Explanation(f"No thermal network explains the data: {judgement.misfit}.")
    if judgement.misfit == OSCILLATION:
        explanation.advice = MECHANICAL_ADVICE
    elif judgement.held_out.failing.any():
        explanation.suspects = [names[node] for node in np.flatnonzero(judgement.held_out.failing)]
        explanation.advice = (
            f"Look in the log for the time at which something changed at {phrasing.names(explanation.suspects)}, such "
            "as a sensor or a source of heat. Then fit only one side of that time (--since or --until)."
        )
    else:
        explanation.advice = (
            "Run again without the prior (--tree, --candidates or --forbid), to see whether it rules out a real link."
        )
    return explanation
