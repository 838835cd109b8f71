"""One node's equation as least squares, with non-negative kernels for its links and free ones for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.optimize import nnls

from netrecon.equations.memory import Taps
from netrecon.model.arrays import EPSILON, Floats, Ints, Mask

# Sums of thousands of products are off by about this share of their size, so nothing smaller can be resolved.
RIDGE = 1e4 * EPSILON


@dataclass(frozen=True)
class Terms:
    """What may enter one node's equation beside its own past and a constant."""

    taps: Taps
    node: int
    drivers: Ints  # numbered as signals
    neighbours: Ints

    @cached_property
    def free(self) -> Ints:
        """The node's own first tap holds the very change that is to be explained, so it is left out."""
        own = self.taps.of(np.array([self.node]), slice(1, None))
        return np.concatenate([own, [self.taps.constant], self.taps.of(self.drivers)])

    @cached_property
    def columns(self) -> Ints:
        """The free ones, those of the links, then the change."""
        return np.concatenate([self.free, self.taps.of_links(self.neighbours), [self.taps.change(self.node)]])


class Regression:
    """min ‖y − F a − L k‖ over all a and k ≥ 0, from the sums of products of the columns [F L y].

    With RᵀR those sums and R triangular, the lower right part of R is the same problem with F projected out.
    """

    def __init__(self, terms: Terms, products: Floats) -> None:
        self.terms, self._free = terms, len(terms.free)
        lengths = np.sqrt(products.diagonal())
        self._lengths = np.where(lengths > 0, lengths, 1)
        scaled = products / np.outer(self._lengths, self._lengths)
        scaled[np.diag_indices(len(scaled))] += RIDGE
        self._root, failed = dpotrf(scaled)
        if failed:
            raise np.linalg.LinAlgError("The sums of products are not positive definite.")
        links = self._root[self._free :, self._free : -1]
        sizes = np.sqrt(np.einsum("ij,ij->j", links, links))
        self._links, self._target = links / sizes, self._root[self._free :, -1]
        self._units = self._lengths[-1] / (sizes * self._lengths[self._free : -1])
        self.steps_weight = float(products[terms.taps.width - 1, terms.taps.width - 1])  # the constant's own product

    def kernels(self, linked: Mask, likely: Mask | None = None) -> tuple[Floats, float]:
        """The best kernels (neighbour × tap) on these of the neighbours, and the sum of squares that they leave.

        `likely` marks the taps that similar fits have used, to be tried first. It then gets those of this one too.
        """
        width = self.terms.taps.link_width
        allowed = linked.repeat(width)
        tried = allowed & likely if likely is not None and likely.any() else allowed
        values, left = _nonnegative(self._links, self._target, allowed, tried)
        if likely is not None:
            likely |= values > 0
        return (values * self._units).reshape(len(linked), width), float(left * self._lengths[-1]) ** 2

    def coefficients(self, kernels: Floats) -> Floats:
        """The node's row of θ: these kernels, with the free terms that suit them best."""
        free, scaled = self._free, np.append(-kernels.ravel(), 1) * self._lengths[self._free :]
        values = dtrsv(self._root[:free, :free], self._root[:free, free:] @ scaled) / self._lengths[:free]
        row = np.zeros(self.terms.taps.regressors)
        row[self.terms.columns[:-1]] = np.concatenate([values, kernels.ravel()])
        return row

    def round_off(self, kernels: Floats) -> float:
        """The part of the sum of squares that the ridge makes. On exact data it acts as the sensors' noise does."""
        return RIDGE * float(np.sum((self.coefficients(kernels)[self.terms.columns[:-1]] * self._lengths[:-1]) ** 2))

    def fit(self, linked: Mask, likely: Mask | None = None) -> Floats:
        return self.coefficients(self.kernels(linked, likely)[0])


def _nonnegative(columns: Floats, target: Floats, allowed: Mask, tried: Mask) -> tuple[Floats, float]:
    """min |A k − y| over k ≥ 0, on the allowed columns, of unit length. Those not `tried` join if they lower it."""
    values, left = np.zeros(len(tried)), float(np.linalg.norm(target))
    while True:
        if tried.any():
            values[tried], left = nnls(columns[:, tried], target, maxiter=100 * len(tried))
        joining = allowed & ~tried & ((target - columns @ values) @ columns > RIDGE * left)
        if not joining.any():
            return values, left
        tried = tried | joining


def priced(products: Floats, taken: Ints, offered: Ints, target: int) -> tuple[Floats, Floats, float]:
    """What each offered column would add if it alone joined a least-squares fit on the taken ones.

    Returns its coefficient and that coefficient's variance for errors of unit variance, and the fit's sum of squares.
    """
    lengths = np.sqrt(products.diagonal())
    lengths = np.where(lengths > 0, lengths, 1)
    others = np.append(offered, target)

    def scaled(rows: Ints, columns: Ints) -> Floats:
        block: Floats = products[np.ix_(rows, columns)] / np.outer(lengths[rows], lengths[columns])
        return block

    root = cholesky(scaled(taken, taken) + RIDGE * np.eye(len(taken)), lower=True, check_finite=False)
    explained = solve_triangular(root, scaled(taken, others), lower=True, check_finite=False)
    left = np.maximum((products.diagonal()[others] > 0) - (explained**2).sum(0), RIDGE)
    pulls = scaled(offered, others[-1:])[:, 0] - explained[:, -1] @ explained[:, :-1]
    coefficients = pulls / left[:-1] * lengths[target] / lengths[offered]
    return coefficients, 1 / (left[:-1] * lengths[offered] ** 2), float(left[-1] * lengths[target] ** 2)
