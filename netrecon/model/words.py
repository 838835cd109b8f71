"""Wording that the messages share."""

from collections.abc import Sequence

_MOST_NAMES = 8
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def spelled_span(span: float, *, in_seconds: bool) -> str:
    """A length of time, in the largest unit of which it holds two."""
    if not in_seconds:
        return f"{span:.6g} on the log's clock"
    unit, seconds = next((each for each in _UNITS if span >= 2 * each[1]), _UNITS[-1])
    return f"{span / seconds:.3g} {unit}"
