"""Add hidden nodes to a fit one at a time, and fit all weights by Gauss–Newton steps.

Each node starts where the clearest evidence of the tests points. So hidden1 is the node that showed most clearly, and
another log of the same network may give another order. The start of a hidden node in each run, and the gains of the
inputs on it, are fitted too. On a driven log, each step reads the log again.

The search can end in a local minimum, most often in the class rc with a single run. Such a fit has not converged or
leaves a residual, and then determines nothing. If the data show fewer hidden nodes than the user asked for, any link
could be a path through a missing one, so no link is determined either.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.fit.search import refit_on_support, significant_fit
from netrecon.families.first_order.hidden.evidence import Evidence, clearest
from netrecon.families.first_order.hidden.low_rank_test import low_rank_test
from netrecon.families.first_order.hidden.problem import HiddenProblem
from netrecon.families.first_order.hidden.rows import CompletedLog
from netrecon.families.first_order.hidden.scan_test import scan_test
from netrecon.families.first_order.space import space_of
from netrecon.fitting.drivers import drivers_of
from netrecon.fitting.nonnegative import search
from netrecon.fitting.row_builder import RowBuilder
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import ROUND_OFF_PRECISION
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import SIGNIFICANCE
from netrecon.model.progress import advance
from netrecon.solvers.linear_algebra import scaled_pseudoinverse

# A fit that converges mostly takes five to ten steps.
_MOST_STEPS = 30
# No step changes a capacity, or the sum of a hidden node's links, by more than this factor, beyond which
# the linearisation says little.
_STEP_LIMIT = 2.0
# Once the rates change by less than this share, the linearisation is good enough to select the edges.
_SETTLED_SHARE = 0.05
# The fit has converged once a step moves the weighted equations by no more than this χ², which is one standard error.
# The steps after it would be far smaller.
_LEAST_CHANGE = 1.0
# A hidden node must move by a tenth within the longest run, and keep a fiftieth, e⁻⁴, of its state over a step.
_SLOWEST = 0.1
_FASTEST = 4.0
# The sum of squares has local minima. The starts have the guessed rate of the new node times each of these factors.
START_FACTORS = (1, 1 / 3, 3)


@dataclass(frozen=True)
class HiddenFit(Fit):
    """A fit whose last nodes are hidden. Its `builder` is that of the measured nodes."""

    problem: HiddenProblem
    gains: Floats  # driver × node, as the rows have them
    evidence: tuple[Evidence, ...]  # by which each hidden node was added

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the fit has converged, and noise accounts for its residual."""
        return self.estimate.converged and not self.residuals.excess.any()

    @cached_property
    def neighbours(self) -> Mask:
        """The measured nodes with a link to a hidden one that is significant in this fit, or is the clearest."""
        estimate = self.estimate
        measured = self.builder.plan.nodes
        errors = self.problem.least_squares(self.problem.design(estimate), estimate).approximate_errors()
        first, second = estimate.space.ends(estimate.keys)
        statistics = np.where((first < measured) & (second >= measured), estimate.values / errors, -np.inf)
        is_clear = statistics >= min(estimate.space.critical_value(SIGNIFICANCE), statistics.max())
        return np.isin(np.arange(measured), first[is_clear])

    def groups_elsewhere(self, groups: list[Evidence]) -> list[Evidence]:
        """Those groups of `scan_test` of which no hidden node of this fit is linked to more than half."""
        linked = self.problem.observer.coupling != 0
        shares = [linked[each.suspects].mean(axis=0).max() for each in groups]
        return [each for each, share in zip(groups, shares, strict=True) if share <= 1 / 2]


def fits_with_hidden_nodes(
    log: CompletedLog, plain: Fit, allowed: Mask, start_factors: Sequence[float] = START_FACTORS
) -> Iterator[HiddenFit]:
    """The fits with one hidden node, with two, and so on. They end when no start keeps a new node linked.

    `plain` is the fit without any. `allowed` marks the pairs that may be linked, among as many nodes as are wanted.
    """
    measured = plain.problem.space.nodes
    groups = scan_test(plain)
    fit = plain
    gains = drivers_of(plain.problem, plain.estimate).gains
    used: tuple[Evidence, ...] = ()
    for nodes in range(measured + 1, len(allowed) + 1):
        evidence = clearest(low_rank_test(fit) + groups[:1])
        if evidence is None or not allowed[nodes - 1, :measured].any():
            return
        used = (*used, evidence)
        space = space_of(plain.problem.space.kind, nodes, allowed[:nodes, :nodes], hidden=len(used))
        start_gains = np.pad(gains, ((0, 0), (0, 1)))
        fits = []
        for factor in start_factors:
            start = _with_new_node(fit.estimate, space, evidence.pattern[:measured], factor * evidence.rate)
            found = _gauss_newton(log, start, start_gains, used)
            if found is None:
                continue
            fits.append(found)
            # Only the fit with all hidden nodes can be expected to leave nothing but noise.
            is_good = found.leaves_only_noise if nodes == len(allowed) else found.estimate.converged
            if is_good:
                break
        if not fits:
            return
        best = min(fits, key=lambda each: (not each.estimate.converged, each.residuals.shares.max()))
        yield best
        fit = best
        gains = best.gains
        groups = best.groups_elsewhere(groups)


