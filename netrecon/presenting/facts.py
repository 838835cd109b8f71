"""The main figures of a report, each as a label and a text. A report of an earlier release lacks some."""

from collections.abc import Mapping, Sequence
from typing import Any

from netrecon.model.baseline import Baseline
from netrecon.model.check import Alarm
from netrecon.model.digits import quantity
from netrecon.model.units import seconds_in_unit
from netrecon.model.vocabulary import vocabulary_of
from netrecon.model.wording import law_in_words
from netrecon.model.words import counted, joined, listed, plural, spelled_span

_UNIT_EXAMPLES = {
    "times": "--unit time s",
    "readings": "--unit 'sensor*' mm",
    "temperatures": "--unit 'room*' degC",
    "powers": "--unit 'heater*' W",
    "forces": "--unit shaker N",
}


def facts(report: Mapping[str, Any], nodes: Sequence[str] = ()) -> list[tuple[str, str]]:
    """All figures but the heat loss. An empty label continues the row before it."""
    units = report.get("units", {})
    words = vocabulary_of(report)
    has_pairs = report["nodes"] > 1
    size = counted(report["nodes"], words.node)
    if report.get("hidden"):
        size += f" ({len(report['hidden'])} without a sensor)"
    rows = [
        ("network" if has_pairs else "model", f"{size}, of the class {report['class']}"),
        *_law_facts(report),
        ("data", f"{counted(report['runs'], 'run')}, {counted(report['samples'], 'sample')}{_on_duration(report)}"),
        ("sensor noise", quantity(report["noise"], units.get("difference"), digits=2)),
    ]
    if has_pairs and report["resolution"] is not None:
        rows.append(("unlisted pairs", _resolution_text(report)))
    if report.get("forecast"):
        rows += _forecast_facts(report["forecast"], units.get("difference"), has_pairs=has_pairs)
    if has_pairs and (scale := _on_scale(report)):
        rows.append(("scale", scale))
    if missing := _on_missing_units(report, nodes):
        rows.append(("units", missing))
    return rows


def is_relative(report: Mapping[str, Any]) -> bool:
    """Whether the class has capacities or masses, and no power or force has given any of them a scale."""
    return vocabulary_of(report).capacity is not None and not report.get("absolute")


def on_units_of_alarms(alarms: Sequence[Alarm], baseline: Baseline) -> str:
    """A note on the unit of each kind of size that these alarms state. It is empty if they state none."""
    kinds = {alarm.kind for alarm in alarms}
    notes = []
    if "link" in kinds:
        unit = baseline.units.get("weight")
        notes.append(f"The weights are in {unit}." if unit else "The weights have no unit, as in the baseline.")
    if kinds & {"jumped", "drifted"}:
        notes.append(f"The shifts are in {baseline.units.get('difference') or 'the unit of the log'}.")
    return " ".join(notes)


def scaling_inputs(report: Mapping[str, Any]) -> list[str]:
    """The names of the columns that were given as powers or forces."""
    options = report.get("options", {})
    return [name for key in ("power", "plant", "force") for name in options.get(key) or ()]


def _on_scale(report: Mapping[str, Any]) -> str | None:
    """The note on weights that are known only in proportion to the capacities, at all nodes or at some."""
    words = vocabulary_of(report)
    absolute = report.get("absolute") or []
    if words.capacity is None or len(absolute) == report["nodes"]:
        return None
    weights = plural(words.weight)
    relative = f"relative, and only compare the links with each other (for {plural(words.capacity)} with a mean of 1)"
    if absolute:
        return f"The {weights} are absolute only at {listed(absolute)}. Elsewhere they are {relative}."
    note = f"The {weights} are {relative}."
    if not scaling_inputs(report):
        note += f" A logged {words.scaling_input} would make them absolute (--{words.scaling_input})."
    return note


def _on_missing_units(report: Mapping[str, Any], nodes: Sequence[str]) -> str | None:
    """The note on the columns whose unit is not known."""
    if "units" not in report:
        return None
    words = vocabulary_of(report)
    options = report.get("options", {})
    stated = options.get("column_units", {})
    measured = [name for name in nodes if name not in report.get("hidden", ())]
    unstated = [name for name in measured if name not in stated]
    has_several_units = bool(measured) and not unstated
    missing = []
    if not report["units"].get("time") and not options.get("discrete"):
        missing.append("times")
    if not report["units"].get("node") and not has_several_units:
        missing.append(plural(words.reading))
    if "column_units" in options and not all(name in stated for name in scaling_inputs(report)):
        missing.append(plural(words.scaling_input))
    if not missing:
        return None
    examples = " ".join(_UNIT_EXAMPLES[columns] for columns in missing)
    note = f"The log states no unit for its {joined(missing, 'or')}, so some numbers here have none."
    if 0 < len(unstated) < len(measured):
        note += f" It is missing at {listed(unstated)}."
    return f"{note} Give each column its own unit, the inputs too, and run again (as in {examples}, with your names)."


def _on_duration(report: Mapping[str, Any]) -> str:
    """The end of a sentence on the length of a log that is one run, on a clock whose unit is known."""
    period = report.get("period") or {}
    unit = 1.0 if period.get("dated") else seconds_in_unit(report.get("units", {}).get("time"))
    if report["runs"] > 1 or unit is None or "start" not in period:
        return ""
    return f" over {spelled_span(unit * (period['end'] - period['start']), in_seconds=True)}"


def _law_facts(report: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The law of the links and that of the leaks, as far as the report has them."""
    if not report.get("law"):
        return []
    rows = [("law", law_in_words(report))]
    if report.get("leak_law"):
        rows.append(("law of leaks", report["leak_law"]))
    return rows


def _resolution_text(report: Mapping[str, Any]) -> str:
    if not report["resolution"]:
        return "not linked"
    bound = quantity(report["resolution"], report.get("units", {}).get("weight"), digits=2)
    relative = "relative " if is_relative(report) else ""
    weight = f"a {relative}{vocabulary_of(report).weight}"
    return f"{weight} of {bound} at most" if report["verdict"] == "unique" else f"could have {weight} of up to {bound}"


def _forecast_facts(skill: Mapping[str, Any], unit: str | None, *, has_pairs: bool) -> list[tuple[str, str]]:
    """The held-out forecast error, beside those of simpler forecasts."""

    def error(name: str) -> str:
        return "boundless" if skill[name] is None else quantity(skill[name], unit, digits=2)

    benchmarks = f"against {error('no_change')} for assuming no change"
    if has_pairs:
        benchmarks += f", and {error('without_links')} for a model without links"
    rows = [
        ("forecast error", f"{error('error')} RMS over {skill['span']}, on data that were not fitted"),
        ("", benchmarks),
    ]
    return rows + [("", note) for note in skill["notes"]]
