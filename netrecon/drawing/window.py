"""The figures of `check`: one window against the prediction, or many on a control chart."""

import textwrap

from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from netrecon.drawing.figure import rendered
from netrecon.drawing.panels import INK, STYLES, keep_to_the_data, label_time
from netrecon.model.check import Check
from netrecon.model.names import printable

_MOST_ALARMS = 4
_MOST_TICKS = 8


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
        panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        times = preview.dates
        times = preview.times if times is None else times
        for axes, node, measured, fitted in zip(
            panels, preview.nodes, preview.measured.T, preview.fitted.T, strict=True
        ):
            axes.plot(times, measured, color=INK, linewidth=1.2, label="log")
            axes.plot(times, fitted, color=STYLES["changed"][0], linestyle="dashed", label="baseline's prediction")
            axes.set_title(printable(check._nodes[node]), loc="left", parse_math=False)
            keep_to_the_data(axes, measured, 3)
        label_time(panels[-1], times)
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2, frameon=False)

    return rendered(draw, (11, 1.5 + 1.8 * count), image_format)


def render_replay(replay: Check, image_format: str) -> tuple[bytes, list[str]]:
    """A control chart: each family of tests over its limit, window by window."""
    windows = replay.windows
    families = list(dict.fromkeys(family for window in windows for family in window.excess))

    def draw(figure: Figure) -> None:
        figure.suptitle(textwrap.fill(printable(replay.reason), 130), fontsize=11, parse_math=False)
        axes = figure.add_subplot()
        for family in families:
            axes.plot([window.excess.get(family, float("nan")) for window in windows], marker=".", label=family)
        axes.axhline(1, color=INK, linestyle="dashed", label="limit")
        for status, colour in (("changed", STYLES["changed"][0]), ("unsure", "0.6")):
            for count, place in enumerate(k for k, window in enumerate(windows) if window.status == status):
                label = "" if count else {"changed": "alarm", "unsure": "cannot tell"}[status]
                axes.axvspan(place - 0.5, place + 0.5, color=colour, alpha=0.2, linewidth=0, label=label)
        ticks = range(0, len(windows), -(-len(windows) // _MOST_TICKS))
        axes.set_xticks(ticks, [windows[k].end.replace("T", "\n") for k in ticks])
        axes.set_yscale("symlog", linthresh=2)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(FixedLocator([0, 0.5, 1, 2, 5, 10, 100, 1000]))
        axes.set(xlabel="end of the window", ylabel="worst test / its alarm limit", ylim=(0, None))
        figure.legend(loc="outside lower center", ncols=8, frameon=False)

    return rendered(draw, (11, 4.5), image_format)
