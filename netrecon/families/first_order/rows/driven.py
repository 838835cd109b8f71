"""The regime of driven or randomly forced logs, whose rows are weighted by instrumental variables."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netrecon.families.first_order.rows.instruments import Instruments, instrument_rows
from netrecon.fitting.instrumental import InstrumentalPlan, InstrumentalRowBuilder, InstrumentRows
from netrecon.fitting.spectrum import band_powers, whittle_fit
from netrecon.lyapunov.noise import spread_forcing
from netrecon.lyapunov.problem import Sampling
from netrecon.lyapunov.square_root import Rows
from netrecon.lyapunov.steps import driver_columns
from netrecon.model.arrays import Floats, Mask
from netrecon.parallel.threads import in_threads
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.solvers.linear_algebra import regression_residual

# Threads save time on an excerpt that has more values than this.
_LARGE_EXCERPT = 2**18


@dataclass(frozen=True, kw_only=True)
class DrivenPlan(InstrumentalPlan):
    """Sum the equation of each step, weighted by these instruments."""

    instruments: Instruments

    least_samples: ClassVar[str] = "four"

    def stretch_rows(self, stretch: Stretch, first: int) -> InstrumentRows | None:
        """The rows of a stretch, or None if it is too short."""
        return instrument_rows(stretch, self.instruments, first, discrete=self.discrete)

    def rows_by_step(self, stretch: Stretch, first: int) -> dict[int, InstrumentRows]:
        rows = self.stretch_rows(stretch, first)
        if rows is None:
            return {}
        # Steps within a tenth of each other share one correction of the trapezoid rule.
        step = rows.block.step or rows.block.unseen_motion or self.instruments.step
        step_bin = round(float(np.log(step / self.instruments.step)) * 10)
        return {step_bin: rows}


@dataclass(frozen=True, kw_only=True)
class DrivenRowBuilder(InstrumentalRowBuilder):
    """Rows for a log with white measurement noise and white forcing."""

    plan: DrivenPlan

    @property
    def endogenous_inputs(self) -> Mask:
        return self.plan.instruments.endogenous

    def spectral_fit(self, matrix: Floats | None) -> tuple[Floats, Floats]:
        measurement, forcing = fit_noise_and_forcing(self.excerpts, matrix, discrete=self.discrete)
        if matrix is not None and not self.discrete:
            forcing = spread_forcing(forcing, matrix, self.plan.instruments.step)
        return measurement, forcing

    def sampling(self, rows: Rows) -> Sampling:
        """Ramping inputs, interpolated holes and uneven steps all leave the trapezoid rule's error uncorrected.

        That relative error is (λτ)²/12 for a mode of rate λ and a step τ. The mode of a single edge is some 1.5 times
        as fast as the typical one, which about doubles it.
        """
        if self.discrete:
            return Sampling(driven=True)
        head = self.head
        missing_share = float(np.isnan(head.states).mean(0).max())
        from_ramps = 1.0 if "linear" in self.holds else 0.0
        from_holes = np.sqrt(missing_share) / (1 - missing_share) ** 2
        from_uneven_steps = 3 * float(np.std(np.diff(head.times))) / head.step
        uncorrected_share = max(from_ramps, from_holes, from_uneven_steps)
        error = float(uncorrected_share * (rows.typical_rate * head.step) ** 2 / 6)
        return Sampling(head.step, driven=True, quadrature_error=error)


def fit_noise_and_forcing(excerpts: list[Stretch], matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats]:
    """Each node's measurement noise σ and the variance of its forcing over one step, by Whittle's likelihood.

    The residual of each step at this X (nodes × nodes, or None for 0) has the spectrum  forcing + σ² g(ω).  Forcing
    is white. Noise enters through a difference of samples, so its gain g rises with frequency.
    """

    def bands_of(excerpt: Stretch) -> tuple[Floats, Floats, Floats]:
        residuals, noise_gain = _residuals_and_noise_gain(excerpt, matrix, discrete=discrete)
        forcing_gain = 1.0
        return band_powers(residuals, noise_gain, forcing_gain)

    is_large = excerpts[0].states.size > _LARGE_EXCERPT
    bands = in_threads(bands_of, excerpts, use_threads=is_large)
    powers, noise_gains, counts = zip(*bands, strict=True)
    return whittle_fit(np.vstack(powers), np.vstack(noise_gains), np.vstack(counts))


def _residuals_and_noise_gain(excerpt: Stretch, matrix: Floats | None, *, discrete: bool) -> tuple[Floats, Floats]:
    """The residual of each step (step × node), and the power that unit noise has in it (frequency × node)."""
    states = interpolated(excerpt.times, excerpt.states)
    step_lengths = np.diff(excerpt.times)
    nodes = states.shape[1]
    if matrix is None:
        matrix = np.zeros((nodes, nodes))

    residuals: Floats = np.diff(states, axis=0) / step_lengths[:, None]
    if discrete:
        residuals -= states[:-1] @ matrix.T
    else:
        residuals -= ((states[1:] + states[:-1]) / 2) @ matrix.T
    driver_count = 1 + 2 * excerpt.inputs.shape[1]
    if len(residuals) > 4 * driver_count:
        drivers = driver_columns(interpolated(excerpt.times, excerpt.inputs))
        residuals, _ = regression_residual(residuals, drivers)

    step = float(np.median(step_lengths))
    return residuals, _noise_gain(matrix, step, len(residuals), discrete=discrete)


def _noise_gain(matrix: Floats, step: float, step_count: int, *, discrete: bool) -> Floats:
    """Frequency × node: the power of  A n[k+1] − B n[k],  which is what unit white noise n adds to a step's residual.

    For node i it is  Σ_j (A_ij² + B_ij² − 2 A_ij B_ij cos ω).
    """
    nodes = len(matrix)
    end_weight = 0.0 if discrete else 0.5
    of_end = np.eye(nodes) / step - end_weight * matrix
    of_start = np.eye(nodes) / step + (1 - end_weight) * matrix
    frequencies = 2 * np.pi * np.arange(step_count // 2 + 1) / step_count
    cosines = np.cos(frequencies)[:, None]
    gain: Floats = (of_end**2 + of_start**2).sum(1) - 2 * cosines * (of_end * of_start).sum(1)
    return gain
