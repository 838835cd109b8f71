"""Say whether data, or a planned experiment, determine the network."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from netrecon.families.family import ONLY_FREE_RUNS
from netrecon.families.options import Options
from netrecon.families.registry import family_of
from netrecon.jobs.reconstruct import reconstruct_with
from netrecon.jobs.request import checked_options, pairs_allowed_by
from netrecon.jobs.result_laws import law_of
from netrecon.model.classes import CustomClass, LawFunction
from netrecon.model.errors import InputError
from netrecon.model.result import Solvability
from netrecon.parallel.resources import check_memory
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading import read_network
from netrecon.synthetic.setup import Experiment, given_starts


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
    forbid: Any = None,
    inputs: Sequence[str] = (),
    power: Mapping[str, str | Sequence[str]] | None = None,
    local: Mapping[str, str] | None = None,
    force: Mapping[str, str] | None = None,
    quantity: str | None = None,
    boundary: Sequence[str] = (),
    signed: bool = False,
    outdoor: str | None = None,
    rating: Mapping[str, str | float] | None = None,
    set_point: Mapping[str, str] | None = None,
    hidden: int = 0,
    law: str | LawFunction | None = None,
    input_hold: str | None = None,
    noise: float | None = None,
    **reading: Any,
) -> Solvability:
    """Judge logged `data`, or the experiment that starts `network` from `x0` (one start, or a list of them).

    For an experiment the verdict follows the theory, and `recoverable` says whether a run of this `duration`,
    number of `samples` and `noise` would do. The other arguments are those of `reconstruct`.
    """
    options = checked_options(
        network_class,
        discrete=discrete,
        directed=directed,
        method=method,
        unweighted=unweighted,
        tree=tree,
        candidates=candidates,
        input_hold=input_hold,
        noise=noise,
        power=power,
        local=local,
        forbid=forbid,
        force=force,
        quantity=quantity,
        boundary=boundary,
        signed=signed,
        outdoor=outdoor,
        rating=rating,
        set_point=set_point,
        hidden=hidden,
        law=law,
    )
    if (data is None) == (network is None):
        raise InputError("Give either logged data, or a planned experiment as network and x0.")
    if data is None:
        if inputs or options.drivers:
            raise InputError(ONLY_FREE_RUNS)
        planned = read_network(network, directed=options.kind.directed)
        _refuse_weights_of_a_law(network)
        return _planned(Experiment(planned, given_starts(x0), duration, samples), options)
    if not (x0 is None and duration is None and samples is None):
        raise InputError(
            "x0, duration and samples describe a planned experiment. Use them with network, not with data."
        )
    result = reconstruct_with(options, data, inputs, reading.pop("mapper", map), reading)
    return Solvability(
        nodes=result.nodes,
        network_class=result.network_class,
        verdict=result.verdict,
        cause=result.cause,
        reason=result.reason,
        advice=result.advice,
        rank=result.rank,
        open_pairs=result._links.undetermined_pairs(result.nodes),
        warnings=result.warnings,
    )


def _refuse_weights_of_a_law(network: Any) -> None:
    """Raise an `InputError` if the network is a result whose links are not linear."""
    law = law_of(network)
    if law not in (None, "linear"):
        raise InputError(
            f"The network is a result with the law {law}, and a planned experiment has linear links. To rehearse a "
            "law, make runs with simulate --law, and give those to solvable with --law. To take the weights for "
            "linear ones all the same, give the result's matrix.csv as the network."
        )


def _planned(experiment: Experiment, options: Options) -> Solvability:
    nodes = experiment.network.nodes
    if not experiment.starts or len(experiment.starts[0]) != len(nodes):
        raise InputError(f"The network has {len(nodes)} nodes, so x0 needs {len(nodes)} values, in the nodes' order.")
    too_few_samples = experiment.samples is not None and experiment.samples < 2
    wrong_duration = experiment.duration is not None and not 0 < experiment.duration < math.inf
    if too_few_samples or wrong_duration:
        raise InputError("A planned run needs a duration above 0, and at least 2 samples.")
    check_memory(len(nodes), "the network")
    with one_blas_thread():
        return family_of(options.kind).judge_plan(experiment, options, pairs_allowed_by(options, nodes))
