"""The panels of the figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netrecon.drawing.layout import positions
from netrecon.model.arrays import Floats, Ints
from netrecon.model.names import printable
from netrecon.model.network import Network
from netrecon.model.result import LawCurve, Preview, Vibrations

# Colours that stay apart for colour-blind readers (Okabe and Ito).
STYLES: dict[str, tuple[str, Literal["solid", "dashed", "dotted"]]] = {
    "determined": ("#8a8f98", "solid"),
    "undetermined": ("#e69f00", "dashed"),
    "changed": ("#0072b2", "solid"),
    "added": ("#009e73", "solid"),
    "removed": ("#d5004f", "dotted"),
}
INK = "#22262e"
BLUE = "#0072b2"
NEGATIVE = "#cc79a7"
MOST_NAMED = 30
LONGEST_NAME = 18
# More lines than this cannot be told apart, and take minutes to draw.
MOST_LINES = 20_000
# A cell of the matrix stays about two pixels wide.
MOST_CELLS = 250
MOST_MARKS = 150
MOST_MODES = 4


@dataclass(frozen=True)
class Lines:
    """The pairs that are drawn in one of the STYLES."""

    style: str
    ends: Ints  # one row a pair
    weights: Floats


@dataclass(frozen=True)
class Site:
    """The user's own places for the nodes. On a picture they are its pixels, with y running downwards."""

    places: Floats
    picture: Any = None
    size: tuple[int, int] | None = None
    is_computed: bool = False  # the places are those of `computed_places`, and not the user's


def computed_places(nodes: int, groups: Sequence[Lines]) -> Floats:
    """A layout (node × 2) in which linked nodes lie about 1 apart."""
    ends = np.vstack([np.zeros((0, 2), dtype=int), *(group.ends[group.weights != 0] for group in groups)])
    return positions(csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes)))


def draw_network(axes: Axes, network: Network, groups: Sequence[Lines], site: Site | None = None) -> None:
    """Draw the nodes and their links, with widths by weight. Without a `site`, the layout is computed."""
    nodes = network.nodes
    n = len(nodes)
    groups = [group for group in groups if len(group.weights)]
    places = site.places if site else computed_places(n, groups)
    if site and site.size:
        axes.imshow(site.picture, extent=(0, site.size[0], site.size[1], 0), alpha=0.6, zorder=0, interpolation="none")
    # A computed layout is in lengths of an edge.
    head = min(0.015 * np.ptp(places, axis=0).max(), np.inf if site and not site.is_computed else 0.15)
    heaviest = max((np.abs(group.weights).max() for group in groups), default=0) or 1
    widest = float(np.clip(25 / np.sqrt(n), 0.6, 5))
    handles = []
    for group in groups:
        colour, dashes = STYLES[group.style]
        shown = np.argsort(-np.abs(group.weights), kind="stable")[:MOST_LINES]
        # A few marked pairs must stand out from thousands of plain ones.
        marked = group.style != "determined" and len(shown) <= n
        widths = widest * (0.12 + 0.88 * np.abs(group.weights[shown]) / heaviest)
        if marked:
            widths += 0.8
        segments = list(places[group.ends[shown]])
        colours = np.where((group.weights[shown] < 0) & (group.style == "determined"), NEGATIVE, colour).tolist()
        axes.add_collection(LineCollection(segments, colors=colours, linestyles=dashes, linewidths=widths, zorder=1))
        if network.directed:
            heads = _heads(places[group.ends[shown]], head)
            axes.add_collection(PolyCollection(list(heads), facecolors=colours, linewidths=0, zorder=1, gid="arrows"))
        if marked and n > MOST_NAMED:
            touched = places[np.unique(group.ends)]
            axes.scatter(touched[:, 0], touched[:, 1], s=22, color=colour, linewidths=0, zorder=3)
        label = f"{group.style} ({len(group.weights):,}" + (
            ", heaviest drawn)" if len(shown) < len(group.ends) else ")"
        )
        handles.append(Line2D([], [], color=colour, linestyle=dashes, linewidth=2, label=label))
        if group.style == "determined" and (negative := (group.weights < 0).sum()):
            handles.append(Line2D([], [], color=NEGATIVE, linewidth=2, label=f"of them negative ({negative:,})"))
    measured, hidden = np.split(places, [len(network.measured)])
    axes.scatter(measured[:, 0], measured[:, 1], s=np.clip(1500 / n, 1, 70), color=INK, linewidths=0, zorder=2)
    if network.hidden:
        # They are few, and keep their size so that they stand out in a large network.
        hollow: dict[str, Any] = {"marker": "o", "markersize": 9, "mfc": "white", "mec": INK, "mew": 1.5, "ls": "none"}
        label = f"no sensor ({network.hidden})"
        handles += axes.plot(hidden[:, 0], hidden[:, 1], label=label, zorder=4, gid="hidden", **hollow)
    if n <= MOST_NAMED:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
        for name, (x, y) in zip(nodes, places, strict=True):
            text = axes.annotate(
                short_name(name), (x, y), (0, 8), textcoords="offset points", ha="center", bbox=backing
            )
            text.set_parse_math(False)
    if handles:
        axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    axes.margins(0.12 if n <= MOST_NAMED else 0.02)
    axes.set_aspect("equal", adjustable="box" if site and site.size else "datalim")
    axes.set_axis_off()
    axes.set_title("Network (width by weight)" if groups else "Network (no edges)")


