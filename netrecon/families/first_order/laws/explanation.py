"""The reason for the verdict on a law, and what to do next."""

import numpy as np

from netrecon.families.first_order.advice.explanation import ADVICE_ON_DIRECTIONS, worst_fitting
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.laws.choice import Choice
from netrecon.families.first_order.laws.law import Law, Radiation
from netrecon.families.first_order.laws.units import stated_unit
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.options import Options
from netrecon.fitting.explanation import Explanation, advice_to_sample_faster, remedy_for_most_links
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Cause
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted, listed

# The sentence that follows the count of the links.
_CAUSES: dict[Cause | None, str] = {
    "other networks fit": "Other networks fit as well.",
    "too noisy": "The nodes move too little against each other, beside the noise, to settle all pairs.",
    "too coarse": "Too much happens between two samples.",
    "too short": "The runs have too few samples to show their noise.",
    "model error": "The data depart from the law.",
    "work limit": "Too many pairs are in doubt to settle them all.",
    "no convergence": "The fit did not converge, so the weights are rough.",
}


def explain(judgement: Judgement, law: Law, log: Trajectory, options: Options, phrasing: Phrasing) -> Explanation:
    """The reason and the advice."""
    if judgement.misfit is not None:
        return _explain_misfit(judgement, law, log, options, phrasing)
    explanation = Explanation.of_links(judgement, phrasing)
    cause = judgement.cause
    if cause is None:
        return explanation
    if cause == "model error" and judgement.finding.log_failure is None:  # that of single links
        explanation.name_failures(judgement.links, phrasing)
        explanation.advice = remedy_for_most_links(judgement.links, log.nodes, phrasing) or _more_runs(log)
        return explanation

    explanation.reason += f" {_CAUSES[cause]}"
    if cause == "model error":
        explanation.advice = _advice_on_other_laws(law, options) or _advice_on_sensors(judgement, log, phrasing)
    elif cause == "too coarse":
        step = np.median(np.diff(max(log.runs, key=lambda run: len(run.times)).times))
        explanation.advice = advice_to_sample_faster(float(step), phrasing)
    elif cause == "too short":
        explanation.advice = (
            "Log more samples, until they outnumber the nodes, inputs and runs together by ten or more."
        )
    else:
        explanation.advice = _more_runs(log)
    return explanation


def _more_runs(log: Trajectory) -> str:
    return (
        f"Add {counted(len(log.runs), 'run')} or more of the same length, in which the nodes start far apart or are "
        "disturbed one at a time. Nodes that rest, or move in step, do not show which of them are linked."
    )


def sentence_on_choice(choice: Choice, *, is_misfit: bool) -> str:
    """What --law auto chose, and how clearly."""
    name = choice.fit.law.name
    if is_misfit:
        return f"Of the laws that were tried, {name} comes nearest."
    if choice.rivals:
        return f"The law {name} was chosen, but not clearly: the data also allow {listed(choice.rivals)}."
    runner_up = next(other for other in choice.scores if other != name)
    return (
        f"The law {name} fits clearly best. The information criterion of the next, {runner_up}, is "
        f"{choice.scores[runner_up]:,.0f} higher, where chance explains {choice.margin:,.0f}."
    )


def _advice_on_other_laws(law: Law, options: Options) -> str | None:
    """The value of --law that tries more laws than the given one, if there is one."""
    if options.law == "learn":
        return None
    if options.law == "auto":
        learn = "--law learn --quantity angle" if law.periodic else "--law learn"
        return f"Run again with a curve that is fitted to the links ({learn}), as they follow none of the named laws."
    return "Run again with a comparison of all named laws and the linear one (--law auto)."


def _advice_on_sensors(judgement: Judgement, log: Trajectory, phrasing: Phrasing) -> str:
    """The advice where no curve explains the log."""
    names = phrasing.names([log.nodes[node] for node in worst_fitting(judgement)] or log.nodes)
    return (
        f"Check {names} for a driver that is not logged, a neighbour without a sensor, or a sensor that lags or is not "
        "calibrated. Then repeat the log."
    )


def _explain_misfit(
    judgement: Judgement, law: Law, log: Trajectory, options: Options, phrasing: Phrasing
) -> Explanation:
    with_law = {"learn": "one curve for all links", "function": "this law"}.get(law.name, f"the law {law.name}")
    explanation = Explanation(f"No {options.name} network with {with_law} explains the data: {judgement.misfit}.")
    if judgement.directions_differ:
        explanation.advice = ADVICE_ON_DIRECTIONS
        return explanation
    explanation.suspects = [log.nodes[node] for node in worst_fitting(judgement)]
    if (law.periodic or isinstance(law, Radiation)) and stated_unit(log) is None and options.law != "auto":
        usual = "radians" if law.periodic else "kelvins"
        explanation.reason += f" The log states no unit, and was taken to be in {usual}."

    priors = Priors.of(options)
    other_laws = _advice_on_other_laws(law, options)
    if priors.given():
        explanation.advice = priors.advice_to_drop()
    elif other_laws:
        explanation.advice = other_laws
    elif options.kind.diagonal == "none" and not law.periodic:
        explanation.advice = "Run again with leaks and unequal capacities (--class rc)."
    else:
        explanation.advice = _advice_on_sensors(judgement, log, phrasing)
    return explanation
