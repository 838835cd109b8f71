"""Try other models on data that the user's own does not explain, so that only one that fits is advised."""

from dataclasses import replace

import numpy as np

from netrecon.equations.evidence import gather
from netrecon.model.classes import CLASSES
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Trajectory
from netrecon.solve.refine import Fit, refine
from netrecon.verdict.decision import Priors, decide
from netrecon.verdict.judgement import Judgement

# A trial takes seconds up to here, and minutes beyond.
_MOST_NODES = 300
_FAINT = 0.1  # of a typical weight, or of a round


def fitting_class(fit: Fit, judgement: Judgement, priors: Priors) -> str | None:
    """On a misfit, the narrowest other class that leaves only noise under the same priors."""
    space = fit.problem.space
    if judgement.misfit is None or not judgement.left.excess.any() or space.nodes > _MOST_NODES or priors.custom:
        return None
    for kind in sorted(CLASSES, key=lambda kind: (kind.diagonal != "none", kind.signed)):
        if kind.name == space.kind.name or kind.memory or (priors.unweighted and kind.capacities):
            continue
        kind = replace(kind, signed=False) if priors.unweighted else kind
        trial = refine(replace(fit.evidence, kind=kind), replace(space, kind=kind))
        if not trial.left.excess.any() and _is_borne_out(decide(trial, priors)):
            return kind.name
    return None


def fits_in_rounds(fit: Fit, judgement: Judgement, priors: Priors, log: Trajectory) -> bool:
    """Whether data that fail in continuous time determine a network of the same class in discrete time."""
    evidence, space = fit.evidence, fit.problem.space
    # Where a step changes little, a round and a continuous step are the same to within what the residual shows.
    coarse = not fit.problem.rows.rank or fit.problem.rows.typical_rate * evidence.head.step > _FAINT
    failed = coarse or judgement.left.excess.any()
    if evidence.discrete or not evidence.head.even or not failed or space.nodes > _MOST_NODES or priors.custom:
        return False
    runs = tuple(Run(excerpt.times, np.hstack([excerpt.states, excerpt.inputs])) for excerpt in evidence.excerpts)
    try:
        rounds = gather(
            replace(log, runs=runs), space.kind, discrete=True, noise=evidence.summary.plan.noise, hold=None
        )
    except InputError:
        return False
    trial = decide(refine(rounds, space), priors)
    finding = trial.finding
    if finding.resolution is None or not finding.determined[finding.pairs].all() or not finding.pairs.any():
        return False
    # Samples of a continuous process fit as rounds too, but then each path of two links shows as a faint third.
    weakest, typical = finding.weakest(0), trial.problem.typical(finding.estimate)
    sparse = weakest > _FAINT * typical and finding.resolution < typical**2 / 4
    return bool(sparse and trial.left.shares.max() < _FAINT**2)


def _is_borne_out(judgement: Judgement) -> bool:
    """A class with as many unknowns as there are equations fits anything, and that is no reason to advise it."""
    return judgement.misfit is None and not judgement.left.excess.any() and bool(judgement.finding.determined.any())
