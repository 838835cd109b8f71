"""Values in SI units, with temperatures in °C and energies as powers.

Nothing is converted unless the user asks for it, or the columns would otherwise not fit together.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.units import QUANTITIES, standard, unit_named
from netrecon.reading.clock.window import dating_of
from netrecon.reading.globs import expanded, near_misses
from netrecon.reading.spool import blocks
from netrecon.reading.table import listed, quoted

_KIND = re.compile(r"(.*?)\s*(?:\((meter|amount)\))?")
_MOST_STAIRS = 20  # a test may raise a power in a few steps, and never lower it
_RESETS = 0.1  # a meter's falls per rise, at most. An amount for each row falls about as often as it rises


@dataclass(frozen=True)
class Converted:
    """A view of a run's values that applies value × factor + offset to each column as rows are read."""

    values: Samples
    factor: Floats
    offset: Floats
    powers: dict[int, Floats]  # whole columns, in place of energies

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, rows: slice, /) -> Floats:
        block = self.values[rows] * self.factor + self.offset
        for column, power in self.powers.items():
            block[:, column] = power[rows]
        return block


def pairs_of(given: Mapping[str, str] | Iterable[Iterable[str]] | None) -> tuple[tuple[str, str], ...]:
    """The `units` option as pairs of a pattern and a unit."""
    pairs = list(given.items() if isinstance(given, Mapping) else given or ())
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("units maps columns or patterns to their units, as in {'heater_*': 'kWh'}.")
    return tuple((str(pattern), str(unit)) for pattern, unit in pairs)


def converted(log: Trajectory, given: Sequence[tuple[str, str]], powers: Collection[str] | None) -> Trajectory:
    """The log with its columns converted to the standard units.

    `given` holds the user's patterns with their units, and `powers` the patterns of the inputs that are powers. If
    `powers` is None, only the given columns are converted.
    """
    names = (*log.nodes, *log.inputs)
    asked = dict[str, str]()
    for pattern, unit in given:
        if not (found := expanded(pattern, [*names, *log.ignored])) and powers is not None:
            raise InputError(f"{log.label}: --unit {pattern!r} matches no column.{near_misses(pattern, names)}")
        asked |= {name: unit for name in found if name in names}
    needed, warnings = ({}, []) if powers is None else _mismatched(log, asked, powers)
    stated = {name: unit for name, unit in log.units.items() if name in names and given and powers is not None}
    if not (sources := stated | needed | asked):
        return log
    factor = np.ones(len(names))
    offset = np.zeros(len(names))
    targets = {}
    energies: dict[int, list[Floats]] = {}
    for name, text in sources.items():
        unit, kind = _split(text)
        column = names.index(name)
        factor[column], offset[column], targets[name] = linear_conversion(unit)
        if targets[name] == standard("energy") and (name in log.inputs or kind):
            values = [factor[column] * _column(run, column) for run in log.runs]
            kind = kind or ("meter" if _is_meter(values) else "amount")
            energies[column] = [_power(run, own, kind) for run, own in zip(log.runs, values, strict=True)]
            sources[name] = f"{unit} ({kind})"
            targets[name] = standard("power")
    # The names of these columns still show the old unit, and no option or other warning mentions them.
    unasked = [name for name in stated if name not in asked | needed and targets[name] != stated[name]]
    if unasked:
        changes = ", ".join(dict.fromkeys(f"{stated[name]} to {targets[name]}" for name in unasked))
        warnings.append(f"{log.label}: --unit also converts the stated units of {listed(unasked)}: {changes}.")
    if energies and any(dating_of(run).unit is None for run in log.runs):
        warnings.append("The log's clock has no unit, and was taken to count seconds in turning energy into power.")
    runs = tuple(
        replace(run, values=Converted(run.values, factor, offset, {at: own[number] for at, own in energies.items()}))
        for number, run in enumerate(log.runs)
    )
    units = {**log.units, **targets}
    warned = (*log.warnings, *warnings)
    return replace(log, runs=runs, units=units, converted={**log.converted, **sources}, warnings=warned)


