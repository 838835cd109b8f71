"""The options and the logs that --hidden goes with."""

from netrecon.families.options import Options, flags_in_use
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed

# The work grows with the square of the hidden nodes, and with the cube of all nodes. At either limit, eight free runs
# take half a minute.
MOST_HIDDEN = 6
MOST_MEASURED = 500

NO_PLANS = (
    "A planned experiment has every node measured. To rehearse --hidden, make runs with simulate, and give those to "
    "solvable with --exclude for the nodes that will have no sensor."
)


def check_hidden_options(options: Options) -> None:
    """Raise an `InputError` for too many hidden nodes, or for an option that does not go with any."""
    given = options_against_hidden_nodes(options)
    if options.hidden and given:
        raise InputError(
            f"--hidden does not combine with {listed(given)}. Leave that out. "
            "--candidates, --forbid and the drivers work with it."
        )
    if options.hidden > MOST_HIDDEN:
        raise InputError(f"--hidden takes up to {MOST_HIDDEN} nodes. For many hidden masses, use --class thermal.")


def options_against_hidden_nodes(options: Options) -> list[str]:
    """Those of the given options that --hidden does not go with."""
    flags = {
        "--discrete": options.discrete,
        "--unweighted": options.unweighted,
        "--tree": options.tree,
        f"--method {options.method}": options.method != "auto",
        "custom constraints": options.custom,
    }
    return flags_in_use(flags)


def check_hidden_names(log: Trajectory, options: Options) -> None:
    """Raise an `InputError` if the log has too many nodes for --hidden, or a column with the name of a hidden node."""
    taken = [name for name in options.hidden_names if name in log.nodes + log.inputs]
    if taken:
        raise InputError(
            f"{log.label}: it has a column {listed(taken)}, and --hidden needs that name for a node without a sensor. "
            "Rename the column, or leave it out with --exclude."
        )
    if options.hidden and len(log.nodes) > MOST_MEASURED:
        raise InputError(
            f"{log.label}: --hidden takes up to {MOST_MEASURED} measured nodes, and this log has {len(log.nodes):,}. "
            "Choose the part around the suspects with --columns, and name the nodes next to that part with --input."
        )
