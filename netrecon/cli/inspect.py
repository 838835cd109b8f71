"""netrecon inspect"""

from typing import Any

import click

from netrecon.cli.options import Grouped, examples, files_argument, output_options, reading_options
from netrecon.cli.output import MOST_ROWS, Output
from netrecon.model.words import counted

# The log of a large building has up to this many columns, and each needs a role.
_MOST_COLUMNS = 100


@click.command(
    cls=Grouped,
    short_help="Show what is read from a log.",
    epilog=examples(
        "netrecon inspect log.csv",
        "netrecon inspect logger.dat --columns 'T*' --last 7d",
        "netrecon inspect runs.h5 --dataset rig --json",
    ),
)
@files_argument()
@reading_options
@click.option("--input", "inputs", multiple=True, metavar="COL", help="A logged driver, which is no node. Repeatable.")
@output_options
def inspect(files: tuple[str, ...], inputs: tuple[str, ...], reading: dict[str, Any], out: Output) -> None:
    """Show what was read, and what was left out and why."""
    from netrecon.reading import read
    from netrecon.reading.overview import overview

    with out.progress():
        seen = overview(read(files, inputs=inputs, **reading))
    out.warn(seen["warnings"])
    out.report(seen)

    for table in seen["tables"][:MOST_ROWS]:
        out.say(table["layout"], label=f"{table['source']}:")
        out.say(table["clock"], label="Clock:")
    time_unit = f" {seen['time_unit']}" if seen["time_unit"] else ""
    step = "" if seen["step"] is None else f", median step {seen['step']:.6g}{time_unit}"
    out.say(f"{seen['samples']:,} in {counted(seen['runs'], 'run')}{step}", label="Samples:")
    if seen["runs"] > 1 or seen["spans"][0]["samples"] > 1:
        rows = [[k, run["samples"], run["start"], run["end"], run["gaps"]] for k, run in enumerate(seen["spans"], 1)]
        out.table(["run", "samples", "from", "to", "gaps"], rows)
    if seen["gaps"]:
        out.say(f"{seen['gaps']:,}, the longest {seen['longest_gap']:.6g}", label="Gaps:")
    for title, names in [("Nodes:", seen["nodes"]), ("Inputs:", seen["inputs"])]:
        if names:
            out.say(f"{len(names):,}", label=title)
            header = ["name", "least", "most", "missing", "unit"]
            out.table(header, [_row(name, seen["columns"][name]) for name in names], most=_MOST_COLUMNS)
    if seen["ignored"]:
        out.say(counted(len(seen["ignored"]), "column"), label="Ignored:")
        out.table(None, list(seen["ignored"].items()), most=None)


def _row(name: str, column: dict[str, Any]) -> list[object]:
    figures = ["" if column[key] is None else column[key] for key in ("least", "most", "missing")]
    unit = column["unit"] or "not stated"
    if column["logged_in"] != column["unit"]:
        unit += f", from {column['logged_in']}"
    return [name, *figures, unit]
