"""Choose the regime of a first-order log, and with it the row builder.

A free run of a linear system is a sum of exponentials, so such a sum is fitted to each node. What remains tells the
regime, and each regime makes its own assumption on the errors:

- Round-off alone remains in exact data, and is taken to be their only error.
- Measurement noise remains in noisy free runs. It is taken to be white plus first-order autoregressive, and no force
  may act on the nodes.
- A lasting movement that is correlated between the nodes remains in a driven log. Its noise and its forcing are taken
  to be white. Slow noise of its sensors is covered only by the scatter among the blocks of time. If that noise is
  strong, the log may be judged a misfit.

A run of a directed network that oscillates faster than the exponentials can follow is treated as a driven log, unless
its samples are exact.
"""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.rows.colour_fit import colour_of
from netrecon.families.first_order.rows.driven import DrivenPlan, DrivenRowBuilder
from netrecon.families.first_order.rows.exact import ExactRowBuilder
from netrecon.families.first_order.rows.forcing import is_forced
from netrecon.families.first_order.rows.free_runs import FreeRunPlan, add_short_stretches, regression_noise
from netrecon.families.first_order.rows.instruments import Instruments
from netrecon.families.first_order.rows.noisy import NoisyRowBuilder
from netrecon.families.first_order.rows.oscillation import oscillating
from netrecon.families.first_order.rows.smoothing import EXACT, Smoothing, smooth
from netrecon.fitting.first_stretches import HEAD_ROWS, first_stretches_of, tick_of
from netrecon.fitting.row_builder import RowBuilder
from netrecon.fitting.summary import Mapper, summarise
from netrecon.model.classes import NetworkClass
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory
from netrecon.preprocessing.cleaning import Stretch


def first_order_rows(
    log: Trajectory,
    kind: NetworkClass,
    *,
    discrete: bool,
    noise: float | None,
    hold: str | None,
    mapper: Mapper = map,
    step_rows: bool = True,
) -> RowBuilder:
    """Summarise the runs, and return the row builder of their regime.

    The log counts as driven if any stretch of it is, and otherwise as exact data or as noisy free runs.
    `noise` and `hold` are the user's --noise and --input-hold, or None. Without `step_rows`, exact data get the rows
    of noisy ones: the weak form for free runs, and instruments otherwise.
    """
    tick = tick_of(log) if discrete else None
    excerpts = first_stretches_of(log, tick)
    if discrete:
        hold = "step"
    holds = (hold,) * len(log.inputs)

    free_plan = _free_run_plan(log, excerpts, tick, noise, directed=kind.directed)
    if free_plan is not None and not step_rows:
        free_plan = None if free_plan.stepwise else replace(free_plan, weak_form_only=True)
    if free_plan is not None:
        free_summary = summarise(log, free_plan, mapper)
        if free_summary.short:
            add_short_stretches(free_summary, free_plan)
        if not free_summary.forced:
            builder_class = ExactRowBuilder if free_summary.exact else NoisyRowBuilder
            return builder_class(
                plan=free_plan,
                summary=free_summary,
                excerpts=excerpts,
                kind=kind,
                holds=holds,
                noise_assumed=free_summary.noise_assumed,
            )

    instruments = Instruments.suited_to(excerpts[0], log.samples)
    check_memory(len(log.nodes), log.label, instruments.cells)
    plan = DrivenPlan(nodes=len(log.nodes), tick=tick, noise=noise, instruments=instruments)
    return DrivenRowBuilder.of(log, plan, mapper, excerpts=excerpts, kind=kind, holds=holds)


def _free_run_plan(
    log: Trajectory, excerpts: list[Stretch], tick: float | None, noise: float | None, *, directed: bool
) -> FreeRunPlan | None:
    """The plan for exact data or free runs, judged by the start of the runs. None if the log needs instruments."""
    plan = FreeRunPlan(nodes=len(log.nodes), tick=tick, noise=noise)
    if log.inputs:
        return _stepwise_if_exact(plan, excerpts[0])
    if directed:
        plan = replace(plan, frequency=0.0)
    smoothings: list[Smoothing] = []
    for excerpt in excerpts:
        part = _subsample(excerpt, plan.nodes)
        smoothing = smooth(part, frequency=plan.frequency, discrete=plan.discrete)
        if is_forced(smoothing):
            # Directed links can oscillate faster than the exponentials follow, even in exact data.
            return _stepwise_if_exact(plan, excerpts[0]) if directed else None
        if directed and not smoothings:
            smoothing = oscillating(part, discrete=plan.discrete)
            plan = replace(plan, frequency=smoothing.frequency)
        samples_so_far = sum(len(earlier.times) for earlier in smoothings)
        if _shows_no_noise(smoothing, noise) or samples_so_far > HEAD_ROWS // 2:
            break
        smoothings.append(smoothing)
    return replace(plan, colour=colour_of(smoothings))


def _subsample(excerpt: Stretch, nodes: int) -> Stretch:
    """A few dozen nodes over a quarter of a full excerpt. They mostly show the regime; the summary checks the rest."""
    rows = HEAD_ROWS // 4
    node_stride = max(1, nodes // 64)
    return Stretch(excerpt.times[:rows], excerpt.states[:rows, ::node_stride], excerpt.inputs[:rows])


def _shows_no_noise(smoothing: Smoothing, given_noise: float | None) -> bool:
    """Whether the residual says nothing of the colour of the noise, as when it is far below the user's figure."""
    if smoothing.level is None or smoothing.exact:
        return True
    return given_noise is not None and smoothing.first_noise(None) < given_noise / 10


def _stepwise_if_exact(plan: FreeRunPlan, head: Stretch) -> FreeRunPlan | None:
    """The plan with one equation for each step, if some matrix predicts each sample from the last to round-off."""
    noise = regression_noise([head])
    if noise is not None and noise < EXACT * np.abs(head.states).mean():
        return replace(plan, stepwise=True)
    return None
