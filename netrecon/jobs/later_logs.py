"""A log read in the way that a result's own log was."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed
from netrecon.reading import read
from netrecon.reading.units.for_result import ResultUnits
from netrecon.reading.units.ratings import rated

# The reading options that a later log takes from the result. They say how the logger writes.
_INHERITED = ("time", "step", "time_format", "dataset", "columns", "exclude", "join", "zone")


def read_like(
    baseline: Baseline,
    data: Any,
    reading: Mapping[str, Any],
    optional: Collection[str] = (),
    *,
    drivers_only: bool = False,
    is_one_of_two: bool = False,
) -> Trajectory:
    """Read `data` with the inputs, the reading options and the units of the baseline's own log.

    Rows in which no node has a value are kept. They may hold a plan, or show that the sensors have stopped. The set
    points are read as further inputs. The data may lack those, and the `optional` inputs. With `drivers_only` they
    may lack the nodes too, as a plan does. If the data are one of two plans, --unit overrides no stated unit.
    """
    if "inputs" in reading:
        raise InputError("The inputs come from the baseline, which is the result that was given. Leave them out.")
    is_file = isinstance(data, str | os.PathLike) or (
        isinstance(data, list | tuple) and all(isinstance(each, str | os.PathLike) for each in data)
    )
    inherited = {name: baseline.options[name] for name in _INHERITED if is_file and name in baseline.options}
    inherited["default_step"] = 1.0 if baseline.options.get("discrete") else None
    inherited |= reading
    if drivers_only:
        # These choose among the nodes and the rows of the log, which a plan need not have.
        inherited |= {"columns": (), "exclude": (), "join": False, "since": None, "until": None, "last": None}
    inputs = (*baseline.inputs, *baseline.set_points)
    optional = (*optional, *baseline.set_points)
    units = ResultUnits((*baseline.nodes, *inputs), baseline.options, baseline.clock_unit, is_one_of_two)
    log = read(
        data,
        inputs=inputs,
        _unit_choice=units,
        _planned=True,
        _optional=optional,
        _drivers_only=drivers_only,
        **inherited,
    )
    log = rated(log, baseline.options.get("rating", {}))
    if drivers_only:
        return log
    if set(log.nodes).isdisjoint(baseline.nodes):
        raise InputError(
            f"{log.label}: it has none of the baseline's nodes, {listed(baseline.nodes)}. "
            "Nodes are matched by name, so check that this baseline belongs to this log."
        )
    return baseline.record.model.prepared(baseline, log)
