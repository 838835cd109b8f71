"""The report of a result folder, checked against the files beside it."""

import csv
import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.node_values import Margins, NodeValues
from netrecon.model.result import FORMAT
from netrecon.model.units import seconds_in_unit


def verified_report(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of report.json, once every file that it lists has been found unchanged."""
    path = Path(folder, "report.json")
    try:
        report = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{folder}: this is no result folder, as it has no report.json.") from error
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: it cannot be read ({error}). Run reconstruct again.") from error
    if not isinstance(report, dict) or not isinstance(report.get("format"), int):
        raise InputError(f"{path}: this is no report of netrecon. Name a folder that reconstruct wrote.")
    if report["format"] > FORMAT:
        raise InputError(f"{path}: its format {report['format']} is newer than {FORMAT}. Upgrade netrecon.")
    files = report.get("files")
    if not isinstance(files, dict) or not {"matrix.csv", "edges.csv"} <= files.keys():
        raise InputError(f"{path}: it lists no checksums of matrix.csv and edges.csv. Run reconstruct again.")
    for name, digest in files.items():
        if name in ("schedule.csv", "law.csv"):  # nothing reads these, so users may edit or move them
            continue
        if _checksum(Path(folder), name) != digest or digest is None:
            raise mismatch(folder, name)
    return report


def read_capacities(folder: Path, report: dict[str, Any], nodes: int) -> Floats | None:
    """The capacities or the masses in the nodes.csv of a verified result. None unless each node has one."""
    capacity = read_node_values(folder, report, nodes).capacity
    return capacity if (capacity > 0).all() else None


def read_node_values(folder: Path, report: dict[str, Any], nodes: int, margins: Margins | None = None) -> NodeValues:
    """The capacities or masses in nodes.csv, and the leaks or springs to the ground. NaN stands for a missing one."""
    rows = verified_rows(folder, report, "nodes.csv")
    if len(rows) != nodes:
        raise mismatch(folder, "nodes.csv")
    try:
        capacity = np.array([row.get("capacity") or row.get("mass") or "nan" for row in rows], float)
        leak = np.array([row.get("leak") or row.get("ground") or "nan" for row in rows], float)
    except ValueError as error:
        raise mismatch(folder, "nodes.csv") from error
    return NodeValues(capacity, leak, margins)


def verified_rows(folder: Path, report: dict[str, Any], name: str) -> list[dict[str, str]]:
    """The rows of a CSV file of a verified result."""
    try:
        content = (folder / name).read_bytes()
        rows = list(csv.DictReader(io.StringIO(content.decode(), newline="")))
    except (OSError, ValueError, csv.Error) as error:
        raise mismatch(folder, name) from error
    # A new result may have replaced the file since the report was checked.
    if hashlib.sha256(content).hexdigest() != report["files"].get(name):
        raise mismatch(folder, name)
    return rows


def time_unit_of(report: Mapping[str, Any]) -> float | None:
    """The seconds in the unit of time that a report states, if it states one."""
    units = report.get("units")
    symbol = units.get("time") if isinstance(units, dict) else None
    return seconds_in_unit(symbol)


def mismatch(folder: str | os.PathLike[str], name: str) -> InputError:
    """The error for a file of a result that is missing or does not match its checksum."""
    return InputError(
        f"{folder}: {name!r} is missing or does not match its checksum in report.json. The folder was edited, or a run "
        "is writing it or was stopped. Run reconstruct again, or name matrix.csv or edges.csv itself."
    )


def _checksum(folder: Path, name: str) -> str | None:
    try:
        # A report may list only regular files in its own folder.
        if Path(name).name != name or not (folder / name).is_file():
            return None
        with open(folder / name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
