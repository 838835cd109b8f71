"""The reason for a verdict, and what to do next, in words."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from netrecon.families.first_order.advice.more_data import (
    advice_for_more_directions,
    explain_other_networks_fit,
    explain_too_noisy,
    undetermined_part,
    with_opening,
)
from netrecon.families.first_order.advice.setting import Setting
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.explanation import LONGER, Explanation, advice_to_sample_faster, remedy_for_most_links
from netrecon.model.arrays import Ints
from netrecon.model.reasons import Cause, Reason
from netrecon.model.words import counted, listed
from netrecon.preprocessing.computed_columns import copy_warning

# Forcing with this many times the median node's variance, or three times its standard deviation, is more than a
# background disturbance.
_UNEVEN_VARIANCE_RATIO = 9

ADVICE_ON_DIRECTIONS = (
    "Run again with one-way links (--directed). If nothing can flow one way, it is the sensors' gains that differ."
)

# Gives the reason and the advice for one cause of an ambiguous verdict.
Explainer: TypeAlias = Callable[[Judgement, Setting], Explanation]


def explain(
    judgement: Judgement, setting: Setting, family_explainers: Mapping[Cause, Explainer] | None = None
) -> Explanation:
    """The reason and the advice, which follow from the cause. A diagnosed fault of the log decides the advice.

    `family_explainers` holds the causes that a family explains in words of its own.
    """
    if judgement.method_failure:
        return Explanation(judgement.method_failure, "Run again with the default method (--method auto).")
    if judgement.misfit is not None:
        explanation = _explain_misfit(judgement, setting)
    elif judgement.cause is None:
        explanation = Explanation.of_links(judgement, setting.phrasing)
    else:
        explainers = {**_EXPLAINERS, **(family_explainers or {})}
        explanation = _explain_ambiguity(judgement, setting, explainers[judgement.cause])
    explanation.advice = _advice_on_diagnosed_fault(setting) or explanation.advice
    return explanation


def suspect_uneven_forcing(explanation: Explanation, judgement: Judgement, setting: Setting) -> None:
    """Advise on the nodes with far more forcing than the others, unless some other fault explains that."""
    if judgement.method_failure or judgement.misfit is not None or _advice_on_diagnosed_fault(setting):
        return
    forcing = judgement.problem.rows.noise.forcing
    forced_nodes = np.flatnonzero(forcing > _UNEVEN_VARIANCE_RATIO * np.median(forcing))
    if len(forced_nodes):
        strongest_first = forced_nodes[np.argsort(-forcing[forced_nodes])]
        explanation.suspects = [setting.nodes[node] for node in strongest_first]
        if judgement.finding.log_failure is not Reason.HIDDEN_NODE:  # whose sentence names a driver too
            explanation.reason += f" Something that is not logged seems to drive {listed(explanation.suspects)}."
        explanation.advice = _advice_on_unlogged_input(explanation.suspects, setting)


def _explain_ambiguity(judgement: Judgement, setting: Setting, explainer: Explainer) -> Explanation:
    """The explanation of the cause. Where that has no advice, the reason of the most open pairs gives it."""
    explanation = explainer(judgement, setting)
    explanation.advice = (
        explanation.advice
        or remedy_for_most_links(judgement.links, setting.nodes, setting.phrasing)
        or advice_for_more_directions(judgement, setting)[0]
    )
    return explanation


def _advice_on_diagnosed_fault(setting: Setting) -> str | None:
    """The advice on the first fault that the samples or a trial fit have shown."""
    if setting.fits_in_discrete_time:
        return "Run again with the rows as rounds of a process in discrete time (--discrete). A trial of that fits."
    if setting.other_family:
        return setting.other_family
    if setting.feedback_inputs:
        pairs = listed([f"{name} follows {node}" for name, node in setting.feedback_inputs.items()])
        return (
            f"A driver that only follows a node cannot be told from that node's leak, and {pairs}. If a controller "
            "sets it, step that set point up and down at random, and log for as long again. Otherwise run again "
            "without it (--exclude COLUMN)."
        )
    if setting.delays:
        late = listed([f"{name} by about {counted(rows, 'row')}" for name, rows in setting.delays.items()])
        return f"Move the columns of the drivers that act late down by their delay, and run again: {late}."
    if setting.copies:
        return copy_warning(setting.copies[0])
    return None


def _explain_misfit(judgement: Judgement, setting: Setting) -> Explanation:
    """Name the nodes that fit worst, and advise another class if one fits, or else a search for the cause."""
    explanation = Explanation(f"No {setting.class_name} network explains the data: {judgement.misfit}.")
    explanation.suspects = [setting.nodes[node] for node in worst_fitting(judgement)]
    if explanation.suspects:
        explanation.reason += f" The worst fit is at {setting.phrasing.names(explanation.suspects)}."

    if setting.fitting_class:
        explanation.advice = _advice_on_other_class(setting.fitting_class)
    elif judgement.directions_differ:
        explanation.advice = ADVICE_ON_DIRECTIONS
    elif setting.priors.given():
        explanation.advice = setting.priors.advice_to_drop()
    else:
        explanation.advice = _advice_on_unlogged_input(explanation.suspects or list(setting.nodes), setting)
    return explanation


def worst_fitting(judgement: Judgement) -> Ints:
    """The nodes whose unexplained share is over half of the largest, the worst first."""
    shares = judgement.residuals.shares
    count = int((shares > shares.max() / 2).sum())
    return np.argsort(-shares)[:count]


def _advice_on_other_class(options: str) -> str:
    """`options` is "--class NAME", "--directed", or both."""
    if "--directed" in options:
        return f"Run again with one-way links ({options}). A trial of that fits these data."
    class_name = options.split()[1]
    return f"Run again with another class ({options}). In a trial, the class {class_name} fits these data."


def _advice_on_unlogged_input(names: list[str], setting: Setting) -> str:
    words = setting.phrasing.words
    advice = f"Find out what else acts on {setting.phrasing.names(names)}, and log it as a driver (--input COLUMN)."
    if len(names) < len(setting.nodes):
        advice += f" To use this log as it is, make such a {words.node} a boundary ({words.boundary_option} NAME)."
    return advice


def explain_too_coarse(judgement: Judgement, setting: Setting) -> Explanation:
    """The explanation for runs that are sampled too slowly, or have too few samples."""
    step = judgement.problem.sampling.step
    if setting.too_short:
        explanation = with_opening(judgement, setting, "The runs have too few samples to show their noise.")
        how = "Sample faster" if step else "Log for longer"
        explanation.advice = f"{how}, with at least {LONGER} times as many samples in each run."
        return explanation
    explanation = with_opening(judgement, setting, "Too much happens between two samples.")
    if step:
        explanation.advice = advice_to_sample_faster(step, setting.phrasing)
        if not setting.driven:
            explanation.advice += " Log each run from its very start."
    return explanation


def explain_model_error(judgement: Judgement, setting: Setting) -> Explanation:
    """The explanation for links that an error of the model or of a sensor could explain."""
    explanation = Explanation.of_links(judgement, setting.phrasing)
    if judgement.finding.log_failure is None:
        explanation.name_failures(judgement.links, setting.phrasing)
    elif judgement.finding.log_failure is not Reason.HIDDEN_NODE:  # which `Suspicion` puts into words
        explanation.reason += " The model leaves more than noise unexplained."
    return explanation


def _explain_work_limit(judgement: Judgement, setting: Setting) -> Explanation:
    explanation = with_opening(
        judgement,
        setting,
        f"netrecon reached its limit of work before it could settle {undetermined_part(judgement, setting)}, so the "
        "data may well determine more.",
    )
    more_data, _ = advice_for_more_directions(judgement, setting)
    explanation.advice = f"{more_data} Less work is needed where fewer pairs are in doubt."
    return explanation


def _explain_no_convergence(judgement: Judgement, setting: Setting) -> Explanation:
    more_data, _ = advice_for_more_directions(judgement, setting)
    return Explanation(
        "The search for the best fit did not converge, so the weights are rough and nothing is established.",
        f"{more_data} That makes the search easier.",
    )


_EXPLAINERS: dict[Cause, Explainer] = {
    "other networks fit": explain_other_networks_fit,
    "too noisy": explain_too_noisy,
    "too coarse": explain_too_coarse,
    "too short": explain_too_coarse,
    "model error": explain_model_error,
    "work limit": _explain_work_limit,
    "no convergence": _explain_no_convergence,
}
