"""What `reconstruct` and `solvable` return."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.baseline import Baseline, Record
from netrecon.model.errors import InputError
from netrecon.model.network import Links, Network, Pairs
from netrecon.model.node_values import EnergySignature, Margins, NodeValues
from netrecon.model.reasons import Cause, labels
from netrecon.model.trajectory import Source
from netrecon.version import __version__

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from scipy.signal import StateSpace

Verdict: TypeAlias = Literal["unique", "ambiguous", "misfit"]

FORMAT = 1  # the version of the layout of report.json


class Interval(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


class Vibrations(NamedTuple):
    """The oscillating modes of masses on springs, slowest first."""

    frequency: Floats  # natural, in cycles per unit of time
    damping_ratio: Floats  # the damping as a share of the critical one
    shapes: Floats  # mode × node, with a largest entry of 1

    def as_far_as(self, determined: Sequence[bool]) -> Vibrations:
        """The modes as they are shown: those that are not determined have the frequency NaN."""
        return self._replace(frequency=np.where(determined, self.frequency, np.nan))


class Schedule(NamedTuple):
    """An experiment: steps of the set points of some nodes."""

    hours: Ints  # from the start of the experiment. The last is its end
    nodes: tuple[str, ...]
    offsets: Ints  # hour × node: the kelvins to add to the set point from that hour on


class LawCurve(NamedTuple):
    """A learned law: the flow into a node through a link of weight 1."""

    difference: Floats  # the value at the link's other end, less the node's own. It increases
    flow: Floats


@dataclass(frozen=True)
class Preview:
    """A few nodes over a stretch of the data, beside the model's values for them."""

    nodes: Ints
    times: Floats
    measured: Floats  # time × each of `nodes`
    fitted: Floats  # in the same shape
    held_out: bool = False  # the model was fitted without this stretch
    run: int = 0  # the number of the run that the stretch is from
    dates: Any = None  # the times as local datetime64, where the log has dates


class Outlets(Protocol):
    """What turns a result into files and graphs. The job supplies it, so that plain data need no writer."""

    def save(self, result: Reconstruction, folder: str | PathLike[str], *, graphml: bool) -> None:
        """Write the result folder."""

    def graph(self, result: Reconstruction) -> nx.Graph[str]:
        """The network as a networkx graph."""


