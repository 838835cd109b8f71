"""A Luenberger observer that runs the model beside the log, and so gives states that hold little of its noise.

    x⁻[k+1] = x[k] + the model's change over the step,    ν[k+1] = y[k+1] − x⁻[k+1],    x[k+1] = x⁻[k+1] + κ ν[k+1].

y is the reading, ν the *innovation*, and κ each node's *gain*. A gain near 0 suits sensor noise, and one near 1 suits
random forcing or exact data. It follows the Kalman filter of a random walk in noise, which starts from the first
reading, bridges missing ones, and settles at the node's steady gain.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import Floats, Mask

# The base-2 logarithms of the steady gains that are tried, down to one that remembers more than a whole piece.
_OCTAVES = -np.arange(12.0)
# A second search divides the octaves on each side of the best gain into steps of this size.
_FINE_STEP = 0.25
# Where this many substeps do not reach the tolerance, the law has a kink, and more would gain little.
MOST_SUBSTEPS = 16
# So many steps show the error of the integration.
_SAMPLED_STEPS = 256


@dataclass(frozen=True)
class Track:
    """What the observer saw in a batch. All arrays are step × piece × node."""

    starts: Floats  # x at the start of each step
    ends: Floats  # x⁻ at its end
    innovations: Floats  # ν, and 0 where the reading is missing
    memories: Floats  # 1 − κ at the start of each step: the share of the last innovation that is still in x − y
    weights: Floats  # one over the standard deviation of ν, relative to the steady one. 0 for a missing reading

    def deviances(self, least_errors: Floats) -> Floats:
        """For each node, −2 times the Gaussian log-likelihood of its innovations, up to a constant.

        Innovations below a node's least error count as that.
        """
        is_measured = self.weights > 0
        log_determinants = -2 * np.log(self.weights, where=is_measured, out=np.zeros(self.weights.shape)).sum((0, 1))
        squares = ((self.innovations * self.weights) ** 2).sum((0, 1))
        counts = is_measured.sum((0, 1))
        return _deviance(np.maximum(squares, counts * least_errors**2), log_determinants, counts)


@dataclass(frozen=True, kw_only=True)
class Observer:
    """The model, and how it is run beside a log."""

    system: LawSystem
    gains: Floats  # the steady gain of each node
    ramps: Mask  # the inputs that move in a straight line between samples. The others are held
    substeps: int = 1
    step_tolerances: Floats | None = None  # of each node. A step with a larger error of integration is left out

    def track(self, batch: Batch) -> Track:
        """Follow all pieces of a batch. If the integration overflows, the track has values that are not finite."""
        track = Track(*np.zeros((5, *batch.is_measured.shape)))
        input_changes = np.diff(batch.inputs, axis=0) * self.ramps
        state = batch.readings[0]
        memory = np.zeros(state.shape)
        with np.errstate(all="ignore"):
            for k, (gain, variance) in enumerate(kalman_gains(self.gains, batch.is_measured)):
                change = self.system.change(state, batch.inputs[k], input_changes[k], batch.steps[k], self.substeps)
                innovation = (batch.readings[k + 1] - state - change) * batch.is_measured[k]
                track.starts[k] = state
                track.ends[k] = state + change
                track.innovations[k] = innovation
                track.memories[k] = memory
                track.weights[k] = batch.is_measured[k] / np.sqrt(variance)
                state = track.ends[k] + gain * innovation
                memory = 1 - gain
            if self.step_tolerances is not None:
                is_left_out = self._step_errors(batch, track) > self.step_tolerances
                track.innovations[is_left_out] = 0
                track.weights[is_left_out] = 0
        return track

    def _step_errors(self, batch: Batch, track: Track) -> Floats:
        """Step × piece × node: by how much half as many substeps change each step."""
        count = batch.steps.size
        coarse = self.system.change(
            track.starts.reshape(count, -1),
            batch.inputs[:-1].reshape(count, len(self.ramps)),
            np.diff(batch.inputs, axis=0).reshape(count, len(self.ramps)) * self.ramps,
            batch.steps.reshape(count, 1),
            self.substeps // 2,
        )
        return np.asarray(np.abs(track.starts + coarse.reshape(track.starts.shape) - track.ends))


def likeliest_gains(track: Track, is_measured: Mask, decays: Floats) -> Floats:
    """The steady gain of each node that would make its innovations most likely. The observer is not run again.

    Let φ be the share of a node's deviation that is left after a step (`decays`). Then  ν[k] − φ (1 − κ) ν[k−1]  is
    about the same for any gain κ. The best gain is found on two grids, and then as the vertex of a parabola.
    """
    errors = track.innovations.copy()
    errors[1:] -= decays * track.memories[1:] * track.innovations[:-1]
    nodes = np.arange(len(decays))

    def deviances(octaves: Floats) -> Floats:
        """Tried gain × node. Within the loop, the arrays are tried gain × piece × node."""
        carried: Floats | float = 0.0
        squares: Floats | float = 0.0
        log_determinants: Floats | float = 0.0
        steps = zip(errors, is_measured, kalman_gains(2 ** octaves[:, None], is_measured), strict=True)
        for error, measured, (gain, variance) in steps:
            innovations = error + carried
            squares += innovations**2 * (measured / variance)
            log_determinants += measured * np.log(variance)
            carried = decays * (1 - gain) * innovations
        return _deviance(np.sum(squares, axis=1), np.sum(log_determinants, axis=1), is_measured.sum((0, 1)))

    # The fine grid ends one step above a gain of 1, so that a parabola can have its vertex near 1.
    centres = np.minimum(_OCTAVES[deviances(_OCTAVES[:, None]).argmin(axis=0)], _FINE_STEP - 1)
    octaves = centres + np.arange(-1, 1 + _FINE_STEP, _FINE_STEP)[:, None]
    values = deviances(octaves)
    best = values.argmin(axis=0).clip(1, len(values) - 2)
    lower, middle, upper = (values[best + shift, nodes] for shift in (-1, 0, 1))
    curvatures = np.maximum(lower - 2 * middle + upper, np.abs(lower - upper) / 2 + np.finfo(float).tiny)
    vertices = octaves[best, nodes] + _FINE_STEP * (lower - upper) / (2 * curvatures)
    return np.asarray(np.minimum(2**vertices, 1))


def substeps_for(system: LawSystem, batch: Batch, tolerances: Floats) -> int:
    """The least power of two for which doubling the substeps changes each node's step by less than its tolerance."""
    substeps = 1
    while substeps < MOST_SUBSTEPS and not (integration_errors(system, batch, substeps) <= tolerances).all():
        substeps *= 2
    return substeps


