"""Where a class fails on the log of a real rig, the model with memory gives the better guess."""

from dataclasses import replace

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.model.network import Links
from netrecon.model.result import Reconstruction
from netrecon.verdict.decision import Priors
from netrecon.verdict.judgement import Judgement
from netrecon.verdict.priors.tree import LOOP

_ADVICE = "Real things have masses that no sensor sees, such as walls. Use --class thermal, which allows for them."


def may_have_hidden_masses(evidence: Evidence, judgement: Judgement, priors: Priors, runs: int) -> bool:
    """Whether the class fails on the log of a rig. Model error then sways its estimate more than the links do."""
    kind = evidence.kind
    # One log of a rig may be driven too smoothly for that to show.
    rig = evidence.driven or (kind.capacities and runs == 1 and not evidence.exact)
    failed = judgement.finding.resolution is None and judgement.left.excess.any() and judgement.misfit != LOOP
    diffusion = kind.capacities or (kind.diffusive and priors.tree and not priors.unweighted)
    explained = judgement.cause == "other networks fit" or judgement.one_way
    return bool(rig and failed and diffusion and not evidence.discrete and not explained)


def with_guess(failed: Reconstruction, thermal: Reconstruction, *, capacities: bool, absolute: bool) -> Reconstruction:
    """The result of a class that failed, with the estimate of the class thermal. Nothing in it is determined."""
    links = _undetermined(thermal._links)
    guess = replace(
        failed,
        reason=f"{failed.reason} The estimate is that of the class thermal.",
        advice=(_ADVICE,) * (thermal.verdict != "misfit") + failed.advice,
        _links=links,
        _record=thermal._record,
        _gains=None if thermal._gains is None else _undetermined(thermal._gains),
    )
    if not capacities:
        flows = np.zeros(failed.matrix.shape)
        flows[links.source, links.target] = flows[links.target, links.source] = links.weight
        return replace(guess, matrix=flows - np.diag(flows.sum(1)))
    scale = {key: thermal._details[key] for key in ("absolute", "heat_loss") if absolute}
    return replace(
        guess,
        matrix=thermal.matrix,
        capacity=thermal.capacity,
        leak=thermal.leak,
        offset=thermal.offset,
        noise=thermal.noise,
        warnings=thermal.warnings,
        _details={**failed._details, **scale},
    )


def _undetermined(links: Links) -> Links:
    return replace(links, determined=np.zeros(len(links), bool), support=None)
