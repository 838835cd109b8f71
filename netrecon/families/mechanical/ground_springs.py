"""Backward elimination of the springs to the ground, for a log that shows the slow motion poorly.

The slowest mode rests on the sum of those springs. Where a node has none, noise still gives it one half of the time,
and never a negative one. So the mode comes out too fast unless the insignificant springs are dropped.
"""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.space import SpaceWithCapacities
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Ints


@dataclass(frozen=True, kw_only=True)
class _PartlyGrounded(SpaceWithCapacities):
    """The networks in which only some nodes have a spring to the ground."""

    grounds: Ints  # the keys of those springs

    def diagonal_keys(self) -> Ints:
        return self.grounds


def with_significant_grounds(judgement: Judgement) -> Judgement:
    """The judgement with its values refitted without the weakest springs to the ground, as far as χ² allows.

    The strongest always stays. The intervals still allow for all of them.
    """
    problem = judgement.problem
    finding = judgement.finding
    if finding.covariance is None or problem.space.kind.diagonal != "leak" or problem.space.kind.directed:
        return judgement
    estimate = finding.estimate
    grounds = estimate.only(~finding.pairs & ~problem.space.is_capacity(estimate.keys) & (estimate.values > 0))
    weakest_first = grounds.keys[np.argsort(grounds.values)]
    design = problem.design(estimate)
    most_chi_square = (design.residual(estimate.matrix) ** 2).sum() + problem.critical_value**2
    for dropped in range(1, len(weakest_first)):
        trial = _refitted(problem, estimate, np.sort(weakest_first[dropped:]))
        if (design.residual(trial.matrix) ** 2).sum() > most_chi_square:
            break
        estimate = trial
    estimate = estimate.on(finding.estimate.keys)
    low = np.minimum(finding.low, estimate.values)
    high = np.maximum(finding.high, estimate.values)
    return replace(judgement, finding=replace(finding, estimate=estimate, low=low, high=high))


def _refitted(problem: Problem, estimate: Estimate, grounds: Ints) -> Estimate:
    """The fit on the estimate's edges and only these springs to the ground."""
    space = problem.space
    narrowed = _PartlyGrounded(space.kind, space.nodes, space.allowed, grounds=grounds)
    start = replace(estimate.only(estimate.edges), space=narrowed)
    return replace(refit_on_support(replace(problem, space=narrowed), start), space=space)
