"""Rows for masses on springs:  x″ = X x + V x′ + B u + b + forcing,  with X = −M⁻¹K and V = −M⁻¹D.

That is the equation of `rc`, with the acceleration for the rate and the velocities among the drivers. No data are
differentiated: the log is convolved with a short kernel φ and its derivatives (the weak form). Each equation is then
weighted by instrumental variables from before the kernel's window, which are uncorrelated with the noise and the
forcing within it. Velocities and accelerations follow the same equation, with u′ or u″ in place of a force u.

The weak form is that of D. A. Messenger and D. M. Bortz, "Weak SINDy: Galerkin-based Data-Driven Model Selection".

- The damping V is fitted freely among the gains of the drivers, with no symmetry or sign, and has no intervals.
- A force may be smooth, or held from row to row. With a held force, coarsely sampled velocities or accelerations bias
  the common scale, and the intervals do not include that.
- Accelerations under ambient forces need a low-pass filter before they are sampled. Without one, the forces alias into
  the band of the modes, and the slowest mode can be wrong.
- The forcing is taken to be white. Gusts that last for several radians of a mode count as model error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrecon.families.mechanical.bandwidth import signal_band
from netrecon.families.mechanical.kernels import (
    FIRST_HOLD_CORRECTION,
    SPLINE_DEGREE,
    SPLINE_WIDTH,
    convolved,
    differenced,
    spline_kernels,
    widened,
)
from netrecon.fitting.instrumental import SAMPLES_PER_INSTRUMENT, InstrumentRows
from netrecon.fitting.spectrum import noise_and_forcing
from netrecon.fitting.time_blocks import BLOCKS, LEAST_BLOCKS, TimeBlocks
from netrecon.lyapunov.block import Block
from netrecon.model.arrays import Floats
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.solvers.linear_algebra import orthonormal_basis, scaled_pseudoinverse

# One lag gives as many instruments as unknowns. The others overidentify the model, and so test it.
_MOST_LAGS = 3
# A floor on the share of the errors' power that a regression leaves at one frequency. A driver that is a pure
# sinusoid would leave none at its own frequency.
_LEAST_KEPT_POWER = 0.25
# The most numbers in the sums of all blocks of time, which bounds the memory.
_MOST_CELLS = 2**25


@dataclass(frozen=True)
class Motion:
    """What the user says of a mechanical log."""

    order: int = 0  # 0 for displacements and angles, 1 for velocities, 2 for accelerations
    boundary: tuple[str, ...] = ()  # the inputs that are of the same quantity as the nodes. All others are forces


@dataclass(frozen=True)
class WeakForm:
    """The kernels and the instruments. They are the same for all runs of a network, so that their rows add up."""

    width: int  # over which the kernels smooth, in samples
    lags: int  # the number of delayed copies of the signals that serve as instruments
    centre: Floats  # of each node and each input: the value that is subtracted before any sum is taken
    nodes: int
    step: float  # the sampling step τ
    order: int  # the nodes are this derivative of the displacement
    input_orders: tuple[int, ...]  # of each input: the derivative by which it acts
    blocks: TimeBlocks
    boundaries: tuple[bool, ...] = ()  # of each input: whether it is a moving boundary, and not a force
    prewhitened: bool = False  # the equations are those of the signals' differences, which do not wander

    @classmethod
    def suited_to(cls, head: Stretch, samples: int, motion: Motion, inputs: tuple[str, ...]) -> "WeakForm":
        """The weak form for a log with so many samples, chosen on its excerpt `head`.

        The width is half a period of the highest frequency in the signal, and at most a fortieth of the excerpt.
        """
        values = interpolated(head.times, np.hstack([head.states, head.inputs]))
        nodes = head.states.shape[1]
        signals = values.shape[1]

        half_period = np.pi / signal_band(values[:, :nodes])
        largest_width = max(len(values) // 40, 1)
        # Each lag adds two instruments for each signal: its value and its derivative.
        affordable_lags = samples // (SAMPLES_PER_INSTRUMENT * 2 * signals)
        lags = int(np.clip(affordable_lags, 1, _MOST_LAGS))
        cells_per_block = 12 * lags * signals**2
        block_count = int(np.clip(_MOST_CELLS // cells_per_block, LEAST_BLOCKS, BLOCKS))
        boundaries = tuple(name in motion.boundary for name in inputs)
        return cls(
            width=int(np.clip(half_period, 1, largest_width)),
            lags=lags,
            centre=values.mean(0),
            nodes=nodes,
            step=head.step if head.even else float(np.median(np.diff(head.times))),
            order=motion.order,
            input_orders=tuple(0 if is_boundary else motion.order for is_boundary in boundaries),
            blocks=TimeBlocks(samples, block_count),
            boundaries=boundaries,
        )

    @property
    def cells(self) -> int:
        """About how many numbers a fit holds in memory at its peak."""
        signals = len(self.centre)
        rows = 2 * (self.lags + 2) * signals
        return 32 * rows**2 + 8 * self.blocks.count * rows * signals

    @cached_property
    def kernels(self) -> list[Floats]:
        """φ, φ′, φ″ and the hold correction of each, at the full width."""
        kernels = widened(self._splines, self.width)
        return differenced(kernels, self.width) if self.prewhitened else kernels

    @cached_property
    def _splines(self) -> list[Floats]:
        """The same kernels before they are widened."""
        return spline_kernels(self.step)

    def rows(self, stretch: Stretch, first: int) -> InstrumentRows | None:
        """The rows of a stretch that starts at sample `first` of the log. None if it is too short.

        Each instrument t gives one row, by a sum over the kernel's positions k:

            Σ t_k (φ″ ∗ x)_k = Σ t_k (φ ∗ x)_k Xᵀ + Σ t_k [1, u, u′, φ′ ∗ x]_k [b B B′ V]ᵀ.
        """
        kernel_length = len(self.kernels[0])
        # The shortest lag is the kernel's length, so that an instrument shares no sample with its equation.
        lag_spacing = max(self.width // 2, 2)
        lags = [kernel_length + number * lag_spacing for number in range(self.lags)]
        start = lags[-1]  # the first position that has all its instruments

        values = self.evenly_sampled(stretch)
        if values.shape[1] < start + 2 * kernel_length:
            return None
        states, accelerations, drivers = self._filtered(values, self.kernels)
        instruments = self._instruments(states, drivers, lags)
        parts = self.blocks.products(instruments, np.vstack([states, accelerations, drivers])[:, start:], first + start)
        self._restore_centre(parts)
        sums = np.sum(list(parts.values()), axis=0)
        return InstrumentRows(self._block_with_covariances(sums, instruments), parts)

    def disturbance(self, excerpts: list[Stretch], matrix: Floats | None) -> tuple[Floats, Floats]:
        """Each node's measurement noise σ and variance of forcing f, given X if there is an estimate yet.

        They are fitted by Whittle's likelihood to the spectrum of the equation's error. With r for `order`, that is

            f |φ⁽ʳ⁾|² + σ² |φ″ − X φ|².
        """
        spectra = []
        for excerpt in excerpts:
            values = self.evenly_sampled(excerpt)
            if values.shape[1] >= 2 * SPLINE_DEGREE:
                spectra.append(self._errors_and_unit_spectra(values, matrix))
        # A real rig's errors are far from white, so they are sized in the passband of the widened kernel.
        passband_share = 2 / max(self.width, SPLINE_WIDTH)
        passband_noise, forcing = noise_and_forcing(spectra, passband_share)
        broadband_noise, _ = noise_and_forcing(spectra)
        return np.maximum(passband_noise, broadband_noise), forcing

    def errors(self, excerpts: list[Stretch], matrix: Floats) -> Floats:
        """The errors of the equations at this X (position × node) in all excerpts, less their fit by the drivers."""
        signals = [self.evenly_sampled(excerpt) for excerpt in excerpts]
        parts = [self._filtered(values, self.kernels) for values in signals if values.shape[1] > len(self.kernels[0])]
        states, accelerations, drivers = map(np.hstack, zip(*parts, strict=True))
        errors, _ = _without_drivers((accelerations - matrix @ states).T, drivers.T)
        return errors

    def _instruments(self, states: Floats, drivers: Floats, lags: list[int]) -> Floats:
        """Instrument × position, from the longest lag on: a constant, all signals at each lag, and recent inputs."""
        start = lags[-1]
        positions = states.shape[1] - start

        def delayed(signals: Floats, lag: int) -> Floats:
            return signals[:, start - lag :][:, :positions]

        all_signals = np.vstack([states, drivers[1:]])
        past_signals = [delayed(all_signals, lag) for lag in lags]
        # A logged input is uncorrelated with the equation's errors, so it may overlap the kernel's window.
        inputs = drivers[1 : -self.nodes]
        recent_inputs = [delayed(inputs, lag) for lag in (0, len(self.kernels[0]) // 2)]
        return np.vstack([np.ones(positions), *past_signals, *recent_inputs])

    def _restore_centre(self, parts: dict[int, Floats]) -> None:
        """Turn sums of centred signals into sums of the logged ones, in place. A derivative is the same for both.

        The columns of each part are [x | x″ | 1, u, u′, x′].
        """
        nodes = self.nodes
        constant_column = 2 * nodes
        input_columns = constant_column + 1 + np.arange(len(self.input_orders))
        centred_columns = np.concatenate([np.arange(nodes), input_columns])
        undifferentiated = np.equal(self.input_orders, 0)
        levels = np.concatenate([self.centre[:nodes], self.centre[nodes:] * undifferentiated])
        for part in parts.values():
            part[:, centred_columns] += part[:, [constant_column]] * levels

    def _block_with_covariances(self, sums: Floats, instruments: Floats) -> Block:
        """The summed rows [x | x″ | drivers], with their covariances under unit white noise and unit forcing."""
        kernel_length = len(self.kernels[0])

        def sample_weights(derivative: int) -> Floats:
            """Instrument × sample: the weight of each sample in each row of this derivative."""
            padded = np.pad(instruments, ((0, 0), (kernel_length - 1, kernel_length - 1)))
            return convolved(padded, self.kernels[derivative][::-1])

        state_weights = sample_weights(0)
        acceleration_weights = sample_weights(2)
        state_noise = state_weights @ state_weights.T
        acceleration_noise = acceleration_weights @ acceleration_weights.T
        # The forcing enters by the same derivative as the logged quantity has.
        if self.order == 0:
            forcing_noise = state_noise
        elif self.order == 1:
            velocity_weights = sample_weights(1)
            forcing_noise = velocity_weights @ velocity_weights.T
        else:
            forcing_noise = acceleration_noise
        # Over the kernel's window, a force is integrated once to a velocity and twice to a displacement.
        integrations = 2 - self.order
        states, accelerations, drivers = np.hsplit(sums, [self.nodes, 2 * self.nodes])
        return Block(
            states=states,
            rates=accelerations,
            drivers=drivers,
            rate_noise=acceleration_noise,
            state_noise=state_noise,
            cross_noise=acceleration_weights @ state_weights.T,
            forcing_noise=forcing_noise,
            unseen_motion=(kernel_length * self.step / np.sqrt(24)) ** integrations,
        )

    def _errors_and_unit_spectra(self, values: Floats, matrix: Floats | None) -> tuple[Floats, Floats, Floats]:
        """The equation's errors (position × node), and their power by frequency under unit noise and unit forcing."""
        states, accelerations, drivers = self._filtered(values, self._splines)
        if matrix is None:
            # Ordinary least squares is biased by the noise, but is good enough for a first estimate of that noise.
            coefficients = scaled_pseudoinverse(np.vstack([states, drivers]).T) @ accelerations.T
            matrix = coefficients[: self.nodes].T
        errors, kept_power = _without_drivers((accelerations - matrix @ states).T, drivers.T)

        # The magnitudes of the frequency responses of φ, φ′ and φ″.
        gains = [np.abs(np.fft.rfft(kernel, len(errors)))[:, None] for kernel in self._splines[:3]]
        # This is |φ″ − X φ|² multiplied out. φ″ and φ have opposite phases, so the cross term has a plus sign.
        noise_power = gains[2] ** 2 + 2 * matrix.diagonal() * gains[2] * gains[0] + (matrix**2).sum(1) * gains[0] ** 2
        forcing_power = gains[self.order] ** 2
        return errors, kept_power * noise_power, kept_power * forcing_power

    def _filtered(self, values: Floats, kernels: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """Signal × position: the states, their accelerations, and the drivers [1, u, u′, x′].

        For a boundary, u′ is its derivative, which acts through dampers. For a force, it is the hold correction.
        """
        node_values = values[: self.nodes]
        states = convolved(node_values, kernels[0])
        velocities = convolved(node_values, kernels[1])
        accelerations = convolved(node_values, kernels[2])
        inputs = []
        input_derivatives = []
        for number, order in enumerate(self.input_orders):
            signal = values[[self.nodes + number]]
            derivative_kernel = kernels[1] if self.boundaries[number] else kernels[FIRST_HOLD_CORRECTION + order]
            inputs.append(convolved(signal, kernels[order]))
            input_derivatives.append(convolved(signal, derivative_kernel))
        drivers = np.vstack([np.ones(states.shape[1]), *inputs, *input_derivatives, velocities])
        return states, accelerations, drivers

    def evenly_sampled(self, stretch: Stretch) -> Floats:
        """Signal × sample: the centred nodes and inputs at the step τ, without holes."""
        values = np.hstack([stretch.states, stretch.inputs]) - self.centre
        has_the_step = stretch.even and np.isclose(stretch.step, self.step, rtol=1e-9, atol=0)
        if has_the_step and np.isfinite(values).all():
            return values.T.copy()
        even_times = np.arange(0, stretch.times[-1] + self.step / 1000, self.step)
        return np.array([resampled(stretch.times, signal, even_times) for signal in values.T])


def resampled(times: Floats, signal: Floats, new_times: Floats) -> Floats:
    """The signal at new times, by a cubic spline. Linear interpolation would flatten the oscillations."""
    from scipy.interpolate import CubicSpline  # few logs need it, and it is slow to import

    present = np.isfinite(signal)
    times = times[present]
    if len(times) < 2:
        return np.zeros(len(new_times))
    spline = CubicSpline(times, signal[present])
    return np.asarray(spline(new_times.clip(times[0], times[-1])))


def _without_drivers(errors: Floats, drivers: Floats) -> tuple[Floats, Floats | float]:
    """Project the drivers (position × driver) out of the errors (position × node).

    Also returns the share of the errors' power that the projection keeps at each frequency, which is 1 − leverage.
    The velocities fill only the band of the modes, and hundreds of them absorb much of the forcing there by chance.
    """
    if len(errors) <= 2 * drivers.shape[1]:
        return errors, 1.0
    lengths = np.linalg.norm(drivers, axis=0)
    nonzero = lengths > 0
    basis = orthonormal_basis(drivers[:, nonzero] / lengths[nonzero])
    for _ in range(2):  # the second pass removes the round-off of the first
        errors = errors - basis @ (basis.T @ errors)
    leverage = (np.abs(np.fft.rfft(basis, axis=0)) ** 2).sum(1, keepdims=True) / len(errors)
    return errors, np.maximum(1 - leverage, _LEAST_KEPT_POWER)
