"""A figure as SVG that stands inside the page, with a text alternative and with ids of its own."""

import html
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrecon.drawing.figure import rendered
from netrecon.model.names import printable

# The widths in inches. A browser scales the labels with the figure, so a phone gets a narrow drawing of its own. On a
# screen of 320 pixels, its labels of 9 points are still 11 pixels high.
WIDE = 6.5
NARROW = 3.2

# A function that draws on an empty figure. It is called once for each width.
Drawing: TypeAlias = Callable[[Figure], None]

_TAG = re.compile(r"<[^>]+>")  # Matplotlib escapes the angle brackets in text, so this matches no name
_BEFORE_ID = re.compile(r'( id="|href="#|url\(#)')


class Inline(NamedTuple):
    """The markup of one figure, for a wide page and for a phone."""

    wide: str
    narrow: str


def is_narrow(axes: Axes) -> bool:
    """Whether these axes are in the drawing for a phone."""
    return bool(axes.figure.bbox.width < WIDE * axes.figure.dpi)


def inline(name: str, description: str, draw: Drawing, heights: tuple[float, float]) -> Inline:
    """The figure at both widths, with these heights in inches. `name` must be unique on the page."""
    return Inline(
        wide=_svg(f"{name}-wide", description, draw, (WIDE, heights[0])),
        narrow=_svg(f"{name}-narrow", description, draw, (NARROW, heights[1])),
    )


def _svg(prefix: str, description: str, draw: Drawing, inches: tuple[float, float]) -> str:
    """Matplotlib numbers the ids of each figure from 1, so they and the references to them get the prefix."""
    image, _ = rendered(draw, inches, "svg")
    _, _, content = image.decode().partition("<svg ")
    content = _TAG.sub(lambda tag: _BEFORE_ID.sub(rf"\g<1>{prefix}-", tag[0]), content)
    return f'<svg role="img" aria-label="{html.escape(printable(description))}" {content}'
