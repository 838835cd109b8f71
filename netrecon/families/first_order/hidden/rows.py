"""The rows of a log with the hidden nodes filled in, for free runs and for driven logs.

Each block gets the hidden nodes among its states. The signals of `Sensitivities` follow its drivers as further columns:
first F_ab ξ_j in the order (b, j, a), and then the nuisance signals in the order (parameter, a).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.linalg import lstsq
from scipy.special import exprel

from netrecon.families.first_order.hidden.observer import ReducedObserver, kalman_gain
from netrecon.families.first_order.hidden.problem import HiddenProblem, Sensitivities
from netrecon.families.first_order.rows.driven import DrivenPlan, DrivenRowBuilder
from netrecon.families.first_order.rows.free_runs import FreeRunRowBuilder
from netrecon.families.first_order.rows.instruments import block_of, steps_of
from netrecon.families.first_order.rows.weak_form import WeakFormRun
from netrecon.fitting.instrumental import InstrumentRows
from netrecon.fitting.residuals import block_levels, residuals_of
from netrecon.fitting.row_builder import RowBuilder
from netrecon.fitting.summary import Mapper, summarise
from netrecon.lyapunov.block import Block
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.square_root import Rows, pooled_rows
from netrecon.lyapunov.steps import driver_columns
from netrecon.lyapunov.trapezoid import trapezoid_matrix
from netrecon.model.arrays import Floats
from netrecon.model.modes import Modes
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.solvers.linear_algebra import regression_residual, unit_basis


@dataclass(frozen=True)
class CompletedLog(ABC):
    """A log, and the way to its linearised problem at any estimate. There is one subclass for each regime."""

    builder: RowBuilder  # of the measured nodes alone

    @abstractmethod
    def completed(
        self, estimate: Estimate, gains: Floats, *, denoise: bool
    ) -> tuple[RowBuilder, ReducedObserver, Noise]:
        """A builder whose blocks have the hidden nodes and the further columns; the observer; and the noise model."""

    def problem_at(self, estimate: Estimate, gains: Floats, *, denoise: bool = False) -> HiddenProblem:
        """The problem linearised at this estimate and these gains (driver × node), with its error levels.

        With `denoise`, free runs take the states of the model's own run, as in `RowBuilder.rows_at`.
        """
        builder, observer, noise = self.completed(estimate, gains, denoise=denoise)
        sensitivities = _sensitivities(builder, observer)
        rows = _pooled(builder, sensitivities, noise)
        combination = np.hstack(rows.combinations)
        problem = HiddenProblem(
            rows=rows,
            space=estimate.space,
            slowest_rate=builder.slowest,
            sampling=builder.sampling(rows),
            in_kept_rows=sensitivities.combined(combination[: rows.rank]),
            in_driving_rows=sensitivities.combined(combination[rows.rank :]),
        )
        problem = replace(problem, block_scores=builder.block_scores(rows, estimate.matrix, estimate.capacity))
        return replace(problem, levels=np.maximum(residuals_of(problem, estimate).levels, block_levels(problem)))

    def with_hidden_states(self, excerpt: Stretch, matrix: Floats, gains: Floats) -> Stretch:
        """The excerpt with the hidden nodes among its states. They start where that best explains the other nodes."""
        measured = excerpt.states.shape[1]
        observer = ReducedObserver.without_gain(matrix, measured)
        step_lengths = np.diff(excerpt.times)
        states = interpolated(excerpt.times, excerpt.states)
        drive = driver_columns(interpolated(excerpt.times, excerpt.inputs)) @ self.builder.driver_mix() @ gains
        pushes = _step_means(states) @ observer.from_measured.T + drive[:, measured:]
        from_rest = observer.response(step_lengths, pushes[None])[0]

        all_means = _step_means(np.hstack([states, from_rest]))
        errors = np.diff(states, axis=0) / step_lengths[:, None] - all_means @ matrix[:measured].T - drive[:, :measured]
        transients = observer.transients(step_lengths)
        effects = _step_means(transients) @ observer.coupling.T
        start = lstsq(effects.reshape(observer.hidden, -1).T, errors.ravel())[0]
        return replace(excerpt, states=np.hstack([excerpt.states, from_rest + np.tensordot(start, transients, axes=1)]))

    def _noise_model(self, matrix: Floats, measurement: Floats, forcing: Floats) -> Noise:
        """The noise model of all nodes, in which a hidden node is disturbed as a typical measured one is."""
        added = (0, len(matrix) - len(measurement))
        return self.builder.noise_model(matrix, np.pad(measurement, added, "median"), np.pad(forcing, added, "median"))


def completed_log(log: Trajectory, builder: RowBuilder, mapper: Mapper) -> CompletedLog:
    """The `CompletedLog` for the regime of this builder, which must have been made without step rows."""
    if isinstance(builder, DrivenRowBuilder):
        return CompletedDrivenLog(builder, log, mapper)
    return CompletedFreeRuns(cast(FreeRunRowBuilder, builder))


def _sensitivities(builder: RowBuilder, observer: ReducedObserver) -> Sensitivities:
    """The further columns of all blocks, with their rows stacked."""
    signals = np.vstack([block.drivers[:, -builder.further_signals :] for block in builder.blocks()]).T
    hidden = observer.hidden
    nodes = len(observer.matrix)
    filtered, nuisance = np.split(signals, [hidden * nodes * hidden])
    row_count = signals.shape[1]
    return Sensitivities(
        observer,
        filtered=filtered.reshape(hidden, nodes, hidden, row_count),
        nuisance=nuisance.reshape(-1, hidden, row_count),
    )


def _pooled(builder: RowBuilder, sensitivities: Sensitivities, noise: Noise) -> Rows:
    """The pooled rows, which also span the signals by which the hidden nodes change.

    Those signals pass through the pooling as further nodes with the size of the states, and are dropped after it.
    """
    blocks = builder.blocks()
    observer = sensitivities.observer
    nodes = len(observer.matrix)
    is_linked = np.append(observer.coupling.any(axis=1), np.ones(observer.hidden, bool))
    row_count = sensitivities.filtered.shape[-1]
    filtered = sensitivities.filtered[:, is_linked].reshape(-1, row_count)
    signals = np.vstack([filtered, sensitivities.nuisance.reshape(-1, row_count)])
    signals = signals[signals.any(axis=1)]
    state_length = np.median(np.linalg.norm(np.vstack([block.states for block in blocks]), axis=0))
    signals = signals * (state_length / np.linalg.norm(signals, axis=1, keepdims=True))

    wide_blocks = []
    first_row = 0
    for block in blocks:
        further = signals[:, first_row : first_row + len(block)].T
        first_row += len(block)
        states = np.hstack([block.states, further])
        wide_blocks.append(replace(block, states=states, rates=np.pad(block.rates, ((0, 0), (0, len(signals))))))
    wide_noise = Noise(**{name: np.pad(values, (0, len(signals)), "median") for name, values in vars(noise).items()})
    rows = pooled_rows(wide_blocks, wide_noise, builder.driver_mix(), biased=builder.driven)

    def narrowed(block: Block) -> Block:
        return replace(block, states=block.states[:, :nodes], rates=block.rates[:, :nodes])

    return replace(
        rows,
        kept=narrowed(rows.kept),
        driving=narrowed(rows.driving),
        all_states=rows.all_states[:, :nodes],
        all_rates=rows.all_rates[:, :nodes],
        noise=noise,
        typical_rate=float(np.median(np.abs(observer.matrix.diagonal()))),
        noisy_states=builder.driven,
    )


def _step_means(samples: Floats) -> Floats:
    """The mean of each step's two ends, for an array of  … × sample × hidden."""
    return (samples[..., 1:, :] + samples[..., :-1, :]) / 2


