"""The explanations of the ambiguous verdicts that more data would settle, with an estimate of how much more."""

import math

import numpy as np

from netrecon.families.first_order.advice.setting import Setting
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.explanation import LONGER, Explanation, longer_log_is_practical
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.arrays import Ints
from netrecon.model.digits import quantity
from netrecon.model.words import counted, listed, plural

# Nobody logs for longer than this many times what they have. Beyond it, only another experiment is advised.
_MAX_DATA_FACTOR = 100
# A run has settled to 5% after this many time constants.
_TIME_CONSTANTS_TO_SETTLE = 3


def explain_other_networks_fit(judgement: Judgement, setting: Setting) -> Explanation:
    """The explanation for unknowns that are not identifiable, with the nodes at which new runs should differ."""
    finding = judgement.finding
    if setting.feedback_inputs:
        inputs = listed(list(setting.feedback_inputs))
        return with_opening(judgement, setting, f"The effect of {inputs} could be the nodes' own.")
    if finding.uncertified_rows is not None and finding.alternative is not None:
        explanation = with_opening(judgement, setting, f"Other weights fit {undetermined_part(judgement, setting)}.")
        explanation.advice, explanation.more_runs = advice_for_more_directions(judgement, setting)
        return explanation
    if finding.resolution is None or not finding.unidentifiable.any():
        return _explain_too_few_directions(judgement, setting)

    has_open_pairs = (finding.pairs & ~finding.determined).any()
    what = "The open weights" if has_open_pairs else "The diagonal of the matrix"
    explanation = with_opening(judgement, setting, f"{what} can change without changing the data.")
    unidentifiable = finding.only(finding.unidentifiable).estimate
    nodes = _nodes_of(judgement, unidentifiable.keys)
    explanation.start_differently = [setting.nodes[node] for node in nodes]
    explanation.more_runs = _runs_to_identify(judgement, setting, unidentifiable, nodes)
    names = setting.phrasing.names(explanation.start_differently)
    explanation.advice = f"Add {_runs(explanation.more_runs, setting)}, with new, unequal starts at {names}."
    return explanation


def with_opening(judgement: Judgement, setting: Setting, cause: str) -> Explanation:
    """The explanation that says what was found, and then gives this sentence on the cause."""
    opening = Explanation.of_links(judgement, setting.phrasing).reason
    return Explanation(f"{opening} {cause}")


def _runs(count: int, setting: Setting) -> str:
    """So many runs, with their length unless the experiment is only planned."""
    runs = counted(count, "run")
    if math.isinf(setting.duration):
        return runs
    return f"{runs} with a length of {setting.phrasing.span(setting.duration / setting.runs)}"


def _runs_to_identify(judgement: Judgement, setting: Setting, unidentifiable: Estimate, nodes: Ints) -> int:
    """How many more runs would excite the missing directions among these nodes.

    The unidentifiable pairs join the nodes into groups. A group lacks as many directions as its states lack in rank.
    A run from a generic start excites at least one more of them in each group.
    """
    rows = judgement.problem.rows
    graph = Estimate(
        space=judgement.problem.space,
        keys=unidentifiable.keys,
        values=np.ones(len(unidentifiable.keys)),
        capacity=unidentifiable.capacity,
    )
    groups = graph.components[nodes]
    unit_states = rows.kept.states / np.linalg.norm(rows.kept.states, axis=1, keepdims=True)
    well_excited = unit_states[rows.signal_to_noise[: rows.rank] > 1e3]
    missing = 1
    for group in np.unique(groups):
        members = nodes[groups == group]
        singular_values = np.linalg.svd(well_excited[:, members], compute_uv=False)
        rank = int((singular_values > 1e-3).sum())
        missing = max(missing, len(members) - rank)

    new_directions_per_run = 1.0
    if missing > rows.rank > setting.runs:
        new_directions_per_run = max(rows.rank / setting.runs / 2, 1)  # as in `_runs_for_full_rank`
    return math.ceil(missing / new_directions_per_run)


def explain_too_noisy(judgement: Judgement, setting: Setting) -> Explanation:
    """The explanation for intervals that are too wide, with the amount of data that would narrow them enough."""
    finding = judgement.finding
    phrasing = setting.phrasing
    if finding.resolution is None:
        return _explain_too_few_directions(judgement, setting)
    weakest = finding.weakest(judgement.problem.typical_weight(finding.estimate))
    explanation = with_opening(judgement, setting, _what_noise_hides(judgement, setting, finding.resolution, weakest))
    nodes = _nodes_of(judgement, finding.estimate.keys[~finding.determined])
    explanation.start_differently = [setting.nodes[node] for node in nodes]

    # Errors fall with the root of the data, and they must fall until the widest interval is under the weakest edge.
    widths = (finding.high - finding.low)[~finding.determined & ~finding.unidentifiable]
    widest = float(np.max(widths[np.isfinite(widths)], initial=finding.resolution))
    error_ratio = max(widest / weakest, 2)
    data_factor = error_ratio**2
    if not setting.driven:
        # New starts also show new directions, which is worth more than averaging: a few times the runs will do.
        runs_for_averaging = math.ceil(setting.runs * min(data_factor - 1, 2 * error_ratio, 10))
        explanation.more_runs = max(runs_for_averaging, _runs_for_full_rank(judgement, setting))
        explanation.advice = f"Add about {_runs(explanation.more_runs, setting)}, from other starts."
    elif data_factor > _MAX_DATA_FACTOR or not longer_log_is_practical(setting.duration, phrasing):
        explanation.advice = (
            f"Drive the {phrasing.words.nodes} about {quantity(error_ratio, digits=1)} times as hard, each in its own "
            f"way, and log for {phrasing.span(setting.duration)}. More of the same log would take too long."
        )
    else:
        factor = round(data_factor)
        explanation.advice = f"Log about {factor} times as long, which is {phrasing.span(factor * setting.duration)}."
    if 0 < len(nodes) < len(setting.nodes):
        explanation.advice += f" Large differences among {phrasing.names(explanation.start_differently)} help most."
    return explanation


