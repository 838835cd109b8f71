"""The analysis of a log by the class thermal. The package's `__init__.py` lists the steps and their files."""

from dataclasses import replace
from typing import Any

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.changes import Changes
from netrecon.families.mechanical.advice import has_inertia
from netrecon.families.options import Options
from netrecon.families.scale import Scale, power_details, power_warnings
from netrecon.families.thermal.advice import explain_too_short, needed_steps, useful_steps
from netrecon.families.thermal.balance.analysis import BuildingAnalysis
from netrecon.families.thermal.dynamics import stable_model
from netrecon.families.thermal.explanation import explain_thermal, thermal_phrasing
from netrecon.families.thermal.fit.links import ThermalFit, fit_thermal
from netrecon.families.thermal.fit.placement import MANY_NODES, KnownNodes
from netrecon.families.thermal.inference.breaks import thermal_changes
from netrecon.families.thermal.inference.diagnostics import link_diagnostics
from netrecon.families.thermal.inference.held_out import held_out_preview
from netrecon.families.thermal.inference.plants import plant_details
from netrecon.families.thermal.judge import ThermalJudgement, judge_thermal
from netrecon.families.thermal.recording import thermal_record
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.rows.means import direction_strengths, gramian_and_means
from netrecon.families.thermal.schedule import schedule_for
from netrecon.fitting.covariance import Covariance
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.first_stretches import first_stretches_of
from netrecon.fitting.grid import Grid
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline, Record
from netrecon.model.errors import InputError
from netrecon.model.phrasing import Phrasing
from netrecon.model.trajectory import Trajectory
from netrecon.parallel.resources import check_memory
from netrecon.preprocessing.cleaning import LeftOut
from netrecon.preprocessing.computed_columns import computed_warnings
from netrecon.reading.clock.window import clock_unit_of

# With less than this share of the length that it needs, two steps for each unknown, a log does not even give a guess.
_MIN_SHARE_OF_NEEDED_STEPS = 0.2


def analyse_thermal(trajectory: Trajectory, options: Options, allowed: Mask | None) -> Analysis:
    """Fit the log, test the fit, and explain the verdict. `allowed` (node × node) marks the pairs that may be links."""
    nodes = len(trajectory.nodes)
    head = first_stretches_of(trajectory, None)[0]
    power_nodes = options.input_nodes(trajectory)
    single_nodes = {number: (node,) for number, node in options.input_nodes(trajectory, local=True).items()}
    known_input_nodes: KnownNodes = single_nodes | options.heater_nodes(trajectory)

    # Turn the log into rows.
    needed = needed_steps(nodes, len(trajectory.inputs), len(known_input_nodes))
    left_out = LeftOut()
    equations = Equations.of(Grid.suited_to(trajectory, head, needed), left_out)
    _check_size(equations, needed)

    # Choose the links, and test them.
    noise_reduction = np.sqrt(equations.grid.averaged)  # from one sample to one row
    row_noise = None if options.noise is None else options.noise / noise_reduction
    space = Space(options.kind, nodes, allowed)
    computed_column_warnings = computed_warnings(head, trajectory.nodes)
    fit = fit_thermal(equations, space.allowed_pairs(), known_input_nodes, row_noise, tree=options.tree)
    diagnostics = link_diagnostics(
        fit,
        powers={nodes + number: node for number, node in power_nodes.items()},
        thermostats=[trajectory.nodes.index(node) for node in options.set_point.values()],
        tree=options.tree,
        has_computed_column=bool(computed_column_warnings),
        has_inertia=has_inertia(trajectory, head),
    )
    changes = Changes(trajectory, space)
    if useful_steps(equations) >= needed and not diagnostics.has_inertia:
        changes = thermal_changes(fit, space, diagnostics.steady, switched=diagnostics.switches >= 0)
    link_judgement = judge_thermal(diagnostics, space, needed, changes)
    building = BuildingAnalysis.of(diagnostics, link_judgement, options)
    judgement = building.judgement
    loss = building.loss.interval

    # Collect what the result holds.
    gramian, signal_means, mean_rates = gramian_and_means(equations)
    strengths = direction_strengths(gramian, fit.noise)
    explained = judgement.held_out.explained
    recorded = thermal_record(link_judgement)
    record = Record(recorded.excerpt, building.stored_model(recorded.model, recorded.fits))
    # The powers are already part of the nodes' scales, so no further factor applies.
    scale = Scale(factor=np.ones(nodes), error=np.zeros(nodes), absolute=judgement.steady.absolute)
    schedule = schedule_for(judgement)
    plants = plant_details(fit, diagnostics.heatings, diagnostics.powers, judgement.steady.parts)
    is_link = judgement.finding.estimate.matrix.toarray() > 0

    phrasing = thermal_phrasing(equations, options, scale)
    has_heat_loss = loss is not None and loss.low > 0
    if changes and judgement.misfit is None:
        explanation = changes.explanation(judgement, scale.factor, phrasing)
    else:
        explanation = explain_thermal(judgement, schedule, options, phrasing, has_heat_loss=has_heat_loss)
    details = {"building": phrasing.is_building, "plants": plants, "changes": changes.entries(scale.factor)}

    def steps_without_links(baseline: Baseline, steps: HeldOutSteps) -> HeldOutSteps:
        model = stable_model(fit.model(recorded.unlinked_coefficients), baseline)
        return replace(steps, model=model, errors=recorded.unlinked_errors)

    return Analysis(
        assessment=judgement,
        explanation=explanation,
        drivers=_drivers(judgement, signal_means, mean_rates),
        scale=scale,
        loss=loss,
        record=record,
        preview=held_out_preview(fit, judgement.partial, judgement.held_out),
        head=head,
        left_out=left_out,
        gramian=gramian,
        strengths=strengths,
        rank=int((strengths > 1).sum()),
        noise=float(np.median(fit.noise) * noise_reduction),
        fit=explained,
        residual=float(np.sqrt(1 - explained.mean())),
        allowed_gains=_inputs_in_equations(fit) | (judgement.steady.gains[0].T != 0),
        strongest_nodes={number: int(node) for number, node in enumerate(fit.found_input_nodes) if node != MANY_NODES},
        scores=judgement.shares + is_link,  # the added 1 ranks the links above all other pairs
        steps_without_links=steps_without_links,
        schedule=schedule,
        phrasing=phrasing,
        signature=building.loss.signature,
        all_temperatures=True,
        warnings=computed_column_warnings + building.loss.warnings,
        scale_warnings=power_warnings(trajectory, options, head, scale),
        scale_details=power_details(trajectory, scale, loss),
        details=_details(judgement) | building.details() | details,
    )


