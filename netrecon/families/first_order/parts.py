"""Fit each part of a log that has breaks, and judge the whole log by them. The mechanical family does the same.

The parts leave out a margin around each break, because its date is uncertain. Their fits make a log with a change
slower to analyse than one without. Under --hidden, the test and these fits use the measured nodes alone. On precise
data, a change may then show only as a misfit.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from netrecon.families.changes import Changes, part_of, spans_between
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.scale import Scale
from netrecon.fitting.breaks import Break
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.constraints import Estimate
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
    completed = [
        each if before is None or after is None else _with_differing_links(each, before.finding, after.finding)
        for each, (before, after) in zip(breaks, pairwise(parts), strict=True)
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


def _with_differing_links(found: Break, before: Finding, after: Finding) -> Break:
    """The break with the further links that differ significantly between the fits before it and after it.

    Where many links change at once, a few terms stand in for all in the test. The entries of X are compared, as they
    need no scale. The intervals do not cover all errors of a part, so a difference must also exceed the usual drift.
    """
    entries_before, errors_before = _entries_with_errors(before)
    entries_after, errors_after = _entries_with_errors(after)
    by_chance = before.estimate.space.critical_value() * np.hypot(errors_before, errors_after)
    by_drift = REAL_DRIFT * np.minimum(np.abs(entries_before), np.abs(entries_after))
    differs = np.abs(entries_after - entries_before) > np.maximum(by_chance, by_drift)
    return replace(found, changed=np.union1d(found.changed, np.flatnonzero(differs)))


def _entries_with_errors(finding: Finding) -> tuple[Floats, Floats]:
    """The flattened X, and the standard errors of its entries. Those are NaN but at the keys of determined edges."""
    entries = finding.estimate.matrix.toarray().ravel()
    edges = finding.only(finding.estimate.edges & finding.determined)
    keys = edges.estimate.keys
    errors = np.full(len(entries), np.nan)
    errors[keys] = (edges.high - edges.low) / (2 * Z_95) * np.abs(entries[keys] / edges.estimate.values)
    return entries, errors
