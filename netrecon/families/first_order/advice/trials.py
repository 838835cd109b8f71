"""Try other models on data that the user's own does not explain, so that only one that fits is advised."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.advice.late_inputs import apparent_delays
from netrecon.families.first_order.decision import judge_with_priors
from netrecon.families.first_order.directed import directed_form
from netrecon.families.first_order.fit.refine import Fit, refine
from netrecon.families.first_order.hidden.suspicion import Suspicion
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.model_tests.criteria import FIRST_ORDER_CRITERIA
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.rows.choice import first_order_rows
from netrecon.families.first_order.space import space_of
from netrecon.fitting.row_builder import RowBuilder
from netrecon.model.classes import CLASSES, NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Trajectory

# A trial takes seconds up to this many nodes, and minutes beyond.
MOST_TRIAL_NODES = 300
# What counts as small: for a weight as a share of a typical one, and for the relative change of the states in a step.
_SMALL_SHARE = 0.1


def fitting_class(fit: Fit, judgement: Judgement, priors: Priors, log: Trajectory) -> str | None:
    """On a misfit, the options for the narrowest other class that leaves only noise under the same priors.

    A wider class can absorb most of a hidden node, so its fit must also pass the test for one.
    """
    space = fit.problem.space
    class_is_at_fault = judgement.residuals.excess.any() or judgement.directions_differ
    if judgement.misfit is None or not class_is_at_fault or space.nodes > MOST_TRIAL_NODES or priors.custom:
        return None
    builder = fit.builder
    # The rows of an undirected class's free runs hold for real eigenvalues alone, so a directed class needs new ones.
    rows_allow_direction = space.kind.directed or builder.driven
    for kind in _other_classes(space.kind, priors):
        if kind.directed and not rows_allow_direction:
            builder = _rows_from_excerpts(fit, log, kind, discrete=fit.builder.discrete)
            rows_allow_direction = True
        trial = refine(replace(builder, kind=kind), space_of(kind, space.nodes, space.allowed))
        if trial.residuals.excess.any() or Suspicion.of(trial):
            continue
        if _fits_and_determines_something(judge_with_priors(trial, priors, FIRST_ORDER_CRITERIA)):
            return _options_for(kind, current=space.kind)
    return None


def _other_classes(current: NetworkClass, priors: Priors) -> list[NetworkClass]:
    """The classes to try, narrowest first. All undirected ones come first, and then the user's with directed links."""
    kinds = [kind for kind in CLASSES if kind.family == current.family]
    kinds.sort(key=lambda kind: (kind.diagonal != "none", kind.signed))
    candidates = []
    if not current.directed:
        candidates += [kind for kind in kinds if not kind.directed]
    if not priors.tree:
        directed = [directed_form(kind) for kind in kinds if kind.directed or not kind.signed]
        candidates += sorted(directed, key=lambda kind: kind.name != current.name)
    others = [kind for kind in candidates if kind.name != current.name or kind.directed != current.directed]
    if priors.unweighted:
        return [replace(kind, signed=False) for kind in others if not kind.offset]
    return others


def _options_for(kind: NetworkClass, current: NetworkClass) -> str:
    """The options on the command line that change the current class into this one."""
    options = []
    if kind.name != current.name:
        options.append(f"--class {kind.name}")
    if kind.directed and not kind.signed:
        options.append("--directed")
    return " ".join(options)


def _fits_and_determines_something(judgement: Judgement) -> bool:
    """A class with as many unknowns as there are equations fits anything, so a fit alone is no reason to advise it."""
    if judgement.misfit is not None or judgement.residuals.excess.any():
        return False
    return bool(judgement.finding.determined.any())


def _rows_from_excerpts(fit: Fit, log: Trajectory, kind: NetworkClass, *, discrete: bool) -> RowBuilder:
    """New rows for this class, from the excerpts that the fit kept of the log."""
    runs = tuple(Run(excerpt.times, np.hstack([excerpt.states, excerpt.inputs])) for excerpt in fit.builder.excerpts)
    return first_order_rows(replace(log, runs=runs), kind, discrete=discrete, noise=fit.builder.plan.noise, hold=None)


def fits_in_discrete_time(fit: Fit, judgement: Judgement, priors: Priors, log: Trajectory) -> bool:
    """Whether data that fail in continuous time determine a network of the same class in discrete time."""
    builder = fit.builder
    space = fit.problem.space
    rows = fit.problem.rows
    if builder.discrete or not builder.head.even or space.nodes > MOST_TRIAL_NODES or priors.custom:
        return False
    # Where a step changes little, discrete and continuous time are the same to within what the residual shows.
    has_large_steps = not rows.rank or rows.typical_rate * builder.head.step > _SMALL_SHARE
    is_coarse_free_run = has_large_steps and not builder.driven
    if not is_coarse_free_run and not judgement.residuals.excess.any():
        return False
    try:
        discrete_rows = _rows_from_excerpts(fit, log, space.kind, discrete=True)
    except InputError:
        return False
    trial = judge_with_priors(refine(discrete_rows, space), priors, FIRST_ORDER_CRITERIA)
    return _determines_sparse_network(trial)


def _determines_sparse_network(trial: Judgement) -> bool:
    """Whether a trial in discrete time fits closely, determines all its edges, and rules out weak ones.

    Samples of a continuous process fit in discrete time too. But then each path of two links shows as a weak third.
    """
    finding = trial.finding
    if finding.resolution is None or not finding.determined[finding.pairs].all() or not finding.pairs.any():
        return False
    typical = trial.problem.typical_weight(finding.estimate)
    has_no_weak_edge = finding.weakest(0) > _SMALL_SHARE * typical
    rules_out_paths = finding.resolution < typical**2 / 4
    return bool(has_no_weak_edge and rules_out_paths and trial.residuals.shares.max() < _SMALL_SHARE**2)


def confirmed_delays(fit: Fit, log: Trajectory) -> dict[int, int]:
    """Map each input that seems late to its delay in rows, if the class fits once the inputs are shifted by that.

    Heat that crosses a wall seems late too. But it is spread out in time, and no shift mends that.
    """
    delays = apparent_delays(fit.builder)
    space = fit.problem.space
    if not delays or space.nodes > MOST_TRIAL_NODES:
        return {}
    shifted_log = replace(log, runs=_runs_with_delayed_inputs(fit.builder, delays))
    builder = first_order_rows(
        shifted_log, space.kind, discrete=fit.builder.discrete, noise=fit.builder.plan.noise, hold=None
    )
    if refine(builder, space).residuals.excess.any():
        return {}
    return delays


def _runs_with_delayed_inputs(builder: RowBuilder, delays: dict[int, int]) -> tuple[Run, ...]:
    """The excerpts with these inputs moved down by so many rows, less the first rows, which then lack a value."""
    longest = max(delays.values())
    runs = []
    for excerpt in builder.excerpts:
        if len(excerpt.times) <= 2 * longest:
            continue
        inputs = [np.roll(column, delays.get(number, 0)) for number, column in enumerate(excerpt.inputs.T)]
        values = np.column_stack([excerpt.states, *inputs])
        runs.append(Run(excerpt.times[longest:], values[longest:]))
    return tuple(runs)
