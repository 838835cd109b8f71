"""netrecon simulate"""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from netrecon.cli import options
from netrecon.cli.options import NOT_NEGATIVE
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes
from netrecon.model.classes import class_named
from netrecon.model.words import counted

if TYPE_CHECKING:
    from netrecon.model.simulation import Simulation

COUNT = click.IntRange(min=0)
SHARE = options.Finite(min=0, max=1, max_open=True)


@click.command(
    cls=options.Grouped,
    short_help="Make runs of a known network.",
    epilog=options.examples(
        "netrecon simulate -o run.csv --truth truth.csv",
        "netrecon simulate --graph star --unweighted --x0 1,0,3,1 -o star.h5",
        "netrecon simulate --graph ring --nodes 8 --class rc --switched-inputs 2 --noise 0.01 -o rig.csv",
        "netrecon simulate --law sine --nodes 12 --runs 8 --noise 0.02 -o phases.csv",
        "netrecon simulate --class thermal --nodes 6 --noise 0.02 -o house.csv --truth truth.csv",
        "netrecon simulate --class thermal --nodes 4 --thermostats on-off --setback 3 -o home.csv",
    ),
)
@click.option(
    "--graph",
    metavar="NAME|FILE",
    help="geometric (default), erdos-renyi, scale-free, small-world, grid (default for thermal), path, ring, star, "
    "tree, complete, or a matrix, edge list or result folder.",
)
@click.option(
    "--nodes", type=click.IntRange(min=1), metavar="N", help="Default: 100, 9 rooms, 10 masses, or the length of --x0."
)
@options.class_option("laplacian")
@click.option("--unweighted", is_flag=True, help="Every edge has weight 1, not a draw from 0.5 to 1.5.")
@click.option("--discrete", is_flag=True, help="Step z(k+1) = M z(k).")
@click.option("--directed", is_flag=True, help="Links may be one-way or unequal.")
@click.option(
    "--law",
    metavar="NAME",
    help="For laplacian and rc: the links are linear (default), or follow sine, root, radiation or tanh.",
)
@options.start_option
@click.option("--duration", metavar="T", help="The length of a run, such as 10 or 7d. Default: suited to the class.")
@click.option(
    "--samples", type=click.IntRange(min=2), metavar="M", help="The samples in a run. Default: 1001, or one in 600 s."
)
@click.option("--runs", type=click.IntRange(min=1), metavar="K", help="Default: 1, or one for each --x0.")
@options.under(
    "To rehearse a real log",
    click.option(
        "--ambient",
        type=float,
        metavar="LEVEL",
        help="The level that rc nodes leak to. Default: 20, or suited to --law.",
    ),
    click.option("--switched-inputs", type=COUNT, metavar="K", help="Logged drivers that switch, such as heaters."),
    click.option("--smooth-inputs", type=COUNT, metavar="K", help="Logged drivers that drift smoothly."),
    click.option(
        "--thermostats", type=click.Choice(["on-off", "pi"]), help="For thermal: an occupied home under this control."
    ),
    click.option("--setback", type=NOT_NEGATIVE, metavar="K", help="Lower its set points so much from 22:00 to 6:00."),
    click.option("--forcing", type=NOT_NEGATIVE, metavar="SD", help="Unlogged white noise that stirs every node."),
    click.option("--jitter", type=SHARE, metavar="SHARE", help="Sample unevenly, within this share of a step."),
    click.option("--noise", type=NOT_NEGATIVE, metavar="SD", help="Measurement noise."),
    click.option("--decimals", type=click.IntRange(0, 300), metavar="D", help="Round to D decimals."),
    click.option("--digits", type=click.IntRange(1, 17), metavar="D", help="Round to D significant digits."),
    click.option("--missing", type=SHARE, metavar="SHARE", help="Leave this share of the cells empty."),
    click.option("--outages", type=COUNT, metavar="K", help="Drop K stretches of each run."),
    click.option("--wild", type=COUNT, metavar="K", help="Put K wild values into each run."),
)
@click.option("--seed", type=COUNT, metavar="S", help="Default: 0.")
@click.option("-o", "--output", required=True, metavar="FILE", help="The runs: CSV, .gz, .h5, or - for CSV on stdout.")
@click.option("--truth", metavar="FILE", help="Also write the true matrix, as CSV.")
@options.output_options
def simulate(output: str, truth: str | None, x0: tuple[list[float], ...], out: Output, **given: Any) -> None:
    """Make exact runs of a known network, with the flaws of a real log on request."""
    out.stdout_taken = "-" in (output, truth)
    if out.stdout_taken and out.json:
        raise click.UsageError("--json needs standard output to itself. Write the runs and the truth to files.")
    refuse_clashes(outputs=[output, truth], inputs=[given["graph"]])

    from netrecon.jobs.simulate import simulate as make
    from netrecon.writing.runs import write_runs
    from netrecon.writing.tables import write_matrix
    from netrecon.writing.whole import whole_file

    # Neither file is replaced unless both were written, so that the runs and the truth always match.
    with out.progress(), ExitStack() as drafts:
        made = make(x0=list(x0) or None, **{name: value for name, value in given.items() if value is not None})
        if truth is not None:
            draft = drafts.enter_context(whole_file(truth))
            write_matrix(draft, made.nodes, made.matrix)
            draft.flush()
        write_runs(drafts.enter_context(whole_file(output)), output, made.trajectory)

    trajectory = made.trajectory
    edges = int((made.matrix != 0).sum() - (made.matrix.diagonal() != 0).sum())
    edges //= 1 if given["directed"] or class_named(given["network_class"]).directed else 2
    counts = {"nodes": len(made.nodes), "edges": edges, "runs": len(trajectory.runs), "samples": trajectory.samples}
    flags = _reconstruct_options(made)
    if given["law"]:
        flags = ["--law", given["law"], *flags]
    columns = {"inputs": trajectory.inputs, "power": made.power, "set_point": made.set_point, "outdoor": made.outdoor}
    out.report(
        {"class": given["network_class"], **counts, **columns, "heat_loss": made.heat_loss, "reconstruct_with": flags}
    )
    if not out.stdout_taken:
        summary = ", ".join(counted(count, name.removesuffix("s")) for name, count in counts.items())
        out.say(f"Wrote {output}" + (f" and {truth}" if truth else "") + f": {summary}.")
        if flags:
            out.say(shlex.join(flags), label="Reconstruct it with:")
        if made.set_point:
            out.say(f"{made.heat_loss:.4g} W/K", label="True heat loss:")


