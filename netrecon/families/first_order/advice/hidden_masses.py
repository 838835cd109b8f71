"""When to advise the class thermal. If a class fails on a real rig, unmeasured masses are the likeliest cause."""

import numpy as np

from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.priors.tree import LOOP
from netrecon.fitting.row_builder import RowBuilder


def may_have_hidden_masses(builder: RowBuilder, judgement: Judgement, priors: Priors, runs: int) -> bool:
    """Whether a model of diffusion fails on what seems to be the log of a rig, for no other known cause.

    The estimate then depends more on the model error than on the links.
    """
    kind = builder.kind
    # A rig may be driven so smoothly that its one log passes for a noisy free run.
    is_single_noisy_rc_run = kind.capacities and runs == 1 and not builder.exact
    is_rig = builder.driven or is_single_noisy_rc_run
    is_diffusion = kind.capacities or (kind.diffusive and priors.tree and not priors.unweighted)
    has_failed = judgement.finding.resolution is None and judgement.residuals.excess.any()
    has_other_cause = judgement.misfit == LOOP or judgement.cause == "other networks fit" or judgement.directions_differ
    # Hidden masses spoil the fit at many nodes, and a driver that is not logged spoils it at its own node alone.
    excess = judgement.residuals.excess
    fails_at_one_node = np.count_nonzero(excess) == 1 and len(excess) > 2
    has_other_cause = has_other_cause or fails_at_one_node
    return bool(is_rig and is_diffusion and has_failed and not builder.discrete and not has_other_cause)
