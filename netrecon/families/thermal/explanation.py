"""The reason for a verdict of the class thermal, and what to do next, in words."""

import numpy as np

from netrecon.families.mechanical.advice import MECHANICAL_ADVICE
from netrecon.families.thermal.advice import explain_too_short
from netrecon.families.thermal.inference.feedback import aliased_heatings
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.model_tests.misfit import OSCILLATION
from netrecon.families.thermal.schedule import DAYS, HOLD_HOURS, STEP_KELVINS
from netrecon.fitting.explanation import REMEDIES, Explanation, ends_of, longer_log_is_practical
from netrecon.model.reasons import Reason, first_failed
from netrecon.model.result import Schedule
from netrecon.model.words import listed, spelled_span

# An aliased cycle may be shorter than two samples. This much faster, one of just over a sample gets the six it needs.
_FASTER = 5
_LONGER_LOG = "Log at least four times as long without an outage, to see them settle."
_OWN_HEATERS = (
    "Give {nodes} a heater each, such as an electric one. Switch those on random schedules of their own, and name them "
    "with --power."
)


def explain_thermal(judgement: ThermalJudgement, schedule: Schedule | None, *, in_seconds: bool) -> Explanation:
    """Explain the verdict, and give advice unless it is unique.

    `schedule` is the experiment that the result holds, if any. `in_seconds` says that time is in seconds.
    """
    equations = judgement.fit.equations
    names = equations.grid.trajectory.nodes
    if judgement.too_short:
        return explain_too_short(equations, judgement.needed, in_seconds=in_seconds)
    if judgement.misfit:
        return _explain_misfit(judgement, names)
    if len(names) == 1:
        return _explain_single_node(judgement, names[0], in_seconds=in_seconds)
    explanation = Explanation.of_edges(judgement)
    if judgement.verdict == "unique":
        return explanation

    can_log_longer = longer_log_is_practical(equations.steps * equations.grid.step, in_seconds=in_seconds)
    _add_limits_of_log(explanation, judgement, names, can_log_longer=can_log_longer)

    # Under closed-loop control or with shared heating, a longer log does not help.
    hiding = [reason for reason in (Reason.SHARED_HEATING, Reason.FEEDBACK) if judgement.hidden_by(reason).any()]
    remedies = _remedies(judgement, schedule, advise_longer_log=can_log_longer and not hiding)
    links = judgement.links
    explanation.name_failures(links, names, remedies)
    # Those two reasons can also hide pairs of which none is listed.
    named = first_failed(judgement.finding.failed[judgement.finding.pairs])
    for reason in hiding:
        if reason not in named:
            hidden_names = [names[node] for node in np.flatnonzero(judgement.hidden_by(reason))]
            explanation.advice.append(remedies[reason].replace("{nodes}", listed(hidden_names)))
    if judgement.finding.resolution is None and not explanation.advice:
        heated_names = [names[node] for node in sorted(judgement.fit.heaters)]
        explanation.advice.append(remedies[Reason.NOT_IDENTIFIABLE].replace("{nodes}", listed(heated_names)))
    if hiding:
        explanation.advice += _advice_on_aliasing(judgement, in_seconds=in_seconds)
    explanation.start_differently = ends_of(links, ~links.determined, names)
    return explanation


def _explain_single_node(judgement: ThermalJudgement, name: str, *, in_seconds: bool) -> Explanation:
    """A log with one sensor has no network, so its verdict is on the model of that one zone."""
    opening = f"The log has one sensor, {name}, so the model is that of a single zone."
    if judgement.verdict == "unique":
        return Explanation(f"{opening} It passes the tests.", more_runs=0)
    if judgement.held_out.constant_nodes.any():
        return Explanation(f"{opening} Nothing moves there.", ["Check that sensor."], suspects=[name])
    explanation = Explanation(f"{opening} Its masses are slower than this log shows, so its steady state is rough.")
    equations = judgement.fit.equations
    if longer_log_is_practical(equations.steps * equations.grid.step, in_seconds=in_seconds):
        explanation.advice.append(_LONGER_LOG)
    return explanation


