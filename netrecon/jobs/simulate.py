"""Exact runs of a known network, to test on and to rehearse an experiment with."""

import math
import os
from typing import Any

from numpy.typing import ArrayLike

from netrecon.families.registry import family_of
from netrecon.model.classes import class_named
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.model.simulation import Simulation
from netrecon.synthetic.graphs import FAMILIES
from netrecon.synthetic.logger import Logger
from netrecon.synthetic.setup import LARGEST_VALUE, MOST_OF_ANYTHING, Setup, check_counts, check_sizes, given_starts


def simulate(
    graph: Any = None,
    nodes: int | None = None,
    network_class: str = "laplacian",
    *,
    unweighted: bool = False,
    discrete: bool = False,
    directed: bool = False,
    x0: ArrayLike | None = None,
    duration: float | str | None = None,
    samples: int | None = None,
    runs: int | None = None,
    ambient: float | None = None,
    switched_inputs: int | None = None,
    smooth_inputs: int = 0,
    thermostats: str | None = None,
    setback: float = 0.0,
    forcing: float = 0.0,
    jitter: float = 0.0,
    noise: float = 0.0,
    decimals: int | None = None,
    digits: int | None = None,
    missing: float = 0.0,
    outages: int = 0,
    wild: int = 0,
    seed: int = 0,
) -> Simulation:
    """Make runs with no stepping error. The arguments are the options of `netrecon simulate`.

    `graph` is the name of a family, or a network: a path, an array, a DataFrame, a networkx graph or a result.
    `x0` is one start or a list of starts; further runs start at random. A seed gives the same network and starts
    whatever the sampling and the flaws. `duration` is a number, or a span such as "7d".
    """
    kind = class_named(network_class)
    family = family_of(kind)
    if directed:
        kind = family.directed_class(kind)
    check_counts(1, nodes=nodes, runs=runs, digits=digits)
    check_counts(2, samples=samples)
    check_counts(0, switched_inputs=switched_inputs, smooth_inputs=smooth_inputs, decimals=decimals)
    check_counts(0, outages=outages, wild=wild, seed=seed)
    check_sizes(
        MOST_OF_ANYTHING, nodes=nodes, runs=runs, samples=samples, inputs=(switched_inputs or 0) + smooth_inputs
    )
    duration, in_seconds = _length(duration)
    check_sizes(LARGEST_VALUE, duration=duration, forcing=forcing, noise=noise, setback=setback)
    check_sizes(1, jitter=jitter, missing=missing)
    if duration == 0:
        raise InputError("duration must be above 0.")
    if discrete and (duration is not None or jitter):
        raise InputError("A discrete run has steps, not a duration or jitter. Set its length with --samples.")
    if ambient is not None and not (kind.offset and math.isfinite(ambient)):
        raise InputError("The ambient level must be a finite number, and only the class rc or thermal has one.")

    setup = Setup(
        kind=kind,
        starts=given_starts(x0),
        graph=_graph(graph, directed=kind.directed),
        nodes=nodes,
        unweighted=unweighted,
        discrete=discrete,
        duration=duration,
        duration_in_seconds=in_seconds,
        samples=samples,
        runs=runs,
        ambient=ambient,
        switched_inputs=switched_inputs,
        smooth_inputs=smooth_inputs,
        thermostats=thermostats,
        setback=setback,
        forcing=forcing,
        jitter=jitter,
        logger=Logger(noise=noise, decimals=decimals, digits=digits, missing=missing, outages=outages, wild=wild),
        seed=seed,
    )
    return family.simulate(setup)


def _length(duration: float | str | None) -> tuple[float | None, bool]:
    """The duration as a number, and whether it was a span such as 7d, and so is in seconds."""
    if duration is None:
        return None, False
    try:
        return float(duration), False
    except ValueError:
        from netrecon.reading.clock.window import seconds_in

        return seconds_in(duration, "--duration"), True


def _graph(graph: Any, *, directed: bool) -> str | Network | None:
    """The name of a family of graphs in its usual spelling, or the network that the user gave."""
    if graph is None:
        return None
    if isinstance(graph, str):
        name = graph.lower().replace("_", "-")
        if name in FAMILIES:
            return name
        if graph != "-" and not os.path.exists(graph):
            raise InputError(f"{graph} is neither a file nor a family of graphs: {', '.join(FAMILIES)}.")
    from netrecon.reading import read_network  # a drawn graph need not wait for the readers

    network = read_network(graph, directed=directed)
    if not network.nodes:
        raise InputError("The graph has no nodes. Give a matrix, or an edge list with at least one edge.")
    return network
