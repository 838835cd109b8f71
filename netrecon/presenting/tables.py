"""The tables of a result, as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.digits import is_exact, quantity, rounded_alike
from netrecon.model.network import Links
from netrecon.model.node_values import NodeValues
from netrecon.model.reasons import labels
from netrecon.model.result import Vibrations
from netrecon.model.vocabulary import vocabulary_of
from netrecon.model.wording import has_linear_links
from netrecon.model.words import counted, spelled_span
from netrecon.presenting.facts import is_relative
from netrecon.presenting.heat_loss import heat_loss_unit

_INTERVAL = "95% interval"
# The shape of a mode is written out for up to this many masses.
_MOST_AMPLITUDES = 8


class Table(NamedTuple):
    """A table of text, which the terminal and the page each lay out in their own way."""

    header: list[str]
    rows: list[list[str]]


def links_heading(count: int, report: Mapping[str, Any], *, determined: bool) -> str:
    """The heading of a `link_table` of so many links."""
    if determined:
        return counted(count, f"determined {vocabulary_of(report).link}")
    return counted(count, "undetermined pair")


def link_table(links: Links, nodes: Sequence[str], report: Mapping[str, Any], *, determined: bool, most: int) -> Table:
    """The `most` strongest of the determined links, or of the undetermined ones.

    The rate of a determined linear link is also given as its inverse, a time constant.
    """
    chosen = np.flatnonzero(links.determined == determined)
    strongest_first = np.argsort(-np.abs(links.weight[chosen]), kind="stable")
    chosen = chosen[strongest_first[:most]]
    weight_header = _header(vocabulary_of(report).weight, report, "weight")
    header = ["from", "to"] if report.get("directed") else ["between", "and"]
    header += [weight_header, _INTERVAL] if determined else [f"guessed {weight_header}", "range"]
    has_time_constants = determined and report.get("units", {}).get("weight") == "1/s" and has_linear_links(report)
    if has_time_constants:
        header.append("time constant")
    reasons = None if determined or links.failed is None else labels(links.failed[chosen])
    if reasons is not None:
        header.append("reason")

    size_is_open = links.size_is_open
    rows = []
    for position, link in enumerate(chosen):
        weight = float(links.weight[link])
        weight_text, interval_text = _value_and_interval(weight, float(links.low[link]), float(links.high[link]))
        if size_is_open[link]:
            weight_text = "exists, size open"
        row = [nodes[links.source[link]], nodes[links.target[link]], weight_text, interval_text]
        if has_time_constants:
            row.append("" if size_is_open[link] else spelled_span(1 / abs(weight), in_seconds=True, digits=2))
        if reasons is not None:
            row.append(reasons[position])
        rows.append(row)
    return Table(header, rows)


def room_table(values: NodeValues, links: Links, nodes: Sequence[str], report: Mapping[str, Any]) -> Table:
    """The heat loss of each node whose scale is absolute, the largest first. It has no intervals, and so two digits.

    An open link moves heat between the losses of its two ends. Theirs are then guesses, and get one digit.
    """
    is_guess = np.full(len(nodes), report["resolution"] is None)
    is_open = ~links.determined | links.size_is_open
    is_guess[links.source[is_open]] = True
    is_guess[links.target[is_open]] = True
    shown = np.flatnonzero(np.isfinite(values.leak) & np.isin(nodes, report.get("absolute") or []))
    # Guesses keep the order of the log, so that they are not read as a ranking.
    order = np.argsort(np.where(is_guess[shown], np.inf, -values.leak[shown]), kind="stable")
    rows = []
    for node in shown[order].tolist():
        loss = quantity(float(values.leak[node]), digits=1 if is_guess[node] else 2)
        rows.append([nodes[node], loss, "a guess" if is_guess[node] else "known"])
    return Table([vocabulary_of(report).node, f"heat loss ({heat_loss_unit(report)})", "status"], rows)


def mass_table(values: NodeValues, nodes: Sequence[str], report: Mapping[str, Any]) -> Table:
    """Each mass with its interval. One-way links give no masses."""
    rows = []
    for node in np.flatnonzero(np.isfinite(values.capacity)).tolist():
        margin = None if values.margins is None else float(values.margins.capacity[node])
        rows.append([nodes[node], *_value_and_margin(float(values.capacity[node]), margin, lowest=0.0)])
    return Table(["name", _header("mass", report, "capacity"), _INTERVAL], rows)


def support_table(values: NodeValues, gains: Links | None, nodes: Sequence[str], report: Mapping[str, Any]) -> Table:
    """The springs from the masses to the boundaries and to the ground.

    A spring to a boundary is also a part of its node's `leak`, so the spring to the ground is what remains of that.
    Their errors are added in quadrature.
    """
    options = report["options"]
    lowest = -math.inf if options.get("signed") else 0.0
    grounds = values.leak.copy()
    ground_margins = np.zeros(len(nodes)) if values.margins is None else values.margins.leak.copy()
    rows = []
    for spring in _boundary_springs(values, gains, options):
        grounds[spring.node] -= spring.stiffness
        ground_margins[spring.node] = math.hypot(ground_margins[spring.node], spring.margin)
        rows.append([nodes[spring.node], spring.boundary, *_spring_cells(spring.stiffness, spring.margin, lowest)])
    has_ground = options.get("quantity") != "angle" or bool(options.get("boundary"))
    for node in np.flatnonzero(np.isfinite(grounds) & has_ground).tolist():
        margin = None if values.margins is None else float(ground_margins[node])
        rows.append([nodes[node], "the fixed ground", *_spring_cells(float(grounds[node]), margin, lowest)])
    return Table(["between", "and", _header(vocabulary_of(report).weight, report, "weight"), _INTERVAL], rows)


class _BoundarySpring(NamedTuple):
    node: int
    boundary: str
    stiffness: float
    margin: float  # half the width of its 95% interval


def _boundary_springs(values: NodeValues, gains: Links | None, options: Mapping[str, Any]) -> list[_BoundarySpring]:
    """The springs to the boundaries. A boundary's gain is its spring per unit of mass, and one-way links have none."""
    if gains is None:
        return []
    springs = []
    for number, node, gain, high in zip(gains.source, gains.target, gains.weight, gains.high, strict=True):
        name = options["inputs"][number]
        if name not in options.get("boundary", ()):
            continue
        mass = values.capacity[node] if np.isfinite(values.capacity[node]) else 1.0
        mass_margin = 0.0 if values.margins is None else float(values.margins.capacity[node])
        margin = math.hypot(mass * (high - gain), mass_margin * float(gain))
        springs.append(_BoundarySpring(int(node), name, float(mass * gain), margin))
    return springs


