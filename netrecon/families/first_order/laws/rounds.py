"""One round of the fit: follow the log with the present model, make the rows, and search them for the edges.

Two observers follow the log. The *smooth* one has each node's likeliest gain. Its states hold the least noise, so the
columns are evaluated on them. The innovations come from the other, whose gain is at least the rate at which noise acts
through the links. A lower gain would sum up that noise, and the innovations would not be white.
"""

from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from scipy.sparse import coo_array

from netrecon.families.first_order.fit.search import best_fit, empty_estimate, significant_fit
from netrecon.families.first_order.judge import MISFIT_SHARE
from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.fit import Form, LawFit
from netrecon.families.first_order.laws.noise import ColumnNoise, Slopes
from netrecon.families.first_order.laws.observer import (
    MOST_SUBSTEPS,
    Observer,
    Track,
    integration_errors,
    likeliest_gains,
    substeps_for,
)
from netrecon.families.first_order.laws.problem import LawProblem
from netrecon.families.first_order.laws.rows import regression_of
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.sums import Columns, Sums, points_for
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.families.first_order.laws.terms import SharedTerms
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import NOISE_MARGIN, NORMAL_PRECISION, Sampling
from netrecon.model.arrays import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class _Observation:
    """A pass over the whole log with one model."""

    observer: Observer
    start: Estimate  # of the search for the edges
    columns: Columns
    sums: Sums
    noise: ColumnNoise | None  # None in the first round, when it is not known yet
    likeliest_gains: Floats


def first_fit(sample: LogSample, form: Form, space: Space) -> LawFit:
    """The fit with the readings themselves for states, as there is no model yet to observe with."""
    nodes = space.nodes
    inputs = sample.head.inputs.shape[2]
    system = LawSystem(
        law=form.law,
        links=coo_array((nodes, nodes)),
        leaks=np.zeros(nodes),
        leaks_follow_law=form.leaks_follow_law,
        gains=np.zeros((nodes, inputs)),
        offset=np.zeros(nodes),
    )
    # The filter's memory is the geometric mean of one step, which suits forcing, and a whole piece, which suits noise.
    observer_gains = np.full(nodes, len(sample.head.steps) ** -0.5)
    ramps = np.full(inputs, sample.input_hold == "linear")
    observer = Observer(system=system, gains=observer_gains, ramps=ramps)
    slope = sample.slope_of(form.law)
    columns = Columns(
        terms=SharedTerms(system, sample.curve_like(form.law), sample.level, sample.least_errors),
        leak_unit=1.0 if form.leaks_follow_law else slope,
        ramps=ramps,
        holds_are_open=sample.has_unknown_holds,
        gain_is_fitted=np.zeros(nodes, bool),
        points=points_for(form.law, *sample.some_steps),
    )

    def tracked(batch: Batch) -> tuple[Batch, Track]:
        return batch, replace(observer.track(batch), starts=batch.readings[:-1], ends=batch.readings[1:])

    observation = _Observation(
        observer=observer,
        start=Estimate(space, np.zeros(0, int), np.zeros(0), np.ones(nodes)),
        columns=columns,
        sums=columns.summed(map(tracked, sample.batches()), sample.log.samples),
        noise=None,
        likeliest_gains=observer_gains,
    )
    return _fitted(sample, observation, slope)


def next_fit(fit: LawFit, system: LawSystem, *, tunes: bool) -> LawFit | None:
    """The fit to new rows, from observers with this system. None if they cannot be integrated, or diverge.

    Unless the round `tunes` the observers, they keep their gains.
    """
    sample = fit.sample
    head = sample.head
    ramps = _ramps(fit)
    substeps = substeps_for(system, head, _step_tolerances(fit))
    # Such an error would be a misfit by itself. The system is then far faster than any that the log could show.
    if not integration_errors(system, head, substeps).max() <= MISFIT_SHARE * sample.changes.max():
        return None
    smooth = Observer(system=system, gains=fit.likeliest_gains, ramps=ramps, substeps=substeps)
    if substeps == MOST_SUBSTEPS:
        # No number of substeps resolves a kink, so the steps across one count only where the noise hides their error.
        errors = np.maximum(NOISE_MARGIN * np.sqrt(fit.regression.variances), NORMAL_PRECISION * sample.changes)
        smooth = replace(smooth, step_tolerances=errors)
    smooth_track = smooth.track(head)
    is_bounded = np.abs(smooth_track.innovations).max() < sample.spread / NORMAL_PRECISION
    if not is_bounded:
        return None

    deviations = head.in_order(smooth_track.innovations * smooth_track.weights).std(axis=0)
    deviations = np.maximum(deviations, sample.least_errors)
    slopes = _slopes_over_noise(fit, system, smooth_track, deviations)
    observer = replace(smooth, gains=fit.observer.gains)
    best_gains = fit.likeliest_gains
    if tunes:
        coefficients = system.coefficients(fit.columns.leak_unit)
        decays = np.exp(-slopes.own_rates(coefficients) * head.step)
        best_gains = likeliest_gains(smooth_track, head.is_measured, decays)
        least_gains = 1 - np.exp(-slopes.noise_rates(coefficients, deviations) * head.step)
        observer = replace(smooth, gains=np.maximum(best_gains, least_gains))

    def tracked(batch: Batch, states: Track) -> tuple[Batch, Track]:
        return batch, replace(observer.track(batch), starts=states.starts, ends=states.ends)

    columns = replace(
        fit.columns,
        terms=replace(fit.columns.terms, system=system, deviations=deviations),
        ramps=ramps,
        holds_are_open=tunes and sample.has_unknown_holds,
        gain_is_fitted=(observer.gains == best_gains) & (best_gains < 1),
    )
    later_tracks = (tracked(batch, smooth.track(batch)) for batch in islice(sample.batches(), 1, None))
    with np.errstate(all="ignore"):
        sums = columns.summed(chain([tracked(head, smooth_track)], later_tracks), sample.log.samples)
    if not np.isfinite(sums.products).all():
        return None
    noise = ColumnNoise(
        slopes=slopes,
        sensor_variances=(1 - best_gains) * deviations**2,
        state_gains=smooth.gains,
        filter_gains=observer.gains,
        likeliest_gains=best_gains,
        batch=head,
        counts=sums.counts,
    )
    observation = _Observation(
        observer=observer, start=fit.estimate, columns=columns, sums=sums, noise=noise, likeliest_gains=best_gains
    )
    return _fitted(sample, observation, fit.slope)


