"""The reason for the verdict on a law, and what to do next."""

import numpy as np

from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.laws.choice import Choice
from netrecon.families.first_order.laws.law import Law, Radiation
from netrecon.families.first_order.laws.units import stated_unit
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.options import Options
from netrecon.fitting.explanation import REMEDIES, Explanation
from netrecon.model.reasons import Cause
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed

_MORE_RUNS = (
    "Add runs that start far apart, or disturb the nodes one at a time. Nodes that rest, or move in step, do not show "
    "which of them are linked."
)
# The sentence that follows the count of the edges, and the advice.
_CAUSES: dict[Cause, tuple[str, str]] = {
    "other networks fit": ("Other networks fit as well.", _MORE_RUNS),
    "too noisy": ("The nodes move too little against each other, beside the noise, to settle all pairs.", _MORE_RUNS),
    "too coarse": (
        "Too much happens between two samples.",
        "Sample faster: the fastest change should take ten samples or more.",
    ),
    "too short": (
        "The runs have too few samples to show their noise.",
        "Add runs or samples, so that the samples outnumber the nodes, inputs and runs together by ten or more.",
    ),
    "model error": (
        "The data depart from the law.",
        "Other causes are links that differ by direction (--directed), levels that are not counted from a drain, and "
        "sensors that lag or have slow noise.",
    ),
    "work limit": ("Too many pairs are in doubt to settle them all.", _MORE_RUNS),
    "no convergence": ("The fit did not converge, so the weights are rough.", _MORE_RUNS),
}


def explain(judgement: Judgement, law: Law, log: Trajectory, options: Options, scale: float) -> Explanation:
    """The reason and the advice. `scale` turns the fit's weights into the result's."""
    if judgement.misfit is not None:
        return _explain_misfit(judgement, law, log, options)
    explanation = Explanation.of_edges(judgement, scale)
    # A model error of single links has its own sentence below.
    is_local = judgement.cause == "model error" and judgement.finding.log_failure is None
    if judgement.cause in _CAUSES and not is_local:
        sentence, advice = _CAUSES[judgement.cause]
        explanation.reason += f" {sentence}"
        if judgement.cause in ("model error", "no convergence"):
            explanation.advice += _advice_on_other_laws(law, options)
        explanation.advice.append(advice)
    if judgement.finding.log_failure is None:
        explanation.name_failures(judgement.links, log.nodes, REMEDIES)
    return explanation


def sentence_on_choice(choice: Choice, *, is_misfit: bool) -> str:
    """What --law auto chose, and how clearly."""
    name = choice.fit.law.name
    if is_misfit:
        return f"Of the laws that were tried, {name} comes nearest."
    if choice.rivals:
        return f"The law {name} was chosen, but not clearly: the data also allow {listed(choice.rivals)}."
    runner_up = next(other for other in choice.scores if other != name)
    return (
        f"The law {name} fits clearly best: the next, {runner_up}, scores {choice.scores[runner_up]:,.0f} more, where "
        f"chance explains {choice.margin:,.0f}."
    )


def _advice_on_other_laws(law: Law, options: Options) -> list[str]:
    """The values of --law that try more laws than the given one."""
    learn = "--law learn --quantity angle" if law.periodic else "--law learn"
    if options.law == "learn":
        return []
    if options.law == "auto":
        return [f"If the links follow none of the named laws, {learn} fits their curve."]
    return [f"--law auto compares the named laws and the linear one, and {learn} fits the links' curve."]


def _explain_misfit(judgement: Judgement, law: Law, log: Trajectory, options: Options) -> Explanation:
    with_law = {"learn": "one curve for all links", "function": "this law"}.get(law.name, f"the law {law.name}")
    explanation = Explanation(f"No {options.name} network with {with_law} explains the data: {judgement.misfit}.")
    if judgement.directions_differ:
        explanation.advice.append("If something flows one way, use --directed. Otherwise check the sensors' gains.")
        return explanation
    shares = judgement.residuals.shares
    worst_count = int((shares > shares.max() / 2).sum())
    explanation.suspects = [log.nodes[node] for node in np.argsort(-shares)[:worst_count]]

    given_priors = Priors.of(options).given()
    if given_priors:
        explanation.advice.append(
            f"Run again without the prior ({listed(given_priors)}), to see whether the fault lies there."
        )
    if (law.periodic or isinstance(law, Radiation)) and stated_unit(log) is None:
        usual = "radians" if law.periodic else "kelvins"
        explanation.advice.append(f"If the nodes are not in {usual}, give their unit with --unit.")
    explanation.advice += _advice_on_other_laws(law, options)
    causes = {
        "one-way links (--directed)": not options.kind.directed,
        "leaks or unequal capacities (--class rc)": options.kind.diagonal == "none",
        "a driver that is not logged": True,
        "a node that is not measured": True,
        "sensors that lag or have slow noise": True,
    }
    explanation.advice.append(f"Other causes are {listed([cause for cause, is_open in causes.items() if is_open])}.")
    return explanation
