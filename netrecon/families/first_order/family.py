"""The first-order family, as the commands see it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from netrecon.families.family import Family
from netrecon.families.first_order.directed import directed_form
from netrecon.families.first_order.hidden.options import NO_PLANS, check_hidden_names, check_hidden_options
from netrecon.families.first_order.laws.options import NO_PLANS_WITH_LAWS, check_law_options, check_size
from netrecon.families.options import Options, refuse_building_options, refuse_mechanical_options
from netrecon.model.arrays import Mask
from netrecon.model.classes import NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.angles import WRAPS, unwrapped, wraps

if TYPE_CHECKING:
    from netrecon.families.analysis import Analysis
    from netrecon.families.dynamics import Dynamics
    from netrecon.fitting.summary import Mapper
    from netrecon.model.result import Solvability
    from netrecon.model.simulation import Simulation
    from netrecon.synthetic.setup import Experiment, Setup


class FirstOrderFamily(Family):
    """The classes symmetric, laplacian, adjacency, general and rc."""

    def network_class(self, options: Options) -> NetworkClass:
        """With a law, each node has a constant rate of its own."""
        kind = super().network_class(options)
        return kind if options.law is None else replace(kind, offset=True)

    def directed_class(self, kind: NetworkClass) -> NetworkClass:
        if kind.signed and not kind.directed:
            raise InputError(
                f"The class {kind.name} has links that act both ways, so it takes no --directed. "
                "For any matrix at all, use the class general."
            )
        return directed_form(kind)

    def check_options(self, options: Options) -> None:
        refuse_mechanical_options(options)
        refuse_building_options(options)
        check_hidden_options(options)
        check_law_options(options)

    def options_for(self, log: Trajectory, options: Options) -> Options:
        check_hidden_names(log, options)
        check_size(log, options)
        if options.law == "auto" and wraps(log):
            options = replace(options, quantity="angle")
        return super().options_for(log, options)

    def prepared(self, log: Trajectory, options: Options) -> Trajectory:
        from netrecon.preprocessing.usable_rows import usable_rows

        if options.discrete:
            return log
        if options.quantity == "angle" or options.law == "sine":
            log = unwrapped(log)
        elif options.law == "learn" and wraps(log):
            log = replace(log, warnings=(*log.warnings, WRAPS))
        return usable_rows(log, options.sensed_inputs(log), driven=bool(log.inputs))

    def analyse(self, log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
        if options.hidden:
            from netrecon.families.first_order.hidden.analysis import analyse_hidden

            return analyse_hidden(log, options, allowed, mapper)
        if options.has_nonlinear_law:
            from netrecon.families.first_order.laws.analysis import analyse_with_law

            return analyse_with_law(log, options, allowed, mapper)
        from netrecon.families.first_order.analysis import analyse_first_order

        return analyse_first_order(log, options, allowed, mapper)

    def judge_plan(self, experiment: Experiment, options: Options, allowed: Mask | None) -> Solvability:
        from netrecon.families.first_order.planning import Planner

        if options.hidden:
            raise InputError(NO_PLANS)
        if options.has_nonlinear_law:
            raise InputError(NO_PLANS_WITH_LAWS)
        return Planner(experiment, options, allowed).solvability()

    def dynamics(self) -> list[type[Dynamics]]:
        from netrecon.families.first_order.dynamics import FirstOrderModel
        from netrecon.families.first_order.laws.dynamics import LawModel

        return [FirstOrderModel, LawModel]

    def simulate(self, setup: Setup) -> Simulation:
        if setup.law not in (None, "linear"):
            from netrecon.families.first_order.laws.simulation import LawSimulator

            return LawSimulator(setup).simulate()
        from netrecon.families.first_order.simulation import NetworkSimulator

        return NetworkSimulator(setup).simulate()


FAMILY = FirstOrderFamily()
