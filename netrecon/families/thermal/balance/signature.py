"""The energy signature as a figure shows it: a partial residual plot of the heat balance."""

import numpy as np

from netrecon.families.thermal.balance.roles import Role
from netrecon.families.thermal.balance.whole import Balance, Windows
from netrecon.model.arrays import Mask
from netrecon.model.node_values import EnergySignature


def signature_under_thermostats(balance: Balance, windows: Windows, *, is_daily: bool) -> EnergySignature:
    """The signature whose slope is the loss to the outdoors. The losses to other boundaries count as corrections."""
    column = _outdoor_column(balance)
    is_outdoor_loss = np.arange(balance.terms.size) == column
    return _signature(balance, windows, is_outdoor_loss, float(balance.coefficients[column]), is_daily=is_daily)


def signature_in_open_loop(balance: Balance, windows: Windows, heat_loss: float, *, is_daily: bool) -> EnergySignature:
    """The signature whose slope is the whole heat loss, which may come from the nodes' leaks."""
    return _signature(balance, windows, balance.terms.is_loss, heat_loss, is_daily=is_daily)


def _signature(balance: Balance, windows: Windows, in_slope: Mask, slope: float, *, is_daily: bool) -> EnergySignature:
    """For the columns A (window × column) and coefficients θ, the corrected heating is P − (c − mean c).

    Here P is the logged heating, and c = A θ over the columns that are not `in_slope`.
    """
    terms = balance.terms
    first_input = len(balance.weights)
    inputs = [part.means[:, first_input : first_input + len(terms.roles)] for part in windows.parts]
    disjoint = slice(None, None, windows.count)
    columns = windows.means([balance.columns(part.means) for part in windows.parts])[disjoint]
    heating = windows.means([terms.heating(part) for part in inputs])[disjoint]
    other_terms = columns[:, ~in_slope] @ balance.coefficients[~in_slope]
    return EnergySignature(
        difference=columns[:, _outdoor_column(balance)],
        heating=heating,
        corrected=heating - (other_terms - other_terms.mean()),
        slope=slope,
        is_daily=is_daily,
    )


def _outdoor_column(balance: Balance) -> int:
    return int(balance.terms.inputs.start + balance.roles.tolist().index(Role.OUTDOOR))
