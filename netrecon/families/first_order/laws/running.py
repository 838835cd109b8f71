"""A fitted system with a law, as `predict` and `check` run it: its step, its residual and its filtered state."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.observer import Observer, substeps_for
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import Floats, Mask
from netrecon.preprocessing.cleaning import Stretch

# A model that needs more substeps for a step of its own log is far faster than any that this log could have shown.
_MOST_SUBSTEPS = 512
# A step may be off by this share of the sensors' noise. A hundred such errors of one sign then stay within that noise.
_SHARE_OF_NOISE = 0.01
# So many steps give the variance of the noise to a twentieth.
_SAMPLED_STEPS = 1024


@dataclass(frozen=True, kw_only=True)
class RunningSystem:
    """The equations, and how they are run. States are batch × node, and inputs are batch × input."""

    system: LawSystem
    ramps: Mask  # the inputs that move in a straight line between samples. The others are held
    observer_gains: Floats  # κ, of each node
    fitted_step: float
    tolerances: Floats  # of each node: the error of integration that one step may have
    sensor_variances: Floats

    def with_noise_of(self, starts: Floats, ends: Floats) -> "RunningSystem":
        """The same, with the sensors' noise that these steps of the fitted log show. Both are step × signal.

        For a random walk in noise with the steady gain κ, the error of a step from the readings has the variance
        (κ² + 2 (1 − κ)) S, and the sensor has (1 − κ) S, where S is that of the innovations.
        """
        nodes = len(self.tolerances)
        sampled = slice(None, None, 1 + len(starts) // _SAMPLED_STEPS)
        states, inputs = np.hsplit(starts[sampled], [nodes])
        readings, next_inputs = np.hsplit(ends[sampled], [nodes])
        errors = self.difference(self.stepped(states, inputs, next_inputs, self.fitted_step), readings)
        variances = np.nansum(errors**2, axis=0) / max(len(errors), 1)
        memories = 1 - self.observer_gains
        return replace(
            self,
            tolerances=np.maximum(self.tolerances, _SHARE_OF_NOISE * np.sqrt(variances)),
            sensor_variances=variances * memories / (self.observer_gains**2 + 2 * memories),
        )

    def difference(self, first: Floats, second: Floats) -> Floats:
        """second − first. Between angles, it is taken the shorter way round."""
        return self.system.law.difference(first, second)

    def stepped(self, states: Floats, inputs: Floats, next_inputs: Floats, step: float) -> Floats:
        """Φ: the states after a step, by the Runge–Kutta rule with step doubling.

        Each row's substeps are doubled until that changes no node by more than its tolerance. A row for which that
        never happens is NaN.
        """
        input_changes = (next_inputs - inputs) * self.ramps
        most_substeps = _MOST_SUBSTEPS * math.ceil(step / self.fitted_step)
        ends = np.full(states.shape, np.nan)
        rows = np.flatnonzero(np.isfinite(states).all(axis=1))
        coarse = np.full((len(rows), states.shape[1]), np.nan)
        substeps = 1
        with np.errstate(all="ignore"):  # too few substeps may overflow
            while len(rows) and substeps <= most_substeps:
                fine = self.system.change(states[rows], inputs[rows], input_changes[rows], np.array(step), substeps)
                converged = (np.abs(fine - coarse) <= self.tolerances).all(axis=1)
                ends[rows[converged]] = states[rows[converged]] + fine[converged]
                rows = rows[~converged]
                coarse = fine[~converged]
                substeps *= 2
        return ends

    def step_errors(self, rows: Floats) -> Floats:
        """x[k+1] − Φ(x[k]) (step × node) for successive rows (row × signal). It is 0 where Φ cannot be integrated."""
        states, inputs = np.hsplit(rows, [len(self.tolerances)])
        predicted = self.stepped(states[:-1], inputs[:-1], inputs[1:], self.fitted_step)
        return np.nan_to_num(self.difference(predicted, states[1:]))

    def residuals(self, rows: Floats) -> Floats:
        """The residuals (step × node) of successive rows (row × signal), which lie the fitted step τ apart:

            e = x[k+1] − Φ(x[k]) − τ/2 (f(x[k+1]) − f(Φ(x[k]))),

        where f is the rate. That is the residual of the trapezoid rule, less the rule's own error on the model's exact
        step. It is 0 on exact data, and unlike x[k+1] − Φ(x[k]), it shows a changed link only at that link's ends.
        """
        states, inputs = np.hsplit(rows, [len(self.tolerances)])
        starts = states[:-1]
        ends = states[1:]
        end_inputs = np.where(self.ramps, inputs[1:], inputs[:-1])
        predicted = self.stepped(starts, inputs[:-1], end_inputs, self.fitted_step)
        start_rates = self.system.rates(starts, inputs[:-1])

        def trapezoid_residuals(ends: Floats) -> Floats:
            mean_rates = (start_rates + self.system.rates(ends, end_inputs)) / 2
            return self.difference(starts + self.fitted_step * mean_rates, ends)

        # Readings from which no step can be integrated keep the whole residual, so that they raise an alarm.
        return np.asarray(trapezoid_residuals(ends) - np.nan_to_num(trapezoid_residuals(predicted)))

    def filtered(self, pasts: list[Stretch]) -> tuple[Floats, Floats]:
        """The observer's state at the end of each stretch, and its variance beyond the steady one (stretch × node).

        After a reading with the gain κ, the state has κ times the variance of the sensor.
        """
        batch = Batch.of([self._with_final_step(past) for past in pasts])
        substeps = substeps_for(self.system, batch, self.tolerances) if batch.steps.any() else 1
        observer = Observer(system=self.system, gains=self.observer_gains, ramps=self.ramps, substeps=substeps)
        track = observer.track(batch)
        last_rows = [len(past.times) - 1 for past in pasts]
        last_gains = 1 - track.memories[last_rows, np.arange(len(pasts))]
        excess_gains = np.maximum(last_gains - self.observer_gains, 0)
        return track.starts[-1], excess_gains * self.sensor_variances

    def _with_final_step(self, past: Stretch) -> Stretch:
        """The stretch with a step of length 0 at its end, since a track holds the state at the start of each step."""
        rows = np.append(np.arange(len(past.times)), -1)
        states = past.states[rows]
        if self.system.law.periodic:  # files that were unwrapped one by one may be whole turns apart
            for column in states.T:
                is_read = np.isfinite(column)
                column[is_read] = np.unwrap(column[is_read], period=2 * np.pi / self.system.law.unit)
        return Stretch(past.times[rows], states, past.inputs[rows])
