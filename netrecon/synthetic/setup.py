"""What the user asks of a simulation, and the checks and the clock that all families' simulators share."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from netrecon.model.arrays import Floats
from netrecon.model.classes import LawFunction, NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.synthetic.logger import Logger

# The limit on the sizes that a user asks for. It is beyond any memory, yet small enough that NumPy can still say
# how much an array would need.
MOST_OF_ANYTHING = 1e9
# The method squares the values, and their squares must still be floats.
LARGEST_VALUE = 1e150


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The arguments of `simulate`. Where one is None, the family chooses."""

    kind: NetworkClass
    graph: str | Network | None  # the name of a family of graphs, or the user's own network
    nodes: int | None
    unweighted: bool
    discrete: bool
    starts: list[Floats]  # the initial states that the user gives, if any
    duration: float | None
    duration_in_seconds: bool  # it was given with a unit, and not on the network's own clock
    samples: int | None
    runs: int | None
    ambient: float | None
    switched_inputs: int | None
    smooth_inputs: int
    thermostats: str | None  # the kind of control of a building's heaters, which otherwise switch at random
    setback: float  # the kelvins by which the set points are lower at night
    forcing: float  # the size of the unlogged white forcing
    jitter: float  # the share of a step within which each sample time varies
    logger: Logger
    seed: int
    law: str | LawFunction | None = None  # how a link's flow depends on its ends
    law_width: float | None = None  # these two are those of the result that is the graph, if it has them
    leak_law: str | None = None

    @property
    def absolute_capacity(self) -> Floats | None:
        """The capacities of the nodes, if the graph is a result with an absolute scale, and its weights are kept."""
        if isinstance(self.graph, Network) and not self.unweighted:
            return self.graph.capacity
        return None


@dataclass(frozen=True)
class Experiment:
    """Planned free runs of a known network."""

    network: Network
    starts: list[Floats]
    duration: float | None
    samples: int | None


def given_starts(x0: ArrayLike | None) -> list[Floats]:
    """The user's x0 as a list of initial states. Raises an `InputError` if it is no such list or single state."""
    if x0 is None:
        return []
    message = "x0 must be one finite number a node, or several such starts of one length."
    try:
        starts = np.array(x0, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if starts.ndim > 2 or not starts.size or not np.isfinite(starts).all():
        raise InputError(message)
    return list(starts)


def jittered(times: Floats, jitter: float, rng: Generator) -> Floats:
    """Even times from 0, each moved at random within this share of a step, in place. The two ends stay."""
    step = times[1]
    times[1:-1] += jitter * step * rng.uniform(-0.5, 0.5, len(times) - 2)
    return times


def check_length(samples: int, outages: int) -> None:
    """Raise an `InputError` if a run has fewer than three samples for each outage."""
    if 3 * outages > samples:
        raise InputError(f"{outages} outages do not fit into {samples} samples. Ask for fewer, or for more samples.")


def check_counts(least: int, **counts: int | None) -> None:
    """Raise an `InputError` unless each count is None, or a whole number of at least `least`."""
    for name, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {count!r}.")


def check_sizes(limit: float, **sizes: float | None) -> None:
    """Raise an `InputError` unless each size is None, or lies from 0 up to below the `limit`."""
    for name, size in sizes.items():
        if size is not None and not 0 <= size < limit:
            raise InputError(f"{name} must be 0 or more, and below {limit:g}, not {size!r}.")
