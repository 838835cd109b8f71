"""Wording that the messages share."""

from collections.abc import Sequence

_MOST_NAMES = 8  # that a message spells out
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 edge" or "1,200 edges"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    """The plural of a regular noun, such as "links", "masses" or "capacities"."""
    if noun.endswith("ty"):
        return noun.removesuffix("y") + "ies"
    return noun + ("es" if noun.endswith("ss") else "s")


def listed(names: Sequence[str]) -> str:
    """The names, separated by commas. A long list ends as in "and 3 more"."""
    text = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        text += f" and {len(names) - _MOST_NAMES} more"
    return text


def joined(items: Sequence[str], conjunction: str = "and") -> str:
    """A few items as a sentence has them: "a", "a and b", or "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"


def spelled_span(span: float, *, in_seconds: bool, digits: int = 3) -> str:
    """A length of time, in the largest unit of which it holds two. A clock that is not in seconds has no units."""
    if not in_seconds:
        return f"{span:.6g} on the log's clock"
    for unit, seconds in _SECONDS_IN.items():
        if span >= 2 * seconds:
            return f"{to_digits(span / seconds, digits)} {unit}"
    return f"{to_digits(span, digits)} seconds"


def to_digits(value: float, digits: int) -> str:
    """The value to so many significant digits, written as 1100 and not as 1.1e+03."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}"
