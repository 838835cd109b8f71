"""Tell measurement noise from random forcing, by the spectrum of what a model leaves of each step.

Forcing is flat over frequency. Noise enters through a difference, so it rises with frequency.
"""

import numpy as np

from netrecon.equations.cleaning import Stretch, interpolated
from netrecon.equations.steps import driver_columns, unexplained
from netrecon.model.arrays import Floats

_BANDS = 24
# A wrong model leaves slow errors. The lowest frequencies are left out so that those stay a misfit, not forcing.
_SLOWEST_CYCLES = 12


def disturbance(excerpts: list[Stretch], matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats]:
    """Each node's measurement noise, and the variance of the white forcing on its rate over one step."""
    bands = [_bands(excerpt, matrix, discrete=discrete) for excerpt in excerpts]
    return _fitted(*(np.vstack(part) for part in zip(*bands, strict=True)))


def _bands(head: Stretch, matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats, Floats]:
    """For bands of frequency: the power of the errors, what unit noise would give, and how many values each has."""
    states, lengths = interpolated(head.times, head.states), np.diff(head.times)
    nodes, step = states.shape[1], float(np.median(lengths))
    errors: Floats = np.diff(states, axis=0) / lengths[:, None]
    if matrix is None:
        matrix = np.zeros((nodes, nodes))
    errors -= (states[:-1] if discrete else (states[1:] + states[:-1]) / 2) @ matrix.T
    if len(errors) > 4 * (1 + 2 * head.inputs.shape[1]):
        errors = unexplained(errors, driver_columns(interpolated(head.times, head.inputs)))[0]

    window = np.hanning(len(errors) + 2)[1:-1, None]
    power = np.abs(np.fft.fft(errors * window, axis=0)[: len(errors) // 2 + 1]) ** 2 / (window**2).sum()
    share = 0.0 if discrete else 0.5
    ahead, behind = np.eye(nodes) / step - share * matrix, np.eye(nodes) / step + (1 - share) * matrix
    cosines = np.cos(2 * np.pi * np.arange(len(power)) / len(errors))[:, None]
    rise = (ahead**2 + behind**2).sum(1) - 2 * cosines * (ahead * behind).sum(1)

    lowest = min(_SLOWEST_CYCLES, len(power) // 4)
    edges = np.unique(np.geomspace(lowest + 1, len(power) + 1, _BANDS).round().astype(int) - 1)
    counts = np.diff(edges)[:, None]
    power, rise = (np.add.reduceat(part, edges[:-1]) / counts for part in (power, rise))
    # Under this window, neighbouring frequencies count as one.
    return power, rise, counts / 2


def _fitted(power: Floats, rise: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The likeliest power = forcing + noise² · rise for each node, with forcing only where it is significant."""
    unit = np.maximum(power.mean(0), np.finfo(float).tiny ** 0.5)
    tilt = rise.mean(0)
    power, rise = power / unit, rise / tilt
    model = np.ones(power.shape)
    for _ in range(8):
        weights = counts / model**2
        a, b, c = weights.sum(0), (weights * rise).sum(0), (weights * rise**2).sum(0)
        flat, sloped = (weights * power).sum(0), (weights * rise * power).sum(0)
        determinant = np.maximum(a * c - b**2, 1e-12 * a * c)
        forcing = np.clip((c * flat - b * sloped) / determinant, 0, flat / a)
        noise = np.maximum(sloped - b * forcing, 0) / c
        model = np.maximum(forcing + noise * rise, 1e-12)
    errors = np.sqrt(c / determinant)
    # Forcing too faint to show at any one node may still show in all of them together.
    common = np.median(forcing * unit) * (np.median(forcing / errors) > 4 / np.sqrt(len(forcing)))
    forcing = np.maximum(
        np.where((forcing > 3 * errors) | (forcing > noise), forcing, 0), np.minimum(common / unit, flat / a)
    )
    return np.sqrt(np.maximum(sloped - b * forcing, 0) / c * unit / tilt), forcing * unit
