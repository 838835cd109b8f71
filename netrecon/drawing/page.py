"""The figures of the report's page, as SVG that stands inside it."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from netrecon.drawing import panels
from netrecon.drawing.figure import rendered
from netrecon.model.held_out_days import HeldOutDays
from netrecon.model.names import printable
from netrecon.model.network import Network
from netrecon.model.result import LawCurve, Preview, Vibrations

_WIDTH = 6.5  # inches, as on a printed page


def network_figure(network: Network, lines: Sequence[panels.Lines], site: panels.Site | None) -> str:
    """The SVG of the network, at the site's positions if there are any."""

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot()
        panels.draw_network(axes, network, lines, site)
        axes.set_title("")

    shape = 0.6 if len(network.nodes) <= panels.MOST_NAMED else 0.9
    if site is not None:
        width, height = site.size or np.ptp(site.places, axis=0)
        shape = float(np.clip(height / width if width else 1, 0.2, 1.1)) + 0.08
    return _inline(draw, _WIDTH * shape)


def fit_figure(nodes: Sequence[str], preview: Preview) -> str:
    """The SVG of the measured and the fitted curves of a few nodes."""
    return _inline(lambda figure: panels.draw_fit(figure.add_subplot(), nodes, preview), 3)


def modes_figure(nodes: Sequence[str], modes: Vibrations) -> str:
    """The SVG of the shapes of the slowest modes."""
    return _inline(lambda figure: panels.draw_modes(figure.add_subplot(), nodes, modes), 3)


def curve_figure(curve: LawCurve, unit: str | None) -> str:
    """The SVG of a learned law, whose differences have this unit."""
    return _inline(lambda figure: panels.draw_curve(figure.add_subplot(), curve, unit), 3)


def held_out_figure(days: HeldOutDays, unit: str | None) -> str:
    """The SVG of the forecasts of held-out days against the log, with one panel for each node."""

    def draw(figure: Figure) -> None:
        rows = figure.subplots(len(days.nodes), sharex=True, squeeze=False)[:, 0]
        for number, axes in enumerate(rows):
            (log,) = axes.plot(days.times.T.ravel(), days.measured[..., number].T.ravel(), color="0.7", lw=2.2)
            line, *_ = axes.plot(days.times, days.forecast[..., number], color=panels.BLUE, lw=1)
            axes.set_title(printable(days.nodes[number]), loc="left", parse_math=False)
            axes.set_ylabel(unit or "", parse_math=False)
            panels.keep_to_the_data(axes, days.measured[..., number], 1)
        panels.label_time(rows[-1], days.times)
        figure.legend([log, line], ["log", "forecast"], loc="outside lower center", ncols=2, frameon=False)

    return _inline(draw, 0.7 + 1.15 * len(days.nodes))


def _inline(draw: Callable[[Figure], None], height: float) -> str:
    text = rendered(draw, (_WIDTH, height), "svg")[0].decode()
    return text[text.index("<svg") :]
