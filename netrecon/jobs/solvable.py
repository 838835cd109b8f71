"""Say whether data, or a planned experiment, determine the network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netrecon.jobs.reconstruct import reconstruct, without_memory
from netrecon.jobs.request import Request, powers_of
from netrecon.jobs.simulate import DEFAULT_GROWTH, DURATION, SAMPLES, given_starts
from netrecon.model.arrays import Floats
from netrecon.model.capacities import split_capacities
from netrecon.model.classes import CustomClass
from netrecon.model.errors import InputError
from netrecon.model.flow import carried
from netrecon.model.network import Links, Network
from netrecon.model.result import Solvability
from netrecon.model.trajectory import Run, Trajectory
from netrecon.parallel.resources import check_memory
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading import read_network
from netrecon.solve.problem import Estimate
from netrecon.synthetic.systems import WRITTEN_PRECISION
from netrecon.verdict.experiment import judge_experiment, pace_advice
from netrecon.verdict.explanation import explain
from netrecon.verdict.priors.tree import has_loop
from netrecon.verdict.setting import Setting


def solvable(
    data: Any = None,
    network_class: str | CustomClass | None = None,
    *,
    network: Any = None,
    x0: ArrayLike | None = None,
    duration: float | None = None,
    samples: int | None = None,
    discrete: bool = False,
    directed: bool = False,
    method: str = "auto",
    unweighted: bool = False,
    tree: bool = False,
    candidates: Any = None,
    inputs: Sequence[str] = (),
    power: Mapping[str, str] | None = None,
    input_hold: str | None = None,
    noise: float | None = None,
    **reading: Any,
) -> Solvability:
    """Judge logged `data`, or the experiment that starts `network` from `x0` (one start, or a list of them).

    For an experiment the verdict follows the theory, and `recoverable` says whether a run of this `duration`,
    number of `samples` and `noise` would do. The other arguments are those of `reconstruct`.
    """
    request = Request(
        network_class=network_class,
        discrete=discrete,
        directed=directed,
        method=method,
        unweighted=unweighted,
        tree=tree,
        candidates=candidates,
        input_hold=input_hold,
        noise=noise,
        power=powers_of(power),
    )
    if (data is None) == (network is None):
        raise InputError("Give either logged data, or a planned experiment as network and x0.")
    if data is None:
        if inputs or power or request.kind.memory:
            raise InputError(
                "A planned experiment is a free run with every mass measured. "
                "To rehearse inputs or the class thermal, make a log with simulate and give that to solvable."
            )
        return _planned(
            read_network(network, directed=request.kind.directed), given_starts(x0), duration, samples, request
        )
    if not (x0 is None and duration is None and samples is None):
        raise InputError(
            "x0, duration and samples describe a planned experiment. Use them with network, not with data."
        )
    result = reconstruct(data, **vars(request), inputs=inputs, **reading)
    return Solvability(
        nodes=result.nodes,
        network_class=result.network_class,
        verdict=result.verdict,
        cause=result.cause,
        reason=result.reason,
        advice=result.advice,
        rank=result.rank,
        open_pairs=_open_pairs(result._links, result.nodes),
        warnings=result.warnings,
    )


def _planned(
    network: Network, starts: list[Floats], duration: float | None, samples: int | None, request: Request
) -> Solvability:
    nodes = network.nodes
    if not starts or len(starts[0]) != len(nodes):
        raise InputError(f"The network has {len(nodes)} nodes, so x0 needs {len(nodes)} values, in the nodes' order.")
    if (samples is not None and samples < 2) or (duration is not None and not 0 < duration < np.inf):
        raise InputError("A planned run needs a duration above 0, and at least 2 samples.")
    check_memory(len(nodes), "the network")
    truth, warnings = _in_class(network, request)
    with one_blas_thread():
        judgement = judge_experiment(truth, np.array(starts), request.priors, request.shown_shift)
        explanation = explain(judgement, Setting(nodes, request.name, len(starts), request.priors))

    recoverable, advice, reason = False, explanation.advice, explanation.reason
    if judgement.verdict == "unique":
        runs = _rehearsal(truth, nodes, starts, duration, samples, request)
        with one_blas_thread():
            rehearsal = without_memory(runs, request, real=False)
        recoverable = rehearsal.verdict == "unique"
        reason = "In theory, this experiment determines the network."
        advice = ["Go ahead: a rehearsal at this sampling and noise recovered it."]
        if not recoverable:
            pace = [] if request.discrete else pace_advice(truth, duration or DURATION, samples or SAMPLES)
            advice = [
                f"A rehearsal at this sampling and noise fell short. {rehearsal.reason}",
                *(pace or rehearsal.advice),
            ]
    return Solvability(
        nodes=nodes,
        network_class=request.name,
        verdict=judgement.verdict,
        cause=judgement.cause,
        reason=reason,
        advice=tuple(advice),
        rank=judgement.problem.rows.rank,
        open_pairs=_open_pairs(judgement.finding.links(), nodes),
        recoverable=recoverable,
        warnings=warnings,
    )


def _in_class(network: Network, request: Request) -> tuple[Estimate, tuple[str, ...]]:
    """The network's weights in the class. A diagonal counts where the class leaves it free."""
    space, kind, matrix = request.space(network.nodes), request.kind, network.matrix
    capacity = split_capacities(matrix)[0] if kind.capacities else np.ones(space.nodes)
    flows = matrix * capacity[:, None]
    if not kind.directed and not np.allclose(flows, flows.T, rtol=WRITTEN_PRECISION, atol=0):
        raise InputError(f"The network's matrix is not symmetric, as the class {kind.name} needs. Try --directed.")
    keys = np.flatnonzero(space.keyed(flows))
    truth = Estimate(space, keys, (flows if kind.directed else (flows + flows.T) / 2).ravel()[keys], capacity)
    faults = {
        "has negative weights; give −L in place of L, or use the class symmetric": not kind.signed
        and (truth.values < 0).any(),
        "has weights other than 1; leave out --unweighted": request.unweighted and (truth.values != 1).any(),
        "has a loop; leave out --tree": request.tree and has_loop(truth),
        "has edges that --candidates rules out": space.allowed is not None and not space.allowed.ravel()[keys].all(),
    }
    for fault, present in faults.items():
        if present:
            raise InputError(f"The network {fault}.")

    rest = (matrix.diagonal() - request.shown_shift - truth.matrix.diagonal()) * capacity * matrix.diagonal().any()
    if kind.diagonal == "none":
        differs = np.abs(rest).max() > WRITTEN_PRECISION * np.abs(matrix).max()
        return truth, (f"The matrix's diagonal is not that of the class {kind.name}, which was used instead.",) * int(
            differs
        )
    truth = truth.joined(space.diagonal_keys())
    truth.values[~space.is_pair(truth.keys)] = np.maximum(-rest, 0) if kind.diagonal == "leak" else rest
    return truth, ("An edge list has no diagonal, so no node has a leak or a rate of its own.",) * network.edges_only


