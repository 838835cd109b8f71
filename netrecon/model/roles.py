"""What each column is to a model, and so which quantities its unit may measure."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from netrecon.model.units import Unit

# The output of a sensor that was not calibrated is proportional to its quantity, and so can stand for any.
RAW_SIGNALS = ("voltage", "current", "share")


@dataclass(frozen=True)
class Role:
    """The part that a column plays, as a node or as the driver of some option."""

    title: str  # as a message names it
    quantities: tuple[str, ...] = ()  # that --unit may give it, the usual one first
    # A file that states one of these quantities is refused. Any other may be a signal in proportion to the usual one.
    contradicted_by: tuple[str, ...] = ()
    takes_any: bool = False  # its `quantities` only settle a spelling that has two meanings
    is_like_nodes: bool = False  # it is a driver that must have the unit of the nodes


ANY_DRIVER = Role("a driver", takes_any=True)
POWER = Role(
    "--power",
    quantities=("power", "energy", "volume flow", "mass flow", "irradiance", *RAW_SIGNALS),
    contradicted_by=("temperature",),
)
RUN_TIME = Role("--rating", quantities=("share",), contradicted_by=("temperature", "power", "energy"))


def _no_quantities(nodes: Collection[Unit], clock: float | None) -> Collection[str]:
    return ()


@dataclass(frozen=True)
class Roles:
    """The roles of all columns of a log. Without a class, as in `inspect`, any unit fits."""

    nodes: Role = Role("a node", takes_any=True)
    drivers: tuple[tuple[str, Role], ...] = ()  # patterns of inputs. The last match holds
    # From the nodes' units and the seconds in a unit of the clock: the quantities that the model needs in their
    # standard units. "time" is that of the clock.
    needs_standard: Callable[[Collection[Unit], float | None], Collection[str]] = _no_quantities
