"""Turn the `Analysis` of any family into the `Reconstruction` that users get."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.dynamics import held_out_steps
from netrecon.families.options import Options
from netrecon.families.units import phrasing_of, units_of
from netrecon.fitting.gains import judged_gains, strongest_nodes
from netrecon.forecasting.skill import forecast_skill
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.arrays import Floats
from netrecon.model.network import Links
from netrecon.model.phrasing import Phrasing
from netrecon.model.result import Outlets, Reconstruction
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted
from netrecon.preprocessing.mixed_quantities import mixed_quantity_warnings
from netrecon.ranking.pairs import scored_pairs
from netrecon.reading.clock.window import counts_seconds


def result_of(log: Trajectory, options: Options, analysis: Analysis, outlets: Outlets) -> Reconstruction:
    """The result, in absolute units where a power or a force sets the scale. `outlets` writes it on request."""
    kind = options.kind
    assessment = analysis.assessment
    explanation = analysis.explanation
    scale = analysis.scale
    phrasing = analysis.phrasing or phrasing_of(log, options, scale, analysis.law)
    finding = assessment.finding
    estimate = finding.estimate

    matrix = _shown_matrix(estimate, options)
    gains = _input_gains(log, options, analysis)
    links = assessment.links
    if scale.error.any():
        links = scale.scaled_links(links, signed=kind.signed)
    details = _report_details(log, analysis, gains) | {"units": units_of(log, options, scale, analysis.law)}
    resolution = finding.resolution
    if resolution:
        resolution = resolution * float(scale.factor.max())
    result = Reconstruction(
        nodes=log.nodes + options.hidden_names,
        hidden=options.hidden_names,
        network_class=options.name,
        law=analysis.law,
        matrix=matrix,
        verdict=assessment.verdict,
        cause=assessment.cause,
        directed=kind.directed,
        reason=_with_open_sizes(explanation.reason, links, phrasing),
        advice=(explanation.advice,) if explanation.advice else (),
        resolution=resolution,
        rank=analysis.rank,
        runs=len(log.runs),
        samples=log.samples,
        noise=analysis.noise,
        residual=analysis.residual,
        fit=analysis.fit,
        P=analysis.gramian.P,
        Q=analysis.gramian.Q,
        alternative=_shown_matrix(analysis.alternative, options) if analysis.alternative else None,
        capacity=estimate.capacity * scale.factor if kind.capacities else None,
        leak=_leaks(options, analysis) if kind.capacities else None,
        offset=analysis.drivers.gains[0] if kind.offset else None,
        damping=analysis.damping,
        inputs=log.inputs,
        warnings=_warnings(log, options, analysis, gains),
        _outlets=outlets,
        _links=links,
        _gains=gains,
        _strengths=analysis.strengths,
        _preview=analysis.preview,
        _record=analysis.record,
        _modes=analysis.modes,
        _margins=analysis.margins,
        _signature=analysis.signature,
        _schedule=analysis.schedule,
        _curve=analysis.curve,
        _pairs=partial(
            scored_pairs, len(matrix), links, analysis.scores, estimate.space.allowed, directed=kind.directed
        ),
        _sources=log.sources,
        _details=details,
    )
    skill = None
    if analysis.steps_without_links:
        baseline = result._baseline
        with_links = held_out_steps(baseline)
        without_links = analysis.steps_without_links(baseline, with_links)
        skill = forecast_skill(with_links, without_links, log.nodes, phrasing, in_seconds=counts_seconds(log))
    return replace(result, _details=details | {"forecast": skill})


def _with_open_sizes(reason: str, links: Links, phrasing: Phrasing) -> str:
    """The reason, with a second sentence on the determined links whose final interval includes 0."""
    count = int(links.size_is_open.sum())
    if not count:
        return reason
    link = phrasing.words.link
    determined = int(links.determined.sum())
    which = (
        f"For each determined {link}" if count == determined else f"For {count:,} of the {counted(determined, link)}"
    )
    opening, _, rest = f"{reason} ".partition(". ")  # the first sentence is that of `Explanation.of_links`
    return f"{opening}. {which}, the log shows that it exists, but not its size. {rest}".rstrip()


def _shown_matrix(estimate: Estimate, options: Options) -> Floats:
    """The dense matrix as users see it: X, or in discrete time M."""
    matrix = estimate.matrix.toarray()
    matrix[np.diag_indices(len(matrix))] += options.shown_shift
    return matrix


def _input_gains(log: Trajectory, options: Options, analysis: Analysis) -> Links | None:
    """The gains from the inputs to the nodes, with their intervals. None if the log has no inputs."""
    if not log.inputs:
        return None
    first_row = 1 if options.kind.offset else 0
    rows = slice(first_row, first_row + len(log.inputs))
    drivers = analysis.drivers
    return judged_gains(drivers.gains[rows], drivers.errors[rows], analysis.assessment.finding, analysis.allowed_gains)


def _leaks(options: Options, analysis: Analysis) -> Floats:
    """Each node's leak, or its spring to the ground, in the scale of the result."""
    estimate = analysis.assessment.finding.estimate
    nodes = len(estimate.capacity)
    if options.heaters and not analysis.loss:  # no leak is known where their sum, the heat loss, is not
        return np.full(nodes, np.nan)
    diagonal_keys = np.arange(nodes) * (nodes + 1)
    # The diagonal unknowns of a signed class have the sign of X, and a leak has the opposite one.
    sign = -1 if options.kind.signed else 1
    return estimate.on(diagonal_keys).values * sign * analysis.scale.factor


def _report_details(log: Trajectory, analysis: Analysis, gains: Links | None) -> dict[str, Any]:
    """The entries of the report that are no fields of the result, in the order in which they are written."""
    details = analysis.details | {"left_out": asdict(analysis.left_out)} | analysis.explanation.details()
    if gains is not None:
        determined_inputs = gains.source[gains.determined]
        details["undetermined_inputs"] = np.delete(log.inputs, determined_inputs).tolist()
    return details | analysis.scale_details


def _warnings(log: Trajectory, options: Options, analysis: Analysis, gains: Links | None) -> tuple[str, ...]:
    warnings = log.warnings + analysis.left_out.warnings() + analysis.warnings
    if options.kind.diffusive:
        temperatures = analysis.head.states if analysis.all_temperatures else None
        warnings += mixed_quantity_warnings(log, temperatures)
    return warnings + analysis.scale_warnings + _misplaced_input_warnings(log, options, analysis, gains)


def _misplaced_input_warnings(
    log: Trajectory, options: Options, analysis: Analysis, gains: Links | None
) -> tuple[str, ...]:
    """A warning for each input that acts most on another node than the one that the user named."""
    names = log.nodes + options.hidden_names
    found_nodes = strongest_nodes(gains) if gains else {}
    found_nodes = found_nodes | analysis.strongest_nodes
    warnings = []
    for number, named_node in options.input_nodes(log, local=True).items():
        named = log.nodes[named_node]
        found = names[found_nodes.get(number, named_node)]
        if found != named:
            name = log.inputs[number]
            warnings.append(f"{name} acts most on {found}, not on {named}. Check the node that you gave it.")
    return tuple(warnings)
