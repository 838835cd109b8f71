"""Where the fit to the rows determines little: a ranking of all pairs, and the best network that can still be given.

The ranking is more than a list for the user. Its likely pairs seed the maximum likelihood fit of `slowly_sampled/`,
and that fit can determine edges. So this module can change the verdict, even to "unique".

`best_guess` takes these steps, each only where it applies:

1. If no pair is identifiable, replace the closed form by a sparse estimate.
2. Rank all pairs.
3. Fit the likely pairs by maximum likelihood. If the log passes the tests of that model, this fit and the edges that
   it determines replace the fit to the rows, unless the log is quickly sampled and that fit determines more.
4. Otherwise, if no edge is determined, give the maximum likelihood estimate as a guess that determines nothing.

Only linear links without --hidden take these steps. In the families mechanical and thermal, with a nonlinear law, and
wherever step 2 is skipped, the pairs are ranked by the fit itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrecon.families.first_order.fit.pursuit import orthogonal_least_squares
from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.slowly_sampled.examine import (
    examine_sampled,
    fit_significant_pairs,
    is_slow,
    passes_portmanteau_test,
)
from netrecon.families.first_order.slowly_sampled.likelihood import Transitions, sampled_start
from netrecon.fitting.finding import Finding
from netrecon.fitting.grid import usual_step
from netrecon.fitting.residuals import residuals_of
from netrecon.fitting.row_builder import RowBuilder
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.progress import advance
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.cleaning import interpolated
from netrecon.preprocessing.precision import rounding_noise
from netrecon.ranking.pairs import Ranking, ranking_of
from netrecon.ranking.series import LAGS, Series

# The work of the ranking and of the refit goes with the cube of the nodes. With this many, each takes some seconds.
_MOST_RANKED_NODES = 300
_MOST_REFITTED_NODES = 120
# The refit and the ranking use about this many values from the start of the log.
MOST_REFITTED_VALUES = 2**22
_MOST_RANKED_VALUES = 2**18


class Guess(NamedTuple):
    """The judgement to report, and the ranking of all pairs if one was made."""

    judgement: Judgement
    scores: Floats | None = None  # nodes × nodes
    # The finding is that of `slowly_sampled/`. The log then has forcing alone, and so shows every direction.
    from_likelihood_fit: bool = False


@dataclass(frozen=True, kw_only=True)
class _RowFit:
    """The outcome of the fit to the rows, and the conditions on it that decide which steps apply."""

    builder: RowBuilder
    problem: Problem
    finding: Finding
    plain: bool  # as in `best_guess`

    @property
    def space(self) -> Space:
        """The networks that the user allows."""
        return self.problem.space

    @cached_property
    def determined_edges(self) -> int:
        """The number of listed pairs that pass every test."""
        return _count_determined_edges(self.finding)

    @property
    def is_mostly_determined(self) -> bool:
        """Whether more than half of the listed pairs are determined."""
        return bool(2 * self.determined_edges > self.finding.pairs.sum())

    @cached_property
    def no_pair_is_identifiable(self) -> bool:
        """Whether any directed matrix is allowed, and each pair can change without changing the data."""
        if not (self.space.unconstrained and self.space.kind.directed):
            return False
        unidentifiable_pairs = self.finding.unidentifiable[self.finding.pairs].sum()
        return bool(unidentifiable_pairs == self.space.pair_count)

    @property
    def may_be_ranked(self) -> bool:
        """Exact data and large networks are not ranked, nor are free runs whose fit bounds the unlisted pairs."""
        if self.builder.exact or self.space.nodes > _MOST_RANKED_NODES:
            return False
        return self.builder.driven or self.finding.resolution is None or self.no_pair_is_identifiable

    @property
    def may_be_refitted(self) -> bool:
        """Whether a maximum likelihood estimate may replace this one."""
        if not self.plain or self.builder.discrete or self.space.nodes > _MOST_REFITTED_NODES:
            return False
        return self.builder.driven or self.no_pair_is_identifiable

    def refit_may_determine_edges(self, log: Trajectory) -> bool:
        """For that, forcing alone must drive the log, and the refit must be able to use all of its samples."""
        only_forced = self.builder.driven and not log.inputs
        small_enough = log.samples * self.space.nodes <= MOST_REFITTED_VALUES
        return self.may_be_refitted and only_forced and small_enough

    def offers_no_network(self) -> bool:
        """Whether the estimate is empty, or is directed and has directions that the rows do not show."""
        is_empty = self.finding.resolution is None and not self.finding.estimate.edges.any()
        lacks_directions = self.space.kind.directed and self.problem.rows.rank < self.space.nodes
        return is_empty or lacks_directions


def best_guess(log: Trajectory, fit: Fit, judgement: Judgement, *, plain: bool) -> Guess:
    """Rank the pairs and improve on the judgement where that is possible, in the steps that this module lists.

    `plain` says that the user gave no prior or method that a new estimate would have to obey.
    """
    if judgement.verdict == "unique":
        return Guess(judgement)
    row_fit = _RowFit(builder=fit.builder, problem=judgement.problem, finding=judgement.finding, plain=plain)
    if plain and row_fit.no_pair_is_identifiable:
        judgement = _with_sparse_estimate(judgement)
    if not row_fit.may_be_ranked:
        return Guess(judgement)

    step = usual_step(log)
    runs = _even_runs(log, step)
    if not runs:
        return Guess(judgement)
    # A fit that is mostly determined can gain only from a refit that determines edges too.
    may_determine = row_fit.refit_may_determine_edges(log)
    if row_fit.is_mostly_determined and not may_determine:
        return Guess(judgement)
    data = Transitions.of(runs, row_fit.space.nodes, step)
    may_determine = may_determine and passes_portmanteau_test(data)
    if row_fit.is_mostly_determined and not may_determine:
        return Guess(judgement)

    ranking = _rank_pairs(runs, row_fit.space)
    if ranking is None:
        return Guess(judgement)
    enough_samples = len(data.before) > 2 * row_fit.space.nodes
    if not (row_fit.may_be_refitted and enough_samples):
        return Guess(judgement, ranking.scores)
    return _refit_from_ranking(row_fit, judgement, data, ranking, may_determine=may_determine)


def _with_sparse_estimate(judgement: Judgement) -> Judgement:
    """The judgement with the estimate of forward selection, which determines nothing."""
    estimate = orthogonal_least_squares(judgement.problem, judgement.finding.estimate)
    finding = Finding.unknown(estimate, judgement.first_reason)
    return replace(judgement, finding=replace(finding, alternative=judgement.finding.alternative))


def _rank_pairs(runs: list[Floats], space: Space) -> Ranking | None:
    """The ranking from the start of these evenly sampled runs, with their holes interpolated."""
    advance("Ranking the pairs")
    first_runs = _first_samples(runs, _MOST_RANKED_VALUES // space.nodes)
    filled_runs = [interpolated(np.arange(len(run), dtype=float), run) for run in first_runs]
    return ranking_of(Series.of(filled_runs, space.nodes), space.kind, space.allowed_pairs())


def _refit_from_ranking(
    row_fit: _RowFit, judgement: Judgement, data: Transitions, ranking: Ranking, *, may_determine: bool
) -> Guess:
    """Steps 3 and 4: fit the likely pairs by maximum likelihood, and use the result where it is the better one."""
    space = row_fit.space
    likely_pairs = np.flatnonzero(space.keyed(ranking.likely))
    start = sampled_start(data, space, likely_pairs)
    slowly_sampled = row_fit.builder.driven and is_slow(data)

    estimate = None
    if may_determine:
        estimate = fit_significant_pairs(data, start)
        finding = examine_sampled(data, row_fit.problem, estimate)
        # Both fits are valid on a quickly sampled log, so the one that determines more is kept.
        if finding is not None and (slowly_sampled or _count_determined_edges(finding) >= row_fit.determined_edges):
            return Guess(_judgement_of_refit(row_fit, data, finding), ranking.scores, from_likelihood_fit=True)

    # The instruments are what failed if the nodes decay within a step, or if the fit has no sparse network to offer.
    if row_fit.determined_edges == 0 and (slowly_sampled or row_fit.offers_no_network()):
        if estimate is None:
            estimate = fit_significant_pairs(data, start)
        if estimate.converged and (estimate.edges.any() or row_fit.no_pair_is_identifiable):
            judgement = _with_undetermined_estimate(judgement, estimate, slowly_sampled=slowly_sampled)
    return Guess(judgement, ranking.scores)


def _judgement_of_refit(row_fit: _RowFit, data: Transitions, finding: Finding) -> Judgement:
    """The judgement under the refit's noise model, in which the errors are forcing and the sensors only round."""
    problem = row_fit.problem
    rounding = max(rounding_noise(row_fit.builder.head.states), EPSILON * float(data.before.std()))
    measurement = np.full(row_fit.space.nodes, rounding)
    noise = replace(problem.rows.noise, measurement=measurement, forcing=data.errors.var(0) / data.step)
    forced_problem = replace(problem, rows=replace(problem.rows, noise=noise))
    return Judgement(problem=forced_problem, finding=finding, residuals=residuals_of(problem, finding.estimate))


