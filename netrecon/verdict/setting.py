"""What the advice has to know of the experiment, beside the verdict."""

import math
from dataclasses import dataclass, field

import numpy as np

from netrecon.model.trajectory import Trajectory
from netrecon.solve.refine import Fit
from netrecon.verdict.decision import Priors
from netrecon.verdict.judgement import Judgement
from netrecon.verdict.symptoms import copies, delays, followers
from netrecon.verdict.trials import fits_in_rounds, fitting_class

# Pure noise has a range of about seven standard deviations.
_STILL = 10


@dataclass(frozen=True)
class Setting:
    nodes: tuple[str, ...]
    class_name: str
    runs: int
    priors: Priors
    exact: bool = True
    driven: bool = False
    duration: float = math.inf
    standing_still: bool = False
    too_short: bool = False  # to show its noise
    fitting_class: str | None = None  # as the options that choose it
    fits_in_rounds: bool = False
    followers: dict[str, str] = field(default_factory=dict)  # each input that follows a node, with that node
    delays: dict[str, int] = field(default_factory=dict)  # in rows
    copies: list[list[str]] = field(default_factory=list)


def setting_of(log: Trajectory, class_name: str, priors: Priors, fit: Fit, judgement: Judgement) -> Setting:
    """The symptoms are looked for only where the verdict needs explaining."""
    evidence, rows, head = fit.evidence, fit.problem.rows, fit.evidence.head
    driven = evidence.driven or bool(log.inputs)
    plain = log.nodes, class_name, len(log.runs), priors, evidence.exact, driven, evidence.summary.duration
    if judgement.verdict == "unique" or judgement.failure:
        return Setting(*plain)
    reach = np.ptp(np.nan_to_num(head.states - head.states[0]), axis=0).max()
    columns = log.nodes + log.inputs
    return Setting(
        *plain,
        standing_still=bool(reach <= _STILL * evidence.noise_level(rows)),
        too_short=evidence.summary.noise_assumed,
        fitting_class=fitting_class(fit, judgement, priors, log),
        fits_in_rounds=fits_in_rounds(fit, judgement, priors, log),
        followers={log.inputs[number]: log.nodes[node] for number, node in followers(evidence, rows.noise).items()},
        delays={log.inputs[number]: delay for number, delay in delays(evidence).items()},
        copies=[[columns[column] for column in group] for group in copies(evidence)],
    )
