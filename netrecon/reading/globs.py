"""Patterns that choose columns."""

import re
from collections import Counter
from collections.abc import Collection
from difflib import get_close_matches
from fnmatch import fnmatchcase, translate

from netrecon.model.units import bare_name
from netrecon.reading.table import listed


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The names that match a glob pattern.

    Square brackets are literal if that matches a name, as in "* [°C]", and are a character class otherwise.
    """
    literal = pattern.replace("[", "[[]")
    return [name for name in names if fnmatchcase(name, literal)] or [
        name for name in names if fnmatchcase(name, pattern)
    ]


def expanded(pattern: str, names: Collection[str]) -> list[str]:
    """The names that a pattern selects. An exact name selects only itself, and a trailing unit may be omitted."""
    if pattern in names:
        return [pattern]
    if found := matching(pattern, names):
        return found
    count = Counter(map(bare_name, names))  # "heater" must not mean both its power and its meter
    return [name for name in names if count[bare_name(name)] == 1 and matching(pattern, [bare_name(name)])]


def filled(pattern: str, name: str, template: str) -> str:
    """The template, with each of its stars replaced by what the same star of the pattern matches in the name."""
    if matching(pattern, [bare_name(name)]):  # a heater's unit is not its room's
        name = bare_name(name)
    for own in (pattern.replace("[", "[[]"), pattern):
        parts = (translate(part).removesuffix(r"\Z").removesuffix(r"\z") for part in own.split("*"))
        if name != pattern and (found := re.fullmatch("(.*?)".join(parts), name, re.DOTALL)):
            stars = iter(found.groups())
            return re.sub(r"\*", lambda _: next(stars, "*"), template)  # noqa: B023 (used at once)
    return template


def near_misses(wanted: str, names: Collection[str]) -> str:
    """A sentence on the names that were probably meant, or else on all of them."""
    lowered = {name.lower(): name for name in names}
    close = matching(f"*{wanted.lower().strip('*')}*", lowered) if wanted.strip("*") else []
    close = close or get_close_matches(wanted.lower().replace("*", ""), lowered, n=5)
    return f" Did you mean {listed(lowered[name] for name in close)}?" if close else f" There are {listed(names)}."
