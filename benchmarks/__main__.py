"""The command line: python -m benchmarks."""

import shlex
import sys
from importlib import import_module
from pathlib import Path

import click

from benchmarks.machine import provenance
from benchmarks.page import rewrite
from benchmarks.plan import Plan

SECTIONS = (
    "public",
    "ranking",
    "peers",
    "directed",
    "noise",
    "flaws",
    "changes",
    "hidden",
    "laws",
    "exact",
    "thermal",
    "thermostats",
    "thresholds",
    "forecasts",
    "backtests",
    "nights",
    "homes",
    "replay",
    "mechanical",
    "mechanical_cost",
    "scaling",
)
PAGE = Path(__file__).parent / "README.md"


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("sections", nargs=-1, type=click.Choice(SECTIONS))
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="Draws of each case. Default: by section.")
@click.option("--time-limit", type=click.IntRange(min=1), metavar="SECONDS", help="Of a process in peers and scaling.")
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The folder of logs for the section public.")
@click.option("--quick", is_flag=True, help="Small cases and one seed. Only prints, unless --page is given.")
@click.option(
    "--page",
    type=click.Path(exists=True, dir_okay=False, writable=True, path_type=Path),
    help="The page to rewrite. Default: benchmarks/README.md.",
)
def main(
    sections: tuple[str, ...],
    seeds: int | None,
    time_limit: int | None,
    data: Path | None,
    quick: bool,
    page: Path | None,
) -> None:
    """Run the named sections, or all, and rewrite their tables."""
    plan = Plan(quick=quick, seed_count=seeds, time_limit=time_limit, data=data)
    page = page or (None if quick else PAGE)
    for name in sections or SECTIONS[data is None :]:
        print(f"Measuring {name}", file=sys.stderr)
        table = import_module(f"benchmarks.sections.{name}").measure(plan)
        command = shlex.join(["python", "-m", "benchmarks", name, *plan.flags()])
        text = f"{table.markdown()}\n\n{provenance(command, table.packages)}"
        print(text, end="\n\n", flush=True)
        if page:
            rewrite(page, name, text)


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
