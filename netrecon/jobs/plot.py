"""The figure of a result folder."""

from netrecon.drawing.figure import render
from netrecon.drawing.lines import difference_lines, own_lines
from netrecon.jobs.compare import compare
from netrecon.jobs.floor_plan import site_of
from netrecon.model.names import printable
from netrecon.model.progress import advance
from netrecon.model.wording import law_in_words
from netrecon.reading.networks.figure_data import stored_result


def plot(
    folder: str, against: str | None, image_format: str, positions: str | None = None, plan: str | None = None
) -> tuple[bytes, list[str]]:
    """The image, and warnings on it."""
    report, network, preview, strengths, modes, curve, *_ = stored_result(folder)
    site = site_of(network, positions, plan)
    title = f"{report['verdict'].capitalize()}: {len(network.nodes):,} nodes of class {report['class']}"
    if network.hidden:
        title += f", {network.hidden} without a sensor"
    if network.directed:
        title += ", directed"
    lines = own_lines(network)
    warnings = []
    if against is not None:
        found = compare(network, against)
        differences = {"changed": found.changed, "added": found.added, "removed": found.removed}
        lines += [difference_lines(style, pairs, network) for style, pairs in differences.items()]
        title += ", " + ("changed from" if found.has_changed else "no change from") + " the reference"
        warnings = list(found.warnings)
    if report.get("law"):
        title += "\n" + printable(f"Law {law_in_words(report)}")
    advance("Drawing")
    image, notes = render(title, network, lines, preview, modes or strengths, image_format, site, curve)
    return image, warnings + notes
