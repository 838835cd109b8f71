"""From a trajectory to a result by the model with memory: the class `thermal`, and the best guess for an rc misfit."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from netrecon.equations.cleaning import LeftOut, Stretch
from netrecon.equations.grid import Grid
from netrecon.equations.memory import Equations
from netrecon.equations.quadrature import Gramian
from netrecon.jobs.request import Request
from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.network import Links
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.reading.window import counts_seconds
from netrecon.solve.thermal.fit import fit_memory
from netrecon.solve.thermal.placement import MANY
from netrecon.solve.thermal.steady import spread
from netrecon.verdict.power import stray_warning, unscaled_warnings
from netrecon.verdict.thermal.explanation import explain_memory, too_short
from netrecon.verdict.thermal.held_out import held_out_preview
from netrecon.verdict.thermal.judgement import MemoryJudgement, judge_memory, needed_steps, useful_steps
from netrecon.verdict.thermal.recording import record_with_memory
from netrecon.verdict.thermal.resampling import REACH

# With less than this share of the length that it needs, two steps for each unknown, a log does not even give a guess.
_GUESS = 0.2


class TooShort(InputError):
    """The log cannot carry the model with memory."""


def with_memory(trajectory: Trajectory, request: Request, head: Stretch) -> Reconstruction:
    nodes, left_out = len(trajectory.nodes), LeftOut()
    homes, in_seconds = request.homes(trajectory), counts_seconds(trajectory)
    needed = needed_steps(nodes, len(trajectory.inputs), len(homes))
    equations = Equations.of(Grid.suited_to(trajectory, head, needed), left_out)
    if useful_steps(equations) < _GUESS * needed:
        why = too_short(equations, needed, in_seconds=in_seconds)
        raise TooShort(" ".join([f"{trajectory.label}:", why.reason, *why.advice]))

    noise = None if request.noise is None else request.noise / np.sqrt(equations.grid.averaged)
    allowed = request.space(trajectory.nodes).allowed_pairs()
    fit = fit_memory(equations, allowed, homes, noise, tree=request.tree)
    judgement = judge_memory(fit, {nodes + number: home for number, home in homes.items()}, tree=request.tree)
    explanation = explain_memory(judgement, in_seconds=in_seconds)

    held, steady, links = judgement.held, judgement.steady, judgement.links
    flows = np.zeros((nodes, nodes))
    flows[links.source, links.target] = flows[links.target, links.source] = links.weight
    matrix = (flows - np.diag(flows.sum(1) + judgement.leak)) / steady.capacity[0, :, None]
    gramian, means, mean_rates = _moments(equations)
    strengths = _strengths(gramian, fit.noise)
    return Reconstruction(
        nodes=trajectory.nodes,
        network_class=request.name,
        matrix=matrix,
        verdict=judgement.verdict,
        reason=explanation.reason,
        advice=tuple(explanation.advice),
        resolution=judgement.resolution,
        rank=int((strengths > 1).sum()),
        runs=len(trajectory.runs),
        samples=trajectory.samples,
        noise=float(np.median(fit.noise) * np.sqrt(equations.grid.averaged)),
        residual=float(np.sqrt(1 - held.explained.mean())),
        fit=held.explained,
        P=gramian.P,
        Q=gramian.Q,
        capacity=steady.capacity[0],
        leak=judgement.leak,
        offset=mean_rates - np.hstack([matrix, steady.gains[0]]) @ means,
        inputs=trajectory.inputs,
        warnings=trajectory.warnings + left_out.warnings() + _power_warnings(judgement, homes),
        _links=links,
        _gains=_gains(judgement) if trajectory.inputs else None,
        _strengths=strengths,
        _preview=held_out_preview(fit, judgement.partial, held),
        _record=record_with_memory(judgement),
        _sources=trajectory.sources,
        _details={"regime": "driven", "input_hold": dict.fromkeys(trajectory.inputs), "left_out": asdict(left_out)}
        | explanation.details()
        | _details(judgement),
    )


def with_guess_from_memory(
    failed: Reconstruction, trajectory: Trajectory, request: Request, head: Stretch
) -> Reconstruction:
    """The result of a class that failed, with the estimate of the model with memory. Nothing in it is determined."""
    try:
        better = with_memory(trajectory, replace(request, network_class="thermal"), head)
    except TooShort:
        return failed
    links = _undetermined(better._links)
    advice = "Real things have masses that no sensor sees, such as walls. Use --class thermal, which allows for them."
    guess = replace(
        failed,
        reason=f"{failed.reason} The estimate is that of the class thermal.",
        advice=(advice, *failed.advice),
        _links=links,
        _record=better._record,
        _gains=None if better._gains is None else _undetermined(better._gains),
    )
    if not request.kind.capacities:
        flows = np.zeros(failed.matrix.shape)
        flows[links.source, links.target] = flows[links.target, links.source] = links.weight
        return replace(guess, matrix=flows - np.diag(flows.sum(1)))
    scale = {key: better._details[key] for key in ("absolute", "heat_loss") if request.power}
    return replace(
        guess,
        matrix=better.matrix,
        capacity=better.capacity,
        leak=better.leak,
        offset=better.offset,
        noise=better.noise,
        warnings=better.warnings,
        _details={**failed._details, **scale},
    )


def _undetermined(links: Links) -> Links:
    return replace(links, determined=np.zeros(len(links), bool), support=None)


def _power_warnings(judgement: MemoryJudgement, homes: dict[int, int]) -> tuple[str, ...]:
    found, log = judgement.fit.found_homes, judgement.fit.equations.grid.trajectory
    warnings = unscaled_warnings([log.inputs[k] for k, home in homes.items() if not judgement.steady.absolute[home]])
    for number, home in homes.items():
        if found[number] != MANY:
            warnings += stray_warning(log.inputs[number], log.nodes[home], log.nodes[found[number]])
    return warnings


def _details(judgement: MemoryJudgement) -> dict[str, Any]:
    fit, held = judgement.fit, judgement.held
    grid, nodes = fit.equations.grid, fit.equations.grid.trajectory.nodes
    errors = zip(nodes, held.error(held.left).tolist(), held.error(held.without_links).tolist(), strict=True)
    homes = [None if home == MANY else nodes[home] for home in fit.homes]
    return {
        "absolute": [name for name, absolute in zip(nodes, judgement.steady.absolute, strict=True) if absolute],
        "heat_loss": judgement.loss and judgement.loss._asdict(),
        "acts_on": dict(zip(grid.trajectory.inputs, homes, strict=True)),
        "held_out": {name: {"error": error, "without_links": without} for name, error, without in errors},
        "step": grid.step,
        "memory": fit.taps.scales[-1] * grid.step,
    }


def _gains(judgement: MemoryJudgement) -> Links:
    """The steady gains, wherever an input was let act. They are only as sure as the node's links."""
    fit, links, gains = judgement.fit, judgement.links, judgement.steady.gains.transpose(0, 2, 1)
    acts = np.array([np.isin(np.arange(fit.taps.nodes, fit.taps.signals), terms.drivers) for terms in fit.terms]).T
    half = REACH * spread(gains)
    sure = (np.abs(gains[0]) > 2 * half) & (judgement.resolution is not None)
    sure[:, np.concatenate([links.source[~links.determined], links.target[~links.determined]])] = False
    source, target = np.nonzero(acts)
    return Links(source, target, gains[0][acts], (gains[0] - half)[acts], (gains[0] + half)[acts], sure[acts])


