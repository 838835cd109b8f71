"""The loop that refines rows, errors and estimate together."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.solve.calibration import calibrated, is_explained
from netrecon.solve.design import Space
from netrecon.solve.drivers import drivers_of
from netrecon.solve.problem import Estimate, Problem
from netrecon.solve.residuals import Residuals, least_residuals, residuals
from netrecon.solve.sparse import first_estimate, polished, searched, selected

# The edges mostly stand after three. Any that still come and go are at the threshold, and are not determined.
_MOST_ROUNDS = 5


@dataclass(frozen=True)
class Fit:
    evidence: Evidence
    problem: Problem
    estimate: Estimate

    @property
    def left(self) -> Residuals:
        return residuals(self.problem, self.estimate)


def refine(evidence: Evidence, space: Space, *, prune: bool = True) -> Fit:
    """The sparsest network that fits; without `prune`, the closest. Each round takes these steps:

    1. size the errors by the residual;
    2. keep the edges that are significant at those errors;
    3. make new rows, weighed for this estimate and freed of the noise in their states;
    4. search them for a better fit.

    It stops after step 2 once the edges are those of the round before, or exact data are fitted to round-off.
    """
    rows = evidence.first_rows()
    problem = Problem(rows, space, 1 / evidence.summary.duration, evidence.sampling(rows))
    problem = replace(problem, levels=least_residuals(problem).level)
    estimate, before = first_estimate(problem), None
    for number in range(_MOST_ROUNDS if problem.rows.rank else 0):
        estimate = polished(problem, estimate)
        pulls = evidence.pulls(problem.rows, estimate.matrix, estimate.capacity)
        problem = calibrated(replace(problem, pulls=pulls), estimate)
        estimate = selected(problem, estimate) if prune else polished(problem, estimate)
        fitted = evidence.exact and not problem.model_error and is_explained(problem, estimate)
        settled = (number > (not evidence.exact) and estimate.has_edges_of(before or estimate)) or fitted
        if number == _MOST_ROUNDS - 1 or (settled and None not in evidence.holds):
            break
        evidence, before = _with_holds(evidence, problem, estimate), estimate
        rows = evidence.rows_at(estimate.matrix.toarray(), estimate.capacity)
        problem = replace(problem, rows=rows, sampling=evidence.sampling(rows), pulls=None)
        if not rows.rank:
            return Fit(evidence, problem, first_estimate(problem))
        # One level for all nodes, or a node with a missing edge would be excused.
        estimate = searched(replace(problem, levels=float(np.median(problem.levels))), estimate)
    return Fit(evidence, problem, estimate)


def _with_holds(evidence: Evidence, problem: Problem, estimate: Estimate) -> Evidence:
    """Within a step, an input's change acts with none of its gain if it is held, and with half if it ramps."""
    if None not in evidence.holds:
        return evidence
    levels, changes = np.split(drivers_of(problem, estimate).gains[int(evidence.offset) :], 2)
    ramps = (levels * changes).sum(1) > (levels**2).sum(1) / 4
    return replace(evidence, holds=tuple("linear" if ramp else "step" for ramp in ramps))
