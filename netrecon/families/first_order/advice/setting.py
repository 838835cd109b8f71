"""What the advice has to know of the experiment, beside the verdict."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.model_tests.feedback import pi_controlled_inputs, proportional_inputs
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.options import Options
from netrecon.model.phrasing import Phrasing
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.computed_columns import copies

# A log is constant if no node's range exceeds this many standard deviations of the noise. Pure noise has about seven.
_CONSTANT_RANGE = 10


@dataclass(frozen=True)
class Setting:
    """The facts on a log or a planned experiment that the advice depends on. The defaults are those of a plan."""

    nodes: tuple[str, ...]
    class_name: str
    runs: int
    priors: Priors
    phrasing: Phrasing
    driven: bool = False
    duration: float = math.inf
    standing_still: bool = False  # no node moves by more than its noise
    too_short: bool = False  # the runs are too short to show their noise
    fitting_class: str | None = None  # the options that choose another class, if that fits
    fits_in_discrete_time: bool = False
    feedback_inputs: dict[str, str] = field(default_factory=dict)  # each input that follows a node, with that node
    delays: dict[str, int] = field(default_factory=dict)  # each input that acts late, with its delay in rows
    copies: list[list[str]] = field(default_factory=list)  # groups of columns that hold the same quantity
    other_family: str | None = None  # the advice to use a class of another family, if that fits


def needs_diagnosis(judgement: Judgement) -> bool:
    """Whether the verdict calls for a search for its cause in the log."""
    return judgement.verdict != "unique" and not judgement.method_failure


def setting_of(log: Trajectory, options: Options, fit: Fit, judgement: Judgement, phrasing: Phrasing) -> Setting:
    """The setting of a log, with the faults that its samples alone show."""
    builder = fit.builder
    setting = Setting(
        nodes=log.nodes,
        class_name=options.name,
        runs=len(log.runs),
        priors=Priors.of(options),
        driven=builder.driven or bool(log.inputs),
        duration=builder.summary.duration,
        phrasing=phrasing,
    )
    if not needs_diagnosis(judgement):
        return setting
    return _with_faults_of_samples(setting, log, fit)


def _with_faults_of_samples(setting: Setting, log: Trajectory, fit: Fit) -> Setting:
    builder = fit.builder
    rows = fit.problem.rows
    states = builder.head.states
    widest_range = np.ptp(np.nan_to_num(states - states[0]), axis=0).max()
    columns = log.nodes + log.inputs
    values = np.vstack([np.hstack([excerpt.states, excerpt.inputs]) for excerpt in builder.excerpts])
    following = proportional_inputs(builder, rows.noise) | pi_controlled_inputs(builder)
    return replace(
        setting,
        standing_still=bool(widest_range <= _CONSTANT_RANGE * builder.noise_level(rows)),
        too_short=builder.noise_assumed,
        feedback_inputs={log.inputs[number]: log.nodes[node] for number, node in following.items()},
        copies=[[columns[column] for column in group] for group in copies(values)],
    )