def _moments(equations: Equations) -> tuple[Gramian, Floats, Floats]:
    """P and Q, the mean of each signal, and the mean rate of each node."""
    nodes, gramians, before = equations.taps.nodes, [], None
    total, rise = np.zeros(equations.taps.signals), np.zeros(nodes)
    for piece in equations.grid.pieces():
        before = piece = piece.after(before) if before and piece.continues else piece
        if len(piece.times) > 1:
            gramians.append(
                Gramian.of(piece.times - piece.times[0], piece.values[:, :nodes], discrete=False, smooth=False)
            )
            total, rise = total + piece.values[1:].sum(0), rise + (piece.values[-1] - piece.values[0])[:nodes]
        if len(gramians) > 1:
            gramians[0].add(gramians.pop())
    return gramians[0], total / equations.steps, rise / gramians[0].length


def _strengths(gramian: Gramian, noise: Floats) -> Floats:
    """The directions of the nodes' movement, over that of their noise alone."""
    mean = gramian.total / gramian.length
    covariance = gramian.P / gramian.length - np.outer(mean, mean)
    noise = np.maximum(noise, np.sqrt(np.finfo(float).eps * gramian.P.diagonal() / gramian.length) + 1e-150)
    # The largest eigenvalue of pure noise stays under 2 once there are six steps for each node.
    strengths: Floats = np.sqrt(np.linalg.eigvalsh(covariance / noise / noise[:, None]).clip(0)[::-1] / 2)
    return strengths
