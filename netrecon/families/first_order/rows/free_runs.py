"""The summary of runs that are exact, or that have no inputs and no forcing.

Each stretch gives either step rows, from `lyapunov.steps`, or weak-form rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from netrecon.families.first_order.rows.colour import WHITE, Colour
from netrecon.families.first_order.rows.colour_fit import LEAST_SAMPLES
from netrecon.families.first_order.rows.forcing import is_forced
from netrecon.families.first_order.rows.smoothing import EXACT, Smoothing, pooled_noise, smooth, typical_level
from netrecon.families.first_order.rows.weak_form import WeakFormRun, weak_form_run
from netrecon.fitting.row_builder import Contributions, RowBuilder
from netrecon.fitting.summary import Plan, Summary
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.block import ROUND_OFF, Block
from netrecon.lyapunov.gramian import Gramian
from netrecon.lyapunov.problem import Sampling
from netrecon.lyapunov.square_root import Rows
from netrecon.lyapunov.steps import driver_columns, is_free_of_quadrature_error, step_rows
from netrecon.model.arrays import Floats
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.preprocessing.precision import last_digit
from netrecon.solvers.linear_algebra import regression_residual


@dataclass(kw_only=True)
class FreeRunSummary(Summary):
    """The rows of each stretch, and the noise that was measured on it."""

    nodes: int
    step_blocks: list[Block] = field(
        default_factory=list
    )  # the step rows of the stretches that have no quadrature error
    weak_form_runs: list[WeakFormRun] = field(default_factory=list)  # the weak-form rows of the others
    short: list[tuple[Stretch, Smoothing]] = field(default_factory=list)  # too short to show their noise
    # For each stretch: each node's noise over the typical one, and the degrees of freedom of that estimate.
    noise_ratios: list[tuple[Floats, int]] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)  # each stretch's typical noise
    exact: bool = True  # every stretch is exact to round-off
    forced: bool = False  # some stretch is not a free run after all, so the log needs instruments
    noise_assumed: bool = False  # all stretches together are too short to show the noise

    def add(self, other: Self) -> None:
        super().add(other)
        self.step_blocks += other.step_blocks
        self.weak_form_runs += other.weak_form_runs
        self.short += other.short
        self.noise_ratios += other.noise_ratios
        self.levels += other.levels
        self.exact &= other.exact
        self.forced |= other.forced

    @property
    def relative_noise(self) -> Floats:
        """Each node's noise over the typical one. The stretches' variances are pooled by their degrees of freedom."""
        if not self.noise_ratios:
            return np.ones(self.nodes)
        ratios, freedoms = zip(*self.noise_ratios, strict=True)
        pooled: Floats = np.sqrt(np.average(np.square(ratios), axis=0, weights=freedoms))
        return pooled


@dataclass(frozen=True, kw_only=True)
class FreeRunPlan(Plan[FreeRunSummary]):
    """Split each stretch into a sum of exponentials and noise, and make the rows that suit that noise."""

    colour: Colour = WHITE
    frequency: float | None = None  # of the fastest undamped oscillation; None where all rates are real
    stepwise: bool = False  # the data are exact, but not a sum of a few exponentials, as under inputs
    weak_form_only: bool = False  # exact data too get weak-form rows, which keep each run as a function of time

    driven: ClassVar[bool] = False

    def empty_summary(self) -> FreeRunSummary:
        return FreeRunSummary(nodes=self.nodes)

    def summarise_stretch(self, stretch: Stretch, first: int) -> FreeRunSummary:
        summary = self.empty_summary()
        add_stretch = _add_stepwise if self.stepwise else _add_free_run
        filled_states = add_stretch(summary, self, stretch)
        summary.gramian = Gramian.of(stretch.times, filled_states, discrete=self.discrete, smooth=True)
        return summary


@dataclass(frozen=True, kw_only=True)
class FreeRunRowBuilder(RowBuilder):
    """What the row builders of exact data and of noisy free runs share. Each stretch is a block of its own."""

    plan: FreeRunPlan
    summary: FreeRunSummary

    def blocks(self) -> list[Block]:
        return self.summary.step_blocks + [run.block for run in self.summary.weak_form_runs]

    def contributions(self, pooled: Rows) -> Iterator[Contributions]:
        for number, (combination, block) in enumerate(zip(pooled.combinations, self.blocks(), strict=True)):
            contribution = np.hstack([block.states, block.rates, block.drivers])
            yield combination, block.step, {number % BLOCKS: contribution}

    def noise_and_forcing(self, matrix: Floats | None) -> tuple[Floats, Floats]:
        """The blocks are already scaled by the typical noise, so only each node's ratio to that remains."""
        return self.summary.relative_noise, np.zeros(self.plan.nodes)

    def noise_level(self, rows: Rows) -> float:
        return float(np.median(self.summary.levels))

    def sampling(self, rows: Rows) -> Sampling:
        samples = len(self.head.times)
        too_short_to_show_colour = samples < LEAST_SAMPLES
        return Sampling(
            step=0.0 if self.discrete else self.head.step,
            exact_samples=samples if self.exact else 0,
            coloured_noise=self.plan.colour.slow > 0 or too_short_to_show_colour,
        )


