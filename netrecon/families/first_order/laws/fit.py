"""The loop that fits a law: run the observer, make the rows, search them for the edges, and repeat."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
from scipy.sparse import coo_array

from netrecon.families.first_order.fit.search import best_fit, empty_estimate, refit_on_support, significant_fit
from netrecon.families.first_order.laws.batches import Batch, batches
from netrecon.families.first_order.laws.law import Law
from netrecon.families.first_order.laws.noise import ColumnNoise, Slopes
from netrecon.families.first_order.laws.observer import Observer, Track, likeliest_gains, substeps_for
from netrecon.families.first_order.laws.problem import LawProblem, coefficients_of
from netrecon.families.first_order.laws.rows import Regression, regression_of
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.sums import Columns, Sums, points_for
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.families.first_order.laws.term_fit import TermFit, fit_terms
from netrecon.families.first_order.laws.terms import SharedTerms
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.lyapunov.problem import NOISE_MARGIN, NORMAL_PRECISION, Sampling
from netrecon.model.arrays import Floats, Mask

_MOST_ROUNDS = 30
_SETTLED_STEP = 1 / 3
DEBUG = os.environ.get("DEBUG")


@dataclass(frozen=True)
class Form:
    """What is assumed of the equation."""

    law: Law
    leaks_follow_law: bool = False


@dataclass(frozen=True, kw_only=True)
class LawFit:
    """An estimate, with the rows that it was fitted to, and the observer that gave those."""

    sample: LogSample
    observer: Observer
    columns: Columns
    regression: Regression
    problem: LawProblem
    estimate: Estimate
    slope: float  # a weight times this is a rate
    observed_coefficients: Floats  # node × source: those of the observer's system
    forcing_gains: Floats  # the likeliest gain of each node

    @property
    def law(self) -> Law:
        """The law, with its fitted parameters."""
        return self.observer.system.law

    @property
    def log_variance(self) -> float:
        """The mean logarithm of the variance that the estimate leaves in the nodes' innovations."""
        rows = self.problem.rows
        squares = (rows.residual(self.estimate.matrix) ** 2).sum(1)
        return float(np.log(squares / rows.freedom + self.sample.least_errors**2).mean())

    @property
    def is_exact(self) -> bool:
        """Whether the innovations are within the precision of the fit."""
        return bool((self.regression.variances <= (NORMAL_PRECISION * self.sample.spread) ** 2).all())

    @property
    def is_driven(self) -> bool:
        """Whether there are inputs, or forcing that sets most nodes' gains."""
        is_forced = np.mean(self.forcing_gains >= self.observer.gains) > 1 / 2 and not self.is_exact
        return bool(self.sample.log.inputs or is_forced)

    @cached_property
    def parameter_fit(self) -> TermFit | None:
        """The Gauss–Newton step of the law's parameters. None if it has none, or the observer had no link."""
        law = self.law
        if not len(law.parameters) or not self.observer.system.links.nnz or not self.estimate.edges.any():
            return None
        chosen = np.r_[self.columns.terms.parameters]
        is_shape = np.full(len(chosen), law.scale_is_free)
        return fit_terms(self.problem, self.regression, self.estimate, chosen, is_shape, law.parameter_scale)

    def driver_steps(self, estimate: Estimate, term_steps: Floats | float = 0.0) -> Floats:
        """Node × driver: the change of the observer's offset and gains that goes with this estimate."""
        nodes = estimate.space.nodes
        fits = self.regression.driver_fits
        weight_steps = coefficients_of(estimate.matrix) - self.observed_coefficients
        from_weights = np.einsum("nds,ns->nd", fits[:, :, :nodes], weight_steps)
        from_terms = (fits[:, :, nodes:-1] * term_steps).sum(2)
        return np.asarray(fits[:, :, -1] - from_weights - from_terms)

    def system_at(self, estimate: Estimate, term_steps: Floats | float = 0.0) -> LawSystem:
        """The equations with this estimate's weights, and the drivers that go with it."""
        system = self.observer.system
        steps = self.driver_steps(estimate, term_steps)
        links = coefficients_of(estimate.matrix)
        has_leaks = estimate.space.kind.diagonal != "none"
        leaks = -links.diagonal() * self.columns.leak_unit * has_leaks
        np.fill_diagonal(links, 0)
        return replace(
            system,
            links=coo_array(links),
            leaks=leaks,
            gains=system.gains + steps[:, 1 : 1 + system.gains.shape[1]],
            offset=system.offset + steps[:, 0],
        )


