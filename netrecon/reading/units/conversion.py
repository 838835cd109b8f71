"""A source brought from the units in which it was logged to those in which it is used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.units import Unit
from netrecon.reading.clock.runs import LoggedRun
from netrecon.reading.units.factors import linear_conversion, standard_unit
from netrecon.reading.units.logged import GivenUnits, columns_of


@dataclass(frozen=True)
class Conversion:
    """What to do with the sources of one log. Columns whose unit is unknown are in none of the mappings."""

    logged: Sequence[Mapping[str, Unit]]  # for each source, the units of its columns
    used: Mapping[str, Unit]  # for an energy that becomes a power, the unit of that power
    logged_clocks: Sequence[float | None]  # for each source, the seconds in one unit of its clock
    used_clock: float | None  # None leaves each clock as it is
    kinds: Mapping[str, str]  # "meter" or "amount", for the energies whose kind is known
    converted: Mapping[str, str] = field(default_factory=dict)  # as `Trajectory.converted`, but without the kinds
    warnings: Sequence[str] = ()
    overridden: Mapping[str, str] = field(default_factory=dict)  # what the sources state of the columns of --unit


class UnitChoice(Protocol):
    """Chooses the units in which a log is used."""

    @property
    def known_columns(self) -> Mapping[str, str | None]:
        """The names to which a source's columns are matched, each with its unit. Empty for those of the first one."""

    @property
    def known_logged_units(self) -> Mapping[str, str]:
        """The units that columns are taken to be logged in, unless they state another."""

    def conversion(self, sources: Sequence[Trajectory], given: GivenUnits) -> Conversion:
        """What to do with these sources, whose `units` are spelled as they state them."""


@dataclass(frozen=True)
class Converted:
    """A view of a run's values that applies value × factor + offset to each column as rows are read."""

    values: Samples
    factor: Floats
    offset: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, rows: slice, /) -> Floats:
        return self.values[rows] * self.factor + self.offset


def in_used_units(source: Trajectory, number: int, conversion: Conversion) -> Trajectory:
    """The source with this number in the units that are used. An energy that is to become a power is put in joules."""
    names = columns_of(source)
    columns = {name: column for column, name in enumerate(names)}
    factor = np.ones(len(names))
    offset = np.zeros(len(names))
    units = {}
    for name, logged in conversion.logged[number].items():
        used = conversion.used[name]
        if logged.quantity != used.quantity:
            used = standard_unit("energy")
        column = columns[name]
        factor[column], offset[column] = linear_conversion(logged, used)
        units[name] = used.symbol
    runs = [_on_clock(run, conversion.logged_clocks[number], conversion.used_clock) for run in source.runs]
    if (factor != 1).any() or offset.any():
        runs = [replace(run, values=Converted(run.values, factor, offset)) for run in runs]
    return replace(source, runs=tuple(runs), units=units)


def _on_clock(run: Run, logged: float | None, used: float | None) -> Run:
    """The run with its times in the `used` unit. Timestamps are in seconds, and stay so."""
    if logged is None or not isinstance(run, LoggedRun) or run.dating.origin is not None:
        return run
    used = used or logged
    scale = logged / used
    dating = replace(run.dating, unit=used, scale=run.dating.scale * scale)
    return replace(run, times=run.times if scale == 1 else run.times * scale, dating=dating)
