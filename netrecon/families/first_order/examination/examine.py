"""Decide for every pair of nodes whether the data determine its weight.

Two least-squares fits are used throughout. The *restricted* fit has the selected edges and the nodes' diagonal terms
and capacities. The *full* fit has the whole working set, which adds every pair that the certificate cannot rule out.
"""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.examination.closed_form import examine_closed_form
from netrecon.families.first_order.examination.edge_tests import relative_capacity_errors
from netrecon.families.first_order.examination.profiled_fit import ProfiledFit, TooManyUnsureError, profiled_fit
from netrecon.families.first_order.examination.working_set import examine_working_set
from netrecon.families.first_order.fit.capacities import free_capacity_keys, with_capacities_updated
from netrecon.families.first_order.fit.search import refit_on_support
from netrecon.fitting.finding import Finding
from netrecon.fitting.nonnegative import MAX_DENSE_UNKNOWNS
from netrecon.fitting.pricing import priced_tiles
from netrecon.lyapunov.certificate import Certificate, certify
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import NOISE_MARGIN, ROUND_OFF_PRECISION, Problem
from netrecon.model.arrays import Mask
from netrecon.model.reasons import Reason

# The most entries that the columns of the pairs which join the working set may have, in a directed class.
_MAX_DENSE_ENTRIES = 2**23


def examine(problem: Problem, estimate: Estimate) -> Finding:
    """The interval and the failed tests of each listed unknown, and a bound on the weights of all other pairs.

    1. A dual certificate (Farkas's lemma) bounds all pairs outside a working set.
    2. Linear programs give the range of each unknown inside the working set.
    3. Each of those unknowns is tested.
    """
    space = problem.space
    if not problem.rows.rank:
        return Finding.unknown(estimate, Reason.NOT_SIGNIFICANT)
    if space.unconstrained:
        return examine_closed_form(problem, estimate)
    if space.kind.capacities:
        constant = _constant_nodes(problem)
        if 0 < constant.mean() <= 0.5:
            # A node that never moves acts like the ambient level, so its links cannot be told from leaks.
            their_pairs = constant | constant[:, None]
            return _examine_without(problem, estimate, constant, their_pairs, Reason.NOT_IDENTIFIABLE)
    try:
        return _examine_by_certificate(problem, estimate)
    except TooManyUnsureError:
        return Finding.unknown(estimate, Reason.WORK_LIMIT)


def _examine_by_certificate(problem: Problem, estimate: Estimate) -> Finding:
    """Drop the negligible edges, search for a certificate, and examine as much of the network as it covers."""
    restricted = _restricted_fit(problem, estimate)
    weakest, negligible = _weakest_and_negligible_edges(problem, restricted)
    if negligible.any():
        estimate = _without_edges(problem, estimate, restricted, negligible)
        restricted = _restricted_fit(problem, estimate)

    certificate = _certificate(problem, estimate.on(restricted.estimate.keys), weakest)
    if certificate.uncertified_rows is not None and certificate.uncertified_rows.any():
        return _examine_certified_rows(problem, estimate, certificate, certificate.uncertified_rows)
    if certificate.bound is None:
        return _examine_without_uncertified_nodes(problem, estimate, certificate)
    return _certified_finding(problem, estimate, restricted, certificate.working, certificate.bound)


def _certified_finding(
    problem: Problem, estimate: Estimate, restricted: ProfiledFit, working_set: Estimate, bound: float
) -> Finding:
    """The finding on the working set, given a `bound` on the sum of the weights of all pairs outside it."""
    has_grown = len(working_set.keys) > len(restricted.estimate.keys)
    full = profiled_fit(problem, working_set) if has_grown else restricted
    finding = examine_working_set(problem, estimate, restricted, full)
    if bound >= finding.weakest(problem.slowest_rate):
        bound = min(bound, _largest_single_pair_limit(problem, full))
    capacity_error = float(relative_capacity_errors(full, finding.unidentifiable).max())
    return _with_resolution(problem, finding, bound, capacity_error)


