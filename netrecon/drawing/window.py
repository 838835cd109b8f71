"""A checked window: the log against the prediction, for the worst nodes."""

import textwrap

from matplotlib.figure import Figure

from netrecon.drawing.figure import rendered
from netrecon.drawing.panels import INK, STYLES, keep_to_the_data
from netrecon.model.check import Check
from netrecon.model.names import printable

_MOST_ALARMS = 4


def render_check(check: Check, image_format: str) -> tuple[bytes, list[str]]:
    """The image, and warnings on it. A window that could not be predicted gets its reason alone."""
    preview = check._preview() if check._preview else None
    count = 0 if preview is None else len(preview.nodes)

    def draw(figure: Figure) -> None:
        lines = [
            f"{check.status.capitalize()}: {check.reason}",
            *(alarm.message for alarm in check.alarms[:_MOST_ALARMS]),
        ]
        figure.suptitle("\n".join(textwrap.fill(printable(line), 130) for line in lines), fontsize=11, parse_math=False)
        if preview is None:
            return
        panels, times = figure.subplots(count, sharex=True, squeeze=False)[:, 0], preview.times - preview.times[0]
        for axes, node, measured, fitted in zip(
            panels, preview.nodes, preview.measured.T, preview.fitted.T, strict=True
        ):
            axes.plot(times, measured, color=INK, linewidth=1.2, label="log")
            axes.plot(times, fitted, color=STYLES["changed"][0], linestyle="dashed", label="baseline's prediction")
            axes.set_title(printable(check._nodes[node]), loc="left", parse_math=False)
            keep_to_the_data(axes, measured, 3)
        panels[-1].set_xlabel("time in the window")
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2, frameon=False)

    return rendered(draw, (11, 1.5 + 1.8 * count), image_format)
