"""Recover a network from logged runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.equations.summary import Mapper, excerpts_of
from netrecon.jobs.analysis import LOOP, analyse, fitted
from netrecon.jobs.assembly import result_of
from netrecon.jobs.request import Request, powers_of
from netrecon.model.classes import CLASSES, CustomClass
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory, fitting_threads, reuse_freed_memory
from netrecon.reading import read
from netrecon.solve.lyapunov import plain_lyapunov
from netrecon.verdict.explanation import Explanation, Setting, explain
from netrecon.verdict.finding import Finding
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
    power: Mapping[str, str] | None = None,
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
        power=powers_of(power),
    )
    reuse_freed_memory()
    inputs = [*([inputs] if isinstance(inputs, str) else inputs), *request.power]
    trajectory = read(data, inputs=inputs, default_step=1.0 if discrete else None, **reading)
    if not trajectory.nodes:
        raise InputError(f"{trajectory.label}: no column is left as a node. Check --columns, --exclude and --input.")
    if method == "lyapunov" and trajectory.inputs:
        raise InputError("--method lyapunov is for free runs. Use --method auto with --input.")
    request.homes(trajectory)  # a wrong name is refused before the work
    check_memory(len(trajectory.nodes), trajectory.label)
    with fitting_threads(len(trajectory.nodes)):
        if request.kind.memory:
            from netrecon.jobs.thermal import with_memory  # other classes need not wait for its imports

            result = with_memory(trajectory, request, excerpts_of(trajectory, None)[0])
        else:
            result = _without_memory(trajectory, request, mapper)
    given = {name: _plain(value) for name, value in reading.items() if _plain(value) not in (None, [])}
    return replace(result, _options=request.options() | {"inputs": list(trajectory.inputs)} | given)


def _without_memory(trajectory: Trajectory, request: Request, mapper: Mapper) -> Reconstruction:
    evidence, judgement = analyse(trajectory, request, mapper)
    judgement, failure = _by_method(evidence, with_priors(judgement, request), request)
    setting = _setting(trajectory, request, evidence, judgement)
    explanation = Explanation(failure, ["Use --method auto."]) if failure else explain(judgement, setting)
    result = result_of(trajectory, request, evidence, judgement, explanation)
    if _may_have_hidden_masses(trajectory, request, evidence, judgement):
        from netrecon.jobs.thermal import with_guess_from_memory

        return with_guess_from_memory(result, trajectory, request, evidence.head)
    return result


def _may_have_hidden_masses(trajectory: Trajectory, request: Request, evidence: Evidence, judgement: Judgement) -> bool:
    """Whether the class fails on the log of a rig. Model error then sways its estimate more than the links do."""
    kind = request.kind
    # One log of a rig may be driven too smoothly for that to show.
    rig = evidence.driven or (kind.capacities and len(trajectory.runs) == 1 and not evidence.exact)
    failed = judgement.finding.resolution is None and judgement.left.excess.any() and judgement.misfit != LOOP
    diffusion = kind.capacities or (kind.diffusive and request.tree and not request.unweighted)
    return bool(rig and failed and diffusion and not request.discrete)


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
        if kind.name != space.kind.name and not kind.memory:
            other = replace(
                evidence,
                offset=kind.offset,
                shift=replace(request, network_class=kind.name, method="auto", unweighted=False, power={}).shift,
            )
            if not fitted(other, replace(space, kind=kind, allowed=None)).excess:
                return kind.name
    return None


def _plain(option: Any) -> Any:
    """An option of `read` as JSON can hold it. An array of times is data, not an option."""
    if isinstance(option, list | tuple) and all(isinstance(each, str) for each in option):
        return list(option)
    if isinstance(option, np.number):
        return option.item()
    if option is None or isinstance(option, str | int | float):
        return option
    return str(option) if np.ndim(option) == 0 else None
