"""Sensors that wander slowly, and the prewhitened fit that is not misled by them.

The instruments are valid only if the errors are uncorrelated beyond the kernel's length. A slow error of a sensor is
not, and biases the springs towards zero. Its differences are nearly white, and the differences of all signals obey the
same equation as the signals. Differencing weakens the slow modes, so it is kept for the logs that need it.

A sensor that wanders by more than its signal, or as fast as the slowest mode, may still leave nothing determined.
"""

from dataclasses import replace

import numpy as np

from netrecon.families.mechanical.rows import SecondOrderRowBuilder
from netrecon.families.mechanical.sensors.free_fit import FreeFit
from netrecon.fitting.spectrum import periodogram

# The share of the signal's band that counts as slow. White errors have about this share of their power there.
_SLOW_BAND = 1 / 8


def wandering_node(prewhitened: SecondOrderRowBuilder) -> int | None:
    """The node whose sensor best explains the slow errors of the plain equations. None unless they dominate one.

    The errors are taken at the X of the prewhitened rows, because the plain fit would have absorbed them. A slow error
    w of sensor j adds −X_ij w to the equation of each node i, so the errors are matched with each column of X.
    """
    matrix = FreeFit.of(prewhitened.first_rows()).matrix
    form = replace(prewhitened.plan.form, prewhitened=False)
    errors = form.errors(prewhitened.excerpts, matrix)
    power = periodogram(errors)
    slow = slice(int(_SLOW_BAND * len(power) / form.width))
    if not (power[slow].sum(0) > power.sum(0) / 2).any():
        return None
    directions = matrix / np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)
    return int(periodogram(errors @ directions)[slow].sum(0).argmax())


def wander_warnings(nodes: tuple[str, ...], wandering: int | None) -> tuple[str, ...]:
    """The warning that the fit was prewhitened, if there is a `wandering` node."""
    if wandering is None:
        return ()
    return (
        f"The errors are mostly slow, as if the sensor of {nodes[wandering]} wandered, or a slow force there were not "
        "logged. So the differences of the samples were fitted.",
    )
