"""The tests that a fit of masses on springs must pass. A new test is listed at the end of this file."""

from functools import partial

import numpy as np

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.judge import SLIGHT_MISFIT_SHARE
from netrecon.families.first_order.judgement import Criteria, Judgement
from netrecon.families.first_order.model_tests.direction import unequal_directions
from netrecon.families.first_order.model_tests.feedback import input_follows_node
from netrecon.families.first_order.model_tests.sampling import too_short
from netrecon.families.mechanical.bandwidth import has_peak_near_nyquist
from netrecon.fitting.model_tests import Failure
from netrecon.model.reasons import Reason
from netrecon.preprocessing.cleaning import interpolated

# The share of a node's acceleration that may stay unexplained. Friction is never quite viscous, so every real rig
# leaves a residual. The links remain valid until that residual is about as large as the effect of one of them.
FRICTION_SHARE = 1 / 3


def unmeasured_mass(judgement: Judgement) -> Failure | None:
    """Give no bound on the unlisted pairs if a mass without a sensor could hide links.

    Such a mass shows as a residual beyond the noise, or only as a node that fits worse than the others.

    Dry friction and long gusts leave such a residual too. A path through an unmeasured mass shows as a link, and a
    light mass can leave that false link determined.
    """
    residuals = judgement.residuals
    one_fits_worse = judgement.problem.noisy and residuals.levels.max() > np.median(residuals.levels)
    if residuals.shares.max() > SLIGHT_MISFIT_SHARE or one_fits_worse:
        no_listed_pair = np.zeros(len(judgement.finding.failed), bool)
        return Failure(Reason.MODEL_ERROR, no_listed_pair, unlisted=True)
    return None


def aliased_mode(fit: Fit, judgement: Judgement) -> Failure | None:
    """Blame the sampling if no edge is determined, and some mode lies near the Nyquist frequency."""
    if (judgement.finding.determined & judgement.finding.pairs).any():
        return None
    head = fit.builder.head
    if has_peak_near_nyquist(interpolated(head.times, head.states)):
        return Failure(Reason.TOO_COARSE)
    return None


MECHANICAL_CRITERIA = Criteria(
    misfit_share=FRICTION_SHARE,
    residual_tests=(unmeasured_mass,),
    log_tests=(
        too_short,
        aliased_mode,
        input_follows_node,
        partial(unequal_directions, tolerated_share=FRICTION_SHARE),
    ),
)
