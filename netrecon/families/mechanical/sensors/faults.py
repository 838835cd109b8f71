"""What the faults of the sensors leave of a result, and the advice on them."""

from dataclasses import dataclass

import numpy as np

from netrecon.families.first_order.judgement import Judgement
from netrecon.families.mechanical.model_tests import FRICTION_SHARE
from netrecon.families.mechanical.rows import SecondOrderRowBuilder
from netrecon.families.mechanical.sensors.alignment import Alignment, misalignment, reversed_nodes
from netrecon.families.mechanical.sensors.clipping import clipped_cells
from netrecon.fitting.bounds import weights_from_model_error
from netrecon.fitting.excerpts import excerpt_of
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.arrays import Floats, Mask
from netrecon.model.digits import quantity
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed


@dataclass(frozen=True)
class Fault:
    """One kind of fault, at one sensor or several."""

    reason: Reason
    bias: Floats | None  # a bound on the error that it causes in each unknown of the finding. None if there is none
    columns: list[str]
    statement: str
    advice: str


def sensor_faults(log: Trajectory, builder: SecondOrderRowBuilder, judgement: Judgement) -> list[Fault]:
    """The faults that the readings or a trial fit show."""
    estimate = judgement.finding.estimate
    states = excerpt_of(log).values[:, : len(log.nodes)]
    clipped = clipped_cells(states)
    if clipped.any():
        return [_clipping(log, estimate, states, clipped)]  # clipped readings would mislead the trials
    faults = []
    alignment = misalignment(log, builder, judgement)
    if alignment and alignment.reversed.any():
        faults.append(_reversal(_names(log.nodes, alignment.reversed)))
    if alignment and alignment.delays.any():
        faults.append(_timing(log, estimate, alignment, builder.plan.form.step))
    return faults


def judged_with(judgement: Judgement, faults: list[Fault]) -> Judgement:
    """The judgement with each interval widened by the faults' bias. A pair fails if its interval then reaches 0."""
    for fault in sorted(faults, key=lambda fault: fault.bias is None):
        finding = judgement.finding
        if fault.bias is None or judgement.misfit is not None:
            return judgement.undetermined(fault.reason)
        low = finding.low - fault.bias
        high = finding.high + fault.bias
        may_be_zero = finding.pairs & (low <= 0) & (high >= 0)
        is_bounded = finding.estimate.space.is_bounded(finding.estimate.keys)
        low = np.where(is_bounded & np.isfinite(low), low.clip(0), low)
        judgement = judgement.with_failure(Failure(fault.reason, may_be_zero, unlisted=True, interval=(low, high)))
    return judgement


def explain_faults(judgement: Judgement, faults: list[Fault], phrasing: Phrasing) -> Explanation:
    """The reason for the verdict where sensors are at fault, and the advice to correct all of them."""
    statements = [Explanation.of_links(judgement, phrasing).reason] + [fault.statement for fault in faults]
    suspects = dict.fromkeys(name for fault in faults for name in fault.columns)
    return Explanation(" ".join(statements), " ".join(fault.advice for fault in faults), suspects=list(suspects))


def negative_link_warnings(log: Trajectory, finding: Finding) -> tuple[str, ...]:
    """A warning if the strongest links of some nodes are negative. A reversed sensor gives the very same data."""
    matrix = finding.established.matrix.toarray()
    suspects = _names(log.nodes, reversed_nodes(matrix))
    if not suspects:
        return ()
    return (
        f"The strongest links of {listed(suspects)} to the other nodes are negative. Check for a reversed sensor "
        "there, which gives the same data as negative springs.",
    )


def _names(columns: tuple[str, ...], chosen: Mask) -> list[str]:
    return [columns[number] for number in np.flatnonzero(chosen)]


def _clipping(log: Trajectory, estimate: Estimate, states: Floats, clipped: Mask) -> Fault:
    """Clipping lowers a sensor's gain, by less than the share of its signal's power that is in the clipped readings.

    Beyond the share of model error that the class tolerates, no link holds.
    """
    squares = np.nan_to_num(states - np.nanmean(states, axis=0)) ** 2
    shares = (squares * clipped).sum(0) / np.maximum(squares.sum(0), np.finfo(float).tiny)
    share = float(shares.max())
    # A gain acts on a link from one of its two ends, so half of the share counts as model error.
    bias = np.maximum(share * np.abs(estimate.values), weights_from_model_error(estimate, share / 2))
    names = _names(log.nodes, shares > 0)
    return Fault(
        Reason.MODEL_ERROR,
        bias=bias if share < FRICTION_SHARE else None,
        columns=names,
        statement=f"The sensor clips at {listed(names)}: up to {100 * clipped.mean(0).max():.2g}% of the readings "
        "stay at an end of the range.",
        advice=f"Give {listed(names)} a wider range, or excite the rig less, so that no reading is clipped.",
    )


def _reversal(names: list[str]) -> Fault:
    return Fault(
        Reason.MODEL_ERROR,
        bias=None,
        columns=names,
        statement=f"The springs fit with the sign of {listed(names)} reversed, as for a sensor that is mounted the "
        "other way round.",
        advice=f"Check the mounting and the wiring of {listed(names)}. Multiply each reversed column by -1, and run "
        "again. If none is reversed, look for a mass without a sensor there.",
    )


def _timing(log: Trajectory, estimate: Estimate, alignment: Alignment, step: float) -> Fault:
    """The fault of the columns that are late or early. The bias is at least what the trial has changed."""
    delays = alignment.delays
    bias = _bias_from_delays(estimate, delays * step)
    if bias is not None:
        corrected = alignment.trial.finding.estimate.on(estimate.keys)
        bias = np.maximum(bias, np.abs(corrected.values - estimate.values))
    columns = log.nodes + log.inputs
    # A filter is no pure delay, and leaves small apparent delays at other nodes. Those are not named.
    named = np.abs(delays) >= min(np.abs(delays).max() / 4, 1 / 2)
    offsets = []
    for number in np.flatnonzero(named):
        rows = abs(delays[number])
        size = f"{rows:.1f}" if rows >= 0.1 else quantity(rows, digits=1)
        offsets.append(f"{columns[number]} is {size} rows {'late' if delays[number] > 0 else 'early'}")
    return Fault(
        Reason.DELAY,
        bias=bias,
        columns=_names(columns, named),
        statement=f"The channels are not synchronous: {', '.join(offsets)}.",
        advice="If a channel has a filter of its own, give all channels the same filter. If the recorders' clocks "
        "differ, shift each late column up and each early one down by that delay, with a spline for a part of a row.",
    )


def _bias_from_delays(estimate: Estimate, delays: Floats) -> Floats | None:
    """For each unknown, the error from these delays (of the nodes, then the inputs, in units of time).

    The fitted damping absorbs the first order of a delay δ. The second order is δ² x″ for a low-pass filter, and half
    of that for a pure delay. It changes each weight by up to the share (ωδ)², and links i to j by δ² X_ik X_kj.
    """
    magnitudes = np.abs(estimate.matrix.toarray())
    share = np.ptp(delays) ** 2 * magnitudes.diagonal().max()
    if share >= 1:
        return None
    node_delays = delays[: len(magnitudes)]
    squared_delays = (node_delays[:, None] - node_delays) ** 2
    through_paths = estimate.capacity[:, None] * (squared_delays * magnitudes) @ magnitudes
    first, second = estimate.space.ends(estimate.keys)
    spurious = np.maximum(through_paths[first, second], through_paths[second, first])
    spurious[~estimate.space.is_pair(estimate.keys)] = 0
    return np.asarray(np.maximum(share * np.abs(estimate.values), spurious))
