"""The tests that a thermal link must pass to be determined. A new test is listed at the end of this file.

A link that holds in every resampled log may still be false, because rooms that share a schedule predict each other all
the time. So the likelihood ratio statistics here are those with all shortlisted pairs free to replace the link.
Each test marks the pairs (node × node) that fail it.
"""

import numpy as np
from scipy.special import ndtri

from netrecon.families.thermal.fit.elimination import (
    CRITICAL_MULTIPLE,
    largest_null_statistic,
    pooled_statistic,
)
from netrecon.families.thermal.inference.delay import links_explained_by_delay
from netrecon.families.thermal.inference.diagnostics import LinkDiagnostics
from netrecon.families.thermal.inference.plants import nodes_of
from netrecon.fitting.block_weights import DRAWN
from netrecon.fitting.model_tests import Failure
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import SIGNIFICANCE
from netrecon.model.reasons import Reason

# The share of the links at its ends that a link needs to be determined, a little above what lists it.
DETERMINED_SHARE = 0.05
# With this correlation, half of what disturbs two nodes is common to both.
_COMMON_CAUSE = 0.5


def common_cause(diagnostics: LinkDiagnostics) -> Failure:
    """The errors of the two ends are correlated, or model error alone could give the link its statistic.

    Unlogged heat on a common schedule gives false links, and a few of them pass this test. If that heat is strong and
    warms just two rooms, the verdict can even be unique.
    """
    ends = diagnostics.fit.shortlist_statistics.statistic
    null_level = _null_level(diagnostics)
    correlated = diagnostics.held_out.correlation > _COMMON_CAUSE
    significant = pooled_statistic(ends) > CRITICAL_MULTIPLE * null_level
    within_model_error = pooled_statistic(ends / diagnostics.error_levels[:, None]) < null_level
    return Failure(Reason.COMMON_CAUSE, correlated | (significant & within_model_error))


def shared_heating(diagnostics: LinkDiagnostics) -> Failure:
    """An end shares a plant with other nodes, and neither end has a heater of its own.

    Any node of the plant could then take the place of that end.
    """
    nodes = diagnostics.fit.bank.nodes
    on_plant = nodes_of([heating for heating in diagnostics.heatings if heating.is_plant], nodes)
    has_own_heater = nodes_of([heating for heating in diagnostics.heatings if not heating.is_plant], nodes)
    return Failure(Reason.SHARED_HEATING, _at_either_end(on_plant) & ~_at_either_end(has_own_heater))


def heaters_without_effect(diagnostics: LinkDiagnostics) -> Failure:
    """Neither end's heater shows a steady effect, although no feedback was found."""
    has_heater = np.isin(np.arange(diagnostics.fit.bank.nodes), list(diagnostics.fit.heaters))
    without_effect = has_heater & ~diagnostics.steady.heated & ~diagnostics.closed_loop
    return Failure(Reason.NOT_IDENTIFIABLE, without_effect & without_effect[:, None])


def feedback(diagnostics: LinkDiagnostics) -> Failure:
    """An end is under closed-loop control, and neither end is excited from outside the loops."""
    return Failure(Reason.FEEDBACK, _at_either_end(diagnostics.closed_loop) & ~_at_either_end(diagnostics.excited))


def sensor_noise(diagnostics: LinkDiagnostics) -> Failure:
    """The link is not significant, and averaging the noise of other sensors explains much of its statistic."""
    statistic = pooled_statistic(diagnostics.fit.shortlist_statistics.statistic)
    statistic = np.minimum(statistic, CRITICAL_MULTIPLE * _null_level(diagnostics))
    mostly_noise = _gain_from_noise(diagnostics) > statistic / 2
    return Failure(Reason.SENSOR_NOISE, _below_critical_value(diagnostics) & mostly_noise)


def not_significant(diagnostics: LinkDiagnostics) -> Failure:
    """The pooled statistic is too small, or one end does not show the link.

    Heat that leaves one end enters the other, so a real link shows in both equations. An end whose gain in likelihood
    is explained by sensor noise gives the link an arbitrary weight.
    """
    ends = diagnostics.fit.shortlist_statistics
    not_shown = ends.statistic < _end_level(diagnostics) + ends.noise_statistic
    return Failure(Reason.NOT_SIGNIFICANT, _below_critical_value(diagnostics) | not_shown | not_shown.T)


def faint(diagnostics: LinkDiagnostics) -> Failure:
    """The link has too small a share of the weights at its ends."""
    bootstrap_median = np.median(diagnostics.shares[DRAWN], axis=0)
    shares = np.where(diagnostics.listed, np.minimum(bootstrap_median, diagnostics.shares[0]), bootstrap_median)
    return Failure(Reason.FAINT, shares < DETERMINED_SHARE)


def computed_column(diagnostics: LinkDiagnostics) -> Failure:
    """Some node is computed from others. It holds their noise, and so would explain their errors."""
    return Failure(Reason.COMPUTED_COLUMN, diagnostics.listed & diagnostics.has_computed_column)


def switched(diagnostics: LinkDiagnostics) -> Failure:
    """A logged door or valve changes the link."""
    return Failure(Reason.SWITCHED, diagnostics.switches >= 0)


def delayed_sensor(diagnostics: LinkDiagnostics) -> Failure:
    """A delayed sensor at a common neighbour could explain most of the link."""
    upper_limits = diagnostics.steady.conductance[0] + diagnostics.half_widths
    return Failure(Reason.DELAY, links_explained_by_delay(diagnostics.steady, diagnostics.listed, upper_limits))


def _null_level(diagnostics: LinkDiagnostics) -> float:
    """The largest likelihood ratio statistic that noise gives among the candidates for a node's neighbour."""
    return largest_null_statistic(diagnostics.fit.allowed.sum(1).mean())


def _end_level(diagnostics: LinkDiagnostics) -> Floats:
    """The statistic that one end of each pair must exceed to show a link.

    With both ends in closed loop, the bias of either equation can give a false link the pooled statistic that it needs.
    Each end must then be significant by itself, in a one-sided test at 5%, divided among the taps (Bonferroni).
    """
    null_level = _null_level(diagnostics)
    significant_level = ndtri(SIGNIFICANCE / diagnostics.fit.bank.link_width) ** 2
    both_in_closed_loop = diagnostics.closed_loop & diagnostics.closed_loop[:, None]
    return np.where(both_in_closed_loop, max(null_level, significant_level), null_level)


def _gain_from_noise(diagnostics: LinkDiagnostics) -> Floats:
    """The statistic that a pair can reach just by averaging the noise of other sensors.

    Noise in a regressor costs twice: it enters the error, and it shrinks the coefficient.
    """
    return 2 * pooled_statistic(diagnostics.fit.shortlist_statistics.noise_statistic)


def _below_critical_value(diagnostics: LinkDiagnostics) -> Mask:
    """The pairs whose pooled statistic does not establish a link."""
    critical_value = CRITICAL_MULTIPLE * _null_level(diagnostics) + _gain_from_noise(diagnostics)
    return pooled_statistic(diagnostics.fit.shortlist_statistics.statistic) < critical_value


def _at_either_end(nodes: Mask) -> Mask:
    """The pairs with an end among these nodes."""
    return np.asarray(nodes | nodes[:, None])


LINK_TESTS = (
    common_cause,
    shared_heating,
    heaters_without_effect,
    feedback,
    sensor_noise,
    not_significant,
    faint,
    computed_column,
    switched,
    delayed_sensor,
)