def fit_law(sample: LogSample, form: Form, space: Space) -> LawFit:
    """The sparsest network that fits, by pseudolinear regression.

    The estimate is `converged` once a round has changed it by less than its own error.
    """
    fit = first_fit(sample, form, space)
    for _ in range(_MOST_ROUNDS):
        system, estimate = _stepped(fit)
        following = _next_fit(fit, system, estimate)
        if following is None:
            break
        fit = following
        if _has_settled(fit, estimate):
            return fit
    return replace(fit, estimate=replace(fit.estimate, converged=False))


def first_fit(sample: LogSample, form: Form, space: Space) -> LawFit:
    """The fit with the readings themselves for states, as there is no model yet to observe with."""
    nodes = space.nodes
    inputs = len(sample.log.inputs)
    system = LawSystem(
        law=form.law,
        links=coo_array((nodes, nodes)),
        leaks=np.zeros(nodes),
        leaks_follow_law=form.leaks_follow_law,
        gains=np.zeros((nodes, inputs)),
        offset=np.zeros(nodes),
    )
    # The filter's memory is the geometric mean of one step, which suits forcing, and a whole piece, which suits noise.
    gains = np.full(nodes, len(sample.head.steps) ** -0.5)
    ramps = np.full(inputs, sample.input_hold == "linear")
    observer = Observer(system=system, gains=gains, ramps=ramps)
    slope = sample.slope_of(form.law)
    columns = Columns(
        terms=SharedTerms(system, sample.curve_like(form.law), sample.level),
        leak_unit=1.0 if form.leaks_follow_law else slope,
        ramps=ramps if sample.input_hold else None,
        gain_is_fitted=np.zeros(nodes, bool),
        points=points_for(form.law, *sample.some_steps),
    )
    tracks = (
        (batch, replace(observer.track(batch), starts=batch.readings[:-1], ends=batch.readings[1:]))
        for batch in batches(sample.log)
    )
    sums = columns.summed(tracks, sample.log.samples)
    return _fitted(
        sample,
        observer,
        columns,
        sums,
        None,
        Estimate(space, np.zeros(0, int), np.zeros(0), np.ones(nodes)),
        slope,
        gains,
    )


def _next_fit(fit: LawFit, system: LawSystem, estimate: Estimate) -> LawFit | None:
    """The fit to new rows, from an observer with this system. None if that observer diverges."""
    sample = fit.sample
    head = sample.head
    ramps = _ramps(fit)
    # An error of this size in every step moves no weight by more than its standard error.
    tolerances = np.sqrt(fit.regression.variances / sample.log.samples)
    tolerances = np.maximum(tolerances, NORMAL_PRECISION / 100 * sample.changes)
    observer = replace(fit.observer, system=system, ramps=ramps, substeps=substeps_for(system, head, tolerances))
    smoothest = replace(observer, gains=fit.forcing_gains)
    smooth_track = smoothest.track(head)
    if not _is_bounded(smooth_track, sample):
        return None

    deviations = head.in_order(smooth_track.innovations * smooth_track.weights).std(axis=0)
    deviations = np.maximum(deviations, sample.least_errors)
    widths = deviations * np.sqrt((1 - fit.forcing_gains) * fit.observer.gains)
    widths = np.maximum(widths, NORMAL_PRECISION * sample.spread)
    slopes = Slopes.of(system, sample.some_of(smooth_track.starts), widths, fit.columns.leak_unit)
    coefficients = coefficients_of(estimate.matrix)
    decays = np.exp(-slopes.own_rates(coefficients) * head.step)
    forcing_gains = likeliest_gains(smooth_track, head.is_measured, decays)
    least_gains = -np.expm1(-slopes.noise_rates(coefficients, deviations) * head.step)
    observer = replace(observer, gains=np.maximum(forcing_gains, least_gains))

    def combined(batch: Batch, smooth: Track) -> tuple[Batch, Track]:
        return batch, replace(observer.track(batch), starts=smooth.starts, ends=smooth.ends)

    _, track = combined(head, smooth_track)
    later_tracks = (combined(batch, smoothest.track(batch)) for batch in islice(batches(sample.log), 1, None))
    columns = replace(
        fit.columns,
        terms=replace(fit.columns.terms, system=system),
        ramps=ramps,
        gain_is_fitted=(least_gains < forcing_gains) & (forcing_gains < 1),
    )
    with np.errstate(all="ignore"):
        sums = columns.summed(chain([(head, track)], later_tracks), sample.log.samples)
    if not np.isfinite(sums.products).all():
        return None
    noise = ColumnNoise(
        slopes=slopes,
        sensor_variances=(1 - forcing_gains) * deviations**2,
        state_gains=smoothest.gains,
        filter_gains=observer.gains,
        likeliest_gains=forcing_gains,
        batch=head,
        counts=sums.counts,
    )
    return _fitted(sample, observer, columns, sums, noise, estimate, fit.slope, forcing_gains)


def _is_bounded(track: Track, sample: LogSample) -> bool:
    return bool(np.abs(track.innovations).max() < sample.spread / NORMAL_PRECISION)


