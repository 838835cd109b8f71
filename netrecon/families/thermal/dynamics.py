"""A thermal result as a model that can be run and monitored."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from netrecon.families.dynamics import Dynamics
from netrecon.families.thermal.balance.alarm import HeatingTest
from netrecon.families.thermal.balance.control import Thermostats
from netrecon.families.thermal.balance.plan import SetPointPlans
from netrecon.families.thermal.balance.roles import Role, outdoor_candidates, plain_roles
from netrecon.families.thermal.balance.whole import Balance
from netrecon.families.thermal.stability import stabilised
from netrecon.families.thermal.taps import MEAN_TAP
from netrecon.fitting.grid import Piece
from netrecon.forecasting.energy import Controller
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.classes import REAL_DRIFT
from netrecon.model.filter_bank import FilterBank
from netrecon.model.fitted import FittedModel
from netrecon.model.schema import Part
from netrecon.monitoring.energy import EnergyTest
from netrecon.monitoring.predictor import Predictor, Reference, link_weights, watched_pairs


@dataclass(frozen=True)
class AgreeingKernels:
    """The kernels that are run for a building under thermostats, whose steady state is that of its heat balance."""

    coefficients: Floats  # θ, node × regressor
    errors: Floats  # excerpt row × node, held out

    PART: ClassVar[Part] = Part.of_same_names("agreeing", "coefficients errors")


@dataclass(frozen=True)
class KernelModel(Dynamics):
    """The stored kernels of a thermal result. The result's excerpt of the log lies on the same even clock."""

    tick: float  # the time between two ticks of the even clock
    averaged: int  # each row is the mean of this many ticks
    scales: Floats  # the time scales of the filter bank, in rows
    centre: Floats  # subtracted from each signal before θ applies
    coefficients: Floats  # θ, node × regressor
    split_half_error: Floats  # half the difference of θ from the log's two halves. Only the stored format needs it
    scale: Floats  # of each node's equation: the conductance that a steady effect of 1 stands for
    input_nodes: Ints  # of each input: the node at which its steady effect shows, or −1
    shortlisted: Mask  # node × node: the pairs that the screening selected
    too_short: bool  # the log was too short, so the model is only a guess
    held_out_errors: Floats  # excerpt row × node: of the step into that row, by a fit without its block; or NaN
    # Only a building under thermostats has these, and the last only with set points.
    balance: Balance | None = None
    agreeing: AgreeingKernels | None = None
    thermostats: Thermostats | None = None

    # The name of each field in the stored result.
    PART: ClassVar[Part] = Part(
        "kernels",
        {
            "tick": "tick",
            "averaged": "averaged",
            "scales": "scales",
            "centre": "centre",
            "coefficients": "coefficients",
            "wobble": "split_half_error",
            "scale": "scale",
            "homes": "input_nodes",
            "pairs": "shortlisted",
            "too_short": "too_short",
            "errors": "held_out_errors",
        },
        sparse=("coefficients", "wobble"),
        optional=(("balance", Balance), ("agreeing", AgreeingKernels), ("thermostats", Thermostats)),
    )

    def fitted(self, baseline: Baseline) -> FittedModel:
        nodes = len(baseline.network.matrix)
        bank = FilterBank(nodes, signals=len(self.centre), scales=tuple(self.scales.tolist()))
        return FittedModel(bank, self.coefficients, self.centre, self.tick, self.averaged)

    def runnable(self, baseline: Baseline) -> FittedModel:
        return stable_model(self._to_run(baseline), baseline)

    def _to_run(self, baseline: Baseline) -> FittedModel:
        if self.agreeing is None:
            return baseline.model
        return replace(baseline.model, coefficients=self.agreeing.coefficients)

    def controller(self) -> Controller | None:
        if self.balance is None or self.thermostats is None:
            return None
        return SetPointPlans(self.balance, self.thermostats)

    def energy_test(self) -> EnergyTest | None:
        return None if self.balance is None else HeatingTest(self.balance, self.tick)

    def log_was_too_short(self) -> bool:
        return self.too_short

    def holds_at_any_level(self) -> bool:
        """It does not, as the leaks of a real building change with the season."""
        return False

    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        """The result holds the errors of the fits without each block of time."""
        excerpt = baseline.record.excerpt
        errors = self.held_out_errors if self.agreeing is None else self.agreeing.errors
        errors = errors + _errors_added_by_stabilising(baseline, self._to_run(baseline))
        return HeldOutSteps(baseline.runnable, excerpt.values, errors, excerpt.starts, excerpt.times)

    def reference(self, baseline: Baseline) -> Reference:
        model = baseline.model
        nodes = model.bank.nodes
        weights, _ = link_weights(baseline.network)
        errors = self.held_out_errors
        error_counts = np.isfinite(errors).sum(0)
        predictor = Predictor(
            model=model,
            driven=True,
            has_levels=True,
            variance=np.nansum(errors**2, axis=0) / error_counts.clip(1),
            spread=baseline.spreads,
            inflow=self._inflow_kernels(model),
            diffusive=True,
            directed=False,
            input_nodes=self.input_nodes,
            weights=weights,
            pairs=watched_pairs(self.shortlisted),
            tolerated_drift=REAL_DRIFT,
            weight_uncertainty=np.zeros(weights.shape),  # the held-out errors already hold the fit's own uncertainty
            under_thermostats=self.balance is not None,
            unlogged_shift=0.0 if self.balance is None else self.balance.scatter / self.balance.heat_loss.value,
            outdoor=self._outdoor_input(baseline),
        )
        pieces = []
        for run in baseline.record.excerpt.runs:
            all_measured = np.ones((len(run.times), nodes), bool)
            pieces.append(Piece(run.times, run.values[:], all_measured, run=0, continues=False))
        return Reference(predictor, pieces, errors)

    def _outdoor_input(self, baseline: Baseline) -> int | None:
        """The input that the user or the heat balance named as the outdoor temperature, or else the likeliest one."""
        if named := baseline.options.get("outdoor"):
            return baseline.inputs.index(named)
        if self.balance is not None:
            return int(np.argmax(self.balance.roles == Role.OUTDOOR))
        indoor, inputs = np.hsplit(baseline.record.excerpt.values, [len(baseline.network.nodes)])
        local = {*baseline.heaters, *baseline.options.get("local", {})}
        roles = plain_roles(inputs, [number for number, name in enumerate(baseline.inputs) if name in local])
        units = [baseline.options.get("column_units", {}).get(name) for name in baseline.inputs]
        candidates = outdoor_candidates(roles, units, inputs, indoor)
        # A heater that the user did not name as one is a candidate too, but its watts exceed any temperature.
        return next((number for number in candidates if inputs[:, number].mean() < indoor.max()), None)

    def _inflow_kernels(self, model: FittedModel) -> Floats:
        """The kernel (node × tap) by which a unit flow of heat enters each node's equation.

        It has the shape of the kernel of the node's heater. Without a heater, the flow is taken to act at once.
        """
        nodes = model.bank.nodes
        shapes = np.zeros((nodes, model.bank.width))
        shapes[:, MEAN_TAP] = 1
        for number in np.flatnonzero(self.input_nodes >= 0):
            node = self.input_nodes[number]
            kernel = model.kernels[node, nodes + number]
            shapes[node] = kernel / kernel.sum()
        return shapes / self.scale[:, None]


def stable_model(model: FittedModel, baseline: Baseline) -> FittedModel:
    """The model, with a leak towards the baseline's mean temperatures if it would otherwise grow."""
    level = np.nanmean(baseline.record.excerpt.values[:, : model.bank.nodes], axis=0)
    steps = max(baseline.samples // model.averaged, 1)
    return stabilised(model, level, steps)


def _errors_added_by_stabilising(baseline: Baseline, fitted: FittedModel) -> Floats:
    """What the leak of a stabilised model adds to the errors of its steps (row × node)."""
    excerpt = baseline.record.excerpt
    stable = baseline.runnable
    added = np.zeros((len(excerpt.values), fitted.bank.nodes))
    if stable.coefficients is fitted.coefficients:
        return added
    for rows in excerpt.stretches:
        values = excerpt.values[rows]
        start = fitted.bank.at_rest(values[0])
        stable_errors, _ = stable.residuals(start, values[1:])
        fitted_errors, _ = fitted.residuals(start, values[1:])
        added[rows][1:] = stable_errors - fitted_errors
    return added