def _rehearsal(
    truth: Estimate,
    nodes: tuple[str, ...],
    starts: list[Floats],
    duration: float | None,
    samples: int | None,
    request: Request,
) -> Trajectory:
    count, shift = samples or SAMPLES, request.kind.row_shift(discrete=request.discrete)
    times = np.arange(float(count)) if request.discrete else np.linspace(0, duration or DURATION, count)
    matrix, states = truth.matrix.toarray() - shift * np.eye(len(nodes)), [np.array(starts)]
    with np.errstate(over="ignore", invalid="ignore"):
        step = carried(matrix, times[1], discrete=request.discrete).T
        # A run that outgrows floating point ends there.
        while len(states) < count and np.abs(ahead := states[-1] @ step).max() < DEFAULT_GROWTH:
            states.append(ahead)
    if len(states) < 2:
        raise InputError("The run outgrows floating point within one step. Shorten --duration, or add --samples.")
    runs = np.stack(states, axis=1)
    runs += np.random.default_rng(0).normal(0, request.noise or 0, runs.shape)
    return Trajectory(nodes, tuple(Run(times[: len(states)], run) for run in runs))


def _open_pairs(links: Links, nodes: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    ends = zip(links.source[~links.determined], links.target[~links.determined], strict=True)
    return tuple((nodes[first], nodes[second]) for first, second in ends)
