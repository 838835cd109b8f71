"""Energies as the power over each step: from the readings of a meter, or from an amount for each row."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.units import bare_name
from netrecon.model.words import counted
from netrecon.reading.clock.choice import steps_of
from netrecon.reading.clock.timeline import measured_rows
from netrecon.reading.clock.window import dating_of
from netrecon.reading.meters import counts_up, false_readings, own_steps
from netrecon.reading.spool import blocks
from netrecon.reading.table import quoted
from netrecon.reading.units.conversion import Conversion
from netrecon.reading.units.factors import linear_conversion, standard_unit
from netrecon.reading.units.logged import columns_of

_SEVERAL = 3  # falls. Fewer say nothing of a column's kind
_MOST_FALSE = 0.25  # of a meter's readings. The amounts of a heater that is often off look like so many false ones


@dataclass(frozen=True)
class _WithColumns:
    """A view of a run's values in which some whole columns are replaced."""

    values: Samples
    columns: dict[int, Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, rows: slice, /) -> Floats:
        block = np.array(self.values[rows])
        for column, values in self.columns.items():
            block[:, column] = values[rows]
        return block


def with_powers(log: Trajectory, names: Collection[str], conversion: Conversion) -> Trajectory:
    """The log with those of these columns that are in joules turned into the powers that are used."""
    in_joules = [name for name in names if log.units.get(name) == "J"]
    names = [name for name in in_joules if conversion.used[name].quantity == "power"]
    if not names:
        return log
    units = dict(log.units)
    converted = dict(log.converted)
    warnings = list(log.warnings)
    measured = [measured_rows(run, len(log.nodes)) for run in log.runs]
    powers: list[dict[int, Floats]] = [{} for _ in log.runs]
    for name in names:
        column = columns_of(log).index(name)
        energies = [_column(run, column) for run in log.runs]
        kind = conversion.kinds.get(name) or _kind_of(energies, measured)
        if kind == "meter" and name not in conversion.kinds and not any(measured):
            warnings.append(
                f"{log.label}: the planned {quoted(bare_name(name))} only rises, and was taken as a meter. If it is "
                "the amount for each row, say so, as in --unit COLUMN 'kWh (amount)'."
            )
        if kind == "meter":
            energies = [_checked_meter(log, name, *each, warnings) for each in zip(energies, measured, strict=True)]
        factor, _ = linear_conversion(standard_unit("power"), conversion.used[name])
        for number, run in enumerate(log.runs):
            powers[number][column] = factor * _power(run, energies[number], kind)
        units[name] = conversion.used[name].symbol
        converted[name] = f"{conversion.converted.get(name, 'J')} ({kind})"
    if any(dating_of(run).unit is None for run in log.runs):
        warnings.append("The log's clock has no unit, and was taken to count seconds in turning energy into power.")
    runs = [replace(run, values=_WithColumns(run.values, own)) for run, own in zip(log.runs, powers, strict=True)]
    return replace(log, runs=tuple(runs), units=units, converted=converted, warnings=tuple(dict.fromkeys(warnings)))


def _column(run: Run, column: int) -> Floats:
    return np.concatenate([block[:, column] for _, block in blocks(run.values)])


def _kind_of(runs: list[Floats], measured: list[int]) -> str:
    """Whether an energy is a "meter" or an "amount" for each row. The rows of a plan count only if there is no log."""
    is_plan = not any(measured)
    logged = runs if is_plan else [energy[:rows] for energy, rows in zip(runs, measured, strict=True)]
    steps = np.concatenate([steps_of(energy) for energy in logged])
    # A constant is a meter that stands still in a log, and a steady heating in a plan.
    is_meter = counts_up(steps) if steps.any() else not is_plan
    return "meter" if is_meter else "amount"


def _checked_meter(log: Trajectory, name: str, readings: Floats, measured: int, warnings: list[str]) -> Floats:
    """A meter's readings without the false ones. Those from row `measured` on are a plan, and must be readings too."""
    false = false_readings(readings)
    if _falls_like_amounts(readings[:measured], false[:measured]):
        raise InputError(
            f"{log.label}: {quoted(bare_name(name))} is taken as a meter, but it falls about as often as it rises. If "
            "it is the amount for each row, say so, as in --unit COLUMN 'kWh (amount)'."
        )
    if false.any():
        warnings.append(
            f"{log.label}: the meter {quoted(name)} leaps away and back in {counted(int(false.sum()), 'row')}. "
            "That was taken as an error, and missing."
        )
    readings = np.where(false, np.nan, readings)
    logged = readings[:measured][np.isfinite(readings[:measured])]
    planned = readings[measured:][np.isfinite(readings[measured:])]
    steps = np.diff(np.append(logged[-1:], planned))
    if (steps < 0).any() and planned.any() and not counts_up(steps[1:]):
        raise InputError(
            f"{log.label}: {quoted(bare_name(name))} is a meter, but its planned values fall, as amounts or powers "
            "do. Give readings that go on counting, or a plan file whose column "
            f"{quoted(bare_name(name) + ' [W]')} holds watts."
        )
    if not len(logged) and planned.any() and not steps.any():
        warnings.append(f"{log.label}: {quoted(name)} was taken as a meter that stands still, which means no heating.")
    return readings


def _falls_like_amounts(readings: Floats, false: Mask) -> bool:
    """Whether there are several falls, and neither resets nor false readings can be all of them."""
    if np.count_nonzero(steps_of(readings) < 0) < _SEVERAL:
        return False
    steps = steps_of(readings[~false])
    falls_often = 2 * np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    return bool(falls_often or false.mean() > _MOST_FALSE)


def _power(run: Run, energy: Floats, kind: str) -> Floats:
    """The mean power over the step that follows each row. It is NaN where a meter is reset."""
    times = run.times * (dating_of(run).unit or 1)
    seen = np.flatnonzero(np.isfinite(energy))
    if len(seen) < 2:
        return np.full(len(times), np.nan)
    if kind == "amount":
        rates = energy[seen] / own_steps(times[seen])
    else:
        rates = np.diff(energy[seen]) / np.diff(times[seen])
        rates = np.where(rates < 0, np.nan, rates)[np.minimum(np.arange(len(seen)), len(rates) - 1)]
    rows = np.arange(len(times))
    return np.where((rows >= seen[0]) & (rows <= seen[-1]), rates[np.searchsorted(seen, rows, "right") - 1], np.nan)
