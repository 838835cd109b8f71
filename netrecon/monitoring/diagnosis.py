"""Fault isolation from the residuals: try the simple causes in turn, undo each that is found, and test what remains."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.monitoring.limits import ModelLimits
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.sensor_faults import MOST_SUSPECTS, SensorFault, best_sensor_fault
from netrecon.monitoring.signatures import Signatures
from netrecon.monitoring.stretch_data import StretchData

# The forward selection stops after this many changes.
_MOST_CHANGES = 8
# A change is never undone exactly. So a later change at one of its nodes needs at least this share of its excess.
_LEAST_SHARE_OF_EXCESS = 1 / 3


class FoundChange(NamedTuple):
    """A change along one signature."""

    signature: int
    size: float  # δ


@dataclass(frozen=True)
class Diagnosis:
    """What explains the residuals of a stretch."""

    sensor_fault: SensorFault | None
    changes: list[FoundChange]  # the most significant first
    unexplained_nodes: Ints  # those whose large residuals nothing above explains, the worst first
    relative_rms: Floats  # of each node, before anything was undone: its root mean square over the typical one


def diagnose(data: StretchData, signatures: Signatures, limits: ModelLimits, ignored: Mask) -> Diagnosis:
    """Explain the residuals of a stretch. The `ignored` nodes have a stuck or silent sensor in their equations.

    A swap or a jump is undone first. Changes of links and inputs are then found by forward selection. If that
    implicates several nodes, and one sensor alone can account for them all, only that sensor's node is reported.
    """
    coefficients = data.predictor.coefficients
    sums = data.sums(signatures, coefficients)
    failed_nodes = limits.node_excess(signatures, sums) * ~ignored > 1
    relative_rms = sums.rms / limits.typical_rms * ~ignored

    sensor_fault = None
    corrected = data
    if _shows_a_fault(signatures, limits, sums, ignored):
        found = best_sensor_fault(
            data,
            typical_rms=limits.typical_rms,
            rms_limits=limits.node_limits(signatures, sums),
            relative_rms=relative_rms,
            ignored=ignored,
        )
        if found is not None:
            sensor_fault, corrected = found
            sums = corrected.sums(signatures, coefficients)

    changes, remaining = _forward_selection(corrected, signatures, limits, sums, ignored)
    unexplained = _unexplained_nodes(signatures, limits, changes, before=sums, after=remaining, ignored=ignored)
    changes = [change for change in changes if not np.isin(signatures.node[change.signature], unexplained).any()]
    changes = _without_artefacts(signatures, changes)

    implicated = np.union1d(unexplained, _ends_of(signatures, changes))
    if len(implicated) > 2 and failed_nodes.sum() > 1:
        node = _single_faulty_sensor(data, signatures, limits, relative_rms, ignored)
        if node is not None:
            return Diagnosis(
                sensor_fault=None, changes=[], unexplained_nodes=np.array([node]), relative_rms=relative_rms
            )
    return Diagnosis(sensor_fault, changes, unexplained, relative_rms)


def _shows_a_fault(signatures: Signatures, limits: ModelLimits, sums: ResidualSums, ignored: Mask) -> bool:
    """Whether a signature fails its test, or a node exceeds its limit before any allowance for drift."""
    failed_signatures = limits.change_tests(signatures, sums).excess > 1
    large_residuals = sums.rms > limits.rms_limits
    return bool(failed_signatures[~signatures.touching(ignored)].any() or large_residuals[~ignored].any())


def _forward_selection(
    data: StretchData, signatures: Signatures, limits: ModelLimits, sums: ResidualSums, ignored: Mask
) -> tuple[list[FoundChange], ResidualSums]:
    """Put the most significant change into the model, and test again. Return the changes and the sums that remain."""
    model = data.predictor.model
    coefficients = data.predictor.coefficients
    candidates = ~signatures.touching(ignored)
    thresholds = np.ones(len(candidates))
    changes = []
    for _ in range(_MOST_CHANGES):
        tests = limits.change_tests(signatures, sums)
        significant = candidates & (tests.excess > thresholds)
        if not significant.any():
            break
        best = int(np.where(significant, tests.excess, 0).argmax())
        size = float(tests.size[best])
        changes.append(FoundChange(best, size))

        # A link has several signatures, and only one of them is reported.
        same_node = signatures.node[:, 0] == signatures.node[best, 0]
        same_signal = signatures.signal[:, 0] == signatures.signal[best, 0]
        candidates &= ~(same_node & same_signal)
        shares_a_node = np.isin(signatures.node, signatures.node[best]).any(axis=1)
        thresholds[shares_a_node] = np.maximum(thresholds[shares_a_node], _LEAST_SHARE_OF_EXCESS * tests.excess[best])

        coefficients = signatures.applied(model.bank, coefficients, best, size)
        sums = data.sums(signatures, coefficients)
    return changes, sums


def _unexplained_nodes(
    signatures: Signatures,
    limits: ModelLimits,
    changes: list[FoundChange],
    *,
    before: ResidualSums,
    after: ResidualSums,
    ignored: Mask,
) -> Ints:
    """The nodes that fail their test both before and after the changes are put into the model, the worst first.

    A change is fitted to the fluctuation of the residuals, and not to their mean. So the end of a change counts only if
    its fluctuation still fails, and has kept half of its variance. It then has another fault that resembles the change.
    """
    excess_before = limits.node_excess(signatures, before)
    excess_after = limits.node_excess(signatures, after) * ~ignored
    still_fails = (excess_before > 1) & (excess_after > 1)

    kept_half = after.fluctuation_squares.sum(axis=0) > before.fluctuation_squares.sum(axis=0) / 2
    still_fluctuates = (limits.fluctuation_excess(signatures, after) > 1) & kept_half
    has_a_change = np.isin(np.arange(len(ignored)), _ends_of(signatures, changes))
    unexplained = still_fails & (still_fluctuates | ~has_a_change)

    worst_first = np.argsort(-excess_after, kind="stable")
    return np.asarray(worst_first[unexplained[worst_first]])


def _without_artefacts(signatures: Signatures, changes: list[FoundChange]) -> list[FoundChange]:
    """The changes, with only the most significant one at each end of a new link of negative conductance.

    Such a link is an artefact of some other fault at one of its ends, and so are the other changes there.
    """
    negative_links = [change for change in changes if signatures.is_negative_new_link(change.signature, change.size)]
    suspect_nodes = set(_ends_of(signatures, negative_links))
    kept: list[FoundChange] = []
    for change in changes:
        already_reported = suspect_nodes.intersection(_ends_of(signatures, kept))
        if already_reported.isdisjoint(signatures.node[change.signature]):
            kept.append(change)
    return kept


def _single_faulty_sensor(
    data: StretchData, signatures: Signatures, limits: ModelLimits, relative_rms: Floats, ignored: Mask
) -> int | None:
    """A node such that all the others pass their test once its effect on them is left free, or None."""
    # The worst is tried first, because where all nodes are neighbours, any free signal absorbs a constant residual.
    suspects = np.argsort(-relative_rms, kind="stable")[:MOST_SUSPECTS]
    for node in suspects.tolist():
        trial = replace(data, free_signals=np.append(node, data.free_signals))
        sums = trial.sums(signatures, data.predictor.coefficients)
        excess = limits.node_excess(signatures, sums) * ~ignored
        if np.delete(excess, node).max() < 1:
            return int(node)
    return None


def _ends_of(signatures: Signatures, changes: list[FoundChange]) -> Ints:
    """The nodes at both ends of all these changes, with repeats."""
    return signatures.node[[change.signature for change in changes]].ravel()
