"""The figures of the report's page, each with its text alternative."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netrecon.drawing import panels
from netrecon.drawing.inline import NARROW, WIDE, Inline, inline, is_narrow
from netrecon.model.arrays import Floats
from netrecon.model.digits import quantity
from netrecon.model.held_out_days import HeldOutDays
from netrecon.model.names import printable
from netrecon.model.network import Network
from netrecon.model.node_values import EnergySignature
from netrecon.model.result import LawCurve, Preview, Vibrations
from netrecon.model.vocabulary import Vocabulary
from netrecon.model.words import counted, listed

_PLOT_HEIGHTS = (3.0, 3.4)  # in inches, of a plot with its legend on a wide page and on a phone
_LEGEND_HEIGHT = 0.5
_DAY = 86400
_DAYS_FOR_AXIS = 2  # from this length on, a clock in seconds is labelled in days
_FEW_NAMES = 4  # so many fit side by side on a phone


def network_figure(
    network: Network, lines: Sequence[panels.Lines], site: panels.Site | None, words: Vocabulary
) -> Inline:
    """The network, at the site's positions if there are any. On a phone, a computed layout with many names is tall."""
    count = len(network.nodes)
    wide_site = site or panels.Site(panels.computed_places(count, lines), is_computed=True)
    width, height = wide_site.size or np.ptp(wide_site.places, axis=0)
    wide_shape = float(np.clip(height / width if width else 1, 0.2, 1.1 if site else 0.7))
    is_tall = site is None and _FEW_NAMES < count <= panels.MOST_NAMED
    narrow_shape = float(np.clip(count / 10, 1, 1.8)) if is_tall else max(wide_shape, 0.4)

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        if is_tall and is_narrow(axes):
            panels.draw_network(axes, network, lines, replace(wide_site, places=wide_site.places[:, ::-1]))
            axes.margins(x=0.2, y=0.05)
            if height > width / 2:  # a chain keeps its shape, and any other layout fills the figure
                axes.set_aspect("auto")
        else:
            panels.draw_network(axes, network, lines, wide_site)
        axes.set_title("")
        _move_legend_below(axes)

    drawn = [counted(len(group.weights), f"{group.style} {words.link}") for group in lines if len(group.weights)]
    description = f"A diagram of {counted(count, words.node)}, with {' and '.join(drawn) or 'no ' + words.link}."
    heights = (WIDE * wide_shape + _LEGEND_HEIGHT, NARROW * narrow_shape + _LEGEND_HEIGHT)
    return inline("network", description, draw, heights)


def signature_figure(signature: EnergySignature, difference_unit: str | None, power_unit: str | None) -> Inline:
    """The energy signature. Its line passes through the mean of the windows, with the slope of the outdoor loss."""
    ends = np.array([signature.difference.min(), signature.difference.max()])
    line = signature.heating.mean() + signature.slope * (ends - signature.difference.mean())

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        axes.plot(signature.difference, signature.heating, "o", color="0.55", mfc="none", ms=5, label="as logged")
        axes.plot(signature.difference, signature.corrected, "o", color=panels.BLUE, ms=4, label="corrected")
        axes.plot(ends, line, color=panels.INK, linewidth=1.2, label="fitted line")
        axes.set_xlabel(_label("inside minus outside", difference_unit), parse_math=False)
        axes.set_ylabel(_label("mean heating power", power_unit), parse_math=False)
        axes.legend()
        _move_legend_below(axes)

    points = [
        f"{quantity(y, power_unit, 2)} at {quantity(x, difference_unit, 2)}" for x, y in zip(ends, line, strict=True)
    ]
    description = (
        "A plot of the mean heating power against the difference between the temperatures inside and outside. "
        f"The line rises from {points[0]} to {points[1]}."
    )
    return inline("signature", description, draw, _PLOT_HEIGHTS)


def fit_figure(nodes: Sequence[str], preview: Preview, time_unit: str | None, node_unit: str | None) -> Inline:
    """The measured and the fitted curves of a few nodes."""

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        panels.draw_fit(axes, nodes, preview)
        axes.set_title("")
        axes.set_ylabel(node_unit or "", parse_math=False)
        _label_time(axes, preview.times if preview.dates is None else preview.dates, time_unit)
        _move_legend_below(axes)

    names = listed([nodes[node] for node in preview.nodes])
    return inline("fit", f"A plot over time of the log and the model at {names}.", draw, _PLOT_HEIGHTS)


