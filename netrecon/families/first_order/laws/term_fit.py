"""Least squares for the coefficients of shared terms, with the weights free to follow (Frisch–Waugh–Lovell)."""

from dataclasses import dataclass

import numpy as np

from netrecon.families.first_order.fit.capacities import free_capacity_keys
from netrecon.families.first_order.laws.problem import LawProblem
from netrecon.families.first_order.laws.rows import Regression
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import ROUND_OFF_PRECISION
from netrecon.model.arrays import Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class TermFit:
    """The coefficients c of some terms T, which the design A does not hold."""

    coefficients: Floats
    root: Floats  # term × direction: R, where R Rᵀ is the covariance of c
    chi_square: float  # by which they lower the sum of squares
    mixing: Floats  # all shared terms × these: what each of these is made of
    in_rows: Floats  # node × row × term: T
    estimate: Estimate  # on the unknowns that were free
    absorbed: Floats  # unknown × term: A⁺ T, the part of a unit of each term that the unknowns take up without it


def fit_terms(
    problem: LawProblem,
    regression: Regression,
    estimate: Estimate,
    chosen: Ints,
    is_shape: Mask,
    prior_scales: Floats | float = np.inf,
) -> TermFit:
    """Fit the `chosen` terms to the residual of this estimate. A coefficient is expected within its prior scale.

    A term that `is_shape` could stand in for a common factor of the weights. So it first loses its regression on the
    links' own flows, which are term 0.
    """
    node_weights = 1 / (problem.rows.mean_variances() * problem.levels**2)
    others = regression.others_in_rows
    outside = np.tensordot(node_weights, regression.others_outside, 1)
    products = outside + np.einsum("n,nar,nbr->ab", node_weights, others, others, optimize=True)
    mixing = np.eye(len(products) - 1)[:, chosen]
    mixing[0] -= is_shape * products[0, chosen] / max(products[0, 0], np.finfo(float).tiny)

    estimate = estimate.only(estimate.values != 0).joined(free_capacity_keys(estimate))
    design = problem.design(estimate)
    system = problem.least_squares(design, estimate)
    in_rows = others[:, :-1].transpose(0, 2, 1) @ mixing
    columns = (in_rows * design.whitening[:, :, None]).reshape(-1, len(chosen))
    absorbed = system.fit(columns)
    remainders = columns - system.columns @ absorbed
    information = remainders.T @ remainders + mixing.T @ outside[:-1, :-1] @ mixing
    scores = remainders.T @ design.residual(estimate.matrix).ravel() + mixing.T @ outside[:-1, -1]

    prior_information = np.broadcast_to(prior_scales, len(chosen)) ** -2.0
    information += np.diag(prior_information)
    lengths = np.sqrt(np.abs(products.diagonal()[chosen]) + prior_information)  # round-off may make a 0 negative
    root = _root_of_inverse(information, np.maximum(lengths, np.finfo(float).tiny ** 0.25))
    standardised = root.T @ scores
    return TermFit(
        coefficients=root @ standardised,
        root=root,
        chi_square=float(standardised @ standardised),
        mixing=mixing,
        in_rows=in_rows,
        estimate=estimate,
        absorbed=absorbed,
    )


def _root_of_inverse(information: Floats, lengths: Floats) -> Floats:
    """R with R Rᵀ = information⁺. A direction counts only above the round-off of columns of these lengths."""
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    kept = values > ROUND_OFF_PRECISION
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None])
