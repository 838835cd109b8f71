"""The absolute scale that a power or a force gives a result, and the warnings on those inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrecon.families.options import Options
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95
from netrecon.model.network import Links
from netrecon.model.result import Interval
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed
from netrecon.preprocessing.cleaning import Stretch

# A power that rises more often than this, and never falls, is taken for a meter. An experiment may well raise a power
# in a few steps and never lower it.
_MOST_RISES = 20


@dataclass(frozen=True)
class Scale:
    """For each node, the factor from a mean capacity of 1 to absolute units."""

    factor: Floats
    error: Floats  # the standard error, as a share of the factor
    absolute: Mask  # the nodes whose scale is known

    def absolute_nodes(self, log: Trajectory, hidden: tuple[str, ...] = ()) -> list[str]:
        """The names of the nodes whose scale is known. `hidden` names those that follow the log's."""
        return [name for name, known in zip(log.nodes + hidden, self.absolute, strict=True) if known]

    def ineffective_inputs(self, log: Trajectory, options: Options) -> list[str]:
        """The names of the powers or forces that did not give their node a scale."""
        single_nodes = {number: (node,) for number, node in options.input_nodes(log).items()}
        nodes_of_inputs = options.heater_nodes(log) | single_nodes
        return [log.inputs[number] for number, nodes in nodes_of_inputs.items() if not self.absolute[list(nodes)].any()]

    def scaled_links(self, links: Links, *, signed: bool) -> Links:
        """The links in absolute units. The error of the scale is added in quadrature to each side of an interval."""
        factor = self.factor[links.source]
        scale_margin = Z_95 * self.error[links.source] * links.weight
        low = links.weight - np.hypot(links.weight - links.low, scale_margin)
        high = links.weight + np.hypot(links.high - links.weight, scale_margin)
        if not signed:
            low = np.where(np.isfinite(low), low.clip(0), low)
        return replace(links, weight=factor * links.weight, low=factor * low, high=factor * high)


def power_warnings(log: Trajectory, options: Options, head: Stretch, scale: Scale) -> tuple[str, ...]:
    """Warnings on the powers that seem to be in the wrong unit, and on those whose effect does not show."""
    on_units = _unit_warnings(head, options.heater_nodes(log), log.inputs)
    on_effects = _unscaled_warnings(scale.ineffective_inputs(log, options))
    return on_units + on_effects


def power_details(log: Trajectory, scale: Scale, loss: Interval | None, hidden: tuple[str, ...] = ()) -> dict[str, Any]:
    """The entries of the report on the scale and the heat loss."""
    return {"absolute": scale.absolute_nodes(log, hidden), "heat_loss": None if loss is None else loss._asdict()}


def _unscaled_warnings(powers: list[str]) -> tuple[str, ...]:
    if not powers:
        return ()
    warning = (
        f"The log does not show how much {listed(powers)} warms the node that was given for it, so the weights "
        "there are relative. Check the node and the sign (--power). If they are right, let the power switch "
        "independently of the temperature, and heat a neighbouring node too."
    )
    return (warning,)


def _unit_warnings(head: Stretch, powers: Iterable[int], inputs: tuple[str, ...]) -> tuple[str, ...]:
    """Warnings on the powers, given by their numbers among the inputs, that look like a meter or a switch."""
    meters = []
    switches = []
    for number in powers:
        column = head.inputs[:, number]
        values = column[np.isfinite(column)]
        if _is_meter(values):
            meters.append(inputs[number])
        if _is_switch(values):
            switches.append(inputs[number])
    warnings = []
    if meters:
        warnings.append(
            f"The values of {listed(meters)} only ever rise, like the count of an energy meter. --power needs a rate, "
            "so give their unit, as in --unit COLUMN kWh."
        )
    if switches:
        warnings.append(
            f"The values of {listed(switches)} switch between 0 and 1, so the weights and the heat loss take that "
            "power as 1. For W/K, give each heater's power, as in --rating COLUMN 2kW, or name it with --local."
        )
    return tuple(warnings)


def _is_meter(values: Floats) -> bool:
    """Whether the values rise often and never fall."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) > _MOST_RISES)


def _is_switch(values: Floats) -> bool:
    """Whether the values are mostly 0 or 1. A step in which the switch moved may hold the mean over that step."""
    if not len(values):
        return False
    return bool(values.min() == 0 and values.max() == 1 and np.isin(values, (0, 1)).mean() > 1 / 2)
