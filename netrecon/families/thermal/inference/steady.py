"""From the steady effects of all nodes to the rc network of the steady conductances.

Node i's equation is a heat balance divided by an unknown scale s_i. With r_ij the sum of its kernel for node j, the
conductance is g_ij = s_i r_ij = s_j r_ji (reciprocity), which ties the scales of a connected part together. An input
that is a power has Σ s_i b_i = 1 over the nodes that it heats, with b_i the sum of its kernel at node i. That makes the
scales of their connected part absolute. Where a plant heats several nodes, s_i b_i is the part that node i gets.

Arrays have a first axis of fits: the fit to the whole log, then those to resampled logs.

Without a power, all weights of a connected part share one unknown factor, which a lagging sensor shifts. With or
without one, a poorly known scale can make the interval of a determined link reach 0. The link then exists, but its size
is open.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.inference.effects import ResampledEffects, bootstrap_spread
from netrecon.families.thermal.inference.plants import Heating
from netrecon.fitting.block_weights import DRAWN, DRAWS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.capacities import LOG_WIDTH, part_means

# The least relative error of a steady effect, when two ends are compared. Sensors' gains alone differ by about as much.
_RECIPROCITY = 0.02
# The rounds of iteratively reweighted least squares for the scales.
_REWEIGHTINGS = 5
# An equation for the scales loses weight from this many standard errors on, so that one false link cannot distort all.
_OUTLIER_ERRORS = 3
# A steady gain is used from this many standard errors on. Below that, its logarithm is mostly noise.
SIGNIFICANT_GAIN = 2


@dataclass(frozen=True)
class SteadyConductances:
    """The rc network that has the same steady state as the fitted model, for each fit."""

    conductance: Floats  # fit × node × node
    scale: Floats  # fit × node
    capacity: Floats  # fit × node
    leak: Floats  # fit × node; noise can make it negative
    gains: Floats  # fit × node × input: the matrix B of dx/dt = X x + B u
    disagreement: Floats  # node × node: half the difference of the two ends' conductances, where beyond their errors
    absolute: Mask  # of each node: a power fixes its scale
    heated: Mask  # of each node: it has a heater whose steady effect shows
    # node × signal: the sign of each steady effect that shows, and otherwise 0. A power shows only if it warms.
    directions: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    # For each power that fixes a scale, the part of it that each node gets (fit × node).
    parts: dict[int, Floats] = field(default_factory=dict)


def steady_network(
    effects: ResampledEffects,
    listed: Mask,
    errors_at_zero: Floats,
    heaters: dict[int, int],
    powers: dict[int, tuple[int, ...]],
    plants: list[Heating],
    step: float,
) -> SteadyConductances:
    """Find the scales from the `listed` pairs and the powers, and apply them to the effects.

    `heaters` maps a node to the signal that acts on it alone, and `powers` maps a signal that is a power to its nodes.
    `errors_at_zero` (node × node) is the standard error of each end that the fit put at zero, where resampling cannot
    show one. `step` is the duration of a row. A connected part without a power gets a mean capacity of 1.
    """
    nodes = len(listed)
    steady = effects.steady
    errors = bootstrap_spread(steady)
    off_diagonal = ~np.eye(nodes, dtype=bool)
    rates = steady[..., :nodes] * off_diagonal
    error_floors = np.where(rates[0] > 0, _RECIPROCITY * rates[0], errors_at_zero)
    rate_errors = np.hypot(errors[:, :nodes], error_floors)

    significant = np.abs(steady[0]) > SIGNIFICANT_GAIN * errors
    directions = np.sign(steady[0]) * significant
    directions[:, list(powers)] = directions[:, list(powers)].clip(0)
    heated = np.array([node in heaters and directions[node, heaters[node]] != 0 for node in range(nodes)])
    unscaled_capacity = step * _node_capacities(effects.capacity, heated)

    _, components = connected_components(listed, directed=False)
    showing = {signal for node, signal in np.argwhere(directions > 0).tolist() if powers.get(signal) == (node,)}
    for plant in plants:
        if all(signal in powers for signal in plant.signals) and _plant_warms(steady, plant, components):
            showing.update(plant.signals.tolist())
    power_signals = [
        signal for signal in powers if signal in showing and (steady[0, list(powers[signal]), signal] > 0).any()
    ]
    # A node gets no negative part of a power, and none of a power that is not named for it.
    gets_part = np.zeros((nodes, len(power_signals)), bool)
    for number, signal in enumerate(power_signals):
        gets_part[list(powers[signal]), number] = True
    gets_part &= steady[0][:, power_signals] > 0
    power_gains = steady[..., power_signals] * gets_part  # fit × node × power
    scale = np.exp(_log_scales(rates, rate_errors, listed, unscaled_capacity[0], power_gains))

    absolute = np.isin(components, components[gets_part.any(1)])
    mean_capacity = part_means((scale * unscaled_capacity).T, components).T
    scale /= np.where(absolute, 1, mean_capacity)
    heat = scale[..., None] * np.where(gets_part, power_gains.clip(0), 0)
    parts = heat / np.maximum(heat.sum(1, keepdims=True), np.finfo(float).tiny)

    conductance, disagreement = _pooled_ends(scale, rates, rate_errors)
    return SteadyConductances(
        conductance=conductance,
        scale=scale,
        capacity=scale * unscaled_capacity,
        leak=-scale * steady[..., :nodes].sum(2),
        gains=steady[..., nodes:] / unscaled_capacity[..., None],
        disagreement=disagreement,
        absolute=absolute,
        heated=heated,
        directions=directions,
        parts=dict(zip(power_signals, parts.transpose(2, 0, 1), strict=True)),
    )


def _plant_warms(steady: Floats, plant: Heating, components: Ints) -> bool:
    """Whether a plant raises the steady temperature of its nodes, in the fit and in every draw of the bootstrap.

    `steady` is fit × node × signal. With R its columns of the nodes and b that of the plant, the rise is −R⁻¹ b. It is
    known far better than b, which is confounded with the links. It is a mean over the plant's nodes, which must lie in
    one connected part, as one equation can fix only one scale.
    """
    if len(set(components[plant.nodes])) > 1:
        return False
    nodes = len(components)
    for effects in [steady[0], *steady[DRAWN]]:
        rise = np.linalg.lstsq(-effects[:, :nodes], effects[:, plant.signals].sum(1))[0]
        if rise[plant.nodes].mean() <= 0:
            return False
    return True


def _pooled_ends(scale: Floats, rates: Floats, rate_errors: Floats) -> tuple[Floats, Floats]:
    """Each conductance as the inverse-variance weighted mean of s_i r_ij and s_j r_ji, and their disagreement."""
    ends = scale[..., None] * rates
    precision = np.maximum(scale[0, :, None] * rate_errors, 1e-100) ** -2.0
    weight = precision / (precision + precision.T)
    conductance = weight * ends + (weight * ends).transpose(0, 2, 1)
    variance_of_difference = bootstrap_spread(ends - ends.transpose(0, 2, 1)) ** 2
    excess = np.maximum((ends[0] - ends[0].T) ** 2 - variance_of_difference, 0)
    return conductance, np.sqrt(excess * weight * weight.T)


def _node_capacities(estimates: Floats, heated: Mask) -> Floats:
    """One capacity (fit × node) from the two estimates of `ResampledEffects.capacity`.

    The response to a heater shows the node's own capacity. Its neighbours act through walls, so the response to them
    includes a part of the walls. A node without a heater is assumed to have the same ratio of the two as the heated
    nodes. It takes their median ratio, but in the bootstrap's draws each ratio in turn, so that the intervals include
    the uncertainty of this assumption.
    """
    by_neighbours = estimates[..., 0]
    by_heater = estimates[..., 1]
    ratios = np.ones(1)
    if heated.any():
        ratios = np.minimum(by_heater[0, heated] / by_neighbours[0, heated], 1)
    assumed_ratio = np.full(len(estimates), np.median(ratios))
    assumed_ratio[DRAWN] = np.resize(np.sort(ratios), DRAWS)
    return np.where(heated, by_heater, by_neighbours * assumed_ratio[:, None])


def _log_scales(
    rates: Floats, rate_errors: Floats, listed: Mask, unscaled_capacity: Floats, power_gains: Floats
) -> Floats:
    """log s (fit × node), by iteratively reweighted least squares with Cauchy weights, on three kinds of equation:

        log s_i − log s_j = log r_ji − log r_ij   for a link whose rate is positive at both ends,
        log Σ s_i b_i = 0                         for a power, with the `power_gains` b (fit × node × power),
        log C_i − log C_j = 0                     for each link, as a weak prior, since only one end may show it.

    Here C_i is s_i times the unscaled capacity. All fits get the weights of the first. Each round linearises the
    powers' equations about the scales of the round before (Gauss–Newton), and the first about equal capacities.
    """
    identity = np.eye(len(listed))

    i, j = np.nonzero(np.triu(listed & (rates[0] > 0) & (rates[0].T > 0)))
    link_rows = identity[i] - identity[j]
    link_targets = _linearised_logs(rates[:, j, i]) - _linearised_logs(rates[:, i, j])
    link_errors = np.hypot(rate_errors[i, j] / rates[0, i, j], rate_errors[j, i] / rates[0, j, i])

    i, j = np.nonzero(np.triu(listed))
    prior_rows = identity[i] - identity[j]
    prior_targets = np.tile(np.log(unscaled_capacity[j] / unscaled_capacity[i]), (len(rates), 1))
    prior_errors = np.full(len(i), LOG_WIDTH)

    log_scales: Floats = -np.log(unscaled_capacity)[None]
    residuals = np.zeros(1)
    for _ in range(_REWEIGHTINGS):
        power_rows, power_targets, power_errors = _power_equations(power_gains, log_scales[0])
        design = np.vstack([link_rows, power_rows, prior_rows])  # equation × node
        targets = np.hstack([link_targets, power_targets, prior_targets])  # fit × equation
        errors = np.concatenate([link_errors, power_errors, prior_errors])
        weights = 1 / np.hypot(errors, residuals / _OUTLIER_ERRORS)
        log_scales = np.linalg.lstsq(design * weights[:, None], (targets * weights).T)[0].T
        residuals = design @ log_scales[0] - targets[0]
    return log_scales


def _power_equations(power_gains: Floats, log_scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows (power × node), targets (fit × power) and errors of log Σ s_i b_i = 0, linearised about the scales s⁰.

    With the parts p_i = s⁰_i b_i / Σ s⁰_j b_j, that is  Σ p_i log s_i = Σ p_i log s⁰_i − log Σ s⁰_i b_i.  For a power
    with one node it is exact: log s_i = −log b_i.
    """
    heat = np.exp(log_scale)[:, None] * power_gains
    totals = heat.sum(1)
    parts = (heat[0] / totals[0]).T
    targets = parts @ log_scale - _linearised_logs(totals)
    errors = np.hypot(bootstrap_spread(totals) / totals[0], _RECIPROCITY)
    return parts, targets, errors


def _linearised_logs(fits: Floats) -> Floats:
    """The logarithms to first order about the first fit, as a resampled value may be zero."""
    relative_change = np.clip(fits / fits[0] - 1, -LOG_WIDTH, LOG_WIDTH)
    logs: Floats = np.log(fits[0]) + relative_change
    return logs
