"""A network from the rows of an edge list."""

import math
from collections.abc import Sequence

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.network import Links, Network
from netrecon.model.reasons import REASON_NAMED
from netrecon.reading.limits import check_size
from netrecon.reading.table import quoted
from netrecon.reading.text.cells import decimal_mark, number_in
from netrecon.reading.vocabulary import words

_ENDS = [
    *(("source", "target"), ("src", "dst"), ("src", "dest"), ("src", "tgt"), ("source", "destination")),
    *(("from", "to"), ("start", "end"), ("origin", "destination"), ("parent", "child"), ("tail", "head")),
    *(("von", "nach"), ("fbus", "tbus"), ("bus0", "bus1"), ("u", "v"), ("i", "j")),
]
_END_NOUNS = ("node", "bus", "vertex", "id", "name", "sensor", "end")
_WEIGHTS = ("weight", "weights", "w", "value", "conductance", "strength", "rate", "coupling", "gewicht")


def edge_columns(header: Sequence[str]) -> dict[str, int] | None:
    """The place of each column of an edge list, if this row is the header of one."""
    parts = [words(cell) for cell in header]
    keys = ["".join(word for word in name if word not in _END_NOUNS) or "".join(name) for name in parts]
    ends = next(([keys.index(a), keys.index(b)] for a, b in _ENDS if a in keys and b in keys), None)
    whole = ["".join(name) for name in parts]
    pairs = [(noun + a, noun + b) for noun in _END_NOUNS for a, b in [("1", "2"), ("a", "b")]]
    ends = ends or next(([whole.index(a), whole.index(b)] for a, b in pairs if a in whole and b in whole), None)
    weight = next((whole.index(name) for name in _WEIGHTS if name in whole), None)
    if ends is None and weight == 2 and whole[2] != "w":
        ends = [0, 1]
    if ends is None:
        return None
    places = {"source": ends[0], "target": ends[1]}
    places |= {name: whole.index(name) for name in ("low", "high", "status", "reason") if name in whole}
    return places if weight is None else places | {"weight": weight}


def from_edges(
    label: str, rows: Sequence[tuple[str, Sequence[str]]], places: dict[str, int], nodes: Sequence[str] = ()
) -> Network:
    """The directed network of an edge list. `nodes` are included even if they have no link.

    Each row is its name for messages, and its cells. `places` gives the position of each column.

    Without a column of weights, each link has the weight 1. A pair that is listed twice must have one weight.
    """
    number = {name: k for k, name in enumerate(nodes)}
    numeric = [places[name] for name in ("weight", "low", "high") if name in places]
    decimal = decimal_mark([cells[k] for _, cells in rows[:1000] if k < len(cells)] for k in numeric) or "."
    found: dict[tuple[int, int], tuple[float, float, float, bool, int]] = {}
    for where, cells in rows:
        row = {name: cells[k] if k < len(cells) else "" for name, k in places.items()}
        if not row["source"] or not row["target"]:
            raise InputError(f"{label}: {where} lacks a source or a target. Each row of an edge list names two nodes.")
        if row["source"] == row["target"]:
            raise InputError(f"{label}: {where} links {quoted(row['source'])} to itself. Remove it, or give a matrix.")
        weight = _number(label, where, row.get("weight", "1"), decimal, None)
        low, high = (
            _number(label, where, row[name], decimal, bound) if name in row else weight
            for name, bound in [("low", -math.inf), ("high", math.inf)]
        )
        status = row.get("status", "determined").lower()
        if status not in ("determined", "undetermined") and "low" in row:
            raise InputError(f"{label}: {where} has the status {quoted(status)}, not determined or undetermined.")
        reason = REASON_NAMED.get(row.get("reason", ""), 0)
        i, j = (number.setdefault(row[end], len(number)) for end in ("source", "target"))
        if found.setdefault((i, j), (weight, low, high, status != "undetermined", reason))[0] != weight:
            raise InputError(
                f"{label}: {where} gives {quoted(row['source'])} and {quoted(row['target'])} a second, different "
                "weight. List each pair once, with parallel links summed."
            )
    check_size(label, len(number), len(number))
    source, target = np.array(list(found), int).reshape(-1, 2).T
    weights, lows, highs, determined, failed = np.array(list(found.values()), float).reshape(-1, 5).T
    matrix = np.zeros((len(number), len(number)))
    matrix[target, source] = weights
    has_links = {"low", "high"} <= places.keys() or not determined.all()
    reasons = failed.astype(int) if "reason" in places else None
    links = Links(source, target, weights, lows, highs, determined.astype(bool), None, reasons) if has_links else None
    return Network(tuple(number), matrix, edges_only=True, links=links, directed=True, weighted="weight" in places)


def _number(label: str, where: str, cell: str, decimal: str, if_empty: float | None) -> float:
    found = number_in(cell, decimal)
    if found and math.isfinite(found[0]):
        return found[0]
    if found and if_empty is not None:
        return if_empty
    raise InputError(f"{label}: {where} has {quoted(cell)} where a number must stand.")
