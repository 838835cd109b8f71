"""Measure the noise of a stretch as what no free linear system could have made, and fill its holes."""

from dataclasses import dataclass

import numpy as np

from netrecon.arrays import Floats, Mask
from netrecon.summary.block import ROUND_OFF
from netrecon.summary.cleaning import Stretch, interpolated
from netrecon.summary.exponentials import FASTEST_PER_STEP, Exponentials, exponentials, span
from netrecon.summary.precision import last_digit

# With fewer spare values than this, an estimate of the noise is off by more than a seventh.
_ENOUGH_SPARE = 25
# The default tolerance of common ODE solvers: smaller departures from a free run are errors, not forcing.
SOLVER_ERROR = 1e-3


@dataclass(frozen=True)
class Smoothing:
    """A stretch seen as a free run plus noise."""

    times: Floats
    states: Floats  # with the holes filled
    growth: float  # no mode grows faster
    shape: Floats  # the noise of each sample, up to a factor
    sizes: Floats  # of each sample
    grid: Exponentials  # weighted by 1 / shape
    basis: Floats
    level: float | None  # that factor for a typical node; None where the stretch is too short to tell
    spread: Floats  # each node's noise over the typical one
    spare: int  # degrees of freedom behind each node's estimate
    correlation: float  # of the noise at successive samples
    dwell: Floats  # for how many samples a rounded value stands still, and with it its rounding error
    forced: bool  # what is left is too large and too smooth to be noise

    def noise(self, known: float | None = None) -> Floats:
        """The standard deviation of each sample, as white noise that has the same effect on slow signals."""
        if known is not None or self.level is None:
            noise = np.full(len(self.times), known or 0.0)
        else:
            lasting = np.maximum(self.dwell, (1 + self.correlation) / (1 - self.correlation))
            noise = self.level * self.shape * np.sqrt(lasting)
        return np.maximum(noise, ROUND_OFF * self.sizes)

    def first_noise(self, known: float | None) -> float:
        """The plain standard deviation of the first sample, for the report."""
        measured = (self.level or 0.0) * self.shape[0] if known is None else known
        return float(max(measured, ROUND_OFF * self.sizes[0]))


def smooth(stretch: Stretch, *, discrete: bool) -> Smoothing:
    times, holes = stretch.times, np.isnan(stretch.states)
    states = interpolated(times, stretch.states)
    sizes = np.abs(states).mean(1)
    sizes = np.maximum(sizes, max(sizes.max(), 1.0 * (not sizes.any())) * 1e-150)  # squares must not underflow
    tail = len(times) * 3 // 4 - 1
    slopes = np.log(sizes[-1] / sizes[[0, tail]]) / (times[-1] - times[[0, tail]])
    # A mode that grows much faster than the whole would have taken over by the end.
    growth = 1.5 * max(slopes.max(), 0) + 8 / times[-1]
    decay = FASTEST_PER_STEP / min(times[1], stretch.step)

    shape = sizes if sizes.max() > 4 * sizes.min() else np.full(len(times), sizes.max())
    for attempt in range(3):
        grid = exponentials(times, 1 / shape, decay, growth, discrete=discrete)
        basis = span(grid.courses)
        reference = states[sizes.argmin()]
        scaled = (states - reference) / shape[:, None]
        doubt = _fill(scaled, holes, basis) if holes.any() else np.ones(states.shape[1])
        left = scaled - basis @ (basis.T @ scaled)
        left -= basis @ (basis.T @ left)  # again: the first pass leaves round-off of the size of the whole signal
        freedom = 1 - (basis**2).sum(1)
        spare = len(times) - basis.shape[1]
        if spare * states.shape[1] < _ENOUGH_SPARE or np.ptp(shape) == 0 or attempt == 2:
            break
        better = _noise_shape(sizes, shape * np.sqrt((left**2).mean(1)), freedom)
        if np.ptp(np.log(better / shape)) < np.log(2):
            break
        shape = better
    if holes.any():
        states = np.where(holes, scaled * shape[:, None] + reference, states)

    power = np.einsum("tn,tn->n", left, left)
    level, spread, correlation, forced = None, doubt, 0.0, False
    if spare * states.shape[1] >= _ENOUGH_SPARE and power.any():
        each = np.sqrt(power / np.maximum(spare - holes.sum(0), 1))
        level = typical(each) if spare >= _ENOUGH_SPARE else float(np.sqrt(np.mean(each**2)))
        spread = doubt * (np.maximum(each / level, 1) if spare >= _ENOUGH_SPARE else 1)
        correlation = _correlation(left, power, basis, spare)
        rough = float(np.sqrt(power.sum() / left.size))
        rounding = last_digit(stretch.states) / shape.max()
        forced = correlation > 0 and rough > max(SOLVER_ERROR * float(np.sqrt(np.mean(scaled**2))), rounding)
    return Smoothing(
        times, states, growth, shape, sizes, grid, basis, level, spread, spare, correlation, _dwell(states), forced
    )


