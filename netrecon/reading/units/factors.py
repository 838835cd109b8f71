"""The sizes of units. They come from Pint, which also reads the spellings that `model.units` does not list."""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.units import QUANTITIES, Unit, standard, unit_named

# The symbols that Pint lacks, or reads as something else. To it, a cfm is a centifermi and a mil is an angle.
_PINT_SPELLINGS = {"cfm": "ft**3/min", "gpm": "gallon/min", "mil": "thou", "ppb": "nm/m"}


def parsed_unit(text: str, quantities: Collection[str] = ()) -> Unit:
    """The unit with this spelling, if possible one of these quantities. Raises an `InputError` if there is none."""
    return unit_named(text, quantities) or pint_unit(text)


def stored_unit(text: str, quantities: Collection[str] = ()) -> Unit:
    """The unit that a log or a result holds. One that `model.units` lacks is the standard of a quantity of its own."""
    return unit_named(text, quantities) or Unit(text, text)


@cache
def pint_unit(text: str) -> Unit:
    """The unit as Pint reads it. The quantity of one that `model.units` lacks is named by its SI unit."""
    try:
        values = _registry().Quantity(np.arange(3.0), text)
        in_si = values.to_base_units()
        si_unit = f"{in_si.units:~P}"
        quantity = _quantities_by_si_unit().get(si_unit, si_unit)
        values.to(standard_unit(quantity).symbol)  # a difference of temperatures is no temperature
    except Exception as error:  # Pint's parser raises whatever Python's own does
        raise InputError(
            f"{text!r} is no unit that netrecon knows. Spell it as in degC, degF, K, W, kW, kWh, N, mm or m/s^2."
        ) from error
    first_step, second_step = np.diff(in_si.magnitude)
    if not np.isclose(first_step, second_step, atol=0):
        raise InputError(f"{text!r} is a logarithmic unit. Leave --unit out for this column, or export linear values.")
    return Unit(text, quantity)


def standard_unit(quantity: str) -> Unit:
    """The unit to which values of this quantity are converted."""
    return Unit(standard(quantity) if quantity in QUANTITIES else quantity, quantity)


@cache
def linear_conversion(source: Unit, target: Unit) -> tuple[float, float]:
    """The factor and the offset of  target = factor · source + offset,  for two units of one quantity."""
    if source == target:
        return 1.0, 0.0
    zero, one = _registry().Quantity(np.arange(2.0), _pint_spelling(source)).to(_pint_spelling(target)).magnitude
    return float(one - zero), float(zero)


def _pint_spelling(unit: Unit) -> str:
    if unit_named(unit.symbol, [unit.quantity]) != unit:
        return unit.symbol
    return _PINT_SPELLINGS.get(unit.symbol, unit.symbol)


@cache
def _quantities_by_si_unit() -> dict[str, str]:
    """A torque has the SI unit of an energy, and is known only by the spellings that `model.units` lists."""
    quantities = {}
    for quantity in QUANTITIES:
        si_unit = _registry().Quantity(1.0, standard(quantity)).to_base_units().units
        if quantity != "torque" and f"{si_unit:~P}":
            quantities[f"{si_unit:~P}"] = quantity
    return quantities


@cache
def _registry() -> Any:
    import pint  # it takes most of a second

    return pint.UnitRegistry()
