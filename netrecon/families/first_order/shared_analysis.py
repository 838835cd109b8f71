"""The part of an `Analysis` that the first-order and the mechanical family make in the same way."""

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.changes import Changes
from netrecon.families.dynamics import Dynamics
from netrecon.families.first_order.examination.alternative import reproduces
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.scale import Scale
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.excerpts import excerpt_of
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.row_builder import RowBuilder
from netrecon.model.baseline import Record
from netrecon.model.result import Preview
from netrecon.model.trajectory import Trajectory


def analysis_of(
    log: Trajectory,
    builder: RowBuilder,
    judgement: Judgement,
    *,
    explanation: Explanation,
    changes: Changes,
    drivers: Drivers,
    scale: Scale,
    dynamics: Dynamics,
    preview: Preview,
) -> Analysis:
    """The analysis with the figures of the rows and the residual. The caller adds what is particular to its family."""
    problem = judgement.problem
    residuals = judgement.residuals
    alternative = judgement.finding.alternative
    if alternative and not reproduces(builder, problem, alternative):
        alternative = None
    input_holds = dict(zip(log.inputs, builder.holds, strict=True))
    return Analysis(
        assessment=judgement,
        explanation=explanation,
        drivers=drivers,
        scale=scale,
        loss=None,
        record=Record(excerpt_of(log), dynamics),
        preview=preview,
        head=builder.head,
        left_out=builder.summary.left_out,
        gramian=builder.summary.whole_gramian,
        strengths=problem.rows.signal_to_noise,
        rank=problem.rows.rank,
        noise=builder.noise_level(problem.rows),
        fit=residuals.explained,
        residual=residuals.unexplained_share,
        alternative=alternative,
        details={
            "regime": _regime_name(log, builder),
            "input_hold": input_holds,
            "changes": changes.entries(scale.factor),
        },
    )


def _regime_name(log: Trajectory, builder: RowBuilder) -> str:
    if builder.driven or log.inputs:
        return "driven"
    return "exact" if builder.exact else "noisy"


def residual_warnings(builder: RowBuilder, judgement: Judgement, caveat: str = "") -> tuple[str, ...]:
    """A warning if the noise was assumed, or if the residual exceeds it. The `caveat` follows the second."""
    if builder.noise_assumed:
        return ("The runs are too short to show their noise. Log for longer, or give it with --noise.",)
    has_intervals = np.isfinite(judgement.finding.high).any()
    if has_intervals and judgement.residuals.excess.any():
        share = float(judgement.residuals.shares.max())
        return (f"Smooth errors of up to {share:.1g} of a node's change remain, and widen the intervals.{caveat}",)
    return ()
