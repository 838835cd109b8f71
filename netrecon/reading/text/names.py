"""The names of the columns, from the lines above a block of data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from netrecon.reading.limits import MAX_CELL
from netrecon.reading.text.cells import VALUES, Cell, kind_of, number_in
from netrecon.reading.text.dialect import SPACES, Record, split
from netrecon.reading.vocabulary import ClockName, calendar_field, clock_name, is_series, is_unit, words

HEADER_LINES = 8  # the names, and the lines of units, aggregations and descriptions beneath them

_LEAD = r"^\s*(?:(?:#+|%|//)\s*(?=[^\s,;|]))?(?:(?i:columns|fields|variables|header)\s*[:=]\s*(?=[^\s,;|]))?"
_LEGEND = re.compile(
    r"\W*(?:col(?:umn)?|field|name)\s*+#?\s*(\d{1,5})\s*[-:=.)]\s*+([^:=,;\t\w]{0,20}\w[^:=,;\t]{0,200})", re.I
)


def has_clock(cells: Sequence[str]) -> bool:
    """Whether any of these cells is a likely name for a clock."""
    return any(clock_name(cell) >= ClockName.LIKELY or cell == "t" for cell in cells)


def best_header(
    above: Sequence[Record], rows: Sequence[Record], separator: str, profile: dict[int, Cell], width: int
) -> tuple[Record | None, list[str]]:
    """The line that is most like a header, and its names. Other lines fill in what it does not tell apart."""
    best: tuple[float, Record | None, list[str]] = (0, None, [])
    plain = [record for record in above if re.search(r"\w", record.text) and not record.text.startswith("```")]
    lines = []
    tried = 0
    beneath = 0
    for number, record in enumerate(reversed(plain)):
        names = _names_in(record, separator, width, rows)
        cells = [names[k] for k in profile if k < len(names) and names[k]]
        if separator == SPACES and (len(names) > width or names[0].endswith(":")):
            continue  # a sentence, or a setting
        if (number < HEADER_LINES or _lists_names(names[0])) and len(names) >= max(profile):
            lines.append(names + [""] * (width - len(names)))
        if len(names) <= max(profile) or len(profile) - len(cells) > max(1, len(profile) // 2) or not cells:
            continue
        if len(cells) == 2 < len(profile) and kind_of(cells[1]) in VALUES and names[0] and not has_clock(cells):
            continue  # a setting, padded to full width
        # Beyond the nearest lines, only the name of a clock sets a header apart from a title.
        tried += 1
        if tried > HEADER_LINES or (number >= HEADER_LINES and not has_clock(names)):
            continue
        worth = sum(map(_worth_as_name, set(cells))) / len(profile)
        # Lines of settings that start with "Date" or "Time" go on with values, and get little from this.
        score = worth * (2 if has_clock(names) else 1)
        if score > best[0]:
            best = (score, record, names)
            beneath = len(lines)
    if best[1] is None or not has_clock(best[2]) or _LEGEND.match(best[1].text):
        legend = {int(found[1]): found[2].strip() for record in plain if (found := _LEGEND.match(record.text))}
        if len(legend) == width > 1 and max(legend) - min(legend) < width:
            return plain[-1], [legend[number] for number in sorted(legend)]
    return best[1], _completed(best[2], lines, beneath, profile) if best[1] else []


def _completed(names: list[str], lines: list[list[str]], beneath: int, profile: dict[int, Cell]) -> list[str]:
    """Complete the names from the other lines of the header.

    One line may name the clock, another the sensors, and a third their quantities. `lines` go upwards, and those after
    the first `beneath` stand above the names.
    """
    names = list(names)
    if not has_clock(names) and (line := next((line for line in lines if has_clock(line[:1])), None)):
        is_setting = any(kind_of(cell) in VALUES for cell in line[1:])
        names[0] = names[0] if is_setting else line[0]
    sensors = [k for k in profile if not has_clock([names[k]]) and profile[k] is not Cell.STAMP]
    if line := _line_of_names(names, lines[beneath:], sensors):
        for k in sensors:
            names[k] = line[k]
        return names
    counts = Counter(names[k] for k in sensors)
    alike = [k for k in sensors if counts[names[k]] > 1]
    for line in lines if alike else []:
        # A name above merged cells stands only in the first of them.
        spread = list(line)
        for k in range(1, len(spread)):
            spread[k] = spread[k] or spread[k - 1]
        if len({(spread[k], names[k]) for k in alike}) == len(alike) and all(spread[k] for k in alike):
            alone = len({spread[k] for k in alike}) == len(alike)
            for k in alike:
                names[k] = spread[k] if alone and kind_of(spread[k]) is Cell.TEXT else f"{spread[k]} {names[k]}"
            break
    return names


def _line_of_names(names: list[str], lines: list[list[str]], sensors: list[int]) -> list[str] | None:
    """A line that names every sensor, if it says so itself, or if the header gives only their units or quantities."""
    own = [names[k] for k in sensors]
    in_units = all(not cell or is_unit(cell) for cell in own)
    for line in sorted(lines, key=lambda line: not _lists_names(line[0])):
        cells = {line[k] for k in sensors if kind_of(line[k]) is Cell.TEXT}
        if 0 in sensors or len(cells) < len(own) or all(map(is_unit, cells)):
            continue
        # A single letter may as well be a name, and a line that starts with another word may be a setting.
        is_plain = not line[0] or is_series(line[0])
        if in_units and (is_plain or (len(own) > 1 and max(map(len, own)) > 1)):
            return line
        if len(own) > 1 and (_lists_names(line[0]) or (is_plain and len(set(own)) < len(own))):
            return line
    return None


def _lists_names(lead: str) -> bool:
    """Whether the first cell of a line is one such as "Name" or "Channel label"."""
    return is_series(lead) and words(lead)[-1] in ("name", "label", "tagname")


def _worth_as_name(cell: str) -> float:
    kind = kind_of(cell)
    if kind is Cell.TEXT:
        return 0.6 if is_unit(cell) else 1
    return {Cell.QUANTITY: 0.9, Cell.NUMBER: 0.5}.get(kind, 0.1) if cell[0] != "(" else 0.4


def _names_in(record: Record, separator: str, width: int, rows: Sequence[Record]) -> list[str]:
    """The cells of a line, read as names for rows of this width."""
    # Where tabs split the cells, one in front is an unnamed column and no indent.
    unnamed = separator == "\t" and record.text.startswith("\t") and len(record.cells) == width
    bare = record.text if unnamed else re.sub(_LEAD, "", record.text)
    row = rows[0].cells
    names = split(bare, separator) or [""]
    # The mark belongs to the name in "#" for a row's number, and in "#2" or "%RH".
    first = record.cells[0]
    attached = re.match(r"[#%]\S", first) and not (clock_name(names[0]) or calendar_field(names[0]))
    if attached or (first == "#" and len(record.cells) == width and (separator != SPACES or has_clock(names))):
        names = record.cells
    stamps = len(list(takewhile(lambda cell: kind_of(cell) is Cell.STAMP, row)))
    if len(names) != width and (separator == SPACES or len(names) == 1):
        # Names may hold spaces themselves, or be joined otherwise than the numbers.
        patterns = [r"\s{2,}|\t", r"(?<!\s)\s++(?![(\[])"]
        if "  " not in bare:
            patterns.append("[,;]")
        ways = [[name.strip()[:MAX_CELL] for name in re.split(pattern, bare.strip())] for pattern in patterns]
        ways = [way for way in ways if separator == SPACES or has_clock(way[:1])]
        names = next((way for way in ways if len(way) == width), names)
    if stamps and len(names) == width - stamps and not has_clock(names[:1]) and row[-1]:
        # Only the sensors have names. A title of as many words does not stand over their columns.
        indented = record.text[:1].isspace() or record.is_comment or separator != SPACES
        return [""] * stamps + names if indented and len(names) > 1 else names
    if len(names) == width - 1 and row[-1]:
        pairs = [k for k, pair in enumerate(pairwise(row)) if all(kind_of(cell) is Cell.STAMP for cell in pair)]
        if pairs:  # one name for a date and a time
            return [*names[: pairs[0] + 1], "", *names[pairs[0] + 1 :]]
        is_quoted = record.text.count('"') >= 2 * len(names)
        if row[0] == "1" and names[0] and (is_quoted or not has_clock(names[:1])):  # R gives its row numbers no name
            return ["", *names]
        is_title = separator == SPACES and not record.text[:1].isspace()
        is_plain = len(names) > 1 and all(kind_of(name) is Cell.TEXT for name in names)
        if is_plain and not is_title and not has_clock(names) and _rises(rows):
            return ["", *names]
    return names


def _rises(rows: Sequence[Record]) -> bool:
    """Whether the first column advances evenly, as a clock does."""
    found = [number_in(row.cells[0], ".") or number_in(row.cells[0], ",") for row in rows[:8]]
    steps = [after[0] - before[0] for before, after in pairwise(found) if before and after]
    return len(steps) > 1 and 0 < max(steps) < 1.5 * min(steps)