def _reconstruct_options(made: Simulation) -> list[str]:
    """The arguments that tell `reconstruct` what each input is."""
    placed = {*made.power, *made.force, *made.set_point}
    others = [name for name in made.trajectory.inputs if name not in placed]
    if made.set_point and made.outdoor:
        columns = (*made.nodes, *made.trajectory.inputs)
        flags = _by_glob("--power", "heater_", made.power, columns)
        flags += _by_glob("--set-point", "set_point_", made.set_point, columns)
        flags += ["--outdoor", made.outdoor]
        others.remove(made.outdoor)
    else:
        flags = _one_by_one("--power", made.power) + _one_by_one("--force", made.force)
    for name in others:
        flags += ["--input", name]
    return flags


def _by_glob(option: str, prefix: str, node_of: Mapping[str, str], columns: tuple[str, ...]) -> list[str]:
    """The option once, if the prefix and a glob give just these columns their nodes. Otherwise once for each."""
    matched = {column: column.removeprefix(prefix) for column in columns if column.startswith(prefix)}
    if matched == node_of:
        return [option, f"{prefix}*", "*"]
    return _one_by_one(option, node_of)


def _one_by_one(option: str, node_of: Mapping[str, str]) -> list[str]:
    return [word for column, node in node_of.items() for word in (option, column, node)]
