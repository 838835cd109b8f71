"""One node's equation as least squares, with non-negative kernels for its links and free ones for the rest.

Heat flows from warm to cold, so a link's kernel has no negative coefficient. The free kernels of the node's own past
and of the inputs absorb the lag of a sensor and the delay of an input. So --input-hold has no effect in this class.
Unlike the driven logs of the first-order classes, the regression uses no separate instrumental variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from netrecon.families.thermal.taps import START_TAP
from netrecon.model.arrays import RIDGE, Floats, Ints, Mask
from netrecon.model.filter_bank import FilterBank
from netrecon.solvers.block_pivoting import nonnegative_solution

# An equality constraint is imposed as one more equation, which outweighs all others together by this factor.
_CONSTRAINT_WEIGHT = 100


@dataclass(frozen=True)
class Terms:
    """The signals that may enter one node's equation, beside its own past and a constant."""

    bank: FilterBank
    node: int
    drivers: Ints  # the inputs, numbered as signals
    neighbours: Ints

    @cached_property
    def free(self) -> Ints:
        """The columns whose coefficients may have either sign: the node's past, the constant, and the drivers.

        The node's own mean over the step contains the change that is to be explained, so that tap is left out.
        """
        past = self.bank.columns_of(np.array([self.node]), slice(START_TAP, None))
        return np.concatenate([past, [self.bank.constant_column], self.bank.columns_of(self.drivers)])

    @cached_property
    def columns(self) -> Ints:
        """All columns of the equation: the free ones, those of the links, and last the node's change."""
        return np.concatenate(
            [self.free, self.bank.link_columns(self.neighbours), [self.bank.change_column(self.node)]]
        )

    @cached_property
    def longer(self) -> "Terms":
        """The same terms with one more, slower time scale."""
        return replace(self, bank=self.bank.longer())

    @cached_property
    def longer_rows(self) -> Ints:
        """The positions of the columns of `longer` among the rows of an extended table."""
        return self.bank.longer_rows[self.longer.columns]

    def all_neighbours(self) -> Mask:
        """The mask that lets `Regression` use every neighbour."""
        return np.ones(len(self.neighbours), bool)


class Regression:
    """min ‖y − F a − L k‖ over all a and all k ≥ 0, from the sums of products of the columns [F L y].

    Here y is the node's change, F holds the free columns, and L those of the links. Let C Cᵀ be the Cholesky
    factorisation of FᵀF, and W = C⁻¹ Fᵀ [L y]. The products of [L y], less WᵀW, are then those of the same problem with
    F projected out, which non-negative least squares solves for k. Back substitution in  Cᵀ a = W [−k 1]ᵀ  gives a.
    A ridge on the diagonal keeps the products positive definite in spite of round-off.
    """

    def __init__(self, terms: Terms, products: Floats) -> None:
        """`products` is column × column, in the order of `terms.columns`."""
        free = len(terms.free)
        self.terms = terms
        self._products = products
        self._link_columns = terms.columns[free:-1]
        squares = products.diagonal()
        self._ridge = RIDGE * np.where(squares > 0, squares, 1)

        self._factor, failed = dpotrf(products[:free, :free] + np.diag(self._ridge[:free]), lower=True)
        if failed:
            raise np.linalg.LinAlgError("The products are not positive definite.")
        self._coordinates = dtrsm(1.0, self._factor, products[:free, free:], lower=True)  # W
        projected = products[free:, free:] - self._coordinates.T @ self._coordinates
        projected.flat[:: len(projected) + 1] += self._ridge[free:]
        self._gram = projected[:-1, :-1].copy()
        self._right_side = projected[-1, :-1]
        self._squares_without_links = float(projected[-1, -1])

        # The constant follows the node's past. Its product with itself is the sum of the steps' weights.
        constant = terms.bank.width - 1
        self.total_weight = float(products[constant, constant])

    @classmethod
    def each(cls, terms: Terms, stacked_products: Floats) -> Iterator["Regression"]:
        """One regression for each matrix of a stack (fit × column × column)."""
        return (cls(terms, products) for products in stacked_products)

    def without_leak(self) -> "Regression":
        """The same problem under the constraint that the coefficients of all the nodes' taps add up to 0.

        The node's change then stays the same if all nodes have always been warmer by the same amount.
        """
        is_node_tap = self.terms.columns < self.terms.bank.nodes * self.terms.bank.width
        added = constraint_products(self._products, is_node_tap.astype(float), is_node_tap)
        return Regression(self.terms, self._products + added)

    def fit(self, linked: Mask, similar: Floats | None = None) -> Floats:
        """The node's best row of θ on the `linked` neighbours.

        `similar` may be its row in a similar fit. The taps that this uses are tried first, which only saves time.
        """
        allowed = linked.repeat(self.terms.bank.link_width)
        guess = np.zeros(len(allowed), bool) if similar is None else similar[self._link_columns] > 0
        return self.coefficients(nonnegative_solution(self._gram, self._right_side, allowed, guess))

    def kernels(self, linked: Mask) -> tuple[Floats, float]:
        """The best kernels (neighbour × tap) on the `linked` neighbours, and the residual sum of squares."""
        row = self.fit(linked)
        return self.kernels_in(row), self.residual_squares(row)

    def kernels_in(self, row: Floats) -> Floats:
        """The kernels (neighbour × tap) in a row of θ."""
        return row[self._link_columns].reshape(-1, self.terms.bank.link_width)

    def coefficients(self, kernels: Floats) -> Floats:
        """The node's row of θ: these kernels k, and the free coefficients a that are best for them."""
        taps = kernels.ravel()
        right_side = self._coordinates[:, -1] - self._coordinates[:, :-1] @ taps
        row = np.zeros(self.terms.bank.regressors)
        row[self.terms.free] = dtrsv(self._factor, right_side, lower=True, trans=True)
        row[self._link_columns] = taps
        return row

    def residual_squares(self, row: Floats) -> float:
        """The residual sum of squares of a row from `fit`. It includes the ridge, and so is never 0."""
        explained_by_links = float(self._right_side @ row[self._link_columns])
        return max(self._squares_without_links - explained_by_links, float(self._ridge[-1]))

    def ridge_penalty(self, row: Floats) -> float:
        """The part of a row's residual sum of squares that is due to the ridge. On exact data it acts like noise."""
        return float(self._ridge[:-1] @ row[self.terms.columns[:-1]] ** 2)


def constraint_products(products: Floats, constraint: Floats, outweighed: Mask) -> Floats:
    """What to add to the products (column × column) to impose  constraint · coefficients = 0  by weighting.

    The constraint outweighs what the data say of the coefficients of the columns that are marked as `outweighed`.
    """
    weight = _CONSTRAINT_WEIGHT * products.diagonal()[outweighed].max()
    added: Floats = weight * np.outer(constraint, constraint)
    return added
