"""The units of a later log or a plan. They are converted to those of the result that is run on them.

Names are matched without the units in their brackets, so a plan may have `heat [W]` where the log had `heat [kWh]`. If
the fitted log stated no unit for a column, nothing can be converted to it, and a later unit other than the standard one
gets a warning. Timestamps are refused if the result's clock counts another unit than seconds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import CLOCK_SYMBOLS, Unit, units_in
from netrecon.reading.clock.window import clock_unit_of, dating_of
from netrecon.reading.table import listed, quoted
from netrecon.reading.units.conversion import Conversion
from netrecon.reading.units.factors import parsed_unit, pint_unit, standard_unit, stored_unit
from netrecon.reading.units.logged import GivenUnits, columns_of, unit_and_kind


@dataclass(frozen=True)
class ResultUnits:
    """Chooses the units of a log by what a result stores. A column that states none is as in the fit's log."""

    columns: Sequence[str]  # the nodes, the inputs and the set points
    options: Mapping[str, Any]  # of the result's report
    clock: Mapping[str, float | None]  # as `Baseline.clock_unit`
    is_one_of_two: bool = False  # a second plan is read apart, under the same --unit

    @cached_property
    def known_columns(self) -> Mapping[str, str | None]:
        return {name: self.options.get("column_units", {}).get(name) for name in self.columns}

    @cached_property
    def known_logged_units(self) -> Mapping[str, str]:
        converted: Mapping[str, str] = self.options.get("converted", {})
        return converted

    def conversion(self, sources: Sequence[Trajectory], given: GivenUnits) -> Conversion:
        """Raises an `InputError` for a unit that cannot be converted to the fit's."""
        given = replace(given, is_for_unstated=self.is_one_of_two)
        logged = []
        used = dict(self._fitted)
        guessed = {}
        for source in sources:
            by_option = given.logged_in(source, sources)
            units = {}
            for name in columns_of(source):
                unit = self._logged_unit(source, name, by_option.get(name))
                if unit is None:
                    continue
                units[name] = unit
                if name not in self._fitted:
                    used.setdefault(name, _unit_without_fit(unit, is_given=name in given.columns))
                    if name in self.columns and unit != standard_unit(unit.quantity):
                        guessed[name] = used[name].symbol
                _check_convertible(source, name, unit, used[name])
            logged.append(units)
        warnings = list(given.unmatched)
        if guessed:
            warnings.append(
                f"The fitted log stated no unit for {listed(guessed)}, and is taken to have been in "
                f"{', '.join(dict.fromkeys(guessed.values()))}. If it was not, run reconstruct again with --unit."
            )
        kinds = {name: kind for name, (_, kind) in self._as_logged.items() if kind}
        return Conversion(
            logged=logged,
            used=used,
            logged_clocks=[given.clock or self._logged_clock(source) for source in sources],
            used_clock=self.clock["used"] or (1.0 if given.clock else None),
            kinds=kinds | given.kinds,
            warnings=warnings,
        )

    @cached_property
    def _overridden(self) -> Mapping[str, str]:
        """What the fit's log stated of the columns that --unit gave. Of an earlier release, only the names tell it."""
        overridden: Mapping[str, str] = self.options.get("overridden_units", units_in(self.known_logged_units))
        return overridden

    @cached_property
    def _fitted(self) -> dict[str, Unit]:
        """The units of the fit. A run time is still that here, as its rating is applied afterwards."""
        units = {name: stored_unit(text) for name, text in self.known_columns.items() if text}
        return {name: unit for name, unit in units.items() if name not in self.options.get("rating", ())}

    @cached_property
    def _as_logged(self) -> dict[str, tuple[str, str | None]]:
        """The unit and the kind of each column in the fit's own log."""
        texts = {name: unit.symbol for name, unit in self._fitted.items()} | dict(self.known_logged_units)
        return {name: unit_and_kind(text) for name, text in texts.items()}

    def _logged_unit(self, source: Trajectory, name: str, given: str | None) -> Unit | None:
        quantities = _convertible_to(self._fitted[name]) if name in self._fitted else ()
        if given:
            return parsed_unit(given, quantities)
        stated = stored_unit(source.units[name], quantities) if name in source.units else None
        if name not in self._as_logged or name in source.converted:
            return stated
        text, _ = self._as_logged[name]
        is_as_fitted = name in self._fitted and text == self._fitted[name].symbol
        as_before = self._fitted[name] if is_as_fitted else parsed_unit(text, quantities)
        if quantities and as_before.quantity not in quantities:
            as_before = pint_unit(text)  # as the release that made this result read it
        if stated is None or stated == as_before:
            return as_before
        # Where --unit corrected what the fit's log stated, the same statement is corrected again.
        overridden = self._overridden
        was_corrected = name in overridden and stored_unit(overridden[name], quantities) == stated
        return as_before if was_corrected else stated

    def _logged_clock(self, source: Trajectory) -> float | None:
        used = self.clock["used"]
        if dating_of(source.runs[0]).origin is not None and used not in (None, 1):
            raise InputError(
                f"{source.label}: it has timestamps, and the result's clock counts {CLOCK_SYMBOLS.get(used, used)}. "
                "Give this log such a clock too, or run reconstruct again with --unit for the clock, which makes it "
                "seconds."
            )
        stated = clock_unit_of(source)
        is_converted = dating_of(source.runs[0]).scale != 1
        if stated in (None, self.clock["stated"]) and not is_converted:
            return self.clock["logged"]
        return stated


def _convertible_to(unit: Unit) -> tuple[str, ...]:
    return ("power", "energy") if unit.quantity == "power" else (unit.quantity,)


def _unit_without_fit(logged: Unit, *, is_given: bool) -> Unit:
    """The unit in which to use a column whose unit in the fit is unknown. As in a fit, --unit asks for SI."""
    if not is_given:
        return logged
    return standard_unit("power" if logged.quantity == "energy" else logged.quantity)


def _check_convertible(source: Trajectory, name: str, logged: Unit, used: Unit) -> None:
    if logged.quantity not in _convertible_to(used):
        raise InputError(
            f"{source.label}: {quoted(name)} is in {logged.symbol}, which cannot be converted to the {used.symbol} of "
            "the result. If that unit is wrong, give the right one with --unit."
        )
