"""Rows for driven and stirred logs, summed block by block.

Each step's equation is weighted by instruments: the past of the nodes and inputs at a few time scales. The past
follows the state closely, but knows nothing of this step's forcing or measurement noise, so neither biases the fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from netrecon.equations.block import Block
from netrecon.equations.cleaning import Stretch, interpolated
from netrecon.equations.steps import driver_columns
from netrecon.model.arrays import EPSILON, Floats, Mask

# The bias of instruments is about their number over the samples, as a share of plain regression's.
_SAMPLES_PER_INSTRUMENT = 20
_SPAN = 16
_SCALE_RATIO = 6  # exponential averages this far apart still blend into any scale between them


@dataclass(frozen=True)
class Instruments:
    """The same for all runs of a network, so that their rows add up."""

    scales: tuple[float, ...]  # lengths of the exponential averages, in samples
    centre: Floats  # subtracted from nodes and inputs; an offset would swamp the digits of their movement
    nodes: int
    step: float

    @classmethod
    def suited_to(cls, head: Stretch, samples: int) -> "Instruments":
        values = interpolated(head.times, np.hstack([head.states, head.inputs]))
        nodes = head.states.shape[1]
        states = values[:, :nodes]

        def wander(lag: int) -> float:
            return float(np.median(np.mean((states[lag:] - states[:-lag]) ** 2, axis=0)))

        # Averaging pays up to the lag at which the signal has moved as far as the noise does.
        lag = 2
        while 16 * lag < len(states) and wander(lag) < 2 * wander(1):
            lag *= 2
        scales = [1.0, float(_SCALE_RATIO)] if lag == 2 else [lag, lag / _SCALE_RATIO + 1, lag * _SCALE_RATIO]
        room = int(np.clip(samples // (_SAMPLES_PER_INSTRUMENT * values.shape[1]), 1, len(scales)))
        return cls(tuple(sorted(scales[:room])), values[0], nodes, float(np.median(np.diff(head.times))))

    def scale_rows(self, scale: int) -> Mask:
        """The rows of the drivers and of one time scale."""
        drivers = 1 + 2 * (len(self.centre) - self.nodes)
        return np.concatenate([np.ones(drivers, bool), np.arange(len(self.scales)).repeat(len(self.centre)) == scale])


def lagged(stretch: Stretch, instruments: Instruments, *, discrete: bool) -> Block | None:
    times, nodes, scales = stretch.times, instruments.nodes, instruments.scales
    raw = np.hstack([stretch.states, stretch.inputs])
    raw -= instruments.centre
    holes = np.isnan(raw)
    values = interpolated(times, raw)
    # A bridged hole carries the noise of the samples beside it, so the past must end one sample earlier.
    lag = 2 if holes.any() else 1
    if len(times) < lag + 2:
        return None
    past = (_held(raw, holes) if holes.any() else raw)[: -lag - 1]
    values, lengths = values[lag:], np.diff(times[lag:])
    drivers = driver_columns(values[:, nodes:])
    tests = np.hstack([drivers, *(_averaged(past, scale) for scale in scales)])

    step = stretch.step if stretch.even else float(np.median(lengths))
    # What the forcing and the inputs did during a dropped sample is unknown.
    usable = lengths < 1.5 * step if discrete or np.mean(lengths < 1.5 * step) > 0.9 else np.ones(len(lengths), bool)
    if not stretch.even:
        tests *= (usable * lengths / step)[:, None]
    # Noise at sample k enters with weights made of the instruments of steps k - 1 and k, so two products suffice.
    same, starts = tests.T @ tests, tests.T @ values[:-1]
    if stretch.even and lag == 1:
        # Each average is a blend of its last value and the next sample, whose products are at hand.
        newest = (starts - np.outer(tests[-1], values[-2])).T
        latest = np.vsplit(same[drivers.shape[1] :] - np.outer(tests[-1, drivers.shape[1] :], tests[-1]), len(scales))
        blends = (last + (newest - last) / scale for last, scale in zip(latest, scales, strict=True))
        after = np.vstack([drivers[1:].T @ tests[:-1], *blends])
    else:
        after = tests[1:].T @ tests[:-1]

    changes = np.diff(values[:, :nodes], axis=0)
    change_sums = tests.T @ changes
    rates = change_sums / step if stretch.even else tests.T @ (changes / lengths[:, None])
    state_sums = starts[:, :nodes] + (0 if discrete else change_sums / 2)
    driver_sums = same[:, : drivers.shape[1]].copy() if stretch.even else tests.T @ drivers
    total = driver_sums[:, :1]
    driver_sums[:, 1 : 1 + stretch.inputs.shape[1]] += total * instruments.centre[nodes:]
    both = after + after.T
    return Block(
        state_sums + total * instruments.centre[:nodes],
        rates,
        driver_sums,
        rate_noise=(2 * same - both) / step**2,
        state_noise=same if discrete else (2 * same + both) / 4,
        cross_noise=(after.T - same if discrete else (after.T - after) / 2) / step,
        forcing_noise=same,
        # The trapezoid rule's error goes with the square of each step, and each row is weighted by its step.
        step=0.0 if discrete else float(np.sqrt(np.average(lengths**2, weights=usable * lengths))),
    )


def independent(block: Block) -> Block:
    """Drop the instruments that only repeat others, as far as sums of squares can tell."""
    lengths = np.sqrt(block.forcing_noise.diagonal())
    scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    values, vectors = np.linalg.eigh(block.forcing_noise * np.outer(scale, scale))
    # The covariance of the rates is a difference of such sums, and needs digits to spare.
    kept = values > 1e4 * EPSILON * values[-1]
    return block.mixed((vectors[:, kept] / np.sqrt(values[kept])).T * scale)


def _averaged(values: Floats, scale: float) -> Floats:
    """The exponential average of each column over its past, started at its first value."""
    if scale == 1:
        return values
    # Short spans are averaged by one matrix product each, and only their ends need the slow recursion.
    keep, lags = 1 - 1 / scale, np.arange(_SPAN)
    spans = np.zeros((-(-len(values) // _SPAN), _SPAN, values.shape[1]))
    spans.reshape(-1, values.shape[1])[: len(values)] = values
    kernel = np.tril(keep ** np.abs(lags[:, None] - lags)) / scale
    bands = np.array([np.ones(len(spans)), np.full(len(spans), -(keep**_SPAN))])
    spans[:, 0] += keep * scale * dtbtrs(bands, np.vstack([values[0], kernel[-1] @ spans[:-1]]), uplo="L")[0]
    averages: Floats = (kernel @ spans).reshape(-1, values.shape[1])[: len(values)]
    return averages


def _held(values: Floats, holes: Mask) -> Floats:
    """Each hole filled from the past alone."""
    latest = np.maximum.accumulate(np.where(holes, 0, np.arange(len(values))[:, None]), axis=0)
    return np.nan_to_num(np.take_along_axis(values, latest, axis=0))