def _what_noise_hides(judgement: Judgement, setting: Setting, resolution: float, weakest: float) -> str:
    finding = judgement.finding
    phrasing = setting.phrasing
    words = phrasing.words
    if (finding.pairs & ~finding.determined).any():
        return "The noise is too large to settle more."
    if not finding.determined.all():
        return f"The noise hides the own rate or the {words.capacity or 'offset'} of some {words.nodes}."
    if not finding.pairs.any():
        return f"Any pair could have a {words.weight} of up to {phrasing.weight(resolution)}."
    return (
        f"Any other pair could have a {words.weight} of up to {phrasing.weight(resolution)}, and the weakest that was "
        f"found has only {phrasing.weight(weakest)}."
    )


def _explain_too_few_directions(judgement: Judgement, setting: Setting) -> Explanation:
    """The explanation that blames the rank of the data."""
    rows = judgement.problem.rows
    words = setting.phrasing.words
    explanation = with_opening(judgement, setting, _what_movement_hides(judgement, setting))
    explanation.advice, explanation.more_runs = advice_for_more_directions(judgement, setting)
    if setting.standing_still:
        explanation.advice = f"Log a run that starts away from rest, with a different value at every {words.node}."
    elif rows.rank and rows.typical_rate * setting.duration < _TIME_CONSTANTS_TO_SETTLE:
        settling = setting.phrasing.span(_TIME_CONSTANTS_TO_SETTLE / rows.typical_rate)
        explanation.advice = f"Log each run for {settling} or more, until the {words.nodes} have settled."
    return explanation


def _what_movement_hides(judgement: Judgement, setting: Setting) -> str:
    rank = judgement.problem.rows.rank
    words = setting.phrasing.words
    part = undetermined_part(judgement, setting)
    if setting.standing_still:
        return "Nothing moves in the log."
    if rank == 0:
        return "No movement that the class could explain exceeds the noise."
    if rank >= len(setting.nodes):
        return f"The {words.nodes} move too much alike to settle {part}."
    ways = counted(rank, "independent way")
    return f"The {counted(len(setting.nodes), words.node)} move in only {ways}, too few to settle {part}."


def advice_for_more_directions(judgement: Judgement, setting: Setting) -> tuple[str, int | None]:
    """The advice that raises the rank of the data, and the number of further runs if it names one."""
    phrasing = setting.phrasing
    if setting.driven:
        factor = LONGER if longer_log_is_practical(setting.duration, phrasing) else 1
        length = phrasing.span(factor * setting.duration)
        return f"Drive more of the {phrasing.words.nodes}, each in its own way, and log that for {length}.", None
    if judgement.problem.rows.rank <= setting.runs:
        # The runs show one direction each at most, so the rank says nothing of how many a good run would show.
        return f"Add {_runs(setting.runs, setting)} or more from other starts, logged from their very start.", None
    runs = max(_runs_for_full_rank(judgement, setting), setting.runs)
    return f"Add about {_runs(runs, setting)}, from other starts.", runs


def _runs_for_full_rank(judgement: Judgement, setting: Setting) -> int:
    """How many more runs would show every direction.

    Runs repeat each other's slow modes, so each further one shows about half as many new directions.
    """
    rank = max(judgement.problem.rows.rank, 1)
    missing = len(setting.nodes) - rank
    return math.ceil(min(2 * missing / rank, _MAX_DATA_FACTOR) * setting.runs)


def undetermined_part(judgement: Judgement, setting: Setting) -> str:
    """A phrase for what is not determined, for use where no bound holds for the unlisted pairs."""
    finding = judgement.finding
    space = finding.estimate.space
    if not (finding.determined & finding.pairs).any():
        return f"any {setting.phrasing.words.link}"
    nodes = space.owners(finding.estimate.keys[~finding.determined & finding.pairs]).ravel()
    if finding.uncertified_rows is not None:
        nodes = np.append(nodes, np.flatnonzero(finding.uncertified_rows))
    names = setting.phrasing.names([setting.nodes[node] for node in np.unique(nodes)])
    if not names:
        return "the other pairs"
    preposition = "into" if space.kind.directed else "among"
    return f"the {plural(setting.phrasing.words.link)} {preposition} {names}"


def _nodes_of(judgement: Judgement, keys: Ints) -> Ints:
    """The nodes that are an end of any of these unknowns, in order."""
    return np.unique(np.concatenate(judgement.problem.space.ends(keys)))
