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
from netrecon.equations.time_blocks import BLOCKS, LEAST_BLOCKS, TimeBlocks
from netrecon.model.arrays import EPSILON, Floats, Mask

# The bias of instruments is about their number over the samples, as a share of plain regression's.
_SAMPLES_PER_INSTRUMENT = 20
_MOST_CELLS = 2**25  # in the sums of all blocks of time; a large network gets fewer blocks
_SPAN = 16  # samples that one matrix product averages
_SCALE_RATIO = 6  # exponential averages this far apart still blend into any scale between them


@dataclass(frozen=True)
class Instruments:
    """The same for all runs of a network, so that their rows add up."""

    scales: tuple[float, ...]  # lengths of the exponential averages, in samples
    centre: Floats  # subtracted from nodes and inputs; an offset would swamp the digits of their movement
    nodes: int
    step: float
    blocks: TimeBlocks

    @property
    def cells(self) -> int:
        """About how many numbers a fit holds at its peak: some copies of four covariances, and the blocks' sums."""
        rows = 1 + 2 * (len(self.centre) - self.nodes) + len(self.scales) * len(self.centre)
        return 32 * rows**2 + 8 * self.blocks.count * rows * len(self.centre)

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
        count = _MOST_CELLS // (2 * (room + 1) * values.shape[1] ** 2)
        blocks = TimeBlocks(samples, int(np.clip(count, LEAST_BLOCKS, BLOCKS)))
        return cls(tuple(sorted(scales[:room])), values[0], nodes, float(np.median(np.diff(head.times))), blocks)


@dataclass(frozen=True)
class LaggedRows:
    """Rows that add up over stretches, with each block of time's part in their [states | rates | drivers]."""

    block: Block
    parts: dict[int, Floats]

    def plus(self, other: "LaggedRows") -> "LaggedRows":
        parts = self.parts | {number: part + self.parts.get(number, 0) for number, part in other.parts.items()}
        return LaggedRows(self.block.plus(other.block), parts)


def lagged(stretch: Stretch, instruments: Instruments, first: int, *, discrete: bool) -> LaggedRows | None:
    """With the instruments t_k of step k (one column of `tests` each), the rows are

        Σ t_k (x_{k+1} − x_k) / τ  =  Σ t_k (x_{k+1} + x_k)ᵀ / 2 · Xᵀ  +  Σ t_k u_kᵀ · Bᵀ.

    In discrete time the state is x_k alone. `first` is the number of the stretch's first sample among all runs'.
    """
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
    rates = np.diff(values[:, :nodes], axis=0) / (step if stretch.even else lengths[:, None])
    columns = np.hstack([values[:-1, :nodes], rates, drivers])
    if not discrete:
        columns[:, :nodes] = (values[:-1, :nodes] + values[1:, :nodes]) / 2
    parts = {
        number: tests[part].T @ (columns[part] * weights[:, None])
        for number, part, weights in instruments.blocks.weights(first + lag, len(tests))
    }

    # Noise at sample k enters with weights made of the instruments of steps k - 1 and k, so two products suffice.
    same, inputs = tests.T @ tests, slice(2 * nodes + 1, nodes + 1 + values.shape[1])
    if stretch.even and lag == 1:
        # Each average is a blend of its last value and the next sample, whose products are at hand.
        sums = np.sum(list(parts.values()), axis=0)
        starts = np.hstack([sums[:, :nodes] - (not discrete) * step / 2 * sums[:, nodes : 2 * nodes], sums[:, inputs]])
        newest = (starts - np.outer(tests[-1], values[-2])).T
        latest = np.vsplit(same[drivers.shape[1] :] - np.outer(tests[-1, drivers.shape[1] :], tests[-1]), len(scales))
        blends = (last + (newest - last) / scale for last, scale in zip(latest, scales, strict=True))
        after = np.vstack([drivers[1:].T @ tests[:-1], *blends])
    else:
        after = tests[1:].T @ tests[:-1]

    for part in parts.values():
        part[:, :nodes] += part[:, [2 * nodes]] * instruments.centre[:nodes]
        part[:, inputs] += part[:, [2 * nodes]] * instruments.centre[nodes:]
    state_sums, rate_sums, driver_sums = np.hsplit(np.sum(list(parts.values()), axis=0), [nodes, 2 * nodes])
    both = after + after.T
    block = Block(
        state_sums,
        rate_sums,
        driver_sums,
        rate_noise=(2 * same - both) / step**2,
        state_noise=same if discrete else (2 * same + both) / 4,
        cross_noise=(after.T - same if discrete else (after.T - after) / 2) / step,
        forcing_noise=same,
        # The trapezoid rule's error goes with the square of each step, and each row is weighted by its step.
        step=0.0 if discrete else float(np.sqrt(np.average(lengths**2, weights=usable * lengths))),
    )
    return LaggedRows(block, parts)


def independent(block: Block) -> Floats:
    """The blends of the rows that leave out instruments that only repeat others, as far as sums of squares can tell."""
    lengths = np.sqrt(block.forcing_noise.diagonal())
    scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    values, vectors = np.linalg.eigh(block.forcing_noise * np.outer(scale, scale))
    # The covariance of the rates is a difference of such sums, and needs digits to spare.
    kept = values > 1e4 * EPSILON * values[-1]
    blends: Floats = (vectors[:, kept] / np.sqrt(values[kept])).T * scale
    return blends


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
