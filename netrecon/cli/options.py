"""Options that several commands share."""

import glob
import math
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

import click

from netrecon.cli.output import Output
from netrecon.model.classes import CLASSES, LAWS, QUANTITIES, class_named
from netrecon.model.errors import InputError

Command: TypeAlias = Callable[..., Any]
Decorator: TypeAlias = Callable[[Command], Command]

_GENERAL = "Output options"


def examples(*calls: str) -> str:
    """The epilog of a help page. The backspace keeps click from rewrapping it."""
    return "\b\nExamples:\n" + "\n".join(f"  {call}" for call in calls)


def _whole_powers(ctx: click.Context, option: click.Parameter, pairs: Any) -> Any:
    """Refuse a COL NODE pair whose node was forgotten, in which case click takes the next option as the node."""
    for column, node in pairs:
        if any(node in each.opts for each in ctx.command.params if isinstance(each, click.Option)):
            raise click.BadParameter(f"it takes a column and its node, as in {option.opts[0]} {column} kitchen.")
    return pairs


class Grouped(click.Command):
    """A command whose help lists its options under their headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if record := option.get_help_record(ctx):
                rows.setdefault(
                    _GENERAL if option.name == "help" else vars(option).get("heading", "Options"), []
                ).append(record)
        for heading in sorted(rows, key=lambda heading: (heading != "Options", heading == _GENERAL)):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])


def under(heading: str, *options: Decorator) -> Decorator:
    """Add these options under a heading of the help."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
            vars(command)["__click_params__"][-1].heading = heading
        return command

    return decorate


