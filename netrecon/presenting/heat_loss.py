"""The heat loss of a report, in words."""

from collections.abc import Mapping
from typing import Any

from netrecon.model.digits import interval_in_words, quantity
from netrecon.model.units import common_unit
from netrecon.model.wording import has_linear_links
from netrecon.presenting.facts import scaling_inputs

# The difference between inside and outside on a winter day, in kelvins, for an example of the heat loss.
_WINTER_DIFFERENCE = 20


def heat_loss_text(report: Mapping[str, Any]) -> str | None:
    """The heat loss with its interval. None unless the log has powers and its links are linear."""
    if "heat_loss" not in report or not has_linear_links(report) or not scaling_inputs(report):
        return None
    loss = report["heat_loss"]
    if not loss:
        return "not shown by this log"
    if not has_size(report):
        return f"size open, and at most {quantity(loss['high'], heat_loss_unit(report), digits=2)}"
    return interval_in_words(loss["value"], loss["low"], loss["high"], heat_loss_unit(report))


def has_size(report: Mapping[str, Any]) -> bool:
    """Whether the report has a heat loss whose interval excludes 0."""
    return bool(report.get("heat_loss")) and report["heat_loss"]["low"] > 0


def winter_loss_text(report: Mapping[str, Any]) -> str | None:
    """The heat loss as a power on a winter day, for a building whose loss is in W/K."""
    if not (report.get("building") and has_size(report) and heat_loss_unit(report) == "W/K"):
        return None
    kilowatts = quantity(report["heat_loss"]["value"] * _WINTER_DIFFERENCE / 1000, "kW", digits=2)
    return f"At {_WINTER_DIFFERENCE} °C above its surroundings, the building loses about {kilowatts}."


def loss_to_outdoors_text(report: Mapping[str, Any]) -> str | None:
    """The part of the heat loss that goes to the outside air. None unless the balance has other boundaries too."""
    balance = report.get("balance")
    if not balance or len(balance["loss_to"]) < 2 or balance["outdoor"] not in balance["loss_to"]:
        return None
    loss = balance["loss_to"][balance["outdoor"]]
    return interval_in_words(loss["value"], loss["low"], loss["high"], heat_loss_unit(report))


def power_unit(report: Mapping[str, Any]) -> str | None:
    """The unit in which the powers were fitted. A report of an earlier release has it only within that of a weight."""
    units = report.get("options", {}).get("column_units")
    if units is None:
        return (report.get("units", {}).get("weight") or "").rpartition("/")[0] or None
    return common_unit([units.get(name) for name in scaling_inputs(report)])


def heat_loss_unit(report: Mapping[str, Any]) -> str:
    """The unit of the heat loss, with words in place of the parts that are not known."""
    power = power_unit(report)
    difference = report.get("units", {}).get("difference")
    if power and difference:
        return f"{power}/{difference}"
    return f"{power or 'units of power'} per {difference or 'degree'}"
