"""The units of a log of masses on springs, and those of its result."""

from collections.abc import Collection
from dataclasses import replace

from netrecon.families.options import Options
from netrecon.model.roles import RAW_SIGNALS, Role, Roles
from netrecon.model.units import CLOCK_SYMBOLS, Unit, common_unit, result_units, unit_named

# What the nodes measure under each --quantity. The velocity of a generator is a frequency.
_MEASURED = {
    "displacement": ("length", "angle"),
    "velocity": ("speed", "angular speed", "frequency"),
    "acceleration": ("acceleration", "angular acceleration"),
    "angle": ("angle",),
}
_MOTIONS = tuple(dict.fromkeys(quantity for quantities in _MEASURED.values() for quantity in quantities))
_RATES = (*_MEASURED["velocity"], *_MEASURED["acceleration"])
# A generator is pushed by a power, and a piston by a pressure.
_FORCE = Role(
    "--force",
    ("force", "torque", "power", "pressure", *RAW_SIGNALS),
    contradicted_by=("temperature", "energy", *_MOTIONS),
)
_MASS_UNITS = {"N·s²/m": "kg", "N·m·s²/rad": "kg·m²"}


def mechanical_roles(options: Options) -> Roles:
    """The roles of the nodes, of the boundaries, which measure the same, and of the forces."""
    if options.quantity is None:
        motion = Role("a node of the class mechanical", (*_MOTIONS, *RAW_SIGNALS))
    else:
        measured = _MEASURED[options.quantity]
        others = tuple(quantity for quantity in (*_MOTIONS, "force", "torque") if quantity not in measured)
        motion = Role(f"--quantity {options.quantity}", (*measured, *RAW_SIGNALS), contradicted_by=others)
    drivers = [(pattern, replace(motion, is_like_nodes=True)) for pattern in options.boundary]
    if not options.force:
        return Roles(motion, tuple(drivers))
    drivers += [(pattern, _FORCE) for pattern in options.force]
    return Roles(motion, tuple(drivers), _needed_for_stiffness)


def _needed_for_stiffness(nodes: Collection[Unit], clock: float | None) -> Collection[str]:
    """The quantities to convert so that a stiffness is a force per length, or a torque per angle.

    The fit integrates a velocity or an acceleration over the clock. That gives a length only if their unit is a length
    per unit of that clock, as m/s² is with seconds. It is not with milliseconds, and g or mph never is.
    """
    time = CLOCK_SYMBOLS.get(clock or 1)
    rates = [unit for unit in nodes if unit.quantity in _RATES]
    if all(unit.symbol.removesuffix("²").endswith(f"/{time}") for unit in rates):
        return []
    return ["time", "force", "torque", *(unit.quantity for unit in rates)]


def stiffness_units(
    nodes: Collection[str | None], forces: Collection[str | None], time: str | None
) -> dict[str, str | None]:
    """The units of the weights and the masses, from those of the columns and the clock. None is an unknown unit.

    With forces, a weight is a stiffness. Without them, it is a stiffness over a mass.
    """
    units = result_units(nodes, (), time)
    if not forces:
        units["weight"] = f"1/{time}²" if time else None
        return units
    force = common_unit(forces)
    displacement = _displacement_unit(units["node"], time)
    units["weight"] = f"{force}/{displacement}" if force and displacement else None
    if force and displacement and time:
        mass = f"{force}·{time}²/{displacement}"
        units["capacity"] = _MASS_UNITS.get(mass, mass)
    return units


def _displacement_unit(node_unit: str | None, time: str | None) -> str | None:
    """The length or angle in the nodes' unit, such as the m of m/s². None if it does not settle the weights' unit."""
    unit = unit_named(node_unit or "")
    if unit is None or unit.quantity == "frequency" or (unit.quantity in _RATES and not time):
        return None
    return unit.symbol.partition("/")[0]
