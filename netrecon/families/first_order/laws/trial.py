"""The trial of the named laws on a log that linear links do not fit."""

from dataclasses import replace

from netrecon.families.first_order.laws.choice import candidate_laws, choice_among
from netrecon.families.first_order.laws.fit import Form
from netrecon.families.first_order.laws.judge import judge_law
from netrecon.families.first_order.laws.law import Linear
from netrecon.families.first_order.laws.options import options_against_laws
from netrecon.families.first_order.laws.rounds import first_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.options import Options, takes_law
from netrecon.lyapunov.constraints import Space
from netrecon.model.trajectory import Run, Trajectory
from netrecon.preprocessing.angles import unwrapped, wraps

# Beyond these numbers of nodes and of readings, a trial would take longer than the linear fit that it follows.
_MOST_NODES = 150
_MOST_READINGS = 2**18


def advice_on_law(log: Trajectory, options: Options, space: Space) -> str | None:
    """The advice to use --law auto, if a law fits clearly better than the linear one, and determines an edge.

    Each law gets the first round of its fit. Only the best of them and the linear one get the whole fit.
    """
    is_possible = takes_law(options.kind) and not options_against_laws(options)
    if not is_possible or options.has_nonlinear_law or len(log.nodes) > _MOST_NODES:
        return None
    angles = wraps(log)
    start = _start_of(log)
    sample = LogSample.of(unwrapped(start) if angles else start, options)
    space = replace(space, kind=replace(space.kind, offset=True))
    first_fits = (first_fit(sample, Form(law), space) for law in candidate_laws(sample, angles=angles))
    best = min(first_fits, key=lambda fit: fit.log_variance).law
    if isinstance(best, Linear):
        return None
    fit = choice_among([Linear(), best], sample, space).fit
    if isinstance(fit.law, Linear):
        return None
    judgement = judge_law(fit)
    if judgement.directions_differ:
        return f"One-way links with the law {best.name} fit these data: try --law auto --directed."
    if judgement.cause == "model error" or not judgement.links.determined.any():
        return None
    return f"Links that are not linear fit these data far better, as with the law {best.name}: try --law auto."


def _start_of(log: Trajectory) -> Trajectory:
    """The log's first runs, up to the most readings."""
    runs = []
    rows_left = _MOST_READINGS // len(log.nodes)
    for run in log.runs:
        if rows_left > 1:
            runs.append(Run(run.times[:rows_left], run.values[:rows_left]))
        rows_left -= len(run.times)
    return replace(log, runs=tuple(runs))
