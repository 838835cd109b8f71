"""The unit in which each column of each source was logged: that of --unit, or else the one that the source states."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import unit_named
from netrecon.reading.clock.window import dating_of
from netrecon.reading.globs import expanded, near_misses
from netrecon.reading.vocabulary import time_unit

UnitOption: TypeAlias = Mapping[str, str] | Iterable[Iterable[str]] | None

_WITH_KIND = re.compile(r"(.*?)\s*\((meter|amount)\)")


@dataclass
class GivenUnits:
    """What --unit says, by the names of the columns."""

    columns: dict[str, str] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)  # "meter" or "amount", for an energy
    clock: float | None = None  # the seconds in one unit of the clock
    unmatched: list[str] = field(default_factory=list)  # a sentence on each pattern that matches no column
    is_for_unstated: bool = False  # further sources are read apart, so --unit may be meant for those

    def logged_in(self, source: Trajectory, sources: Sequence[Trajectory]) -> dict[str, str]:
        """The given units that hold for one of the sources.

        A stated unit is overridden only if no source lacks one or states the given one, for --unit is meant for that
        source otherwise. So a plan can have another unit than its log. What is converted already stays as it is.
        """
        units = {}
        for name, text in self.columns.items():
            is_for_another = name in source.units and (
                self.is_for_unstated or any(_agrees(other, name, text) for other in sources if other is not source)
            )
            if name in columns_of(source) and name not in source.converted and not is_for_another:
                units[name] = text
        return units


def columns_of(log: Trajectory) -> tuple[str, ...]:
    """The names of the nodes and then of the inputs."""
    return (*log.nodes, *log.inputs)


def unit_and_kind(text: str) -> tuple[str, str | None]:
    """The two parts of "kWh (meter)". Most units have no kind."""
    match = _WITH_KIND.fullmatch(text.strip())
    return (match[1], match[2]) if match else (text.strip(), None)


def given_units(option: UnitOption, sources: Sequence[Trajectory]) -> GivenUnits:
    """Match the patterns of --unit with the columns and the clocks of the sources. The last match holds."""
    names = list(dict.fromkeys(name for source in sources for name in columns_of(source)))
    ignored = [name for source in sources for name in source.ignored if name not in names]
    clocks = {dating_of(run).column for source in sources for run in source.runs} - {""}
    given = GivenUnits()
    for pattern, text in pairs_of(option):
        unit, kind = unit_and_kind(text)
        matches = expanded(pattern, list(dict.fromkeys([*names, *ignored])))
        names_clock = bool(expanded(pattern, clocks))
        if names_clock and time_unit(unit):
            given.clock = time_unit(unit)
        elif names_clock and not matches:
            raise InputError(f"--unit {pattern} {text} names the clock, which takes a unit of time: ms, s, min or h.")
        elif not matches:
            given.unmatched.append(f"--unit {pattern!r} matches no column.{near_misses(pattern, names)}")
        for name in (name for name in matches if name in names):
            given.columns[name] = unit
            given.kinds.pop(name, None)
            if kind:
                given.kinds[name] = kind
    return given


def _agrees(source: Trajectory, name: str, given: str) -> bool:
    """Whether the source has this column, and states no unit for it or the given one."""
    if name not in source.units:
        return name in columns_of(source)
    return unit_named(source.units[name]) == unit_named(given)


def pairs_of(option: UnitOption) -> list[tuple[str, str]]:
    """The option as pairs of a pattern and a unit."""
    pairs = list(option.items() if isinstance(option, Mapping) else option or ())
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("units maps columns or patterns to their units, as in {'heater_*': 'kWh'}.")
    return [(str(pattern), str(unit)) for pattern, unit in pairs]
