"""The finding of a fit with hidden nodes: that of its linearised problem, less what those nodes leave open."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.hidden.fit import HiddenFit
from netrecon.families.first_order.hidden.problem import HiddenDesign, HiddenProblem
from netrecon.families.first_order.judge import MISFIT_SHARE, as_misfit, examined
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.drivers import Drivers, drivers_of
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.trapezoid import untrapezoid
from netrecon.model.arrays import Floats, Mask
from netrecon.model.capacities import part_means
from netrecon.model.chances import Z_95
from netrecon.model.reasons import Reason
from netrecon.solvers.linear_algebra import scaled_pseudoinverse


def judge_hidden(fit: HiddenFit) -> Judgement:
    """Judge the fit as any other is judged, and then allow for the two ways in which hidden nodes can be replaced."""
    residuals = fit.residuals
    unjudged = Judgement(problem=fit.problem, finding=Finding.unknown(fit.estimate, Reason.MISFIT), residuals=residuals)
    if not fit.estimate.converged:
        return unjudged.undetermined(Reason.NO_CONVERGENCE)
    if residuals.shares.max() > MISFIT_SHARE:
        return as_misfit(unjudged)

    measured = fit.builder.plan.nodes
    judgement = examined(_with_discretisation_errors(fit), fit.estimate, residuals)
    # Another solution of the linearised problem need not fit the data.
    finding = replace(judgement.finding, alternative=None)
    finding = finding.with_failures({Reason.HIDDEN_NODE: _may_be_paths(finding, measured)})
    if finding.estimate.space.kind.capacities and finding.resolution is not None:
        finding = _with_any_leak(finding, measured)
    return replace(judgement, finding=finding)


def _with_discretisation_errors(fit: HiddenFit) -> HiddenProblem:
    """The problem with levels that allow for the step τ between the samples.

    Its derivatives are those of continuous time. The samples see a mode λ as (2/τ) tanh(λτ/2), which responds less to a
    change, by the factor cosh²(λτ/2). That is taken at the rate of the fastest hidden node.
    """
    rate = np.abs(fit.problem.observer.dynamics.diagonal()).max()
    return replace(fit.problem, levels=fit.problem.levels * np.cosh(rate * fit.builder.head.step / 2) ** 2)


def _may_be_paths(finding: Finding, measured: int) -> Mask:
    """The links among the possible neighbours of a hidden node whose own links are not all determined.

    Such links and those of the hidden node can replace each other in a way that is not linear, as the star–mesh
    transform shows. So the linearised intervals cannot be trusted there.

    This is usual in a randomly forced log. Its estimate is then mostly right, but those links stay undetermined.
    """
    space = finding.estimate.space
    first, second = space.ends(finding.estimate.keys)
    failing = np.zeros(len(first), bool)
    for hidden_node in range(measured, space.nodes):
        its_links = finding.pairs & (second == hidden_node)
        if not finding.determined[its_links].all():
            neighbours = first[its_links]
            failing |= finding.pairs & np.isin(first, neighbours) & np.isin(second, neighbours)
    return failing


def _with_any_leak(finding: Finding, measured: int) -> Finding:
    """Widen the intervals of an rc network by the leaks that its hidden nodes could have. The fit gives them none.

    No sensor fixes the scale of a hidden state. So the data stay the same if its links v grow by a share s, its
    capacity by the factor (1 + s)², and each neighbour's leak g falls by s v, with a leak of its own to match. No leak
    can be negative, so s is at most the least g / v. The larger capacity also lowers all weights, since their unit
    is the mean capacity. The sum of all leaks, which is the heat loss, grows by s² Σ v.
    """
    estimate = finding.estimate
    space = estimate.space
    first, second = space.ends(estimate.keys)
    is_leak = np.isin(estimate.keys, space.diagonal_keys())
    largest_leaks = np.zeros(space.nodes)
    largest_leaks[first[is_leak]] = finding.high[is_leak]
    to_hidden = estimate.edges & (first < measured) & (second >= measured)
    # A hidden node that is linked only to other hidden ones has no such limit.
    growth = np.append(np.zeros(measured), np.full(space.nodes - measured, np.inf))
    np.minimum.at(growth, second[to_hidden], largest_leaks[first[to_hidden]] / estimate.values[to_hidden])
    covariance = finding.covariance
    if np.isinf(growth).any() or covariance is None:
        return Finding.unknown(estimate, Reason.UNKNOWN_SCALE)

    leak_changes = np.bincount(first[to_hidden], (growth[second] * estimate.values)[to_hidden], space.nodes)
    unit_growth = part_means(estimate.capacity * (1 + growth) ** 2, estimate.components)[first]
    link_growth = np.where(finding.pairs, (1 + growth[first]) * (1 + growth[second]), 1)
    low = np.where(is_leak, np.maximum(finding.low - leak_changes[first], 0), finding.low)
    low = np.where(space.is_capacity(estimate.keys), low, low / unit_growth)

    # As in `edge_tests.not_identifiable`, a weight fails if its range exceeds √(margin of error · weight).
    margins = space.critical_value() * (finding.high - finding.low) / (2 * Z_95)
    has_range = estimate.edges & ((link_growth - 1) ** 2 * estimate.values > margins)
    finding = finding.with_failures({Reason.NOT_IDENTIFIABLE: has_range})
    loss_growth = np.sum((growth[second] ** 2 * estimate.values)[to_hidden])
    leak_bounds = np.where(is_leak & (leak_changes[first] > 0), loss_growth / Z_95, 0)
    return replace(
        finding,
        low=low,
        high=finding.high * link_growth,
        unidentifiable=finding.unidentifiable | has_range,
        covariance=replace(covariance, bound=np.hypot(covariance.bound, leak_bounds)),
    )


def hidden_drivers(fit: HiddenFit, finding: Finding) -> Drivers:
    """The offsets and the gains of all nodes. Those of a hidden node share its unknown scale, and get no interval."""
    estimate = finding.estimate
    errors = np.hypot(drivers_of(fit.problem, estimate).errors, _errors_from_fit(fit.problem, finding))
    errors[:, fit.builder.plan.nodes :] = np.inf
    gains = fit.gains
    if fit.builder.driven:
        gains = untrapezoid(gains, estimate.matrix.toarray(), estimate.capacity, fit.builder.head.step)
    return Drivers(gains, errors)


def _errors_from_fit(problem: HiddenProblem, finding: Finding) -> Floats | float:
    """What the errors of the weights w and of the nuisance parameters γ add to those of the gains (driver × node).

    The gains change by  −(A_d δw + N_d δγ),  where A_d and N_d are the columns in the rows of the drivers. In the kept
    rows,  δγ = N⁺ (e − A δw),  and N⁺ e is independent of δw.
    """
    driving = problem.rows.driving
    if finding.covariance is None or not len(driving):
        return 0.0
    estimate = finding.estimate
    to_drivers = scaled_pseudoinverse(driving.drivers)
    states = (to_drivers @ driving.states).T
    rates = estimate.matrix @ states
    sensitivities = problem.in_driving_rows.combined(to_drivers)
    in_drivers = HiddenDesign(
        problem.space, states, rates, np.ones(states.shape), estimate.capacity, rates, sensitivities
    )
    kept = problem.design(estimate)

    through_nuisance = in_drivers.nuisance_columns @ scaled_pseudoinverse(kept.nuisance_columns)
    jacobian = in_drivers.columns_with_nuisance(estimate.keys).toarray()
    jacobian -= through_nuisance @ kept.columns_with_nuisance(estimate.keys)
    from_weights = finding.covariance.propagated(jacobian).errors
    from_nuisance = np.linalg.norm(through_nuisance * problem.noise_in(kept), axis=1)
    return np.asarray(np.hypot(from_weights, from_nuisance).reshape(states.shape).T)