def _with_new_node(estimate: Estimate, space: Space, pattern: Floats, rate: float) -> Estimate:
    """The estimate with one more node, of capacity 1 and this rate, that acts on the measured ones in this pattern.

    Without that node, its links v show as links of up to  v_i v_j / Σ v  among its neighbours (the star–mesh
    transform). Those are taken off again.
    """
    measured = len(pattern)
    allowed = space.allowed_pairs()[-1, :measured]
    pattern = pattern * allowed
    links = np.zeros(space.nodes)
    links[:measured] = (pattern if pattern.any() else allowed) * estimate.capacity[:measured]
    links *= rate / links.sum()

    start = estimate.in_space(space).within_allowed_pairs()
    first, second = space.ends(start.keys)
    paths = np.where(start.edges, links[first] * links[second] / links.sum(), 0)
    start = replace(start, values=np.maximum(start.values - paths, 0))
    neighbours = np.flatnonzero(links)
    new_keys = space.key_of(neighbours, np.full(len(neighbours), space.nodes - 1))
    start = start.joined(new_keys)
    start.values[np.isin(start.keys, new_keys)] = links[neighbours]
    return start.only(start.values != 0)


def _gauss_newton(
    log: CompletedLog, estimate: Estimate, gains: Floats, evidence: tuple[Evidence, ...]
) -> HiddenFit | None:
    """Linearise and solve in turns. None if a hidden node loses its links, or gets a rate that the log cannot show.

    The steps admit any edge until the rates of the hidden nodes have settled, and then only significant ones.
    """
    builder = log.builder
    measured = builder.plan.nodes
    inputs = len(builder.holds)
    if not _has_observable_rates(builder, estimate):
        return None
    if inputs:
        # The hidden nodes are far off until their gains are roughly known, so the first step changes only those.
        problem = log.problem_at(estimate, gains)
        gains = _fitted_gains(problem, _closest(problem, estimate), gains, inputs)

    select_edges = False
    selections: list[Estimate] = []
    for _ in range(_MOST_STEPS):
        advance("Fitting the hidden nodes")
        # The model's own runs are closer to the truth than the samples only once that model is nearly right.
        problem = log.problem_at(estimate, gains, denoise=select_edges and not builder.exact)
        last = HiddenFit(builder, problem, replace(estimate, converged=False), gains, evidence)
        solution = _selection(problem, estimate) if select_edges else _closest(problem, estimate)
        new_gains = _fitted_gains(problem, solution, gains, inputs)
        is_small = _step_size(problem, estimate, solution, inputs) < _LEAST_CHANGE
        rate_ratios = _hidden_rates(solution, measured) / _hidden_rates(estimate, measured)
        is_settled = bool(np.abs(rate_ratios - 1).max() < _SETTLED_SHARE)
        if select_edges:
            if not rate_ratios.all():
                return None
            # An edge at the threshold of selection may come and go for ever. It is not determined either way.
            has_same_edges = solution.has_edges_of(estimate)
            is_cycle = not has_same_edges and sum(solution.has_edges_of(earlier) for earlier in selections) > 1
            if is_settled and ((is_small and has_same_edges) or is_cycle):
                solution = replace(solution, converged=True)
                return HiddenFit(builder, problem.with_residuals_of(solution), solution, new_gains, evidence)
            selections.append(solution)

        select_edges = select_edges or is_settled or is_small
        share = _share_within_limit(estimate, solution, measured)
        estimate = _between(estimate, solution, share)
        gains = gains + share * (new_gains - gains)
        if not _has_observable_rates(builder, estimate):
            return None
    return last


def _has_observable_rates(builder: RowBuilder, estimate: Estimate) -> bool:
    """Whether the modes of the hidden nodes are neither too slow for the runs, nor too fast for their sampling."""
    measured = builder.plan.nodes
    rates = -np.linalg.eigvals(estimate.matrix[measured:, measured:].toarray()).real
    return bool(rates.min() * builder.summary.duration > _SLOWEST and rates.max() * builder.head.step < _FASTEST)