def _as_signals(responses: Floats) -> Floats:
    """Responses (… × time × hidden) as one signal a row, in the order of this module's further columns."""
    return np.swapaxes(responses, -1, -2).reshape(-1, responses.shape[-2])


@dataclass(frozen=True)
class CompletedFreeRuns(CompletedLog):
    """Weak-form rows. The start of each hidden node in each run is a nuisance parameter."""

    builder: FreeRunRowBuilder

    def completed(
        self, estimate: Estimate, gains: Floats, *, denoise: bool
    ) -> tuple[RowBuilder, ReducedObserver, Noise]:
        matrix = estimate.matrix.toarray()
        observer = ReducedObserver.without_gain(matrix, self.builder.plan.nodes)
        modes = Modes.of(matrix, estimate.capacity)
        runs = self.builder.summary.weak_form_runs
        blocks = [self._block(run, number, observer, modes, denoise=denoise) for number, run in enumerate(runs)]
        summary = replace(self.builder.summary, step_blocks=blocks, weak_form_runs=[])
        further_signals = blocks[0].drivers.shape[1] - runs[0].block.drivers.shape[1]
        builder = replace(self.builder, summary=summary, further_signals=further_signals)
        return builder, observer, self._noise_model(matrix, *self.builder.noise_and_forcing(None))

    def _block(self, run: WeakFormRun, number: int, observer: ReducedObserver, modes: Modes, *, denoise: bool) -> Block:
        """The rows of one run. With `denoise`, the rates change along with the states, so that the residual stays.

        The observer is linear, so its h is that of the model's run plus its response to the errors of that run.
        """
        measured = observer.measured
        hidden = observer.hidden
        step_lengths = np.diff(run.times)
        to_coefficients = (run.basis * run.weights[:, None]).T
        to_rows = run.state_weights @ to_coefficients  # row × sample

        simulated = self._closest_run(run, observer, modes, to_coefficients)
        error_coefficients = run.coefficients - to_coefficients @ simulated[:, :measured]
        errors = run.samples_of(error_coefficients)
        hidden_errors = observer.response(step_lengths, _step_means(errors @ observer.from_measured.T)[None])[0]
        state_errors = np.hstack([run.state_weights @ error_coefficients, to_rows @ hidden_errors])
        if not denoise:
            samples = simulated + np.hstack([errors, hidden_errors])
            measured_rates = run.block.rates
        else:
            samples = simulated
            measured_rates = run.block.rates - state_errors @ observer.matrix[:measured].T
        states = to_rows @ samples
        hidden_rates = states @ observer.matrix[measured:].T

        filtered = _as_signals(observer.filtered(step_lengths, _step_means(samples).T))
        starts = np.zeros((len(to_rows), len(self.builder.summary.weak_form_runs), hidden * hidden))
        starts[:, number] = to_rows @ _as_signals(observer.transients(step_lengths)).T
        # A short piece between two outages may have no rows, so the number of columns cannot be inferred.
        start_columns = starts.reshape(len(starts), starts.shape[1] * starts.shape[2])
        drivers = np.hstack([run.block.drivers, to_rows @ filtered.T, start_columns])
        return replace(run.block, states=states, rates=np.hstack([measured_rates, hidden_rates]), drivers=drivers)

    def _closest_run(
        self, run: WeakFormRun, observer: ReducedObserver, modes: Modes, to_coefficients: Floats
    ) -> Floats:
        """The model's run (sample × node) whose measured nodes are closest to the samples, by least squares.

        It is  Σ a r exp(λt)  over the modes r. With offsets it is  ξ₀ + Σ a r (exp(λt) − 1) / λ,  where the measured
        part of ξ₀ is free, and the hidden part follows from the hidden nodes' equation, which has no offset.
        """
        measured = observer.measured
        exponents = np.outer(run.times, modes.eigenvalues)
        functions = run.times[:, None] * exprel(exponents) if self.builder.offset else np.exp(exponents)
        regressors = to_coefficients @ functions
        constant = to_coefficients.sum(axis=1, keepdims=True)
        observed = run.coefficients
        if self.builder.offset:
            regressors, _ = regression_residual(regressors, constant)
            observed, _ = regression_residual(observed, constant)

        noise = self.builder.summary.relative_noise
        shapes = modes.right[:measured] / noise[:, None]
        normal = (shapes.T @ shapes) * (regressors.T @ regressors)
        right_side = ((regressors.T @ (observed / noise)) * shapes.T).sum(axis=1)
        lengths = np.maximum(np.linalg.norm(regressors, axis=0), np.finfo(float).tiny ** 0.25)
        amplitudes = lstsq(normal / np.outer(lengths, lengths), right_side / lengths)[0] / lengths
        simulated = modes.states(functions * amplitudes)
        if not self.builder.offset:
            return simulated

        remainder = run.coefficients - to_coefficients @ simulated[:, :measured]
        measured_start = lstsq(constant, remainder)[0][0]
        hidden_rates = modes.states(amplitudes)[measured:]
        hidden_start = np.linalg.solve(observer.dynamics, hidden_rates - observer.from_measured @ measured_start)
        return np.asarray(simulated + np.append(measured_start, hidden_start))


