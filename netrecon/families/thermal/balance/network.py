"""Make the reported network agree with the heat loss, by taking its leaks and gains from the rooms' balances."""

from dataclasses import replace

import numpy as np

from netrecon.families.thermal.balance.heat_loss import HeatLoss
from netrecon.families.thermal.balance.rooms import RoomFitter
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.model.arrays import Floats, Mask


def heater_shares(judgement: ThermalJudgement, heaters: dict[int, tuple[int, ...]]) -> Floats:
    """The part of each input's power that goes into each node (input × node), which is 0 for all but the `heaters`.

    A plant has the parts that were fitted, if it warms all of its nodes in that fit. Otherwise they are equal.
    """
    steady = judgement.steady
    fitted = (steady.gains[0] * steady.capacity[0, :, None]).T
    shares = np.zeros(fitted.shape)
    for number, its_nodes in heaters.items():
        nodes = list(its_nodes)
        is_shown = steady.absolute[nodes].all() and (fitted[number, nodes] > 0).all()
        parts = fitted[number, nodes] if is_shown else np.ones(len(nodes))
        shares[number, nodes] = parts / parts.sum()
    return shares


def link_matrix(judgement: ThermalJudgement, values: Floats) -> Floats:
    """A value for each listed link, as a symmetric matrix (node × node)."""
    links = judgement.links
    nodes = judgement.fit.bank.nodes
    matrix = np.zeros((nodes, nodes))
    matrix[links.source, links.target] = values
    return matrix + matrix.T


def with_scaled_leaks(judgement: ThermalJudgement, loss: HeatLoss) -> ThermalJudgement:
    """The judgement with leaks that add up to the heat loss, which is known better than they are."""
    leaks = judgement.steady.leak[0].clip(0)
    total = leaks[loss.inside].sum()
    if loss.interval is None or total == 0 or not judgement.steady.absolute[loss.inside].all():
        return judgement
    return _with_leaks(judgement, leaks * loss.interval.value / total, loss.inside)


def heated_parts(judgement: ThermalJudgement, fitter: RoomFitter) -> Mask:
    """The nodes that are heated, or linked to a heated one by some path."""
    parts = judgement.finding.estimate.components
    return np.isin(parts, parts[fitter.shares.any(0)])


def with_room_balances(judgement: ThermalJudgement, fitter: RoomFitter) -> ThermalJudgement:
    """The judgement with the leaks and gains of the rooms' balances, in the `heated_parts` of the network."""
    rooms = heated_parts(judgement, fitter)
    relative = rooms & ~judgement.steady.absolute
    if relative.any():
        # Relative capacities have a mean of 1.
        judgement = _with_rough_scale(judgement, relative, _rough_capacity(fitter))

    terms = fitter.terms
    coefficients = fitter.steady(link_matrix(judgement, judgement.links.weight))
    steady = judgement.steady
    gains = (coefficients[:, terms.inputs] + fitter.shares.T) / steady.capacity[0, :, None]
    # The resampled fits move with the first, and so keep their spread.
    steady = replace(steady, gains=steady.gains + (gains - steady.gains[0]) * rooms[:, None])
    return _with_leaks(replace(judgement, steady=steady), coefficients[:, terms.is_loss].sum(1), rooms)


def _with_leaks(judgement: ThermalJudgement, leaks: Floats, replaced: Mask) -> ThermalJudgement:
    """The judgement with these leaks at the `replaced` nodes, and with their intervals widened to hold them."""
    finding = judgement.finding
    node, _ = finding.estimate.space.ends(finding.estimate.keys)
    values = np.where(~finding.pairs & replaced[node], leaks[node], finding.estimate.values)
    finding = replace(
        finding,
        estimate=replace(finding.estimate, values=values),
        low=np.minimum(finding.low, values),
        high=np.maximum(finding.high, values),
    )
    return replace(judgement, finding=finding)


def _rough_capacity(fitter: RoomFitter) -> float:
    """The heat that warms the mean heated room by a degree within a period, which stands for its capacity."""
    balance = fitter.controlled.balance
    nodes = len(balance.weights)
    coefficients = fitter.coefficients(np.zeros((nodes, nodes)))
    power = coefficients[:, fitter.terms.stored].sum() + balance.heat_loss.value
    return float(power * balance.period / np.count_nonzero(balance.weights))


def _with_rough_scale(judgement: ThermalJudgement, relative: Mask, factor: float) -> ThermalJudgement:
    """The judgement with the `relative` nodes scaled by this factor. It is a guess, so their links get no bounds."""
    factors = np.where(relative, factor, 1.0)
    steady = judgement.steady
    steady = replace(
        steady,
        conductance=steady.conductance * factors[:, None],
        scale=steady.scale * factors,
        capacity=steady.capacity * factors,
        leak=steady.leak * factors,
        absolute=steady.absolute | relative,
    )
    finding = judgement.finding
    estimate = finding.estimate
    node, _ = estimate.space.ends(estimate.keys)
    finding = replace(
        finding,
        estimate=replace(estimate, values=estimate.values * factors[node], capacity=steady.capacity[0]),
        low=np.where(relative[node], 0, finding.low),
        high=np.where(relative[node], np.inf, finding.high),
        resolution=None if len(relative) > 1 else finding.resolution,
    )
    return replace(judgement, finding=finding, steady=steady)
