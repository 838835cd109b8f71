"""The energy signature as a figure shows it: a partial residual plot of the heat balance."""

import numpy as np

from netrecon.families.thermal.balance.whole import Balance, Windows
from netrecon.model.node_values import EnergySignature


def energy_signature(balance: Balance, windows: Windows, *, is_daily: bool) -> EnergySignature:
    """The signature of a balance that has an outdoor temperature. Its slope is the loss to that.

    For the logged heating P, the columns A (window × column) and the coefficients θ, the corrected heating is
    P − (c − mean c), where c = A θ over all columns but that of the outdoor temperature.
    """
    disjoint = slice(None, None, windows.count)
    columns = windows.means([balance.columns(part.means) for part in windows.parts])[disjoint]
    heating = windows.means([balance.heating(part.means) for part in windows.parts])[disjoint]
    outdoor = balance.terms.inputs.start + balance.outdoor
    other_terms = np.delete(columns, outdoor, axis=1) @ np.delete(balance.coefficients, outdoor)
    return EnergySignature(
        difference=columns[:, outdoor],
        heating=heating,
        corrected=heating - (other_terms - other_terms.mean()),
        slope=float(balance.coefficients[outdoor]),
        is_daily=is_daily,
    )