def integration_errors(system: LawSystem, batch: Batch, substeps: int) -> Floats:
    """For each node, the root mean square by which twice as many substeps change some steps of the batch."""
    steps = batch.in_order(batch.steps)
    sampled = slice(None, None, 1 + len(steps) // _SAMPLED_STEPS)
    states = batch.in_order(batch.readings[:-1])[sampled]
    inputs = batch.in_order(batch.inputs[:-1])[sampled]
    with np.errstate(all="ignore"):
        coarse = system.change(states, inputs, 0 * inputs, steps[sampled], substeps)
        fine = system.change(states, inputs, 0 * inputs, steps[sampled], 2 * substeps)
        return np.asarray(np.sqrt(np.mean((fine - coarse) ** 2, axis=0)))


def kalman_gains(steady_gains: Floats, is_measured: Mask) -> Iterator[tuple[Floats, Floats]]:
    """For each step, the gain κ and the variance S of the innovation, for a random walk that is read with noise.

    In units of the steady S, the steady gain κ∞ means a sensor variance R = 1 − κ∞ and a variance Q = κ∞² of a step.
    From the variance P = R of the first state,

        S = P + Q + R,    κ = (P + Q) / S,    P ← (1 − κ) (P + Q).
    """
    sensor_variance = 1 - steady_gains
    step_variance = steady_gains**2
    state_variance = sensor_variance
    for measured in is_measured:
        predicted_variance = state_variance + step_variance
        innovation_variance = predicted_variance + sensor_variance
        gain = predicted_variance / innovation_variance
        if not measured.all():
            gain = gain * measured
        yield gain, innovation_variance
        state_variance = (1 - gain) * predicted_variance


def _deviance(squares: Floats, log_determinants: Floats, counts: Floats) -> Floats:
    """m log(Σ ν² / S) + Σ log S  for m innovations: their deviance with the common scale of S profiled out."""
    return np.asarray(counts * np.log(np.maximum(squares, np.finfo(float).tiny)) + log_determinants)
