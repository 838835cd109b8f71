"""Try other models on data that the user's own does not explain, so that only one that fits is advised."""

from dataclasses import replace

import numpy as np

from netrecon.equations.evidence import Evidence, gather
from netrecon.model.classes import CLASSES, NetworkClass
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run, Trajectory
from netrecon.solve.refine import Fit, refine
from netrecon.verdict.decision import Priors, decide
from netrecon.verdict.judgement import Judgement

# A trial takes seconds up to here, and minutes beyond.
_MOST_NODES = 300
_FAINT = 0.1  # of a typical weight, or of a round


def fitting_class(fit: Fit, judgement: Judgement, priors: Priors, log: Trajectory) -> str | None:
    """On a misfit, the options for the narrowest other class that leaves only noise under the same priors."""
    space = fit.problem.space
    unfitted = judgement.left.excess.any() or judgement.one_way
    if judgement.misfit is None or not unfitted or space.nodes > _MOST_NODES or priors.custom:
        return None
    evidence = {space.kind.directed: fit.evidence}
    for kind in _other_classes(space.kind, priors):
        if kind.directed not in evidence:
            # The rows of free runs were made for real rates alone.
            evidence[True] = (
                fit.evidence if fit.evidence.driven else _from_excerpts(fit, log, kind, fit.evidence.discrete)
            )
        trial = refine(replace(evidence[kind.directed], kind=kind), replace(space, kind=kind))
        if not trial.left.excess.any() and _is_borne_out(decide(trial, priors)):
            other = [f"--class {kind.name}"] * (kind.name != space.kind.name)
            return " ".join(other + ["--directed"] * (kind.directed and not kind.signed))
    return None


def _other_classes(own: NetworkClass, priors: Priors) -> list[NetworkClass]:
    """Those with links both ways come first, and then the user's own with directed ones."""
    kinds = sorted(
        (kind for kind in CLASSES if not kind.memory), key=lambda kind: (kind.diagonal != "none", kind.signed)
    )
    two_way = [] if own.directed else [kind for kind in kinds if not kind.directed]
    one_way = [] if priors.tree else [kind.one_way() for kind in kinds if kind.directed or not kind.signed]
    one_way.sort(key=lambda kind: kind.name != own.name)
    others = [kind for kind in two_way + one_way if (kind.name, kind.directed) != (own.name, own.directed)]
    return [replace(kind, signed=False) for kind in others if not kind.offset] if priors.unweighted else others


def _from_excerpts(fit: Fit, log: Trajectory, kind: NetworkClass, discrete: bool) -> Evidence:
    runs = tuple(Run(excerpt.times, np.hstack([excerpt.states, excerpt.inputs])) for excerpt in fit.evidence.excerpts)
    return gather(replace(log, runs=runs), kind, discrete=discrete, noise=fit.evidence.summary.plan.noise, hold=None)


def fits_in_rounds(fit: Fit, judgement: Judgement, priors: Priors, log: Trajectory) -> bool:
    """Whether data that fail in continuous time determine a network of the same class in discrete time."""
    evidence, space = fit.evidence, fit.problem.space
    # Where a step changes little, a round and a continuous step are the same to within what the residual shows.
    coarse = not fit.problem.rows.rank or fit.problem.rows.typical_rate * evidence.head.step > _FAINT
    failed = (coarse and not evidence.driven) or judgement.left.excess.any()
    if evidence.discrete or not evidence.head.even or not failed or space.nodes > _MOST_NODES or priors.custom:
        return False
    try:
        rounds = _from_excerpts(fit, log, space.kind, True)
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
