"""Node names stay text: in a spreadsheet, and on a terminal."""

import re
import unicodedata

# Apostrophes that a name starts with count as part of the pattern, so that guarding can be undone exactly.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")

# Control, format (such as right-to-left overrides), surrogate and line-breaking characters.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def guard(name: str) -> str:
    """The CSV cell for a name: with an apostrophe in front where a spreadsheet would run it as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def unguard(cell: str) -> str:
    """The name in a CSV cell; the inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def printable(name: str) -> str:
    """The name with its control characters spelled out, so that a terminal shows them and does not obey them."""
    return "".join(
        letter.encode("unicode_escape").decode() if unicodedata.category(letter) in _UNPRINTABLE else letter
        for letter in name
    )


def numbered(count: int) -> tuple[str, ...]:
    """Names for nodes that have none."""
    return tuple(f"n{k}" for k in range(count))
