"""How the lines of a text file split into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from netrecon.reading.limits import MAX_CELL
from netrecon.reading.text.cells import VALUES, Cell, kind_of

SPACES = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}  # a tie goes to the first
COMMENT_MARKS = ("#", "%", "//", "```")
SAMPLE_LINES = 20  # from the end of the head, where titles are over
SAMPLE_CELLS = 50  # of each line, which is enough to judge a wide one
MOST_LINES_IN_CELL = 10  # a quote that stays open for longer is a stray one

_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\S+(?:\s[AP]M\b)?)')


@dataclass(frozen=True)
class Record:
    """A row of the file: one line, or more where a quoted cell holds line ends."""

    line: int
    text: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Whether the row starts with a comment mark. A missing value such as #N/A is no comment."""
        return self.text.lstrip().startswith(COMMENT_MARKS) and kind_of(self.cells[0]) is not Cell.MISSING


def split(text: str, separator: str) -> list[str]:
    """The cells of one row, without their quotes and surrounding spaces. An overlong one is cut, and is no number."""
    cells = _whole_cells(text, separator)
    if len(text) <= MAX_CELL:
        return cells
    return [cell if len(cell) <= MAX_CELL else cell[:MAX_CELL] + "..." for cell in cells]


def _whole_cells(text: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [bare or inner.replace('""', '"') for inner, bare in _TOKEN.findall(text)]
    if '"' in text:
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass  # an oversized cell: split below, it is found to be no number
    return [cell.strip() for cell in text.split(separator)]


def records(lines: Sequence[str], separator: str, first_line: int = 1) -> Iterator[Record]:
    """The rows in these lines, without the blank ones."""
    padding = "" if separator == SPACES else " *"
    opening = re.compile(rf'(?:^|{re.escape(separator)}){padding}"(?:[^"]|"")*+$')
    taken = 0
    for number, text in enumerate(lines):
        if number < taken or not text.strip():
            continue
        if text.count('"') % 2 and opening.search(text):
            following = range(number + 1, min(len(lines), number + MOST_LINES_IN_CELL))
            if closing := next((k for k in following if lines[k].count('"') % 2), None):
                text = "\n".join(lines[number : closing + 1])
                taken = closing + 1
        yield Record(first_line + number, text, split(text, separator))


def declared_separator(lines: Sequence[str]) -> str | None:
    """The separator that a first line such as `sep=;` gives to Excel."""
    found = re.match(r'"?sep=([\t;,|])', lines[0], re.IGNORECASE) if lines else None
    return found[1] if found else None


def find_separator(lines: Sequence[str], time_format: str | None = None) -> str:
    """The separator under which the most cells are numbers or timestamps, in rows of one width."""
    if declared := declared_separator(lines):
        return declared
    sample = [text for text in lines if re.search(r"\d", text) and not text.startswith(COMMENT_MARKS)][-SAMPLE_LINES:]
    if _is_one_column(lines):
        return ";"
    scores = {separator: _score(sample, separator, time_format) for separator in SEPARATORS}
    by_spaces = scores.pop(SPACES)
    best = max(scores, key=scores.__getitem__)
    # Spaces also occur inside cells, so they must explain everything, or far more.
    if by_spaces > scores[best] + (0 if by_spaces == 1 or not scores[best] else 0.25):
        return SPACES
    return best if scores[best] else ","


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether a single name stands above single numbers, whose commas are then decimal marks."""
    first, *rest = [text.strip() for text in lines if text.strip()] or [""]
    is_name = kind_of(first[:MAX_CELL]) is Cell.TEXT and "," not in first
    return is_name and all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in rest)


def _score(sample: Sequence[str], separator: str, time_format: str | None) -> float:
    """How well a separator splits these lines into rows of values of one width, from 0 to 1."""
    widths: Counter[int] = Counter()
    # Later lines weigh more, as a short log may have more title lines than rows.
    weights = [0.8**age for age in range(len(sample))]
    for text, weight in zip(reversed(sample), weights, strict=True):
        if separator in text or separator == SPACES:
            width = len(split(text, separator)) if '"' in text else _width(text, separator)
            cells = split(text[: 40 * SAMPLE_CELLS], separator)[:SAMPLE_CELLS]
            kinds = [kind_of(cell, time_format) for cell in cells]
            if width > 1 and any(kind in VALUES for kind in kinds):
                share = 1 - kinds.count(Cell.TEXT) / len(kinds)
                widths[width] += round(1e6 * weight * share)
    # Rows of another width count half: some loggers leave out empty cells at the end.
    return round((max(widths.values(), default=0) + sum(widths.values())) / (2e6 * sum(weights) or 1), 4)


def _width(text: str, separator: str) -> int:
    return len(text.split()) if separator == SPACES else text.count(separator) + 1