def _add_stepwise(summary: FreeRunSummary, plan: FreeRunPlan, stretch: Stretch) -> Floats:
    """Add the step rows of an exact stretch, or else mark the log as forced. Return the states with holes filled."""
    states = interpolated(stretch.times, stretch.states)
    measured_noise = regression_noise([stretch]) or 0.0
    magnitude = float(np.abs(states).mean())
    if not _is_even_and_complete(stretch) or measured_noise > EXACT * magnitude:
        summary.forced = True
    elif magnitude:
        level = max(measured_noise, plan.noise or 0.0, ROUND_OFF * magnitude)
        noise = np.full(len(states), level)
        summary.step_blocks.append(step_rows(stretch, noise, None, discrete=plan.discrete))
        summary.levels.append(float(level))
    return states


def _add_free_run(summary: FreeRunSummary, plan: FreeRunPlan, stretch: Stretch) -> Floats:
    """Add the rows of a free run, or set it aside if it is too short. Return the states with holes filled."""
    smoothing = smooth(stretch, plan.colour, plan.frequency, discrete=plan.discrete)
    summary.forced |= is_forced(smoothing)
    stretch = replace(stretch, states=smoothing.states)
    if smoothing.level is None:
        summary.short.append((stretch, smoothing))
    else:
        summary.noise_ratios.append((smoothing.relative_noise, smoothing.freedom))
        _add_rows(summary, plan, [(stretch, smoothing)], plan.noise)
    return smoothing.states


def add_short_stretches(summary: FreeRunSummary, plan: FreeRunPlan) -> None:
    """Add the rows of the stretches that were too short to show their noise.

    Unless the user gave it, that noise is taken from the longer stretches, from all short ones together, or as a last
    resort from the rounding of their last digit.
    """
    parts = summary.short
    summary.short = []
    stretches = [stretch for stretch, _ in parts]
    any_node_moves = any(np.ptp(stretch.states, axis=0).any() for stretch in stretches)

    noise = plan.noise
    if noise is None and summary.levels:
        noise = float(np.median(summary.levels))
    if noise is None and any_node_moves:
        noise = regression_noise(stretches)
    if noise is None:
        noise = pooled_noise([smoothing for _, smoothing in parts])
    if noise is None:
        summary.noise_assumed = any_node_moves
        resolution = last_digit(np.vstack([stretch.states for stretch in stretches]))
        noise = resolution / np.sqrt(12)  # the standard deviation of a uniform rounding error
    _add_rows(summary, plan, parts, noise, short=True)


def _add_rows(
    summary: FreeRunSummary,
    plan: FreeRunPlan,
    parts: list[tuple[Stretch, Smoothing]],
    known_noise: float | None,
    *,
    short: bool = False,
) -> None:
    """Add step rows for these stretches if they have no quadrature error, and otherwise weak-form rows."""
    stretches = [stretch for stretch, _ in parts]
    smoothings = [smoothing for _, smoothing in parts]
    noises = [smoothing.noise(known_noise) for smoothing in smoothings]
    exact = all(
        noise[0] <= EXACT * smoothing.magnitudes[0] for noise, smoothing in zip(noises, smoothings, strict=True)
    )
    summary.levels += [smoothing.first_noise(known_noise) for smoothing in smoothings]
    summary.exact &= exact

    if plan.discrete:
        no_step_is_missing = all(stretch.step == 1 for stretch in stretches)
        try_step_rows = (exact or short) and no_step_is_missing
    else:
        try_step_rows = exact
    if try_step_rows and not plan.weak_form_only:
        blocks = []
        for stretch, smoothing, noise in zip(stretches, smoothings, noises, strict=True):
            unweighted_basis = None if short else smoothing.wide_basis * smoothing.noise_shape[:, None]
            blocks.append(step_rows(stretch, noise, unweighted_basis, discrete=plan.discrete))
        longest_step = max(_root_mean_square_step(stretch) for stretch in stretches)
        if plan.discrete or is_free_of_quadrature_error(blocks, longest_step):
            summary.step_blocks += blocks
            return
    summary.weak_form_runs += [
        weak_form_run(smoothing, known_noise, discrete=plan.discrete) for smoothing in smoothings
    ]


def _root_mean_square_step(stretch: Stretch) -> float:
    return float(np.sqrt(np.mean(np.diff(stretch.times) ** 2)))


def _is_even_and_complete(stretch: Stretch) -> bool:
    return stretch.even and not np.isnan(stretch.states).any() and not np.isnan(stretch.inputs).any()


def regression_noise(stretches: list[Stretch]) -> float | None:
    """A typical node's noise, from the least-squares regression of x[k+1] − x[k] on x[k] and the drivers.

    Only complete, evenly sampled stretches with the step of the first stretch take part. The result is None if they
    leave fewer than three degrees of freedom.
    """
    usable = [
        stretch
        for stretch in stretches
        if _is_even_and_complete(stretch) and np.isclose(stretch.step, stretches[0].step, rtol=1e-9, atol=0)
    ]
    if not usable:
        return None
    regressors = np.vstack([np.hstack([stretch.states[:-1], driver_columns(stretch.inputs)]) for stretch in usable])
    changes = np.vstack([np.diff(stretch.states, axis=0) for stretch in usable])
    residual, freedom = regression_residual(changes, regressors)
    if freedom < 3:
        return None
    # Each residual holds the noise of two samples.
    variances = (residual**2).sum(0) / (2 * freedom)
    return typical_level(np.sqrt(variances))
