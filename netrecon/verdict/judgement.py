"""Does the class explain the data, and if so, how much do they determine?"""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.result import Cause, Verdict
from netrecon.solve.calibration import block_levels
from netrecon.solve.problem import FINE, FINEST, TOLERANCE, Estimate, Problem
from netrecon.solve.refine import Fit
from netrecon.solve.residuals import Residuals, least_residuals, residuals
from netrecon.solve.sparse import polished, searched
from netrecon.verdict.direction import one_way_share
from netrecon.verdict.examine import examine
from netrecon.verdict.finding import Finding
from netrecon.verdict.symptoms import followers
from netrecon.verdict.uncertainty.blocks import with_student_margin
from netrecon.verdict.uncertainty.bounds import absorbed_weights, bounded
from netrecon.verdict.witness import another_fit

# A node's change comes from a handful of links, so this much of it is a tenth of one link: that always matters.
_GROSS = 0.05
# An ODE solver at its default tolerance leaves less. More is a misfit on precise data, or if it leaves pairs open.
_SLIGHT = 0.01
# A solver's errors show as ripples in the data; their drift, which does not, is up to this many times larger.
_DRIFT = 100


@dataclass(frozen=True)
class Judgement:
    problem: Problem  # with the error levels that the finding rests on
    finding: Finding
    left: Residuals
    misfit: str | None = None  # why no network of the class explains the data
    failure: str | None = None  # why the chosen method gave no answer
    one_way: bool = False  # the misfit is that the two directions of a link differ

    @property
    def verdict(self) -> Verdict:
        if self.misfit is not None:
            return "misfit"
        return "unique" if self.finding.is_unique(self.problem.slowest) else "ambiguous"

    @property
    def cause(self) -> Cause | None:
        """Why the verdict is ambiguous, if it is."""
        finding, problem = self.finding, self.problem
        if self.verdict != "ambiguous":
            return None
        step = problem.sampling.step
        # Where a typical mode loses two thirds in a step, the samples have missed the movement.
        if finding.cause == "too noisy" and problem.rows.rank and problem.rows.typical_rate * step > 1:
            return "too coarse"
        # An unknown also moves where noise hides its direction. It is the network itself that does if there is none.
        precise = not problem.noisy or (problem.sampling.exact_samples and not problem.model_error)
        return finding.cause or ("other networks fit" if finding.moving.any() and precise else "too noisy")

    def refuted(self, why: str) -> "Judgement":
        return replace(self, finding=Finding.unknown(self.finding.estimate, None), misfit=why)

    def given_up(self, cause: Cause) -> "Judgement":
        return replace(self, finding=Finding.unknown(self.finding.estimate, cause), misfit=None)


def judge_fit(fit: Fit) -> Judgement:
    """As `judge`, unless the data cannot carry the noise model or the rows that it would rest on."""
    evidence, judgement = fit.evidence, judge(fit.problem, fit.estimate)
    left = judgement.left
    # Unless the fit itself bears out an assumed noise, neither a verdict nor a misfit can rest on it.
    if evidence.summary.noise_assumed and (evidence.driven or left.excess.any() or left.freedom.sum() < 2):
        return judgement.given_up("too coarse")
    # Nor is a misfit proven where a link too fast to be seen may be all that is missing.
    worst_rate = abs(fit.estimate.matrix.diagonal()[left.shares.argmax()])
    if judgement.misfit is not None and evidence.too_coarse_at(left.excess > 0, worst_rate):
        return judgement.given_up("too coarse")
    # Such a link may also leave no trace in the rows. It still shows in the first samples of its ends.
    if judgement.finding.resolution is not None:
        missed = evidence.missed_nodes(
            fit.estimate.matrix, fit.estimate.symmetriser, judgement.problem.levels, 10 * FINE
        )
        if evidence.too_coarse_at(missed):
            return replace(judgement, finding=judgement.finding.doubted_at(missed, "too coarse"))
    # A driver that is made from a reading carries that reading's noise, which the rows take it to be free of.
    if followers(evidence, fit.problem.rows.noise) and not judgement.finding.moving.any():
        return judgement.given_up("other networks fit")
    if not evidence.kind.directed and (share := one_way_share(fit, judgement.finding)):
        why = f"the two directions of a link differ from their common weight by up to {share:.0%}"
        return replace(judgement.refuted(why), one_way=True)
    return judgement


def judge(problem: Problem, estimate: Estimate) -> Judgement:
    if not problem.rows.rank:
        cause: Cause = "other networks fit" if problem.sampling.exact_samples else "too noisy"
        return Judgement(problem, Finding.unknown(estimate, cause), residuals(problem, estimate))
    if problem.space.kind.capacities:
        estimate = polished(problem, estimate, FINEST)
    left = residuals(problem, estimate)
    estimate, proven = _proven(problem, estimate, left) if left.excess.any() else (estimate, left)
    # Slow sensor noise shows as scatter among the blocks of time. So does a wrong model, so it excuses only so much.
    proven = replace(proven, freedom=proven.freedom * np.minimum(block_levels(problem), TOLERANCE) ** 2)
    if proven.shares.max() > _GROSS:
        return Judgement(problem, Finding.unknown(estimate, None), left, _unexplained(left))
    if not estimate.converged and left.excess.any():
        return Judgement(problem, Finding.unknown(estimate, "no convergence"), left)

    problem = with_student_margin(bounded(problem, estimate))
    finding = examine(problem, estimate)
    if finding.resolution is not None:
        left = residuals(problem, finding.estimate)
    finding = finding.doubted_under(absorbed_weights(finding.estimate, _smooth_share(problem, left)))
    unclear = finding.resolution is None or (problem.space.kind.directed and finding.moving.any())
    if unclear and not problem.noisy and not left.excess.any():
        other = finding.alternative or another_fit(problem, finding)
        finding = replace(finding, alternative=other, cause="other networks fit") if other else finding
    judgement = Judgement(problem, finding, left)
    matters = judgement.verdict != "unique" and not problem.sampling.rippled
    if proven.shares.max() > _SLIGHT and (proven.levels.max() > _DRIFT or matters):
        return judgement.refuted(_unexplained(left))
    return judgement


def _smooth_share(problem: Problem, left: Residuals) -> float:
    """How much of a node's change may be smooth error. Where a solver's errors pass for noise, they count too."""
    ripples = min(np.sqrt(left.left.sum() / max(left.change.sum(), 1)), _SLIGHT) * problem.sampling.rippled
    return float(max(left.shares.max(), ripples))


def _proven(problem: Problem, estimate: Estimate, left: Residuals) -> tuple[Estimate, Residuals]:
    """What every network of the class leaves, and the estimate with whether the search for that converged.

    Edges too faint to keep may explain an excess. It proves a misfit only if the search is complete.
    """
    if problem.space.unconstrained:
        return estimate, least_residuals(problem)
    # The search stops at errors of its own level, so that must lie well under what is left.
    plain = replace(problem, levels=max(_SLIGHT * left.level, least_residuals(problem).level), model_error=0.0)
    best = polished(plain, searched(plain, estimate, thorough=True))
    closest = min(left, residuals(problem, best), key=lambda each: each.shares.max())
    return replace(estimate, converged=best.converged), closest if best.converged else least_residuals(problem)


def _unexplained(left: Residuals) -> str:
    return f"up to {min(float(left.shares.max()), 1):.0%} of a node's change is left over, beyond the noise"
