"""Recover a network from logged runs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from netrecon.equations.evidence import gather
from netrecon.equations.summary import Mapper, excerpts_of
from netrecon.jobs.assembly import result_of
from netrecon.jobs.request import Request, powers_of
from netrecon.model.classes import CustomClass
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory, reuse_freed_memory
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading import read
from netrecon.solve.refine import refine
from netrecon.verdict.decision import decide
from netrecon.verdict.explanation import explain
from netrecon.verdict.hidden_masses import may_have_hidden_masses, with_guess
from netrecon.verdict.setting import setting_of


def reconstruct(
    data: Any,
    network_class: str | CustomClass,
    *,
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
        directed=directed,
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
    with one_blas_thread():
        if request.kind.memory:
            from netrecon.jobs.thermal import with_memory  # other classes need not wait for its imports

            result = with_memory(trajectory, request, excerpts_of(trajectory, None)[0])
        else:
            result = without_memory(trajectory, request, mapper)
    given = {name: _plain(value) for name, value in reading.items() if _plain(value) not in (None, [])}
    return replace(result, _options=request.options() | {"inputs": list(trajectory.inputs)} | given)


def without_memory(
    trajectory: Trajectory, request: Request, mapper: Mapper = map, *, real: bool = True
) -> Reconstruction:
    """Only a `real` log can have masses that no sensor sees, and a rehearsal has none."""
    space, priors = request.space(trajectory.nodes), request.priors
    evidence = gather(
        trajectory, space.kind, discrete=request.discrete, noise=request.noise, hold=request.input_hold, mapper=mapper
    )
    fit = refine(evidence, space)
    judgement = decide(fit, priors, request.method)
    explanation = explain(judgement, setting_of(trajectory, request.name, priors, fit, judgement))
    result = result_of(trajectory, request, fit.evidence, judgement, explanation)
    if real and may_have_hidden_masses(fit.evidence, judgement, priors, len(trajectory.runs)):
        from netrecon.jobs.thermal import TooShort, with_memory

        with suppress(TooShort):
            thermal = with_memory(trajectory, replace(request, network_class="thermal"), evidence.head)
            return with_guess(result, thermal, capacities=space.kind.capacities, absolute=bool(request.power))
    return result


def _plain(option: Any) -> Any:
    """An option of `read` as JSON can hold it. An array of times is data, not an option."""
    if isinstance(option, list | tuple) and all(isinstance(each, str) for each in option):
        return list(option)
    if isinstance(option, np.number):
        return option.item()
    if option is None or isinstance(option, str | int | float):
        return option
    return str(option) if np.ndim(option) == 0 else None