def typical(levels: Floats) -> float:
    """The median, unless most nodes stand still and so show no noise at all."""
    return float(max(np.median(levels), np.sqrt(np.mean(np.minimum(levels, np.quantile(levels, 0.9)) ** 2)) / 2)) or (
        float(levels.max())
    )


def _correlation(left: Floats, power: Floats, basis: Floats, spare: int) -> float:
    """Of successive residuals, beyond what white noise would show; 0 unless that is clear."""
    white = -np.einsum("tk,tk->", basis[1:], basis[:-1]) / spare
    seen = np.einsum("tn,tn->", left[1:], left[:-1]) / power.sum()
    nodes = power.sum() ** 2 / (power**2).sum()
    excess = (seen - white) / max(1 - white, 1)
    # No error stays correlated for longer than the stretch over the number of courses taken out of it.
    longest = 1 - basis.shape[1] / len(basis)
    return float(min(excess, longest)) if excess > 5 / np.sqrt(spare * nodes) else 0.0


def _dwell(states: Floats) -> Floats:
    """At each sample, the mean length of the nodes' present spells of equal values."""
    moves = np.diff(states, axis=0) != 0
    moving = moves.any(0)
    if not moving.any() or moves[:, moving].all():
        return np.ones(len(states))
    moves = moves[:, moving][:, :: max(1, int(moving.sum()) // 256)]
    spells = np.vstack([np.ones(moves.shape[1], int), moves]).T.cumsum().reshape(-1, len(states))
    dwell: Floats = np.bincount(spells.ravel())[spells].mean(0)
    return dwell


def _noise_shape(sizes: Floats, residuals: Floats, freedom: Floats) -> Floats:
    """The likeliest mix of a fixed noise and one that is proportional to the signal, as rounding is."""
    free = freedom > 0.1
    if not residuals[free].any():
        return sizes
    floors = np.geomspace(sizes.min() / 4, sizes.max() * 4, 60)
    shapes = np.hypot(sizes[free], floors[:, None])
    variances = np.mean((residuals[free] / shapes) ** 2 / freedom[free], axis=1)
    cost = np.log(np.maximum(variances, np.finfo(float).tiny)) / 2 + np.log(shapes).mean(1)
    return np.hypot(sizes, floors[cost.argmin()])


def _fill(scaled: Floats, holes: Mask, basis: Floats) -> Floats:
    """Put the likeliest value in each hole, in place. Return how much the holes add to each node's noise.

    The other nodes show how strong each time course is, which keeps a hole at the very start in bounds.
    """
    size, nodes = basis.shape[1], scaled.shape[1]
    coefficients = basis.T @ scaled
    doubt = np.ones(nodes)
    columns = np.flatnonzero(holes.any(0))
    for _ in range(4):
        left = np.where(holes, 0, scaled - basis @ coefficients)
        noise = np.sqrt((left**2).sum() / max((~holes).sum() - size * nodes, 1))
        noise = max(noise, ROUND_OFF * np.abs(scaled).max(), np.finfo(float).tiny)
        # Later courses are never given more room than earlier ones, nor less than the noise.
        strength = np.maximum.accumulate(np.sqrt((coefficients**2).mean(1))[::-1])[::-1]
        prior = np.diag(noise / np.maximum(strength, noise))
        for column in columns:
            hole = holes[:, column]
            # Rows of the basis at the holes are few, so the fit to the other rows is a small downdate.
            inverse = np.linalg.inv(np.eye(size) * (1 + ROUND_OFF * size) - basis[hole].T @ basis[hole] + prior**2)
            for _ in range(2):
                misfit = np.where(hole, 0, scaled[:, column] - basis @ coefficients[:, column])
                pull = basis.T @ misfit - prior.diagonal() ** 2 * coefficients[:, column]
                coefficients[:, column] += inverse @ pull
            scaled[hole, column] = basis[hole] @ coefficients[:, column]
            signal = strength >= min(3 * noise, strength[0])
            doubt[column] = np.sqrt(max(inverse.diagonal()[signal].mean(), 1))
    return doubt