def _mismatched(log: Trajectory, asked: dict[str, str], powers: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The stated units that need converting, and the warnings.

    These are energies that are used as powers, and all units of a quantity in which the nodes or the powers differ.
    """
    stated = {name: unit for name, text in log.units.items() if name not in asked and (unit := unit_named(text))}
    heaters = [name for pattern in powers for name in expanded(pattern, log.inputs) if name in stated]
    needed = {name: stated[name].symbol for name in heaters if stated[name].quantity == "energy"}
    warnings = []
    if needed:
        warnings.append(f"{log.label}: the energy in {listed(needed)} was turned into the power in W.")
    for group in ([name for name in log.nodes if name in stated], heaters):
        for quantity in QUANTITIES:
            units = {stated[name].symbol: name for name in group if stated[name].quantity == quantity}
            if quantity == "power" and group is heaters and needed.keys() & heaters:
                units.setdefault(standard("power"), next(iter(needed)))
            if len(units) > 1 and quantity != "energy":
                needed |= {name: unit.symbol for name, unit in stated.items() if unit.quantity == quantity}
                mixed = ", ".join(f"{unit} in {quoted(name)}" for unit, name in units.items())
                warnings.append(
                    f"{log.label}: the units differ ({mixed}), so all were converted to {standard(quantity)}."
                )
    return needed, warnings


def _split(text: str) -> tuple[str, str | None]:
    found = _KIND.fullmatch(text.strip())
    return (found[1], found[2]) if found else (text, None)


@cache
def _registry() -> Any:
    import pint  # it takes most of a second

    return pint.UnitRegistry()


@cache
def linear_conversion(text: str) -> tuple[float, float, str]:
    """The factor and the offset that turn this unit into the standard one, and that one."""
    if (known := unit_named(text)) and known.symbol == standard(known.quantity):
        return 1.0, 0.0, known.symbol
    try:
        both = _registry().Quantity(np.array([0.0, 1.0]), known.symbol if known else text)
        if known is None:
            alike = (
                each for each in map(standard, QUANTITIES) if both.dimensionality and both.is_compatible_with(each)
            )
            target = next(alike, None) or f"{both.to_base_units().units:~P}"
        else:
            target = standard(known.quantity)
        zero, one = both.to(target).magnitude
    except Exception as error:  # Pint's parser raises whatever Python's own does
        raise InputError(
            f"{text!r} is no unit that netrecon knows. Spell it as in degC, degF, K, W, kW, kWh, N, mm or m/s^2."
        ) from error
    return float(one - zero), float(zero), target


def _column(run: Run, column: int) -> Floats:
    return np.concatenate([block[:, column] for _, block in blocks(run.values)])


def _is_meter(runs: list[Floats]) -> bool:
    """Whether an energy is a cumulative meter reading, and not an amount for each row."""
    steps = np.concatenate([np.diff(own[np.isfinite(own)]) for own in runs])
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(falls <= _RESETS * rises and (rises > min(_MOST_STAIRS, len(steps) / 2) or not rises))


def _power(run: Run, energy: Floats, kind: str) -> Floats:
    """The mean power over the step that follows each row. It is NaN where a meter is reset."""
    times = run.times * (dating_of(run).unit or 1)
    seen = np.flatnonzero(np.isfinite(energy))
    if len(seen) < 2:
        return np.full(len(times), np.nan)
    steps = np.diff(times[seen])
    if kind == "amount":  # of one step, also beside an outage
        rates = energy[seen] / np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    else:
        rates = np.diff(energy[seen]) / steps
        rates = np.where(rates < 0, np.nan, rates)[np.minimum(np.arange(len(seen)), len(steps) - 1)]
    rows = np.arange(len(times))
    return np.where((rows >= seen[0]) & (rows <= seen[-1]), rates[np.searchsorted(seen, rows, "right") - 1], np.nan)
