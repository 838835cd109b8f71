"""Recover a network from logged runs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.equations.summary import Mapper
from netrecon.jobs.analysis import analyse, fitted
from netrecon.jobs.preview import preview
from netrecon.jobs.request import Request
from netrecon.model.arrays import Floats
from netrecon.model.classes import CLASSES, CustomClass
from netrecon.model.errors import InputError
from netrecon.model.network import Links
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory, fitting_threads, reuse_freed_memory
from netrecon.reading import read
from netrecon.solve.drivers import Drivers, drivers_of
from netrecon.solve.lyapunov import plain_lyapunov
from netrecon.solve.problem import Estimate
from netrecon.verdict.explanation import Explanation, Setting, explain
from netrecon.verdict.finding import INTERVAL, Finding
from netrecon.verdict.judgement import Judgement
from netrecon.verdict.methods import with_matrix
from netrecon.verdict.unweighted import with_unit_weights

# Trying the other classes on a misfit takes seconds up to here, and minutes beyond.
_MOST_NODES_TO_TRY = 300


def reconstruct(
    data: Any,
    network_class: str | CustomClass,
    *,
    discrete: bool = False,
    method: str = "auto",
    unweighted: bool = False,
    tree: bool = False,
    candidates: Any = None,
    inputs: Sequence[str] = (),
    input_hold: str | None = None,
    noise: float | None = None,
    mapper: Mapper = map,
    **reading: Any,
) -> Reconstruction:
    """Recover X in dx/dt = X x (+ B u + b) from runs, and say whether they determine it.

    `data` is anything that `read` takes, and further keywords go to `read`. The others are the options of
    `netrecon reconstruct`. `mapper` works like the built-in `map`, and may spread the summarising of runs.
    """
    request = Request(
        network_class=network_class,
        discrete=discrete,
        method=method,
        unweighted=unweighted,
        tree=tree,
        candidates=candidates,
        input_hold=input_hold,
        noise=noise,
    )
    reuse_freed_memory()
    trajectory = read(data, inputs=inputs, default_step=1.0 if discrete else None, **reading)
    if not trajectory.nodes:
        raise InputError(f"{trajectory.label}: no column is left as a node. Check --columns, --exclude and --input.")
    if method == "lyapunov" and trajectory.inputs:
        raise InputError("--method lyapunov is for free runs. Use --method auto with --input.")
    check_memory(len(trajectory.nodes), trajectory.label)
    with fitting_threads(len(trajectory.nodes)):
        evidence, judgement = analyse(trajectory, request, mapper)
        judgement, failure = _by_method(evidence, with_priors(judgement, request), request)
        setting = _setting(trajectory, request, evidence, judgement)
        explanation = Explanation(failure, ["Use --method auto."]) if failure else explain(judgement, setting)
        result = _result(trajectory, request, evidence, judgement, explanation)
    given = {name: _plain(value) for name, value in reading.items() if _plain(value) not in (None, [])}
    return replace(result, _options=request.options() | {"inputs": list(trajectory.inputs)} | given)


def with_priors(judgement: Judgement, request: Request) -> Judgement:
    if request.unweighted:
        return with_unit_weights(judgement)
    if request.custom:
        from netrecon.verdict.custom import within_constraints  # cvxpy takes a second to load

        return within_constraints(judgement, request.custom, request.memory)
    return judgement


def unused_priors(request: Request) -> tuple[str, ...]:
    priors = {
        "--unweighted if all weights are 1": not (request.unweighted or request.kind.capacities),
        "--tree if there are no loops": not request.tree,
        "--candidates if only some pairs can be linked": request.candidates is None,
        "--class laplacian or adjacency if no weight is negative": request.kind.signed,
    }
    return () if request.custom else tuple(prior for prior, open_to_give in priors.items() if open_to_give)


def _by_method(evidence: Evidence, judgement: Judgement, request: Request) -> tuple[Judgement, str | None]:
    """The judgement with the weights of the chosen method, and why that method failed, if it did."""
    if request.method == "auto" or request.custom or judgement.misfit is not None:
        return judgement, None
    estimate, space = judgement.finding.estimate, judgement.problem.space
    if request.method == "lyapunov":
        gramian = evidence.summary.whole_gramian
        matrix = plain_lyapunov(gramian.P, gramian.Q)
        failure = "P is numerically singular, so no unique solution exists for the plain Lyapunov solve."
        matrix = None if matrix is None else matrix - request.memory * np.eye(space.nodes)
    else:
        from netrecon.solve.convex import Convex

        best = Convex(judgement.problem, estimate.joined(space.all_pairs(), space.diagonal_keys())).best()
        matrix, failure = best and best[0].matrix.toarray(), "cvxpy's solver did not converge."
    if matrix is None:
        return replace(judgement, finding=Finding.unknown(estimate)), failure
    own = with_matrix(judgement, matrix)
    lost = judgement.verdict == "unique" and own.verdict != "unique"
    return own, f"The method {request.method} is too inexact on these data to tell the edges apart." if lost else None


def _setting(trajectory: Trajectory, request: Request, evidence: Evidence, judgement: Judgement) -> Setting:
    head = evidence.head
    # Pure noise has a range of about seven standard deviations.
    reach = np.ptp(np.nan_to_num(head.states - head.states[0]), axis=0).max()
    still = reach <= 10 * evidence.noise_level(judgement.problem.rows)
    return Setting(
        trajectory.nodes,
        request.name,
        len(trajectory.runs),
        exact=evidence.exact,
        driven=evidence.driven or bool(trajectory.inputs),
        step=None if request.discrete else head.step,
        duration=evidence.summary.duration,
        standing_still=bool(still),
        too_coarse=evidence.too_coarse_at(judgement.left.excess > 0),
        priors=unused_priors(request),
        prior_given=request.tree or request.candidates is not None,
        fitting_class=_fitting_class(evidence, judgement, request),
    )


def _fitting_class(evidence: Evidence, judgement: Judgement, request: Request) -> str | None:
    """On a misfit, the narrowest other class that leaves only noise."""
    space = judgement.problem.space
    if judgement.misfit is None or not judgement.left.excess.any() or space.nodes > _MOST_NODES_TO_TRY:
        return None
    for kind in sorted(CLASSES, key=lambda kind: (kind.diagonal != "none", kind.signed)):
        if kind.name != space.kind.name:
            other = replace(
                evidence,
                offset=kind.offset,
                shift=replace(request, network_class=kind.name, method="auto", unweighted=False).shift,
            )
            if not fitted(other, replace(space, kind=kind, allowed=None)).excess:
                return kind.name
    return None


def _result(
    trajectory: Trajectory, request: Request, evidence: Evidence, judgement: Judgement, explanation: Explanation
) -> Reconstruction:
    problem, finding, left = judgement.problem, judgement.finding, judgement.left
    estimate, space, gramian = finding.estimate, problem.space, evidence.summary.whole_gramian

    def dense(network: Estimate) -> Floats:
        matrix = network.matrix.toarray()
        matrix[np.diag_indices(space.nodes)] += request.memory
        return matrix

    drivers = drivers_of(problem, estimate, finding.draws)
    leak = estimate.on(space.diagonal_keys()).values
    details = {
        "regime": "driven" if evidence.driven or trajectory.inputs else "exact" if evidence.exact else "noisy",
        "input_hold": dict(zip(trajectory.inputs, evidence.holds, strict=True)),
        "left_out": asdict(evidence.summary.left_out),
        "more_runs": explanation.more_runs,
        "start_differently": explanation.start_differently,
        "suspects": explanation.suspects,
    }
    return Reconstruction(
        nodes=trajectory.nodes,
        network_class=request.name,
        matrix=dense(estimate),
        verdict=judgement.verdict,
        reason=explanation.reason,
        advice=tuple(explanation.advice),
        resolution=finding.resolution,
        rank=problem.rows.rank,
        runs=len(trajectory.runs),
        samples=trajectory.samples,
        noise=evidence.noise_level(problem.rows),
        residual=float(np.sqrt(left.left.sum() / max(left.change.sum(), left.left.sum(), 1))),
        fit=left.fit,
        P=gramian.P,
        Q=gramian.Q,
        alternative=dense(finding.alternative) if finding.alternative and evidence.exact else None,
        capacity=estimate.capacity if space.kind.capacities else None,
        leak=leak if space.kind.capacities else None,
        offset=drivers.gains[0] if space.kind.offset else None,
        inputs=trajectory.inputs,
        warnings=trajectory.warnings + _warnings(evidence, judgement),
        _links=finding.links(),
        _gains=_gains(drivers, evidence, judgement) if trajectory.inputs else None,
        _strengths=problem.rows.strengths,
        _preview=preview(evidence, estimate, drivers.gains, left.fit),
        _sources=trajectory.sources,
        _details=details,
    )


def _gains(drivers: Drivers, evidence: Evidence, judgement: Judgement) -> Links:
    """The entries of B, less those that must be weaker than their input's weakest established gain."""
    rows = slice(int(evidence.offset), int(evidence.offset) + len(evidence.holds))
    gains, errors, finding = drivers.gains[rows], drivers.errors[rows].copy(), judgement.finding
    # A node's gains are only as sure as its row of X.
    errors[:, np.concatenate(finding.estimate.space.ends(finding.estimate.keys[~finding.determined]))] = np.inf
    if finding.resolution is None:
        errors[:] = np.inf
    doubt = judgement.problem.sure * errors
    determined = np.abs(gains) > doubt
    weakest = np.where(determined, np.abs(gains), np.inf).min(1, keepdims=True)
    listed = determined | (np.abs(gains) + doubt >= weakest) | np.isinf(weakest)
    half = INTERVAL * errors
    source, target = np.nonzero(listed)
    return Links(source, target, gains[listed], (gains - half)[listed], (gains + half)[listed], determined[listed])


def _warnings(evidence: Evidence, judgement: Judgement) -> tuple[str, ...]:
    out = evidence.summary.left_out
    counts = {
        "missing cells, filled from the samples around them": out.missing_cells,
        "isolated wild values, treated as missing": out.wild_values,
        "outages, which no equation spans": out.outages,
        "rows left out, as a sensor or the logger was off around them": out.rows,
    }
    warnings = [f"{what.capitalize()}: {count}." for what, count in counts.items() if count]
    if evidence.summary.noise_assumed:
        warnings.append("The runs are too short to show their noise. Log for longer, or give it with --noise.")
    elif judgement.misfit is None and judgement.left.excess.any():
        share = float(judgement.left.shares.max())
        warnings.append(f"Smooth errors of up to {share:.1g} of a node's change remain; the intervals allow for them.")
    return tuple(warnings)


def _plain(option: Any) -> Any:
    """An option of `read` as JSON can hold it. An array of times is data, not an option."""
    if isinstance(option, list | tuple) and all(isinstance(each, str) for each in option):
        return list(option)
    if option is None or isinstance(option, str | int | float):
        return option
    return str(option) if np.ndim(option) == 0 else None
