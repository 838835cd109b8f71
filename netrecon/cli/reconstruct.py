"""netrecon reconstruct"""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from netrecon.cli import options
from netrecon.cli.exits import exit_code
from netrecon.cli.options import refuse_each_with_join
from netrecon.cli.output import MOST_ROWS, Output
from netrecon.cli.overwriting import refuse_clashes
from netrecon.cli.verdicts import show_advice, show_verdict
from netrecon.model.words import counted, listed

if TYPE_CHECKING:
    from netrecon.jobs.each import Outcome
    from netrecon.model.result import Reconstruction

# The rows of a table that matters less than that of the determined links.
_FEW_ROWS = 5


@click.command(
    cls=options.Grouped,
    short_help="Recover the network from logged runs.",
    epilog=options.examples(
        "netrecon reconstruct run1.csv run2.csv --class laplacian -o out",
        "netrecon reconstruct rig.csv --class rc --input heater --last 7d -o out",
        "netrecon reconstruct house.csv --class thermal --power heater kitchen --input outdoor -o out",
        "netrecon reconstruct sites/*.csv --each --jobs 4 --class rc -o out",
    ),
)
@options.files_argument()
@options.class_option()
@click.option("-o", "--output", required=True, metavar="DIR", help="The result folder, or - to print edges.csv alone.")
@click.option("--graphml", is_flag=True, help="Also write network.graphml, for Gephi and Cytoscape.")
@options.model_options
@options.best_effort_option
@click.option("--each", is_flag=True, help="One network per file, into DIR/<file stem>/.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Work in N processes on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
@options.reading_options
@options.output_options
def reconstruct(
    files: tuple[str, ...],
    network_class: str,
    output: str,
    graphml: bool,
    best_effort: bool,
    each: bool,
    jobs: int | None,
    scheduler: str | None,
    model: dict[str, Any],
    reading: dict[str, Any],
    out: Output,
) -> int:
    """Recover the network from logged runs, and write a result folder.

    Several FILEs are runs of one network, matched by node name. A FILE of - is standard input.
    """
    out.stdout_taken = output == "-"
    if out.stdout_taken and (each or graphml or out.json):
        raise click.UsageError("-o - prints edges.csv alone. For --each, --graphml or --json, name a folder.")
    refuse_each_with_join(each, reading)
    if jobs and scheduler:
        raise click.UsageError("--jobs works on this machine and --scheduler on a cluster. Choose one.")
    outputs = _outputs_of_each(output, files) if each else [output]
    refuse_clashes(outputs=outputs, inputs=[*files, model.get("candidates"), model.get("forbid")])

    from netrecon.parallel.choice import workers_for

    keywords = model | reading
    with ExitStack() as stack:
        stack.enter_context(out.progress())
        workers = stack.enter_context(workers_for(jobs, scheduler))
        if each:
            from netrecon.jobs.each import reconstruct_each

            outcomes = reconstruct_each(files, network_class, output, keywords, graphml=graphml, workers=workers)
            stack.close()
            return _show_each(out, outcomes, output, best_effort)

        from netrecon.jobs.reconstruct import reconstruct as recover
        from netrecon.writing.folder import claimed
        from netrecon.writing.tables import write_edges
        from netrecon.writing.whole import whole_file

        folder = None if out.stdout_taken else stack.enter_context(claimed(output))
        result = recover(list(files), network_class, mapper=workers.map, **keywords)
        report = folder.write(result, graphml=graphml) if folder else result.report()
    if out.stdout_taken:
        with whole_file(output) as stream:
            write_edges(stream, result)
    code = exit_code([result.verdict], best_effort=best_effort)
    out.failed = code != 0
    out.report(report)
    out.warn(report["warnings"])
    _show(out, result, output)
    return code


def _outputs_of_each(folder: str, files: tuple[str, ...]) -> list[str]:
    """The summary, and the result folder of each file."""
    from netrecon.jobs.stems import SUMMARY, stems_of

    return [os.path.join(folder, name) for name in (SUMMARY, *stems_of(files))]


def _show(out: Output, result: Reconstruction, output: str) -> None:
    if not out.readable:
        return
    from netrecon.presenting.facts import facts
    from netrecon.presenting.heat_loss import heat_loss_text

    report = result.report()
    show_verdict(out, result.verdict, result.reason)
    if heat_loss := heat_loss_text(report):
        out.say(heat_loss, label="Heat loss:")
    _show_links(out, result, report)
    _show_rig(out, result, report)
    named = {*report["options"]["power"], *report["options"]["plant"], *report["options"]["local"]}
    found = [f"{name} acts on {node}" for name, node in report.get("acts_on", {}).items() if node and name not in named]
    out.say()
    rows = list(facts(report, result.nodes))
    if found:
        rows.append(("inputs", listed(found)))
    if not out.stdout_taken:
        rows.append(("written to", output))
    out.table(None, rows)
    show_advice(out, result.advice)


def _show_links(out: Output, result: Reconstruction, report: dict[str, Any]) -> None:
    """The strongest determined links, and a few guesses."""
    from netrecon.presenting.tables import link_table, links_heading

    links = result._links
    for determined, most in ((True, MOST_ROWS), (False, _FEW_ROWS)):
        count = int((links.determined == determined).sum())
        if not count:
            continue
        out.say(label=links_heading(count, report, determined=determined) + ":")
        out.table(*link_table(links, result.nodes, report, determined=determined, most=most))
        if count > most:
            out.say(f"  and {counted(count - most, 'more pair')} in edges.csv")


def _show_rig(out: Output, result: Reconstruction, report: dict[str, Any]) -> None:
    """The springs to the surroundings, the masses and the slowest modes, if the result has modes."""
    from netrecon.presenting.tables import mass_table, mode_table, support_table

    if result._modes is None:
        return
    values = result._node_values
    modes = result._modes.as_far_as(report["determined_modes"])
    tables = {
        "Springs to the surroundings:": support_table(values, result._gains, result.nodes, report),
        "Masses:": mass_table(values, result.nodes, report),
        "The slowest modes:": mode_table(modes, report["units"], _FEW_ROWS),
    }
    for heading, table in tables.items():
        if table.rows:
            out.say(label=heading)
            out.table(*table, most=2 * _FEW_ROWS)


def _show_each(out: Output, outcomes: list[Outcome], output: str, best_effort: bool) -> int:
    code = exit_code((outcome.status for outcome in outcomes), best_effort=best_effort)
    out.failed = code != 0
    for outcome in outcomes:
        out.warn(f"{outcome.file}: {warning}" for warning in outcome.warnings)
        if outcome.failed:
            if out.debug:
                click.echo(outcome.traceback, err=True)
            out.error(outcome.reason if outcome.file in outcome.reason else f"{outcome.file}: {outcome.reason}")
    entries = [asdict(outcome) | {"code": exit_code([outcome.status])} for outcome in outcomes]
    out.report({"results": [{key: entry[key] for key in entry if key != "traceback"} for entry in entries]})
    header = ("file", "status", "nodes", "edges", "undetermined")
    out.table(header, [["" if entry[key] is None else entry[key] for key in header] for entry in entries], most=None)
    out.say(f"Written to {output}; summary.csv there gives the reasons.")
    return code
