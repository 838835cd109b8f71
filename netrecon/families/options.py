"""What the user asks of the model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from netrecon.model.classes import LAPLACIAN, RC, CustomClass, LawFunction, NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.roles import POWER, RUN_TIME, Role
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import Unit
from netrecon.model.words import listed


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `reconstruct` and `solvable` that concern the model, under the names that those give them."""

    kind: NetworkClass  # the named class, as the other options have changed it
    custom: CustomClass | None = None  # the user's convex constraints

    discrete: bool  # the model is x[k+1] = M x[k]
    method: str  # the solver that gives the weights, or "auto"
    unweighted: bool  # each weight is 0 or 1
    tree: bool  # the links close no loop
    candidates: Any  # a network that has the only pairs that may be linked, or None
    input_hold: str | None  # how the inputs move between samples, if the user says so
    noise: float | None  # the standard deviation of a measurement, if the user knows it
    directed: bool  # a link may act one way only
    power: Mapping[str, str]  # the node of each input that is a power
    local: Mapping[str, str]  # the node of each input that acts on one node, in any unit
    forbid: Any  # a network that has the pairs that may not be linked, or None
    force: Mapping[str, str]  # the node of each input that is a force
    quantity: str | None  # what a mechanical log holds: a key of `model.classes.QUANTITIES`
    boundary: tuple[str, ...]  # the inputs that are moving boundaries of a mechanical network
    signed: bool  # springs may be negative
    plant: Mapping[str, tuple[str, ...]]  # the nodes of each input that is a power which several nodes share
    outdoor: str | None  # the input that is the temperature outside
    rating: Mapping[str, float]  # the watts of each input that is logged as a run time
    set_point: Mapping[str, str]  # the node of each column that is a thermostat's set point
    hidden: int  # so many further nodes have no sensor
    law: str | LawFunction | None  # how a link's flow depends on its ends: one of `model.classes.LAWS`, or a function

    @property
    def has_nonlinear_law(self) -> bool:
        """Whether the links are, or may turn out to be, other than linear."""
        return self.law not in (None, "linear")

    @property
    def name(self) -> str:
        """The name of the class, as the result states it."""
        return self.custom.name if self.custom else self.kind.name

    @property
    def shown_shift(self) -> float:
        """The result shows the class's matrix plus this multiple of I."""
        return self.kind.shown_shift(discrete=self.discrete)

    @property
    def hidden_names(self) -> tuple[str, ...]:
        """The names of the nodes that have no sensor."""
        return tuple(f"hidden{number + 1}" for number in range(self.hidden))

    @property
    def drivers(self) -> list[str]:
        """The columns or patterns that the options other than --input name."""
        outdoor = [self.outdoor] if self.outdoor else []
        return [*self.heaters, *self.force, *self.local, *self.boundary, *outdoor, *self.rating, *self.set_point]

    @property
    def heaters(self) -> dict[str, tuple[str, ...]]:
        """The nodes of each input that is a power, whether it has one node or several."""
        return {column: (node,) for column, node in self.power.items()} | dict(self.plant)

    def power_roles(self) -> tuple[tuple[str, Role], ...]:
        """The role of each column or pattern that is a power or a run time."""
        powers = [(pattern, POWER) for pattern in self.heaters]
        return (*powers, *((pattern, RUN_TIME) for pattern in self.rating))

    def quantities_of_ratings(self, nodes: Collection[Unit], clock: float | None) -> Collection[str]:
        """A rating is in watts, so with one, the logged powers are needed in watts too."""
        return ["power"] if self.rating else []

    def heater_nodes(self, log: Trajectory) -> dict[int, tuple[int, ...]]:
        """The `heaters` by number."""
        return {
            log.inputs.index(column): tuple(log.nodes.index(node) for node in nodes)
            for column, nodes in self.heaters.items()
        }

    def sensed_inputs(self, log: Trajectory) -> list[int]:
        """The numbers of the inputs that have no node of their own. They may come from a sensor."""
        placed = self.input_nodes(log, local=True).keys() | self.heater_nodes(log).keys()
        unplaced = [number for number in range(len(log.inputs)) if number not in placed]
        return [number for number in unplaced if log.inputs[number] not in self.set_point]

    def input_nodes(self, log: Trajectory, *, local: bool = False) -> dict[int, int]:
        """The node of each power or force, both by number. With `local`, also that of each --local input."""
        given = {**self.power, **self.force}
        if local:
            given.update(self.local)
        return {log.inputs.index(column): log.nodes.index(node) for column, node in given.items()}


