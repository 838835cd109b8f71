"""A result's numbers as people read them, on the terminal and on the page alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from netrecon.model.network import Links
from netrecon.model.reasons import labels
from netrecon.model.result import Vibrations
from netrecon.model.words import counted, spelled_span

# The advice that comes with a unique verdict.
NOTHING_MORE = (
    "Nothing more is needed if the result has every node; a path through any other shows as a link. "
    "The intervals do not cover a sensor's gain or a simulator's step."
)

# The flow from node j into node i through a link of the weight w, for each law. Any terminal can print ASCII.
_FLOWS = {
    "linear": "w (x_j - x_i)",
    "sine": "w sin(x_j - x_i), with x in radians",
    "root": "w sign(x_j - x_i) sqrt(|x_j - x_i|)",
    "radiation": "w (x_j^4 - x_i^4), with x in kelvins",
    "tanh": "w tanh((x_j - x_i) / s)",
    "learn": "w g(x_j - x_i), with the learned curve g",
    "function": "w g(x_i, x_j), with your function g",
}


class Table(NamedTuple):
    """A table of text, which the terminal and the page each lay out in their own way."""

    header: list[str]
    rows: list[list[str]]


def quantity(value: float, unit: str | None = None, digits: int = 3) -> str:
    """A number to so many significant digits, with its unit. A large one has no exponent below ten million."""
    text = f"{value:.{digits}g}"
    rounded = float(text)
    if 10 ** (digits - 1) <= abs(rounded) < 1e7:
        text = f"{rounded:,.0f}"
    return f"{text} {unit}" if unit else text


def has_linear_links(report: Mapping[str, Any]) -> bool:
    """Whether the result has no law, or the linear one."""
    return report.get("law") in (None, "linear")


def law_in_words(report: Mapping[str, Any]) -> str:
    """The name and the equation of the law of a result that has one."""
    law = report["law"]
    if law not in _FLOWS:  # that of a later release
        return str(law)
    text = f"{law}: the flow from j into i is {_FLOWS[law]}"
    if law == "tanh" and report.get("law_width"):
        text += f", with s = {quantity(report['law_width'], report.get('units', {}).get('difference'))}"
    return text


def edge_table(links: Links, nodes: Sequence[str], report: Mapping[str, Any], *, determined: bool, most: int) -> Table:
    """The `most` strongest of the determined links, or of the undetermined ones.

    The rate of a linear link is also given as its time constant, in which it alone would close a difference by 63%.
    """
    chosen = np.flatnonzero(links.determined == determined)
    strongest_first = np.argsort(-np.abs(links.weight[chosen]), kind="stable")
    chosen = chosen[strongest_first[:most]]
    weights = links.weight[chosen].tolist()
    unit = report.get("units", {}).get("weight")
    weight_header = f"weight ({unit})" if unit else "weight"
    range_header = "95% interval" if determined else "range"
    columns = {
        "source": [nodes[k] for k in links.source[chosen]],
        "target": [nodes[k] for k in links.target[chosen]],
        weight_header: [quantity(weight, digits=4) for weight in weights],
        range_header: [_range(links.low[k], links.high[k]) for k in chosen],
    }
    if unit == "1/s" and has_linear_links(report):
        columns["time constant"] = [spelled_span(1 / abs(rate), in_seconds=True) if rate else "" for rate in weights]
    if not determined and links.failed is not None:
        columns["reason"] = labels(links.failed[chosen])
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(list(columns), rows)


def mode_table(modes: Vibrations, units: Mapping[str, Any], most: int) -> Table:
    """The frequency and the damping ratio of the `most` slowest modes. One without a frequency is undetermined."""
    time = units.get("time")
    frequency_header = {None: "frequency", "s": "frequency (Hz)"}.get(time, f"frequency (cycles/{time})")
    rows = []
    for index in range(min(most, len(modes.frequency))):
        if np.isnan(modes.frequency[index]):
            rows.append([str(index + 1), "undetermined", ""])
            continue
        frequency = quantity(float(modes.frequency[index]), digits=4)
        rows.append([str(index + 1), frequency, f"{modes.damping_ratio[index]:.1%}"])
    return Table(["mode", frequency_header, "damping"], rows)


def facts(report: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The main figures of a report, each as a label and a text. A report of an earlier release lacks some."""
    units = report.get("units", {})
    has_pairs = report["nodes"] > 1
    size = counted(report["nodes"], "node")
    if report.get("hidden"):
        size += f" ({len(report['hidden'])} without a sensor)"
    if has_pairs:
        size += f", {counted(report['edges'], 'edge')}"
    rows = [
        ("network" if has_pairs else "model", f"{size}, {report['class']}"),
        *_law_facts(report),
        ("data", f"{counted(report['runs'], 'run')}, {counted(report['samples'], 'sample')}"),
        ("noise", quantity(report["noise"], units.get("difference"), digits=2)),
    ]
    if has_pairs and report["resolution"] is not None:
        rows.append(("other pairs", _resolution_text(report["resolution"], units.get("weight"))))
    has_heat_loss = "heat_loss" in report and has_linear_links(report)
    if has_heat_loss and (report["options"]["power"] or report["options"].get("plant")):
        rows.append(("heat loss", _heat_loss_text(report["heat_loss"], units.get("weight"))))
    if report.get("forecast"):
        rows += _forecast_facts(report["forecast"], units.get("difference"), has_pairs=has_pairs)
    return rows


def _law_facts(report: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The law of the links and that of the leaks, as far as the report has them."""
    if not report.get("law"):
        return []
    rows = [("law", law_in_words(report))]
    if report.get("leak_law"):
        rows.append(("law of leaks", report["leak_law"]))
    return rows


def _resolution_text(resolution: float, unit: str | None) -> str:
    if not resolution:
        return "not linked"
    return f"no more than {quantity(resolution, unit, digits=2)}"


def _heat_loss_text(loss: Mapping[str, float] | None, unit: str | None) -> str:
    if not loss:
        return "not shown by this log"
    return f"{quantity(loss['value'], unit, digits=4)}, from {_range(loss['low'], loss['high'])}"


def _forecast_facts(skill: Mapping[str, Any], unit: str | None, *, has_pairs: bool) -> list[tuple[str, str]]:
    """The held-out forecast error, beside those of simpler forecasts."""

    def error(name: str) -> str:
        return "boundless" if skill[name] is None else quantity(skill[name], unit)

    benchmarks = f"against {error('no_change')} for assuming no change"
    if has_pairs:
        benchmarks += f", and {error('without_links')} without links"
    rows = [("forecast", f"held-out error of {error('error')} over {skill['span']}"), ("", benchmarks)]
    return rows + [("", note) for note in skill["notes"]]


def _range(low: float, high: float) -> str:
    """An interval in words. A narrow one gets more digits."""
    if math.isinf(low):
        return "unbounded"
    if math.isinf(high):
        return f"{quantity(low, digits=4)} or more"
    is_narrow = high - low < max(abs(low), abs(high)) / 2
    digits = 4 if is_narrow else 2
    return f"{quantity(low, digits=digits)} to {quantity(high, digits=digits)}"