def _hidden_rates(estimate: Estimate, measured: int) -> Floats:
    """One over the time constant of each hidden node."""
    return np.asarray(-estimate.matrix.diagonal()[measured:])


def _step_size(problem: HiddenProblem, start: Estimate, end: Estimate, inputs: int) -> float:
    """The χ² by which a step moves the weighted equations, through the weights and through the hidden nodes' gains."""
    design = problem.design(start)
    from_weights = design.residual(end.matrix) - design.residual(start.matrix)
    gain_changes = design.nuisance_parameters(end.matrix).reshape(problem.observer.hidden, -1)
    gain_changes[:, inputs:] = 0
    from_gains = design.nuisance_columns @ gain_changes.ravel()
    return float(np.sum(from_weights**2) + np.sum(from_gains**2))


def _closest(problem: HiddenProblem, estimate: Estimate) -> Estimate:
    """The least-squares solution of the linearised problem, with the class's signs."""
    # All nodes get one error level. A missing edge raises the level of its nodes, which would make it insignificant.
    problem = replace(problem, levels=float(np.median(problem.levels)))
    start = _with_all_hidden_pairs(problem, estimate)
    return refit_on_support(problem, search(problem, problem.design(start), start))


def _selection(problem: HiddenProblem, estimate: Estimate) -> Estimate:
    """The solution of the linearised problem on its significant edges.

    To first order, links among its neighbours can take the place of a hidden node. But the linearisation does not hold
    for so large a change. A selection that drops a hidden node is therefore made again without those links.
    """
    measured = problem.observer.measured
    selected = significant_fit(problem, _with_all_hidden_pairs(problem, estimate))
    is_replaced = _hidden_rates(selected, measured) == 0
    if is_replaced.any():
        neighbours = problem.observer.matrix[:, measured:][:, is_replaced] > 0
        allowed = problem.space.allowed_pairs() & ~(neighbours @ neighbours.T)
        narrowed = replace(problem, space=replace(problem.space, allowed=allowed))
        start = estimate.in_space(narrowed.space).within_allowed_pairs()
        selected = replace(significant_fit(narrowed, start), space=problem.space)
    return refit_on_support(problem, selected, ROUND_OFF_PRECISION)


def _with_all_hidden_pairs(problem: HiddenProblem, estimate: Estimate) -> Estimate:
    """A link to a hidden node can take the place of several direct ones, which a search by single pairs would miss."""
    pairs = problem.space.all_pairs()
    _, second_ends = problem.space.ends(pairs)
    return estimate.joined(pairs[second_ends >= problem.observer.measured])


def _fitted_gains(problem: HiddenProblem, solution: Estimate, gains: Floats, inputs: int) -> Floats:
    """The gains (driver × node) that go with a solution. The problem was linearised at the `gains` given.

    Those of the measured nodes come from the driving rows. The first nuisance parameters are the change of T B.
    """
    observer = problem.observer
    measured = observer.measured
    nuisance = problem.design(solution).nuisance_parameters(solution.matrix)
    driving = problem.rows.driving
    through_hidden = problem.through_hidden_nodes(solution, problem.in_driving_rows)
    residual = driving.rates - (solution.matrix @ driving.states.T).T - through_hidden
    changes = scaled_pseudoinverse(driving.drivers) @ residual - gains

    first_input = len(gains) - inputs
    changes[:, measured:] = 0  # a hidden node has no offset
    changes[first_input:, measured:] = nuisance.reshape(observer.hidden, -1)[:, :inputs].T
    changes[first_input:, measured:] += changes[first_input:, :measured] @ observer.gain.T
    return np.asarray(gains + changes)


def _share_within_limit(start: Estimate, end: Estimate, measured: int) -> float:
    """The largest share of a step that changes no capacity, and no hidden node's links, by more than `_STEP_LIMIT`."""

    def sizes(estimate: Estimate) -> Floats:
        link_sums = -estimate.matrix.diagonal() * estimate.capacity
        return np.append(estimate.capacity, link_sums[measured:])

    changes = sizes(end) / sizes(start) - 1
    overshoot_up = changes.max() / (_STEP_LIMIT - 1)
    overshoot_down = -changes.min() / (1 - 1 / _STEP_LIMIT)
    return float(1 / max(overshoot_up, overshoot_down, 1))


def _between(start: Estimate, end: Estimate, share: float) -> Estimate:
    """The estimate at this share of the way from one to the other."""
    keys = np.union1d(start.keys, end.keys)
    values = (1 - share) * start.on(keys).values + share * end.on(keys).values
    capacity = (1 - share) * start.capacity + share * end.capacity
    return Estimate(start.space, keys, values, capacity).only(values != 0)