@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    """A network recovered from data, with the verdict on it. The model is dx/dt = X x + B u + b.

    Check `verdict` first. The links are in the table `edges`, and the effects of the inputs in `gains`.

    Attributes:
        nodes: The names of the nodes, in the order of all arrays.
        network_class: The name of the class that was fitted.
        matrix: X (node × node), whose entry (i, j) is the effect of node j on node i. In discrete time it is the M of
            x[k+1] = M x[k]. For masses on springs it gives the acceleration.
        verdict: "unique" if the data determine the network, "ambiguous" if they do not, and "misfit" if no network of
            the class explains them.
        reason: The verdict, in words.
        advice: The one thing to do next, as a tuple that is empty if there is none.
        resolution: The largest weight that an unlisted pair could have. None if there is no bound.
        rank: The number of directions of the state space that the data show above their noise.
        runs: The number of runs in the log.
        samples: The number of samples in all runs.
        noise: The standard deviation of a measurement.
        residual: The size of the unexplained change, as a share of all change.
        fit: The share of each node's change that the model explains.
        P: The Gramian ∫ x xᵀ dt of the Lyapunov equation X P + P X = Q.
        Q: The right side of that equation, x(T) x(T)ᵀ − x(0) x(0)ᵀ.
        alternative: Another matrix that fits the data, if one was found.
        capacity: Each node's capacity, or its mass. None if the class has no capacities.
        leak: Each node's leak, or its spring to the ground. None if the class has no capacities.
        offset: The constant b, if the class has one.
        damping: For masses on springs, each node's damping against the ground.
        inputs: The names of the inputs u.
        warnings: Remarks on the log, such as what was left out.
        cause: The cause of an ambiguous verdict, such as "too noisy".
        directed: Whether an edge is the effect of its source on its target alone.
        hidden: The names of the nodes that have no sensor. They are the last of `nodes`, and P and Q leave them out.
        law: The name of the links' law g, if one was asked for. Entry (i, j) of `matrix` then multiplies g(xᵢ, xⱼ).
    """

    nodes: tuple[str, ...]
    network_class: str
    matrix: Floats
    verdict: Verdict
    reason: str
    advice: tuple[str, ...]
    resolution: float | None
    rank: int
    runs: int
    samples: int
    noise: float
    residual: float
    fit: Floats
    P: Floats
    Q: Floats
    alternative: Floats | None = None
    capacity: Floats | None = None
    leak: Floats | None = None
    offset: Floats | None = None
    damping: Floats | None = None
    inputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    cause: Cause | None = None
    directed: bool = False
    hidden: tuple[str, ...] = ()
    law: str | None = None

    # The rest serves the writers and figures, and is no public interface.
    _outlets: Outlets
    _links: Links
    _gains: Links | None = None  # source numbers an input, target a node
    _strengths: Floats  # singular values of the data over their noise floor, so 1 is the floor
    _preview: Preview
    _record: Record | None = None
    _modes: Vibrations | None = None
    _margins: Margins | None = None
    _signature: EnergySignature | None = None
    _schedule: Schedule | None = None
    _curve: LawCurve | None = None
    _pairs: Callable[[], Pairs] | None = None  # made when asked for, as a large network has millions
    _sources: tuple[Source, ...] = ()
    _options: Mapping[str, Any] = field(default_factory=dict)
    _details: Mapping[str, Any] = field(default_factory=dict)  # further entries of the report

    def __repr__(self) -> str:
        return f"<Reconstruction of {len(self.nodes)} nodes as {self.network_class}, {self.verdict}: {self.reason}>"

    @property
    def edges(self) -> pd.DataFrame:
        """The table of `edges.csv`: source, target, weight, low, high, status, for `thermal` support, and reason."""
        return _links_table(self._links, ("source", "target", "weight"), self.nodes, self.nodes)

    @property
    def pairs(self) -> pd.DataFrame:
        """The table of `pairs.csv`: source, target, score; best first."""
        import pandas as pd

        no_pairs = Pairs(source=np.zeros(0, int), target=np.zeros(0, int), score=np.zeros(0))
        pairs = self._pairs() if self._pairs else no_pairs
        names = np.array(self.nodes, object)
        return pd.DataFrame({"source": names[pairs.source], "target": names[pairs.target], "score": pairs.score})

    @property
    def gains(self) -> pd.DataFrame | None:
        """The table of `inputs.csv`: input, node, gain, low, high, status. None if there are no inputs."""
        if self._gains is None:
            return None
        return _links_table(self._gains, ("input", "node", "gain"), self.inputs, self.nodes)

    @property
    def modes(self) -> pd.DataFrame | None:
        """The table of `modes.csv`, for masses on springs: frequency, damping_ratio, and a column for each node."""
        if self._modes is None:
            return None
        import pandas as pd

        return pd.DataFrame(np.column_stack(self._modes), columns=["frequency", "damping_ratio", *self.nodes])

    @property
    def schedule(self) -> pd.DataFrame | None:
        """The table of `schedule.csv`: hours, and for each heated node the kelvins to add to its set point.

        None unless the advice is to follow it.
        """
        if self._schedule is None:
            return None
        import pandas as pd

        hours, nodes, offsets = self._schedule
        return pd.DataFrame(np.column_stack([hours, offsets]), columns=["hours", *nodes])

    @property
    def curve(self) -> pd.DataFrame | None:
        """The table of `law.csv`: difference, flow. None unless the law was learned."""
        if self._curve is None:
            return None
        import pandas as pd

        return pd.DataFrame(self._curve._asdict())

    def report(self) -> dict[str, Any]:
        """The content of `report.json`, without the checksums of the files beside it."""
        return {
            "format": FORMAT,
            "version": __version__,
            "class": self.network_class,
            "directed": self.directed,
            **({"law": self.law} if self.law else {}),
            "verdict": self.verdict,
            "cause": self.cause,
            "reason": self.reason,
            "advice": list(self.advice),
            "nodes": len(self.nodes),
            "hidden": list(self.hidden),
            "edges": int(np.count_nonzero(self._links.weight)),
            "undetermined": int((~self._links.determined).sum()),
            "rank": self.rank,
            "runs": self.runs,
            "samples": self.samples,
            "noise": self.noise,
            "residual": self.residual,
            "resolution": self.resolution,
            **self._details,
            "warnings": list(self.warnings),
            "sources": [{"path": source.path, "sha256": source.sha256} for source in self._sources],
            "options": dict(self._options),
        }

    def to_networkx(self) -> nx.Graph[str]:
        """The network as a networkx graph, which is directed if the result is."""
        return self._outlets.graph(self)

    def to_state_space(self) -> StateSpace:
        """The whole model, with its hidden masses and nodes, as a SciPy `StateSpace`.

        Its inputs are `inputs` and then the constant 1. Its outputs are `nodes`, without those in `hidden`.
        """
        from scipy.signal import StateSpace

        system = self._baseline.state_space()
        matrices = (system.A, system.B, system.C, system.D)
        if system.step:
            return StateSpace(*matrices, dt=system.step)
        return StateSpace(*matrices)

    def save(self, folder: str | PathLike[str], *, graphml: bool = False) -> None:
        """Write the result folder, as the command `reconstruct` does. With `graphml`, add the network as GraphML."""
        self._outlets.save(self, folder, graphml=graphml)

    @property
    def _network(self) -> Network:
        """This result as a plain network."""
        return Network(
            nodes=self.nodes,
            matrix=self.matrix,
            links=self._links,
            resolution=self.resolution,
            verdict=self.verdict,
            absolute=bool(self._details.get("absolute")),
            directed=self.directed,
            hidden=len(self.hidden),
        )

    @property
    def _node_values(self) -> NodeValues:
        """The capacities and the leaks, with NaN if the class has none."""
        unknown = np.full(len(self.nodes), np.nan)
        capacity = unknown if self.capacity is None else self.capacity
        leak = unknown if self.leak is None else self.leak
        return NodeValues(capacity, leak, self._margins)

    @property
    def _baseline(self) -> Baseline:
        """This result as a model that can be run. Raises an `InputError` if it holds none."""
        if self._record is None:
            raise InputError("This result holds no model. Make one with `netrecon.reconstruct`.")
        return Baseline(
            network=self._network,
            inputs=self.inputs,
            record=self._record,
            options=self._options,
            samples=self.samples,
            digests=tuple(source.sha256 for source in self._sources),
            period=self._details.get("period"),
            undetermined_inputs=tuple(self._details.get("undetermined_inputs", ())),
            units=self._details.get("units", {}),
        )


