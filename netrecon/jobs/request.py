"""What the user asks of the model, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from netrecon.model.classes import CLASSES, CustomClass, NetworkClass, class_named
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed
from netrecon.reading import read_network
from netrecon.solve.design import Space
from netrecon.verdict.decision import Priors

METHODS = ("auto", "lyapunov", "cvxpy")
HOLDS = ("step", "linear")


def powers_of(given: Mapping[str, str] | Iterable[Iterable[str]] | None) -> dict[str, str]:
    power: dict[str, str] = {}
    for pair in given.items() if isinstance(given, Mapping) else given or ():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("power maps each column to the node that it heats, as in {'heater': 'kitchen'}.")
        column, node = map(str, pair)
        if power.setdefault(column, node) != node:
            raise InputError(f"--power gives {column} to {power[column]} and to {node}. If it heats both, use --input.")
    return power


@dataclass(frozen=True, kw_only=True)
class Request:
    network_class: str | CustomClass | None
    discrete: bool
    method: str
    unweighted: bool
    tree: bool
    candidates: Any
    input_hold: str | None
    noise: float | None
    directed: bool = False
    power: Mapping[str, str] = field(default_factory=dict)  # the node of each input that is a power

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no method {self.method!r}. Choose one of: {', '.join(METHODS)}.")
        if self.input_hold not in (None, *HOLDS):
            raise InputError(f"There is no input hold {self.input_hold!r}. Choose one of: {', '.join(HOLDS)}.")
        if self.noise is not None and not 0 <= self.noise < math.inf:
            raise InputError(f"The noise is a standard deviation, 0 or more, not {self.noise!r}.")
        others = {"--tree": self.tree, "--power": self.power, "another --method": self.method != "auto"}
        others |= {"custom constraints": self.custom, "--unweighted with rc": self.unweighted and self.kind.offset}
        if self.kind.directed and (given := [option for option, used in others.items() if used]):
            raise InputError(
                f"Directed links do not combine with {listed(given)}. Leave that out, or use links that act both ways. "
                "--candidates, --input and --discrete work with either."
            )
        if self.kind.capacities and (self.unweighted or self.custom or self.method != "auto"):
            raise InputError(
                f"The class {self.kind.name} has capacities of unknown scale, so it takes neither --unweighted, nor "
                "another --method, nor custom constraints. "
                "If the nodes are alike, use the class laplacian or symmetric."
            )
        if self.kind.memory and self.discrete:
            raise InputError("The class thermal is for samples of a continuous process. Leave out --discrete.")
        if self.power and (self.discrete or not self.kind.capacities):
            raise InputError(
                "--power sets the scale of capacities in continuous time, so it needs the class rc or thermal and no "
                "--discrete. Otherwise, name the column with --input."
            )
        if (self.custom or self.method != "auto") and (self.unweighted or self.tree):
            raise InputError(
                "--unweighted and --tree are not convex. Use them with a built-in class and --method auto."
            )

    @property
    def custom(self) -> CustomClass | None:
        return self.network_class if isinstance(self.network_class, CustomClass) else None

    @property
    def kind(self) -> NetworkClass:
        if self.network_class is None:
            choices = "; ".join(f"{known.name} ({known.meaning})" for known in CLASSES)
            raise InputError(f"Every verdict depends on the class of network. Choose one of: {choices}.")
        kind = class_named(self.network_class if isinstance(self.network_class, str) else self.network_class.base)
        kind = kind.one_way() if self.directed else kind
        return replace(kind, signed=False) if self.unweighted else kind

    @property
    def name(self) -> str:
        return self.custom.name if self.custom else self.kind.name

    @property
    def shown_shift(self) -> float:
        return self.kind.shown_shift(discrete=self.discrete)

    @property
    def priors(self) -> Priors:
        return Priors(self.tree, self.unweighted, self.candidates is not None, self.custom)

    def space(self, nodes: tuple[str, ...]) -> Space:
        if self.candidates is None:
            return Space(self.kind, len(nodes))
        network = read_network(self.candidates, directed=self.kind.directed)
        numbers = {name: number for number, name in enumerate(nodes)}
        if strangers := [name for name in network.nodes if name not in numbers]:
            raise InputError(
                f"{self._candidates_label}: these are no nodes of the data: {', '.join(strangers[:5])}. "
                f"Use the nodes' own names, such as {nodes[0]}."
            )
        listed = network.matrix != 0
        if network.links is not None:
            listed[network.links.target, network.links.source] = True
        index = [numbers[name] for name in network.nodes]
        allowed = np.zeros((len(nodes), len(nodes)), bool)
        allowed[np.ix_(index, index)] = listed if self.kind.directed else listed | listed.T
        np.fill_diagonal(allowed, False)
        return Space(self.kind, len(nodes), allowed)

    def homes(self, trajectory: Trajectory) -> dict[int, int]:
        """The node of each power, both by number."""
        for column, node in self.power.items():
            if node not in trajectory.nodes:
                raise InputError(
                    f"{trajectory.label}: --power {column} {node} names no node. Give the power's column first, and "
                    f"then one of: {listed(trajectory.nodes)}."
                )
        return {trajectory.inputs.index(column): trajectory.nodes.index(node) for column, node in self.power.items()}

    def options(self) -> dict[str, Any]:
        """For the report."""
        candidates = None if self.candidates is None else self._candidates_label
        return {name: value for name, value in vars(self).items() if name != "network_class"} | {
            "candidates": candidates
        }

    @property
    def _candidates_label(self) -> str:
        return str(self.candidates) if isinstance(self.candidates, str | PathLike) else "the candidates"
