"""Fit the variants of control.py, and learn from the log what each thermostat does."""

from dataclasses import replace

import numpy as np

from netrecon.families.thermal.balance.control import Thermostats
from netrecon.families.thermal.balance.heat_loss import Controlled
from netrecon.families.thermal.balance.network import link_matrix
from netrecon.families.thermal.balance.rooms import RoomFitter
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.rows.equations import Equations
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import Z_95

# The stored heat is trusted to this factor, which also spans the light and the heavy buildings of ISO 13790.
_STORAGE_FACTOR = 2
# Where the links are not determined, a room's links add up to this many times a mean room's loss, within a factor. The
# ends of that range are insulated partitions and open doors.
_TYPICAL_LINKS = 3
_LINK_FACTOR = 4
# A plant is at its limit within this share of its highest power. It has shown a limit if it is there in as large a
# share of the rows.
_AT_LIMIT = 0.02
# The log is run again over this many windows at most, which gives the errors to a tenth.
_MOST_REPLAYED_WINDOWS = 60


def fit_thermostats(judgement: ThermalJudgement, fitter: RoomFitter, nodes: Ints) -> Thermostats:
    """The model for plans. `nodes` has the room of each set point."""
    balance = fitter.controlled.balance
    shares = fitter.shares
    links, weak_links, strong_links = _link_variants(judgement, balance.heat_loss.value)
    coefficients = fitter.coefficients(links)

    less_stored, more_stored, less_gain, more_gain = np.array([coefficients] * 4)
    terms = balance.terms
    less_stored[:, terms.stored] /= _STORAGE_FACTOR
    more_stored[:, terms.stored] *= _STORAGE_FACTOR
    losses = coefficients[:, terms.is_loss].sum(1)
    unlogged_heat = Z_95 * balance.scatter * losses / losses.sum()
    less_gain[:, terms.constant] -= unlogged_heat
    more_gain[:, terms.constant] += unlogged_heat
    with_other_links = [fitter.coefficients(weak_links), fitter.coefficients(strong_links)]

    switched = np.asarray(shares[:, nodes].any(1))
    own_shares = shares[:, nodes]
    limits = _limits(judgement.fit.equations, own_shares)
    thermostats = Thermostats(
        coefficients=np.array([coefficients, less_stored, more_stored, *with_other_links, less_gain, more_gain]),
        links=np.array([links, links, links, weak_links, strong_links, links, links]),
        shares=shares,
        switched=switched,
        nodes=nodes,
        offsets=_offsets(fitter, own_shares, nodes, limits),
        limits=limits,
        spread=_spread(np.abs(fitter.by_period.inputs).mean(0), shares, switched, nodes),
        errors=np.zeros(len(links)),
        storage_is_typical=fitter.storage_is_typical,
    )
    return replace(thermostats, errors=_replay_errors(thermostats, fitter.controlled))


def _link_variants(judgement: ThermalJudgement, heat_loss: float) -> list[Floats]:
    """The links (node × node), and their lower and upper limits. Unless all are determined, all pairs are alike.

    Equal links matter only for a plan that treats the rooms differently, as little heat flows between rooms that are
    alike.
    """
    links = judgement.links
    is_connected = not judgement.finding.estimate.components.any()
    if is_connected and links.determined.all() and np.isfinite(links.high).all():
        lowest = np.maximum(links.low, links.weight / _LINK_FACTOR)
        return [link_matrix(judgement, weights) for weights in (links.weight, lowest, links.high)]
    nodes = judgement.fit.bank.nodes
    typical = _TYPICAL_LINKS * heat_loss / (nodes * (nodes - 1)) * (1 - np.eye(nodes))
    return [typical, typical / _LINK_FACTOR, typical * _LINK_FACTOR]


def _limits(equations: Equations, own_shares: Floats) -> Floats:
    """The most heat and cooling (2 × thermostat) in any row. It is infinite if the plant never stayed at that power."""
    nodes = equations.bank.nodes
    signs = np.array([1, -1])[:, None, None]

    def powers(values: Floats) -> Floats:
        """The heating and the cooling of each thermostat's room, as 2 × row × thermostat, and both positive."""
        signed: Floats = signs * (values[:, nodes:] @ own_shares)
        return signed.clip(0)

    highest = np.max([powers(piece.values).max(1) for piece in equations.pieces()], axis=0)
    # A meter's offset is no plant.
    highest[highest < _AT_LIMIT * highest.max(0)] = 0
    near_highest = (1 - _AT_LIMIT) * highest[:, None]
    rows_at_limit = np.sum([(powers(piece.values) >= near_highest).sum(1) for piece in equations.pieces()], axis=0)
    limits: Floats = signs[:, 0] * np.where(rows_at_limit > _AT_LIMIT * equations.steps, highest, np.inf)
    return limits


def _offsets(fitter: RoomFitter, own_shares: Floats, nodes: Ints, limits: Floats) -> Floats:
    """The median of each room's temperature less its set point (2 × thermostat), while it is heated and while cooled.

    The periods in which the plant is at its limit do not count, unless there are no others.
    """
    rows = fitter.by_period
    deviations = rows.temperatures[:, nodes] - rows.set_points
    heat = rows.inputs @ own_shares
    offsets = np.zeros(limits.shape)
    for (side, thermostat), limit in np.ndenumerate(limits):
        power = heat[:, thermostat] * np.sign(limit)
        is_working = power > _AT_LIMIT * np.abs(heat[:, thermostat]).max()
        is_in_control = is_working & (power < (1 - _AT_LIMIT) * abs(limit))
        periods = is_in_control if is_in_control.any() else is_working
        if periods.any():
            offsets[side, thermostat] = np.median(deviations[periods, thermostat])
    # No thermostat cools a room below where it heats it.
    offsets[1] = offsets.max(0)
    return offsets


def _spread(mean_powers: Floats, shares: Floats, switched: Mask, nodes: Ints) -> Floats:
    """The heat into each room for a unit of heat into each thermostat's room (thermostat × node).

    The heaters of a thermostat's room divide its heat as they did on average. A plant also heats its other rooms, in
    proportion to what its thermostats ask of it.
    """
    own_shares = shares[switched][:, nodes]  # heater × thermostat
    mean_heat = own_shares * mean_powers[switched, None]
    parts = np.divide(mean_heat, mean_heat.sum(0), out=np.zeros(mean_heat.shape), where=mean_heat > 0)
    plant_powers = parts / own_shares.sum(1, keepdims=True)
    spread: Floats = plant_powers.T @ shares[switched]
    spread[:, nodes] = np.eye(len(nodes))
    return spread


def _replay_errors(thermostats: Thermostats, controlled: Controlled) -> Floats:
    """Each node's error when the end of the longest part of the log is run from its weather and set points alone.

    It includes the swing of the readings within a period, as under an on/off heater.
    """
    terms = controlled.balance.terms
    nodes = len(thermostats.errors)
    part = max(controlled.windows.parts, key=lambda part: len(part.means))
    periods = slice(-_MOST_REPLAYED_WINDOWS * terms.count, None)
    measured, inputs, set_points = np.hsplit(part.means[periods], [nodes, nodes + len(terms.roles)])
    first = min(terms.count, len(measured) - 1)
    simulated, _ = thermostats.run(terms, measured[:first], inputs, set_points[first:])
    squares = (simulated[:, 0] - measured[first:]) ** 2 + part.variances[periods][first:, :nodes]
    errors: Floats = np.sqrt(squares.mean(0))
    return errors
