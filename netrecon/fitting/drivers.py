"""Fit the gains of the drivers, which are the constant offset and the inputs, once X is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import ROUND_OFF_PRECISION, Problem
from netrecon.lyapunov.trapezoid import untrapezoid
from netrecon.model.arrays import EPSILON, Floats
from netrecon.solvers.linear_algebra import scaled_pseudoinverse

# A driver is identifiable if its diagonal entry of U⁺U is this close to 1.
_IDENTIFIABLE_TOLERANCE = np.sqrt(EPSILON) * 1e2


@dataclass(frozen=True)
class Drivers:
    """Gains and their standard errors (driver × node). The drivers are in the order of the rows' driver columns."""

    gains: Floats
    errors: Floats  # infinite for a driver that is a linear combination of the others


def drivers_of(problem: Problem, estimate: Estimate, carried: Callable[[csc_array], Floats] | None = None) -> Drivers:
    """The least-squares gains  Bᵀ = U⁺ (Y − Z Xᵀ),  on the rows that the drivers U (row × driver) explain.

    `carried` maps linear functions of the estimate's unknowns (function × unknown) to their standard errors. If it is
    given, the errors of X are propagated to the gains, which are such functions.
    """
    block = problem.rows.driving
    matrix = estimate.matrix
    if not len(block):
        shape = (block.drivers.shape[1], problem.space.nodes)
        return Drivers(gains=np.zeros(shape), errors=np.full(shape, np.inf))
    rates = block.rates
    if block.step:
        rates = untrapezoid(rates, matrix.toarray(), estimate.symmetriser, block.step)
    pseudoinverse = scaled_pseudoinverse(block.drivers)
    driver_rows = block.combined(pseudoinverse)  # one row for each driver
    gains = pseudoinverse @ rates - (matrix @ driver_rows.states.T).T

    noise_factors = problem.rows.noise.covariance_factors() * np.reshape(problem.levels, (-1, 1)) ** 2
    round_off = 10 * ROUND_OFF_PRECISION * np.abs(gains).max(1, keepdims=True)
    variances = np.maximum(noise_factors @ driver_rows.variances(), 0).T + round_off**2
    if carried is not None:
        states = driver_rows.states.T
        jacobian = jacobian_of_product(problem, estimate, states)
        variances += carried(jacobian).reshape(states.shape).T ** 2
    identifiable = (pseudoinverse @ block.drivers).diagonal() > 1 - _IDENTIFIABLE_TOLERANCE
    return Drivers(gains, np.where(identifiable[:, None], np.sqrt(variances), np.inf))


def jacobian_of_product(problem: Problem, estimate: Estimate, states: Floats) -> csc_array:
    """The derivative of X · states (node × driver, flattened) with respect to each of the estimate's unknowns."""
    unused_rates = states
    unit_whitening = np.ones(states.shape)
    design = Design(problem.space, states, unused_rates, unit_whitening, estimate.capacity, estimate.matrix @ states)
    return design.columns(estimate.keys)
