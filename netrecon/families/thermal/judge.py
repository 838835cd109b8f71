"""From the tests of a thermal fit to its finding: each link's interval and status, and the bound on all other pairs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from netrecon.families.thermal.advice import useful_steps
from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.inference.diagnostics import UNSETTLED_FACTOR, LinkDiagnostics
from netrecon.families.thermal.inference.held_out import HeldOut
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
from netrecon.model.reasons import Reason


@dataclass(frozen=True, kw_only=True)
class ThermalJudgement(Assessment):
    """The finding of a thermal fit, with what the report and the advice need. Arrays of pairs are node × node."""

    fit: ThermalFit
    partial: PartialFits
    held_out: HeldOut
    steady: SteadyConductances
    shares: Floats  # of each pair: its share of the links at its ends, as the mean of the bootstrap's draws
    support: Floats  # of each pair: the share of those draws in which it would be listed
    closed_loop: Mask  # the nodes at which feedback hides a link, or could
    switches: Ints  # of each pair: the signal that switches its link, or −1
    unsettled: bool  # the hidden masses are slower than the log shows
    needed: int  # the number of steps that the log should have

    @property
    def slowest(self) -> float:
        """One over the duration of the log."""
        return 1 / (self.fit.equations.steps * self.fit.equations.grid.step)

    @property
    def links(self) -> Links:
        """The listed links, with their support in the bootstrap."""
        links = self.finding.links()
        return replace(links, support=self.support[links.source, links.target])

    @property
    def too_short(self) -> bool:
        """Whether the log has fewer usable steps than are `needed`."""
        return self.finding.log_failure is Reason.TOO_SHORT


def judge_thermal(diagnostics: LinkDiagnostics, space: Space, needed: int) -> ThermalJudgement:
    """Run the tests. A log with fewer than `needed` usable steps determines nothing."""
    fit = diagnostics.fit
    nodes = fit.bank.nodes
    failed = failed_reasons(test(diagnostics) for test in LINK_TESTS)
    # The diagonal stands for the leaks, to which the tests of links do not apply.
    np.fill_diagonal(failed, int(Reason.NOT_IDENTIFIABLE) if diagnostics.unsettled else 0)
    determined = (failed == 0) & ~np.eye(nodes, dtype=bool)

    finding = _finding(diagnostics, space, failed, determined)
    failure = first_failure(test(diagnostics, determined) for test in MISFIT_TESTS)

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
        closed_loop=np.asarray((fit.allowed & _fails(failed, Reason.FEEDBACK)).any(1)),
        switches=diagnostics.switches,
        unsettled=diagnostics.unsettled,
        needed=needed,
    )


def _finding(diagnostics: LinkDiagnostics, space: Space, failed: Ints, determined: Mask) -> Finding:
    """The listed conductances and the leaks, with their intervals. `failed` and `determined` are node × node."""
    listed = diagnostics.listed
    weight = diagnostics.steady.conductance[0] + np.diag(diagnostics.steady.leak[0].clip(0))
    unidentified = _fails(failed, Reason.NOT_IDENTIFIABLE | Reason.FEEDBACK)
    low, high = _intervals(diagnostics, weight, unidentified)

    unlisted = diagnostics.fit.allowed & ~listed
    if diagnostics.tree:
        # A pair that would close a loop of determined links is ruled out.
        unlisted &= ~_same_component(determined & listed)
    # A constant node acts like the ambient level, so its links cannot be told from leaks.
    untestable = diagnostics.held_out.constant_nodes[:, None] | unidentified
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


def _intervals(diagnostics: LinkDiagnostics, weight: Floats, unidentified: Mask) -> tuple[Floats, Floats]:
    """The lower and the upper limit of each weight (node × node)."""
    factor = UNSETTLED_FACTOR if diagnostics.unsettled else 1
    low = np.minimum(weight - diagnostics.half_widths, weight / factor).clip(0)
    high = np.maximum(weight + diagnostics.half_widths, weight * factor)

    # With weak instruments all draws share one bias. Such a link is known only to be too weak to equalise its ends
    # within one step.
    capacity = diagnostics.steady.capacity[0]
    equalising = np.minimum.outer(capacity, capacity) / diagnostics.fit.equations.grid.step
    low[unidentified] = 0
    high[unidentified] = np.maximum(high[unidentified], equalising[unidentified])
    return low, high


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
