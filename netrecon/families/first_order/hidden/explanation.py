"""The reason and the advice for a fit with --hidden."""

from collections.abc import Sequence

from netrecon.families.first_order.hidden.options import MOST_HIDDEN
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.options import Options
from netrecon.fitting.explanation import Explanation, common_remedy, ends_of, failures_by_count
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.words import counted, listed

_MORE_DATA = "Log as much again, with runs from other starts or with the nodes driven in other ways, and fit all of it."


def explain_fit(judgement: Judgement, nodes: Sequence[str], phrasing: Phrasing) -> Explanation:
    """The explanation of a fit in which every hidden node is placed."""
    if judgement.finding.log_failure is Reason.NO_CONVERGENCE:
        reason = "The search for the links of the hidden nodes did not converge, so nothing is established."
        return Explanation(reason, _MORE_DATA)
    explanation = Explanation.of_links(judgement, phrasing)
    if judgement.verdict == "unique":
        return explanation

    links = judgement.links
    explanation.name_failures(links, phrasing)
    explanation.advice = _MORE_DATA
    failures = failures_by_count(links)
    if not failures:
        explanation.reason += " The noise could hide further ones."
        return explanation
    main_reason, failing = failures[0]
    names = phrasing.names(ends_of(links, failing, nodes))
    # Links that exist and are not identifiable are open through a hidden node's leak, and more data would not help.
    if main_reason is Reason.NOT_IDENTIFIABLE and (links.low[failing] > 0).all():
        explanation.advice = f"Repeat the log with a sensor on the hidden node among {names}."
    else:
        explanation.advice = common_remedy(main_reason, names, phrasing) or _MORE_DATA
    return explanation


def explain_misfit(judgement: Judgement, options: Options, *, shows_further_node: bool) -> Explanation:
    """The explanation of a misfit. The search is local, so it cannot show that no such network exists."""
    hidden = counted(options.hidden, "hidden node")
    reason = f"No {options.name} network with {hidden} was found that explains the data: {judgement.misfit}."
    if shows_further_node:
        return Explanation(reason, advice_to_add_nodes(options.hidden + 1))
    advice = "Run again without hidden nodes (leave out --hidden). That fit tests other causes, such as one-way links."
    return Explanation(reason, advice)


def explain_further_node(
    judgement: Judgement, suspects: list[str], options: Options, phrasing: Phrasing
) -> Explanation:
    """The explanation of a fit whose residual shows a further hidden node at these suspects."""
    opening = Explanation.of_links(judgement, phrasing).reason
    if not suspects:  # they are all hidden, and a node that has no measured neighbour could not be placed
        return Explanation(f"{opening} The fit leaves more than noise around the hidden nodes.", _MORE_DATA)
    reason = f"A further node without a sensor seems to be linked to {listed(suspects)}."
    return Explanation(f"{opening} {reason}", advice_to_add_nodes(options.hidden + 1), suspects=suspects)


def explain_unplaced_nodes(placed: int, options: Options) -> Explanation:
    """The explanation of a fit that has placed fewer hidden nodes than the user has stated."""
    if placed:
        reason = f"Only {placed} of the {options.hidden} hidden nodes could be placed."
        advice = f"{advice_to_add_nodes(placed)} The log shows no more."
    else:
        reason = "No hidden node could be placed."
        advice = "Run again without hidden nodes (leave out --hidden). The log shows none."
    return Explanation(
        f"{reason} Any link could be a path through one that was not found, so none is determined.", advice
    )


def advice_to_add_nodes(count: int) -> str:
    """The advice to fit so many hidden nodes."""
    if count > MOST_HIDDEN:
        return "Run again with the class that allows for many hidden masses, such as walls (--class thermal)."
    return f"Run again with {counted(count, 'node')} without a sensor (--hidden {count})."
