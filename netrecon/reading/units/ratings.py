"""Run times as powers. A plant that runs for a share s of a step puts in s times its rated power."""

import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import standard, unit_named
from netrecon.reading.spool import blocks
from netrecon.reading.units.conversion import Converted
from netrecon.reading.units.factors import linear_conversion, standard_unit
from netrecon.reading.units.logged import columns_of

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*)")
# A run time that is counted in whole readings of a controller can pass the ends of its range by this much.
_COUNTING_ERROR = 0.1


def watts_of(rating: str | float) -> float:
    """A rated power such as "10kW" in watts. A bare number is in watts already."""
    complaint = InputError(f"--rating takes a power other than 0, such as 10kW, 800W or -3.5kW, and not {rating!r}.")
    parts = _NUMBER_AND_UNIT.fullmatch(str(rating).replace("\N{MINUS SIGN}", "-"))
    unit = unit_named(parts[2] or standard("power")) if parts else None
    if parts is None or unit is None or unit.quantity != "power":
        raise complaint
    try:
        number = float(parts[1])
    except ValueError:
        raise complaint from None
    if number == 0 or not math.isfinite(number):
        raise complaint
    factor, _ = linear_conversion(unit, standard_unit("power"))
    return number * factor


def rated(log: Trajectory, watts: Mapping[str, float]) -> Trajectory:
    """The log with each of these inputs turned from a run time into a power. One that is in % is divided by 100."""
    if not watts:
        return log
    names = columns_of(log)
    factor = np.ones(len(names))
    in_percent = {name: "%" for name in watts if log.units.get(name) == "%"}
    for name, power in watts.items():
        full_scale = 100 if name in in_percent else 1
        _check_run_time(log, name, full_scale)
        factor[names.index(name)] = power / full_scale
    no_offset = np.zeros(len(names))
    runs = tuple(replace(run, values=Converted(run.values, factor, no_offset)) for run in log.runs)
    units = {**log.units, **dict.fromkeys(watts, standard("power"))}
    return replace(log, runs=runs, units=units, converted={**log.converted, **in_percent})


def _check_run_time(log: Trajectory, name: str, full_scale: float) -> None:
    """Raise an `InputError` if the column leaves the range from 0 to its full scale."""
    column = columns_of(log).index(name)
    for run in log.runs:
        for _, block in blocks(run.values):
            values = block[:, column]
            outside = values[np.abs(values / full_scale - 1 / 2) > 1 / 2 + _COUNTING_ERROR]
            if len(outside):
                raise InputError(
                    f"{log.label}: --rating takes {name} for a run time from 0 to {full_scale}, but it reaches "
                    f"{outside[np.abs(outside).argmax()]:g}. If it is in percent, add --unit {shlex.quote(name)} %. "
                    "If it counts minutes, divide it by those of a row. If it is a power already, leave out --rating."
                )
