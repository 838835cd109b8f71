"""A fit with no constraint on signs or symmetry. The faults of sensors show in it, where the class would hide them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrecon.families.first_order.space import space_of
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import Floats, Mask
from netrecon.model.classes import GENERAL
from netrecon.solvers.linear_algebra import scaled_pseudoinverse


class Terms(NamedTuple):
    """The gains (node × signal) of some signals and of their derivatives, each with its standard errors."""

    gains: Floats
    errors: Floats
    derivative_gains: Floats
    derivative_errors: Floats


@dataclass(frozen=True)
class FreeFit:
    """The least-squares fit of  x″ = X x + V x′ + B u + B′ u′ + b  to the whitened rows, node by node."""

    nodes: Terms  # X and V
    inputs: Terms  # B and B′

    @classmethod
    def of(cls, rows: Rows, allowed: Mask | None = None) -> "FreeFit":
        """`allowed` (node × node) marks the entries of X and V that are fitted beside the diagonal; by default all."""
        nodes = rows.nodes
        driving = rows.driving
        drivers = driving.drivers.shape[1]
        # The columns are [x | 1, u, u′, x′]. The drivers are 0 in the rows that they were projected out of.
        projected = np.pad(rows.all_states, ((0, 0), (0, drivers)))
        regressors = np.vstack([projected, np.hstack([driving.states, driving.drivers])])
        targets = np.vstack([rows.all_rates, driving.rates])
        values: Floats = np.zeros((nodes, nodes + drivers))
        errors: Floats = np.zeros(values.shape)
        if allowed is None:
            values, errors = _regression(regressors, targets, rows.mean_variances(), len(projected))
        else:
            for node, sources in enumerate(allowed | np.eye(nodes, dtype=bool)):
                used = np.concatenate([sources, np.ones(drivers - nodes, bool), sources])
                values[node, used], errors[node, used] = _regression(
                    regressors[:, used], targets[:, [node]], rows.mean_variances()[[node]], len(projected)
                )

        inputs = (drivers - nodes - 1) // 2
        column_edges = np.cumsum([nodes, 1, inputs, inputs])
        matrix, _, gains, derivative_gains, damping = np.hsplit(values, column_edges)
        matrix_errors, _, gain_errors, derivative_errors, damping_errors = np.hsplit(errors, column_edges)
        return cls(
            nodes=Terms(matrix, matrix_errors, damping, damping_errors),
            inputs=Terms(gains, gain_errors, derivative_gains, derivative_errors),
        )

    @property
    def matrix(self) -> Floats:
        """X."""
        return self.nodes.gains

    @cached_property
    def critical_value(self) -> float:
        """The number of standard errors that make an entry significant."""
        return space_of(GENERAL, len(self.matrix)).critical_value()

    @cached_property
    def links(self) -> Mask:
        """The pairs (node × node) whose two entries of X are significant and of one sign."""
        significant = np.abs(self.matrix) > self.critical_value * self.nodes.errors
        np.fill_diagonal(significant, val=False)
        return np.asarray(significant & significant.T & (self.matrix * self.matrix.T > 0))


def _regression(regressors: Floats, targets: Floats, variances: Floats, rows: int) -> tuple[Floats, Floats]:
    """The coefficients R⁺ Y and their standard errors (both target × regressor), from so many independent rows.

    The variance of a target's errors is that of its residual, and at least the noise model's, which is in `variances`.
    """
    inverse = scaled_pseudoinverse(regressors)
    coefficients = inverse @ targets
    residual_squares = ((targets - regressors @ coefficients) ** 2).sum(0)
    freedom = max(rows - regressors.shape[1], 1)
    deviations = np.sqrt(np.maximum(residual_squares / freedom, variances))
    return coefficients.T, np.outer(deviations, np.linalg.norm(inverse, axis=1))
