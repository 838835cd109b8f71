"""A force that is logged a little late or early. The network is the same, and only its scale is in doubt."""

from dataclasses import replace

import numpy as np

from netrecon.families.mechanical.equations import highest_frequency
from netrecon.families.mechanical.weak_form import WeakForm
from netrecon.families.scale import Scale
from netrecon.fitting.drivers import Drivers
from netrecon.model.arrays import Floats
from netrecon.model.chances import Z_95

# A force that is held from row to row seems about half a row off. This limit lies halfway from there to a whole row.
_HELD_ROWS = 3 / 4


def with_late_forces(
    scale: Scale, forces: dict[int, int], drivers: Drivers, matrix: Floats, form: WeakForm, inputs: tuple[str, ...]
) -> tuple[Scale, tuple[str, ...]]:
    """The scale with an error that allows for the forces' delays, and a warning on each whose delay dominates it.

    `forces` maps each force's row among the drivers [1, u, u′, x′] to its node. The gains B of u and B′ of u′ give the
    delay δ = B′ / B. The fit absorbs its first order, and B is off by up to the share (ωδ)², with ω the highest
    frequency of X.
    """
    warnings = []
    for row, node in forces.items():
        derivative_row = row + len(inputs)
        delay = drivers.gains[derivative_row, node] / drivers.gains[row, node]
        margin = Z_95 * drivers.errors[derivative_row, node] / drivers.gains[row, node]
        if not scale.absolute[node] or abs(delay) - margin <= _HELD_ROWS * form.step:
            continue
        share = (highest_frequency(matrix) * delay) ** 2
        if share <= Z_95 * scale.error[node]:
            continue
        scale = replace(scale, error=np.where(scale.absolute, np.hypot(scale.error, share / Z_95), scale.error))
        warnings.append(
            f"The force {inputs[row - 1]} is logged about {abs(delay) / form.step:.1f} rows "
            f"{'late' if delay > 0 else 'early'}, which widens all intervals. Give it the same filter and clock as the "
            "other channels."
        )
    return scale, tuple(warnings)
