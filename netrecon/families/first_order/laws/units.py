"""The laws in the unit of a log, their domains, and the units of their weights."""

from typing import TYPE_CHECKING

import numpy as np

from netrecon.families.first_order.laws.law import Law, Radiation, Sine
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import Unit, common_unit
from netrecon.preprocessing.angles import turn_of
from netrecon.reading.units.factors import linear_conversion, stored_unit

if TYPE_CHECKING:
    from netrecon.families.first_order.laws.sample import LogSample

# The unit in which a law is stated, and the usual other one, which a log may have without saying so.
_OWN_UNITS: dict[type[Law], Unit] = {Sine: Unit("rad", "angle"), Radiation: Unit("K", "temperature")}
_IN_OTHER_UNITS: dict[type[Law], Law] = {Sine: Sine(unit=np.pi / 180), Radiation: Radiation(zero=-273.15)}


def laws_in_units(kind: type[Law], sample: "LogSample") -> list[Law]:
    """The law in each unit that the nodes may have, the likeliest first. Empty if they measure another quantity."""
    own_unit = _OWN_UNITS.get(kind)
    if own_unit is None:
        return [kind()]
    stated = stated_unit(sample.log)
    if stated is None:
        turn = turn_of(sample.log) if kind.periodic else None
        return [kind(unit=2 * np.pi / turn)] if turn else [kind(), _IN_OTHER_UNITS[kind]]
    unit = stored_unit(stated, [own_unit.quantity])
    if unit.quantity != own_unit.quantity:
        return []
    factor, offset = linear_conversion(unit, own_unit)
    return [kind(unit=factor, zero=-offset / factor)]


def is_in_domain(law: Law, sample: "LogSample") -> bool:
    """Whether the law holds for all readings. Only radiation has a limit, which is absolute zero."""
    return not isinstance(law, Radiation) or sample.lowest >= law.zero


def check_domain(kind: type[Law], sample: "LogSample") -> Law:
    """The law in the log's unit, or else in its own. Raises an `InputError` if it does not hold for these readings."""
    label = sample.log.label
    laws = laws_in_units(kind, sample)
    if not laws:
        raise InputError(
            f"{label}: the nodes are in {stated_unit(sample.log)}, and the law {kind.name} needs each to be "
            f"{'an angle' if kind.periodic else 'a temperature'}. Correct the unit with --unit, or try --law auto."
        )
    if not is_in_domain(laws[0], sample):
        raise InputError(
            f"{label}: radiation needs absolute temperatures, and a reading of {sample.lowest:g} "
            f"{stated_unit(sample.log) or 'K'} is below absolute zero. Give the nodes' unit, as in --unit 'T*' "
            "degC for columns that start with T, or leave out a faulty sensor with --exclude."
        )
    return laws[0]


def unit_warnings(law: Law, sample: "LogSample") -> tuple[str, ...]:
    """A warning if the log states no unit, and was taken to have another than the law's own."""
    if stated_unit(sample.log) is not None or (law.unit, law.zero) == (1, 0) or type(law) not in _OWN_UNITS:
        return ()
    name, symbol = ("degrees", "deg") if law.periodic else ("°C", "degC")
    return (f"The nodes state no unit, and were taken to be in {name}. To say so, give --unit for them, as {symbol}.",)


def stated_unit(log: Trajectory) -> str | None:
    """The unit of those nodes that state one."""
    return common_unit([log.units[name] for name in log.nodes if name in log.units])
