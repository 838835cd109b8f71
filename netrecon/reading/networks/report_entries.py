"""The entries of report.json that a model is run or drawn from. It is the one file of a result without a checksum."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from netrecon.model.errors import InputError
from netrecon.reading.clock.stamps import SECOND


def _number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _moment(value: Any) -> bool:
    """Seconds since 1970, as far as stamps in nanoseconds reach."""
    return _number(value) and abs(value) < 2**63 / SECOND


# A shape is a type, a test, a constant, a tuple of alternatives, a list of one shape, or a dictionary of shapes. There,
# the key "*" stands for all entries, and a key with "?" may be missing, as in the reports of earlier releases.
_OPTIONS = {
    "inputs": [str],
    "power?": (None, {"*": str}),
    "plant?": {"*": [str]},
    "local?": {"*": str},
    "set_point?": {"*": str},
    "rating?": {"*": _number},
    "outdoor?": (None, str),
    "boundary?": [str],
    "converted?": {"*": str},
    "column_units?": {"*": str},
    "overridden_units?": {"*": str},
    "clock_unit?": dict.fromkeys(("stated", "logged", "used"), (None, _positive)),
    "zone?": str,
    "time?": (str, list),
    "step?": _positive,
    "time_format?": str,
    "dataset?": str,
    "columns?": (str, [str]),
    "exclude?": (str, [str]),
}
_FORECAST = {
    "horizon": _positive,
    "span": str,
    "error": (None, _number),
    "no_change": (None, _number),
    "without_links": (None, _number),
    "notes": [str],
    "nodes": {"*": {"error": (None, _number)}},
}
_DATED = {"dated": True, "start": _moment, "end": _moment, "zone": (None, _moment)}
_INTERVAL = {"value": _number, "low": _number, "high": _number}
_SOURCES = [{"path": str, "sha256": str}]
_PERIOD = (None, _DATED, {"dated": False, "start?": _number, "end": _number})

# What each use of a result needs.
MODEL = {
    "options": _OPTIONS,
    "samples": _positive,
    "sources": _SOURCES,
    "period?": _PERIOD,
    "undetermined_inputs?": [str],
    "units?": {"*": (None, str)},
}
NETWORK = {"hidden?": [str]}
LAW = {"law?": str, "law_width?": (None, _positive), "leak_law?": (None, str)}
FIGURE = {"class": str, "verdict": str, "determined_modes?": [bool], "units?": {"*": (None, str)}, **LAW}
PAGE = {
    "version": str,
    "reason": str,
    "advice": [str],
    "warnings": [str],
    "nodes": _positive,
    "edges": _number,
    "runs": _positive,
    "samples": _positive,
    "noise": _number,
    "resolution": (None, _number),
    "sources": _SOURCES,
    "period?": _PERIOD,
    "ignored?": {"*": str},
    "options": {
        **dict.fromkeys(("power?", "plant?", "force?"), (None, dict)),
        "inputs?": [str],
        "boundary?": [str],
        "column_units?": dict,
    },
    "absolute?": [str],
    "heat_loss?": (None, _INTERVAL),
    "balance?": (None, {"outdoor": str, "loss_to": {"*": _INTERVAL}}),
    "forecast?": (None, _FORECAST),
}
HELD_OUT_DAYS = {"period": {"origin": _number, "zone": (None, _moment)}}


def check_entries(folder: str | os.PathLike[str], report: dict[str, Any], shapes: Mapping[str, Any]) -> None:
    """Raise InputError if one of these entries is missing, or holds something that netrecon never writes there."""
    for key, shape in shapes.items():
        if not _entry_fits(report, key, shape):
            raise edited(folder, key.removesuffix("?"))


def edited(folder: str | os.PathLike[str], key: str) -> InputError:
    """The error for an entry of the report that cannot be right."""
    return InputError(
        f"{folder}: the entry {key!r} of report.json is missing, or does not fit the result. The file was edited or "
        "damaged. Restore it, or run reconstruct again."
    )


def _fits(value: Any, shape: Any) -> bool:
    if isinstance(shape, tuple):
        return any(_fits(value, alternative) for alternative in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(part, shape[0]) for part in value)
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(_entry_fits(value, key, part) for key, part in shape.items())
    if isinstance(shape, type):
        return isinstance(value, shape)
    return bool(shape(value)) if callable(shape) else value is shape


def _entry_fits(entries: dict[str, Any], key: str, shape: Any) -> bool:
    if key == "*":
        return all(_fits(value, shape) for value in entries.values())
    name = key.removesuffix("?")
    return _fits(entries[name], shape) if name in entries else key != name
