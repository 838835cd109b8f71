"""Exact runs of a known network, to test on and to rehearse an experiment with."""

import math
import os
from typing import Any

from numpy.typing import ArrayLike

from netrecon.families.options import refuse_law
from netrecon.families.registry import family_of
from netrecon.model.classes import LAWS, LawFunction, NetworkClass, class_named
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.model.result import Reconstruction
from netrecon.model.simulation import Simulation
from netrecon.synthetic.graphs import FAMILIES
from netrecon.synthetic.logger import Logger
from netrecon.synthetic.setup import LARGEST_VALUE, MOST_OF_ANYTHING, Setup, check_counts, check_sizes, given_starts

_NAMED_LAWS = tuple(law for law in LAWS if law not in ("auto", "learn"))


def simulate(
    graph: Any = None,
    nodes: int | None = None,
    network_class: str = "laplacian",
    *,
    unweighted: bool = False,
    discrete: bool = False,
    directed: bool = False,
    law: str | LawFunction | None = None,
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
    `law` is the name of the links' law, or a smooth function of two arrays (own, other) that gives the flow into the
    own end. Runs with a law are integrated numerically.
    """
    kind = class_named(network_class)
    family = family_of(kind)
    if law is not None:
        _check_law(law, kind, discrete=discrete)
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

    fitted = _report_with_same_law(graph, law)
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
        law=law,
        law_width=fitted.get("law_width"),
        leak_law=fitted.get("leak_law"),
    )
    return family.simulate(setup)


def _check_law(law: str | LawFunction, kind: NetworkClass, *, discrete: bool) -> None:
    """Raise an `InputError` unless this law can be simulated."""
    refuse_law(kind)
    if not callable(law) and not (isinstance(law, str) and law in _NAMED_LAWS):
        raise InputError(
            f"A simulation must be told its law, and {law!r} names none. Choose one of: {', '.join(_NAMED_LAWS)}. "
            "In Python, it may also be a function."
        )
    if discrete:
        raise InputError("A law gives a flow in continuous time. Leave out --discrete or --law.")


def _report_with_same_law(graph: Any, law: str | LawFunction | None) -> dict[str, Any]:
    """The report of a graph that is a result with a nonlinear law, and otherwise an empty one.

    Its weights are in the units of that law, so another law raises an `InputError`.
    """
    report = _report_of(graph)
    fitted_law = report.get("law") or "linear"
    if fitted_law == "linear":
        return {}
    if fitted_law == ("function" if callable(law) else law):
        return report
    way_out = f"Give --law {fitted_law}." if fitted_law in _NAMED_LAWS else "Run the result with predict."
    raise InputError(
        f"The graph is a result with the law {fitted_law}, and its weights hold only for that. {way_out} "
        "To use them with another law all the same, give the result's matrix.csv as the graph."
    )


def _report_of(graph: Any) -> dict[str, Any]:
    """The report of a result or of its folder. It is empty for any other graph."""
    if isinstance(graph, Reconstruction):
        return graph.report()
    if graph is None or _family_named(graph):
        return {}
    from netrecon.jobs.result_laws import report_in_folder  # a drawn graph need not wait for the readers

    return report_in_folder(graph)


def _family_named(graph: Any) -> str | None:
    """The usual spelling, if the graph is the name of a family of graphs."""
    name = graph.lower().replace("_", "-") if isinstance(graph, str) else None
    return name if name in FAMILIES else None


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
    if name := _family_named(graph):
        return name
    if isinstance(graph, str) and graph != "-" and not os.path.exists(graph):
        raise InputError(f"{graph} is neither a file nor a family of graphs: {', '.join(FAMILIES)}.")
    from netrecon.reading import read_network  # a drawn graph need not wait for the readers

    network = read_network(graph, directed=directed)
    if not network.nodes:
        raise InputError("The graph has no nodes. Give a matrix, or an edge list with at least one edge.")
    return network