def modes_figure(nodes: Sequence[str], modes: Vibrations) -> Inline:
    """The shapes of the slowest modes."""

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        panels.draw_modes(axes, nodes, modes, by_number=True)
        axes.set_title("")
        axes.set_ylabel("relative amplitude")
        axes.tick_params(axis="x", labelsize="medium")
        if len(nodes) <= _FEW_NAMES and not is_narrow(axes):
            axes.tick_params(axis="x", labelrotation=0)
        if is_narrow(axes) and len(nodes) > panels.MOST_NAMED // 2:  # the names would overlap
            axes.set_xticks([])
        _move_legend_below(axes)

    count = counted(min(len(modes.frequency), panels.MOST_MODES), "slowest mode")
    description = f"A plot of how far each mass moves in the {count}. The table below has all modes."
    return inline("modes", description, draw, (3.2, 4.0))


def shape_points(shape: Floats) -> str:
    """The points of a polyline for a mode's shape, with the masses from x = 0 to 100 and the amplitudes as −10 y."""
    places = np.linspace(0, 100, len(shape))
    return " ".join(f"{x:.1f},{-10 * y:.1f}" for x, y in zip(places, shape, strict=True))


def curve_figure(curve: LawCurve, unit: str | None) -> Inline:
    """A learned law, whose differences have this unit."""

    def draw(figure: Figure) -> None:
        panels.draw_curve(figure.add_subplot(), curve, unit)

    description = "A plot of the flow through a link against the difference between its ends."
    return inline("curve", description, draw, (3.0, 2.6))


def held_out_figure(days: HeldOutDays, time_unit: str | None, node_unit: str | None) -> Inline:
    """The forecasts of held-out days against the log, with one panel for each node."""

    def draw(figure: Figure) -> None:
        rows = figure.subplots(len(days.nodes), sharex=True, squeeze=False)[:, 0]
        for number, axes in enumerate(rows):
            (log,) = axes.plot(days.times.T.ravel(), days.measured[..., number].T.ravel(), color="0.7", lw=2.2)
            line, *_ = axes.plot(days.times, days.forecast[..., number], color=panels.BLUE, lw=1)
            axes.set_title(panels.short_name(days.nodes[number]), loc="left", parse_math=False)
            axes.set_ylabel(node_unit or "", parse_math=False)
            panels.keep_to_the_data(axes, days.measured[..., number], 1)
        _label_time(rows[-1], days.times, time_unit)
        figure.legend([log, line], ["log", "forecast"], loc="outside lower center", ncols=2, frameon=False)

    height = 0.8 + 1.05 * len(days.nodes)
    description = f"Plots over time of the forecasts beside the log, at {listed(days.nodes)}."
    return inline("forecasts", description, draw, (height, height))


def _label(name: str, unit: str | None) -> str:
    return f"{name} ({printable(unit)})" if unit else name


def _label_time(axes: Axes, times: Floats, unit: str | None) -> None:
    """Label the axis of time, with fewer ticks on a phone."""
    panels.label_time(axes, times, most_ticks=5 if is_narrow(axes) else 8)
    if axes.get_xlabel():
        axes.set_xlabel(_label("time", unit), parse_math=False)
    if unit == "s" and times.dtype.kind != "M" and np.ptp(times) > _DAYS_FOR_AXIS * _DAY:
        days = MaxNLocator(5, integer=True).tick_values(times.min() / _DAY, times.max() / _DAY)
        inside = [day for day in days if times.min() <= day * _DAY <= times.max()]
        axes.set_xticks([day * _DAY for day in inside], [f"{day:g}" for day in inside])
        axes.set_xlabel("time (days)")


def _move_legend_below(axes: Axes) -> None:
    """Put the legend of a panel below the figure, where it takes none of a phone's width."""
    legend = axes.get_legend()
    if legend is None:
        return
    labels = [text.get_text() for text in legend.get_texts()]
    moved = axes.figure.legend(
        [handle for handle in legend.legend_handles if handle is not None],
        labels,
        loc="outside lower center",
        ncols=2 if is_narrow(axes) else 4,
        frameon=False,
        handlelength=1.4,
        columnspacing=1,
    )
    for text in moved.get_texts():
        text.set_parse_math(False)
    legend.remove()
