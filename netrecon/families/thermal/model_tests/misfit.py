"""The tests by which a log refutes the class thermal, or a prior. A new test is listed at the end of this file.

Each takes the diagnostics and the determined pairs (node × node), and returns None if the log passes.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.fit.elimination import CRITICAL_MULTIPLE, largest_null_statistic
from netrecon.families.thermal.inference.diagnostics import LinkDiagnostics
from netrecon.families.thermal.model_tests.links import DETERMINED_SHARE
from netrecon.fitting.model_tests import Failure
from netrecon.model.arrays import Mask
from netrecon.model.reasons import Reason
from netrecon.model.words import listed

# The explanation recognises this reason by its text, and then advises the class mechanical.
OSCILLATION = "heat does not swing back and forth, and these nodes do"


def oscillation(diagnostics: LinkDiagnostics, determined: Mask) -> Failure | None:
    """The nodes move as masses on springs."""
    return _misfit(OSCILLATION) if diagnostics.has_inertia else None


def failed_prediction(diagnostics: LinkDiagnostics, determined: Mask) -> Failure | None:
    """The model fails in cross-validation."""
    names = diagnostics.fit.equations.grid.trajectory.nodes
    failing = [names[node] for node in np.flatnonzero(diagnostics.held_out.failing)]
    if failing:
        return _misfit(f"fitted to one part of the log, the model fails to predict {listed(failing)} in another")
    return None


def loop_in_tree(diagnostics: LinkDiagnostics, determined: Mask) -> Failure | None:
    """Under --tree, more links are determined than a forest can have."""
    if not diagnostics.tree:
        return None
    components, _ = connected_components(determined, directed=False)
    links = determined.sum() // 2
    links_of_forest = len(determined) - components
    if links > links_of_forest:
        return _misfit("they establish a loop, which the prior rules out (--tree)")
    return None


def forbidden_link(diagnostics: LinkDiagnostics, determined: Mask) -> Failure | None:
    """A pair that the user has ruled out is significant and heavy at both ends, in the single-pair test."""
    fit = diagnostics.fit
    names = fit.equations.grid.trajectory.nodes
    single = diagnostics.single_pairs
    link_rates = diagnostics.effects.steady[0, :, : len(names)] * fit.linked
    total_rates = link_rates.sum(1, keepdims=True) + single.rate
    shares = single.rate / np.maximum(total_rates, np.finfo(float).tiny)
    significant = single.statistic > CRITICAL_MULTIPLE * largest_null_statistic(len(names) - 1)
    # A single tap gives only a rough weight, so it needs twice the share of a determined link.
    shown = significant & (shares > 2 * DETERMINED_SHARE)
    pairs = np.argwhere(shown & shown.T & ~fit.allowed)
    if not len(pairs):
        return None
    first, second = pairs[0]
    return _misfit(f"they show a link between {names[first]} and {names[second]}, which the prior rules out")


def _misfit(why: str) -> Failure:
    """All pairs fail, and keep their intervals as a rough guide."""
    return Failure(Reason.MISFIT, np.ones((), bool), unlisted=True, misfit=why)


MISFIT_TESTS = (oscillation, failed_prediction, loop_in_tree, forbidden_link)