def _heads(segments: Floats, size: float) -> Floats:
    """Arrowheads (segments × 3 corners × 2). Each lies past its segment's middle, so opposite ones stay apart."""
    start = segments[:, 0]
    along = segments[:, 1] - segments[:, 0]
    ahead = size * along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), size)
    aside = ahead[:, ::-1] * [0.8, -0.8]
    centre = start + 0.72 * along
    return np.stack([centre + 1.5 * ahead, centre - ahead + aside, centre - ahead - aside], axis=1)


def draw_matrix(axes: Axes, nodes: Sequence[str], matrix: Floats) -> None:
    """Draw the matrix as a heat map. A large one is reordered by reverse Cuthill-McKee, and may be shrunk."""
    n = len(nodes)
    if n <= MOST_NAMED:
        cells = matrix
        title = "Matrix"
        axes.set_xticks(range(n), map(short_name, nodes), rotation=90, parse_math=False, fontsize=7 if n > 15 else None)
        axes.set_yticks(range(n), map(short_name, nodes), parse_math=False, fontsize=7 if n > 15 else None)
    else:
        order = reverse_cuthill_mckee(csr_array(matrix))
        cells = _pooled(matrix[np.ix_(order, order)])
        title = "Matrix (linked nodes placed together)"
    # The edges set the colour scale. The diagonal is their sum, and would make them too pale.
    between = np.abs(cells - np.diag(cells.diagonal())).max()
    limit = between or np.abs(cells).max() or 1
    image = axes.imshow(
        cells, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest", extent=(-0.5, n - 0.5, n - 0.5, -0.5)
    )
    beyond = ("neither", "min", "max", "both")[int(cells.min() < -limit) + 2 * int(cells.max() > limit)]
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0.1, 0.04, 0.8)), extend=beyond)
    axes.set_title(title)


