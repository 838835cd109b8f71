"""Take the weights from another method, and hold them against the certified ones."""

from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.solve.problem import Estimate
from netrecon.verdict.finding import Finding
from netrecon.verdict.judgement import Judgement


def with_matrix(judgement: Judgement, matrix: Floats) -> Judgement:
    """The method's own error is how far it lands from the certified estimate; intervals widen by as much."""
    finding = judgement.finding
    keys, pairs = finding.estimate.keys, finding.pairs
    if finding.resolution is None:
        return replace(judgement, finding=Finding.unknown(_all_entries(finding.estimate, matrix)))
    values = matrix.ravel()[keys]
    gaps = np.abs(values - finding.estimate.values) * finding.determined
    unlisted = np.abs(np.triu(matrix, 1))
    unlisted.ravel()[keys] = 0
    moved = replace(
        finding,
        estimate=replace(finding.estimate, values=values),
        low=finding.low - gaps,
        high=finding.high + gaps,
        determined=finding.determined & (~pairs | (2 * gaps < np.abs(finding.estimate.values))),
        resolution=max(finding.resolution, float(unlisted.max())),
    )
    return replace(judgement, finding=moved)


def _all_entries(like: Estimate, matrix: Floats) -> Estimate:
    estimate = like.joined(like.space.all_pairs(), like.space.diagonal_keys())
    values = matrix.ravel()[estimate.keys]
    return replace(estimate, values=np.where(like.space.is_bounded(estimate.keys), values.clip(0), values))
