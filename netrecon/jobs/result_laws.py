"""The name of a result's law, for the commands that would otherwise take its weights for those of linear links."""

import os
from typing import Any

from netrecon.model.result import Reconstruction
from netrecon.reading.networks.report_entries import LAW, check_entries
from netrecon.reading.networks.results import verified_report


def law_of(source: Any) -> str | None:
    """The law of a result or its folder. None for any other network, which does not say what its weights mean."""
    if isinstance(source, Reconstruction):
        return source.law or "linear"
    report = report_in_folder(source)
    return str(report.get("law") or "linear") if report else None


def report_in_folder(source: Any) -> dict[str, Any]:
    """The report of a result folder, with its entries on the law checked. It is empty for any other source."""
    if not isinstance(source, str | os.PathLike) or source == "-" or not os.path.isdir(source):
        return {}
    report = verified_report(source)
    check_entries(source, report, LAW)
    return report
