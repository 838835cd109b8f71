"""Where the user wants each node drawn, and the picture behind them."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.names import unguard
from netrecon.model.units import without_unit
from netrecon.reading.globs import near_misses
from netrecon.reading.limits import MAX_PIXELS
from netrecon.reading.source import opened
from netrecon.reading.table import listed
from netrecon.reading.text.cells import number_in
from netrecon.reading.text.dialect import records
from netrecon.reading.text.encoding import Text

_HEADER = ("node", "x", "y")
_MOST_PIXELS = 1600  # along a side; a page shows no more
# By EXIF's orientation. Pillow's `exif_transpose` also rewrites all other tags, and fails on a damaged one.
_TURNS = {
    2: "FLIP_LEFT_RIGHT",
    3: "ROTATE_180",
    4: "FLIP_TOP_BOTTOM",
    5: "TRANSPOSE",
    6: "ROTATE_270",
    7: "TRANSVERSE",
    8: "ROTATE_90",
}


def read_positions(path: str, nodes: Sequence[str], optional: Sequence[str] = ()) -> Floats:
    """The positions (nodes × 2) in a table with the columns node, x and y. Rows for other nodes are ignored.

    Those of the nodes that are `optional` may lack a row, and then have the position NaN.
    """
    with opened(path) as file:
        text = b"".join(Text(file)).decode() if file.format == "text" else ""
    lines = text.splitlines() or [""]
    header, *rows = (row for row in records(lines, max(",;\t", key=lines[0].count))) if text.strip() else [None]
    names = [cell.lower() for cell in header.cells] if header else []
    if not set(_HEADER) <= set(names):
        raise InputError(f"{path}: positions need a CSV file whose first line is node,x,y.")
    columns = [names.index(key) for key in _HEADER]
    places = {name: [math.nan, math.nan] for name in optional}
    for row in (row for row in rows if row and any(row.cells)):
        name, *cells = (row.cells[k] if k < len(row.cells) else "" for k in columns)
        found = [number_in(cell, ".") or number_in(cell, ",") for cell in cells]
        place = [each[0] for each in found if each and math.isfinite(each[0])]
        if len(place) < 2:
            raise InputError(f"{path}: line {row.line} needs a number for x and one for y.")
        places[unguard(name)] = place
    keys = [name if name in places else without_unit(name) for name in nodes]
    if missing := [name for name, key in zip(nodes, keys, strict=True) if key not in places]:
        hint = near_misses(missing[0], places.keys() - set(keys)) if places.keys() - set(keys) else ""
        raise InputError(f"{path}: there is no position for {listed(missing)}. Give each node a row.{hint}")
    return np.array([places[key] for key in keys], float)


def read_plan(path: str) -> tuple[Any, tuple[int, int]]:
    """The picture as a viewer shows it, at no more than a page's resolution, and its width and height in pixels."""
    from PIL import ExifTags, Image  # which matplotlib brings

    try:
        # Pillow warns of sizes that are past our limit, and of damaged EXIF tags, which viewers skip.
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG", "JPEG"]) as stored:
            if stored.width * stored.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            orientation = stored.getexif().get(ExifTags.Base.Orientation)
            has_16_bits = stored.mode.startswith("I")  # which `convert` would clip at 255
            picture = Image.fromarray((np.asarray(stored) >> 8).astype(np.uint8)) if has_16_bits else stored
            # A palette must go first, as Pillow shrinks such a picture by dropping pixels, and thin lines with them.
            picture = picture.convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(
            f"{path}: the floor plan has more than the limit of {MAX_PIXELS // 10**6} million pixels. "
            "Scale it down, and the positions by the same factor."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:  # Pillow raises the last for a broken chunk
        raise InputError(f"{path}: the floor plan cannot be read ({error}). Give a PNG or JPEG picture.") from error
    if orientation in _TURNS:
        picture = picture.transpose(Image.Transpose[_TURNS[orientation]])
    size = picture.size
    picture.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    return np.asarray(picture), size