def _restricted_fit(problem: Problem, estimate: Estimate) -> ProfiledFit:
    """The fit to the estimate's edges, all diagonal terms and the free capacities."""
    return profiled_fit(problem, estimate.joined(problem.space.diagonal_keys(), free_capacity_keys(estimate)))


def _weakest_and_negligible_edges(problem: Problem, restricted: ProfiledFit) -> tuple[float, Mask]:
    """The weight of the weakest significant edge, and the insignificant edges whose upper limit is below it.

    Edges that move along an unresolved direction count as neither.
    """
    edges = restricted.estimate.edges
    sizes = np.abs(restricted.estimate.values)
    margins = problem.critical_value * restricted.local_errors
    resolved = (np.abs(restricted.slopes) <= margins[:, None]).all(axis=1)
    significant = edges & resolved & (sizes > margins)
    weakest = float(sizes[significant].min()) if significant.any() else problem.typical_weight(restricted.estimate)
    negligible = edges & resolved & ~significant & (sizes + margins < weakest)
    return weakest, negligible


def _without_edges(problem: Problem, estimate: Estimate, restricted: ProfiledFit, dropped: Mask) -> Estimate:
    """The estimate without the `dropped` unknowns of the restricted fit.

    A linear class is refitted by the next `profiled_fit`. Capacities are nonlinear, and need Gauss–Newton steps.
    """
    kept = restricted.estimate.only(~dropped)
    if not problem.space.kind.capacities:
        return kept
    start = with_capacities_updated(estimate.on(kept.keys))
    refitted = refit_on_support(problem, start)
    return refit_on_support(problem, refitted, ROUND_OFF_PRECISION)