def mode_table(modes: Vibrations, units: Mapping[str, Any], most: int) -> Table:
    """The frequency and the damping ratio of the `most` slowest modes. One without a frequency is undetermined."""
    rows = []
    for index in range(min(most, len(modes.frequency))):
        if np.isnan(modes.frequency[index]):
            rows.append([str(index + 1), "undetermined", ""])
            continue
        rows.append([str(index + 1), quantity(float(modes.frequency[index])), f"{modes.damping_ratio[index]:.1%}"])
    return Table(["mode", f"frequency ({_frequency_unit(units)})", "damping ratio"], rows)


def shape_in_words(shape: Floats, nodes: Sequence[str]) -> str:
    """The amplitude of each mass in a mode, or for many masses the one that moves most."""
    if len(nodes) > _MOST_AMPLITUDES:
        return f"largest at {nodes[int(np.abs(shape).argmax())]}"
    return ", ".join(f"{name}: {amplitude:z.2f}" for name, amplitude in zip(nodes, shape, strict=True))


def _frequency_unit(units: Mapping[str, Any]) -> str:
    """The unit of the modes' frequencies, for these `units` of a report."""
    time = units.get("time")
    return {None: "cycles per unit of time", "s": "Hz"}.get(time, f"cycles/{time}")


def _header(name: str, report: Mapping[str, Any], unit_key: str) -> str:
    """The name of a quantity with its unit, as in "stiffness (N/m)" or "relative mass"."""
    unit = report.get("units", {}).get(unit_key)
    if is_relative(report):
        name = f"relative {name}"
    return f"{name} ({unit})" if unit else name


def _value_and_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """The cells for a value and its interval. A value with an unbounded interval is a guess, and gets one digit."""
    if math.isinf(low) or math.isinf(high):
        has_bound = math.isfinite(low) and low != 0
        bounds = f"{quantity(low, digits=2)} or more" if has_bound else "no bounds"
        return quantity(value, digits=1), bounds
    value_text, low_text, high_text = rounded_alike(value, low, high)
    if is_exact(low, high):
        return value_text, "exact to these digits"
    return value_text, f"{low_text} to {high_text}"


def _value_and_margin(value: float, margin: float | None, lowest: float) -> tuple[str, str]:
    """The same for a value that is off by up to the margin, and cannot be below `lowest`."""
    if margin is None:
        return quantity(value), "not stored"
    if not math.isfinite(margin):
        return "undetermined", "no bounds"
    return _value_and_interval(max(value, lowest), max(value - margin, lowest), max(value + margin, lowest))


def _spring_cells(value: float, margin: float | None, lowest: float) -> tuple[str, str]:
    """The cells for a spring that the fit has in any case, and that exists only if its interval excludes 0."""
    value_text, interval_text = _value_and_margin(value, margin, lowest)
    if margin is not None and math.isfinite(margin) and max(value, lowest) <= margin and value >= -margin:
        return "none found", interval_text
    return value_text, interval_text
