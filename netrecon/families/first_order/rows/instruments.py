"""Rows for driven and randomly forced logs, by instrumental variables.

Each step's equation is weighted by instruments: exponential averages of the past of the nodes and inputs, at a few time
scales. They are closely correlated with the state, but not with this step's forcing or measurement noise, so neither
biases the fit. An input's change over the step is an instrument too, unless a controller computes it from the nodes.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import chdtri

from netrecon.fitting.instrumental import SAMPLES_PER_INSTRUMENT, InstrumentRows
from netrecon.fitting.time_blocks import BLOCKS, LEAST_BLOCKS, TimeBlocks
from netrecon.lyapunov.block import Block
from netrecon.lyapunov.steps import driver_columns
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import FALSE_ALARM
from netrecon.model.filters import fill_with_averages
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.solvers.linear_algebra import regression_residual

# The sums of all blocks of time hold at most about this many numbers, so a large network gets fewer blocks.
_MOST_CELLS = 2**25
# Exponential averages whose lengths differ by this factor can still be combined into any length between them.
_SCALE_RATIO = 6


@dataclass(frozen=True)
class Instruments:
    """The choice of instruments. It is the same for all runs of a network, so that their rows add up.

    The *signals* are the nodes followed by the inputs. The *drivers* are a constant, the inputs at the start of a step,
    and their changes over it.
    """

    scales: tuple[float, ...]  # the lengths of the exponential averages, in samples
    centre: Floats  # subtracted from the signals, because an offset would cost digits of their movement
    nodes: int
    step: float
    blocks: TimeBlocks
    endogenous: Mask  # the inputs that respond to the nodes, so that their change is correlated with the forcing

    @property
    def cells(self) -> int:
        """About how many numbers a fit holds at its peak: some copies of four covariances, and the blocks' sums."""
        signals = len(self.centre)
        drivers = 1 + 2 * (signals - self.nodes)
        rows = drivers + len(self.scales) * signals
        return 32 * rows**2 + 8 * self.blocks.count * rows * signals

    @classmethod
    def suited_to(cls, head: Stretch, samples: int) -> "Instruments":
        """The instruments for a log of this many samples, judged by its longest excerpt."""
        values = interpolated(head.times, np.hstack([head.states, head.inputs]))
        nodes = head.states.shape[1]
        signals = values.shape[1]
        scales = _scales_by_preference(values[:, :nodes])
        affordable_scales = samples // (SAMPLES_PER_INSTRUMENT * signals)
        scale_count = int(np.clip(affordable_scales, 1, len(scales)))
        cells_per_block = 2 * (scale_count + 1) * signals**2
        block_count = int(np.clip(_MOST_CELLS // cells_per_block, LEAST_BLOCKS, BLOCKS))
        return cls(
            scales=tuple(sorted(scales[:scale_count])),
            centre=values[0],
            nodes=nodes,
            step=float(np.median(np.diff(head.times))),
            blocks=TimeBlocks(samples, block_count),
            endogenous=_endogenous_inputs(values, nodes),
        )

    def exogenous(self, drivers: Floats) -> Floats:
        """A copy of the drivers (driver × step), with zeros for the changes of the endogenous inputs."""
        exogenous = drivers.copy()
        input_changes = exogenous[1 + len(self.endogenous) :]
        input_changes[self.endogenous] = 0
        return exogenous

    def series(self, drivers: Floats, past: Floats) -> Floats:
        """Instrument × step: the drivers, then the exponential averages of the past (signal × step) at each scale."""
        series = np.empty((len(drivers) + len(self.scales) * len(past), past.shape[1]))
        series[: len(drivers)] = drivers
        averages_by_scale = np.split(series[len(drivers) :], len(self.scales))
        for averages, scale in zip(averages_by_scale, self.scales, strict=True):
            pole = 1 - 1 / scale
            fill_with_averages(averages, past, pole, past[:, 0])
        return series

    def lagged_products(
        self, series: Floats, drivers: Floats, signals: Floats, signal_products: Floats
    ) -> tuple[Floats, Floats]:
        """Σ t_k t_kᵀ and Σ t_{k+1} t_kᵀ for the columns t_k of `series`, at a small part of the cost of summing them.

        The instruments follow t_{k+1} = a ∘ t_k + v_k. Here a holds the poles of the averages, and 0 for a driver, and
        v_k is 1 − a times the new `drivers` or `signals` (… × all steps but one). Summed over k, the square of that is
        the Stein equation

            S + t_N t_Nᵀ − t_0 t_0ᵀ  =  a aᵀ ∘ S + M ∘ aᵀ + Mᵀ ∘ a + Σ v_k v_kᵀ,    M = Σ v_k t_kᵀ,

        for the sum S of all t_k t_kᵀ but the last. `signal_products` is Σ signals_k t_kᵀ, which the rows already hold.
        """
        filter_inputs = np.vstack([drivers, signals])
        # For each instrument: the row of `filter_inputs` that feeds it, and the gain 1 − a.
        driver_rows = np.arange(len(drivers))
        signal_rows = np.arange(len(drivers), len(filter_inputs))
        sources = np.append(driver_rows, np.tile(signal_rows, len(self.scales)))
        gains = np.append(np.ones(len(drivers)), np.repeat(1 / np.array(self.scales), len(signals)))
        poles = 1 - gains

        last = np.outer(series[:, -1], series[:, -1])
        cross_sum = gains[:, None] * np.vstack([drivers @ series[:, :-1].T, signal_products])[sources]  # M
        # Collect the terms without S in place, since each is as large as a covariance of the rows.
        right_side = (filter_inputs @ filter_inputs.T)[np.ix_(sources, sources)] * np.outer(gains, gains)
        right_side += np.outer(series[:, 0], series[:, 0])
        right_side -= last
        right_side += cross_sum * poles + (cross_sum * poles).T
        all_but_last = right_side / (1 - np.outer(poles, poles))  # S
        return all_but_last + last, poles[:, None] * all_but_last + cross_sum


@dataclass(frozen=True)
class Steps:
    """The steps of a stretch, with their instruments. Time runs along the rows of each array."""

    signals: Floats  # signal × sample, less the centre. The steps lie between these samples
    lengths: Floats  # of each step
    weights: Floats  # of each step: its length over the usual one, or 0 if it is not used
    exogenous: Floats  # driver × step, as in `Instruments.exogenous`
    series: Floats  # instrument × step
    terms: Floats  # the states, the rates and the drivers of each step, from the centred signals
    step: float  # the usual length
    trapezoid_step: float  # the length that the trapezoid rule's error goes by, or 0 in discrete time
    is_regular: bool  # the steps are even, and no sample is missing


@dataclass(frozen=True)
class DrivenRows(InstrumentRows):
    """The rows, with the sums that the test for a hidden node needs. Both are of the centred terms of `Steps`."""

    term_products: Floats  # term × term
    instrument_products: Floats  # instrument × term

    def plus(self, other: InstrumentRows) -> "DrivenRows":
        other = cast(DrivenRows, other)  # all stretches of a log have the same kind of rows
        total = super().plus(other)
        return DrivenRows(
            block=total.block,
            parts=total.parts,
            term_products=self.term_products + other.term_products,
            instrument_products=self.instrument_products + other.instrument_products,
        )


def instrument_rows(stretch: Stretch, instruments: Instruments, first: int, *, discrete: bool) -> DrivenRows | None:
    """The rows of a stretch, one for each instrument, or None if it has fewer than three samples.

    With the instruments t_k, the drivers u_k and the length τ of step k, they are

        Σ t_k (x_{k+1} − x_k)ᵀ / τ  =  Σ t_k (x_{k+1} + x_k)ᵀ / 2 · Xᵀ  +  Σ t_k u_kᵀ · Bᵀ.

    In discrete time the state is x_k alone. `first` is the number of the stretch's first sample among all runs'.
    """
    if len(stretch.times) < 3:
        return None
    steps = steps_of(stretch, instruments, discrete=discrete)
    series = steps.series
    parts = instruments.blocks.products(series, steps.terms, first + 1)

    # Noise at sample k enters with weights made of the instruments of steps k − 1 and k, so two products suffice.
    if steps.is_regular:
        time_into_step = 0.0 if discrete else steps.step / 2
        signal_products = _products_with_step_starts(parts, instruments.nodes, time_into_step)
        signal_products = signal_products - np.outer(series[:, -1], steps.signals[:, -2])  # without the last step
        lag_zero, lag_one = instruments.lagged_products(
            series, steps.exogenous[:, 1:], steps.signals[:, :-2], signal_products.T
        )
    else:
        lag_zero = series @ series.T
        lag_one = series[:, 1:] @ series[:, :-1].T

    instrument_products = np.sum(list(parts.values()), axis=0)
    weighted_terms = steps.terms if stretch.even else steps.terms * np.sqrt(steps.weights)
    for part in parts.values():
        _add_centre(part, instruments)
    return DrivenRows(
        block=block_of(parts, lag_zero, lag_one, instruments.nodes, steps),
        parts=parts,
        term_products=weighted_terms @ weighted_terms.T,
        instrument_products=instrument_products,
    )


def steps_of(stretch: Stretch, instruments: Instruments, *, discrete: bool) -> Steps:
    """The steps of a stretch of three samples or more. The first sample serves only as the past of the second."""
    times = stretch.times
    nodes = instruments.nodes
    measured = _centred_signals(stretch, instruments)
    has_holes = bool(np.isnan(measured).any())
    signals = interpolated(times, measured.T).T[:, 1:] if has_holes else measured[:, 1:]
    step_lengths = np.diff(times[1:])
    drivers = driver_columns(signals[nodes:].T).T
    exogenous = instruments.exogenous(drivers)
    series = instruments.series(exogenous, _forward_filled(measured)[:, :-2] if has_holes else measured[:, :-2])

    step = stretch.step if stretch.even else float(np.median(step_lengths))
    step_weights = np.where(_usable_steps(step_lengths, step, discrete=discrete), step_lengths, 0.0)
    if not stretch.even:
        series *= step_weights / step
    end_weight = 0.0 if discrete else 0.5
    # The trapezoid rule's error goes with the square of each step, and each row is weighted by its step.
    trapezoid_step = 0.0 if discrete else float(np.sqrt(np.average(step_lengths**2, weights=step_weights)))
    return Steps(
        signals=signals,
        lengths=step_lengths,
        weights=step_weights / step,
        exogenous=exogenous,
        series=series,
        terms=_step_terms(signals[:nodes], drivers, step if stretch.even else step_lengths, end_weight),
        step=step,
        trapezoid_step=trapezoid_step,
        is_regular=stretch.even and not has_holes,
    )


def _centred_signals(stretch: Stretch, instruments: Instruments) -> Floats:
    """Signal × sample, with NaN in the holes. Time runs along the rows, which is quickest."""
    signals = np.empty((len(instruments.centre), len(stretch.times)))
    signals[: instruments.nodes] = stretch.states.T
    signals[instruments.nodes :] = stretch.inputs.T
    signals -= instruments.centre[:, None]
    return signals


def _forward_filled(signals: Floats) -> Floats:
    """Each hole filled from the past, along each row.

    The sample before a hole is replaced too, because its noise is in the values that are interpolated across the hole.
    """
    holes = np.isnan(signals)
    holes[:, :-1] |= holes[:, 1:]
    latest_valid = np.maximum.accumulate(np.where(holes, 0, np.arange(signals.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(signals, latest_valid, axis=1))


def _usable_steps(step_lengths: Floats, usual_step: float, *, discrete: bool) -> Mask:
    """The steps that span no dropped sample, during which the forcing and the inputs are unknown.

    In continuous time, all steps are used if a tenth or more of them are that long.
    """
    is_regular = step_lengths < 1.5 * usual_step
    if discrete or np.mean(is_regular) > 0.9:
        return is_regular
    return np.ones(len(step_lengths), bool)


def _step_terms(states: Floats, drivers: Floats, step_lengths: Floats | float, end_weight: float) -> Floats:
    """The terms [states; rates; drivers] of each step's equation, with one column for each step.

    `states` is node × sample. The state of step k is  x_k + end_weight · (x_{k+1} − x_k).
    """
    nodes = len(states)
    terms = np.empty((2 * nodes + len(drivers), drivers.shape[1]))
    step_states = terms[:nodes]
    rates = terms[nodes : 2 * nodes]
    terms[2 * nodes :] = drivers
    np.subtract(states[:, 1:], states[:, :-1], out=rates)
    np.multiply(rates, end_weight, out=step_states)
    step_states += states[:, :-1]
    rates *= 1 / step_lengths
    return terms


def _split_terms(sums: Floats, nodes: int) -> list[Floats]:
    """Views of the states, the rates and the drivers in the rows [states | rates | drivers]."""
    return np.hsplit(sums, [nodes, 2 * nodes])


def _products_with_step_starts(parts: dict[int, Floats], nodes: int, time_into_step: float) -> Floats:
    """Instrument × signal: Σ t_k [x_k; u_k]ᵀ, from rows whose states are taken this long after the start of a step."""
    states, rates, drivers = _split_terms(np.sum(list(parts.values()), axis=0), nodes)
    input_count = drivers.shape[1] // 2
    inputs = drivers[:, 1 : 1 + input_count]
    return np.hstack([states - time_into_step * rates, inputs])


def _add_centre(part: Floats, instruments: Instruments) -> None:
    """Undo the centring of the signals in the rows [states | rates | drivers], in place."""
    nodes = instruments.nodes
    states, _, drivers = _split_terms(part, nodes)
    constant = drivers[:, [0]]
    inputs = drivers[:, 1 : 1 + len(instruments.endogenous)]
    states += constant * instruments.centre[:nodes]
    inputs += constant * instruments.centre[nodes:]


def block_of(parts: dict[int, Floats], lag_zero: Floats, lag_one: Floats, nodes: int, steps: Steps) -> Block:
    """The rows of all blocks of time together, with the covariances that follow from Σ t_k t_kᵀ and Σ t_{k+1} t_kᵀ.

    The noise of sample k has the weight (t_{k−1} − t_k) / τ in the rates. In the states it has (t_{k−1} + t_k) / 2, or
    t_k in discrete time.
    """
    states, rates, drivers = _split_terms(np.sum(list(parts.values()), axis=0), nodes)
    step = steps.step
    both_lags = lag_one + lag_one.T
    rate_noise = (2 * lag_zero - both_lags) / step**2
    is_discrete = not steps.trapezoid_step
    if is_discrete:
        state_noise = lag_zero
        cross_noise = (lag_one.T - lag_zero) / step
    else:
        state_noise = (2 * lag_zero + both_lags) / 4
        cross_noise = (lag_one.T - lag_one) / 2 / step
    return Block(
        states,
        rates,
        drivers,
        rate_noise=rate_noise,
        state_noise=state_noise,
        cross_noise=cross_noise,
        forcing_noise=lag_zero,
        step=steps.trapezoid_step,
    )


def _scales_by_preference(states: Floats) -> list[float]:
    """The lengths of the exponential averages for these states (sample × node), the most useful first."""
    # Averaging helps up to the lag at which the signal has moved as far as the noise does.
    lag = 2
    while 16 * lag < len(states) and _variogram(states, lag) < 2 * _variogram(states, 1):
        lag *= 2
    if lag == 2:
        return [1.0, float(_SCALE_RATIO)]
    return [lag, lag / _SCALE_RATIO + 1, lag * _SCALE_RATIO]


def _variogram(states: Floats, lag: int) -> float:
    """The mean square change over this many samples, for the median node."""
    mean_squares = np.mean((states[lag:] - states[:-lag]) ** 2, axis=0)
    return float(np.median(mean_squares))


def _endogenous_inputs(values: Floats, nodes: int) -> Mask:
    """The switched inputs that the nodes Granger-cause (Granger, 1969). `values` is sample × signal.

    A χ² test asks whether the nodes predict an input's next value better than the last two values of the inputs do.
    """
    states = values[:, :nodes]
    inputs = values[:, nodes:]
    unchanged_share = (np.diff(inputs, axis=0) == 0).mean(0)
    switched = (unchanged_share > 1 / 2) & (unchanged_share < 1)
    if not switched.any() or len(values) < SAMPLES_PER_INSTRUMENT * values.shape[1]:
        return np.zeros(inputs.shape[1], bool)
    past_inputs = np.column_stack([np.ones(len(values) - 2), inputs[1:-1], inputs[:-2]])
    past_signals = np.hstack([past_inputs, states[1:-1] - states[0]])
    restricted_residual, freedom = regression_residual(inputs[2:], past_inputs)
    full_residual, _ = regression_residual(inputs[2:], past_signals)
    restricted_squares = (restricted_residual**2).sum(0)
    full_squares = (full_residual**2).sum(0)
    significant = freedom * (restricted_squares - full_squares) > chdtri(nodes, FALSE_ALARM) * restricted_squares
    return np.asarray(switched & significant)
