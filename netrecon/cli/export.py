"""netrecon export"""

import click

from netrecon.cli import options
from netrecon.cli.output import Output
from netrecon.model.words import counted, listed

_MOST_COLUMNS = 8  # of a table that still fits a terminal


@click.command(
    cls=options.Grouped,
    short_help="Write a result's model for Python, MATLAB or SPICE.",
    epilog=options.examples("netrecon export out -o model.npz", "netrecon export out -o model.cir"),
)
@click.argument("result")
@click.option(
    "-o", "--output", required=True, metavar="FILE", help="A state-space system (.npz, .mat), or SPICE (.cir)."
)
@options.output_options
def export(result: str, output: str, out: Output) -> int:
    """Write the whole model of a RESULT folder, hidden masses too.

    The system's outputs are the nodes. Its last input is `one`, the constant 1, which carries the offsets.
    """
    from netrecon.jobs.export import export as write

    report = write(result, output)
    out.warn(report["warnings"])
    out.report(report)
    time = f"in steps of {report['dt']:g}" if report["dt"] else "in continuous time"
    system = f"{counted(report['states'], 'state')} for {counted(len(report['nodes']), 'node')}, {time}"
    out.table(None, [("system", system), ("inputs", listed(report["inputs"])), ("written to", output)])
    if report["steady_gains"] and 1 < len(report["inputs"]) <= _MOST_COLUMNS:
        out.say(label="What a lasting unit of each input adds to each node:")
        rows = zip(report["nodes"], report["steady_gains"], strict=True)
        out.table(["node", *report["inputs"]], [(node, *gains) for node, gains in rows])
    return 0
