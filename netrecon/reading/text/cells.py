"""What one cell of text holds."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import lru_cache

from netrecon.reading.clock.stamps import is_stamp
from netrecon.reading.vocabulary import is_unit

_MISSING_SPELLINGS = (
    "|nan|-nan|+nan|nan(ind)|-nan(ind)|na|n/a|n.a.|<na>|nat|null|none|nil|-|--|---|----|–|—|?|.|*|\\n"
    "|missing|no data|undefined|unavailable|unknown|inf|-inf|+inf|infinity|-infinity|+infinity|∞|-∞"
    "|#n/a|#nv|#value!|#div/0!|#num!|#ref!|#name?|#null!"
)
MISSING_WORDS = frozenset(_MISSING_SPELLINGS.split("|"))
SWITCH_WORDS = {
    **dict.fromkeys(("true", "on", "yes", "open", "heating"), 1.0),
    **dict.fromkeys(("false", "off", "no", "closed", "idle"), 0.0),
    "cooling": -1.0,
}

_PLAIN = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
# A space parts groups of digits only if it is a no-break one: "1 234" may be two cells.
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?(?:[1-9]\d{{0,2}}(?:[{other}'’_]\d{{3}})+(?:[{mark}]\d+)?|\d*+[{mark}]\d++|\d++\.?){_EXPONENT})"
        r"(\s*)((?:[^\W\d]|[°%‰])[^\s,;]*(?: [CF])?)?"
    )
    for mark, other in [(".", ","), (",", ".")]
}
# As accountants and mainframes write it: in brackets, or with the minus behind.
_NEGATIVE = re.compile(r"\(\s*([.,]?\d[^()]*+)\)|([.,]?\d[\d.,'’_]*) ?-")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


class Cell(Enum):
    """The kinds of content that a cell can have."""

    MISSING = "missing"
    NUMBER = "number"
    QUANTITY = "number with a unit"
    STAMP = "timestamp"
    TEXT = "text"


VALUES = (Cell.NUMBER, Cell.QUANTITY, Cell.STAMP)


@lru_cache(maxsize=1024)
def kind_of(cell: str, time_format: str | None = None) -> Cell:
    """Classify the content of a cell. Either decimal mark is accepted."""
    if _PLAIN.fullmatch(cell):
        return Cell.NUMBER
    if cell.lower() in MISSING_WORDS:
        return Cell.MISSING
    if is_stamp(cell, time_format) and not re.fullmatch(r"\d+,\d+", cell):
        return Cell.STAMP
    found = number_in(cell, ".") or number_in(cell, ",")
    if found is None:
        return Cell.TEXT
    return Cell.QUANTITY if found[1] else Cell.NUMBER


def number_in(cell: str, decimal: str) -> tuple[float, str] | None:
    """The number in a cell and its unit; NaN if it says that there is none, and None if it is something else."""
    cell = cell.strip()
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell), ""
    if cell.lower() in MISSING_WORDS:
        return math.nan, ""
    if "_" in cell:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)[\xa0\u202f](?=\d)", "_", cell)).replace("−", "-")
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2]).rstrip()
    if cell[0] in "+-":
        cell = cell[0] + cell[1:].lstrip()  # a fixed-width field puts its sign at the far left
    found = _NUMBERS[decimal].fullmatch(cell)
    if not found or (found[3] and not found[2] and not is_unit(found[3])):
        return None
    digits = re.sub(r"[.'’_](?=\d)" if decimal == "," else "[,'’_]", "", found[1])
    return float(digits.replace(",", ".").lower().replace("d", "e")), found[3] or ""


def decimal_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark of these columns of numbers, or None if they show none."""
    votes = {".": 0, ",": 0}  # cells that only this mark explains
    open_votes = {".": 0, ",": 0}  # cells like 1,234
    for cells in columns:
        for cell in cells:
            digits = cell.partition(" ")[0].strip("()").removesuffix("-")
            if digits.rfind(",") > digits.rfind("."):
                mark = ","
            elif "." in digits:
                mark = "."
            else:
                continue
            other = "." if mark == "," else ","
            if not _GROUPED[mark].fullmatch(digits):
                votes[mark] += 1
            elif digits.count(mark) > 1 or (mark == "," and _crosses_a_thousand(digits, cells)):
                votes[other] += 1
            else:
                open_votes[mark] += 1
    tally = votes if any(votes.values()) else open_votes
    return max(tally, key=tally.__getitem__) if any(tally.values()) else None


def _crosses_a_thousand(digits: str, cells: Sequence[str]) -> bool:
    """Whether a column has both cells like 987 and this one like 1,002, which shows that the comma groups digits."""
    return digits.lstrip("+-").index(",") == 1 and any(len(cell) == 3 and cell.isdigit() for cell in cells)
