"""A result for masses on springs as a model that can be run and monitored."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netrecon.families.dynamics import Dynamics
from netrecon.families.first_order.dynamics import matrices_within_intervals, tolerated_drift
from netrecon.families.mechanical.equations import continuous_system, discretised
from netrecon.forecasting.held_out import HeldOutSteps, in_sample_steps, with_best_filter
from netrecon.model.arrays import Floats
from netrecon.model.baseline import Baseline
from netrecon.model.fitted import FittedModel, System
from netrecon.model.schema import Part
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.predictor import Anchor, Predictor, Reference, link_weights, watched_pairs
from netrecon.preprocessing.angles import unwrapped


@dataclass(frozen=True)
class SpringModel(Dynamics):
    """The terms beside X of  y″ = X y + V y′ + G₀ u + G₁ u′ + G₂ u″ + b,  and the clock of the discrete model."""

    damping: Floats  # V, node × node
    gains: Floats  # G₀, G₁ and G₂, 3 × node × input
    offset: Floats  # b
    capacity: Floats  # the masses
    tick: float  # the sampling step of the log
    averaged: int  # each row of the discrete model is the mean of so many samples
    diffusive: bool  # each link also enters the diagonal of X

    PART: ClassVar[Part] = Part(
        "inertia",
        {
            "damping": "damping",
            "gains": "gains",
            "offset": "offset",
            "mass": "capacity",
            "tick": "tick",
            "averaged": "averaged",
            "diffusive": "diffusive",
        },
    )

    def fitted(self, baseline: Baseline) -> FittedModel:
        return discretised(baseline.network.matrix, self.damping, self.gains, self.offset, self.tick, self.averaged)

    def runnable(self, baseline: Baseline) -> FittedModel:
        """With steps of a quarter radian, over which linear interpolation follows an oscillation to 1%."""
        averaged = max(self.averaged // 4, 1)
        return discretised(baseline.network.matrix, self.damping, self.gains, self.offset, self.tick, averaged)

    def state_space(self, baseline: Baseline) -> System:
        """In continuous time, because sampling would flatten and shift the resonances."""
        return continuous_system(baseline.network.matrix, self.damping, self.gains, self.offset)

    def alternative_matrices(self, baseline: Baseline) -> list[Floats]:
        """Draws within the intervals, if no input is logged. The masses may then have been oscillating freely."""
        if baseline.inputs:
            return []
        return matrices_within_intervals(baseline.network, self.capacity, diffusive=self.diffusive)

    def prepared(self, baseline: Baseline, log: Trajectory) -> Trajectory:
        """The log with its angles unwrapped, if the baseline was fitted to angles."""
        if baseline.options.get("quantity") == "angle":
            return unwrapped(log, tuple(baseline.options.get("boundary", ())))
        return log

    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        """The in-sample errors, which will do because the fit has far fewer unknowns than rows.

        A Kalman filter estimates the velocities.
        """
        steps = in_sample_steps(baseline)
        if len(steps.values) < 2:
            return steps
        # The second row of a stretch has no velocity to start from.
        second_rows = (steps.starts + 1).clip(0, len(steps.errors) - 1)
        steps.errors[second_rows] = np.nan
        return with_best_filter(steps)

    def reference(self, baseline: Baseline) -> Reference:
        network = baseline.network
        model = baseline.model
        inflow = np.zeros((model.bank.nodes, model.bank.width))
        inflow[:, 1] = model.step**2 / self.capacity  # a force at a row changes the step after it by τ² / m
        weights, _ = link_weights(network)
        drift = tolerated_drift(network)
        predictor = Predictor(
            model=model,
            driven=True,
            has_levels=False,
            variance=np.zeros(len(weights)),
            spread=baseline.spreads,
            inflow=inflow,
            diffusive=self.diffusive,
            directed=network.directed,
            input_nodes=np.full(len(baseline.inputs), -1),
            weights=weights,
            pairs=watched_pairs(weights != 0),
            tolerated_drift=drift,
            weight_uncertainty=np.zeros(weights.shape),
            anchors=_anchors(baseline, self, least_stiffness=drift * np.abs(weights).max()),
        )
        return Reference(predictor, predictor.pieces(baseline.excerpt_log))


def _anchors(baseline: Baseline, model: SpringModel, least_stiffness: float) -> tuple[Anchor, ...]:
    """The springs from a mass to the ground or to a moving boundary, as far as they exceed this stiffness."""
    is_boundary = np.isin(baseline.inputs, baseline.options.get("boundary", ()))
    to_boundaries = model.gains[0] * is_boundary  # zero for the forces
    # A row of X adds up to minus the node's springs to the ground and to the boundaries, per unit of mass.
    to_ground = -baseline.network.matrix.sum(1) - to_boundaries.sum(1)
    stiffness = model.capacity[:, None] * np.column_stack([np.diag(to_ground), to_boundaries])  # node × signal
    stiff_enough = np.argwhere(stiffness > least_stiffness).tolist()
    return tuple(Anchor(node, signal, stiffness[node, signal]) for node, signal in stiff_enough)
