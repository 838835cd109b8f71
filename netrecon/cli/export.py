"""netrecon export"""

import click

from netrecon.cli import options
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes
from netrecon.model.units import bare_name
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
    """Write the whole model of a RESULT folder, hidden masses and nodes too.

    The system's outputs are the measured nodes. Its last input is `one`, the constant 1, which carries the offsets.
    """
    refuse_clashes(outputs=[output], inputs=[result])

    from netrecon.jobs.export import export as write

    report = write(result, output)
    out.warn(report["warnings"])
    out.report(report)
    time = f"in steps of {report['dt']:g}" if report["dt"] else "in continuous time"
    if report["time_unit"]:
        time += f" {report['time_unit']}" if report["dt"] else f", per {report['time_unit']}"
    system = f"{counted(report['states'], 'state')} for {counted(len(report['nodes']), 'node')}, {time}"
    inputs = _with_units(report["inputs"], report["input_units"])
    nodes = _with_units(report["nodes"], report["node_units"])
    out.table(
        None, [("system", system), ("inputs", listed(inputs)), ("outputs", listed(nodes)), ("written to", output)]
    )
    if report["steady_gains"] and 1 < len(report["inputs"]) <= _MOST_COLUMNS:
        out.say(label="What a lasting unit of each input adds to each node:")
        rows = zip(nodes, report["steady_gains"], strict=True)
        out.table(["node", *inputs], [(node, *gains) for node, gains in rows])
    return 0


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Each name with the unit that the model takes, in place of the one that its log had."""
    return [f"{bare_name(name)} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)]