def _check_size(equations: Equations, needed: int) -> None:
    """Refuse a log that is far too short, or whose fit would not fit into memory."""
    log = equations.grid.trajectory
    if useful_steps(equations) < _MIN_SHARE_OF_NEEDED_STEPS * needed:
        explanation = explain_too_short(equations, needed, Phrasing(clock_unit=clock_unit_of(log)))
        raise InputError(
            f"{log.label}: {explanation.reason} {explanation.advice} "
            "Only a rig with a sensor on every mass, and so no building, can do with fewer, as --class rc."
        )

    nodes = equations.bank.nodes
    columns = equations.bank.longer().regressors + nodes
    product_cells = 8 * columns**2  # the products of all columns, for two halves and two sets of time scales
    refit_cells = 3 * BLOCKS * nodes * columns  # the fits without each block
    check_memory(nodes, log.label, product_cells + refit_cells)


def _drivers(judgement: ThermalJudgement, signal_means: Floats, mean_rates: Floats) -> Drivers:
    """The offset b and the gains B of dx/dt = X x + B u + b, with their standard errors.

    The offset makes the equation hold for the means of the log. Its error is not known, and is given as infinite.
    """
    nodes = judgement.fit.bank.nodes
    gains = judgement.steady.gains.transpose(0, 2, 1)  # fit × input × node
    from_nodes = judgement.finding.estimate.matrix @ signal_means[:nodes]
    from_inputs = signal_means[nodes:] @ gains[0]
    offset = mean_rates - from_nodes - from_inputs
    errors = np.vstack([np.full(nodes, np.inf), Covariance.of_refits(gains).errors])
    return Drivers(np.vstack([offset, gains[0]]), errors)


def _inputs_in_equations(fit: ThermalFit) -> Mask:
    """Whether each input enters each node's equation (input × node)."""
    input_signals = np.arange(fit.bank.nodes, fit.bank.signals)
    return np.array([np.isin(input_signals, terms.drivers) for terms in fit.terms]).T


def _details(judgement: ThermalJudgement) -> dict[str, Any]:
    """The entries of the report that this class adds."""
    fit = judgement.fit
    grid = fit.equations.grid
    names = grid.trajectory.nodes
    held_out = judgement.held_out
    with_links = held_out.error(held_out.with_links).tolist()
    without_links = held_out.error(held_out.without_links).tolist()
    errors = {
        name: {"error": with_links[node], "without_links": without_links[node]} for node, name in enumerate(names)
    }
    input_nodes = [None if node == MANY_NODES else names[node] for node in fit.input_nodes]
    return {
        "regime": "driven",
        "input_hold": dict.fromkeys(grid.trajectory.inputs),
        "acts_on": dict(zip(grid.trajectory.inputs, input_nodes, strict=True)),
        "held_out": errors,
        "step": grid.step,
        "memory": fit.bank.scales[-1] * grid.step,
    }
