"""From the tests of a thermal fit to its finding: each link's interval and status, and the bound on all other pairs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.changes import Changes
from netrecon.families.thermal.advice import useful_steps
from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.inference.diagnostics import UNSETTLED_FACTOR, LinkDiagnostics
from netrecon.families.thermal.inference.held_out import HeldOut
from netrecon.families.thermal.inference.plants import Heating
from netrecon.families.thermal.inference.resampling import PartialFits
from netrecon.families.thermal.inference.steady import SteadyConductances
from netrecon.families.thermal.model_tests.links import LINK_TESTS
from netrecon.families.thermal.model_tests.misfit import MISFIT_TESTS
from netrecon.fitting.block_weights import DRAWN
from netrecon.fitting.covariance import BOOTSTRAP_FACTOR
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure, after_failure, failed_reasons, first_failure
from netrecon.fitting.verdict import Assessment
from netrecon.lyapunov.constraints import Estimate, Space
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import Z_95
from netrecon.model.network import Links
from netrecon.model.reasons import Reason, first_failed

# For these reasons the estimate is biased. All resampled fits share that bias, so their spread says nothing of it.
_UNIDENTIFIED = Reason.SHARED_HEATING | Reason.NOT_IDENTIFIABLE | Reason.FEEDBACK
# For these reasons a link may not exist at all.
_MAY_BE_ABSENT = Reason.COMMON_CAUSE | Reason.SENSOR_NOISE | Reason.NOT_SIGNIFICANT | Reason.FAINT | Reason.DELAY


@dataclass(frozen=True, kw_only=True)
class ThermalJudgement(Assessment):
    """The finding of a thermal fit, with what the report and the advice need. Arrays of pairs are node × node."""

    fit: ThermalFit
    partial: PartialFits
    held_out: HeldOut
    steady: SteadyConductances
    shares: Floats  # of each pair: its share of the links at its ends, as the mean of the bootstrap's draws
    support: Floats  # of each pair: the share of those draws in which it would be listed
    failed: Ints  # of each allowed pair, listed or not: the tests that it fails, as the bits of `Reason`
    controlled: list[Heating]  # the heaters and plants that respond to one of their nodes
    switches: Ints  # of each pair: the signal that switches its link, or −1
    unsettled: bool  # the hidden masses are slower than the log shows
    needed: int  # the number of steps that the log should have

    @property
    def slowest(self) -> float:
        """One over the duration of the log."""
        return 1 / self.fit.equations.duration

    @property
    def links(self) -> Links:
        """The listed links, with their support in the bootstrap."""
        links = self.finding.links()
        return replace(links, support=self.support[links.source, links.target])

    @property
    def too_short(self) -> bool:
        """Whether the log has fewer usable steps than are `needed`."""
        return self.finding.log_failure is Reason.TOO_SHORT

    def hidden_by(self, reason: Reason) -> Mask:
        """The nodes with a pair, listed or not, for which this is the first reason why it is not identified."""
        return np.asarray((first_failed(self.failed & _UNIDENTIFIED) == reason).any(1))


def judge_thermal(diagnostics: LinkDiagnostics, space: Space, needed: int, changes: Changes) -> ThermalJudgement:
    """Run the tests. A log with fewer than `needed` usable steps determines nothing."""
    fit = diagnostics.fit
    nodes = fit.bank.nodes
    failed = failed_reasons(test(diagnostics) for test in LINK_TESTS)
    # The diagonal stands for the leaks, to which the tests of links do not apply.
    unknown_leak = diagnostics.held_out.constant_nodes | diagnostics.unsettled
    np.fill_diagonal(failed, np.where(unknown_leak, int(Reason.NOT_IDENTIFIABLE), 0))
    determined = (failed == 0) & ~np.eye(nodes, dtype=bool)

    finding = _finding(diagnostics, space, failed, determined)
    failure = first_failure(test(diagnostics, determined) for test in MISFIT_TESTS)
    if changes and diagnostics.held_out.failing.any():
        # Cross-validation assumes a constant network, so the change takes the place of that misfit.
        failure = replace(changes.failure(finding), unknowns=np.ones((), bool))
    elif changes and failure is None:
        failure = changes.failure(finding)

    if useful_steps(fit.equations) < needed:
        failure = Failure(Reason.TOO_SHORT, np.ones((), bool), unlisted=True)

    return ThermalJudgement(
        finding=after_failure(finding, failure) if failure else finding,
        misfit=failure.misfit if failure else None,
        fit=fit,
        partial=diagnostics.partial,
        held_out=diagnostics.held_out,
        steady=diagnostics.steady,
        shares=diagnostics.shares[DRAWN].mean(0),
        support=diagnostics.support,
        failed=np.where(fit.allowed, failed, 0),
        controlled=diagnostics.controlled,
        switches=diagnostics.switches,
        unsettled=diagnostics.unsettled,
        needed=needed,
    )


def _finding(diagnostics: LinkDiagnostics, space: Space, failed: Ints, determined: Mask) -> Finding:
    """The listed conductances and the leaks, with their intervals. `failed` and `determined` are node × node."""
    listed = diagnostics.listed
    weight = diagnostics.steady.conductance[0] + np.diag(diagnostics.steady.leak[0].clip(0))
    low, high = _intervals(diagnostics, weight, failed)

    unlisted = diagnostics.fit.allowed & ~listed
    if diagnostics.tree:
        # A pair that would close a loop of determined links is ruled out.
        unlisted &= ~_same_component(determined & listed)
    # A constant node acts like the ambient level, so its links cannot be told from leaks.
    untestable = diagnostics.held_out.constant_nodes[:, None] | _fails(failed, _UNIDENTIFIED)
    may_hide_links = (unlisted & untestable).any()

    keys = np.flatnonzero(np.triu(listed) | np.eye(space.nodes, dtype=bool))
    return Finding(
        Estimate(space, keys, weight.ravel()[keys], diagnostics.steady.capacity[0]),
        low=low.ravel()[keys],
        high=high.ravel()[keys],
        failed=failed.ravel()[keys],
        unidentifiable=np.zeros(len(keys), bool),
        resolution=None if may_hide_links else _resolution(diagnostics, high, unlisted),
        log_failure=Reason.NOT_IDENTIFIABLE if may_hide_links else None,
    )


def _intervals(diagnostics: LinkDiagnostics, weight: Floats, failed: Ints) -> tuple[Floats, Floats]:
    """The lower and the upper limit of each weight (node × node)."""
    factor = UNSETTLED_FACTOR if diagnostics.unsettled else 1
    low = np.minimum(weight - diagnostics.half_widths, weight / factor).clip(0)
    high = np.maximum(weight + diagnostics.half_widths, weight * factor)

    low[_fails(failed, _UNIDENTIFIED | _MAY_BE_ABSENT)] = 0

    # An unidentified link is known only to be too weak to equalise its ends within one step. That bound needs their
    # capacities.
    capacity = np.where(_has_measured_scale(diagnostics), diagnostics.steady.capacity[0], np.inf)
    equalising = np.minimum.outer(capacity, capacity) / diagnostics.fit.equations.grid.step
    unidentified = _fails(failed, _UNIDENTIFIED)
    high[unidentified] = np.maximum(high[unidentified], equalising[unidentified])
    return low, high


def _has_measured_scale(diagnostics: LinkDiagnostics) -> Mask:
    """The nodes whose capacity can be trusted to its order of magnitude.

    Their connected part has a node that is excited or in open loop. If the log has powers, one of them must also fix
    the scale of that part, as its weights are otherwise in another unit than the user expects.
    """
    unbiased = diagnostics.excited | ~diagnostics.closed_loop
    has_powers = bool(diagnostics.powers or diagnostics.fit.plants)
    if has_powers:
        scaling_nodes = np.zeros(len(unbiased), bool)
        for parts in diagnostics.steady.parts.values():
            scaling_nodes |= parts[0] > 0
        unbiased &= scaling_nodes
    return np.asarray(_same_component(diagnostics.listed)[unbiased].any(0))


def _resolution(diagnostics: LinkDiagnostics, high: Floats, unlisted: Mask) -> float:
    """The largest conductance that an unlisted pair could have.

    A pair's limit is the larger of two: `high`, from the resampled fits, and the upper confidence limit of its
    single-pair test, at the end where that is lower.
    """
    single = diagnostics.single_pairs
    rate_limits = single.upper + BOOTSTRAP_FACTOR * Z_95 * single.error
    end_limits = np.where(single.error > 0, diagnostics.steady.scale[0, :, None] * rate_limits, np.inf)
    # A pair that was tested at neither end has only the limit `high`.
    pair_limits = np.nan_to_num(np.minimum(end_limits, end_limits.T), posinf=0)
    return float(np.maximum(pair_limits, high)[unlisted].max(initial=0))


def _fails(failed: Ints, reasons: Reason) -> Mask:
    """The entries that fail for at least one of these reasons."""
    return np.asarray((failed & reasons) > 0)


def _same_component(linked: Mask) -> Mask:
    """The pairs that lie in one connected part."""
    _, parts = connected_components(linked, directed=False)
    same: Mask = parts == parts[:, None]
    return same
