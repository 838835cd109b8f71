"""The units of a new fit. A log in one consistent set of units keeps them, and any other is converted to SI.

The standard units are those of SI, with temperatures in °C. The names of the columns stay as they are.

- In one consistent set of units, nothing is converted. A log in °F gives weights in W/°F, and a clock in minutes gives
  rates per minute.
- If columns that must share a unit have several, all columns of that quantity are converted, with a warning.
- With --force, the nodes, the forces and the clock are converted if the nodes are velocities or accelerations in a unit
  that is not built from a length and the clock's unit, such as g.
- If --unit names any column, every column with a known unit is converted.
- The clock also becomes seconds if --unit names it, or if the clocks of the sources have different units.

A column's role decides what its unit measures. So `g` is an acceleration on a rig, and `lb` is a force for --force. A
unit that contradicts the role is refused.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from netrecon.model.errors import InputError
from netrecon.model.roles import ANY_DRIVER, POWER, Role, Roles
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import Unit
from netrecon.reading.clock.window import clock_unit_of
from netrecon.reading.globs import expanded
from netrecon.reading.table import listed, quoted
from netrecon.reading.units.conversion import Conversion
from netrecon.reading.units.factors import parsed_unit, standard_unit, stored_unit
from netrecon.reading.units.logged import GivenUnits, columns_of


@dataclass(frozen=True)
class FitUnits:
    """Chooses the units of a log by the roles of its columns."""

    roles: Roles = field(default_factory=Roles)
    known_columns: Mapping[str, str | None] = field(default_factory=dict)
    known_logged_units: Mapping[str, str] = field(default_factory=dict)

    def conversion(self, sources: Sequence[Trajectory], given: GivenUnits) -> Conversion:
        """With --unit, every known unit becomes the standard one. Without it, only those that do not fit together."""
        label = ", ".join(dict.fromkeys(source.label for source in sources))
        if given.unmatched:
            raise InputError(f"{label}: {given.unmatched[0]}")
        roles = self._roles_by_column(sources)
        logged = _logged_units(sources, given, roles)
        clocks = [given.clock or clock_unit_of(source) for source in sources]
        nodes = {name for source in sources for name in source.nodes}
        first_units = {name: unit for units in reversed(logged) for name, unit in units.items()}

        energies = _energies_as_powers(logged, given, roles, nodes)
        mixed = _mixed_quantities(logged, roles, nodes, energies)
        needed = self.roles.needs_standard({first_units[name] for name in nodes & first_units.keys()}, clocks[0])
        used = {}
        for name, unit in first_units.items():
            if name in energies:
                used[name] = standard_unit("power")
            elif given.columns or unit.quantity in mixed or unit.quantity in needed:
                used[name] = standard_unit(unit.quantity)
            else:
                used[name] = unit
        _check_quantities(logged, used, energies)
        _check_unstated(first_units, used, roles, nodes)
        stated_clocks = set(clocks) - {None}
        clock_is_converted = stated_clocks - {1.0} and (len(stated_clocks) > 1 or "time" in needed)

        unasked = {name: unit for name, unit in first_units.items() if unit != used[name] and name not in given.columns}
        warnings = [*mixed.values(), *_on_unasked(unasked, used, mixed, by_option=bool(given.columns))]
        if clock_is_converted and not given.clock:
            warnings.append("to fit the other units, the clock was converted to seconds.")
        return Conversion(
            logged=logged,
            used=used,
            logged_clocks=clocks,
            used_clock=1.0 if clock_is_converted or given.clock else None,
            kinds=given.kinds,
            converted={name: unit.symbol for name, unit in unasked.items()} | given.columns,
            warnings=[f"{label}: {warning}" for warning in warnings],
            overridden={name: text for own in sources for name, text in own.units.items() if name in given.columns},
        )

    def _roles_by_column(self, sources: Sequence[Trajectory]) -> dict[str, Role]:
        inputs = list(dict.fromkeys(name for source in sources for name in source.inputs))
        roles = {name: self.roles.nodes for source in sources for name in source.nodes}
        roles |= dict.fromkeys(inputs, ANY_DRIVER)
        for pattern, role in self.roles.drivers:
            roles |= dict.fromkeys(expanded(pattern, inputs), role)
        return roles


def _logged_units(sources: Sequence[Trajectory], given: GivenUnits, roles: Mapping[str, Role]) -> list[dict[str, Unit]]:
    """For each source, the units of its columns. One that states none for a column has that of the first that does."""
    logged = []
    for source in sources:
        by_option = given.logged_in(source, sources)
        units = {}
        for name in columns_of(source):
            if name in by_option:
                units[name] = _fitting_unit(name, by_option[name], roles[name])
            elif name in source.units:
                units[name] = _uncontradicted_unit(source, name, roles[name])
        logged.append(units)
    for source, units in zip(sources, logged, strict=True):
        for other in logged:
            units |= {name: other[name] for name in columns_of(source) if name in other and name not in units}
    return logged


def _fitting_unit(name: str, text: str, role: Role) -> Unit:
    unit = parsed_unit(text, role.quantities)
    if unit.quantity not in role.quantities and not role.takes_any:
        raise InputError(f"--unit gives {quoted(name)} in {text}, but {_expectation(role, unit)} Correct the unit.")
    return unit


def _uncontradicted_unit(source: Trajectory, name: str, role: Role) -> Unit:
    unit = stored_unit(source.units[name], role.quantities)
    if unit.quantity in role.contradicted_by:
        raise InputError(
            f"{source.label}: {quoted(name)} is in {source.units[name]}, but {_expectation(role, unit)} If the file is "
            "wrong, give the right unit with --unit. Otherwise change that option, or name the column with --input."
        )
    return unit


def _expectation(role: Role, unit: Unit) -> str:
    usual = standard_unit(role.quantities[0])
    return f"that measures {unit.quantity or 'nothing'}, and {role.title} takes {usual.quantity}, as in {usual.symbol}."


def _energies_as_powers(
    logged: Sequence[Mapping[str, Unit]], given: GivenUnits, roles: Mapping[str, Role], nodes: Collection[str]
) -> set[str]:
    """The energies that become powers: those of --power, those that are given a kind, and with --unit all drivers."""
    energies = {name for units in logged for name, unit in units.items() if unit.quantity == "energy"}
    if given.columns:
        return {name for name in energies if name not in nodes or name in given.kinds}
    return {name for name in energies if roles[name] is POWER}


def _mixed_quantities(
    logged: Sequence[Mapping[str, Unit]], roles: Mapping[str, Role], nodes: Collection[str], energies: Collection[str]
) -> dict[str, str]:
    """The quantities that have several units in columns that must share one. Each comes with its warning.

    The nodes share their unit with every input of their quantity, such as a boundary. So do the inputs of one role,
    and the same column in different sources.
    """
    node_quantities = {unit.quantity for units in logged for name, unit in units.items() if name in nodes}
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name, unit in (entry for units in logged for entry in units.items()):
        if name in energies and unit.quantity == "energy":
            unit = standard_unit("power")
        group = name if roles[name] is ANY_DRIVER else roles[name].title
        if unit.quantity in node_quantities:
            group = "the nodes"
        groups.setdefault((unit.quantity, group), {})[unit.symbol] = name
    mixed = {}
    for (quantity, _), columns in groups.items():
        if len(columns) > 1:
            examples = ", ".join(f"{symbol} in {quoted(name)}" for symbol, name in columns.items())
            mixed[quantity] = (
                f"the units differ ({examples}), so all were converted to {standard_unit(quantity).symbol}."
            )
    return mixed


def _check_quantities(
    logged: Sequence[Mapping[str, Unit]], used: Mapping[str, Unit], energies: Collection[str]
) -> None:
    for name, unit in (entry for units in logged for entry in units.items()):
        if unit.quantity != used[name].quantity and not (name in energies and unit.quantity == "energy"):
            raise InputError(
                f"{quoted(name)} is in {used[name].symbol} in one source and in {unit.symbol} in another, and those "
                "measure different things. Rename one of the columns, or leave it out with --exclude."
            )


def _check_unstated(
    logged: Mapping[str, Unit], used: Mapping[str, Unit], roles: Mapping[str, Role], nodes: Collection[str]
) -> None:
    """Refuse to convert all nodes away from the unit that a driver without one may share with them."""
    known_nodes = [name for name in logged if name in nodes]
    unstated = [name for name, role in roles.items() if role.is_like_nodes and name not in logged]
    if unstated and known_nodes and all(logged[name] != used[name] for name in known_nodes):
        first = known_nodes[0]
        raise InputError(
            f"The nodes are converted from {logged[first].symbol} to {used[first].symbol}, and no unit is known for "
            f"{listed(unstated)}, which must have the same. Give it with --unit."
        )


def _on_unasked(
    changed: Mapping[str, Unit], used: Mapping[str, Unit], mixed: Collection[str], *, by_option: bool
) -> list[str]:
    """Warnings on the conversions that no option names. The names of those columns may still show the old unit."""
    energies = [name for name, unit in changed.items() if unit.quantity != used[name].quantity]
    others = [name for name, unit in changed.items() if name not in energies and unit.quantity not in mixed]
    warnings = []
    if energies:
        warnings.append(f"the energy in {listed(energies)} was turned into the power in W.")
    if others:
        cause = "--unit also converts" if by_option else "to give a result in SI units, netrecon converts"
        changes = ", ".join(dict.fromkeys(f"{changed[name].symbol} to {used[name].symbol}" for name in others))
        warnings.append(f"{cause} the stated units of {listed(others)}: {changes}.")
    return warnings
