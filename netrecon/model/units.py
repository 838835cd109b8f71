"""The units that headers state, in the spellings that loggers use. Telling them apart needs no library."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, and the physical quantity that it measures."""

    symbol: str
    quantity: str


TURNS = (2 * math.pi, 360.0)  # at which an angle wraps, in radians and in degrees
CLOCK_SYMBOLS = {1e-9: "ns", 1e-6: "µs", 1e-3: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", 86400.0: "d"}  # by seconds

# The units of each quantity, separated by spaces. The first is the standard one, to which values are converted.
# Each unit is its symbol and then its other spellings, separated by "|". A spelling that two quantities share means the
# first of them, unless the column's role asks for the other.
_SPELLINGS = {
    "temperature": "°C|degC|oC|C|c|°c|celsius|°celsius|degCelsius|degreeCelsius|degreesCelsius|degreeC|degreesC "
    "°F|degF|oF|F|f|°f|fahrenheit|°fahrenheit|degFahrenheit|degreeFahrenheit|degreesFahrenheit|degreeF|degreesF "
    "K|°K|kelvin|degK|degreeK|degreesK|degreeKelvin|degreesKelvin",
    "power": "W|w|watt|J/s|Js-1 kW|kw|KW|Kw|kilowatt MW|megawatt mW|milliwatt Btu/h|Btu/hr|Btuh kBtu/h|kBtu/hr|MBH "
    "kcal/h kJ/h MJ/h hp",
    "torque": "N·m|newtonmetre|newtonmeter kN·m mN·m N·mm lbf·ft|ftlbf|lbft|ftlb lbf·in|inlbf|lbin|inlb",
    "energy": "J|joule|Ws kJ|kilojoule MJ|megajoule GJ Wh|wh|watthour kWh|kwh|KWh|KWH|Kwh|kWhr|kilowatthour "
    "MWh|megawatthour Btu|BTU kBtu kcal therm N·m",
    "length": "m|metre|meter mm|millimetre|millimeter cm|centimetre|centimeter km µm|um|micron nm inch|inches|in "
    "ft|foot|feet mil|mils|thou",
    "speed": "m/s|ms-1|m/sec mm/s|mms-1|mm/sec cm/s|cms-1 µm/s|um/s inch/s|in/s|in/sec|ips ft/s km/h|kph|kmh-1 mph "
    "knot|kn",
    "acceleration": "m/s²|ms-2|m/s/s|m/sec2 mm/s²|mms-2 cm/s²|cms-2|Gal inch/s²|in/s2 ft/s² g0|g|G|gn mg0|mg|mG "
    "µg0|µg|ug",
    "angle": "rad|radian mrad deg|degree|°",
    "angular speed": "rad/s|rads-1 deg/s|°/s|dps rpm|RPM",
    "angular acceleration": "rad/s²|rads-2 deg/s²|°/s2",
    "mass": "kg|kilogram g mg µg|ug lb|lbs",
    "force": "N|newton kN|kilonewton mN lbf|lb|lbs kip kgf|kg",
    "frequency": "1/s|Hz",
    "volume flow": "m³/s|m3s-1 m³/h|m3h-1|cmh L/s|l/s|lps L/min|l/min|lpm L/h|l/h cfm|CFM gpm|GPM",
    "mass flow": "kg/s|kgs-1 kg/h",
    "pressure": "Pa|pascal hPa kPa MPa bar mbar psi",
    "voltage": "V|volt mV kV",
    "current": "A|ampere mA kA",
    "share": "%|%RH|%rh|percent",
    "concentration": "ppm|ppmv ppb|ppbv",
    "light": "lx|lux",
    "irradiance": "W/m²|Wm-2",
    "level": "dB|dBA",
}
QUANTITIES = tuple(_SPELLINGS)
# Case tells mW from MW, so it is ignored only in spellings of this many letters or more. Those may also be plurals.
_WORD_LETTERS = 4

# A column's name can state a unit in brackets at its end, by a degree sign or the like anywhere, or as a suffix.
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]+)[)\]}]\s*$")
_TEMPERATURE = re.compile(r"([°º*]\s?[CF]|[℃℉]|(?<![a-z])deg[ _]?[CF])(?![a-z])")
_SUFFIX = re.compile(r"[_ ](k?Wh|[kM]W|ppm|hPa)$")


def _key(spelling: str) -> str:
    """The spelling without the marks that vary between writers, as those of a product or of an exponent do."""
    text = unicodedata.normalize("NFKC", spelling).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[\s_·⋅*.^]|-(?!\d)", "", text)
    if len(text) < _WORD_LETTERS:
        return text
    return re.sub(r"(?<=[a-z]{4})s$", "", text.lower())


