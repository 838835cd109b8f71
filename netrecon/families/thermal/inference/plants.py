"""Plants: heating that warms several nodes at once, such as one boiler or several heaters on one switch.

The rooms of a plant all follow one signal. A neighbour's temperature is then little more than a filtered copy of a
room's own heating, so the regression cannot tell a link from a part of the heater's kernel (collinearity).

A plant is one column that the user has given several nodes, or several heaters whose columns are nearly proportional.
Proportional heaters replace each other in the search for each input's node. So they are recognised as a plant only if
--power or --local names their nodes.

The parts that the nodes get of a plant add up to 1, which can make the scale absolute (see steady.py). A boiler under
one thermostat seldom shows enough for that. The intervals of fitted parts are wide unless the rooms also have heaters
of their own.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.fit.placement import MANY_NODES, shared_input_columns
from netrecon.families.thermal.taps import FASTEST_AVERAGE_TAP, START_TAP
from netrecon.fitting.covariance import Covariance
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import Z_95
from netrecon.solvers.partial_regression import schur_complement

# Two heaters share a switch if one explains this share of the other's variance. That leaves room for meters that are
# each off by a tenth of their reading.
_PROPORTIONAL_R_SQUARED = 0.95


@dataclass(frozen=True)
class Heating:
    """Heating that is switched as one. It is a *plant* if it has several nodes."""

    signals: Ints  # one input, or several that are proportional
    nodes: Ints  # the nodes that it warms

    @property
    def is_plant(self) -> bool:
        """Whether several nodes share it."""
        return len(self.nodes) > 1


def heatings_of(fit: ThermalFit) -> list[Heating]:
    """The plants that the user has named, and then the inputs with one node, of which proportional ones are grouped."""
    heatings = [Heating(np.array([signal]), np.array(nodes)) for signal, nodes in fit.plants.items()]
    inputs = np.flatnonzero(fit.input_nodes != MANY_NODES)
    if not len(inputs):
        return heatings
    signals = fit.bank.nodes + inputs
    count, groups = connected_components(_proportional(fit, signals), directed=False)
    for group in range(count):
        members = groups == group
        heatings.append(Heating(signals[members], np.unique(fit.input_nodes[inputs[members]])))
    return heatings


def nodes_of(heatings: list[Heating], nodes: int) -> Mask:
    """Whether each of so many nodes is warmed by one of these heatings."""
    warmed = np.zeros(nodes, bool)
    for heating in heatings:
        warmed[heating.nodes] = True
    return warmed


def plant_details(
    fit: ThermalFit, heatings: list[Heating], powers: Collection[int], fitted_parts: dict[int, Floats]
) -> list[dict[str, Any]]:
    """The entry `plants` of the report: the inputs and the nodes of each, and each node's part with its 95% interval.

    `powers` are the signals that are the power of one node, and `fitted_parts` is `SteadyConductances.parts`.
    """
    log = fit.equations.grid.trajectory
    entries = []
    for plant in heatings:
        if not plant.is_plant:
            continue
        nodes = [log.nodes[node] for node in plant.nodes]
        inputs = [log.inputs[signal - len(log.nodes)] for signal in plant.signals]
        entry: dict[str, Any] = {"inputs": inputs, "nodes": nodes, "parts": None, "intervals": None}
        if all(signal in powers for signal in plant.signals):
            entry["parts"] = dict(zip(nodes, _logged_parts(fit, plant).tolist(), strict=True))
        elif len(plant.signals) == 1 and plant.signals[0] in fitted_parts:
            parts = fitted_parts[plant.signals[0]][:, plant.nodes]  # fit × node
            half_widths = Z_95 * Covariance.of_refits(parts).errors
            limits = np.column_stack([parts[0] - half_widths, parts[0] + half_widths]).clip(0, 1)
            entry["parts"] = dict(zip(nodes, parts[0].tolist(), strict=True))
            entry["intervals"] = dict(zip(nodes, limits.tolist(), strict=True))
        entries.append(entry)
    return entries


def _logged_parts(fit: ThermalFit, plant: Heating) -> Floats:
    """Each node's part of a plant of proportional powers, from the standard deviations of their columns."""
    bank = fit.bank
    columns = bank.columns_of(plant.signals, [START_TAP])
    squares = schur_complement(fit.products, np.array([bank.constant_column]), columns).diagonal()
    sizes = np.bincount(fit.input_nodes[plant.signals - bank.nodes], weights=np.sqrt(squares))
    parts: Floats = sizes[plant.nodes] / sizes.sum()
    return parts


def _proportional(fit: ThermalFit, signals: Ints) -> Mask:
    """The pairs (signal × signal) with a large positive partial correlation, given the shared inputs.

    Those are projected out because separate thermostats, too, all follow the weather. A common setback makes them jump
    together as well. So the correlation must also hold at the middle time scale, where each answers its own room.
    """
    bank = fit.bank
    controls = shared_input_columns(bank, fit.input_nodes)
    middle_tap = FASTEST_AVERAGE_TAP + int(np.searchsorted(bank.scales, bank.middle))
    proportional = np.ones((len(signals), len(signals)), bool)
    for tap in (START_TAP, middle_tap):
        products = schur_complement(fit.products, controls, bank.columns_of(signals, [tap]))
        squares = products.diagonal()
        proportional &= (products > 0) & (products**2 > _PROPORTIONAL_R_SQUARED * np.outer(squares, squares))
    return proportional
