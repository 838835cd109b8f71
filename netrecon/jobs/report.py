"""A result as one page that can be passed on."""

from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

from netrecon.drawing.lines import own_lines
from netrecon.drawing.page import curve_figure, fit_figure, held_out_figure, modes_figure, network_figure
from netrecon.families.dynamics import held_out_steps
from netrecon.families.registry import stored_models
from netrecon.forecasting.examples import held_out_days
from netrecon.jobs.floor_plan import site_of
from netrecon.model.classes import CLASSES
from netrecon.model.held_out_days import HeldOutDays
from netrecon.model.listed_pairs import reasons_named
from netrecon.model.progress import advance
from netrecon.model.reasons import FAILURES
from netrecon.model.wording import NOTHING_MORE, edge_table, facts, has_linear_links, mode_table
from netrecon.reading.networks.baselines import read_baseline
from netrecon.reading.networks.figure_data import stored_result
from netrecon.reading.networks.report_entries import HEAT_LOSS, HELD_OUT_DAYS, PAGE, check_entries, edited
from netrecon.writing.page import page_of

# Twenty printed pages. edges.csv has them all.
_MOST_EDGES = 1000
_MOST_MODES = 20


def report(folder: str, positions: str | None, plan: str | None, title: str | None) -> bytes:
    """The page for a result folder, as one HTML file."""
    summary, network, preview, _, modes, curve = stored_result(folder)
    check_entries(folder, summary, PAGE | HEAT_LOSS if "heat_loss" in summary else PAGE)
    site = site_of(network, positions, plan)
    links = network.links
    units = summary.get("units", {})
    if links is None:
        raise ValueError("A result lists its edges.")
    advance("Drawing")
    sources = [PurePath(source["path"]).name for source in summary["sources"] if source["path"] != "-"]
    held_out = _held_out_days(folder, summary)
    # Earlier releases have ended this sentence in other words.
    limits = [sentence for sentence in summary["advice"] if sentence.startswith(NOTHING_MORE.partition(" if ")[0])]
    return page_of(
        title=title or "The network behind " + (sources[0] if len(sources) == 1 else "the logs"),
        report=summary,
        meaning=_meaning(summary),
        linear=has_linear_links(summary),
        sources=sources,
        period=_period(summary.get("period")),
        facts=facts(summary),
        network=network_figure(network, own_lines(network), site),
        tables={
            sure: edge_table(links, network.nodes, summary, determined=sure, most=_MOST_EDGES) for sure in (True, False)
        },
        counts={sure: int((links.determined == sure).sum()) for sure in (True, False)},
        reasons=[(reason.label, FAILURES[reason].meaning) for reason in reasons_named(links)],
        modes=modes and (modes_figure(network.nodes, modes), mode_table(modes, units, _MOST_MODES)),
        curve=curve and curve_figure(curve, units.get("difference")),
        held_out=held_out and held_out_figure(held_out, units.get("node")),
        fit=None if held_out else fit_figure(network.nodes, preview),
        advice=[sentence for sentence in summary["advice"] if sentence not in limits],
        limits=" ".join(limits),
    )


def _meaning(summary: dict[str, Any]) -> str | None:
    """What the class stands for. Its usual words describe linear links."""
    if not has_linear_links(summary):
        return f"with the law {summary['law']}"
    return next((kind.meaning for kind in CLASSES if kind.name == summary["class"]), None)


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
