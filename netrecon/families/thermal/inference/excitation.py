"""The test of excitation: whether a node's heater moves it, or only answers its disturbances.

In closed loop, least squares is biased by the part of a regressor that the loop itself makes (Forssell and Ljung,
1999). Let x be a node and u its heater, both after one low-pass filter, and with the neighbours and the other inputs
projected out. The heat balance is then about  u = G x − d,  for the disturbance d. There are three cases:

- A set point or a timer moves x independently of d. Then x and u have a positive correlation ρ, and ρ² is the share of
  the heater's variance that is due to this excitation.
- d moves x, and the controller lowers u in response. Then ρ is near zero or negative.
- x only cycles within a thermostat's band. A filter that is slow enough to give a positive ρ then leaves little of x.

The test tries each time scale of the filter bank. It uses ratios of variances, and a longer log only adds time scales,
so a longer log of the same experiment passes too.

Under PI control with a common setback, a room that recovers at another pace than its neighbours can pass as excited.
Its links are then real, but their intervals can miss the true weights.
"""

from collections.abc import Collection

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.inference.plants import Heating, nodes_of
from netrecon.families.thermal.taps import FASTEST_AVERAGE_TAP, START_TAP
from netrecon.model.arrays import Floats, Mask
from netrecon.solvers.partial_regression import schur_complement

# A filter counts if most of the node's variance passes it.
_MIN_PASSED_SHARE = 1 / 2
# Below this correlation, the disturbances make over three quarters of the heater's variance.
_MIN_CORRELATION = 1 / 2


def excited_nodes(
    fit: ThermalFit, heatings: list[Heating], powers: Collection[int], directions: Floats, listed: Mask
) -> Mask:
    """The nodes that move for a cause outside the loops: a heater of their own moves them, or they have no heating.

    They count only if `listed` links connect them with a node whose heater both moves it and shows a steady effect, as
    their weights otherwise have no scale. `directions` is that of `SteadyConductances`. It gives the sign that ρ must
    have, except for the signals that are `powers`, which are known to warm.
    """
    nodes = fit.bank.nodes
    moving = ~nodes_of(heatings, nodes)
    gives_scale = np.zeros(nodes, bool)
    for heating in heatings:
        if heating.is_plant:
            continue
        node = heating.nodes[0]
        heater = heating.signals[0]
        direction = 1 if heater in powers else directions[node, heater]
        if (direction * _slow_correlations(fit, heating) > _MIN_CORRELATION).any():
            moving[node] = True
            gives_scale[node] |= directions[node, heating.signals].any()
    _, components = connected_components(listed, directed=False)
    return moving & np.isin(components, components[gives_scale])


def _slow_correlations(fit: ThermalFit, heating: Heating) -> Floats:
    """ρ of a heater and its node, for each low-pass filter that passes most of the node's variance."""
    unfiltered_squares = _partial_products(fit, heating, START_TAP)[0, 0]
    correlations = []
    for tap in range(FASTEST_AVERAGE_TAP, FASTEST_AVERAGE_TAP + len(fit.bank.scales)):
        products = _partial_products(fit, heating, tap)
        squares = products.diagonal()
        if squares[0] <= _MIN_PASSED_SHARE * unfiltered_squares or (squares <= 0).any():
            break
        correlations.append(products[0, 1] / np.sqrt(squares.prod()))
    return np.array(correlations)


def _partial_products(fit: ThermalFit, heating: Heating, tap: int) -> Floats:
    """The products (2 × 2) of this tap of the node and of its heater, after a regression.

    The regressors are the same tap of the node's shortlisted neighbours, and all taps of its other inputs.
    """
    bank = fit.bank
    terms = fit.terms[heating.nodes[0]]
    other_inputs = np.setdiff1d(terms.drivers, heating.signals)
    controls = np.concatenate(
        [bank.columns_of(terms.neighbours, [tap]), bank.columns_of(other_inputs), [bank.constant_column]]
    )
    node_and_heater = bank.columns_of(np.array([terms.node, heating.signals[0]]), [tap])
    return schur_complement(fit.products, controls, node_and_heater)
