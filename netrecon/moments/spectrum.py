"""Fit the noise model to the spectrum of what is left unexplained, by Whittle's likelihood.

The mean power P of a band of N independent frequencies, whose true power is S, costs  N (log S + P / S).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from netrecon.model.arrays import EPSILON, Floats, Ints
from netrecon.moments.exponentials import span
from netrecon.moments.noise import WHITE, Colour
from netrecon.moments.smoothing import Smoothing
from netrecon.moments.steps import driver_columns, unexplained
from netrecon.parallel.threads import in_threads
from netrecon.preprocessing.cleaning import Stretch, interpolated

_LARGE = 2**18  # cells of an excerpt, from which threads pay
_BANDS = 24
_MOST_POWER = 0.95
# A wrong model leaves slow errors. The lowest frequencies are left out so that those stay a misfit, not forcing.
_SLOWEST_CYCLES = 12
# No real noise follows a colour to better than a tenth, so no band counts for more frequencies than that takes.
_MOST_COUNT = 100
# White noise gains this much likelihood from the two numbers of a colour less than once in a hundred times.
_SIGNIFICANT = -float(np.log(1e-2))
# From slow noise that is lost in the white, to white noise that is lost in the slow.
_ODDS = np.geomspace(1e-3, 1e3, 25)
# Fewer samples leave no band between the run's own time courses and the highest frequencies.
LEAST_SAMPLES = 48


@dataclass(frozen=True)
class _Bands:
    """Band by band: the power of one stretch's residual, and what unit noise of each kind would leave there."""

    power: Floats
    counts: Floats
    white: Floats
    slow: Floats  # memory × band

    def costs(self, slow: Floats) -> Floats:
        """Memory × share of slow noise: the cost at the likeliest size of the noise."""
        model = (1 - slow[:, None]) * self.white + slow[:, None] * self.slow[:, None]
        size = (self.power / model) @ self.counts / self.counts.sum()
        costs: Floats = np.log(size[:, :, None] * model) @ self.counts
        return costs


def colour_of(excerpts: list[Smoothing]) -> Colour:
    """The colour of the noise of free runs, common to all of them. It is white unless the data refute that."""
    # Beyond the longest memory, the noise of a run is a random walk that starts from an offset.
    memories = np.geomspace(max((len(excerpt.times) for excerpt in excerpts), default=4) / np.pi, 1, 9)
    spectra = [bands for excerpt in excerpts if (bands := _residual_bands(excerpt, memories, len(excerpts)))]
    shares = np.append(0, _ODDS / (1 + _ODDS))
    costs = sum((bands.costs(shares) for bands in spectra), np.zeros((len(memories), len(shares))))
    if costs.min() > costs[0, 0] - _SIGNIFICANT:
        return WHITE
    # The slowest noise hides among the run's own time courses. So take the longest memory that is about as likely.
    longest = int(np.argmax(costs.min(1) <= costs.min() + 1))
    return Colour(float(shares[costs[longest].argmin()]), float(memories[longest]))


def _residual_bands(excerpt: Smoothing, memories: Floats, runs: int) -> _Bands | None:
    """In the cosine transform, noise of any of these colours is nearly uncorrelated, with its spectrum S for variance.

    Taking out the basis B leaves the variances  diag((I − B Bᵀ) S (I − B Bᵀ)).
    """
    # Where a rounded value stands still its error is slow too, but that is allowed for sample by sample.
    samples = int(np.argmax(np.append(excerpt.dwell >= 2, True)))
    if samples < LEAST_SAMPLES or not excerpt.residual[:samples].any():
        return None
    basis = dct(span(excerpt.basis[:samples], np.sqrt(EPSILON)), axis=0, norm="ortho")
    residual = dct(excerpt.residual[:samples], axis=0, norm="ortho")
    power = (residual - basis @ (basis.T @ residual))[:, residual.any(0)] ** 2
    passed = 1 - (basis**2).sum(1)
    slow = []
    for memory in memories:
        spectrum = Colour(1, memory).spectrum(np.pi * np.arange(samples) / samples)
        slow.append(spectrum * (2 * passed - 1) + (basis @ (basis.T * spectrum @ basis) * basis).sum(1))
    # Up to here the basis takes nearly all, and what is left is mostly round-off.
    starts = _band_starts(int(np.argmax(passed > 0.01)), samples)
    counts = np.minimum(np.add.reduceat(passed, starts) / 2 * power.shape[1], _MOST_COUNT / runs)
    means = (power / power.mean(0)).mean(1), passed, np.transpose(slow)
    power, white, slow_power = (_band_means(values, starts).T for values in means)
    return _Bands(power, counts, white, slow_power)


