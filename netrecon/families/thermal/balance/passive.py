"""The rooms' balances of rooms.py as a model on the taps of the filter bank, which is passive and so stable.

The fastest store becomes the room's own capacity C. With K for the sum of its links, losses and other stores, a step
of the duration Δt is implicit in the room's own temperature:

    (C / Δt + K) (x[k+1] − x[k]) = the heat that flows into the room at k.
"""

import numpy as np

from netrecon.families.thermal.balance.rooms import RoomFitter
from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.taps import START_TAP
from netrecon.model.arrays import Floats
from netrecon.model.filter_bank import FilterBank


def passive_kernels(fit: ThermalFit, fitter: RoomFitter, links: Floats) -> Floats:
    """θ (node × regressor) for these links (node × node). A node with no link, loss or store has a row of zeros."""
    bank = fit.bank
    terms = fitter.terms
    each_node = np.arange(bank.nodes)
    coefficients = fitter.coefficients(links)
    steps_per_period = fitter.controlled.balance.period / fit.equations.grid.step
    present = np.eye(bank.width)[START_TAP]

    stores = coefficients[:, terms.stored]
    capacity = stores[:, 0] * terms.delays[0] * steps_per_period
    conductance = links.sum(1) + coefficients[:, terms.is_loss].sum(1) + stores[:, 1:].sum(1)
    from_stores = stores[:, 1:] @ _delaying_kernels(bank, terms.delays[1:] * steps_per_period)
    lag_kernels = _delaying_kernels(bank, terms.lag_delays * steps_per_period) - present

    heat = np.zeros(fit.coefficients.shape)
    kernels = bank.by_signal(heat)
    kernels[..., START_TAP] = np.hstack([links, coefficients[:, terms.inputs] + fitter.shares.T])
    kernels[each_node, each_node] = from_stores - np.outer(conductance, present)
    kernels[:, bank.nodes :] += coefficients[:, terms.lags] @ lag_kernels
    heat[:, bank.constant_column] = coefficients[:, terms.constant] + kernels.sum(2) @ fit.equations.centre
    divisor = (capacity + conductance)[:, None]
    return np.asarray(np.divide(heat, divisor, out=np.zeros(heat.shape), where=divisor > 0))


def _delaying_kernels(bank: FilterBank, delays: Floats) -> Floats:
    """For each mean delay in steps, the mixture (delay × tap) of the two taps around it, or the slowest tap."""
    tap_delays = np.append(0, np.cumsum(bank.scales))
    kernels = np.zeros((len(delays), bank.width))
    for tap, is_tap in enumerate(np.eye(len(tap_delays)), start=START_TAP):
        kernels[:, tap] = np.interp(delays, tap_delays, is_tap)
    return kernels