@dataclass(frozen=True, kw_only=True)
class Solvability:
    """Whether data, or a planned experiment, determine the network.

    Attributes:
        nodes: The names of the nodes.
        network_class: The name of the class that was assumed.
        verdict: "unique", "ambiguous" or "misfit", as for a `Reconstruction`.
        reason: The verdict, in words.
        advice: What to do next.
        rank: The number of directions of the state space that the runs show.
        open_pairs: The pairs of nodes whose weight is not determined.
        recoverable: For a planned experiment, whether its sampling and its noise would do. Otherwise None.
        warnings: Remarks on the log or the plan.
        cause: The cause of an ambiguous verdict.
    """

    nodes: tuple[str, ...]
    network_class: str
    verdict: Verdict
    reason: str
    advice: tuple[str, ...]
    rank: int
    open_pairs: tuple[tuple[str, str], ...]
    recoverable: bool | None = None
    warnings: tuple[str, ...] = ()
    cause: Cause | None = None

    @property
    def observable(self) -> bool:
        """Whether the runs show every direction of the state space, so that `rank` is the number of nodes."""
        return self.rank == len(self.nodes)

    def report(self) -> dict[str, Any]:
        """What `solvable --json` prints."""
        return {
            "class": self.network_class,
            "verdict": self.verdict,
            "cause": self.cause,
            "reason": self.reason,
            "advice": list(self.advice),
            "nodes": len(self.nodes),
            "rank": self.rank,
            "observable": self.observable,
            "undetermined": len(self.open_pairs),
            "open_pairs": [list(pair) for pair in self.open_pairs],
            "recoverable": self.recoverable,
            "warnings": list(self.warnings),
        }


def _links_table(
    links: Links, header: tuple[str, str, str], sources: tuple[str, ...], targets: tuple[str, ...]
) -> pd.DataFrame:
    """The links as a table. `header` names its first three columns, and `sources` and `targets` name the ends."""
    import pandas as pd

    columns: dict[str, Any] = {
        header[0]: np.array(sources, object)[links.source],
        header[1]: np.array(targets, object)[links.target],
        header[2]: links.weight,
        "low": links.low,
        "high": links.high,
        "status": np.where(links.determined, "determined", "undetermined"),
    }
    if links.support is not None:
        columns["support"] = links.support
    if links.failed is not None:
        columns["reason"] = labels(links.failed)
    return pd.DataFrame(columns)