def _with_undetermined_estimate(judgement: Judgement, estimate: Estimate, *, slowly_sampled: bool) -> Judgement:
    """The judgement with this estimate as a guess. If the log is ambiguous and slowly sampled, that is the reason."""
    reason = Reason.TOO_COARSE if judgement.cause and slowly_sampled else judgement.first_reason
    return replace(judgement, finding=Finding.unknown(estimate, reason))


def _count_determined_edges(finding: Finding) -> int:
    return int((finding.pairs & finding.determined).sum())


def _even_runs(log: Trajectory, step: float) -> list[Floats]:
    """The samples as they were logged (sample × (nodes + inputs)), cut into runs wherever the step is irregular.

    No spike is taken out, because it may be the signal.
    """
    runs = []
    samples_to_take = MOST_REFITTED_VALUES // (len(log.nodes) + len(log.inputs))
    for run in log.runs:
        times = run.times[:samples_to_take]
        values = run.values[:samples_to_take]
        is_irregular = np.abs(np.diff(times) - step) > step / 4
        parts = np.split(values, np.flatnonzero(is_irregular) + 1)
        runs += [part for part in parts if len(part) > LAGS and _has_every_column(part)]
        samples_to_take -= len(times)
        if samples_to_take <= 0:
            break
    return runs


def _first_samples(runs: list[Floats], samples_to_take: int) -> list[Floats]:
    """The runs, cut off after this many samples in all."""
    parts = []
    for run in runs:
        if samples_to_take <= 0:
            break
        part = run[:samples_to_take]
        if _has_every_column(part):
            parts.append(part)
        samples_to_take -= len(run)
    return parts


def _has_every_column(values: Floats) -> bool:
    """Whether each column has at least one finite value."""
    return bool(np.isfinite(values).any(0).all())
