"""The filter bank that models the masses that no sensor measures. The taps of a signal z at the step k are

    (z[k] + z[k+1]) / 2,   z[k],   F₁z[k],   F₂F₁z[k],   …,   z[k−1],

where F_s is an exponential average (a first-order low-pass filter) with the time scale τ_s. In cascade, such filters
have impulse responses that rise and then fall, like that of heat which crosses a wall.

A *kernel* is the coefficients of one signal's taps in one node's equation. Every tap passes a constant unchanged, so
the sum of a kernel is its steady effect. The *state* of a signal is all its taps but the first.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.filters import fill_with_averages

# The ratio of neighbouring time scales. A weighted sum of two such averages still approximates any scale between them.
SCALE_RATIO = 4
# After this many time constants, a thousandth is left of the unknown state in which the hidden masses started.
SETTLING_TIME_CONSTANTS = 7
TABLE_CELLS = 2**21  # the number of tap values that are computed at one time

MEAN_TAP = 0  # (z[k] + z[k+1]) / 2
VALUE_TAP = 1  # z[k]


@dataclass(frozen=True)
class FilterBank:
    """The filters, and the layout of a regression table: the taps of each signal, a constant, each node's change."""

    nodes: int
    signals: int  # the nodes, then the inputs
    scales: tuple[float, ...]  # τ, in rows
    middle: float = 1.0  # the time scale in the middle of those that the log shows well
    of_hidden_nodes: bool = False  # the scales are the poles of hidden nodes, so that the links fix every kernel

    @property
    def has_free_kernels(self) -> bool:
        """Whether the averages stand for unknown masses, so that their coefficients were fitted freely."""
        return bool(self.scales) and not self.of_hidden_nodes

    @property
    def memory(self) -> int:
        """The number of rows after which the taps have forgotten a value."""
        return int(SETTLING_TIME_CONSTANTS * sum(self.scales)) + 2

    @cached_property
    def width(self) -> int:
        """The number of taps of a signal."""
        return len(self.scales) + 3

    @property
    def link_width(self) -> int:
        """The number of taps of a link. It lacks the last one, z[k−1], which is close to the fastest average."""
        return self.width - 1

    @property
    def constant_column(self) -> int:
        """The column of the constant."""
        return self.signals * self.width

    @property
    def regressors(self) -> int:
        """The number of regressors: all taps, and the constant."""
        return self.constant_column + 1

    def change_column(self, node: int) -> int:
        """The column of this node's change x[k+1] − x[k]."""
        return self.regressors + node

    def columns_of(self, signals: Ints, taps: slice | list[int] = slice(None)) -> Ints:
        """The columns of these taps of these signals, signal by signal."""
        first_columns = np.asarray(signals, int) * self.width
        columns: Ints = first_columns[:, None] + np.arange(self.width)[taps]
        return columns.ravel()

    def link_columns(self, neighbours: Ints) -> Ints:
        """The columns of the links from these nodes."""
        return self.columns_of(neighbours, slice(self.link_width))

    def by_signal(self, coefficients: Floats) -> Floats:
        """Coefficients θ (… × regressor) as kernels (… × signal × tap), without the constant."""
        return coefficients[..., : self.constant_column].reshape(*coefficients.shape[:-1], self.signals, self.width)

    def longer(self) -> "FilterBank":
        """The bank with one more time scale, slower than the log can show well."""
        return self._longer

    @cached_property
    def _longer(self) -> "FilterBank":
        return replace(self, scales=(*self.scales, SCALE_RATIO * self.scales[-1]))

    def for_longer(self, coefficients: Floats) -> Floats:
        """The same θ (… × regressor) in the layout of `longer`, with zeros for the new taps."""
        last_taps = self.columns_of(np.arange(self.signals), [-1])
        return np.insert(coefficients, last_taps, 0, axis=-1)

    @cached_property
    def longer_rows(self) -> Ints:
        """Where each column of `longer` stands in a table of this bank that has each signal's new tap appended."""
        size = self.regressors + self.nodes
        signals = np.arange(self.signals)
        last_taps = self.columns_of(signals, [-1])
        return np.insert(np.arange(size), last_taps, size + signals)

    @cached_property
    def transition(self) -> tuple[Floats, Floats]:
        """T and t of  s[k+1] = T s[k] + t z[k+1],  for the state s = [z[k], the averages, z[k−1]] of a signal."""
        order = self.width - 1
        state_matrix = np.zeros((order, order))
        input_vector = np.zeros(order)
        input_vector[0] = 1
        state_matrix[-1, 0] = 1
        poles = np.exp(-1 / np.array(self.scales))
        for stage, pole in enumerate(poles, start=1):
            # An average is its old value times the pole, plus the new value of the stage before times 1 − pole.
            state_matrix[stage] = (1 - pole) * state_matrix[stage - 1]
            input_vector[stage] = (1 - pole) * input_vector[stage - 1]
            state_matrix[stage, stage] = pole
        return state_matrix, input_vector

    def at_rest(self, values: Floats) -> Floats:
        """The state (tap × signal) of signals that have always had these values."""
        return np.tile(values, (self.width - 1, 1))

    def run(self, state: Floats, rows: Floats, out: Floats | None = None) -> tuple[Floats, Floats]:
        """Run the filters from a state (tap × signal) through the following rows (step × signal).

        Returns the taps of each step (signal × tap × step), in `out` if that is given, and the state at the last row.
        """
        signals = np.empty((state.shape[1], len(rows) + 1))
        signals[:, 0] = state[0]
        signals[:, 1:] = rows.T
        taps = np.empty((len(signals), self.width, len(rows))) if out is None else out
        np.add(signals[:, 1:], signals[:, :-1], out=taps[:, MEAN_TAP])
        taps[:, MEAN_TAP] /= 2
        taps[:, VALUE_TAP] = signals[:, :-1]
        # The first step takes its averages and its z[k−1] from the state.
        taps[:, VALUE_TAP + 1 :, 0] = state[1:].T
        taps[:, -1, 1:] = signals[:, :-2]
        for stage, scale in enumerate(self.scales, start=1):
            tap = VALUE_TAP + stage
            fill_with_averages(taps[:, tap, 1:], taps[:, tap - 1, 1:], keep=np.exp(-1 / scale), before=state[stage])
        state_matrix, input_vector = self.transition
        last_state = state_matrix @ taps[:, VALUE_TAP:, -1].T + np.outer(input_vector, rows[-1])
        return taps, last_state

    @cached_property
    def responses(self) -> Floats:
        """Each tap's impulse response (tap × lag), from one row before the impulse until it has died away."""
        impulse = np.zeros((self.memory + 1, 1))
        impulse[1] = 1
        taps, _ = self.run(self.at_rest(impulse[0]), impulse)
        return taps[0, :, 1:]

    def autoregressive_polynomial(self, own: Floats, lags: int) -> Floats:
        """The autoregressive polynomial (… × lag) of a node, from the kernel of its own taps (… × tap).

        This is the A of  Σ_l A[l] x[k+1−l] = all other terms of the node's equation,  cut off after so many lags.
        """
        polynomial: Floats = -own @ self.responses[:, : max(lags, 2)]
        polynomial[..., :2] += [1, -1]  # the change x[k+1] − x[k]
        return polynomial

    def middle_rates(self, coefficients: Floats) -> Floats:
        """The effect of each node (… × node) at the time scale `middle`, from θ (… × regressor).

        A tap with the mean delay d counts with the weight 1 / (1 + d / middle). That effect is known far better than
        the steady one, which depends on the few cycles that the log has of the slowest scale.
        """
        delays = np.array([0, 0.5, *np.cumsum(self.scales)])
        weights = 1 / (1 + delays / self.middle)
        link_kernels = self.by_signal(coefficients)[..., : self.nodes, : self.link_width]
        rates: Floats = link_kernels @ weights
        return rates
