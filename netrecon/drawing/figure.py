"""The whole figure, drawn with no display."""

import io
import warnings
from collections.abc import Callable, Sequence

from matplotlib import style
from matplotlib.figure import Figure

from netrecon.drawing import panels
from netrecon.model.arrays import Floats
from netrecon.model.network import Network
from netrecon.model.result import LawCurve, Preview, Vibrations

# Text stays text in SVG and PDF, and the same result gives the same bytes.
SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "netrecon",
    "pdf.fonttype": 42,
}
NO_DATE = {"png": {}, "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]), "pdf": {"CreationDate": None}}


def render(
    title: str,
    network: Network,
    lines: Sequence[panels.Lines],
    preview: Preview,
    spectrum: Floats | Vibrations,
    image_format: str,
    site: panels.Site | None = None,
    curve: LawCurve | None = None,
) -> tuple[bytes, list[str]]:
    """The image, and warnings on it. `spectrum` holds the modes, or else the strength of each direction."""

    def draw(figure: Figure) -> None:
        heights = (2.2, 1.1, 1) if curve is None else (2.2, 1.1, 1, 1.1)
        grid = figure.add_gridspec(len(heights), 2, width_ratios=(2, 1), height_ratios=heights)
        panels.draw_network(figure.add_subplot(grid[:, 0]), network, lines, site)
        panels.draw_matrix(figure.add_subplot(grid[0, 1]), network.nodes, network.matrix)
        panels.draw_fit(figure.add_subplot(grid[1, 1]), network.nodes, preview)
        if isinstance(spectrum, Vibrations):
            panels.draw_modes(figure.add_subplot(grid[2, 1]), network.nodes, spectrum)
        else:
            panels.draw_strengths(figure.add_subplot(grid[2, 1]), spectrum)
        if curve is not None:
            panels.draw_curve(figure.add_subplot(grid[3, 1]), curve)
        figure.suptitle(title, fontsize=13, fontweight="bold", parse_math=False)

    return rendered(draw, (12, 8 if curve is None else 10), image_format)


def rendered(draw: Callable[[Figure], None], inches: tuple[float, float], image_format: str) -> tuple[bytes, list[str]]:
    """The image of what `draw` puts on a new figure of this size, and a warning if the font lacks letters."""
    image = io.BytesIO()
    with style.context(["default", SETTINGS]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure(figsize=inches, layout="constrained")
        draw(figure)
        figure.savefig(image, format=image_format, dpi=130, metadata=NO_DATE[image_format])
    unprintable = image_format != "svg" and any("missing from" in str(warning.message) for warning in caught)
    notes = ["The font lacks letters of some node names. An .svg uses the viewer's fonts."] if unprintable else []
    return image.getvalue(), notes
