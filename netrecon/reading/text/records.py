"""Reads logs whose lines name their values, or carry a terminal's stamp, by rewriting them as a plain table.

In a serial monitor's line such as `12:00:01.250 -> 20.5,21.0`, the stamp is the clock. Cells such as `top:20.5` or
`top=20.5` name their columns.
"""

import json
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from netrecon.model.words import counted
from netrecon.reading.clock.stamps import is_stamp
from netrecon.reading.limits import check_filling, check_size
from netrecon.reading.options import Options
from netrecon.reading.source import Opened
from netrecon.reading.table import Table
from netrecon.reading.text.cells import MISSING_WORDS, SWITCH_WORDS, VALUES, kind_of
from netrecon.reading.text.dialect import find_separator, split
from netrecon.reading.text.encoding import Text
from netrecon.reading.text.json_records import is_json, json_records
from netrecon.reading.text.reader import HEAD_LINES, head_of, read_text
from netrecon.reading.text.wrapped import refuse_wrapped

_RECEIVED = "timestamp"  # the name of a terminal's stamps
_SAMPLE = 20  # lines from the end of the head, where any greeting is over
_STAMPED = re.compile(r"\s*(?:\[([^\]]{4,40})\]\s*(?:->|[:>])?|(\S.{3,40}?)\s*(?:->|=>|>>?))\s*(.*)")
_WORDS = "|".join(sorted(word for word in (*MISSING_WORDS, *SWITCH_WORDS, "ovf") if word.isalpha()))
_CLOCK = r"\d{4}-\d\d-\d\d[T ][\d:.]+Z?|\d+:\d\d:\d\d(?:\.\d+)?"
_NUMBER = r"[-+]?\d+,\d+(?=[;\t]|\s|$)|[-+]?\.?\d+\.?\d*(?:[eE][-+]?\d+)?"
_UNIT = r"(?: ?(?:[°*][CF]|%|[CFKVAW]|m[AVs]|[hk]Pa)(?=[,;|\t]|\s*$|\s+[^\s:=]+\s*[:=]|\s+[^\W\d]))?"
_PAIR = re.compile(rf"([^\W\d][^:=,;|\t]{{0,40}}?)\s{{0,40}}+[:=]\s*+((?:{_CLOCK}|{_NUMBER}){_UNIT}|(?i:{_WORDS})\b)")


def read_lines(file: Opened, options: Options) -> Table:
    """Read a text file: JSON, lines of named values, lines with a stamp in front, or a plain table."""
    text = Text(file, errors="replace")  # an invalid byte spoils only its cell
    chunks = iter(text)
    head, start = head_of(chunks)
    chunks = chain(start, chunks)
    sample = [line for line in head if line.strip()][-_SAMPLE:]
    lines = (line for chunk in chunks for line in chunk.decode().splitlines(keepends=True))
    unread: list[int] = []

    def mostly(found: Iterable[object]) -> bool:
        return 2 * sum(map(bool, found)) > len(sample)

    if is_json("\n".join(head[:3])):
        table = _from_records(file.label, json_records(file.label, lines, head, unread), options, "JSON")
    elif mostly(_pairs(line)[1] for line in sample):
        table = _from_records(file.label, _named_values(lines, unread), options, "named values in each line")
    elif mostly(_unstamped(line)[0] for line in sample):
        separator = find_separator([_unstamped(line)[1] for line in head], options.time_format)
        table = from_rows(file.label, _stamped_rows(lines, separator, unread), options, "lines with a stamp in front")
    else:
        table = read_text(file.label, chunks, options)
        refuse_wrapped(table)
        storage = f"{text.encoding}, compressed" if file.packed else text.encoding
        table.layout = f"{storage}, {table.layout}"
    if unread:
        table.warn(f"left out {counted(len(unread), 'line')} with no whole sample, first line {unread[0]}.")
    if text.warning:
        table.warn(text.warning)
    return table


