"""The reasons for which a window cannot be tested against the model. Silent columns are still reported then."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netrecon.fitting.grid import usual_step
from netrecon.model.baseline import Baseline
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted, listed, spelled_span
from netrecon.monitoring.stretches import LEAST_STEPS
from netrecon.monitoring.windows import Span
from netrecon.preprocessing.tails import LEAST_SCORES

_HOUR = 3600
# A log whose step is more than this many of the model's is called too slow.
_SLOWEST_STEP = 1.5


class Refusal(NamedTuple):
    """Why a window cannot be judged, and what the user can do about it."""

    reason: str
    advice: str


ALL_NODES_EXCLUDED = Refusal(
    "Each node is next to one that was left out, so none can be judged.",
    "Make a baseline without the nodes that you leave out.",
)
NOTHING_MOVES = Refusal(
    "The nodes show nothing but noise in this window. Either all is at rest, or the sensors are dead.",
    "If something should have moved, check the sensors' supply and cables. Otherwise check a window with movement.",
)


def frozen_inputs(names: Sequence[str]) -> Refusal:
    """Why a window is in doubt although its nodes follow the model: these inputs usually move, and stand still."""
    return Refusal(
        f"The nodes follow the baseline, but {listed(names)} stood still for far longer than usual.",
        "If that was not held still on purpose, check its sensor.",
    )


def baseline_refusal(baseline: Baseline, stretches: int, *, driven: bool) -> Refusal | None:
    """Why a baseline with this many usable stretches cannot give control limits, or None if it can."""
    if baseline.record.model.log_was_too_short():
        reason = "The baseline's log was too short for its model, which is only a guess."
        return Refusal(reason, "Make the baseline again from a longer log, some weeks for a building.")
    network = baseline.network
    has_unbounded_link = network.links is not None and not np.isfinite(network.links.high - network.links.low).all()
    if not driven and (network.resolution is None or has_unbounded_link):
        reason = "The baseline does not determine its network, so it cannot predict another run."
        return Refusal(reason, "Follow the advice in its report, and make the baseline again.")
    if stretches < LEAST_SCORES:
        samples = LEAST_STEPS * LEAST_SCORES + 1
        advice = f"Make the baseline again from at least {samples} samples without an outage."
        return Refusal("The baseline is too short to show how its errors vary.", advice)
    return None


def too_few_steps(
    log: Trajectory, window: Sequence[Span], usable_steps: int, model_step: float, *, in_seconds: bool
) -> Refusal:
    """Why a window has too few usable steps: the log is too slow, it has outages, or the window is too short."""
    spelled_step = spelled_span(model_step, in_seconds=in_seconds)
    log_step = usual_step(log) if log.samples > len(log.runs) else 0
    if log_step > _SLOWEST_STEP * model_step:
        spelled_log_step = spelled_span(log_step, in_seconds=in_seconds)
        reason = f"The log has a step of {spelled_log_step}, which is too slow for the baseline's of {spelled_step}."
        return Refusal(reason, "Log at the baseline's pace, or make the baseline again at this one.")

    reason = f"The window has {counted(usable_steps, 'usable step')} of {spelled_step}, and needs {LEAST_STEPS}."
    needed = (LEAST_STEPS + 1) * model_step
    if sum(span.duration for span in window) >= needed:
        return Refusal(reason, "Find out why the logger or its sensors were off.")
    option = f"{np.ceil(needed / _HOUR):.0f}h" if in_seconds and needed >= _HOUR else f"{needed:.6g}"
    advice = f"Check a longer window, such as --last {option}."
    if in_seconds and usable_steps == 0:
        advice += " A bare number there counts seconds, so a day is 1d."
    return Refusal(reason, advice)
