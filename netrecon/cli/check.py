"""netrecon check"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from netrecon.cli import options
from netrecon.cli.exits import check_code
from netrecon.cli.figures import image_format_of
from netrecon.cli.options import refuse_each_with_join
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes
from netrecon.cli.verdicts import show_advice, show_verdict
from netrecon.model.words import counted

if TYPE_CHECKING:
    from netrecon.jobs.check_each import Site
    from netrecon.model.check import Check


@click.command(
    cls=options.Grouped,
    short_help="Say whether a log still follows a baseline.",
    epilog=options.examples(
        "netrecon check baseline log.csv --last 1d --max-age 2h --quiet",
        "netrecon check baseline log.csv --last 1d --plot tonight.png",
        "netrecon check baseline log.csv --every 1d --plot nights.png",
        "netrecon check baselines sites/*.csv --each --last 1d",
    ),
)
@click.argument("baseline")
@options.files_argument()
@click.option("--max-age", metavar="SPAN", help="Exit 5 if the newest sample is older than this, such as 2h.")
@click.option("--every", metavar="SPAN", help="Replay the log in windows of this span, such as 1d.")
@click.option(
    "--false-alarms",
    type=options.Finite(min=0, max=0.5, min_open=True),
    default=0.01,
    metavar="SHARE",
    help="The share of sound windows that may raise an alarm. Default: 0.01.",
)
@click.option(
    "--in-a-row", type=click.IntRange(min=1), default=1, metavar="N", help="An alarm must hold for N windows."
)
@click.option("--plot", metavar="FILE", help="Draw the log against the prediction: .png, .svg or .pdf.")
@click.option("--each", is_flag=True, help="One site per file, against BASELINE/<file stem>/.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="With --each, work in N processes.")
@options.reading_options
@options.output_options
def check(
    baseline: str,
    files: tuple[str, ...],
    max_age: str | None,
    every: str | None,
    false_alarms: float,
    in_a_row: int,
    plot: str | None,
    each: bool,
    jobs: int | None,
    reading: dict[str, Any],
    out: Output,
) -> int:
    """Say whether a log still follows a baseline.

    BASELINE is a result folder of any class, and gives the nodes and the drivers. Quiet windows before this one set
    the limits. Exits 0 if the log follows it, 5 if it does not or is too old, and 3 if the window cannot tell.
    """
    refuse_each_with_join(each, reading)
    if plot:
        image_format_of(plot)
        _guard_figures(plot, baseline, files, each=each)

    from netrecon.jobs.check import check as judge

    keywords: dict[str, Any] = reading | {
        "max_age": max_age,
        "every": every,
        "false_alarms": false_alarms,
        "in_a_row": in_a_row,
    }
    if each:
        from netrecon.jobs.check_each import check_each
        from netrecon.parallel.choice import workers_for

        with out.progress(), workers_for(jobs, None) as workers:
            sites = check_each(baseline, files, keywords, workers, figures=bool(plot))
        code = _show_each(out, sites)
        for site in sites:
            if plot and site.check:
                _draw(site.check, _figure_of_site(plot, site.name), out)
        return code

    with out.progress():
        found = judge(baseline, list(files), **keywords)
    code = check_code([found.status])
    out.failed = code != 0
    out.warn(found.warnings)
    out.report(found.report())
    show_verdict(out, found.status, found.reason)
    rows = [
        (each.start, each.end, each.status, "" if each.status == "unchanged" else _told(each)) for each in found.windows
    ]
    out.table(("from", "to", "status", ""), rows, most=None)
    if not found.windows:
        for alarm in found.alarms:
            out.say(alarm.message, label="Alarm:", style="bold red")
    if found._on_units:
        out.say(found._on_units, label="Units:")
    if found.unjudged and found.status == "unchanged" and not found.windows:
        out.say(label=f"This window would not have shown the loss of {counted(len(found.unjudged), 'link')}:")
        out.table(None, found.unjudged)
    show_advice(out, found.advice)
    if plot:
        _draw(found, plot, out)
    return code


def _guard_figures(plot: str, baseline: str, files: tuple[str, ...], *, each: bool) -> None:
    """Raise a UsageError if a figure would overwrite a log, or a file of a baseline."""
    from netrecon.jobs.stems import stems_of

    figures = [plot]
    baselines = [baseline]
    if each:
        sites = stems_of(files)
        figures = [_figure_of_site(plot, site) for site in sites]
        baselines = [str(Path(baseline, site)) for site in sites]
    refuse_clashes(outputs=figures, inputs=[*baselines, *files])


def _figure_of_site(plot: str, site: str) -> str:
    return str(Path(plot).with_stem(f"{Path(plot).stem}-{site}"))


def _told(found: Check) -> str:
    return found.alarms[0].message if found.alarms else found.reason


def _draw(found: Check, path: str, out: Output) -> None:
    from netrecon.drawing.window import render_check, render_replay
    from netrecon.writing.whole import whole_file

    image, warnings = (render_replay if found.windows else render_check)(found, image_format_of(path))
    with whole_file(path) as file:
        file.write(image)
    out.warn(warnings)


def _show_each(out: Output, sites: list[Site]) -> int:
    code = check_code(site.status for site in sites)
    out.failed = code != 0
    entries = []
    for site in sites:
        if site.check and (site.status != "unchanged" or not out.quiet):
            out.warn(site.check.warnings)
        if out.debug and site.traceback:
            click.echo(site.traceback, err=True)
        own = site.check.report() if site.check else {"status": site.status, "reason": site.reason}
        entries.append({"file": site.file, "code": check_code([site.status])} | own)
    out.report({"results": entries})
    out.table(("file", "status", "reason"), [(site.file, site.status, site.reason) for site in sites], most=None)
    return code
