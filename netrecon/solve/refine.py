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
_USUAL_ROUNDS = 5
# Rows made from a poor estimate's own runs fit poorly, so under heavy noise the errors go on falling for longer.
_MOST_ROUNDS = 15
_FALLING = 0.97  # an error level is known to a few percent
_RAISED = 1.2  # the noise model itself may be off by this factor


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

    It stops after step 2 once the edges are those of the round before, or exact data are fitted to round-off. While
    the errors of noisy free runs still fall, they would only hide edges, so step 2 is left out and the loop goes on.
    """
    rows = evidence.first_rows()
    problem = Problem(rows, space, 1 / evidence.summary.duration, evidence.sampling(rows))
    problem = replace(problem, levels=least_residuals(problem).level)
    estimate, before, level = first_estimate(problem), None, np.inf
    for number in range(_MOST_ROUNDS if problem.rows.rank else 0):
        estimate = polished(problem, estimate)
        pulls = evidence.pulls(problem.rows, estimate.matrix, estimate.symmetriser)
        problem = calibrated(replace(problem, pulls=pulls), estimate)
        level, earlier = float(np.sqrt(np.mean(np.square(problem.levels)))), level
        falling = not (evidence.exact or evidence.driven) and level < _FALLING * earlier and number < _MOST_ROUNDS - 1
        falling = falling and bool(np.median(problem.levels) > _RAISED or residuals(problem, estimate).excess.any())
        estimate = selected(problem, estimate) if prune and not falling else polished(problem, estimate)
        fitted = evidence.exact and not problem.model_error and is_explained(problem, estimate)
        settled = (number > (not evidence.exact) and estimate.has_edges_of(before or estimate)) or fitted
        if not falling and (number >= _USUAL_ROUNDS - 1 or (settled and None not in evidence.holds)):
            break
        evidence, before = _with_holds(evidence, problem, estimate), estimate
        # The closed form is arbitrary in an unseen direction, and its own runs could make that direction seem seen.
        arbitrary = space.unconstrained and problem.rows.rank < space.nodes
        rows = evidence.rows_at(estimate.matrix.toarray(), estimate.symmetriser, denoise=not arbitrary)
        problem = replace(problem, rows=rows, sampling=evidence.sampling(rows), pulls=None)
        if not rows.rank:
            return Fit(evidence, problem, first_estimate(problem))
        # One level for all nodes, or a node with a missing edge would be excused.
        estimate = searched(replace(problem, levels=float(np.median(problem.levels))), estimate, thorough=falling)
    return Fit(evidence, problem, estimate)


def _with_holds(evidence: Evidence, problem: Problem, estimate: Estimate) -> Evidence:
    """Within a step, an input's change acts with none of its gain if it is held, and with half if it ramps."""
    if None not in evidence.holds:
        return evidence
    levels, changes = np.split(drivers_of(problem, estimate).gains[int(evidence.offset) :], 2)
    ramps = (levels * changes).sum(1) > (levels**2).sum(1) / 4
    return replace(evidence, holds=tuple("linear" if ramp else "step" for ramp in ramps))
