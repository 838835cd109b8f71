"""netrecon report"""

import click

from netrecon.cli import options
from netrecon.cli.figures import quiet_matplotlib, site_options
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes


@click.command(
    cls=options.Grouped,
    short_help="Write a result as one page to pass on.",
    epilog=options.examples(
        "netrecon report out -o house.html",
        "netrecon report out --positions rooms.csv --plan floor.png --title 'Mill Lane 4' -o house.html",
    ),
)
@click.argument("folder", metavar="DIR")
@site_options
@click.option("--title", metavar="TEXT", help="The page's heading.")
@click.option("-o", "--output", required=True, metavar="FILE", help="An .html file, or - for standard output.")
@options.output_options
def report(folder: str, positions: str | None, plan: str | None, title: str | None, output: str, out: Output) -> None:
    """Write a result as one HTML page, which loads nothing from outside and prints well."""
    out.stdout_taken = output == "-"
    if out.stdout_taken and out.json:
        raise click.UsageError("--json needs standard output to itself. Write the page to a file.")
    if not (out.stdout_taken or output.lower().endswith((".html", ".htm"))):
        raise click.UsageError("The report is a web page, so end its name in .html. A browser can print it as PDF.")
    refuse_clashes(outputs=[output], inputs=[folder, positions, plan])
    quiet_matplotlib()

    from netrecon.jobs.report import report as page_of
    from netrecon.writing.whole import whole_file

    with out.progress():
        page = page_of(folder, positions, plan, title)
    with whole_file(output) as file:
        file.write(page)
    out.report({"page": output})
    if not out.stdout_taken:
        out.say(f"Wrote {output}.")
