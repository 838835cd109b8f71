"""The thermal family, as the commands see it."""

from __future__ import annotations

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING

from netrecon.families.family import Family
from netrecon.families.options import Options, refuse_mechanical_options
from netrecon.model.arrays import Mask
from netrecon.model.classes import NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.roles import RAW_SIGNALS, Role, Roles
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import QUANTITIES

if TYPE_CHECKING:
    from netrecon.families.analysis import Analysis
    from netrecon.families.dynamics import Dynamics
    from netrecon.fitting.summary import Mapper
    from netrecon.model.simulation import Simulation
    from netrecon.synthetic.setup import Setup


class ThermalFamily(Family):
    """Buildings, chips and soil: an rc network, some of whose masses have no sensor."""

    def directed_class(self, kind: NetworkClass) -> NetworkClass:
        raise InputError(
            f"The class {kind.name} has links that act both ways, so it takes no --directed. Use the class rc."
        )

    def check_options(self, options: Options) -> None:
        refuse_mechanical_options(options)
        if options.discrete:
            raise InputError("The class thermal is for samples of a continuous process. Leave out --discrete.")

    def options_for(self, log: Trajectory, options: Options) -> Options:
        """A run time that has a rating and no node is that of a plant which all nodes share."""
        unplaced = [name for name in options.rating if name not in options.heaters and name not in options.local]
        if len(log.nodes) == 1:
            options = replace(options, power={**options.power, **dict.fromkeys(unplaced, log.nodes[0])})
        else:
            options = replace(options, plant={**options.plant, **dict.fromkeys(unplaced, log.nodes)})
        _check_set_points(options)
        return options

    def roles(self, options: Options) -> Roles:
        """Anything that diffuses may stand for the temperatures, except where a heat balance is asked for."""
        levels = ("temperature", "concentration", "pressure", *RAW_SIGNALS)
        others = tuple(quantity for quantity in QUANTITIES if quantity != "temperature")
        drivers = [(pattern, Role("--set-point", levels, is_like_nodes=True)) for pattern in options.set_point]
        if options.outdoor:
            outdoor = Role("--outdoor", ("temperature",), contradicted_by=others, is_like_nodes=True)
            drivers.append((options.outdoor, outdoor))
        nodes = Role("a node of the class thermal", levels)
        return Roles(nodes, (*options.power_roles(), *drivers), options.quantities_of_ratings)

    def prepared(self, log: Trajectory, options: Options) -> Trajectory:
        from netrecon.families.thermal.set_points import set_points_apart
        from netrecon.preprocessing.usable_rows import usable_rows

        log = usable_rows(log, options.sensed_inputs(log), driven=True, resampled=True)
        return set_points_apart(log, options.set_point)

    def analyse(self, log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
        from netrecon.families.thermal.analysis import analyse_thermal

        return analyse_thermal(log, options, allowed)

    def dynamics(self) -> list[type[Dynamics]]:
        from netrecon.families.thermal.dynamics import KernelModel

        return [KernelModel]

    def simulate(self, setup: Setup) -> Simulation:
        from netrecon.families.thermal.simulation import simulate_building

        return simulate_building(setup)


def _check_set_points(options: Options) -> None:
    """Raise an `InputError` if a thermostat has nothing to switch, or if a node has two."""
    heated = {node for nodes in options.heaters.values() for node in nodes}
    column_of_node: dict[str, str] = {}
    for column, node in options.set_point.items():
        if node not in heated:
            raise InputError(
                f"The thermostat of {column} has nothing to switch at {node}. Name the heater there with --power, or "
                f"leave the column out with --exclude {shlex.quote(column)}."
            )
        if column_of_node.setdefault(node, column) != column:
            raise InputError(
                f"{node} has the set points {column_of_node[node]} and {column}. Give it one, and leave the other out "
                "with --exclude."
            )


FAMILY = ThermalFamily()
