"""The trial of the named laws on a log that linear links do not fit."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.laws.choice import candidate_laws, choice_among
from netrecon.families.first_order.laws.fit import Form
from netrecon.families.first_order.laws.judge import judge_law
from netrecon.families.first_order.laws.options import options_against_laws
from netrecon.families.first_order.laws.rounds import first_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.options import Options, takes_law
from netrecon.lyapunov.constraints import Space
from netrecon.model.trajectory import Run, Trajectory
from netrecon.preprocessing.angles import unwrapped, wraps

# Beyond these numbers of nodes and of rows, a trial would take longer than the linear fit that it follows.
_MOST_NODES = 150
_MOST_ROWS = 2048
# The observer follows all runs side by side, so its time is that of the longest.
_ROWS_OF_A_RUN = 256


def advice_on_law(log: Trajectory, options: Options, space: Space, noise: float) -> str | None:
    """The advice to use --law auto, if a law explains the log, passes its tests and determines an edge.

    Each law gets the first round of its fit. Only the best gets the rest, and only if it explains most of what the
    linear one leaves beyond the sensors' `noise`, which is a standard deviation.
    """
    is_possible = takes_law(options.kind) and not options_against_laws(options)
    if not is_possible or options.has_nonlinear_law or len(log.nodes) > _MOST_NODES:
        return None
    angles = wraps(log)
    start = _start_of(log)
    sample = LogSample.of(unwrapped(start) if angles else start, options)
    space = replace(space, kind=replace(space.kind, offset=True))
    fits = (first_fit(sample, Form(law), space) for law in candidate_laws(sample, angles=angles))
    linear = next(fits)
    closest = min(fits, key=lambda fit: fit.log_variance, default=linear)
    linear_variance, law_variance = np.exp([linear.log_variance, closest.log_variance])
    noise_variance = noise**2 * (1 + linear.observer.gains.mean())  # as it shows in the innovations
    if law_variance >= min(linear_variance, (linear_variance + noise_variance) / 2):
        return None
    best = closest.law
    judgement = judge_law(choice_among([best], sample, space).fit)
    if judgement.directions_differ:
        return f"Run again with one-way links that are not linear (--law auto --directed). The law {best.name} fits."
    if judgement.cause == "model error" or not judgement.links.determined.any():
        return None
    return f"Run again with links that are not linear (--law auto). In a trial, the law {best.name} fits better."


def _start_of(log: Trajectory) -> Trajectory:
    """The log's first rows, cut into short runs."""
    runs = []
    rows_left = _MOST_ROWS
    for run in log.runs:
        rows = min(len(run.times), rows_left)
        rows_left -= rows
        for first in range(0, rows - 1, _ROWS_OF_A_RUN):
            chosen = slice(first, min(first + _ROWS_OF_A_RUN, rows))
            runs.append(Run(run.times[chosen], run.values[chosen]))
    return replace(log, runs=tuple(runs))
