"""Fit each part of a log that has breaks, and judge the whole log by them. The mechanical family does the same."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netrecon.families.changes import Changes, part_of, spans_between
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.scale import Scale
from netrecon.fitting.breaks import Break
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.model.arrays import Floats
from netrecon.model.capacities import part_means
from netrecon.model.chances import Z_95
from netrecon.model.classes import REAL_DRIFT
from netrecon.model.errors import InputError
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory


def changes_of(
    log: Trajectory,
    breaks: list[Break],
    whole: Judgement,
    judge_log: Callable[[Trajectory], Judgement],
    scale_of: Callable[[Judgement], Scale],
) -> Changes:
    """The breaks with the network of each part, which `judge_log` fits as it did the whole log.

    `scale_of` gives the absolute scale of a fit.

    The weights of a wrong class move with the drivers. So the breaks are dismissed if the class fails on every part,
    as it does on the whole.
    """
    estimate = whole.finding.estimate
    if not breaks:
        return Changes(log, estimate.space)
    parts = [_judged_part(part_of(log, start, end), judge_log) for start, end in spans_between(breaks)]
    if all(_class_fails(judgement) for judgement in [whole, *parts] if judgement is not None):
        return Changes(log, estimate.space)
    scale = scale_of(whole)
    unknown = np.full(estimate.matrix.shape, np.nan)
    weights = [
        unknown if part is None else _rescaled_weights(part.finding.estimate, scale_of(part), estimate, scale)
        for part in parts
    ]
    errors = [unknown if part is None else _relative_errors(part.finding) for part in parts]
    completed = [
        _with_differing_links(each, estimate.space, weights[number : number + 2], errors[number : number + 2])
        for number, each in enumerate(breaks)
    ]
    return Changes(log, estimate.space, completed, weights)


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


def _rescaled_weights(part: Estimate, part_scale: Scale, whole: Estimate, whole_scale: Scale) -> Floats:
    """A part's weights (nodes × nodes) in the scale of the whole fit.

    Where both fits have an absolute scale, that converts them. Elsewhere their mean capacities are taken to be equal.
    """
    by_capacities = part_means(whole.capacity, part.components) / part_means(part.capacity, part.components)
    both_absolute = part_scale.absolute & whole_scale.absolute
    factors = np.where(both_absolute, part_scale.factor / whole_scale.factor, by_capacities)
    weights: Floats = (factors * part.capacity)[:, None] * part.matrix.toarray()
    return weights


def _relative_errors(finding: Finding) -> Floats:
    """Nodes × nodes: at the key of each determined edge its standard error over its weight, and elsewhere NaN."""
    edges = finding.only(finding.estimate.edges & finding.determined)
    errors = np.full(finding.estimate.matrix.shape, np.nan)
    errors.flat[edges.estimate.keys] = (edges.high - edges.low) / (2 * Z_95 * np.abs(edges.estimate.values))
    return errors


def _with_differing_links(found: Break, space: Space, weights: list[Floats], relative_errors: list[Floats]) -> Break:
    """The break with the further links that differ significantly between the fits before it and after it.

    Where many links change at once, a few terms stand in for all in the test. The two fits each have a scale of their
    own, so a difference must also exceed the usual drift of a real link.
    """
    before, after = weights
    errors = np.hypot(before * relative_errors[0], after * relative_errors[1])
    tolerances = REAL_DRIFT * np.minimum(np.abs(before), np.abs(after))
    differs = np.abs(after - before) > np.maximum(space.critical_value() * errors, tolerances)
    return replace(found, changed=np.union1d(found.changed, np.flatnonzero(differs)))
