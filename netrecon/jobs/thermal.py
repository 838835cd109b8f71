"""From a trajectory to a result by the model with memory."""

from dataclasses import asdict
from typing import Any

import numpy as np

from netrecon.equations.cleaning import LeftOut, Stretch
from netrecon.equations.grid import Grid
from netrecon.equations.memory import Equations
from netrecon.equations.moments import direction_strengths, moments
from netrecon.equations.time_blocks import BLOCKS
from netrecon.jobs.request import Request
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory
from netrecon.reading.clock.window import counts_seconds
from netrecon.solve.thermal.fit import fit_memory
from netrecon.solve.thermal.placement import MANY
from netrecon.verdict.power import stray_warning, unit_warnings, unscaled_warnings
from netrecon.verdict.symptoms import total_warnings, totals
from netrecon.verdict.thermal.explanation import explain_memory, too_short
from netrecon.verdict.thermal.gains import steady_gains
from netrecon.verdict.thermal.held_out import held_out_preview
from netrecon.verdict.thermal.judgement import MemoryJudgement, judge_memory, needed_steps, useful_steps
from netrecon.verdict.thermal.recording import record_with_memory
from netrecon.writing.outlets import Writers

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

    # The products of all columns, for two halves and two sets of time scales, and the fits without each block.
    columns = equations.taps.longer().regressors + nodes
    check_memory(nodes, trajectory.label, 8 * columns**2 + 3 * BLOCKS * nodes * columns)
    noise = None if request.noise is None else request.noise / np.sqrt(equations.grid.averaged)
    allowed = request.space(trajectory.nodes).allowed_pairs()
    fit = fit_memory(equations, allowed, homes, noise, tree=request.tree)
    powers, computed = {nodes + number: home for number, home in homes.items()}, totals(head)
    judgement = judge_memory(fit, powers, tree=request.tree, computed=bool(computed))
    explanation = explain_memory(judgement, in_seconds=in_seconds)

    held, steady, links = judgement.held, judgement.steady, judgement.links
    flows = np.zeros((nodes, nodes))
    flows[links.source, links.target] = flows[links.target, links.source] = links.weight
    matrix = (flows - np.diag(flows.sum(1) + judgement.leak)) / steady.capacity[0, :, None]
    gramian, means, mean_rates = moments(equations)
    strengths = direction_strengths(gramian, fit.noise)
    return Reconstruction(
        nodes=trajectory.nodes,
        network_class=request.name,
        matrix=matrix,
        verdict=judgement.verdict,
        cause=judgement.cause,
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
        warnings=trajectory.warnings
        + left_out.warnings()
        + total_warnings(computed, trajectory.nodes)
        + unit_warnings(head, homes, trajectory.inputs)
        + _power_warnings(judgement, homes),
        _outlets=Writers(),
        _links=links,
        _gains=steady_gains(judgement) if trajectory.inputs else None,
        _strengths=strengths,
        _preview=held_out_preview(fit, judgement.partial, held),
        _record=record_with_memory(judgement),
        _sources=trajectory.sources,
        _details={"regime": "driven", "input_hold": dict.fromkeys(trajectory.inputs), "left_out": asdict(left_out)}
        | explanation.details()
        | _details(judgement),
    )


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
