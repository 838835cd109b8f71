"""The steps from a log to its analysis under --hidden."""

from dataclasses import replace

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.first_order.analysis import changes_in, first_order_analysis
from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.guess import Guess
from netrecon.families.first_order.hidden.explanation import (
    explain_fit,
    explain_further_node,
    explain_misfit,
    explain_unplaced_nodes,
)
from netrecon.families.first_order.hidden.fit import HiddenFit, fits_with_hidden_nodes
from netrecon.families.first_order.hidden.judge import hidden_drivers, judge_hidden
from netrecon.families.first_order.hidden.rows import CompletedLog, completed_log
from netrecon.families.first_order.hidden.suspicion import Suspicion, fit_without_step_rows, further_nodes
from netrecon.families.first_order.judge import judge_fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.model_tests.criteria import FIRST_ORDER_CRITERIA
from netrecon.families.first_order.model_tests.feedback import input_follows_node
from netrecon.families.first_order.model_tests.sampling import too_short
from netrecon.families.first_order.preview import preview
from netrecon.families.first_order.shared_analysis import residual_warnings
from netrecon.families.first_order.space import space_of
from netrecon.families.options import Options
from netrecon.families.scale import Scale
from netrecon.families.units import phrasing_of
from netrecon.fitting.drivers import Drivers, drivers_of
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import first_failure
from netrecon.fitting.summary import Mapper
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Mask
from netrecon.model.reasons import Reason
from netrecon.model.result import Preview
from netrecon.model.trajectory import Trajectory


def analyse_hidden(log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
    """Fit and judge a log with hidden nodes. `allowed` marks the pairs that may be linked, with those nodes last."""
    measured = len(log.nodes)
    space = space_of(options.kind, measured + options.hidden, allowed, options.hidden)
    # The start ignores the priors. It needs the links that the paths through the hidden nodes seem to make.
    plain = fit_without_step_rows(log, options, space_of(options.kind, measured), mapper)
    plain_judgement = judge_fit(plain, FIRST_ORDER_CRITERIA)
    completed = completed_log(log, plain.builder, mapper)
    fits = list(fits_with_hidden_nodes(completed, plain, space.allowed_pairs()))
    if fits:
        fit = fits[-1]
        judgement = _judged(fit)
        drivers = hidden_drivers(fit, judgement.finding)
        placed = _count_placed(fit, judgement.finding)
        further = further_nodes(fit, plain)
    else:
        fit = None
        judgement = plain_judgement
        drivers = drivers_of(plain.problem, plain.estimate)
        placed = 0
        further = Suspicion([])
    shown = _preview(log, completed, fit or plain, drivers, judgement)
    changes = changes_in(log, options, plain, Guess(plain_judgement), fit, mapper)

    fixed_explanation = None  # one that does not depend on the scale
    if changes:
        judgement = replace(_undetermined(judgement, space, Reason.CHANGED), misfit=None)
    elif judgement.misfit is not None:
        judgement = _undetermined(judgement, space, Reason.MISFIT)
        has_all_nodes = placed == options.hidden
        fixed_explanation = explain_misfit(judgement, options, shows_further_node=has_all_nodes and bool(further))
    elif placed < options.hidden:
        judgement = _undetermined(judgement, space, Reason.HIDDEN_NODE)
        fixed_explanation = explain_unplaced_nodes(placed, options)
    elif further:
        judgement = further.applied_to(judgement)

    def explanation(scale: Scale) -> Explanation:
        phrasing = phrasing_of(log, options, scale)
        if changes:
            return changes.explanation(judgement, scale.factor, phrasing)
        if fixed_explanation:
            return fixed_explanation
        if further:
            return explain_further_node(judgement, further.names(log), options, phrasing)
        return explain_fit(judgement, log.nodes + options.hidden_names, phrasing)

    drivers = _for_all_nodes(drivers, space.nodes)
    analysis = first_order_analysis(log, options, plain.builder, judgement, drivers, changes, shown, explanation)
    return replace(
        analysis,
        fit=np.pad(analysis.fit[:measured], (0, options.hidden), constant_values=np.nan),
        rank=plain.problem.rows.rank,
        strengths=plain.problem.rows.signal_to_noise,
        warnings=residual_warnings(plain.builder, judgement),
    )


def _judged(fit: HiddenFit) -> Judgement:
    """The judgement, after those tests of the log that do not rest on the rows of the measured nodes alone."""
    judgement = judge_hidden(fit)
    failure = first_failure(test(fit, judgement) for test in (too_short, input_follows_node))
    return judgement if failure is None else judgement.with_failure(failure)


def _count_placed(fit: HiddenFit, finding: Finding) -> int:
    """The hidden nodes that the data show: by the test that added them, or by a link whose interval excludes 0."""
    _, linked_nodes = finding.estimate.space.ends(finding.established.keys)
    measured = fit.builder.plan.nodes
    by_link = np.isin(measured + np.arange(len(fit.evidence)), linked_nodes)
    by_test = np.array([each.significant for each in fit.evidence])
    return int(np.count_nonzero(by_link | by_test))


def _undetermined(judgement: Judgement, space: Space, reason: Reason) -> Judgement:
    """The judgement that determines nothing. Its network is a guess, with no link at a node that was not placed."""
    estimate = judgement.finding.estimate.in_space(space).within_allowed_pairs()
    return replace(judgement, finding=Finding.unknown(estimate, reason))


def _for_all_nodes(drivers: Drivers, nodes: int) -> Drivers:
    """The drivers with gains of 0, and no interval, at the hidden nodes that were not placed."""
    added = ((0, 0), (0, nodes - drivers.gains.shape[1]))
    return Drivers(np.pad(drivers.gains, added), np.pad(drivers.errors, added, constant_values=np.inf))


def _preview(log: Trajectory, completed: CompletedLog, fit: Fit, drivers: Drivers, judgement: Judgement) -> Preview:
    """The preview of some measured nodes, whose neighbours may be hidden."""
    builder = fit.builder
    if isinstance(fit, HiddenFit):
        head = completed.with_hidden_states(builder.head, fit.estimate.matrix.toarray(), drivers.gains)
        builder = replace(builder, excerpts=[head])
    return preview(log, builder, fit.estimate, drivers.gains, judgement.residuals.explained[: len(log.nodes)])
