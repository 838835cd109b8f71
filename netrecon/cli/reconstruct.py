"""netrecon reconstruct"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from netrecon.cli import options
from netrecon.cli.exits import exit_code
from netrecon.cli.options import refuse_each_with_join
from netrecon.cli.output import Output
from netrecon.cli.verdicts import show_advice, show_verdict
from netrecon.model.words import counted

if TYPE_CHECKING:
    from netrecon.jobs.each import Outcome
    from netrecon.model.result import Reconstruction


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
    _show(out, result, output)
    return code


def _show(out: Output, result: Reconstruction, output: str) -> None:
    out.warn(result.warnings)
    if not out.readable:
        return
    report, links = result.report(), result._links
    show_verdict(out, result.verdict, result.reason)
    facts = [
        ("network", f"{counted(report['nodes'], 'node')}, {counted(report['edges'], 'edge')}, {report['class']}"),
        ("data", f"{counted(result.runs, 'run')}, {counted(result.samples, 'sample')}, rank {result.rank}"),
        ("noise", f"{result.noise:.2g}"),
        ("residual", f"{result.residual:.2g} of the change is unexplained"),
        ("resolution", "unbounded" if result.resolution is None else f"{result.resolution:.2g}"),
    ]
    if "heat_loss" in report and report["options"]["power"]:
        loss = report["heat_loss"]
        shown = "{value:.4g}, from {low:.4g} to {high:.4g}".format(**loss) if loss else "not shown by this log"
        facts.append(("heat loss", shown))
    out.table(None, facts if out.stdout_taken else [*facts, ("written to", output)])
    _show_drivers_and_errors(out, report)
    open_links = ~links.determined
    if open_links.any():
        out.say(label=counted(report["undetermined"], "undetermined pair") + ":")
        columns = (links.source, links.target, links.weight, links.low, links.high)
        rows = zip(*(column[open_links].tolist() for column in columns), strict=True)
        named = [(result.nodes[i], result.nodes[j], *numbers) for i, j, *numbers in rows]
        out.table(("source", "target", "weight", "low", "high"), named)
    show_advice(out, result.advice)


def _show_drivers_and_errors(out: Output, report: dict[str, Any]) -> None:
    found = {name: node for name, node in report.get("acts_on", {}).items() if name not in report["options"]["power"]}
    if found:
        out.say(label="Each input acts on:")
        out.table(None, [(name, "no single node" if node is None else node) for name, node in found.items()])
    if errors := report.get("held_out"):
        out.say(label="Error over one step, on blocks of time that the fit did not see:")
        rows = sorted(errors.items(), key=lambda entry: -entry[1]["error"])
        shown = [(name, f"{each['error']:.3g}", f"{each['without_links']:.3g}") for name, each in rows]
        out.table(("node", "error", "without links"), shown)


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
