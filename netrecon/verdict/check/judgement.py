"""The status of a window against its baseline."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from netrecon.equations.grid import Piece, usual_step
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline, Drive, Kernels
from netrecon.model.check import Alarm, Check
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.words import counted, listed, spelled_span
from netrecon.verdict.check.alarms import advice_for, change_alarm, mishap_alarm, node_alarm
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
from netrecon.verdict.check.sensors import frozen_drivers, glitches, stuck, vanished

_RENEW = "If this is the new normal, make the baseline again from a log that includes it."


@dataclass(frozen=True)
class Night:
    """The window of a log, in the baseline's columns."""

    log: Trajectory
    starts: list[int]  # of the window in each run; earlier rows only warm up the model
    span: float  # of the window, with its outages
    excluded: Mask  # the columns that the user left out
    in_seconds: bool


def judge_window(
    baseline: Baseline, predictor: Predictor, own: list[tuple[Piece, Floats | None]], night: Night
) -> Check:
    log, nodes, step = night.log, len(night.log.nodes), predictor.tick * predictor.averaged
    names = (*log.nodes, *log.inputs)

    def spelled(steps: float) -> str:
        return spelled_span(steps * step, in_seconds=night.in_seconds)

    gone = vanished([run.values[start:] for run, start in zip(log.runs, night.starts, strict=True)])
    lost = np.flatnonzero(gone & ~night.excluded)
    alarms = [Alarm("vanished", (names[k],), f"{names[k]} has stopped giving values.") for k in lost]
    pieces = _pieces(predictor, _without(log, gone, predictor.centre, baseline.record.excerpt.ranges), night.starts)
    steps = sum(int((piece.seen[first + 1 :] & piece.seen[first:-1]).any(1).sum()) for piece, first in pieces)
    if steps < LEAST_STEPS:
        return _concluded(alarms, log, *_too_few_steps(night, predictor, steps))

    model = baseline.record.model
    driven = not isinstance(model, Drive) or model.driven
    # A free run comes to rest by itself.
    rests = stuck([piece for piece, _ in own], pieces, nodes) * ~gone[:nodes] * driven
    for node in np.argsort(-rests, kind="stable")[: np.count_nonzero(rests)]:
        message = f"{names[node]} looks stuck: it did not move for at least {spelled(float(rests[node]))}."
        alarms.append(Alarm("stuck", (names[node],), message))
    if isinstance(model, Kernels) and model.too_short:
        reason = "The baseline's log was too short for its model, which is only a guess."
        return _concluded(alarms, log, reason, "Make the baseline again from a longer log, some weeks for a building.")
    if not driven and baseline.network.resolution is None:
        reason = "The baseline does not determine its network, so it cannot predict another run."
        return _concluded(alarms, log, reason, "Follow the advice in its report, and make the baseline again.")

    length = stretch_length(steps // len(pieces), sum(len(piece.times) - 1 for piece, _ in own))
    stretches = own_stretches(predictor, own, length)
    if len(first := list(islice(stretches, LEAST_STRETCHES))) < LEAST_STRETCHES:
        advice = f"Make the baseline again from at least {LEAST_STEPS * LEAST_STRETCHES + 1} samples without an outage."
        return _concluded(alarms, log, "The baseline is too short to show how its errors vary.", advice)

    novelty = Novelty.of(baseline, [piece for piece, _ in own], pieces, gone, predictor.homes >= 0, driven=driven)
    probes, window = Probes.of(predictor), Window(predictor, pieces, length, nodes + novelty.new_inputs)
    bars = Bars.of(Sums.of(probes, predictor, chain(first, stretches), length), leans=predictor.leans)
    faulty = gone | np.append(rests > 0, np.zeros(len(log.inputs), bool))
    found = diagnose(window, probes, bars, _spoiled(predictor, faulty))
    frozen = frozen_drivers([piece for piece, _ in own], pieces, nodes) * ~gone[nodes:] * (predictor.homes < 0)
    if frozen.any() and (found.changes or len(found.erratic)):
        found = replace(found, changes=[], erratic=found.erratic[:0])
        for number in np.flatnonzero(frozen):
            name, span = log.inputs[number], spelled(float(frozen[number]))
            message = f"{name} looks stuck: it did not move for at least {span}, and the nodes are off."
            alarms.append(Alarm("stuck", (name,), message))
    check = _status(alarms, found, novelty, log, driven=driven)
    if check.status == "unchanged" and steps * step < night.span / 2:
        reason = f"The log covers only {spelled(steps)} of the window. That part follows the baseline."
        check = replace(_concluded([], log, reason, "Find out why the logger was off."), unjudged=check.unjudged)
    order = np.lexsort((-found.over_usual, np.array([_place(name, check.suspects) for name in log.nodes])))
    return replace(check, _nodes=log.nodes, _preview=partial(worst_nodes, window, order))


def _status(alarms: list[Alarm], found: Diagnosis, novelty: Novelty, log: Trajectory, *, driven: bool) -> Check:
    nodes = log.nodes
    if found.mishap:
        alarms.append(mishap_alarm([nodes[node] for node in found.mishap.nodes], found.mishap.jump))
    named = [change_alarm(found.probes, probe, change, log, found.over_usual) for probe, change in found.changes]
    erratic = [node_alarm(nodes[node], found.over_usual[node]) for node in found.erratic]
    # A sensor's own fault holds in any weather. A change of a link holds beside a new driver, which was left free.
    # Outside the baseline's range, the size of the errors must be twice over its bar; far outside, nothing holds.
    by_size = not novelty.names or (not len(novelty.new_inputs) and bool((found.excess > 2).any()))
    proven = not novelty.far and (bool(named) or by_size)
    changes = tuple(change for _, change in named if change and proven)
    seen = list(dict.fromkeys([*(alarm for alarm, _ in named), *erratic]))
    unjudged = tuple((nodes[i], nodes[j]) for i, j in np.argwhere(found.unjudged))
    links = found.probes.of_links.sum()

    if alarms or (seen and proven):
        check = replace(_concluded(alarms + seen * proven, log), changed=changes, unjudged=unjudged)
        if changes and len(novelty.new_inputs):
            new = listed([log.inputs[number] for number in novelty.new_inputs])
            doubt = f"The baseline does not know the effect of {new}, so look at the neighbouring links too."
            check = replace(check, advice=(*check.advice, doubt))
        return check
    if seen or novelty.far or len(novelty.new_inputs):
        reason = f"The window lies outside what the baseline saw, in {listed(novelty.names)}."
        reason += f" That may be why the model is off at {listed(_suspects(seen, log))}." if seen else ""
        return replace(_concluded([], log, reason, _RENEW), unjudged=unjudged)
    if found.ignored.all():
        reason = "Each node is next to one that was left out, so none can be judged."
        return replace(
            _concluded([], log, reason, "Make a baseline without the nodes that you leave out."), unjudged=unjudged
        )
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
        advice=tuple(dict.fromkeys(advice_for(alarm, log.nodes) for alarm in alarms)),
        alarms=tuple(alarms),
        suspects=tuple(_suspects(alarms, log)),
    )


