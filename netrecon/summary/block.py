"""A few linear equations in X, with the covariance of their errors."""

from dataclasses import dataclass

import numpy as np

from netrecon.arrays import EPSILON, Floats

# A value that a few floating-point operations made is off by a few units in its last place.
ROUND_OFF = 4 * EPSILON


@dataclass(frozen=True)
class Block:
    """rates = states X' + drivers B' + error, one equation a row and node.

    Each row is a weighted sum over time, so measurement noise enters `rates` and `states` with known covariances,
    given here for a node of unit noise. Kinds of data differ only in how they choose those weights.
    """

    states: Floats
    rates: Floats
    drivers: Floats  # a constant, each input at the start of a step, then each input's change over the step
    rate_noise: Floats
    state_noise: Floats
    cross_noise: Floats  # of rates (rows) with states (columns)
    forcing_noise: Floats  # in the rates, from white forcing of unit variance a step
    step: float = 0.0  # of trapezoid rows, whose rates are off by a known function of X; otherwise 0

    def __len__(self) -> int:
        return len(self.states)

    def mixed(self, weights: Floats) -> "Block":
        """The equations that are these weighted sums of ours."""
        return Block(
            weights @ self.states,
            weights @ self.rates,
            weights @ self.drivers,
            *(weights @ covariance @ weights.T for covariance in self._covariances()),
            step=self.step,
        )

    def plus(self, other: "Block") -> "Block":
        """The row-by-row sum with equations whose errors are independent of ours."""
        return Block(
            self.states + other.states,
            self.rates + other.rates,
            self.drivers + other.drivers,
            *(ours + theirs for ours, theirs in zip(self._covariances(), other._covariances(), strict=True)),
            step=self.step,
        )

    def variances(self) -> Floats:
        """The diagonals of the rate, state, cross and forcing covariances, one row each."""
        return np.array([covariance.diagonal() for covariance in self._covariances()])

    def _covariances(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.rate_noise, self.state_noise, self.cross_noise, self.forcing_noise


def weighted_sums(states: Floats, rates: Floats, drivers: Floats, of_states: Floats, of_rates: Floats) -> Block:
    """A block whose rows weigh unit white noise, sample by sample, by `of_states` and `of_rates`."""
    return Block(
        states,
        rates,
        drivers,
        rate_noise=of_rates @ of_rates.T,
        state_noise=of_states @ of_states.T,
        cross_noise=of_rates @ of_states.T,
        forcing_noise=np.zeros((len(states), len(states))),
    )
