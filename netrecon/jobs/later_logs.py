"""A log read in the way that a result's own log was."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import standard, unit_named
from netrecon.model.words import listed
from netrecon.reading import read
from netrecon.reading.globs import expanded
from netrecon.reading.ratings import rated
from netrecon.reading.units import converted, pairs_of

# The reading options that a later log takes from the result. They say how the logger writes.
_INHERITED = ("time", "step", "time_format", "dataset", "columns", "exclude", "join")


def read_like(
    baseline: Baseline,
    data: Any,
    reading: Mapping[str, Any],
    optional: Collection[str] = (),
    *,
    drivers_only: bool = False,
) -> Trajectory:
    """Read `data` with the inputs, the reading options and the units of the baseline's own log.

    Rows in which no node has a value are kept. They may hold a plan, or show that the sensors have stopped. The set
    points are read as further inputs. The data may lack those, and the `optional` inputs. With `drivers_only` they
    may lack the nodes too, as a plan does.
    """
    if "inputs" in reading:
        raise InputError("The inputs come from the baseline, which is the result that was given. Leave them out.")
    is_file = isinstance(data, str | os.PathLike) or (
        isinstance(data, list | tuple) and all(isinstance(each, str | os.PathLike) for each in data)
    )
    inherited = {name: baseline.options[name] for name in _INHERITED if is_file and name in baseline.options}
    inherited["default_step"] = 1.0 if baseline.options.get("discrete") else None
    # The model has the units that its own log was given, and no others.
    given = pairs_of(reading.get("units"))
    own = () if isinstance(data, Trajectory) and data.converted else pairs_of(baseline.options.get("converted"))
    inherited |= dict(reading) | {"units": None}
    if drivers_only:
        # These choose among the nodes and the rows of the log, which a plan need not have.
        inherited |= {"columns": (), "exclude": (), "join": False, "since": None, "until": None, "last": None}
    inputs = (*baseline.inputs, *baseline.set_points)
    optional = (*optional, *baseline.set_points)
    log = read(
        data, inputs=inputs, _powers=None, _planned=True, _optional=optional, _drivers_only=drivers_only, **inherited
    )
    if not log.converted:
        _check_units(baseline, log, given)
    log = converted(log, own + given, None)
    log = rated(log, baseline.options.get("rating", {}))
    if drivers_only:
        return log
    if set(log.nodes).isdisjoint(baseline.network.nodes):
        raise InputError(
            f"{log.label}: it has none of the baseline's nodes, {listed(baseline.network.nodes)}. "
            "Nodes are matched by name, so check that this baseline belongs to this log."
        )
    return baseline.record.model.prepared(baseline, log)


def _check_units(baseline: Baseline, log: Trajectory, given: tuple[tuple[str, str], ...]) -> None:
    """A column must not state another unit than the one that it was taken in, unless the user confirms it."""
    fitted = baseline.options.get("column_units", {})
    before = {**fitted, **dict(pairs_of(baseline.options.get("converted")))}
    confirmed = {name for pattern, _ in given for name in expanded(pattern, log.units)}
    confirmed.update(baseline.options.get("rating", ()))  # a run time, whose unit in the result is that of a power
    for name, text in log.units.items():
        now = unit_named(text)
        then = unit_named(before.get(name, "").partition(" (")[0])
        if now and then and now != then and name not in confirmed:
            model = unit_named(fitted.get(name, ""))
            in_standard = model and model.symbol == standard(model.quantity)
            remedy = "Say which holds with --unit, for each such column." if in_standard else "Export it as it was."
            raise InputError(
                f"{log.label}: {name} is stated in {now.symbol}, but the result took it in {then.symbol}. {remedy}"
            )