def _too_few_steps(night: Night, predictor: Predictor, steps: int) -> tuple[str, str]:
    """The reason, and the way out."""
    log = night.log
    step, own = usual_step(log) if log.samples > len(log.runs) else 0, predictor.tick * predictor.averaged
    theirs, ours = (spelled_span(each, in_seconds=night.in_seconds) for each in (step, own))
    if step > 1.5 * own:
        reason = f"The log has a step of {theirs}, which is too slow for the baseline's of {ours}."
        return reason, "Log at the baseline's pace, or make the baseline again at this one."
    reason = f"The window has {counted(steps, 'usable step')} of {ours}, and needs {LEAST_STEPS}."
    if night.starts[-1] == len(log.runs[-1].times) - 1:
        unit = " A bare number in --last counts seconds, so a day is 1d." * night.in_seconds
        return (
            reason,
            f"The window holds a single sample.{unit} If that sample has a stray stamp, end the window with --until.",
        )
    return reason, "Check a longer window."


def _pieces(predictor: Predictor, log: Trajectory, starts: list[int]) -> list[tuple[Piece, int]]:
    """The pieces that reach into the window, each with the row from which its first step in the window starts.

    Each loses its last row, since only the sample after a leap tells a glitch from a change.
    """
    pieces = []
    for whole in predictor.pieces(log):
        piece = replace(whole, times=whole.times[:-1], values=whole.values[:-1], seen=whole.seen[:-1])
        opening = log.runs[piece.run].times[starts[piece.run]] - predictor.tick / 2
        first = int(np.searchsorted(piece.times, opening))
        if first < len(piece.times) - 1:
            pieces.append((piece, first))
    return pieces


def _without(log: Trajectory, gone: Mask, levels: Floats, ranges: Floats) -> Trajectory:
    """Without glitches, and with a constant in the columns that are gone, so that other nodes can still be judged."""
    runs = []
    for run in log.runs:
        values = np.where(gone, levels, run.values[:])
        inputs = values[:, len(log.nodes) :]
        inputs[glitches(inputs, ranges)] = np.nan
        runs.append(Run(run.times, values))
    return replace(log, runs=tuple(runs))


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
