"""The row builder for masses on springs. Its rows are those of `weak_form`."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from netrecon.families.mechanical.kernels import kernel_error
from netrecon.families.mechanical.weak_form import Motion, WeakForm
from netrecon.fitting.first_stretches import first_stretches_of
from netrecon.fitting.instrumental import InstrumentalPlan, InstrumentalRowBuilder, InstrumentRows
from netrecon.fitting.summary import Mapper
from netrecon.lyapunov.problem import Sampling
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import Floats, Mask
from netrecon.model.classes import NetworkClass
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory
from netrecon.preprocessing.cleaning import Stretch


@dataclass(frozen=True, kw_only=True)
class SecondOrderPlan(InstrumentalPlan):
    """How each stretch of a log is summarised: by the rows of this weak form, and by P and Q."""

    form: WeakForm

    least_samples: ClassVar[str] = "thirty"

    def rows_by_step(self, stretch: Stretch, first: int) -> dict[int, InstrumentRows]:
        """All stretches are resampled to one step, so there is only one key."""
        rows = self.form.rows(stretch, first)
        return {} if rows is None else {0: rows}


@dataclass(frozen=True, kw_only=True)
class SecondOrderRowBuilder(InstrumentalRowBuilder):
    """Rows in which the acceleration takes the place of the rate, and the velocities are among the drivers."""

    plan: SecondOrderPlan

    @property
    def slowest(self) -> float:
        """The least entry of X that the runs could show. The entries of X are squared frequencies."""
        return float(self.summary.duration**-2)

    @property
    def prescribed_inputs(self) -> Mask:
        """The moving boundaries."""
        return np.asarray(self.plan.form.boundaries, bool)

    def spectral_fit(self, matrix: Floats | None) -> tuple[Floats, Floats]:
        return self.plan.form.disturbance(self.excerpts, matrix)

    def sampling(self, rows: Rows) -> Sampling:
        """The discretisation error is that of the kernel, at the frequency of the fastest tenth of the rows."""
        squared_frequencies = np.linalg.norm(rows.kept.rates, axis=1) / np.linalg.norm(rows.kept.states, axis=1)
        # The appended 0 gives a quantile even if no row is kept.
        frequency = float(np.sqrt(np.quantile(np.append(squared_frequencies, 0), 0.9)))
        return Sampling(driven=True, quadrature_error=kernel_error(frequency * self.plan.form.step))

    def driver_mix(self) -> Floats:
        """The blocks' driver columns [1, u, u′, x′] are the model's own."""
        return np.eye(1 + 2 * len(self.holds) + self.plan.nodes)

    def prewhitened(self, log: Trajectory, mapper: Mapper) -> "SecondOrderRowBuilder":
        """The rows of the same log, for the differences of its signals."""
        plan = replace(self.plan, form=replace(self.plan.form, prewhitened=True))
        return self.of(log, plan, mapper, excerpts=self.excerpts, kind=self.kind, holds=self.holds)

    def for_log(self, log: Trajectory) -> "SecondOrderRowBuilder":
        """The rows of another log of the same columns, by the same kernels and instruments."""
        excerpts = first_stretches_of(log, None)
        form = self.plan.form
        plan = replace(self.plan, form=replace(form, blocks=replace(form.blocks, samples=log.samples)))
        return self.of(log, plan, map, excerpts=excerpts, kind=self.kind, holds=self.holds)


def second_order_rows(
    log: Trajectory, kind: NetworkClass, motion: Motion, noise: float | None, mapper: Mapper = map
) -> SecondOrderRowBuilder:
    """Summarise the runs of masses on springs. `noise` is the user's --noise, or None."""
    excerpts = first_stretches_of(log, None)
    form = WeakForm.suited_to(excerpts[0], log.samples, motion, log.inputs)
    check_memory(len(log.nodes), log.label, form.cells)
    plan = SecondOrderPlan(nodes=len(log.nodes), tick=None, noise=noise, form=form)
    holds = ("linear",) * len(log.inputs)
    return SecondOrderRowBuilder.of(log, plan, mapper, excerpts=excerpts, kind=kind, holds=holds)
