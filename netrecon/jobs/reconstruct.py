"""Recover a network from logged runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from netrecon.families.assembly import result_of
from netrecon.families.options import Options
from netrecon.families.registry import family_of
from netrecon.fitting.summary import Mapper
from netrecon.jobs.request import checked_options, pairs_allowed_by, reported_options, with_patterns_expanded
from netrecon.model.classes import CustomClass, LawFunction
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory, reuse_freed_memory
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading import read
from netrecon.reading.clock.spelling import with_dates
from netrecon.reading.clock.window import clock_unit_of, dating_of, period_of
from netrecon.reading.logs import Log
from netrecon.reading.units.for_fit import FitUnits
from netrecon.reading.units.ratings import rated
from netrecon.writing.options import plain_option
from netrecon.writing.outlets import Writers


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
    mapper: Mapper = map,
    **reading: Any,
) -> Reconstruction:
    """Recover X in dx/dt = X x (+ B u + b) from runs, and say whether they determine it.

    `data` is anything that `read` takes, and further keywords go to `read`. The others are the options of
    `netrecon reconstruct`. `mapper` works like the built-in `map`, and may spread the summarising of runs.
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
    return reconstruct_with(options, data, inputs, mapper, reading)


def reconstruct_with(
    options: Options, data: Any, inputs: Sequence[str], mapper: Mapper, reading: Mapping[str, Any]
) -> Reconstruction:
    """Read the data, have the family of the class analyse them, and assemble the result."""
    reuse_freed_memory()
    if isinstance(inputs, str):
        inputs = [inputs]
    inputs = [*inputs, *options.drivers]
    default_step = 1.0 if options.discrete else None
    family = family_of(options.kind)
    log = read(data, inputs=inputs, default_step=default_step, _unit_choice=FitUnits(family.roles(options)), **reading)
    if not log.nodes:
        raise InputError(f"{log.label}: no column is left as a node. Check --columns, --exclude and --input.")
    if options.method == "lyapunov" and log.inputs:
        raise InputError("--method lyapunov is for free runs. Use --method auto with --input.")
    options = with_patterns_expanded(options, log)
    log = rated(log, options.rating)
    check_memory(len(log.nodes), log.label)
    period = period_of(log)
    stored_units = _stored_units(log)

    with one_blas_thread():
        log = family.prepared(log, options)
        analysis = family.analyse(log, options, pairs_allowed_by(options, log.nodes), mapper)
        result = result_of(log, options, analysis, Writers())

    given = {name: plain_option(value) for name, value in reading.items() if plain_option(value) not in (None, [])}
    reported = reported_options(options) | given | {"inputs": list(log.inputs)} | stored_units
    details = {"period": period, "ignored": dict(log.ignored)}
    preview = with_dates(result._preview, dating_of(log.runs[result._preview.run]))
    return replace(result, _options=reported, _details={**result._details, **details}, _preview=preview)


def _stored_units(log: Trajectory) -> dict[str, Any]:
    """The entries of the report's `options` by which later logs and plans are converted to the units of this one."""
    dating = dating_of(log.runs[0])
    used = clock_unit_of(log)
    return {
        "converted": dict(log.converted),
        "column_units": dict(log.units),
        "overridden_units": dict(log.overridden_units) if isinstance(log, Log) else {},
        "clock_unit": {"stated": dating.stated_unit, "logged": used and used * dating.scale, "used": used},
    }