def draw_fit(axes: Axes, nodes: Sequence[str], preview: Preview) -> None:
    """Draw the measured values of the preview's nodes as dots, and the model's as lines."""
    every = max(1, len(preview.times) // MOST_MARKS)
    times = preview.times if preview.dates is None else preview.dates
    handles = []
    for column, node in enumerate(preview.nodes):
        colour = f"C{column}"
        axes.scatter(times[::every], preview.measured[::every, column], 14, colour, alpha=0.3, linewidths=0)
        handles += axes.plot(times, preview.fitted[:, column], color=colour, linewidth=1)
        # Matplotlib leaves a label out if it starts with an underscore.
        handles[-1].set_label(f" {short_name(nodes[node])}")
    keep_to_the_data(axes, preview.measured, 0.5)
    if handles:
        legend = axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
        for text in legend.get_texts():
            text.set_parse_math(False)
    axes.set(title=f"{'Held-out data' if preview.held_out else 'Data'} (dots) and model (lines)")
    label_time(axes, times)


def label_time(axes: Axes, times: Any, most_ticks: int = 8) -> None:
    """Format the x axis as dates if the times are dates, and otherwise label it "time"."""
    if times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=most_ticks // 2 - 1, maxticks=most_ticks)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("time")


def keep_to_the_data(axes: Axes, measured: Floats, room: float) -> None:
    """Limit the y axis to the data's range plus `room` times that range, in case the model diverges."""
    seen = measured[np.isfinite(measured)]
    if len(seen) and (span := np.ptp(seen)):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, seen.min() - room * span), min(high, seen.max() + room * span))


def draw_strengths(axes: Axes, strengths: Floats) -> None:
    """Draw the singular values, which are given as multiples of the noise floor, on a logarithmic axis."""
    strengths = np.sort(strengths[np.isfinite(strengths) & (strengths > 0)])[::-1]
    above = int((strengths > 1).sum())
    # Far below the floor there is nothing more to see.
    shown = strengths[: 2 * above + 10]
    numbers = np.arange(1, len(shown) + 1)
    axes.semilogy(numbers[:above], shown[:above], "o", color=BLUE, markersize=3.5, label=f"above it ({above})")
    axes.semilogy(numbers[above:], shown[above:], "o", color=STYLES["determined"][0], markersize=3.5, mfc="none")
    floor = axes.axhline(1, color=INK, linewidth=1, linestyle="dashed", label="noise floor")
    axes.legend(handles=[floor, axes.lines[0]], loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Singular values over the noise floor", xlabel="direction")


def draw_modes(axes: Axes, nodes: Sequence[str], modes: Vibrations, *, by_number: bool = False) -> None:
    """Draw the shapes of the slowest modes, labelled by frequency or by number. One without a frequency is dotted."""
    marker = "o" if len(nodes) <= MOST_NAMED else ""
    for number, (frequency, shape) in enumerate(zip(modes.frequency[:MOST_MODES], modes.shapes, strict=False), 1):
        is_known = np.isfinite(frequency)
        label = f"{frequency:.3g}" if is_known else "undetermined"
        if by_number:
            label = f"mode {number}"
        axes.plot(shape, "-" if is_known else ":", marker=marker, markersize=3, linewidth=1, label=label)
    axes.axhline(0, color=INK, linewidth=0.5)
    if len(nodes) <= MOST_NAMED:
        axes.set_xticks(range(len(nodes)), map(short_name, nodes), rotation=90, parse_math=False, fontsize=7)
    if len(modes.frequency):
        title = None if by_number else "frequency"
        axes.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    axes.set_title("Shapes of the slowest modes")


def draw_curve(axes: Axes, curve: LawCurve, unit: str | None = None) -> None:
    """Draw a learned law. `unit` is that of the differences, if it is known."""
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.axvline(0, color=INK, linewidth=0.5)
    axes.plot(curve.difference, curve.flow, color=BLUE, linewidth=1.5, gid="law")
    axes.set_xlabel("difference x_j - x_i" + (f" ({printable(unit)})" if unit else ""), parse_math=False)
    axes.set(title="Learned curve g", ylabel="flow")


def _pooled(matrix: Floats) -> Any:
    """Shrink a large matrix to the largest entry of each block, as averaging would fade a sparse one to white."""
    starts = np.arange(0, len(matrix), -(-len(matrix) // MOST_CELLS))
    high, low = (pick.reduceat(pick.reduceat(matrix, starts, 0), starts, 1) for pick in (np.maximum, np.minimum))
    return np.where(high >= -low, high, low)


def short_name(name: str) -> str:
    """A name that fits a label. It is cut in the middle, since names often differ only at their ends."""
    text = printable(name)
    half = LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
