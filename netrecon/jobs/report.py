"""A result as one page that can be passed on."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from netrecon.drawing import page as figures
from netrecon.drawing.lines import own_lines
from netrecon.families.dynamics import held_out_steps
from netrecon.families.registry import stored_models
from netrecon.forecasting.examples import held_out_days
from netrecon.jobs.floor_plan import site_of
from netrecon.model.digits import quantity
from netrecon.model.held_out_days import HeldOutDays
from netrecon.model.listed_pairs import reasons_named
from netrecon.model.progress import advance
from netrecon.model.reasons import FAILURES
from netrecon.model.vocabulary import vocabulary_of
from netrecon.model.wording import has_linear_links
from netrecon.presenting import heat_loss, tables
from netrecon.presenting.client_text import file_name, for_client
from netrecon.presenting.facts import facts, is_relative
from netrecon.reading.networks.baselines import read_baseline
from netrecon.reading.networks.figure_data import Stored, stored_result
from netrecon.reading.networks.gains import read_gains
from netrecon.reading.networks.report_entries import HELD_OUT_DAYS, PAGE, check_entries, edited
from netrecon.reading.networks.results import read_node_values
from netrecon.writing.page import page_of

# Twenty printed pages. The result's files have all rows.
_MOST_ROWS = 1000


def report(folder: str, positions: str | None, plan: str | None, title: str | None) -> bytes:
    """The page for a result folder, as one HTML file."""
    stored = stored_result(folder)
    summary = stored.report
    network = stored.network
    check_entries(folder, summary, PAGE)
    site = site_of(network, positions, plan)
    units = summary.get("units", {})
    words = vocabulary_of(summary)
    advance("Drawing")
    sources = [file_name(source["path"]) for source in summary["sources"] if source["path"] != "-"]
    held_out = _held_out_days(folder, summary)
    time_unit = units.get("time")
    return page_of(
        title=title or f"{_subject(stored)} behind {sources[0] if len(sources) == 1 else 'the logs'}",
        report=summary,
        words=words,
        sources=sources,
        period=_period(summary.get("period")),
        relative=is_relative(summary),
        heat=_heat(folder, stored),
        rig=_rig(folder, stored),
        network=figures.network_figure(network, own_lines(network), site, words),
        curve=stored.curve and figures.curve_figure(stored.curve, units.get("difference")),
        held_out=held_out and figures.held_out_figure(held_out, time_unit, units.get("node")),
        fit=None if held_out else figures.fit_figure(network.nodes, stored.preview, time_unit, units.get("node")),
        **_links(stored),
        **_sentences(summary, network.nodes),
    )


def _links(stored: Stored) -> dict[str, Any]:
    """The tables of the determined and of the open links, and the meanings of the reasons."""
    links = stored.network.links
    if links is None:
        raise ValueError("A result lists its edges.")
    nodes = stored.network.nodes
    words = vocabulary_of(stored.report)
    return {
        "determined": tables.link_table(links, nodes, stored.report, determined=True, most=_MOST_ROWS),
        "open": tables.link_table(links, nodes, stored.report, determined=False, most=_MOST_ROWS),
        "determined_count": int(links.determined.sum()),
        "open_count": int((~links.determined).sum()),
        "has_open_size": bool(links.size_is_open.any()),
        "reasons": [(reason.label, words.filled(FAILURES[reason].meaning)) for reason in reasons_named(links)],
    }


def _sentences(summary: dict[str, Any], nodes: tuple[str, ...]) -> dict[str, Any]:
    """The text of the report, as a client gets it."""
    ignored = summary.get("ignored", {})
    shown = partial(
        for_client,
        paths=[source["path"] for source in summary["sources"]],
        names=[*nodes, *summary["options"].get("inputs", ()), *ignored],
    )
    return {
        "reason": shown(summary["reason"]),
        "advice": [shown(text) for text in summary["advice"]],
        "warnings": [shown(text) for text in summary["warnings"]],
        "facts": [(label, shown(text)) for label, text in facts(summary, nodes)],
        "ignored": [(name, shown(reason)) for name, reason in ignored.items()],
        "has_window": any(key in summary["options"] for key in ("since", "until", "last")),
    }


def _heat(folder: str, stored: Stored) -> dict[str, Any] | None:
    """The heat loss, the energy signature and the rooms' losses, for a result whose class has a heat loss."""
    summary = stored.report
    if "heat_loss" not in summary or not has_linear_links(summary):
        return None
    nodes = stored.network.nodes
    links = stored.network.links
    has_size = heat_loss.has_size(summary)
    rooms = None
    if has_size and links is not None and len(nodes) > 1 and summary["verdict"] != "misfit":
        values = read_node_values(Path(folder), summary, len(nodes))
        rooms = tables.room_table(values, links, nodes, summary)
    signature = stored.signature if has_size else None
    difference_unit = summary.get("units", {}).get("difference")
    power_unit = heat_loss.power_unit(summary)
    return {
        "loss": heat_loss.heat_loss_text(summary),
        "has_unit": bool(power_unit and difference_unit),
        "in_winter": heat_loss.winter_loss_text(summary),
        "to_outdoors": heat_loss.loss_to_outdoors_text(summary),
        "signature": signature and figures.signature_figure(signature, difference_unit, power_unit),
        "slope": signature and quantity(signature.slope, heat_loss.heat_loss_unit(summary), digits=2),
        "is_daily": signature and signature.is_daily,
        "rooms": rooms,
        "knows_a_room": rooms is not None and any(row[-1] == "known" for row in rooms.rows),
    }


def _rig(folder: str, stored: Stored) -> dict[str, Any] | None:
    """The masses, the springs to the surroundings and the modes, for a result that has modes."""
    modes = stored.modes
    if modes is None:
        return None
    summary = stored.report
    nodes = stored.network.nodes
    units = summary.get("units", {})
    values = read_node_values(Path(folder), summary, len(nodes), stored.margins)
    gains = read_gains(Path(folder), summary, nodes)
    shapes = modes.shapes[:_MOST_ROWS]
    return {
        "masses": tables.mass_table(values, nodes, summary),
        "supports": tables.support_table(values, gains, nodes, summary),
        "figure": figures.modes_figure(nodes, modes) if len(shapes) else None,
        "modes": tables.mode_table(modes, units, _MOST_ROWS),
        "shapes": [(figures.shape_points(shape), tables.shape_in_words(shape, nodes)) for shape in shapes],
    }


def _subject(stored: Stored) -> str:
    if stored.modes is not None:
        return "The masses and springs"
    return "The building" if stored.report.get("building") else "The network"


def _period(period: dict[str, Any] | None) -> str | None:
    if not period or not period["dated"]:
        return None
    start, end = (datetime.fromtimestamp(period[key] + (period["zone"] or 0), UTC) for key in ("start", "end"))
    return " to ".join(f"{moment.day} {moment:%B %Y}" for moment in (start, end))


def _held_out_days(folder: str, summary: dict[str, Any]) -> HeldOutDays | None:
    """None if the log was too short to test forecasts on."""
    if not summary.get("forecast"):
        return None
    check_entries(folder, summary, HELD_OUT_DAYS)
    baseline = read_baseline(folder, stored_models())
    steps = held_out_steps(baseline)
    horizon_steps = summary["forecast"]["horizon"] / steps.model.step
    has_each_node = len(summary["forecast"]["nodes"]) == len(baseline.nodes)
    if not (has_each_node and 1 / 2 < horizon_steps <= len(steps.times)):
        raise edited(folder, "forecast")
    return held_out_days(steps, baseline.nodes, summary)