def disturbance(excerpts: list[Stretch], matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats]:
    """Of a driven log: each node's measurement noise σ, and the variance of its forcing over one step.

    What X leaves of each step has the power  forcing + σ² · rise(ω):  forcing is flat, and noise enters through a
    difference, so it rises with frequency.
    """
    large = excerpts[0].states.size > _LARGE
    bands = in_threads(lambda one: _bands(*_step_errors(one, matrix, discrete=discrete)), excerpts, pays=large)
    return _fitted(*map(np.vstack, zip(*bands, strict=True)))


def noise_and_forcing(
    spectra: Iterable[tuple[Floats, Floats, Floats | float]], share: float = 1
) -> tuple[Floats, Floats]:
    """From errors (step × node), each with the power that unit noise and unit forcing give at each frequency.

    Only this share of the frequencies counts, from the lowest up.
    """
    return _fitted(*map(np.vstack, zip(*(_bands(*each, share) for each in spectra), strict=True)))


def _bands(errors: Floats, rise: Floats, flat: Floats | float, share: float = 1) -> tuple[Floats, Floats, Floats]:
    """Band × node: the power and its rise, both over that of unit forcing; and each band's independent frequencies."""
    kept = slice(max(int(share * len(rise)), 2))
    power, rise = _periodogram(errors)[kept], rise[kept]
    flat = np.broadcast_to(np.maximum(flat, EPSILON * np.max(flat)), (len(errors) // 2 + 1, 1))[kept]
    starts = _band_starts(min(_SLOWEST_CYCLES, len(power) // 4), len(power))
    counts = np.diff(starts, append=len(power))[:, None] / 2
    return _band_means(power / flat, starts), _band_means(rise / flat, starts), counts


def signal_band(states: Floats) -> float:
    """In radians a sample: the frequency up to which most nodes have nearly all the power of their acceleration.

    Frequencies at which a typical node has under ten times the power of its noise do not count.
    """
    power = _periodogram(np.diff(states, axis=0))[1:]
    if len(power) < _BANDS:
        return float(np.pi)
    turns = 2 * np.pi * np.arange(1, len(power) + 1) / (len(states) - 1)
    power = power / (2 * np.sin(turns[:, None] / 2)) ** 2
    floor = np.maximum(np.median(_upper_bands(power), axis=0), np.finfo(float).tiny ** 0.5)
    starts = _band_starts(0, len(power))
    above = np.median(_band_means(power, starts) / floor, axis=1) > 10
    if not above.any():
        return float(np.pi)
    end = np.append(starts[1:], len(power))[above].max()
    shares = np.cumsum(power[:end] * turns[:end, None] ** 4, axis=0)
    return float(np.quantile(turns[(shares < _MOST_POWER * shares[-1]).sum(0)], 0.75))


def has_peak_near_nyquist(states: Floats) -> bool:
    """Whether a mode with a thousandth of some node's movement has fewer than four samples to its period."""
    power = _periodogram(states - states.mean(0))
    if len(power) < 4 * _BANDS:
        return False
    bands = _upper_bands(power)
    # White forcing alone falls by a factor 8 at most over that octave.
    return bool(((bands.max(0) > 16 * bands.min(0)) & (bands.mean(0) > 2e-3 * power.mean(0))).any())


def _upper_bands(power: Floats) -> Floats:
    """Band × node: the mean power in each sixth of the highest octave."""
    return np.array([part.mean(0) for part in np.array_split(power[len(power) // 2 :], 6)])


def _step_errors(head: Stretch, matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats, float]:
    states, lengths = interpolated(head.times, head.states), np.diff(head.times)
    nodes, step = states.shape[1], float(np.median(lengths))
    errors: Floats = np.diff(states, axis=0) / lengths[:, None]
    if matrix is None:
        matrix = np.zeros((nodes, nodes))
    errors -= (states[:-1] if discrete else (states[1:] + states[:-1]) / 2) @ matrix.T
    if len(errors) > 4 * (1 + 2 * head.inputs.shape[1]):
        errors = unexplained(errors, driver_columns(interpolated(head.times, head.inputs)))[0]

    share = 0.0 if discrete else 0.5
    ahead, behind = np.eye(nodes) / step - share * matrix, np.eye(nodes) / step + (1 - share) * matrix
    cosines = np.cos(2 * np.pi * np.arange(len(errors) // 2 + 1) / len(errors))[:, None]
    rise = (ahead**2 + behind**2).sum(1) - 2 * cosines * (ahead * behind).sum(1)
    return errors, rise, 1.0


def _periodogram(series: Floats) -> Floats:
    """Frequency × column, under a Hann window. Two neighbouring frequencies then count as one."""
    window = np.hanning(len(series) + 2)[1:-1, None]
    power: Floats = np.abs(np.fft.rfft(series * window, axis=0)) ** 2 / (window**2).sum()
    return power


def _band_starts(lowest: int, frequencies: int) -> Ints:
    edges: Ints = np.unique(np.geomspace(lowest + 1, frequencies + 1, _BANDS).round().astype(int) - 1)
    return edges[:-1]


def _band_means(values: Floats, starts: Ints) -> Floats:
    means: Floats = (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T
    return means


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