def _fitted(
    sample: LogSample,
    observer: Observer,
    columns: Columns,
    sums: Sums,
    noise: ColumnNoise | None,
    observed: Estimate,
    slope: float,
    forcing_gains: Floats,
) -> LawFit:
    """Make the rows at the estimate that was `observed` with, and fit them."""
    coefficients = coefficients_of(observed.matrix)
    regression = regression_of(sums, coefficients, noise, sample.least_errors)
    rows = regression.rows
    sampling = Sampling(step=sample.head.step * slope, driven=True, quadrature_error=NORMAL_PRECISION)
    levels = np.sqrt(regression.variances / rows.mean_variances())
    problem = LawProblem(rows, observed.space, 1 / (sample.duration * slope), sampling, levels)
    estimate = _selected(problem, observed) if rows.rank else empty_estimate(problem)
    if DEBUG:
        print(
            "  rank",
            rows.rank,
            "edges",
            estimate.edges.sum(),
            "gain %.3f ml %.3f" % (np.median(observer.gains), np.median(forcing_gains)),
            "sub",
            observer.substeps,
            "pts",
            columns.points,
            "sd %.3g lev %.2f" % (np.sqrt(np.median(regression.variances)), np.median(levels)),
            observer.system.law.parameters[:3],
            end=" ",
        )
    return LawFit(
        sample=sample,
        observer=observer,
        columns=columns,
        regression=regression,
        problem=problem,
        estimate=estimate,
        slope=slope,
        observed_coefficients=coefficients,
        forcing_gains=forcing_gains,
    )


def _selected(problem: LawProblem, start: Estimate) -> Estimate:
    """The significant edges. A smooth error is taken to be as large within the rows as it is outside them."""
    rows = problem.rows
    smooth_squares = rows.freedom * rows.mean_variances() * np.maximum(problem.levels**2 - NOISE_MARGIN**2, 0)
    problem = replace(
        problem,
        model_error=float(
            np.sqrt(np.median(smooth_squares / (rows.lengths**2).sum(1).clip(np.finfo(float).tiny)))
            / np.median(problem.levels)
        )
        * float(os.environ.get("ME", 1)),
    )
    closest = best_fit(problem, start)
    return replace(significant_fit(problem, closest), converged=True)


def _stepped(fit: LawFit) -> tuple[LawSystem, Estimate]:
    """The system and the estimate to observe with next, after a step of the law's parameters."""
    step = fit.parameter_fit
    if step is None:
        return fit.system_at(fit.estimate), fit.estimate
    law = fit.law
    coefficients = step.coefficients / max(np.abs(step.coefficients).max() / law.parameter_scale * 2, 1)
    term_steps = step.mixing @ coefficients
    rows = fit.problem.rows
    rates = rows.kept.rates - (step.in_rows @ coefficients).T
    problem = replace(fit.problem, rows=replace(rows, kept=replace(rows.kept, rates=rates)))
    estimate = refit_on_support(problem, fit.estimate)
    # Term 0 is the flow itself, so its step scales a curve.
    parameters = law.parameters * (1 + term_steps[0]) + coefficients
    return replace(fit.system_at(estimate, term_steps), law=replace(law, parameters=parameters)), estimate


def _has_settled(fit: LawFit, observed: Estimate) -> bool:
    """Whether the weights and the law's parameters have moved by less than a third of their errors, on average."""
    design = fit.problem.design(fit.estimate)
    moved = design.residual(observed.matrix) - design.residual(fit.estimate.matrix)
    unknowns = max(len(fit.estimate.keys), len(observed.keys))
    step = fit.parameter_fit
    if DEBUG:
        print("moved %.3g" % (np.sum(moved**2) / max(unknowns, 1)), step and step.chi_square)
    if np.sum(moved**2) > _SETTLED_STEP**2 * unknowns + fit.problem.critical_value**2:
        return False
    if step is None:
        return not len(fit.law.parameters) or not fit.estimate.edges.any()
    is_round_off = np.abs(step.coefficients).max() < NORMAL_PRECISION / 10 * fit.law.parameter_scale
    return bool(is_round_off or step.chi_square < _SETTLED_STEP**2 * len(step.coefficients))


def _ramps(fit: LawFit) -> Mask:
    """The inputs that move in a straight line between samples. The first fit decides that, unless the user has.

    An input's change acts with half of its gain if it is a ramp, and with none if it is held. The nearer is taken.
    """
    if fit.columns.ramps is not None:
        return fit.columns.ramps
    gains, change_gains = np.hsplit(fit.driver_steps(fit.estimate)[:, 1:-1], 2)
    return np.asarray((gains * change_gains).sum(0) > (gains**2).sum(0) / 4)
