"""One node's equation as least squares, with non-negative kernels for its links and free ones for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsv

from netrecon.families.thermal.taps import START_TAP
from netrecon.model.arrays import RIDGE, Floats, Ints, Mask
from netrecon.model.filter_bank import FilterBank
from netrecon.solvers.active_set import nonnegative_fit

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

    Here y is the node's change, F holds the free columns, and L those of the links. Let RᵀR be the Cholesky
    factorisation of the products. The lower right part of R is then the same problem with F projected out, which
    non-negative least squares solves for k. Back substitution in the upper part gives a.
    """

    def __init__(self, terms: Terms, products: Floats, factor: tuple[Floats, Floats] | None = None) -> None:
        """`products` is column × column, in the order of `terms.columns`. `factor` is its factorisation, if known."""
        free = len(terms.free)
        self.terms = terms
        self._free_count = free
        self._products = products
        self._norms, self._cholesky = factor or _scaled_cholesky(products)

        projected_links = self._cholesky[free:, free:-1]
        projected_norms = np.sqrt(np.einsum("ij,ij->j", projected_links, projected_links))
        self._links = projected_links / projected_norms
        self._target = self._cholesky[free:, -1]
        # These factors undo both scalings, and so turn a solution for the columns of length 1 into kernels.
        self._kernel_units = self._norms[-1] / (projected_norms * self._norms[free:-1])

        # The constant follows the node's past. Its product with itself is the sum of the steps' weights.
        constant = terms.bank.width - 1
        self.total_weight = float(products[constant, constant])

    @classmethod
    def each(cls, terms: Terms, stacked_products: Floats) -> Iterator["Regression"]:
        """One regression for each matrix of a stack (fit × column × column). All are factorised in one call."""
        norms, factors = _scaled_cholesky(stacked_products)
        return (cls(terms, products, (norms[fit], factors[fit])) for fit, products in enumerate(stacked_products))

    def without_leak(self) -> "Regression":
        """The same problem under the constraint that the coefficients of all the nodes' taps add up to 0.

        The node's change then stays the same if all nodes have always been warmer by the same amount.
        """
        is_node_tap = self.terms.columns < self.terms.bank.nodes * self.terms.bank.width
        added = constraint_products(self._products, is_node_tap.astype(float), is_node_tap)
        return Regression(self.terms, self._products + added)

    def kernels(self, linked: Mask, warm_start: Mask | None = None) -> tuple[Floats, float]:
        """The best kernels (neighbour × tap) on the `linked` neighbours, and the residual sum of squares.

        `warm_start` marks the taps that similar fits have used, which are tried first. The taps that this fit uses are
        added to it in place.
        """
        width = self.terms.bank.link_width
        allowed = linked.repeat(width)
        working_set = allowed
        if warm_start is not None and warm_start.any():
            working_set = allowed & warm_start
        solution, residual_norm = _nonnegative_least_squares(self._links, self._target, allowed, working_set)
        if warm_start is not None:
            warm_start |= solution > 0
        kernels = (solution * self._kernel_units).reshape(len(linked), width)
        return kernels, float(residual_norm * self._norms[-1]) ** 2

    def coefficients(self, kernels: Floats) -> Floats:
        """The node's row of θ: these kernels k, and the free coefficients a that are best for them."""
        free = self._free_count
        # The columns [L y] times this vector are y − L k.
        combination = np.append(-kernels.ravel(), 1) * self._norms[free:]
        right_side = self._cholesky[:free, free:] @ combination
        free_coefficients = dtrsv(self._cholesky[:free, :free], right_side) / self._norms[:free]
        row = np.zeros(self.terms.bank.regressors)
        row[self.terms.columns[:-1]] = np.concatenate([free_coefficients, kernels.ravel()])
        return row

    def ridge_penalty(self, kernels: Floats) -> float:
        """The part of the residual sum of squares that is due to the ridge. On exact data it acts like sensor noise."""
        coefficients = self.coefficients(kernels)[self.terms.columns[:-1]]
        scaled = coefficients * self._norms[:-1]
        return RIDGE * float(np.sum(scaled**2))

    def fit(self, linked: Mask, warm_start: Mask | None = None) -> Floats:
        """The node's best row of θ on the `linked` neighbours. The arguments are those of `kernels`."""
        kernels, _ = self.kernels(linked, warm_start)
        return self.coefficients(kernels)


def constraint_products(products: Floats, constraint: Floats, outweighed: Mask) -> Floats:
    """What to add to the products (column × column) to impose  constraint · coefficients = 0  by weighting.

    The constraint outweighs what the data say of the coefficients of the columns that are marked as `outweighed`.
    """
    weight = _CONSTRAINT_WEIGHT * products.diagonal()[outweighed].max()
    added: Floats = weight * np.outer(constraint, constraint)
    return added


def _scaled_cholesky(products: Floats) -> tuple[Floats, Floats]:
    """The norms of the columns, and the upper Cholesky factor of their products once they are scaled to length 1.

    `products` is … × column × column. A ridge on the diagonal keeps it positive definite in spite of round-off.
    """
    norms = np.sqrt(np.einsum("...ii->...i", products))
    norms[norms == 0] = 1
    scaled = products / norms[..., None]
    scaled /= norms[..., None, :]
    diagonal = np.einsum("...ii->...i", scaled)  # a view
    diagonal += RIDGE
    return norms, np.swapaxes(np.linalg.cholesky(scaled), -1, -2)


def _nonnegative_least_squares(
    columns: Floats, target: Floats, allowed: Mask, working_set: Mask
) -> tuple[Floats, float]:
    """The k ≥ 0 that minimises ‖A k − y‖ on the allowed columns of A, which have length 1, and that minimum.

    It starts on the working set. Other allowed columns join the set while they can lower the residual.
    """
    solution = np.zeros(len(working_set))
    while True:
        solution[working_set], residual_norm = nonnegative_fit(columns[:, working_set], target)
        residual = target - columns @ solution
        lowers_residual = residual @ columns > RIDGE * residual_norm
        joining = allowed & ~working_set & lowers_residual
        if not joining.any():
            return solution, residual_norm
        working_set = working_set | joining
