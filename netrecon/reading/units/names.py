"""Columns matched by name across sources whose headers state different units, as "den [°F]" and "den [°C]" do."""

from collections import Counter
from collections.abc import Mapping, Sequence

from netrecon.model.units import bare_name, standard, unit_named, units_in
from netrecon.reading.table import Column


def match_names(columns: Sequence[Column], known: Mapping[str, str | None]) -> None:
    """Give each column the known name that differs from its own only in the unit, and keep the unit that it states.

    `known` has the unit of each name. Where that is None, nothing could be converted to it. So only a column in a
    standard unit, or in none, takes such a name.
    """
    names = [column.name for column in columns]
    stated = units_in(names)
    absent = [name for name in known if name not in names]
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
