"""The samples in JSON: one object a line, or a document in any of the layouts that pandas writes."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from netrecon.model.errors import InputError
from netrecon.reading.limits import MAX_CELL, MAX_DEPTH, check_size
from netrecon.reading.text.cells import Cell, kind_of

_SAMPLE = 20  # lines or keys that show the layout
_WAY_OUT = 'Write one object a line, such as {"time": 0, "a": 1.5}.'


def is_json(start: str) -> bool:
    """Whether a text starts like a JSON object, a list of objects, or lists within lists."""
    return bool(re.match(r'[\s\[]*\{\s*"|\s*\[\s*\[\s*\[', start))


def json_records(label: str, lines: Iterator[str], head: list[str], unread: list[int]) -> Iterator[dict[str, str]]:
    """Each sample as a flat dictionary of cells. The numbers of lines that are no object are appended to `unread`."""
    if sum(isinstance(_parsed(label, line), dict) for line in head[:_SAMPLE]) < 2:
        if (document := _parsed(label, "".join(lines))) is None:
            raise InputError(f"{label}: this JSON is damaged or cut short. Copy it again.")
        if (samples := _samples(document)) is None:
            raise InputError(f"{label}: this JSON is no list of samples. {_WAY_OUT}")
        yield from (_flat(label, sample) for sample in samples)
        return
    for number, line in enumerate(lines, 1):
        record = _parsed(label, line)
        if not isinstance(record, dict) and line.strip("[] \n"):
            unread.append(number)
        yield _flat(label, record) if isinstance(record, dict) else {}


def _parsed(label: str, text: str) -> Any:
    """The JSON value in a text, or None if it is invalid. Numbers stay text, so that they keep their digits."""
    try:
        value = json.loads(text.strip().removesuffix(","), parse_float=str, parse_int=str, parse_constant=str)
    except ValueError:
        return None
    except RecursionError:
        raise _too_deep(label) from None
    if text.count("{") + text.count("[") > MAX_DEPTH and _depth(value) > MAX_DEPTH:
        raise _too_deep(label)
    return value


def _depth(value: Any) -> int:
    """How many levels of objects and lists lie inside each other."""
    depth = 0
    level = [value]
    while nested := [one for one in level if isinstance(one, dict | list)]:
        level = [part for one in nested for part in (one.values() if isinstance(one, dict) else one)]
        depth += 1
    return depth


def _too_deep(label: str) -> InputError:
    return InputError(f"{label}: this JSON is nested deeper than the limit of {MAX_DEPTH} levels. {_WAY_OUT}")


def _samples(document: Any) -> Iterable[Any] | None:
    if isinstance(document, list):
        return document if _is_table(document) else None
    if not isinstance(document, dict):
        return None
    if _all_are([document.get("columns"), document.get("data")], list) and _all_are(document["data"], list):
        return _split(document["columns"], document.get("index"), document["data"])
    parts = list(document.values())
    if len(parts) > 1 and _all_are(parts, list) and len(set(map(len, parts))) == 1:
        return (dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True))
    if _all_are(parts, dict):
        inner = dict.fromkeys(key for part in parts for key in part)
        if _are_rows(document) and not (_are_rows(inner) and len(inner) >= len(parts)):
            return ({"": key} | part for key, part in document.items())
        if _are_rows(inner):
            return ({"": key} | {name: part.get(key) for name, part in document.items()} for key in inner)
    # The samples may be wrapped, beside a schema or settings.
    wrapped = [
        part for key, part in document.items() if key != "schema" and (isinstance(part, dict) or _is_table(part))
    ]
    found = [samples for samples in map(_samples, wrapped) if samples is not None]
    return found[0] if len(found) == 1 else None


def _split(names: list[Any], index: Any, rows: list[list[Any]]) -> Iterable[Any] | None:
    """The samples in pandas' "split" layout, which has separate lists of names, index and rows."""
    if len(set(map(str, names))) < len(names) or any(len(row) != len(names) for row in rows):
        return None
    keys = [{"": key} for key in index] if isinstance(index, list) and len(index) == len(rows) else [{}] * len(rows)
    return (key | dict(zip(map(str, names), row, strict=True)) for key, row in zip(keys, rows, strict=True))


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and _all_are(value, dict)


def _all_are(values: list[Any], kind: type) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _are_rows(keys: dict[str, Any]) -> bool:
    """Whether these keys count or date rows, and are no names."""
    return bool(keys) and all(kind_of(key) in (Cell.NUMBER, Cell.STAMP) for key in list(keys)[:_SAMPLE])


def _flat(label: str, value: Any, name: str = "") -> dict[str, str]:
    """The cells of a value, by their paths."""
    if len(name) > MAX_CELL:  # each part of the value would repeat it
        raise InputError(f"{label}: a name in this JSON is past the limit of {MAX_CELL:,} characters. {_WAY_OUT}")
    if isinstance(value, dict):
        parts = [(f"{name}\0{key}" if name else key, part) for key, part in value.items()]
    elif isinstance(value, list):
        check_size(label, 0, len(value))
        parts = [(f"{name}{number}", part) for number, part in enumerate(value)]
    else:
        return {name: "" if value is None else str(value)}
    return {path: cell for key, part in parts for path, cell in _flat(label, part, key).items()}
