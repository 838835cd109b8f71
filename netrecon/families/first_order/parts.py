"""Fit each part of a log that has breaks, and judge the whole log by them. The mechanical family does the same."""

from collections.abc import Callable

import numpy as np

from netrecon.families.changes import Changes, part_of, spans_between
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.breaks import Break
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.arrays import Floats
from netrecon.model.capacities import part_means
from netrecon.model.errors import InputError
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory


def changes_of(
    log: Trajectory, breaks: list[Break], whole: Judgement, judge_log: Callable[[Trajectory], Judgement]
) -> Changes:
    """The breaks with the network of each part, which `judge_log` fits as it did the whole log.

    The weights of a wrong class move with the drivers. So the breaks are dismissed if the class fails on every part,
    as it does on the whole.
    """
    estimate = whole.finding.estimate
    if not breaks:
        return Changes(log, estimate.space)
    parts = [_judged_part(part_of(log, start, end), judge_log) for start, end in spans_between(breaks)]
    if all(_class_fails(judgement) for judgement in [whole, *parts] if judgement is not None):
        return Changes(log, estimate.space)
    return Changes(log, estimate.space, breaks, [_weights_of(part, estimate) for part in parts])


def with_changes(judgement: Judgement, changes: Changes) -> Judgement:
    """The judgement with what the changes leave undetermined. They take the place of a misfit, which they explain."""
    if not changes:
        return judgement
    if judgement.misfit is not None:
        return judgement.undetermined(Reason.CHANGED)
    return judgement.with_failure(changes.failure(judgement.finding))


def _judged_part(part: Trajectory, judge_log: Callable[[Trajectory], Judgement]) -> Judgement | None:
    """None if the part is too short for any fit."""
    if not part.runs:
        return None
    try:
        return judge_log(part)
    except InputError:
        return None


def _class_fails(judgement: Judgement) -> bool:
    """Whether no edge is determined, and the cause is the model and not the noise."""
    has_model_error = judgement.misfit is not None or judgement.residuals.excess.any()
    return bool(has_model_error and not judgement.links.determined.any())


def _weights_of(part: Judgement | None, whole: Estimate) -> Floats:
    """A part's weights (nodes × nodes), scaled so that each of its components has the whole fit's mean capacity."""
    nodes = whole.space.nodes
    if part is None:
        return np.full((nodes, nodes), np.nan)
    estimate = part.finding.estimate
    scale = part_means(whole.capacity, estimate.components) / part_means(estimate.capacity, estimate.components)
    weights: Floats = (scale * estimate.capacity)[:, None] * estimate.matrix.toarray()
    return weights
