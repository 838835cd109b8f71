"""The gains in the inputs.csv of a result folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netrecon.model.names import unguard
from netrecon.model.network import Links
from netrecon.reading.networks.report_entries import edited
from netrecon.reading.networks.results import verified_rows


def read_gains(folder: Path, report: dict[str, Any], nodes: Sequence[str]) -> Links | None:
    """The gains as links from the report's inputs to the nodes, or None if the result has no inputs."""
    if "inputs.csv" not in report["files"]:
        return None
    rows = verified_rows(folder, report, "inputs.csv")
    inputs = report["options"].get("inputs", [])
    try:
        return Links(
            source=np.array([inputs.index(unguard(row["input"])) for row in rows], int),
            target=np.array([nodes.index(unguard(row["node"])) for row in rows], int),
            weight=np.array([float(row["gain"]) for row in rows]),
            low=np.array([float(row["low"] or -math.inf) for row in rows]),
            high=np.array([float(row["high"] or math.inf) for row in rows]),
            determined=np.array([row["status"] == "determined" for row in rows], bool),
        )
    except ValueError as error:
        raise edited(folder, "options") from error
