"""netrecon plot"""

import click

from netrecon.cli import options
from netrecon.cli.figures import image_format_of, site_options
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes


@click.command(
    cls=options.Grouped,
    short_help="Draw a result.",
    epilog=options.examples("netrecon plot out -o network.png", "netrecon plot out --against baseline -o change.pdf"),
)
@click.argument("folder", metavar="DIR")
@click.option("--against", metavar="B", help="Colour the differences from this result, matrix or edge list.")
@site_options
@click.option("-o", "--output", required=True, metavar="FILE", help="A .png, .svg or .pdf file, or - for PNG.")
@options.output_options
def plot(folder: str, against: str | None, positions: str | None, plan: str | None, output: str, out: Output) -> None:
    """Draw a result: the network, its matrix, the fit and the singular values."""
    out.stdout_taken = output == "-"
    image_format = image_format_of("figure.png" if out.stdout_taken else output)
    if out.stdout_taken and out.json:
        raise click.UsageError("--json needs standard output to itself. Write the figure to a file.")
    refuse_clashes(outputs=[output], inputs=[folder, against, positions, plan])

    from netrecon.jobs.plot import plot as draw
    from netrecon.writing.whole import whole_file

    with out.progress():
        image, warnings = draw(folder, against, image_format, positions, plan)
    with whole_file(output) as file:
        file.write(image)
    out.warn(warnings)
    out.report({"figure": output, "warnings": warnings})
    if not out.stdout_taken:
        out.say(f"Wrote {output}.")
