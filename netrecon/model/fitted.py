"""The fitted model of any class, as a linear system that can be run.

    x[k+1] − x[k] = θ · [the taps of the nodes and of the inputs, 1] + e[k]

`filter_bank` defines the taps of a signal. A class without memory has no averages among them. In continuous time its θ
holds rates: dx/dt = θ · [taps, 1]. There, the first tap of an input is linear between samples (a first-order hold), and
the second keeps its value (a zero-order hold).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from netrecon.model.arrays import EPSILON, Floats, Mask
from netrecon.model.decoupled import decoupled_response
from netrecon.model.filter_bank import MEAN_TAP, VALUE_TAP, FilterBank
from netrecon.model.flow import Propagator, transition_matrix

# Coefficients that overflow are clipped to this. The product of two such numbers can still be squared.
_LARGEST_COEFFICIENT = float(np.finfo(float).max ** 0.25)


class System(NamedTuple):
    """A state-space model:  ξ⁺ = A ξ + B u  and  x = C ξ + D u,  where ξ⁺ is the next state, or its rate.

    The last input is the constant 1.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    step: float  # 0 in continuous time


@dataclass(frozen=True)
class FittedModel:
    """The model in this module's equation. Its state is that of its filter bank (tap × signal), not centred."""

    bank: FilterBank
    coefficients: Floats  # θ, node × regressor
    centre: Floats  # subtracted from each signal before θ applies
    tick: float  # the sampling step of the log; 0 in continuous time
    averaged: int = 1  # each row is the mean of so many samples

    @classmethod
    def from_matrices(cls, matrix: Floats, drive: Floats, ramps: Mask, tick: float = 0.0) -> Self:
        """The model dx/dt = X x + B u + b. With a `tick`, the left side is x[k+1] − x[k].

        `matrix` is X, and `drive` is [B b]. `ramps` marks the inputs that are linear between samples, and not held.
        """
        bank = FilterBank(nodes=len(matrix), signals=len(matrix) + len(ramps), scales=())
        is_continuous = not tick
        uses_mean = np.append(np.full(bank.nodes, is_continuous), ramps)
        signal_columns = np.arange(bank.signals) * bank.width + np.where(uses_mean, MEAN_TAP, VALUE_TAP)
        coefficients = np.zeros((bank.nodes, bank.regressors))
        coefficients[:, np.append(signal_columns, bank.constant_column)] = np.column_stack([matrix, drive])
        return cls(bank, coefficients, np.zeros(bank.signals), tick)

    @property
    def step(self) -> float:
        """The time from one row of the model to the next; 0 in continuous time."""
        return self.tick * self.averaged

    @cached_property
    def kernels(self) -> Floats:
        """θ as node × signal × tap."""
        return self.bank.by_signal(self.coefficients)

    @cached_property
    def effects(self) -> Floats:
        """[X B b]: the steady effect on each node's change of each signal, and then of the constant."""
        kernel_sums = self.kernels.sum(2)
        offset = self.coefficients[:, -1] - kernel_sums @ self.centre
        return np.column_stack([kernel_sums, offset])

    @property
    def ramps(self) -> Mask:
        """The inputs that act by their mean over a step, and so are not simply held."""
        return np.asarray(self.kernels[:, self.bank.nodes :, MEAN_TAP].any(0))

    def steady_gains(self, among: Mask | None = None) -> Floats | None:
        """−X⁻¹ [B b]: the steady state for a unit of each input, and for the offset. None if X is singular.

        `among` chooses some nodes, on which the others must not act.
        """
        matrix, drive = np.hsplit(self.effects, [self.bank.nodes])
        if among is not None:
            matrix = matrix[np.ix_(among, among)]
            drive = drive[among]
        gains, _, rank, _ = np.linalg.lstsq(matrix, -drive)
        return np.asarray(gains, float) if rank == len(matrix) else None

    def sampled(self, tick: float, averaged: int = 1) -> "FittedModel":
        """The discrete form of a model in continuous time, at the step τ = tick · averaged. Any other stays as it is.

        With M = exp(X τ), Γ = ∫ exp(X t) dt over a step, and the mean x̄ of the step's two ends,

            x[k+1] − x[k] = 2 (M + I)⁻¹ ((M − I) x̄ + Γ (B u + b)).

        The noise of x̄ is independent of that of the change, which keeps a regression on it free of bias.
        """
        if self.tick:
            return self
        nodes, size = self.effects.shape
        with np.errstate(over="ignore", invalid="ignore"):
            augmented = np.vstack([self.effects, np.zeros((size - nodes, size))])
            transition = transition_matrix(augmented, tick * averaged)[:nodes]  # [M, Γ B, Γ b]
        if np.abs(transition[:, :nodes]).max() < EPSILON**-0.5:
            rows = 2 * np.linalg.solve(transition[:, :nodes] + np.eye(nodes), transition - np.eye(nodes, size))
            ramps = self.ramps | (averaged > 1)
            # Without a tick, `from_matrices` puts the nodes on the tap that holds x̄.
            model = self.from_matrices(rows[:, :nodes], rows[:, nodes:], ramps)
        else:
            # Such growth within one step leaves no digits for the mean, so the step is taken from its start.
            transition = np.nan_to_num(transition, nan=np.inf).clip(-_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)
            rows = transition - np.eye(nodes, size)
            model = self.from_matrices(rows[:, :nodes], rows[:, nodes:], self.ramps, tick)
        return replace(model, tick=tick, averaged=averaged)

    def residuals(self, state: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """The errors e (step × node) of the steps from a state through `rows` (step × signal), and the last state."""
        taps, last_state = self.bank.run(state - self.centre, rows - self.centre)
        change = np.diff(np.vstack([state[0], rows])[:, : self.bank.nodes], axis=0)
        explained = self.coefficients[:, :-1] @ taps.reshape(-1, len(rows)) + self.coefficients[:, -1:]
        return change - explained.T, last_state + self.centre

    def simulate(self, state: Floats, times: Floats, inputs: Floats, errors: Floats | None = None) -> Floats:
        """The nodes (step × node) at all times but the first, which is the state's. `inputs` is step × input.

        In discrete time the times are one step apart, and `errors` may give an e for each step.
        """
        nodes = self.bank.nodes
        if not self.tick:
            inputs_from_start = np.vstack([state[0, nodes:], inputs])
            return self._integrated(state[0, :nodes], times, inputs_from_start)
        steps = len(inputs)
        centred_state = state - self.centre
        forcing = np.tile(self.coefficients[:, -1], (steps, 1))
        if errors is not None:
            forcing = forcing + errors
        if inputs.size:  # the inputs' taps are known beforehand, and need no loop
            input_taps, _ = self.bank.run(centred_state[:, nodes:], inputs - self.centre[nodes:])
            input_coefficients = self.coefficients[:, nodes * self.bank.width : -1]
            forcing += (input_coefficients @ input_taps.reshape(-1, steps)).T
        return self.response(forcing, centred_state[:, :nodes]) + self.centre[:nodes]

    def response(self, pushes: Floats, start: Floats | None = None) -> Floats:
        """The response of the nodes to errors e (step × … × node) alone, in the same shape.

        It starts from rest, or from a state of the nodes' taps (… × tap × node).
        """
        nodes = self.bank.nodes
        feedback, error_gain = self._closed_loop
        order = len(feedback)
        feedback = feedback.reshape(-1, nodes)
        state_matrix, input_vector = self.bank.transition
        state_matrix = state_matrix[:order, :order]
        input_vector = input_vector[:order, None]

        outputs = (pushes.reshape(-1, nodes) @ error_gain.T).reshape(len(pushes), -1, nodes)  # step × series × node
        state = np.zeros((outputs.shape[1], order, nodes))
        if start is not None:
            state = state + start[..., :order, :]
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable model may overflow
            for output in outputs:
                output += state.reshape(len(output), -1) @ feedback
                state = state_matrix @ state + input_vector * output[:, None]
        return outputs.reshape(pushes.shape)

    def decoupled_response(self, pushes: Floats) -> Floats:
        """The response of each node to its errors e (step × node), from rest, with all other signals held at zero."""
        state_matrix, input_vector = self.bank.transition
        each_node = np.arange(pushes.shape[1])
        self_kernels = self.kernels[each_node, each_node]
        with np.errstate(all="ignore"):  # an unstable model may overflow
            # These are the K and W of `_closed_loop` for a single node.
            error_gain = 1 / (1 - self_kernels[:, MEAN_TAP] / 2)
            feedback = (_weights_on_state(self_kernels).T + np.eye(len(state_matrix), 1)) * error_gain
            return decoupled_response(state_matrix, input_vector, feedback, pushes * error_gain)

    def transition(self) -> Floats:
        """The state matrix of the nodes' taps, ordered tap by tap. In discrete time its eigenvalues are the poles."""
        nodes = self.bank.nodes
        state_matrix, input_vector = self.bank.transition
        feedback, _ = self._closed_loop
        order = len(feedback)
        through_nodes = np.kron(input_vector[:order, None], feedback.reshape(-1, nodes).T)
        return np.asarray(np.kron(state_matrix[:order, :order], np.eye(nodes)) + through_nodes, float)

    def state_space(self) -> System:
        """The state-space form, whose outputs are the nodes. In continuous time the states are the nodes too."""
        if self.tick:
            return self._discrete_state_space()
        nodes = self.bank.nodes
        matrix, drive = np.hsplit(self.effects, [nodes])
        return System(A=matrix, B=drive, C=np.eye(nodes), D=np.zeros(drive.shape), step=0.0)

    def _discrete_state_space(self) -> System:
        """With s for the taps of the nodes and then of the inputs, s[k+1] = A s[k] + B₁ u[k+1] + a constant.

        The states ξ = s − B₁ u turn that into the usual form, with B = A B₁. States without effect are dropped.
        """
        nodes = self.bank.nodes
        inputs = self.bank.signals - nodes
        state_matrix, input_vector = self.bank.transition
        feedback, error_gain = self._closed_loop
        input_kernels = self.kernels[:, nodes:]

        node_block = self.transition()
        input_block = np.kron(state_matrix, np.eye(inputs))
        # How a term in the nodes' equations enters the nodes' taps.
        into_node_taps = np.kron(input_vector[: len(feedback), None], error_gain)
        input_weights = _weights_on_state(input_kernels).transpose(0, 2, 1).reshape(nodes, -1)
        zeros = np.zeros((len(input_block), len(node_block)))
        a = np.block([[node_block, into_node_taps @ input_weights], [zeros, input_block]])

        next_input_on_nodes = into_node_taps @ input_kernels[:, :, MEAN_TAP] / 2
        next_input_on_inputs = np.kron(input_vector[:, None], np.eye(inputs))
        next_input_gain = np.vstack([next_input_on_nodes, next_input_on_inputs])  # B₁
        constant = np.append(into_node_taps @ self.effects[:, -1], np.zeros(len(input_block)))
        b = np.column_stack([a @ next_input_gain, constant])

        kept = _essential_states(a, b, outputs=nodes)
        feedthrough = np.column_stack([next_input_gain[:nodes], np.zeros(nodes)])
        return System(A=a[np.ix_(kept, kept)], B=b[kept], C=np.eye(nodes, kept.sum()), D=feedthrough, step=self.step)

    @cached_property
    def _closed_loop(self) -> tuple[Floats, Floats]:
        """W (tap × node × node) and K of  x[k+1] = Σ_t s_t[k] W_t + K e[k],  up to the last tap that is in use.

        The mean of a step holds x[k+1] itself, so each step is a linear solve: K = (I − θ₀ / 2)⁻¹.
        """
        node_kernels = self.kernels[:, : self.bank.nodes]
        identity = np.eye(self.bank.nodes)
        try:
            error_gain = np.linalg.inv(identity - node_kernels[:, :, MEAN_TAP] / 2)
        except np.linalg.LinAlgError:  # a pole at infinity: the model overflows within one step
            error_gain = identity * np.nan
        weights = _weights_on_state(node_kernels).transpose(2, 1, 0).copy()
        weights[0] += identity
        last_in_use = np.flatnonzero(weights.any((1, 2))).max(initial=0)
        return weights[: last_in_use + 1] @ error_gain.T, error_gain

    @cached_property
    def _propagator(self) -> Propagator:
        """The exact step of the augmented state [x, u, 1, the slopes of the ramps], in continuous time."""
        nodes, size = self.effects.shape
        ramps = np.flatnonzero(self.ramps)
        matrix = np.zeros((size + len(ramps), size + len(ramps)))
        matrix[:nodes, :size] = self.effects
        matrix[nodes + ramps, size + np.arange(len(ramps))] = 1
        return Propagator(matrix, norm=float(np.linalg.norm(self.effects[:, :nodes], 1)))

    def _integrated(self, start: Floats, times: Floats, inputs: Floats) -> Floats:
        """The nodes (step × node) after each step in continuous time. `inputs` has a row for each time."""
        steps = np.diff(times)
        nodes = len(start)
        slopes = np.diff(inputs[:, self.ramps], axis=0) / steps[:, None]
        augmented_states = np.column_stack([np.zeros((len(steps), nodes)), inputs[:-1], np.ones(len(steps)), slopes])
        clock_round_off = 4 * EPSILON * float(np.abs(times).max())
        states = np.empty((len(steps), nodes))
        state = start
        with np.errstate(over="ignore", invalid="ignore"):
            for number, step in enumerate(steps.tolist()):
                augmented = augmented_states[number]
                augmented[:nodes] = state
                state = self._propagator.advanced(augmented, step, clock_round_off)[:nodes]
                states[number] = state
        return states


def _weights_on_state(kernels: Floats) -> Floats:
    """Kernels (… × tap) as weights on the state at a step's start. Its value z[k] is half of the step's mean."""
    weights = kernels[..., VALUE_TAP:].copy()
    weights[..., 0] += kernels[..., MEAN_TAP] / 2
    return weights


def _essential_states(a: Floats, b: Floats, outputs: int) -> Mask:
    """The first `outputs` states, and all others that are driven by something and drive another state in turn."""
    kept = np.ones(len(a), bool)
    linked = (a != 0) & ~np.eye(len(a), dtype=bool)
    while True:
        is_driven = b.any(1) | linked[:, kept].any(1)
        drives_another = linked[kept].any(0)
        still_kept = kept & is_driven & drives_another
        still_kept[:outputs] = True
        if (still_kept == kept).all():
            return kept
        kept = still_kept
