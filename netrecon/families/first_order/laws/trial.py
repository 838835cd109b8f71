"""The trial of the named laws on a log that linear links do not fit."""

from dataclasses import replace

from netrecon.families.first_order.laws.choice import candidate_laws
from netrecon.families.first_order.laws.fit import Form
from netrecon.families.first_order.laws.iteration import fit_law
from netrecon.families.first_order.laws.judge import judge_law
from netrecon.families.first_order.laws.options import options_against_laws
from netrecon.families.first_order.laws.rounds import first_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.options import Options, takes_law
from netrecon.lyapunov.constraints import Space
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.angles import unwrapped, wraps

# A trial of more nodes would take longer than the linear fit that it follows.
_MOST_NODES = 150
# The readings that a trial uses at most.
_MOST_CELLS = 2**18


def fitting_law(log: Trajectory, options: Options, space: Space) -> str | None:
    """The name of a law that explains the log and determines an edge, where the linear one does not. Otherwise None.

    Each law gets the first round of its fit, and only the best of them gets the whole fit.
    """
    if options.has_nonlinear_law or not takes_law(options.kind) or options_against_laws(options):
        return None
    if len(log.nodes) > _MOST_NODES:
        return None
    angles = wraps(log)
    sample = LogSample.of(unwrapped(log) if angles else log, options)
    space = replace(space, kind=replace(space.kind, offset=True))
    linear, *others = (first_fit(sample, Form(law), space) for law in candidate_laws(sample, angles=angles))
    best = min(others, key=lambda fit: fit.log_variance)
    if best.log_variance >= linear.log_variance:
        return None
    judgement = judge_law(fit_law(sample, Form(best.law), space))
    finding = judgement.finding
    return best.law.name if (finding.determined & finding.pairs).any() else None
