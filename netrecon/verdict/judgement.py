"""Does the class explain the data, and if so, how much do they determine?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netrecon.equations.rows import Rows
from netrecon.model.arrays import Floats
from netrecon.model.result import Verdict
from netrecon.solve.problem import FINE, FINEST, Estimate, Problem
from netrecon.solve.residuals import Residuals, least_residuals, residuals
from netrecon.solve.sparse import closest, polished
from netrecon.verdict.examine import examine
from netrecon.verdict.finding import Finding
from netrecon.verdict.witness import another_fit

# A node's change comes from a handful of links, so this much of it is a tenth of one link: that always matters.
_GROSS = 0.05
# An ODE solver at its default tolerance leaves less. More is a misfit on precise data, or if it leaves pairs open.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Judgement:
    problem: Problem  # with the error levels that the finding rests on
    finding: Finding
    left: Residuals
    misfit: str | None = None  # why no network of the class explains the data

    @property
    def verdict(self) -> Verdict:
        if self.misfit is not None:
            return "misfit"
        return "unique" if self.finding.is_unique(self.problem.slowest) else "ambiguous"

    def refuted(self, why: str) -> "Judgement":
        return replace(self, finding=Finding.unknown(self.finding.estimate), misfit=why)


def judge(
    problem: Problem, estimate: Estimate, views: Sequence[Rows] = (), *, caution: float, strain: Floats | float = 1.0
) -> Judgement:
    """`caution` and `strain` are least error levels: for noise that is not white, and for what the rows cannot see."""
    if problem.space.kind.capacities and problem.rows.rank:
        estimate = polished(problem, estimate, FINEST)
    left, least = residuals(problem, estimate, FINE / 10), least_residuals(problem)
    proven = left
    if left.excess.any():
        # Edges too faint to keep may explain the excess; and it proves a misfit only if the search is complete.
        best = closest(problem, estimate)
        estimate, rest = replace(estimate, converged=best.converged), residuals(problem, best, FINE / 10)
        searched = best.converged and not problem.space.unconstrained
        proven = min(left, rest, key=lambda each: each.shares.max()) if searched else least
    if proven.shares.max() > _GROSS:
        return Judgement(problem, Finding.unknown(estimate), left, _unexplained(left))

    levels: Floats = np.maximum(left.worst_levels(problem.sure), least.worst_levels(problem.sure))
    # The errors of a node's equation grow with its capacity, so a light node is judged as if it might not be light.
    levels = np.maximum(levels, np.maximum(caution, strain)) * np.maximum(
        np.median(estimate.capacity) / 2 / estimate.capacity, 1
    )
    for _ in range(3):
        careful = replace(problem, levels=levels)
        finding = examine(careful, estimate, views)
        if finding.resolution is None:
            break
        left = residuals(problem, finding.estimate, finding.freedom.precision if finding.freedom else FINEST)
        if (left.worst_levels(problem.sure) <= 2 * levels).all():
            break
        levels = np.maximum(levels, left.worst_levels(problem.sure))
    if finding.resolution is None and not problem.noisy and not left.excess.any():
        finding = replace(finding, alternative=another_fit(problem, finding.estimate))
    judgement = Judgement(careful, finding, left)
    # A solver's errors show as ripples in the data; their drift, which does not, is up to a hundred times larger.
    beyond_noise = proven.levels.max() > 100
    if proven.shares.max() > _SLIGHT and (beyond_noise or (judgement.verdict != "unique" and caution == 1)):
        return judgement.refuted(_unexplained(left))
    if not estimate.converged and left.excess.any():
        return replace(judgement, finding=Finding.unknown(estimate))
    return judgement


def _unexplained(left: Residuals) -> str:
    return f"up to {min(float(left.shares.max()), 1):.0%} of a node's change is left over, beyond the noise"
