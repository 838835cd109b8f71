"""A network whose links follow a law, as a system of differential equations:

    dxᵢ/dt = Σⱼ Xᵢⱼ g(xᵢ, xⱼ) + lᵢ h(xᵢ) + (B u)ᵢ + bᵢ.

Xᵢⱼ is a link's weight over its node's capacity, and lᵢ likewise for its leak. The leak is linear, h(x) = −x, or
follows the law as a link to a fixed node at the law's zero does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from netrecon.families.first_order.laws.law import Law
from netrecon.model.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class LawSystem:
    """The equations. In all its methods, states are batch × node, and inputs are batch × input."""

    law: Law
    links: coo_array  # node × node: X, without a diagonal
    leaks: Floats  # l
    leaks_follow_law: bool
    gains: Floats  # B, node × input
    offset: Floats  # b

    def coefficients(self, leak_unit: float) -> Floats:
        """Node × source: X, with −l on the diagonal, in this unit."""
        return np.asarray(self.links.toarray() - np.diag(self.leaks / leak_unit))

    def towards(self, other: "LawSystem", share: float) -> "LawSystem":
        """The system whose numbers lie this share of the way to those of the other."""

        def between(own: Floats, others: Floats) -> Floats:
            return (1 - share) * own + share * others

        return replace(
            self,
            law=replace(self.law, parameters=between(self.law.parameters, other.law.parameters)),
            links=coo_array(between(self.links.toarray(), other.links.toarray())),
            leaks=between(self.leaks, other.leaks),
            gains=between(self.gains, other.gains),
            offset=between(self.offset, other.offset),
        )

    def leak_flows(self, states: Floats) -> Floats:
        """h(x)."""
        if self.leaks_follow_law:
            return self.law.flow(states, np.array(self.law.zero))
        return -states

    def inflows(self, link_flows: Floats) -> Floats:
        """Σⱼ Xᵢⱼ fᵢⱼ (batch × node), for a value f of each of the `links` (batch × link)."""
        return np.asarray(self._incidence @ link_flows.T).T

    def ends(self, states: Floats) -> tuple[Floats, Floats]:
        """The values xᵢ and xⱼ at the ends of each of the `links` (both batch × link)."""
        return states[:, self.links.row], states[:, self.links.col]

    def rates(self, states: Floats, inputs: Floats) -> Floats:
        """dx/dt."""
        rates = self.inflows(self.law.flow(*self.ends(states))) + self.offset
        if self._has_leaks:
            rates += self.leaks * self.leak_flows(states)
        if inputs.size:
            rates += inputs @ self.gains.T
        return rates

    def change(self, states: Floats, inputs: Floats, input_changes: Floats, steps: Floats, substeps: int) -> Floats:
        """The change of the states over one step, by so many `substeps` of the classical Runge–Kutta rule.

        Each row has a length of its own in `steps` (batch × 1). Over it, the inputs go in a straight line from `inputs`
        to `inputs + input_changes`.
        """
        if self._stands_still:
            return np.zeros(states.shape)
        length = steps / substeps
        half_input_change = input_changes / (2 * substeps)
        change = np.zeros(states.shape)
        for _ in range(substeps):
            start = states + change
            middle_inputs = inputs + half_input_change
            first = self.rates(start, inputs)
            second = self.rates(start + length / 2 * first, middle_inputs)
            third = self.rates(start + length / 2 * second, middle_inputs)
            inputs = middle_inputs + half_input_change
            fourth = self.rates(start + length * third, inputs)
            change += length / 6 * (first + 2 * (second + third) + fourth)
        return change

    @cached_property
    def _stands_still(self) -> bool:
        return not (self.links.nnz or self._has_leaks or self.gains.any() or self.offset.any())

    @cached_property
    def _has_leaks(self) -> bool:
        return bool(self.leaks.any())

    @cached_property
    def _incidence(self) -> csr_array:
        """Node × link: each link's Xᵢⱼ in the row of the node i that it flows into."""
        count = len(self.links.data)
        return csr_array((self.links.data, (self.links.row, np.arange(count))), shape=(len(self.offset), count))