def _add_limits_of_log(
    explanation: Explanation, judgement: ThermalJudgement, names: tuple[str, ...], *, can_log_longer: bool
) -> None:
    """Add what keeps the verdict from being unique, apart from the failures of single links."""
    resolution = judgement.finding.resolution
    constant_nodes = judgement.held_out.constant_nodes
    if constant_nodes.any() and resolution is None:
        explanation.suspects = [names[node] for node in np.flatnonzero(constant_nodes)]
        explanation.reason += f" Nothing moves at {listed(explanation.suspects)}, so no link could show there."
        explanation.advice.append("Check those sensors. Leave out one that is stuck with --exclude.")
    elif judgement.unsettled:
        explanation.reason += " The hidden masses are slower than this log shows, so the weights are rough."
        if can_log_longer:
            explanation.advice.append(_LONGER_LOG)
    elif resolution is None:
        explanation.reason += " The heaters could hide further links."
    elif judgement.links.determined.all():
        explanation.reason += f" A slow link of up to {resolution:.2g} could hide among the other pairs."
        if can_log_longer:
            explanation.advice.append("Rule pairs out with --forbid or --candidates, or log for longer.")
        else:
            explanation.advice.append("Rule pairs out with --forbid or --candidates.")


def _advice_on_aliasing(judgement: ThermalJudgement, *, in_seconds: bool) -> list[str]:
    """The advice to log faster, if a thermostat's cycle is too short for the log."""
    grid = judgement.fit.equations.grid
    aliased = aliased_heatings(judgement.fit.equations, judgement.controlled)
    if not aliased:
        return []
    log = grid.trajectory
    heaters = [log.inputs[signal - len(log.nodes)] for heating in aliased for signal in heating.signals]
    step = spelled_span(grid.tick / _FASTER, in_seconds=in_seconds)
    return [
        f"Log faster, at a step of {step} or less: the cycle of {listed(heaters)} is aliased, which biases the "
        "weights. That alone does not determine them."
    ]


def _remedy_for_feedback(judgement: ThermalJudgement, schedule: Schedule | None) -> str:
    """Steps of the set points, unless only plants have thermostats. Those would move all their nodes together."""
    if schedule is not None:
        return (
            f"Follow schedule.csv, which reconstruct writes, for {DAYS} days. It puts the set points of "
            f"{listed(schedule.nodes)} {STEP_KELVINS} K up or down, at random for {HOLD_HOURS} hours at a time. Then "
            "fit those days, with --since. A longer log at fixed set points will not help."
        )
    if all(heating.is_plant for heating in judgement.controlled):
        return _OWN_HEATERS
    return REMEDIES[Reason.FEEDBACK]


def _remedies(judgement: ThermalJudgement, schedule: Schedule | None, *, advise_longer_log: bool) -> dict[Reason, str]:
    """The advice for each reason, with {nodes} in place of the names. Only a log with heaters can be an experiment."""
    vary_heaters = "Switch the heaters in and around {nodes} on random schedules of their own"
    log_driver = "If something unlogged drives {nodes}, such as the sun or a ventilation, log it as an --input."
    if judgement.fit.heaters:
        common_cause = f"{vary_heaters}. {log_driver}"
        sensor_noise = "Use quieter sensors at {nodes}, or heat those harder."
        not_significant = f"{vary_heaters}, and log for longer." if advise_longer_log else f"{vary_heaters}."
    else:
        common_cause = log_driver
        sensor_noise = "Use quieter sensors at {nodes}."
        list_candidates = "If only some pairs can be linked, list them with --candidates."
        not_significant = "Log for longer." if advise_longer_log else list_candidates

    log = judgement.fit.equations.grid.trajectory
    switch_signals = np.unique(judgement.switches[judgement.switches >= 0])
    switch_names = [log.inputs[signal - len(log.nodes)] for signal in switch_signals]
    return REMEDIES | {
        Reason.SHARED_HEATING: _OWN_HEATERS,
        Reason.FEEDBACK: _remedy_for_feedback(judgement, schedule),
        Reason.NOT_IDENTIFIABLE: f"{vary_heaters}, or step their set points at random: their own effects do not show.",
        Reason.SWITCHED: (
            f"The link at {{nodes}} depends on {listed(switch_names)}. To weigh it, choose a time in which that keeps "
            "one state, with --since and --until."
        ),
        Reason.COMMON_CAUSE: common_cause,
        Reason.SENSOR_NOISE: sensor_noise,
        Reason.NOT_SIGNIFICANT: not_significant,
    }


def _explain_misfit(judgement: ThermalJudgement, names: tuple[str, ...]) -> Explanation:
    explanation = Explanation(f"No thermal network explains the data: {judgement.misfit}.")
    if judgement.misfit == OSCILLATION:
        explanation.advice = [MECHANICAL_ADVICE]
    elif judgement.held_out.failing.any():
        explanation.suspects = [names[node] for node in np.flatnonzero(judgement.held_out.failing)]
        explanation.advice = [
            "If the network or a sensor changed during the log, take one side of the change with --since or --until.",
            f"Otherwise look for something unlogged or nonlinear at {listed(explanation.suspects)}.",
        ]
    else:
        explanation.advice = ["Run again without the prior, to see whether it rules out a real link."]
    return explanation
