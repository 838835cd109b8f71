"""Energies as the power over each step: from the readings of a meter, or from an amount for each row."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Samples, Trajectory
from netrecon.model.units import Unit, bare_name
from netrecon.model.words import counted
from netrecon.reading.clock.timeline import measured_rows
from netrecon.reading.clock.window import dating_of
from netrecon.reading.spool import blocks
from netrecon.reading.table import quoted
from netrecon.reading.units.conversion import Conversion
from netrecon.reading.units.factors import linear_conversion
from netrecon.reading.units.logged import columns_of

_MOST_STAIRS = 20  # a test may raise a power in a few steps, and never lower it
_RESETS = 0.1  # a meter's falls per rise, at most. An amount for each row falls about as often as it rises
# A plant has a full power, which the largest ordinary rise of its meter shows. Twice that allows for a lost reading.
_IMPOSSIBLE_RISE = 2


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
    names = [name for name in names if log.units.get(name) == "J" != conversion.used[name].symbol]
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
        if kind == "meter":
            energies = [_checked_meter(log, name, *each, warnings) for each in zip(energies, measured, strict=True)]
        factor, _ = linear_conversion(Unit("W", "power"), conversion.used[name])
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


def _steps(energy: Floats) -> Floats:
    return np.diff(energy[np.isfinite(energy)])


def _kind_of(runs: list[Floats], measured: list[int]) -> str:
    """Whether an energy is a "meter" or an "amount" for each row. The rows of a plan count only if there is no log."""
    is_plan = not any(measured)
    logged = runs if is_plan else [energy[:rows] for energy, rows in zip(runs, measured, strict=True)]
    steps = np.concatenate([_steps(energy) for energy in logged])
    # A constant is a meter that stands still in a log, and a steady heating in a plan.
    is_meter = _counts_up(steps) if steps.any() else not is_plan
    return "meter" if is_meter else "amount"


def _counts_up(steps: Floats) -> bool:
    """Whether these steps rise often, and hardly ever fall."""
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(falls <= _RESETS * rises and rises > min(_MOST_STAIRS, len(steps) / 2))


def _checked_meter(log: Trajectory, name: str, readings: Floats, measured: int, warnings: list[str]) -> Floats:
    """A meter's readings without the false ones. Those from row `measured` on are a plan, and must be readings too."""
    false = false_readings(readings)
    if false.any():
        warnings.append(
            f"{log.label}: the meter {quoted(name)} leaps away and back in {counted(int(false.sum()), 'row')}. "
            "That was taken as an error, and missing."
        )
    readings = np.where(false, np.nan, readings)
    logged = readings[:measured][np.isfinite(readings[:measured])]
    planned = readings[measured:][np.isfinite(readings[measured:])]
    steps = np.diff(np.append(logged[-1:], planned))
    if (steps < 0).any() and planned.any() and not _counts_up(steps[1:]):
        raise InputError(
            f"{log.label}: {quoted(name)} is a meter, but its planned values fall, as amounts or powers do. Give "
            f"readings that go on counting, or a plan file whose column {quoted(bare_name(name) + ' [W]')} holds watts."
        )
    if not len(logged) and planned.any() and not steps.any():
        warnings.append(f"{log.label}: {quoted(name)} was taken as a meter that stands still, which means no heating.")
    return readings


def false_readings(readings: Floats) -> Mask:
    """The readings at which a meter dips or peaks and comes back, as one that reads 0 while it does not answer.

    A reset does not come back at once. So the leap to or from a false reading is far larger than any ordinary rise.
    """
    rows = np.flatnonzero(np.isfinite(readings))
    changes = np.diff(readings[rows], prepend=np.nan) != 0
    levels = readings[rows][changes]  # without repeats
    before = np.append(np.nan, levels[:-1])
    after = np.append(levels[1:], np.nan)
    is_dip = (levels < before) & (before <= after)
    is_peak = (levels > after) & (after >= before) & (before > 0)
    # A meter that does not answer at the start has no earlier reading to come back to.
    is_dip[:1] = levels[:1] == 0
    ordinary_rise = (after - levels)[~is_dip & ~np.roll(is_peak, -1) & (after > levels)].max(initial=0)
    leaps = np.where(is_dip, after - levels, levels - before)
    is_false = (is_dip | is_peak) & (leaps > _IMPOSSIBLE_RISE * ordinary_rise)
    is_false[:1] &= ordinary_rise > 0
    false = np.zeros(len(readings), bool)
    false[rows] = is_false[np.cumsum(changes) - 1]
    return false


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
