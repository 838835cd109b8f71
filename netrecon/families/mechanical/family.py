"""The mechanical family: its options, and the entry points that the commands call."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from netrecon.families.family import Family
from netrecon.families.first_order.directed import directed_form
from netrecon.families.mechanical.units import mechanical_roles, stiffness_units
from netrecon.families.options import Options, flags_in_use, refuse_building_options
from netrecon.model.arrays import Mask
from netrecon.model.classes import NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.roles import Roles
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed
from netrecon.preprocessing.angles import WRAPS, unwrapped, wraps

if TYPE_CHECKING:
    from netrecon.families.analysis import Analysis
    from netrecon.families.dynamics import Dynamics
    from netrecon.fitting.summary import Mapper
    from netrecon.model.result import Solvability
    from netrecon.model.simulation import Simulation
    from netrecon.synthetic.setup import Experiment, Setup


class MechanicalFamily(Family):
    """Masses on springs. Their equation is that of rc with the acceleration for the rate, so they use its fit."""

    def network_class(self, options: Options) -> NetworkClass:
        kind = replace(options.kind, signed=options.signed)
        if options.quantity == "angle" and not options.boundary:
            kind = replace(kind, diagonal="none")  # an angle has no spring to the ground
        elif options.signed:
            kind = replace(kind, diagonal="free")
        return super().network_class(replace(options, kind=kind))

    def directed_class(self, kind: NetworkClass) -> NetworkClass:
        """With --signed, the one-way links do not enter the diagonal, which is free."""
        if kind.signed:
            return replace(directed_form(kind), diffusive=False)
        return directed_form(kind)

    def check_options(self, options: Options) -> None:
        given = flags_in_use(
            {
                "--power": options.heaters,
                "--rating": options.rating,
                "--discrete": options.discrete,
                "--input-hold": options.input_hold,
            }
        )
        if given:
            raise InputError(f"The class mechanical takes no {listed(given)}. Name a force with --force or --input.")
        refuse_building_options(options)

    def prepared(self, log: Trajectory, options: Options) -> Trajectory:
        from netrecon.preprocessing.usable_rows import usable_rows

        if options.quantity == "angle":
            log = unwrapped(log, options.boundary)
        elif options.quantity is None and wraps(log):
            log = replace(log, warnings=(*log.warnings, WRAPS))
        # A mass may well stick while others move, so a constant reading is no sign of a frozen sensor.
        return usable_rows(log, options.sensed_inputs(log), driven=False)

    def analyse(self, log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
        from netrecon.families.mechanical.analysis import analyse_mechanical

        return analyse_mechanical(log, options, allowed, mapper)

    def judge_plan(self, experiment: Experiment, options: Options, allowed: Mask | None) -> Solvability:
        from netrecon.families.mechanical.planning import SpringPlanner

        return SpringPlanner(experiment, options, allowed).solvability()

    def dynamics(self) -> list[type[Dynamics]]:
        from netrecon.families.mechanical.dynamics import SpringModel

        return [SpringModel]

    def simulate(self, setup: Setup) -> Simulation:
        from netrecon.families.mechanical.simulation import SpringSimulator

        if setup.discrete:
            raise InputError("Masses on springs move in continuous time. Leave out --discrete.")
        made = SpringSimulator(setup).simulate()
        return replace(made, power={}, force=made.power)

    def roles(self, options: Options) -> Roles:
        return mechanical_roles(options)

    def units(
        self, nodes: Collection[str | None], scaling: Collection[str | None], time: str | None
    ) -> dict[str, str | None]:
        return stiffness_units(nodes, scaling, time)


FAMILY = MechanicalFamily()
