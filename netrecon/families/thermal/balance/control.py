"""The rooms under ideal thermostats. In each period, room i has the balance

    p_i + Σ_j g_ij (x_j[k−1] − x_i[k]) = its coefficients · the columns of terms.py,

which is linear in x_i[k]. A thermostat takes the heat p_i that brings its room to the set point, as far as it can.

The log does not show everything, so the model comes in several *variants*, which run side by side. The first is the
best guess. Pairs follow with less and more stored heat, weaker and stronger links, and less and more unlogged heat.

A thermostat keeps the distance from its set point that it had in the log. It has the power limit that the log shows,
and none if the plant never reached one. A plant heats all its rooms when its thermostat calls for heat. Valves without
a logged set point are taken to stay open, and heating curves are not modelled.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netrecon.families.thermal.balance.terms import BalanceTerms
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.schema import Part

VARIANTS = 7
# The pairs of variants that differ in the building itself. The balance has its own error for the unlogged heat.
STRUCTURAL_VARIANTS = slice(1, 5)


@dataclass(frozen=True)
class Thermostats:
    """The rooms' balances and their thermostats, as a result stores them. Heating comes first, and then cooling."""

    coefficients: Floats  # variant × node × column
    links: Floats  # variant × node × node
    shares: Floats  # input × node: the part of each heater's power that goes into each node
    switched: Mask  # the inputs that the thermostats switch
    nodes: Ints  # the room of each thermostat
    offsets: Floats  # 2 × thermostat: how far the room stays above its set point while it is heated, or cooled
    limits: Floats  # 2 × thermostat: the most heat and the most cooling, which is negative. They may be infinite
    spread: Floats  # thermostat × node: the heat into each room for a unit of heat into the thermostat's own
    errors: Floats  # of each node: the root mean square error of its readings, when the fitted log is run again
    storage_is_typical: bool  # the log's set points never moved, so it does not show the stored heat

    PART: ClassVar[Part] = Part.of_same_names(
        "thermostats", "coefficients links shares switched nodes offsets limits spread errors storage_is_typical"
    )

    def run(self, terms: BalanceTerms, past: Floats, inputs: Floats, set_points: Floats) -> tuple[Floats, Floats]:
        """The temperatures and the heat from the thermostats (both period × variant × node) after the `past`.

        `past` holds the temperatures (period × node), and `set_points` is period × thermostat for the later periods.
        `inputs` (period × input) covers both spans. Its switched heaters do not count.
        """
        periods = len(set_points)
        shared_columns = terms.columns(np.zeros(len(inputs)), inputs)[-periods:]
        given_heat = (inputs[-periods:] * ~self.switched) @ self.shares
        # What the weather and the other heaters bring, as period × variant × node. It becomes the temperatures.
        temperatures = given_heat[:, None] - np.einsum("pc,vnc->pvn", shared_columns, self.coefficients, optimize=True)
        stores = self.coefficients[..., terms.stored]
        conductance = self.coefficients[..., terms.is_loss].sum(2) + stores.sum(2) + self.links.sum(2)
        # A room with no link, loss or store keeps its temperature.
        is_isolated = conductance == 0
        conductance[is_isolated] = 1
        own_conductance = conductance[:, self.nodes]

        poles = terms.poles
        averages = terms.averages(np.vstack([past, past[-1]]))[-1]  # node × time scale
        latest = np.tile(past[-1], (VARIANTS, 1))
        heat = np.empty(temperatures.shape)
        for period, set_point in enumerate(set_points):
            from_links = (self.links @ latest[..., None])[..., 0]
            inflow = temperatures[period] + from_links + (stores * averages).sum(2) + is_isolated * latest
            needed = own_conductance * (set_point + self.offsets[:, None]) - inflow[:, self.nodes]
            heating = np.minimum(np.maximum(needed[0], 0), self.limits[0])
            cooling = np.maximum(np.minimum(needed[1], 0), self.limits[1])
            heat[period] = (heating + cooling) @ self.spread
            latest = (inflow + heat[period]) / conductance
            temperatures[period] = latest
            averages = poles * averages + (1 - poles) * latest[..., None]
        return temperatures, heat
