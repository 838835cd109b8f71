"""The figure of a result folder."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from netrecon.drawing.figure import render
from netrecon.drawing.panels import Lines
from netrecon.jobs.compare import Difference, compare
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.model.progress import advance
from netrecon.model.result import Preview
from netrecon.reading import read_network, verified_report
from netrecon.verdict.comparison import listed_pairs

_PREVIEW = ("nodes", "times", "measured", "fitted")


def plot(folder: str, against: str | None, image_format: str) -> tuple[bytes, list[str]]:
    """The image, and warnings on it."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a result folder. Give the folder that `netrecon reconstruct` wrote.")
    advance("Reading the result")
    report, network = verified_report(folder), read_network(folder)
    try:
        with h5py.File(Path(folder, "result.h5"), "r", locking=False) as store:
            strengths = store["figure/strengths"][()]
            nodes, times, measured, fitted = (store[f"figure/{name}"][()] for name in _PREVIEW)
            preview = Preview(nodes, times, measured, fitted, held_out="held_out" in report)
    except (OSError, KeyError) as error:
        raise InputError(f"{folder}: result.h5 lacks the figure's data. Run `netrecon reconstruct` again.") from error
    if verified_report(folder) != report:
        raise InputError(f"{folder} was rewritten while it was being read. Try again.")

    title = f"{report['verdict'].capitalize()}: {len(network.nodes):,} nodes of class {report['class']}"
    title += ", directed" * network.directed
    lines, warnings = _own_lines(network), []
    if against is not None:
        found = compare(network, against)
        differences = {"changed": found.changed, "added": found.added, "removed": found.removed}
        lines += [_difference_lines(style, pairs, network) for style, pairs in differences.items()]
        title += ", " + ("changed from" if found.has_changed else "no change from") + " the reference"
        warnings = list(found.warnings)
    advance("Drawing")
    image, notes = render(title, network, lines, preview, strengths, image_format)
    return image, warnings + notes


def _own_lines(network: Network) -> list[Lines]:
    source, target, weights = listed_pairs(network)
    ends = np.column_stack([source, target])
    sure = np.ones(len(ends), dtype=bool) if network.links is None else network.links.determined
    return [Lines("determined", ends[sure], weights[sure]), Lines("undetermined", ends[~sure], weights[~sure])]


def _difference_lines(style: str, pairs: Sequence[Difference], network: Network) -> Lines:
    """A link to a node that only the reference has cannot be drawn; the comparison warns of such nodes."""
    number = {name: k for k, name in enumerate(network.nodes)}
    drawn = [pair for pair in pairs if pair.source in number and pair.target in number]
    ends = np.array([(number[pair.source], number[pair.target]) for pair in drawn], dtype=int).reshape(-1, 2)
    return Lines(style, ends, np.array([pair.weight or pair.reference for pair in drawn]))
