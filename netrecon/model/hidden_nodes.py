"""A network with hidden nodes, as a model of its measured nodes alone.

Sampled as in `FittedModel.sampled`, the n measured nodes x and the hidden nodes h follow

    x[k+1] − x[k] = D v[k] + R₁₂ h̄[k],    h[k+1] − h[k] = F v[k] + R₂₂ h̄[k],

where a bar is the mean of a step's two ends, and v = [x̄ u 1]. The network is undirected, so R₂₂ = V diag(r) V⁻¹ with
real r between −2 and 0. Each of the modes η = V⁻¹ h is then an exponential average of the logged signals:

    η[k+1] = p η[k] + (1 − p) S v[k],    p = (2 + r) / (2 − r),    S = −diag(r)⁻¹ V⁻¹ F.

This is a reduced-order observer (Luenberger) without feedback. Its error decays with the poles p.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from netrecon.model.arrays import EPSILON, Floats, Mask
from netrecon.model.filter_bank import MEAN_TAP, VALUE_TAP, FilterBank
from netrecon.model.filters import fill_with_averages
from netrecon.model.fitted import FittedModel

# The sampled model keeps half of the digits at worst. Its residuals are no finer, and its poles no nearer to 0 or 1.
_PRECISION = EPSILON**0.5


class HiddenState(NamedTuple):
    """What some successive rows tell of the hidden nodes."""

    values: Floats  # h at the last row
    errors: Floats  # hidden node × direction: a square root of the covariance of h
    known_share: float  # the share by which the rows reduce the variance of the flow from h into the measured nodes
    residuals: Floats  # step × measured node


@dataclass(frozen=True)
class HiddenModes:
    """The terms of this module's equations, with the fastest mode first. A node with no path to a sensor has none."""

    direct: Floats  # D, measured node × (signals + 1)
    outflow: Floats  # R₁₂ V, measured node × mode
    steady: Floats  # S, mode × (signals + 1)
    poles: Floats  # p
    shapes: Floats  # V, hidden node × mode
    takes_mean: Mask  # the signals that enter v by their mean over a step, and not by their value at its start
    tick: float
    averaged: int

    @classmethod
    def of(cls, whole: FittedModel, capacity: Floats, observed: Mask, nodes: int) -> Self:
        """The modes of a sampled model of all nodes, of which the first `nodes` are measured.

        `observed` marks those with a path to a sensor. With their capacities C, the matrix C^½ R₂₂ C^−½ is symmetric.
        """
        effects = whole.effects
        hidden = nodes + np.flatnonzero(observed[nodes:])
        logged = np.r_[:nodes, len(effects) : effects.shape[1]]
        roots = np.sqrt(capacity[hidden])
        rates, vectors = np.linalg.eigh(effects[np.ix_(hidden, hidden)] * roots[:, None] / roots)
        rates = rates.clip(_PRECISION - 2, -_PRECISION)
        shapes = np.zeros((len(effects) - nodes, len(hidden)))
        shapes[hidden - nodes] = vectors / roots[:, None]
        inflow = (vectors.T * roots) @ effects[np.ix_(hidden, logged)]
        return cls(
            direct=effects[:nodes, logged],
            outflow=effects[:nodes, nodes : len(effects)] @ shapes,
            steady=-inflow / rates[:, None],
            poles=(2 + rates) / (2 - rates),
            shapes=shapes,
            takes_mean=np.append(np.ones(nodes, bool), whole.ramps),
            tick=whole.tick,
            averaged=whole.averaged,
        )

    @cached_property
    def model(self) -> FittedModel:
        """The same dynamics as an ARX model of the measured nodes, on a filter bank that has the modes' poles."""
        coefficients = _on_taps(self.direct, self._own_taps) + self.outflow @ self._mode_means
        return FittedModel(self._bank, coefficients, np.zeros(self._bank.signals), self.tick, self.averaged)

    @property
    def means(self) -> Floats:
        """The coefficients (hidden node × regressor) that give h̄ from the regressors of `model`."""
        return self.shapes @ self._mode_means

    def estimate(self, rows: Floats, usable: Mask, deviations: Floats, spread: float) -> HiddenState:
        """The hidden nodes at the last of these rows (row × signal), which are one step apart.

        The modes start at the mean of the first readings. An error δ of that start adds R₁₂ V diag(p)^k (1 + p) δ / 2
        to the residual of the step k. So δ is found by least squares from the `usable` residuals (step × node), whose
        standard `deviations` are given by node. The prior standard deviation of each hidden node is `spread`.
        """
        nodes, modes = self.outflow.shape
        steps = len(rows) - 1
        into_modes = np.linalg.pinv(self.shapes)
        start = into_modes.sum(axis=1) * rows[0, :nodes].mean()
        signals = np.where(self.takes_mean, (rows[:-1] + rows[1:]) / 2, rows[:-1])
        drive = np.column_stack([signals, np.ones(steps)])  # v
        path = np.repeat(start[:, None], steps + 1, axis=1)  # mode × row
        for mode, pole in enumerate(self.poles if steps else ()):
            targets = drive @ self.steady[mode]
            fill_with_averages(path[mode : mode + 1, 1:], targets[None], pole, start[mode : mode + 1])
        step_means = (path[:, :-1] + path[:, 1:]).T / 2
        residuals = np.diff(rows[:, :nodes], axis=0) - drive @ self.direct.T - step_means @ self.outflow.T

        decay = self.poles ** np.arange(steps + 1)[:, None]
        signatures = (decay[:-1] + decay[1:])[:, None, :] / 2 * self.outflow  # step × node × mode
        weights = usable / np.fmax(deviations, _PRECISION * spread)
        weighted = (signatures * weights[..., None]).reshape(steps * nodes, modes)
        basis, triangle = np.linalg.qr(np.vstack([weighted, self.shapes / spread]))
        start_errors = np.linalg.inv(triangle)
        correction = start_errors @ (basis[: steps * nodes].T @ (residuals * weights).ravel())

        errors = decay[-1][:, None] * start_errors
        prior_variance = float(np.sum((self.outflow @ into_modes * spread) ** 2))
        variance = float(np.sum((self.outflow @ errors) ** 2))
        return HiddenState(
            values=self.shapes @ (path[:, -1] + decay[-1] * correction),
            errors=self.shapes @ errors,
            known_share=1 - variance / prior_variance if prior_variance else 1.0,
            residuals=residuals - signatures @ correction,
        )

    @cached_property
    def _bank(self) -> FilterBank:
        scales = -1 / np.log(self.poles)
        return FilterBank(len(self.direct), len(self.takes_mean), tuple(scales.tolist()), of_hidden_nodes=True)

    @cached_property
    def _own_taps(self) -> Floats:
        """The kernels (signal × tap) that give v."""
        return np.eye(self._bank.width)[np.where(self.takes_mean, MEAN_TAP, VALUE_TAP)]

    @cached_property
    def _mode_means(self) -> Floats:
        """The coefficients (mode × regressor) that give η̄."""
        means = np.empty((len(self.poles), self._bank.regressors))
        for mode in range(len(means)):
            means[mode] = _on_taps(self.steady[[mode]], self._mode_kernels(mode))
        return means

    def _mode_kernels(self, mode: int) -> Floats:
        """The kernels (signal × tap) that give η̄ of one mode, for a steady effect S of 1.

        Let A be the exponential average with this mode's pole, and d = p / (1 − p) its mean delay. Then
        η̄ = A v + (A v − v) / (2 d). A faster average A₁ gives A = A₁ (d₁ / d + (1 − d₁ / d) A), and repeating that
        writes A in the taps of the bank's cascade.
        """
        pole = self.poles[mode]
        delays = self.poles / (1 - self.poles)
        shares = delays[: mode + 1] / delays[mode]
        remaining = np.cumprod(np.append(1, 1 - shares[:-1]))
        of_value = np.zeros(self._bank.width)
        of_value[VALUE_TAP + 1 : VALUE_TAP + 2 + mode] = shares * remaining
        # A z̄[k] = ((1 + p) A z[k] + (1 − p) z[k+1]) / 2, and z[k+1] = 2 z̄[k] − z[k].
        of_mean = (1 + pole) / 2 * of_value
        of_mean[MEAN_TAP] = 1 - pole
        of_mean[VALUE_TAP] = -(1 - pole) / 2
        averages = np.where(self.takes_mean[:, None], of_mean, of_value)
        kernels: Floats = averages + (averages - self._own_taps) / (2 * delays[mode])
        return kernels


def _on_taps(effects: Floats, kernels: Floats) -> Floats:
    """Effects (row × (signals + 1)) as coefficients (row × regressor), with each signal's spread by its kernel."""
    on_signals = effects[:, :-1, None] * kernels
    return np.column_stack([on_signals.reshape(len(effects), -1), effects[:, -1]])
