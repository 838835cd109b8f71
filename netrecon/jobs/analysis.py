"""The one way from a trajectory to a judged network: rows, estimate, better rows, and so on, then the verdict."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.equations.evidence import Evidence, gather
from netrecon.equations.rows import Rows
from netrecon.equations.summary import Mapper
from netrecon.jobs.request import Request
from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Trajectory
from netrecon.solve.design import Space
from netrecon.solve.drivers import drivers_of
from netrecon.solve.problem import FINE, Estimate, Problem
from netrecon.solve.residuals import residuals
from netrecon.solve.sparse import solve
from netrecon.solve.tree import has_loop, strongest_tree, without_loops_through
from netrecon.verdict.finding import Finding
from netrecon.verdict.judgement import Judgement, judge

LOOP = "the data establish a loop, which --tree rules out"

_MOST_ROUNDS = 4
# Fitting a longer log as a free run would take minutes, and a free run that long has little left to show.
_LONGEST_FREE_RUN = 100_000


@dataclass(frozen=True)
class Fit:
    evidence: Evidence
    problem: Problem
    estimate: Estimate

    @property
    def excess(self) -> bool:
        return bool(residuals(self.problem, self.estimate, FINE / 10).excess.any())

    def judged(self, space: Space | None = None) -> Judgement:
        problem = replace(self.problem, space=space or self.problem.space)
        views = self.evidence.other_views(problem.rows)
        estimate, evidence = replace(self.estimate, space=problem.space), self.evidence
        strain = 1.0 if evidence.exact else evidence.strain(estimate.matrix.toarray(), estimate.capacity, 10 * FINE)
        judgement = judge(problem, estimate, views, caution=evidence.caution, strain=strain)
        # Unless the fit itself bears out the assumed noise, neither a verdict nor a misfit can rest on it.
        untested = evidence.driven or judgement.left.excess.any() or judgement.left.freedom.sum() < 2
        # Nor is a misfit proven where a link too fast to be seen may be all that is missing.
        unseen = judgement.misfit is not None and evidence.too_coarse_at(judgement.left.excess > 0)
        if unseen or (evidence.summary.noise_assumed and untested):
            return replace(judgement, finding=Finding.unknown(estimate), misfit=None)
        return judgement


def analyse(trajectory: Trajectory, request: Request, mapper: Mapper) -> tuple[Evidence, Judgement]:
    space = request.space(trajectory.nodes)

    def fit_as(driven: bool | None) -> Fit:
        evidence = gather(
            trajectory,
            discrete=request.discrete,
            offset=space.kind.offset,
            shift=request.shift,
            noise=request.noise,
            hold=request.input_hold,
            mapper=mapper,
            driven=driven,
        )
        return fitted(evidence, space)

    fit = fit_as(None)
    # Faint forcing and slow noise look alike in the raw data. The model's residual tells them apart.
    if not (trajectory.inputs or fit.evidence.exact) and trajectory.samples <= _LONGEST_FREE_RUN and fit.excess:
        other = fit_as(not fit.evidence.driven)
        # As a free run anything fits once its forcing is called noise, but then few directions stay above that noise.
        rows = other.problem.rows
        plausible = rows.noise.forcing.any() if other.evidence.driven else rows.rank >= 0.75 * fit.problem.rows.rank
        if plausible and not other.excess:
            fit = other
    if request.tree:
        return _as_tree(fit)
    return fit.evidence, fit.judged()


def fitted(evidence: Evidence, space: Space, *, prune: bool = True) -> Fit:
    def fit_to(rows: Rows, start: Estimate | None) -> Fit:
        problem = Problem(rows, space, 1 / evidence.summary.duration, bias=evidence.bias(rows), delay=evidence.delay)
        return Fit(evidence, problem, solve(problem, start, prune=prune))

    fit = fit_to(evidence.first_rows(), None)
    rounds = 0 if evidence.exact or not fit.problem.rows.rank else _MOST_ROUNDS
    if None in evidence.holds:
        evidence, rounds = _with_holds(evidence, fit.problem, fit.estimate), max(rounds, 1)
    for done in range(rounds):
        before = fit.estimate
        fit = fit_to(evidence.rows_at(before.matrix.toarray(), before.capacity), before)
        if done and fit.estimate.has_edges_of(before):
            break
    return fit


def _with_holds(evidence: Evidence, problem: Problem, estimate: Estimate) -> Evidence:
    """Within a step, an input's change acts with none of its gain if it is held, and with half if it ramps."""
    drivers = drivers_of(problem, estimate)
    levels, changes = np.split(drivers.gains[int(evidence.offset) :], 2)
    ramps = (levels * changes).sum(1) > (levels**2).sum(1) / 4
    return replace(evidence, holds=tuple("linear" if ramp else "step" for ramp in ramps))


def _as_tree(free: Fit) -> tuple[Evidence, Judgement]:
    space, evidence = free.problem.space, free.evidence
    unaided = free.judged()
    established = unaided.finding.established
    if has_loop(established):
        refutation = LOOP
    elif unaided.verdict == "unique":
        return evidence, unaided
    else:
        refutation = None

    def tree_by(strengths: Floats) -> Fit:
        favoured = strengths + 4 * (established.matrix.toarray() != 0)
        return fitted(evidence, strongest_tree(space, favoured), prune=False)

    # On collinear logs correlation finds the tree where regression does not. The dynamics overrule it only
    # where they are modelled well enough to tell.
    correlation = np.abs(evidence.summary.whole_gramian.correlation())
    weights = np.abs(free.estimate.matrix.toarray())
    tree = tree_by(correlation)
    rival = tree_by(np.minimum(weights, weights.T) / (weights.max() or 1) + FINE * correlation)
    if tree.excess and rival.excess:
        # Neither fits, so the best tree is the one that keeps more of its edges, and then the one that fits better.
        tree = min(tree, rival, key=lambda each: (-each.estimate.edges.sum(), _cost(each)))
    elif not rival.excess and (tree.excess or (not evidence.driven and _cost(rival) < _cost(tree))):
        tree = rival
    if not tree.excess:
        tree = replace(tree, estimate=solve(tree.problem, tree.estimate))

    # Other trees compete, so the verdict is over all pairs but those that close a loop with established edges.
    judgement = tree.judged(without_loops_through(space, established) if refutation is None else None)
    while refutation is None and judgement.verdict == "ambiguous":
        known, established = established, judgement.finding.established
        if has_loop(established) or established.edges.sum() <= known.edges.sum():
            break
        judgement = tree.judged(without_loops_through(space, established))
    if refutation or has_loop(judgement.finding.estimate):
        judgement = replace(judgement, finding=Finding.unknown(tree.estimate), misfit=refutation or judgement.misfit)
    other = judgement.finding.alternative
    if other and has_loop(other):
        judgement = replace(judgement, finding=replace(judgement.finding, alternative=None))
    return tree.evidence, judgement


def _cost(fit: Fit) -> float:
    return float(residuals(fit.problem, fit.estimate).left.sum())