@dataclass(frozen=True)
class CompletedDrivenLog(CompletedLog):
    """Rows with instrumental variables. Each linearisation takes one pass through the log."""

    builder: DrivenRowBuilder
    log: Trajectory
    mapper: Mapper

    def completed(
        self, estimate: Estimate, gains: Floats, *, denoise: bool
    ) -> tuple[RowBuilder, ReducedObserver, Noise]:
        builder = self.builder
        matrix = estimate.matrix.toarray()
        measured = builder.plan.nodes
        noise = self._noise_at(matrix, gains)
        observer = ReducedObserver(matrix, kalman_gain(matrix, noise, measured))
        driver_mix = builder.driver_mix()
        first_input = 1 if builder.offset else 0
        plan = _CompletingPlan(
            **vars(builder.plan),
            observer=observer,
            capacity=estimate.capacity,
            drive=observer.mixing @ (driver_mix @ gains).T,
            input_mix=driver_mix[:, first_input:],
            error_weights=observer.coupling.T / (noise.forcing + noise.propagated)[:measured],
        )
        summary = summarise(self.log, plan, self.mapper)
        further_signals = next(iter(summary.rows.values())).block.drivers.shape[1] - len(driver_mix)
        return replace(builder, summary=summary, further_signals=further_signals), observer, noise

    def _noise_at(self, matrix: Floats, gains: Floats) -> Noise:
        """The noise model, from the spectrum of the residual with the hidden nodes as further inputs."""
        measured = self.builder.plan.nodes
        excerpts = []
        for excerpt in self.builder.excerpts:
            hidden_states = self.with_hidden_states(excerpt, matrix, gains).states[:, measured:]
            excerpts.append(replace(excerpt, inputs=np.hstack([excerpt.inputs, hidden_states])))
        measurement, forcing = replace(self.builder, excerpts=excerpts).noise_and_forcing(matrix[:measured, :measured])
        return self._noise_model(matrix, measurement, forcing)