def _expanded(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> tuple[str, ...]:
    """Expand wildcards in file names, which the shells of Windows leave to the program."""
    return tuple(path for name in names for path in ([] if os.path.exists(name) else sorted(glob.glob(name))) or [name])


def files_argument(*, required: bool = True) -> Decorator:
    """The argument FILE..., with its wildcards expanded."""
    metavar = "FILE..." if required else "[FILE]..."
    return click.argument("files", nargs=-1, required=required, metavar=metavar, callback=_expanded)


class Finite(click.FloatRange):
    """A range of floats without `nan` and `inf`, which every comparison would let through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


POSITIVE = Finite(min=0, min_open=True)
NOT_NEGATIVE = Finite(min=0)


class Numbers(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in newer click
    """A list of numbers with commas between them."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        try:
            return [float(part) for part in value.split(",")]
        except ValueError:
            self.fail("give one number a node, with commas between them, such as 1,0,3.5,1.", param, ctx)


def _switch(name: str, *flags: str, help: str) -> Decorator:
    """A flag that sets an attribute of the call's Output, before or after the command's name."""

    def note(context: click.Context, _: click.Parameter, given: bool) -> None:
        if given:
            setattr(context.ensure_object(Output), name, True)

    return click.option(*flags, is_flag=True, is_eager=True, expose_value=False, callback=note, help=help)


quiet_option = _switch("quiet", "-q", "--quiet", help="Print nothing on success.")
debug_option = _switch("debug", "--debug", help="Show the traceback of an error.")
_json_option = _switch("json", "--json", help="Print one JSON object, and nothing else, on standard output.")


def output_options(command: Command) -> Command:
    """Add --json, --quiet and --debug, and pass the command the keyword `out`, an Output."""

    @wraps(command)
    def with_output(**given: Any) -> Any:
        return command(out=click.get_current_context().ensure_object(Output), **given)

    return under(_GENERAL, _json_option, quiet_option, debug_option)(with_output)


def _gathered(keyword: str, options: dict[str, Decorator]) -> Decorator:
    """Add options, and pass the command those that were given as one dictionary."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_group(**given: Any) -> Any:
            values = {name: given.pop(name) for name in options}
            group = {name: value for name, value in values.items() if value is not False and value not in (None, ())}
            return command(**given, **{keyword: group})

        return under(f"{keyword.capitalize()} options", *options.values())(with_group)

    return decorate


# Passes `reading`: keywords of netrecon.read.
reading_options = _gathered(
    "reading",
    {
        "time": click.option("--time", metavar="COL", help="The column that holds the clock."),
        "step": click.option("--step", type=POSITIVE, metavar="SECONDS", help="The time between samples."),
        "time_format": click.option("--time-format", metavar="FMT", help="How stamps are spelled: '%d/%m/%Y %H:%M'."),
        "zone": click.option("--zone", metavar="ZONE", help="That of stamps which name none, such as Europe/Berlin."),
        "columns": click.option("--columns", multiple=True, metavar="GLOB", help="Only these are nodes. Repeatable."),
        "exclude": click.option("--exclude", multiple=True, metavar="GLOB", help="These are no nodes. Repeatable."),
        "units": click.option(
            "--unit", "units", nargs=2, multiple=True, metavar="GLOB UNIT", help="Such as degF or kWh. Repeatable."
        ),
        "dataset": click.option("--dataset", metavar="PATH", help="The dataset, group or sheet to read."),
        "join": click.option("--join", is_flag=True, help="The files are sensors of one run. Align them by time."),
        "since": click.option("--since", metavar="TIME", help="Leave out samples before this time."),
        "until": click.option("--until", metavar="TIME", help="Leave out samples after this time."),
        "last": click.option("--last", metavar="SPAN", help="Keep this span, such as 7d, up to the newest sample."),
    },
)


def _column_and_node(flag: str, description: str) -> Decorator:
    """A repeatable option that pairs a column of the log with a node."""
    return click.option(flag, nargs=2, callback=_whole_powers, multiple=True, metavar="COL NODE", help=description)


# Passes `model`: keywords of netrecon.reconstruct and netrecon.solvable.
model_options = _gathered(
    "model",
    {
        "discrete": click.option("--discrete", is_flag=True, help="The system is z(k+1) = M z(k)."),
        "directed": click.option("--directed", is_flag=True, help="Links may be one-way or unequal."),
        "method": click.option(
            "--method",
            type=click.Choice(["auto", "lyapunov", "cvxpy"]),
            help="The tuned path (default), the plain Lyapunov solve, or the convex reference.",
        ),
        "unweighted": click.option("--unweighted", is_flag=True, help="Prior: every weight is 0 or 1."),
        "tree": click.option("--tree", is_flag=True, help="Prior: the network has no loops."),
        "candidates": click.option("--candidates", metavar="FILE", help="Prior: only these pairs can be edges."),
        "forbid": click.option("--forbid", metavar="FILE", help="Prior: these pairs cannot be edges."),
        "hidden": click.option(
            "--hidden",
            type=click.IntRange(min=0),
            metavar="K",
            help="For laplacian and rc: so many further nodes have no sensor.",
        ),
        "law": click.option(
            "--law",
            type=click.Choice(LAWS),
            help="For laplacian and rc: how a link's flow depends on its ends. auto picks one, and learn fits a curve.",
        ),
        "inputs": click.option(
            "--input", "inputs", multiple=True, metavar="GLOB", help="A logged driver, such as a heater. Repeatable."
        ),
        "power": _column_and_node(
            "--power",
            "A logged power into this node, for absolute weights. Repeatable, or as in 'heater_*' '*'. "
            "For thermal, one plant may heat several nodes, as in boiler 'room*'.",
        ),
        "rating": click.option(
            "--rating",
            nargs=2,
            multiple=True,
            metavar="GLOB POWER",
            help="These drivers are run times, from 0 to 1, of a plant of this power, such as 10kW. Repeatable.",
        ),
        "outdoor": click.option("--outdoor", metavar="COL", help="For thermal: the temperature outside."),
        "set_point": _column_and_node(
            "--set-point",
            "For thermal: the set point of the thermostat at this node. Repeatable, or as in 'aim_*' '*'.",
        ),
        "local": _column_and_node(
            "--local",
            "A driver in any unit that acts on this node alone, such as a valve. Repeatable.",
        ),
        "force": _column_and_node(
            "--force",
            "For mechanical: a logged force on this node alone, for absolute weights. Repeatable.",
        ),
        "quantity": click.option(
            "--quantity",
            type=click.Choice(list(QUANTITIES)),
            help="For mechanical, where the default is displacement. With --law, angle says that the nodes are phases.",
        ),
        "boundary": click.option(
            "--boundary", multiple=True, metavar="COL", help="For mechanical: a point that moves by itself. Repeatable."
        ),
        "signed": click.option("--signed", is_flag=True, help="For mechanical: links may be negative."),
        "input_hold": click.option(
            "--input-hold",
            type=click.Choice(["step", "linear"]),
            help="How drivers move between samples. Default: chosen by fit.",
        ),
        "noise": click.option(
            "--noise", type=NOT_NEGATIVE, metavar="SD", help="The measurement noise. Default: estimated."
        ),
    },
)


def refuse_each_with_join(each: bool, reading: dict[str, Any]) -> None:
    """Raise a UsageError if both --each and --join are given."""
    if each and reading.get("join"):
        raise click.UsageError("--each takes each file as a network, and --join all of them as one. Choose one.")


def _known_class(_: click.Context, __: click.Parameter, name: str | None) -> str:
    if name is None:
        choices = "".join(f"\n  --class {known.name:<10} {known.meaning}" for known in CLASSES)
        raise click.UsageError(
            "Say which class of network this is. Every verdict depends on it, so there is no default."
            f"{choices}\nFor real temperatures, start with thermal. For levels or voltages, start with rc. "
            "For vibrations, start with mechanical."
        )
    try:
        return class_named(name).name
    except InputError as error:
        raise click.UsageError(str(error)) from None


def class_option(default: str | None = None) -> Decorator:
    """The option --class, which is required unless there is a default."""
    names = ", ".join(known.name for known in CLASSES)
    return click.option(
        "--class",
        "network_class",
        metavar="CLASS",
        default=default,
        callback=_known_class,
        help=f"The class of network: {names}. " + (f"Default: {default}." if default else "Required."),
    )


best_effort_option = click.option("--best-effort", is_flag=True, help="Exit 0 in place of 3 (ambiguous) or 4 (misfit).")
start_option = click.option(
    "--x0", type=Numbers(), multiple=True, metavar="1,0,3,1", help="The start of a run, one value a node. Repeatable."
)
