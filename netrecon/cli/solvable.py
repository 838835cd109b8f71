"""netrecon solvable"""

from typing import Any

import click

from netrecon.cli import options
from netrecon.cli.exits import exit_code
from netrecon.cli.output import Output
from netrecon.cli.verdicts import show_advice, show_verdict
from netrecon.model.words import counted


@click.command(
    cls=options.Grouped,
    short_help="Say whether data determine the network.",
    epilog=options.examples(
        "netrecon solvable run1.csv run2.csv --class laplacian",
        "netrecon solvable --network star.csv --x0 1,0,3,1 --class laplacian --noise 0.01",
    ),
)
@options.files_argument(required=False)
@options.class_option()
@click.option("--network", metavar="FILE", help="Judge a planned experiment on this matrix, edge list or result.")
@options.start_option
@click.option("--duration", type=options.POSITIVE, metavar="T", help="The length of a planned run. Default: 10.")
@click.option("--samples", type=click.IntRange(min=2), metavar="M", help="The samples in a planned run. Default: 1001.")
@options.model_options
@options.best_effort_option
@options.reading_options
@options.output_options
def solvable(
    files: tuple[str, ...],
    network_class: str,
    network: str | None,
    x0: tuple[list[float], ...],
    duration: float | None,
    samples: int | None,
    best_effort: bool,
    model: dict[str, Any],
    reading: dict[str, Any],
    out: Output,
) -> int:
    """Say whether data, or a planned experiment, determine the network.

    Give the logged runs as FILEs, or the expected network and its starts as --network and --x0.
    """
    if bool(files) == (network is not None):
        raise click.UsageError("Give either logged runs as FILEs, or a planned experiment as --network and --x0.")
    if files and (x0 or duration or samples):
        raise click.UsageError("--x0, --duration and --samples describe a planned experiment. Use them with --network.")
    if network is not None and not x0:
        raise click.UsageError("--network needs --x0: the start of the run, one value a node, such as --x0 1,0,3,1.")

    from netrecon.jobs.solvable import solvable as judge

    with out.progress():
        answer = judge(
            list(files) or None,
            network_class,
            network=network,
            x0=list(x0) or None,
            duration=duration,
            samples=samples,
            **model,
            **reading,
        )
    code = exit_code([answer.verdict], best_effort=best_effort)
    out.failed = code != 0
    out.warn(answer.warnings)
    out.report(answer.report())
    show_verdict(out, answer.verdict, answer.reason)
    seen = "observable" if answer.observable else "not observable"
    out.say(f"{counted(len(answer.nodes), 'node')}, class {answer.network_class}, rank {answer.rank} ({seen}).")
    if answer.recoverable is not None:
        out.say("yes" if answer.recoverable else "no", label="Recoverable at this sampling and noise:")
    if answer.open_pairs:
        out.say(label=counted(len(answer.open_pairs), "undetermined pair") + ":")
        out.table(None, answer.open_pairs)
    show_advice(out, answer.advice)
    return code