def from_rows(label: str, rows: Iterable[list[str]], options: Options, layout: str, first_line: int = 1) -> Table:
    """The table among rows of cells. `first_line` is the number that the first row has in the user's file."""

    def chunks() -> Iterator[bytes]:
        lines = []
        size = 0
        for number, row in enumerate(rows):
            line = "\t".join(row)
            if line.count("\t") >= len(row) or "\n" in line or "\r" in line or '"' in line:
                line = "\t".join(map(_escaped, row))
            if number < HEAD_LINES and any(row) and not row[0]:
                line = '""' + line  # an unnamed first column, whose tab would pass for an indent
            lines.append(line)
            size += len(line)
            if size > 2**21:
                yield "\n".join([*lines, ""]).encode(errors="replace")
                lines = []
                size = 0
        yield "\n".join([*lines, ""]).encode(errors="replace")

    table = read_text(label, filter(None, chunks()), options, separator="\t", shift=first_line - 1)
    table.layout = layout
    return table


def _escaped(cell: str) -> str:
    cell = " ".join(cell.split())
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _from_records(label: str, records: Iterable[dict[str, str]], options: Options, layout: str) -> Table:
    """A Table from records. A name may first appear late, so the rows are kept in a temporary file until the end."""
    places: dict[str, int] = {}
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as waiting:
        filled = 0
        for count, record in enumerate(records, 1):
            for name in record:
                places.setdefault(name, len(places))
            filled += sum(map(bool, record.values()))
            check_size(label, 0, len(places))
            check_filling(label, count, len(places), filled)
            waiting.write(json.dumps([record.get(name, "") for name in places]) + "\n")
        waiting.seek(0)
        # The innermost name of a nested value will do where it is the only one of its kind.
        leaves = Counter(name.rpartition("\0")[2] for name in places)
        names = []
        for name in places:
            leaf = name.rpartition("\0")[2]
            names.append(leaf if leaves[leaf] == 1 else name.replace("\0", "."))
        rows = (cells + [""] * (len(names) - len(cells)) for cells in map(json.loads, waiting))
        return from_rows(label, chain([names], rows), options, layout, first_line=0)


def _unstamped(line: str) -> tuple[str, str]:
    """The stamp that a serial monitor has put in front of a line, if any, and the rest."""
    found = _STAMPED.fullmatch(line.rstrip("\n"))
    if found:
        stamp = (found[1] or found[2]).strip()
        if is_stamp(stamp) and not found[3].startswith((",", ";")):
            return stamp, found[3]
    return "", line


def _stamped_rows(lines: Iterator[str], separator: str, unread: list[int]) -> Iterator[list[str]]:
    for number, line in enumerate(lines, 1):
        stamp, rest = _unstamped(line)
        cells = split(rest.strip(), separator)
        if not line.endswith("\n"):
            unread.append(number)
        elif any(kind_of(cell) in VALUES for cell in cells):
            yield [stamp, *cells]
        else:
            yield [_RECEIVED, *cells] if len(cells) > 1 else cells


def _pairs(line: str) -> tuple[str, dict[str, str]]:
    """A line's stamp and its named values, if it holds nothing else."""
    if (":" not in line and "=" not in line) or not re.search(r"[^\W\d_]\w*\W{0,3}[:=]", line[:200]):
        return "", {}
    stamp, rest = _unstamped(line)
    lead = None if stamp else re.match(r"\s*(\d[\d\s:./TZ+-]{0,60}?)[\s,;|]++(?=[^\W\d])", rest)
    if lead:
        stamp = lead[1]
        rest = rest[lead.end() :]
    if _PAIR.sub("", rest).strip(" \t\n,;|>"):
        return "", {}
    return stamp, {name.strip(): value.replace("*", "°") for name, value in _PAIR.findall(rest)}


def _named_values(lines: Iterator[str], unread: list[int]) -> Iterator[dict[str, str]]:
    """Group lines of named values into samples. A new sample starts at a stamp, or when a name comes again."""
    sample: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        stamp, values = _pairs(line)
        if not values or not line.endswith("\n"):
            if line.strip():
                unread.append(number)
            continue
        if sample and (stamp or not sample.keys().isdisjoint(values)):
            yield sample
            sample = {}
        sample |= ({_RECEIVED: stamp} if stamp else {}) | values
    yield sample