def flags_in_use(flags: Mapping[str, Any]) -> list[str]:
    """The names of those of these flags that have a value."""
    return [flag for flag, value in flags.items() if value]


def refuse_mechanical_options(options: Options) -> None:
    """Raise an `InputError` if an option is given that only the class mechanical takes."""
    flags = {
        "--force": options.force,
        "--quantity": options.quantity and not options.law,
        "--boundary": options.boundary,
        "--signed": options.signed,
    }
    given = flags_in_use(flags)
    if given:
        raise InputError(f"{listed(given)} is for --class mechanical. Here, name a driver with --input or --power.")


def refuse_building_options(options: Options) -> None:
    """Raise an `InputError` if an option is given that only the class thermal takes."""
    given = flags_in_use({"--outdoor": options.outdoor, "--set-point": options.set_point})
    if given:
        raise InputError(f"{listed(given)} is for --class thermal. Here, name a driver with --input.")
    for column, nodes in options.plant.items():
        raise InputError(
            f"--power gives {column} to {listed(nodes)}, and only --class thermal lets nodes share a power. "
            "Here, use --input if it acts on several nodes."
        )


def takes_hidden_nodes(kind: NetworkClass) -> bool:
    """Whether --hidden works with this class."""
    return kind.name in (LAPLACIAN.name, RC.name) and not kind.directed


def takes_law(kind: NetworkClass) -> bool:
    """Whether --law works with this class."""
    return kind.name in (LAPLACIAN.name, RC.name)


def refuse_law(kind: NetworkClass) -> None:
    """Raise an `InputError` unless this class takes a law."""
    if not takes_law(kind):
        raise InputError(
            f"The class {kind.name} takes no --law. Leave that out, or use --class laplacian, or --class rc if the "
            "nodes have unequal capacities or leaks."
        )


def check_combinations(options: Options) -> None:
    """Raise an `InputError` for options that no family can combine."""
    kind = options.kind
    other_method = options.method != "auto"
    if options.hidden and not takes_hidden_nodes(kind):
        raise InputError(
            "--hidden needs the class laplacian or rc, and no --directed. Only links that are positive and act both "
            "ways can place a node that has no sensor. The class thermal allows for such masses by itself."
        )
    two_way_only = {
        "--tree": options.tree,
        "--power": options.power,
        "--force": options.force,
        "another --method": other_method,
        "custom constraints": options.custom,
        "--unweighted with rc": options.unweighted and kind.name == RC.name,
    }
    given = flags_in_use(two_way_only)
    if kind.directed and given:
        raise InputError(
            f"Directed links do not combine with {listed(given)}. Leave that out, or use links that act both ways. "
            "--candidates, --input and --discrete work with either."
        )
    if kind.capacities and (options.unweighted or options.custom or other_method):
        raise InputError(
            f"The class {kind.name} has capacities of unknown scale, so it takes neither --unweighted, nor "
            "another --method, nor custom constraints. "
            "If the nodes are alike, use the class laplacian or symmetric."
        )
    if options.power and (options.discrete or not kind.capacities):
        raise InputError(
            "--power sets the scale of capacities in continuous time, so it needs the class rc or thermal and no "
            "--discrete. Otherwise, name the column with --input."
        )
    if (options.custom or other_method) and (options.unweighted or options.tree):
        raise InputError("--unweighted and --tree are not convex. Use them with a built-in class and --method auto.")
