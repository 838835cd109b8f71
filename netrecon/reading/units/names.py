"""What must be known of the columns' units before their rows are chosen and aligned."""

from collections import Counter
from collections.abc import Mapping, Sequence

from netrecon.model.units import bare_name, standard, unit_named, units_in
from netrecon.reading.globs import expanded
from netrecon.reading.table import Column
from netrecon.reading.units.factors import parsed_unit
from netrecon.reading.units.logged import unit_and_kind
from netrecon.reading.vocabulary import time_unit


def match_names(columns: Sequence[Column], known: Mapping[str, str | None]) -> None:
    """Give each column the known name that differs from its own only in the unit, and keep the unit that it states.

    `known` has the unit of each name. Where that is None, nothing could be converted to it. So only a column in a
    standard unit, or in none, takes such a name.
    """
    names = [column.name for column in columns]
    stated = units_in(names)
    present = set(names)
    absent = [name for name in known if name not in present]
    strangers = [column for column in columns if column.name not in known]
    absent_counts = Counter(map(bare_name, absent))
    stranger_counts = Counter(bare_name(column.name) for column in strangers)
    by_bare_name = {bare_name(name): name for name in absent}
    for column in strangers:
        bare = bare_name(column.name)
        if absent_counts[bare] != 1 or stranger_counts[bare] != 1:
            continue
        text = column.stated_unit(stated)
        unit = unit_named(text)
        if known[by_bare_name[bare]] or unit is None or unit.symbol == standard(unit.quantity):
            column.name = by_bare_name[bare]
            column.unit = text
            column.renamed = True


def mark_energies(columns: Sequence[Column], patterns: Sequence[tuple[str, str]]) -> None:
    """Mark the columns that hold an energy: by the unit that they state, or else by the last pattern that matches."""
    names = [column.name for column in columns]
    stated = units_in(names)
    given = {name: unit_and_kind(text) for pattern, text in patterns for name in expanded(pattern, names)}
    for column in columns:
        text, column.energy_kind = given.get(column.name, ("", None))
        text = column.stated_unit(stated) or text
        column.is_energy = bool(text) and not time_unit(text) and parsed_unit(text).quantity == "energy"