def _units_by_key() -> dict[str, list[Unit]]:
    units: dict[str, list[Unit]] = {}
    for quantity, entries in _SPELLINGS.items():
        for entry in entries.split():
            spellings = entry.split("|")
            for spelling in spellings:
                units.setdefault(_key(spelling), []).append(Unit(spellings[0], quantity))
    return units


_UNITS = _units_by_key()


def unit_named(text: str, quantities: Collection[str] = ()) -> Unit | None:
    """The unit with this spelling, or None. Of two meanings, one that measures one of the `quantities` is taken."""
    meanings = _UNITS.get(_key(text), [])
    fitting = [unit for unit in meanings if unit.quantity in quantities]
    return next(iter(fitting or meanings), None)


def seconds_in_unit(symbol: object) -> float | None:
    """The seconds in the unit of time that has this one of the `CLOCK_SYMBOLS`, and None for anything else."""
    return next((seconds for seconds, known in CLOCK_SYMBOLS.items() if known == symbol), None)


def standard(quantity: str) -> str:
    """The symbol of the unit to which values of this quantity are converted."""
    first_entry = _SPELLINGS[quantity].split()[0]
    return first_entry.split("|")[0]


def bare_name(name: str) -> str:
    """A column's name without the known unit in brackets at its end."""
    match = _BRACKETED.search(name)
    return without_unit(name) if match and _is_unit_in_name(match) else name


def _is_unit_in_name(brackets: re.Match[str]) -> bool:
    """In "Room (A)" and "Flow (in)", the round brackets hold a label far more often than a unit."""
    return brackets[0].strip() not in ("(A)", "(in)") and unit_named(brackets[1]) is not None


def without_unit(name: str) -> str:
    """A column's name without the brackets at its end."""
    return _BRACKETED.sub("", name).rstrip()


def units_in(names: Collection[str]) -> dict[str, str]:
    """The unit of each column whose name states a known one, as the name spells it."""
    bracketed = _bracketed_units(names)
    units = {}
    for name in names:
        matches = (pattern.search(name) for pattern in (_TEMPERATURE, _SUFFIX))
        spellings = [bracketed.get(name, ""), *(match[1] for match in matches if match)]
        known = [spelling for spelling in spellings if unit_named(spelling)]
        if known:
            units[name] = known[0]
    return units


def _bracketed_units(names: Collection[str]) -> dict[str, str]:
    """The unit in brackets at the end of each name. The C of "Room (C)" is left out if there is a "Room (A)" too."""
    matches = {name: match for name in names if (match := _BRACKETED.search(name))}
    letters = [match for match in matches.values() if len(match[1]) == 1 and match[1].isalpha()]
    letters_are_labels = not all(map(_is_unit_in_name, letters))
    units = {name: match[1] for name, match in matches.items() if _is_unit_in_name(match)}
    return {name: text for name, text in units.items() if len(text) > 1 or not letters_are_labels}


def common_unit(units: Collection[str | None]) -> str | None:
    """The unit that all these columns have. None if they differ, or if it is unknown."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else None


def result_units(
    nodes: Collection[str | None], powers: Collection[str | None], time: str | None
) -> dict[str, str | None]:
    """The units of a result's numbers, from those of the nodes, the powers and the clock. None is an unknown unit.

    With powers, a weight is a conductance. Without them, it is a rate.
    """
    node = common_unit(nodes)
    power = common_unit(powers)
    difference = "K" if node == standard("temperature") else node
    weight = None
    capacity = None
    if not powers and time:
        weight = f"1/{time}"
    elif power and difference:
        weight = f"{power}/{difference}"
        if time:
            capacity = f"{power}·{time}/{difference}".replace("W·s", "J")
    return {"node": node, "difference": difference, "time": time, "weight": weight, "capacity": capacity}


def weight_unit_with_law(
    law: str | None, units: Mapping[str, str | None], powers: Collection[str | None]
) -> str | None:
    """The unit of a weight that multiplies this law's flow. `units` are the `result_units` for linear links."""
    difference = units["difference"]
    time = units["time"]
    if law == "sine":
        return units["weight"]
    if units["weight"] is None or difference is None:
        return None
    power = common_unit(powers)
    # Without a power and with one. The flow of tanh and of a learned curve has no unit.
    by_law: dict[str | None, tuple[str, str | None]] = {
        "root": (f"({difference})^0.5/{time}", f"{power}/({difference})^0.5"),
        "radiation": (f"1/(K³·{time})", f"{power}/K⁴" if difference == "K" else f"{power}/(K³·{difference})"),
        "tanh": (f"{difference}/{time}", power),
        "learn": (f"{difference}/{time}", power),
    }
    as_rate, with_power = by_law.get(law, (None, None))
    return with_power if power else as_rate
