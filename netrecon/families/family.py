"""The family: all that the commands need of one kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from netrecon.families.options import Options
from netrecon.model.arrays import Mask
from netrecon.model.classes import NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.roles import Role, Roles
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import result_units

if TYPE_CHECKING:
    from netrecon.families.analysis import Analysis
    from netrecon.families.dynamics import Dynamics
    from netrecon.fitting.summary import Mapper
    from netrecon.model.result import Solvability
    from netrecon.model.simulation import Simulation
    from netrecon.synthetic.setup import Experiment, Setup

ONLY_FREE_RUNS = (
    "A planned experiment is a free run with every mass measured. "
    "To rehearse inputs or the class thermal, make a log with simulate and give that to solvable."
)


class Family(ABC):
    """A family owns its options, its fit, its dynamics, its simulator, its units and its advice.

    Each folder of `families` has one subclass, in its file `family.py`. Each method imports what it runs, so
    that a command loads only the part of a family that it uses.
    """

    def network_class(self, options: Options) -> NetworkClass:
        """The named class `options.kind`, as the other options change it."""
        kind = self.directed_class(options.kind) if options.directed else options.kind
        if options.unweighted:
            return replace(kind, signed=False)
        return kind

    @abstractmethod
    def directed_class(self, kind: NetworkClass) -> NetworkClass:
        """The class under --directed. Raises an `InputError` if it has no such form."""

    @abstractmethod
    def check_options(self, options: Options) -> None:
        """Raise an `InputError` for an option that this family does not take."""

    def options_for(self, log: Trajectory, options: Options) -> Options:
        """The options, whose patterns are expanded, with what this family infers from them. It checks them again."""
        self.check_options(options)
        return options

    @abstractmethod
    def prepared(self, log: Trajectory, options: Options) -> Trajectory:
        """The log without the rows that this family cannot use, and with a warning for each such part."""

    @abstractmethod
    def analyse(self, log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
        """Fit the log, test the fit, and explain the verdict.

        `allowed` (node × node) marks the entries of X that may be links, and None allows all. `mapper` works like
        `map`, and may spread the runs over several workers.
        """

    @abstractmethod
    def dynamics(self) -> list[type[Dynamics]]:
        """The classes of the models as a result keeps them, to be run and monitored."""

    def judge_plan(self, experiment: Experiment, options: Options, allowed: Mask | None) -> Solvability:
        """Whether a planned experiment would determine its network. Raises an `InputError` unless overridden."""
        raise InputError(ONLY_FREE_RUNS)

    @abstractmethod
    def simulate(self, setup: Setup) -> Simulation:
        """Make runs of a known network."""

    def roles(self, options: Options) -> Roles:
        """What each column is to this family's model, which decides the units that it may have."""
        # The nodes may hold anything, such as the grams in a tank. Only on a rig is a g an acceleration.
        return Roles(Role("a node", ("mass",), takes_any=True), options.power_roles(), options.quantities_of_ratings)

    def units(
        self, nodes: Collection[str | None], scaling: Collection[str | None], time: str | None
    ) -> dict[str, str | None]:
        """The units of a result, from those of the nodes, of the inputs that set its scale, and of the clock."""
        return result_units(nodes, scaling, time)
