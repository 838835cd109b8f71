"""Classes of network: what the user knows of the state matrix X before any data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from netrecon.model.errors import InputError

if TYPE_CHECKING:  # --help does not wait for NumPy
    from netrecon.model.arrays import Floats

# Convection makes the conductances of a real building vary by about this share with the weather.
REAL_DRIFT = 0.15


@dataclass(frozen=True)
class NetworkClass:
    """How the weights of the edges, and a few terms of each node, make up the state matrix X."""

    name: str
    meaning: str  # one line for users
    aliases: tuple[str, ...] = ()
    diffusive: bool = False  # an edge acts by the difference of its ends, so it also enters the diagonal
    signed: bool = False  # weights may be negative
    diagonal: Literal["none", "leak", "free"] = "none"  # what the diagonal has beside the edges' share
    capacities: bool = False  # each row of X is divided by its node's own capacity
    offset: bool = False  # each node has a constant forcing
    directed: bool = False  # entry (i, j) need not equal entry (j, i), so each row of X is a problem of its own
    family: str = "first_order"  # the folder in `families` that fits it

    def row_shift(self, *, discrete: bool) -> float:
        """The multiple of I that turns the matrix of the rows into the class's matrix.

        In discrete time, the rows give M − I. A diffusive class describes just that, and any other describes M.
        """
        return 1.0 if discrete and not self.diffusive else 0.0

    def shown_shift(self, *, discrete: bool) -> float:
        """The multiple of I that turns the class's matrix into the one that users see: in discrete time, M."""
        return 1.0 if discrete and self.diffusive else 0.0


SYMMETRIC = NetworkClass("symmetric", "any symmetric matrix", ("Q",), signed=True, diagonal="free")
LAPLACIAN = NetworkClass(
    "laplacian", "consensus or diffusion: linked nodes approach each other", ("-L", "L", "consensus"), diffusive=True
)
ADJACENCY = NetworkClass("adjacency", "growth or spreading: a node grows with its neighbours' values", ("A",))
RC = NetworkClass(
    "rc",
    "tanks, circuits and rigs with every mass measured: diffusion with unequal capacities, leaks and offsets",
    diffusive=True,
    diagonal="leak",
    capacities=True,
    offset=True,
)
THERMAL = replace(
    RC,
    name="thermal",
    meaning="buildings, chips and soil: rc with masses that no sensor sees, such as walls",
    family="thermal",
)
GENERAL = NetworkClass("general", "any matrix, with directed links", signed=True, diagonal="free", directed=True)
MECHANICAL = replace(
    RC,
    name="mechanical",
    meaning="machines, frames, platoons and generators: masses on springs, of second order",
    aliases=("swing",),
    family="mechanical",
)
CLASSES = (SYMMETRIC, LAPLACIAN, ADJACENCY, RC, THERMAL, GENERAL, MECHANICAL)
# Which derivative of the displacement each quantity of a mechanical log is.
QUANTITIES = {"displacement": 0, "velocity": 1, "acceleration": 2, "angle": 0}
# The values of --law. The first five name a law. The last two leave the choice, or the whole curve, to the data.
LAWS = ("linear", "sine", "root", "radiation", "tanh", "auto", "learn")
# A law of the user's: from the values at a link's own end and at its other end to the flow into the own end.
LawFunction: TypeAlias = Callable[["Floats", "Floats"], "Floats"]


@dataclass(frozen=True)
class CustomClass:
    """A built-in class narrowed by convex constraints. Give it to `reconstruct` in place of a class's name.

    Attributes:
        constraints: A function that takes the matrix as a cvxpy expression, in the order of the data's nodes, and
            returns a list of cvxpy constraints.
        base: The class to narrow: "symmetric", "laplacian" or "adjacency".
        name: What the result calls the class.

    Example:
        CustomClass(lambda matrix: [matrix[0, 1] == 1], base="laplacian")
    """

    constraints: Callable[[Any], Sequence[Any]]
    base: str = "symmetric"
    name: str = "custom"


def class_named(name: str) -> NetworkClass:
    """The class with this name (in any case) or this alias. Raises an `InputError` if there is none."""
    for known in CLASSES:
        if name.lower() == known.name or name in known.aliases:
            return known
    choices = "; ".join(f"{known.name} ({known.meaning})" for known in CLASSES)
    raise InputError(f"There is no class {name!r}. Choose one of: {choices}.")
