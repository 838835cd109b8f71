"""The constant offset and the inputs' gains, once X is known."""

from dataclasses import dataclass

import numpy as np

from netrecon.equations.steps import scaled_inverse, untrapezoid
from netrecon.model.arrays import EPSILON, Floats
from netrecon.solve.design import Design
from netrecon.solve.problem import FINEST, Estimate, Problem


@dataclass(frozen=True)
class Drivers:
    """One row a driver, in the order of the rows' own driver columns, and one column a node."""

    gains: Floats
    errors: Floats  # infinite for a driver that the others can stand in for


def drivers_of(problem: Problem, estimate: Estimate, draws: Floats | None = None) -> Drivers:
    """Bᵀ = U⁺ (Y − Z Xᵀ) on the rows that the drivers U explain.

    `draws` is how noise scatters the estimate's unknowns, which carries over to the gains.
    """
    block, matrix = problem.rows.driving, estimate.matrix
    if not len(block):
        return Drivers(*np.multiply.outer([0, np.inf], np.ones((block.drivers.shape[1], problem.space.nodes))))
    rates = block.rates
    if block.step:
        rates = untrapezoid(rates, matrix.toarray(), estimate.symmetriser, block.step)
    inverse = scaled_inverse(block.drivers)
    rows = block.mixed(inverse)
    gains = inverse @ rates - (matrix @ rows.states.T).T

    shares = problem.rows.noise.shares() * np.reshape(problem.levels, (-1, 1)) ** 2
    variances = np.maximum(shares @ rows.variances(), 0).T + (10 * FINEST * np.abs(gains).max(1, keepdims=True)) ** 2
    if draws is not None:
        states = rows.states.T
        unit = Design(problem.space, states, states, np.ones(states.shape), estimate.capacity, matrix @ states)
        variances += np.mean((unit.columns(estimate.keys) @ draws) ** 2, axis=1).reshape(states.shape).T
    apart = (inverse @ block.drivers).diagonal() > 1 - np.sqrt(EPSILON) * 1e2
    return Drivers(gains, np.where(apart[:, None], np.sqrt(variances), np.inf))