@dataclass(frozen=True, kw_only=True)
class _CompletingPlan(DrivenPlan):
    """The sums of a driven log, with the hidden nodes filled in."""

    observer: ReducedObserver
    capacity: Floats
    drive: Floats  # T [b B], hidden × driver column
    input_mix: Floats  # from a step's driver columns to the mean of each input over that step
    error_weights: Floats  # hidden × measured: the sums of errors in which the forcing of each hidden node shows

    def stretch_rows(self, stretch: Stretch, first: int) -> InstrumentRows | None:
        """The trapezoid rule is exact for the matrix of `trapezoid_matrix`, so h and the errors are found with that.

        The inputs and the forcing of the hidden nodes give the nuisance signals. The start of the hidden nodes is
        unknown in each stretch, so its effects are projected out of the instruments.
        """
        if len(stretch.times) < 3:
            return None
        steps = steps_of(stretch, self.instruments, discrete=False)
        matrix = self.observer.matrix
        observer = replace(self.observer, matrix=trapezoid_matrix(matrix, self.capacity, steps.trapezoid_step))
        measured = observer.measured
        centre = self.instruments.centre[:, None]
        measured_states = steps.terms[:measured] + centre[:measured]
        measured_rates = steps.terms[measured : 2 * measured]
        drivers = driver_columns((steps.signals[measured:] + centre[measured:]).T).T

        pushes = observer.from_measured @ measured_states + observer.gain @ measured_rates + self.drive @ drivers
        at_rest = -np.linalg.solve(observer.dynamics, observer.from_measured @ measured_states[:, 0])
        hidden_states = _step_means(observer.response(steps.lengths, pushes.T[None], at_rest)[0]).T
        states = np.vstack([measured_states, hidden_states])
        errors = measured_rates - observer.matrix[:measured] @ states
        rates = matrix @ states
        rates[:measured] += errors

        def filtered(signals: Floats) -> Floats:
            return _as_signals(_step_means(observer.filtered(steps.lengths, signals)))

        # A start adds a transient to h, and that passes through the filter once more in the derivatives.
        transients = _as_signals(_step_means(observer.transients(steps.lengths)))
        start_basis = unit_basis(np.vstack([transients, filtered(transients)]).T)
        series = steps.series - (steps.series @ start_basis) @ start_basis.T

        innovations, _ = regression_residual((self.error_weights @ errors).T, np.hstack([drivers.T, start_basis]))
        nuisance = filtered(np.vstack([self.input_mix.T @ drivers, innovations.T]))
        terms = np.vstack([states, rates, drivers, filtered(states), nuisance])
        parts = self.instruments.blocks.products(series, terms, first + 1)
        block = block_of(parts, series @ series.T, series[:, 1:] @ series[:, :-1].T, len(matrix), steps)
        return InstrumentRows(replace(block, step=0.0, unseen_motion=steps.trapezoid_step), parts)
