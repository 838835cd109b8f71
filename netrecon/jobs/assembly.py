"""A judged estimate as the result that users get."""

from dataclasses import asdict

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.jobs.preview import preview
from netrecon.jobs.request import Request
from netrecon.model.arrays import Floats
from netrecon.model.baseline import Drive, Record
from netrecon.model.result import Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.solve.drivers import Drivers, drivers_of
from netrecon.solve.problem import Estimate
from netrecon.verdict.check.excerpts import excerpt_of
from netrecon.verdict.explanation import Explanation
from netrecon.verdict.gains import judged_gains, stray_powers
from netrecon.verdict.judgement import Judgement
from netrecon.verdict.power import scale_by_powers, total_leak, unit_warnings, unscaled_warnings
from netrecon.writing.outlets import Writers


def result_of(
    trajectory: Trajectory, request: Request, evidence: Evidence, judgement: Judgement, explanation: Explanation
) -> Reconstruction:
    problem, finding, left = judgement.problem, judgement.finding, judgement.left
    estimate, space, gramian = finding.estimate, problem.space, evidence.summary.whole_gramian

    def dense(network: Estimate) -> Floats:
        matrix = network.matrix.toarray()
        matrix[np.diag_indices(space.nodes)] += request.shown_shift
        return matrix

    drivers = drivers_of(problem, estimate, finding.draws)
    leak = estimate.on(space.diagonal_keys()).values
    details = {
        "regime": "driven" if evidence.driven or trajectory.inputs else "exact" if evidence.exact else "noisy",
        "input_hold": dict(zip(trajectory.inputs, evidence.holds, strict=True)),
        "left_out": asdict(evidence.summary.left_out),
        **explanation.details(),
    }
    homes = request.homes(trajectory)
    scale = scale_by_powers(finding, drivers, {1 + number: home for number, home in homes.items()}, problem.critical)
    if homes:
        loss = total_leak(finding, scale)
        absolute = [name for name, is_absolute in zip(trajectory.nodes, scale.absolute, strict=True) if is_absolute]
        details |= {"absolute": absolute, "heat_loss": loss and loss._asdict()}
    unscaled = [trajectory.inputs[number] for number, home in homes.items() if not scale.absolute[home]]
    gains = judged_gains(drivers, evidence, judgement) if trajectory.inputs else None
    return Reconstruction(
        nodes=trajectory.nodes,
        network_class=request.name,
        matrix=dense(estimate),
        verdict=judgement.verdict,
        cause=judgement.cause,
        directed=space.kind.directed,
        reason=explanation.reason,
        advice=tuple(explanation.advice),
        resolution=finding.resolution and finding.resolution * float(scale.factor.max()),
        rank=problem.rows.rank,
        runs=len(trajectory.runs),
        samples=trajectory.samples,
        noise=evidence.noise_level(problem.rows),
        residual=float(np.sqrt(left.left.sum() / max(left.change.sum(), left.left.sum(), 1))),
        fit=left.fit,
        P=gramian.P,
        Q=gramian.Q,
        alternative=dense(finding.alternative) if finding.alternative and evidence.exact else None,
        capacity=estimate.capacity * scale.factor if space.kind.capacities else None,
        leak=leak * scale.factor if space.kind.capacities else None,
        offset=drivers.gains[0] if space.kind.offset else None,
        inputs=trajectory.inputs,
        warnings=trajectory.warnings
        + _warnings(evidence, judgement)
        + unit_warnings(evidence.head, homes, trajectory.inputs)
        + unscaled_warnings(unscaled)
        + stray_powers(gains, homes, trajectory),
        _outlets=Writers(),
        _links=scale.of_links(finding.links()) if homes else finding.links(),
        _gains=gains,
        _strengths=problem.rows.strengths,
        _preview=preview(evidence, estimate, drivers.gains, left.fit),
        _record=Record(excerpt_of(trajectory), _drive(request, evidence, drivers, estimate.capacity * scale.factor)),
        _sources=trajectory.sources,
        _details=details,
    )


def _drive(request: Request, evidence: Evidence, drivers: Drivers, capacity: Floats) -> Drive:
    first, inputs = int(evidence.offset), len(evidence.holds)
    return Drive(
        gains=drivers.gains[first : first + inputs].T,
        offset=drivers.gains[0] if evidence.offset else np.zeros(len(capacity)),
        capacity=capacity,
        ramps=np.array([hold == "linear" for hold in evidence.holds], bool),
        diffusive=request.kind.diffusive,
        discrete=request.discrete,
        driven=evidence.driven or bool(inputs),
    )


def _warnings(evidence: Evidence, judgement: Judgement) -> tuple[str, ...]:
    warnings = list(evidence.summary.left_out.warnings())
    if evidence.summary.noise_assumed:
        warnings.append("The runs are too short to show their noise. Log for longer, or give it with --noise.")
    elif judgement.misfit is None and judgement.left.excess.any():
        share = float(judgement.left.shares.max())
        warnings.append(
            f"Smooth errors of up to {share:.1g} of a node's change remain, and widen the intervals. "
            "If a sensor lags, the weights at its node may still lie outside them."
        )
    return tuple(warnings)
