"""The reason and the advice for a fit with --hidden."""

from collections.abc import Sequence

from netrecon.families.first_order.hidden.options import MOST_HIDDEN
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.options import Options
from netrecon.fitting.explanation import REMEDIES, Explanation
from netrecon.model.reasons import Reason
from netrecon.model.words import counted, listed

_MORE_DATA = "Add runs from other starts, or log for longer while {nodes} are driven differently."
_REMEDIES = REMEDIES | {
    Reason.HIDDEN_NODE: "",
    Reason.NOT_IDENTIFIABLE: "Only a sensor on a hidden node, or --forbid, can settle the links among {nodes}.",
    Reason.NOT_SIGNIFICANT: _MORE_DATA,
    Reason.UNKNOWN_SCALE: _MORE_DATA,
}


def explain_hidden(judgement: Judgement, nodes: Sequence[str], options: Options, scale: float) -> Explanation:
    """The explanation of a fit in which every hidden node is placed. `scale` is as in `Explanation.of_edges`."""
    if judgement.misfit is not None:
        hidden = counted(options.hidden, "hidden node")
        reason = f"No {options.name} network with {hidden} was found that explains the data: {judgement.misfit}."
        return Explanation(reason, [_advice_on_more_nodes(options)])
    if judgement.finding.log_failure is Reason.NO_CONVERGENCE:
        reason = "The search for the links of the hidden nodes did not converge, so nothing is established."
        return Explanation(reason, [f"{_MORE_DATA.format(nodes='the nodes')} {_advice_on_more_nodes(options)}"])

    explanation = Explanation.of_edges(judgement, scale)
    if judgement.verdict == "unique":
        return explanation
    explanation.name_failures(judgement.links, nodes, _REMEDIES)
    explanation.advice = list(filter(None, explanation.advice)) or [_MORE_DATA.format(nodes="the nodes")]
    return explanation


def explain_too_few(judgement: Judgement, suspects: list[str], options: Options) -> Explanation:
    """The explanation of a fit whose residual shows a further hidden node at these suspects."""
    reason = f"A further node without a sensor seems to be linked to {listed(suspects)}."
    opening = Explanation.of_edges(judgement).reason
    return Explanation(f"{opening} {reason}", [_advice_on_more_nodes(options)], suspects=suspects)


def explain_too_many(shown: int, options: Options) -> Explanation:
    """The explanation of a log that shows fewer hidden nodes than the user has stated."""
    if shown:
        reason = f"The data show only {shown} of the {options.hidden} hidden nodes."
        way_out = f"If there are no more, use --hidden {shown}."
    else:
        reason = "The data show no hidden node."
        way_out = "If there is none, leave out --hidden."
    return Explanation(
        f"{reason} Any link could be a path through one that does not show, so none is determined.",
        [f"{way_out} Otherwise, add runs from other starts, or sample faster and for longer."],
    )


def _advice_on_more_nodes(options: Options) -> str:
    many = "For many hidden masses, such as walls, use --class thermal."
    if options.hidden == MOST_HIDDEN:
        return many
    return f"If more nodes lack a sensor, try --hidden {options.hidden + 1}. {many}"