def _step_tolerances(fit: LawFit) -> Floats:
    """For each node, an error that moves no weight by more than its standard error, even if every step has it.

    On exact data, it is a hundredth of the fit's precision, as collinear columns amplify it some tens of times.
    """
    from_noise = np.sqrt(fit.regression.variances / fit.sample.log.samples)
    return np.asarray(np.maximum(from_noise, NORMAL_PRECISION / 100 * fit.sample.changes))


def _slopes_over_noise(fit: LawFit, system: LawSystem, track: Track, deviations: Floats) -> Slopes:
    """The slopes at some states of the track, over the noise of a state, from the `deviations` of the innovations."""
    sensor_share = 1 - fit.likeliest_gains  # of the variance of an innovation
    widths = deviations * np.sqrt(sensor_share * fit.observer.gains)
    widths = np.maximum(widths, NORMAL_PRECISION * fit.sample.spread)
    return Slopes.of(system, fit.sample.some_of(track.starts), widths, fit.columns.leak_unit)


def _fitted(sample: LogSample, observation: _Observation, slope: float) -> LawFit:
    """Make the rows of the observation, and fit them."""
    start = observation.start
    coefficients = observation.observer.system.coefficients(observation.columns.leak_unit)
    regression = regression_of(observation.sums, coefficients, observation.noise, sample.least_errors)
    rows = regression.rows
    # The shared test for delays takes a weight for a rate, so its step is multiplied by the slope of the links.
    link_slope = slope
    if observation.noise is not None:
        link_slope = observation.noise.slopes.of_links(coefficients) or slope
    sampling = Sampling(step=sample.head.step * link_slope, driven=True, quadrature_error=NORMAL_PRECISION)
    levels = np.sqrt(regression.variances / rows.mean_variances())
    problem = LawProblem(rows, start.space, 1 / (sample.duration * slope), sampling, levels)
    return LawFit(
        sample=sample,
        observer=observation.observer,
        columns=observation.columns,
        regression=regression,
        problem=problem,
        estimate=_selected(problem, start) if rows.rank else empty_estimate(problem),
        slope=slope,
        likeliest_gains=observation.likeliest_gains,
    )


def _selected(problem: LawProblem, start: Estimate) -> Estimate:
    """The fit on the significant edges.

    In early rounds the model is rough, and the innovations have a smooth part beside their white one. The rows hold
    such an error too, and a search that took it for signal would admit many false edges. So the problem gets the
    `model_error` e for which  e² Σ |signals|²  equals the smooth sum of squares outside the rows, at the median node.
    """
    rows = problem.rows
    excess_variances = rows.mean_variances() * np.maximum(problem.levels**2 - NOISE_MARGIN**2, 0)
    signal_squares = (rows.lengths**2).sum(1)
    shares = (rows.freedom * excess_variances)[signal_squares > 0] / signal_squares[signal_squares > 0]
    model_error = np.sqrt(np.median(shares)) / np.median(problem.levels)
    problem = replace(problem, model_error=float(model_error))
    return replace(significant_fit(problem, best_fit(problem, start)), converged=True)


def _ramps(fit: LawFit) -> Mask:
    """The inputs that move in a straight line between samples.

    An input's change acts with half of its gain if it is a ramp, and with none if it is held. The nearer is taken.
    """
    ramps = fit.columns.ramps
    if not fit.columns.holds_are_open:
        return ramps
    gain_steps, further_change_gains = np.hsplit(fit.driver_steps(fit.estimate)[:, 1:-1], 2)
    gains = fit.observer.system.gains + gain_steps
    change_gains = ramps * gains / 2 + further_change_gains
    return np.asarray((gains * change_gains).sum(0) > (gains**2).sum(0) / 4)
