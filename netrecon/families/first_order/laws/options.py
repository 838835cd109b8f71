"""The options that --law goes with."""

from netrecon.families.options import Options, flags_in_use
from netrecon.model.classes import LAWS
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed

# Each node has a column for every other, so the memory grows with the cube of the nodes. This many need about 8 GB.
MOST_NODES = 600

NO_PLANS_WITH_LAWS = (
    "A planned experiment has linear links. To rehearse a law, make runs with simulate --law, and give those to "
    "solvable with --law."
)


def check_law_options(options: Options) -> None:
    """Raise an `InputError` for an unknown law, or for an option that does not go with a law."""
    if options.law is None:
        return
    if not callable(options.law) and not (isinstance(options.law, str) and options.law in LAWS):
        raise InputError(
            f"There is no law {options.law!r}. Choose one of: {', '.join(LAWS)}. In Python, it may also be a function."
        )
    if options.quantity not in (None, "angle"):
        raise InputError(f"--quantity {options.quantity} is for --class mechanical. With --law, it can only be angle.")
    if options.quantity and options.law in ("root", "radiation", "tanh"):
        raise InputError(f"--law {options.law} is not periodic, so it takes no angles. Use --law sine or --law learn.")
    given = options_against_laws(options)
    if options.has_nonlinear_law and given:
        raise InputError(
            f"--law does not combine with {listed(given)}. Leave that out. "
            "--directed, --candidates, --forbid, --tree, --unweighted and the drivers work with it."
        )
    if options.law == "learn" and options.unweighted:
        raise InputError("--law learn fixes the weights only up to a factor, so it takes no --unweighted.")


def check_size(log: Trajectory, options: Options) -> None:
    """Raise an `InputError` if the log has too many nodes for a law."""
    if options.has_nonlinear_law and len(log.nodes) > MOST_NODES:
        raise InputError(
            f"{log.label}: --law takes up to {MOST_NODES} nodes, and this log has {len(log.nodes):,}. Choose a part of "
            "the network with --columns."
        )


def options_against_laws(options: Options) -> list[str]:
    """Those of the given options that hold only for linear links."""
    flags = {
        "--discrete": options.discrete,
        "--hidden": options.hidden,
        f"--method {options.method}": options.method != "auto",
    }
    return flags_in_use(flags)