def _certificate(problem: Problem, estimate: Estimate, weakest: float) -> Certificate:
    """A certificate that rules out the weight `weakest`. Without sign constraints, all pairs are in the working set."""
    space = problem.space
    if space.kind.signed:
        return Certificate(working=estimate.joined(space.all_pairs()), bound=0.0, infeasible=np.zeros(0, int))
    max_added_pairs = min(max(600, space.nodes), MAX_DENSE_UNKNOWNS)
    if space.separable:
        # Each pair that joins may need a dense column of all equations.
        max_added_pairs = min(max_added_pairs, _MAX_DENSE_ENTRIES // problem.whitening.size)
    return certify(problem, estimate, weakest, max_added_pairs)


def _largest_single_pair_limit(problem: Problem, full: ProfiledFit) -> float:
    """The largest upper confidence limit of a pair outside the working set, if it alone were added to the full fit.

    Under noise the certificate's bound, which is on the sum of all those pairs, may not be below the weakest edge. This
    limit then takes its place if it is lower.
    """
    design = full.design
    estimate = full.estimate
    residual = full.system.residual_of(design.target - design.columns(estimate.keys) @ estimate.values)
    probes = 64 if problem.space.nodes <= 500 else 16
    tiles = priced_tiles(design, full.system, residual, estimate.keys, probes)
    return max(float((weights + problem.critical_value * errors).max()) for _, weights, errors in tiles)


def _with_resolution(problem: Problem, finding: Finding, bound: float, capacity_error: float) -> Finding:
    """Unlist the pairs at zero that must be weaker than every determined edge, and bound all unlisted pairs.

    The data bound rates. As conductances, those share the capacities' relative error e. By Fieller's theorem a limit
    of z standard errors then grows by 1 / √(1 − z²e²), and is infinite from z e = 1 on.
    """
    largest_sizes = np.maximum(finding.high, -finding.low)
    at_zero = finding.pairs & ~finding.unidentifiable & (finding.estimate.values == 0)
    absent = at_zero & (largest_sizes < finding.weakest(problem.slowest_rate))
    listed = finding.only(~absent)

    limit = float(largest_sizes[absent].max(initial=max(bound, 0)))
    if not limit:
        return replace(listed, resolution=limit)
    fieller_term = 1 - (problem.critical_value * capacity_error) ** 2
    if fieller_term <= 0:
        return listed
    return replace(listed, resolution=limit / float(np.sqrt(fieller_term)))


def _examine_certified_rows(
    problem: Problem, estimate: Estimate, certificate: Certificate, uncertified: Mask
) -> Finding:
    """In a directed class, examine the rows of X that have a certificate as if the others were not there."""
    reason = Reason.WORK_LIMIT if certificate.exhausted else None
    if certificate.bound is None:
        return Finding.unknown(estimate, reason or Reason.NOT_SIGNIFICANT)
    subproblem = _subproblem(problem, ignored_nodes=uncertified, excluded_pairs=uncertified[:, None])
    space = subproblem.space
    working_set = replace(certificate.working, space=space)
    row_of_unknown, _ = space.ends(estimate.keys)
    certified = replace(estimate.only(~uncertified[row_of_unknown]), space=space)
    diagonal_keys = working_set.keys[~space.is_pair(working_set.keys)]
    restricted = profiled_fit(subproblem, certified.joined(diagonal_keys))
    finding = _certified_finding(subproblem, certified, restricted, working_set, certificate.bound)
    return finding.with_uncertified_rows(estimate, uncertified, reason)


def _examine_without_uncertified_nodes(problem: Problem, estimate: Estimate, failed: Certificate) -> Finding:
    """If the certificate fails at a minority of the nodes, leave out their equations and the pairs among them."""
    space = problem.space
    added_keys = np.setdiff1d(failed.working.keys, estimate.keys)
    uncertified_keys = np.concatenate([failed.infeasible, added_keys])
    pairs_at_node = np.bincount(np.concatenate(space.ends(uncertified_keys)), minlength=space.nodes)
    already_ignored = np.broadcast_to(np.isinf(problem.levels), space.nodes)
    pairs_at_node[already_ignored] = 0
    ignored = already_ignored | (pairs_at_node > pairs_at_node.max() / 4)

    reason = Reason.WORK_LIMIT if failed.exhausted else Reason.NOT_SIGNIFICANT
    if space.kind.capacities or ignored.mean() > 0.5 or not pairs_at_node.any():
        return Finding.unknown(estimate, reason)
    return _examine_without(problem, estimate, ignored, np.outer(ignored, ignored), reason)


def _examine_without(
    problem: Problem, estimate: Estimate, ignored_nodes: Mask, excluded_pairs: Mask, reason: Reason
) -> Finding:
    """The edges that are determined without the equations of some nodes, whatever the weights of the excluded pairs.

    All other unknowns keep their values, and fail for this `reason`.
    """
    subproblem = _subproblem(problem, ignored_nodes, excluded_pairs)
    space = subproblem.space
    is_excluded = excluded_pairs[space.ends(estimate.keys)]
    partial = examine(subproblem, replace(estimate.only(~is_excluded), space=space))
    edges = partial.only(partial.determined & partial.pairs)

    merged = estimate.joined(edges.estimate.keys)
    merged.values[np.isin(merged.keys, edges.estimate.keys)] = edges.estimate.values
    finding = Finding.unknown(merged, reason)
    determined = np.isin(finding.estimate.keys, edges.estimate.keys)
    finding.low[determined] = edges.low
    finding.high[determined] = edges.high
    return replace(finding, failed=np.where(determined, 0, finding.failed))


def _subproblem(problem: Problem, ignored_nodes: Mask, excluded_pairs: Mask) -> Problem:
    """The problem without some pairs, and with an infinite error level on the equations of some nodes."""
    space = replace(problem.space, allowed=problem.space.allowed_pairs() & ~excluded_pairs)
    return replace(problem, space=space, levels=np.where(ignored_nodes, np.inf, problem.levels))


def _constant_nodes(problem: Problem) -> Mask:
    """The nodes whose states are no more than twice their noise, and whose equations are not ignored already."""
    rows = problem.rows
    is_used = np.isfinite(problem.levels)
    levels = np.where(is_used, problem.levels, 0)
    noise_squares = rows.kept.state_noise.trace() * (rows.noise.measurement * levels) ** 2
    state_squares = (rows.kept.states**2).sum(axis=0)
    constant: Mask = (state_squares <= NOISE_MARGIN**2 * noise_squares) & is_used
    return constant
