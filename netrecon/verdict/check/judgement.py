"""The status of a window against its baseline."""

from dataclasses import replace

import numpy as np

from netrecon.equations.grid import Piece
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline, Drive
from netrecon.model.check import Alarm, Check
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import counted, listed, spelled_span
from netrecon.verdict.check.alarms import change_alarm, mishap_alarm, node_alarm
from netrecon.verdict.check.bars import Bars
from netrecon.verdict.check.diagnosis import (
    LEAST_STEPS,
    LEAST_STRETCHES,
    Diagnosis,
    Window,
    diagnose,
    own_stretches,
    stretch_length,
    worst_nodes,
)
from netrecon.verdict.check.novelty import Novelty
from netrecon.verdict.check.predictor import Predictor
from netrecon.verdict.check.probes import Probes, Sums
from netrecon.verdict.check.sensors import stuck, vanished

_RENEW = "If this is the new normal, make the baseline again from a log that includes it."


def judge_window(
    baseline: Baseline,
    predictor: Predictor,
    own: list[tuple[Piece, Floats | None]],
    log: Trajectory,
    starts: list[int],
    *,
    in_seconds: bool,
) -> Check:
    """`log` has the baseline's columns. In each of its runs, the rows before that of `starts` only warm up."""
    nodes, names = len(log.nodes), (*log.nodes, *log.inputs)
    gone = vanished([run.values[start:] for run, start in zip(log.runs, starts, strict=True)])
    alarms = [Alarm("vanished", (names[k],), f"{names[k]} has stopped giving values.") for k in np.flatnonzero(gone)]
    pieces = _pieces(predictor, _without(log, gone, predictor.centre), starts)
    steps = sum(int((piece.seen[first + 1 :] & piece.seen[first:-1]).any(1).sum()) for piece, first in pieces)
    if steps < LEAST_STEPS:
        span = spelled_span(predictor.tick * predictor.averaged, in_seconds=in_seconds)
        reason = f"The window has {counted(steps, 'usable step')} of the baseline's length, {span}."
        return _concluded(alarms, log, reason, f"Check a window of {LEAST_STEPS} steps or more, logged at that pace.")

    model = baseline.record.model
    driven = not isinstance(model, Drive) or model.driven
    # A free run comes to rest by itself.
    rests = stuck([piece for piece, _ in own], pieces, nodes) * ~gone[:nodes] * driven
    for node in np.argsort(-rests, kind="stable")[: np.count_nonzero(rests)]:
        span = spelled_span(float(rests[node] * predictor.tick * predictor.averaged), in_seconds=in_seconds)
        alarms.append(
            Alarm("stuck", (names[node],), f"{names[node]} looks stuck: it did not move for at least {span}.")
        )
    if not driven and baseline.network.resolution is None:
        reason = "The baseline does not determine its network, so it cannot predict another run."
        return _concluded(alarms, log, reason, "Follow the advice in its report, and make the baseline again.")

    length = stretch_length(steps // len(pieces), sum(len(piece.times) - 1 for piece, _ in own))
    stretches = sum(1 for _ in own_stretches(predictor, own, length))
    if stretches < LEAST_STRETCHES:
        advice = f"Make the baseline again from at least {LEAST_STEPS * LEAST_STRETCHES + 1} samples without an outage."
        return _concluded(alarms, log, "The baseline is too short to show how its errors vary.", advice)

    novelty = Novelty.of(baseline, [piece for piece, _ in own], pieces, gone, driven=driven)
    probes, window = Probes.of(predictor), Window(predictor, pieces, length, nodes + novelty.new_inputs)
    bars = Bars.of(Sums.of(probes, predictor, own_stretches(predictor, own, length)), leans=predictor.leans)
    faulty = gone | np.append(rests > 0, np.zeros(len(log.inputs), bool))
    found = diagnose(window, probes, bars, _spoiled(predictor, faulty))
    check = _status(alarms, found, novelty, log, driven=driven)
    order = np.lexsort((-found.over_usual, np.array([_place(name, check.suspects) for name in log.nodes])))
    return replace(check, _nodes=log.nodes, _preview=worst_nodes(window, order))


def _status(alarms: list[Alarm], found: Diagnosis, novelty: Novelty, log: Trajectory, *, driven: bool) -> Check:
    nodes = log.nodes
    if found.mishap:
        alarms.append(mishap_alarm([nodes[node] for node in found.mishap.nodes], found.mishap.jump))
    named = [change_alarm(found.probes, probe, change, log) for probe, change in found.changes]
    erratic = [node_alarm(nodes[node], found.over_usual[node]) for node in found.erratic]
    # A sensor's own fault holds in any weather. A change of a link holds beside a new driver, which was left free.
    # Outside the baseline's range, the size of the errors must be twice over its bar; far outside, nothing holds.
    by_size = not novelty.names or (not len(novelty.new_inputs) and bool((found.excess > 2).any()))
    proven = not novelty.far and (bool(named) or by_size)
    changes = tuple(change for _, change in named if change and proven)
    seen = [*(alarm for alarm, _ in named), *erratic]
    unjudged = tuple((nodes[i], nodes[j]) for i, j in np.argwhere(found.unjudged))
    links = found.probes.of_links.sum()

    if alarms or (seen and proven):
        return replace(_concluded(alarms + seen * proven, log), changed=changes, unjudged=unjudged)
    if seen or novelty.far or len(novelty.new_inputs):
        reason = f"The window lies outside what the baseline saw, in {listed(novelty.names)}."
        reason += f" That may be why the model is off at {listed(_suspects(seen, log))}." if seen else ""
        return replace(_concluded([], log, reason, _RENEW), unjudged=unjudged)
    # Under thermostats many a sound night shows no link, but it does show that each sensor and heater works.
    if links and len(unjudged) == links and (found.listless or not driven):
        reason = "The nodes differ too little in this window for the loss of any link to show."
        return replace(
            _concluded([], log, reason, "Check a longer window, or one in which the nodes are driven."),
            unjudged=unjudged,
        )
    return Check(status="unchanged", reason="The log follows the baseline.", unjudged=unjudged)


def _concluded(alarms: list[Alarm], log: Trajectory, reason: str = "", advice: str = "") -> Check:
    """Changed if there is an alarm, and otherwise unsure, for this reason."""
    if not alarms:
        return Check(status="unsure", reason=reason, advice=(advice,))
    return Check(
        status="changed",
        reason="The log no longer follows the baseline.",
        advice=("If the change is meant, make the baseline again from the log after it.",),
        alarms=tuple(alarms),
        suspects=tuple(_suspects(alarms, log)),
    )


def _pieces(predictor: Predictor, log: Trajectory, starts: list[int]) -> list[tuple[Piece, int]]:
    """The pieces that reach into the window, each with the row from which its first step in the window starts."""
    pieces = []
    for piece in predictor.pieces(log):
        opening = log.runs[piece.run].times[starts[piece.run]] - predictor.tick / 2
        first = int(np.searchsorted(piece.times, opening))
        if first < len(piece.times) - 1:
            pieces.append((piece, first))
    return pieces


def _without(log: Trajectory, gone: Mask, levels: Floats) -> Trajectory:
    """With a constant in the columns that are gone, so that the other nodes can still be judged."""
    runs = tuple(Run(run.times, np.where(gone, levels, run.values[:])) for run in log.runs)
    return replace(log, runs=runs) if gone.any() else log


def _spoiled(predictor: Predictor, faulty: Mask) -> Mask:
    """The faulty nodes, and those that a faulty column acts on."""
    nodes = predictor.taps.nodes
    acts = predictor.taps.by_signal(np.abs(predictor.coefficients)).sum(2)
    if not predictor.taps.scales:
        acts[:, :nodes] = predictor.weights != 0  # an exact step reaches every node, but only links matter
    spoiled: Mask = faulty[:nodes] | (acts[:, faulty].sum(1) > 0)
    return spoiled


def _suspects(alarms: list[Alarm], log: Trajectory) -> list[str]:
    return list(dict.fromkeys(name for alarm in alarms for name in alarm.columns if name in log.nodes))


def _place(name: str, suspects: tuple[str, ...]) -> int:
    return suspects.index(name) if name in suspects else len(suspects)
