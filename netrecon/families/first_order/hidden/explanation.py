"""The reason and the advice for a fit with --hidden."""

from collections.abc import Sequence

from netrecon.families.first_order.hidden.options import MOST_HIDDEN
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.options import Options
from netrecon.fitting.explanation import REMEDIES, Explanation
from netrecon.model.reasons import Reason
from netrecon.model.words import counted, listed

_MORE_DATA = "Add runs from other starts, or log for longer while the nodes are driven in other ways."
_WITHOUT_HIDDEN = "Without --hidden, the advice also covers other causes, such as one-way links."
# For each reason, the advice that `_MORE_DATA` does not cover.
_REMEDIES = REMEDIES | {
    Reason.HIDDEN_NODE: "",
    Reason.NOT_IDENTIFIABLE: "A sensor on a hidden node is the surest way to settle the links among {nodes}.",
    Reason.NOT_SIGNIFICANT: "",
    Reason.UNKNOWN_SCALE: "",
}


def explain_fit(judgement: Judgement, nodes: Sequence[str], scale: float) -> Explanation:
    """The explanation of a fit in which every hidden node is placed. `scale` is as in `Explanation.of_edges`."""
    if judgement.finding.log_failure is Reason.NO_CONVERGENCE:
        reason = "The search for the links of the hidden nodes did not converge, so nothing is established."
        return Explanation(reason, [_MORE_DATA, _WITHOUT_HIDDEN])
    explanation = Explanation.of_edges(judgement, scale)
    if judgement.verdict == "unique":
        return explanation

    explanation.name_failures(judgement.links, nodes, _REMEDIES)
    explanation.advice = list(filter(None, explanation.advice))
    # With nothing but a hidden node's leak left open, all other links are determined, and more data would not help.
    links = judgement.links
    is_open_by_leak = (links.failed == Reason.NOT_IDENTIFIABLE) & (links.low > 0)
    if not is_open_by_leak.any() or not (links.determined | is_open_by_leak).all():
        explanation.advice.insert(0, _MORE_DATA)
    return explanation


def explain_misfit(judgement: Judgement, options: Options, *, shows_further_node: bool) -> Explanation:
    """The explanation of a misfit. The search is local, so it cannot show that no such network exists."""
    hidden = counted(options.hidden, "hidden node")
    reason = f"No {options.name} network with {hidden} was found that explains the data: {judgement.misfit}."
    if shows_further_node:
        return Explanation(reason, [_advice_on_more_nodes(options), _WITHOUT_HIDDEN])
    return Explanation(reason, [_WITHOUT_HIDDEN])


def explain_further_node(judgement: Judgement, suspects: list[str], options: Options) -> Explanation:
    """The explanation of a fit whose residual shows a further hidden node at these suspects."""
    reason = f"A further node without a sensor seems to be linked to {listed(suspects)}."
    opening = Explanation.of_edges(judgement).reason
    return Explanation(f"{opening} {reason}", [_advice_on_more_nodes(options)], suspects=suspects)


def explain_unplaced_nodes(placed: int, options: Options) -> Explanation:
    """The explanation of a fit that has placed fewer hidden nodes than the user has stated."""
    if placed:
        reason = f"Only {placed} of the {options.hidden} hidden nodes could be placed."
        way_out = f"If there are no more, use --hidden {placed}."
    else:
        reason = "No hidden node could be placed."
        way_out = "If there is none, leave out --hidden."
    return Explanation(
        f"{reason} Any link could be a path through one that was not found, so none is determined.",
        [f"{way_out} Otherwise, add runs from other starts, or sample faster and for longer."],
    )


def _advice_on_more_nodes(options: Options) -> str:
    many = "For many hidden masses, such as walls, use --class thermal."
    if options.hidden == MOST_HIDDEN:
        return many
    return f"If more nodes lack a sensor, try --hidden {options.hidden + 1}. {many}"
