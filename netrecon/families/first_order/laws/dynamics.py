"""A result with a law, as a model that can be run and monitored."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.sparse import coo_array

from netrecon.families.dynamics import Dynamics, reference_of
from netrecon.families.first_order.dynamics import FirstOrderModel, matrices_within_intervals
from netrecon.families.first_order.laws.curves import Curve, OddCurve, PeriodicCurve
from netrecon.families.first_order.laws.law import NAMED_LAWS, Law, UserLaw
from netrecon.families.first_order.laws.linearisation import Linearisation, scale_of
from netrecon.families.first_order.laws.running import RunningSystem
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.fitting.grid import Grid, usual_step
from netrecon.forecasting.held_out import HeldOutSteps, steps_on
from netrecon.forecasting.nonlinear import NonlinearSteps
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.fitted import FittedModel
from netrecon.model.schema import Part
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.nonlinear import NonlinearLinks, prewhitening_pole
from netrecon.monitoring.predictor import Reference
from netrecon.preprocessing.angles import unwrapped

_STORABLE_LAWS: dict[str, type[Law]] = {**NAMED_LAWS, OddCurve.shape: OddCurve, PeriodicCurve.shape: PeriodicCurve}
# Exact data fix the weights to about six digits, so a step of the model needs no more.
_BEST_PRECISION = 1e-6


@dataclass(frozen=True, kw_only=True)
class LawModel(Dynamics):
    """All of a `LawSystem` but its links, which are the entries of the baseline's matrix off the diagonal."""

    law_key: bytes  # the law's name, or the shape of its curve
    unit: float  # these three are the law's fields
    zero: float
    parameters: Floats
    leaks: Floats
    leaks_follow_law: bool
    gains: Floats
    offset: Floats
    capacity: Floats
    ramps: Mask  # the inputs that move in a straight line between samples
    driven: bool  # inputs or random forcing acted in the log
    observer_gains: Floats  # of each node, with which `observer.py` follows the fitted log
    user_law: UserLaw | None = None  # a function is kept in memory only

    PART: ClassVar[Part] = Part.of_same_names(
        "law", "law_key unit zero parameters leaks leaks_follow_law gains offset capacity ramps driven observer_gains"
    )

    @classmethod
    def of(
        cls, system: LawSystem, *, capacity: Floats, ramps: Mask, driven: bool, observer_gains: Floats
    ) -> "LawModel":
        """The model to keep of a fitted system."""
        law = system.law
        return cls(
            law_key=np.bytes_(law.shape if isinstance(law, Curve) else law.name),
            unit=law.unit,
            zero=law.zero,
            parameters=law.parameters,
            leaks=system.leaks,
            leaks_follow_law=system.leaks_follow_law,
            gains=system.gains,
            offset=system.offset,
            capacity=capacity,
            ramps=ramps,
            driven=driven,
            observer_gains=observer_gains,
            user_law=law if isinstance(law, UserLaw) else None,
        )

    @property
    def law(self) -> Law:
        """The law. Raises an `InputError` if it was a function, and the result has been read from its folder."""
        if self.user_law is not None:
            return self.user_law
        kind = _STORABLE_LAWS.get(self.law_key.decode())
        if kind is None:
            raise InputError(
                "The law of this result was a Python function, which a folder cannot keep. Use the result that "
                "`netrecon.reconstruct` returns, or fit again with --law learn."
            )
        return kind(unit=self.unit, zero=self.zero, parameters=self.parameters)

    def system(self, baseline: Baseline) -> LawSystem:
        """The equations of the result."""
        return LawSystem(
            law=self.law,
            links=_off_diagonal(baseline.network.matrix),
            leaks=self.leaks,
            leaks_follow_law=self.leaks_follow_law,
            gains=self.gains,
            offset=self.offset,
        )

    def is_from_free_runs(self) -> bool:
        return not self.driven

    def prepared(self, baseline: Baseline, log: Trajectory) -> Trajectory:
        return unwrapped(log) if self.law.periodic else log

    def check_warnings(self, baseline: Baseline) -> tuple[str, ...]:
        return self._linearised(baseline).record.model.check_warnings(baseline)

    def fitted(self, baseline: Baseline) -> FittedModel:
        return self._linearised(baseline).model

    def linearised_at(self, baseline: Baseline) -> Floats:
        return self._linearisation(baseline).state

    def export_warnings(self, baseline: Baseline) -> tuple[str, ...]:
        warnings = [
            "The links are not linear. This is their linearisation at the mean state of the fitted log, and holds only "
            "near that state. predict runs the nonlinear model."
        ]
        if self._linearisation(baseline).has_chords:
            warnings.append(
                "Some links have nearly equal mean levels, where a root or a learned curve may be arbitrarily steep. "
                "Each of them has the slope of the chord over its typical difference in the log."
            )
        if self._phases_slip(baseline):
            warnings.append(
                "Some linked angles slip by whole turns against each other in the log. They do not stay near any "
                "state, so no linear model describes them for long."
            )
        return tuple(warnings)

    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        """The errors are those on the fitted log. What they lack, other weights within the intervals supply.

        No block of time is held out, so the bands of a forecast do not cover a law that fails beyond the fitted range.
        """
        steps = self._steps(baseline)
        running = self._running(baseline, steps)
        alternatives = []
        for matrix in matrices_within_intervals(baseline.network, self.capacity, diffusive=False):
            system = replace(running.system, links=_off_diagonal(matrix.clip(0)))
            alternatives.append(replace(running, system=system))
        return NonlinearSteps(
            steps.model,
            steps.values,
            steps.errors,
            steps.starts,
            steps.times,
            nonlinear=running,
            alternatives=alternatives,
        )

    def reference(self, baseline: Baseline) -> Reference:
        law = self.law
        steps = self._steps(baseline)
        running = self._running(baseline, steps)
        linear = reference_of(self._linearised(baseline)).predictor
        # That one may average rows. Those of a nonlinear model are taken one by one.
        predictor = replace(linear, model=steps.model, inflow=linear.inflow / linear.model.averaged)
        pieces = predictor.pieces(baseline.excerpt_log)
        nonlinear = NonlinearLinks(
            residuals=running.residuals,
            step_errors=running.step_errors,
            flow=law.flow,
            leak_changes=lambda states: running.fitted_step * self.leaks * running.system.leak_flows(states),
            link_changes=running.fitted_step * running.system.links.toarray(),
            pairs=predictor.pairs | (predictor.weights != 0),
            held_inputs=len(baseline.nodes) + np.flatnonzero(~self.ramps),
            sensor_noise=np.sqrt(running.sensor_variances),
            pole=prewhitening_pole([running.residuals(piece.values) for piece in pieces if len(piece.times) > 1]),
        )
        predictor = replace(predictor, nonlinear=nonlinear)
        if self.driven:
            # The monitor subtracts the baseline's median score, which grows with one over the residuals' variance. On
            # exact data it would outweigh any real change. So floor that variance at the tolerated drift of the links.
            flows = law.flow(*running.system.ends(_logged_states(baseline)))
            link_changes = running.fitted_step * running.system.inflows(flows)
            predictor = replace(predictor, variance=predictor.tolerated_drift**2 * link_changes.var(axis=0))
        if law.periodic:
            # Angles keep no level. Those that turn spread without bound, but over one turn only by this much.
            widest_spread = 2 * np.pi / law.unit / np.sqrt(12)
            predictor = replace(predictor, has_levels=False, spread=np.minimum(predictor.spread, widest_spread))
        return Reference(predictor, pieces)

    def _linearised(self, baseline: Baseline) -> Baseline:
        """The baseline with its linearisation as its model. The weights and their intervals stay those of the law."""
        linear = self._linearisation(baseline)
        model = FirstOrderModel(
            self.gains, linear.offset, self.capacity, self.ramps, diffusive=True, discrete=False, driven=self.driven
        )
        network = replace(baseline.network, matrix=linear.matrix)
        return replace(baseline, network=network, record=replace(baseline.record, model=model))

    def _linearisation(self, baseline: Baseline) -> Linearisation:
        return Linearisation.of(self.system(baseline), _logged_states(baseline))

    def _steps(self, baseline: Baseline) -> HeldOutSteps:
        """The excerpt on an even clock, with the linearisation by the trapezoid rule."""
        log = baseline.excerpt_log
        tick = usual_step(log)
        continuous = baseline.model
        return steps_on(log, replace(continuous, coefficients=tick * continuous.coefficients, tick=tick))

    def _running(self, baseline: Baseline, steps: HeldOutSteps) -> RunningSystem:
        nodes = len(baseline.nodes)
        exact = RunningSystem(
            system=self.system(baseline),
            ramps=self.ramps,
            observer_gains=self.observer_gains,
            fitted_step=steps.model.step,
            tolerances=np.full(nodes, _BEST_PRECISION * scale_of(self.law, _logged_states(baseline))),
            sensor_variances=np.zeros(nodes),
        )
        measured_rows = np.flatnonzero(np.isfinite(steps.errors).any(axis=1))
        return exact.with_noise_of(steps.values[measured_rows - 1], steps.values[measured_rows])

    def _phases_slip(self, baseline: Baseline) -> bool:
        """Whether the difference of two linked angles covers more than a turn within a stretch of the excerpt."""
        system = self.system(baseline)
        if not system.law.periodic:
            return False
        for run in baseline.record.excerpt.runs:
            own, other = system.ends(run.values[:])
            ranges = np.fmax.reduce(other - own) - np.fmin.reduce(other - own)
            if (system.law.unit * ranges > 2 * np.pi).any():
                return True
        return False


def _off_diagonal(matrix: Floats) -> coo_array:
    return coo_array(matrix - np.diag(matrix.diagonal()))


def _logged_states(baseline: Baseline) -> Floats:
    """The nodes in the excerpt (row × node), without its wild values, and with its holes filled."""
    nodes = len(baseline.nodes)
    log = baseline.excerpt_log
    return np.vstack([piece.values[:, :nodes] for piece in Grid(log, usual_step(log)).pieces()])
