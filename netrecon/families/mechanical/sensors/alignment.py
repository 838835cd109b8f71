"""The sensors that are reversed, or out of step with the others. Such a sensor reads  y_j(t) = s_j x_j(t − δ_j).

The signs s and the delays δ are estimated, and then tried on the excerpts of the log. So the advice to correct them is
known to work.

Signs and delays count against the majority of the nodes. They are not tested in a directed class, above
`MOST_TRIAL_NODES` nodes, or while a sensor clips. The test has these further limits:

- A delay that is too short to show in a noisy log can still put a weight just outside its interval.
- A long delay can be missed under heavy damping. Above `_MOST_NODES_RETRIED` nodes, a channel that is very late can
  pass for a node without links.
- A mass without a sensor can look like a reversed sensor next to it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.first_order.advice.trials import MOST_TRIAL_NODES
from netrecon.families.first_order.fit.refine import refine
from netrecon.families.first_order.judge import SLIGHT_MISFIT_SHARE, judge_fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.mechanical.model_tests import MECHANICAL_CRITERIA
from netrecon.families.mechanical.rows import SecondOrderRowBuilder
from netrecon.families.mechanical.sensors.delays import long_delays, short_delays, sums_along_tree
from netrecon.families.mechanical.sensors.free_fit import FreeFit
from netrecon.families.mechanical.weak_form import WeakForm, resampled
from netrecon.lyapunov.constraints import Space
from netrecon.lyapunov.problem import NOISE_MARGIN
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Run, Trajectory

# Newton's method for the delays settles in two to four steps, from a start within a radian of the fastest mode.
_MOST_STEPS = 6
# The delays have settled once a step moves none by more than this share of a row. Messages give them to a tenth.
_SETTLED_ROWS = 0.05
# In a unique result, a node without an edge is searched for a long delay only up to this size. The search costs
# several fits, and a large structure often has such a node.
_MOST_NODES_RETRIED = 32


@dataclass(frozen=True)
class Alignment:
    """How the columns of a log differ from most of its nodes, and the trial in which that was corrected."""

    reversed: Mask  # of each node
    delays: Floats  # of each node and each input, in rows
    trial: Judgement


def misalignment(log: Trajectory, builder: SecondOrderRowBuilder, judgement: Judgement) -> Alignment | None:
    """The signs and delays that the log shows, or None.

    A short delay between nodes shows by itself, in the damping. Any other correction must fit far better.
    """
    nodes = len(log.nodes)
    if builder.kind.directed or nodes > MOST_TRIAL_NODES:
        return None  # one-way dampers cannot be told from a delay
    form = builder.plan.form
    space = judgement.problem.space
    fits_poorly = _fits_poorly(judgement)
    linked = judgement.finding.estimate.matrix.toarray() != 0
    # A wrong estimate inflates the noise of its rows, and those from before any estimate are free of that.
    free = _free_fit(builder.first_rows() if fits_poorly else judgement.problem.rows, linked)
    delays, errors = short_delays(free, form.step)
    is_late = _significant(delays, free.critical_value * errors, form) != 0
    nodes_are_late = is_late[:nodes].any() and _matters(delays[:nodes] * form.step, judgement)

    near = None
    if nodes_are_late or _reversed_in(builder, free).any() or (is_late[nodes:].any() and fits_poorly):
        near = _tried(log, builder, space, start=delays, linked=linked)
    starts = long_delays(builder.head, form) if fits_poorly else []
    far = [_tried(log, builder, space, start, linked=None) for start in starts]

    best = min(filter(None, [near, *far]), key=lambda alignment: _unexplained(alignment.trial), default=None)
    if best and _is_far_better(best.trial, judgement):
        return best
    return near if near and nodes_are_late and not near.reversed.any() else None


def reversed_nodes(links: Floats) -> Mask:
    """The fewer nodes whose reversal leaves no negative link on the maximum spanning tree of these entries of X."""
    sign_changes = sums_along_tree(np.abs(links * links.T), (links < 0).astype(float))
    is_negative = sign_changes.round() % 2 == 1
    _, parts = connected_components(links != 0, directed=False)
    negative_shares = np.bincount(parts, is_negative) / np.bincount(parts)
    return np.asarray(is_negative != (negative_shares[parts] > 1 / 2))


def _fits_poorly(judgement: Judgement) -> bool:
    """Whether more than noise is left over, or some node has no determined edge."""
    if judgement.verdict == "unique" and judgement.problem.space.nodes > _MOST_NODES_RETRIED:
        return False
    links = judgement.links
    linked_nodes = np.union1d(links.source[links.determined], links.target[links.determined])
    return judgement.finding.log_failure is Reason.MODEL_ERROR or len(linked_nodes) < judgement.problem.space.nodes


def _free_fit(rows: Rows, linked: Mask | None) -> FreeFit:
    """The free fit to all pairs or, which is more precise, to the `linked` pairs and those that stand out among all."""
    free = FreeFit.of(rows)
    return free if linked is None else FreeFit.of(rows, linked | free.links)


def _reversed_in(builder: SecondOrderRowBuilder, free: FreeFit) -> Mask:
    """The reversed nodes. Where links may be negative, no trial can show one."""
    return reversed_nodes(free.matrix * free.links) & (not builder.kind.signed)


def _matters(delays: Floats, judgement: Judgement) -> bool:
    """Whether the error (ωδ)² from these delays, in units of time, is a percent or exceeds the margin of an edge."""
    links = judgement.links
    sure = links.determined
    relative_margins = (links.high[sure] - links.weight[sure]) / np.abs(links.weight[sure])
    share = np.ptp(delays) ** 2 * judgement.problem.rows.typical_rate
    return bool(share > relative_margins.min(initial=SLIGHT_MISFIT_SHARE))


def _tried(
    log: Trajectory, builder: SecondOrderRowBuilder, space: Space, start: Floats, linked: Mask | None
) -> Alignment | None:
    """The alignment that Newton's method reaches from these delays.

    None if the method does not converge, if nothing is left to correct, or if the corrected log determines no edge.
    """
    nodes = len(log.nodes)
    form = builder.plan.form
    delays = start
    try:
        for _ in range(_MOST_STEPS):
            shifted = _corrected(log, builder, delays, np.zeros(nodes, bool))
            free = _free_fit(shifted.first_rows(), linked)
            changes, errors = short_delays(free, form.step)
            delays = delays + changes
            if (np.abs(changes) <= np.maximum(errors, _SETTLED_ROWS)).all():
                break
        else:
            return None
        delays = _significant(delays, free.critical_value * errors, form)
        is_reversed = _reversed_in(builder, free)
        if not is_reversed.any() and not delays.any():
            return None
        corrected = _corrected(log, builder, delays, is_reversed)
    except InputError:  # the shifted columns share too few rows
        return None
    trial = judge_fit(refine(corrected, space), MECHANICAL_CRITERIA)
    return Alignment(is_reversed, delays, trial) if trial.links.determined.any() else None


def _significant(delays: Floats, margins: Floats, form: WeakForm) -> Floats:
    """The delays against the node at their median, with 0 for each that is within the margins of both.

    An input has a wider margin. A force that is held from row to row seems half a row off, and the damper of a moving
    boundary acts like a delay of up to a radian.
    """
    median = np.quantile(delays, 0.5, method="lower")
    reference = np.abs(delays[: form.nodes] - median).argmin()
    relative_delays = delays - delays[reference]
    limits = margins + margins[reference]
    limits[form.nodes :] += np.where(form.boundaries, form.width / np.pi, 1 / 2 + _SETTLED_ROWS)
    return np.where(np.abs(relative_delays) > limits, relative_delays, 0.0)


def _is_far_better(trial: Judgement, judgement: Judgement) -> bool:
    """Whether the trial determines the network where the log determines no edge, or has half the residual."""
    if trial.verdict == "unique" and not judgement.links.determined.any():
        return True
    return NOISE_MARGIN**2 * _unexplained(trial) < _unexplained(judgement)


def _unexplained(judgement: Judgement) -> float:
    """The share of the squared acceleration that the fit leaves, in the mean over the nodes."""
    return float(1 - judgement.residuals.explained.mean())


def _corrected(
    log: Trajectory, builder: SecondOrderRowBuilder, delays: Floats, is_reversed: Mask
) -> SecondOrderRowBuilder:
    """The rows of the log's excerpts with these delays and signs undone, at the times that all columns cover."""
    shifts = (delays - np.median(delays)) * builder.plan.form.step
    runs = []
    for excerpt in builder.excerpts:
        times = excerpt.times
        covered = times[(times + shifts.min() >= 0) & (times + shifts.max() <= times[-1])]
        signals = np.hstack([np.where(is_reversed, -excerpt.states, excerpt.states), excerpt.inputs]).T
        columns = [resampled(times, signal, covered + shift) for signal, shift in zip(signals, shifts, strict=True)]
        if len(covered) > 1:
            runs.append(Run(covered, np.column_stack(columns)))
    return builder.for_log(replace(log, runs=tuple(runs)))
