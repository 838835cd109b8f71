"""The test for terms that the class leaves out, and that would bias its weights without showing in the residual.

A little inertia, a sensor's lag and a solver's step all add c X² x to the equation. A link that saturates, as a sine
does, adds c Σ_j X_ij (x_j − x_i)³. This is Ramsey's test: the free runs are fitted again with both terms, and if they
are significant, each interval must also hold that of the longer regression.

The test (Ramsey, 1969) has the level 5%. A term that is too small to be significant can still shift the weights by
about one standard error, and no interval allows for that.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import chdtri

from netrecon.families.first_order.examination.capacity_changes import at_unit_mean_capacity
from netrecon.families.first_order.fit.capacities import free_capacity_keys
from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.fit.search import is_refittable
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.rows.noisy import NoisyRowBuilder
from netrecon.fitting.finding import Finding
from netrecon.fitting.model_tests import Failure
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.design import Design
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats
from netrecon.model.chances import SIGNIFICANCE, Z_95
from netrecon.model.reasons import Reason


def omitted_terms(fit: Fit, judgement: Judgement) -> Failure | None:
    """On noisy free runs: widen the intervals if the omitted terms are significant, and fail the edges they explain."""
    builder = fit.builder
    if not isinstance(builder, NoisyRowBuilder) or builder.discrete:
        return None
    if builder.summary.step_blocks or not builder.summary.weak_form_runs:
        return None
    problem = judgement.problem
    finding = judgement.finding
    has_determined_edge = (finding.determined & finding.pairs).any()
    if not has_determined_edge or not is_refittable(problem, finding.estimate):
        return None
    bias_and_margins = _omitted_variable_bias(builder, problem, finding.estimate)
    if bias_and_margins is None:
        return None
    bias, margins = bias_and_margins
    return failure_from_bias(problem, finding, bias, margins)


def _omitted_variable_bias(
    builder: NoisyRowBuilder, problem: Problem, listed: Estimate
) -> tuple[Floats, Floats] | None:
    """For each listed unknown, its bias and the 95% margin of that bias. None if the terms are not significant.

    With the design A and the terms' columns T, the coefficients c come from a regression of the residual on the part of
    T that A does not explain (Frisch–Waugh–Lovell). They are tested by χ², and the bias is A⁺ T c.
    """
    estimate = listed.only(listed.values != 0).joined(free_capacity_keys(listed))
    design = problem.design(estimate)
    columns = _term_columns(builder, problem, design, estimate.matrix)
    system = problem.least_squares(design, estimate)
    partial_columns = system.residual_of(columns)
    residual = system.residual_of(design.residual(estimate.matrix).ravel())

    lengths = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    scaled_inverse = np.linalg.pinv(partial_columns / lengths)
    coefficients = scaled_inverse @ residual / lengths
    chi_squared = np.sum((partial_columns @ coefficients) ** 2)
    if chi_squared < chdtri(columns.shape[1], SIGNIFICANCE):
        return None

    is_listed = np.isin(estimate.keys, listed.keys)
    is_fitted = np.isin(listed.keys, estimate.keys)
    bias_per_term = at_unit_mean_capacity(estimate, system.fit(columns))[is_listed]  # unknown × term
    bias = np.zeros(len(listed.keys))
    bias[is_fitted] = bias_per_term @ coefficients
    margins = np.zeros(len(listed.keys))
    margins[is_fitted] = Z_95 * np.linalg.norm((bias_per_term / lengths) @ scaled_inverse, axis=1)
    return bias, margins


def _term_columns(builder: NoisyRowBuilder, problem: Problem, design: Design, matrix: csr_array) -> Floats:
    """Equation × term: the whitened columns of X² x and, in a diffusive class, of the cubic link."""
    terms = [matrix @ (matrix @ design.states)]
    if problem.space.kind.diffusive:
        terms.append(builder.rates_of_term(problem.rows, lambda states: _cubic_term(matrix, states)).T)
    return np.column_stack([(term * design.whitening).ravel() for term in terms])


def _cubic_term(matrix: csr_array, states: Floats) -> Floats:
    """Sample × node: Σ_j X_ij (x_j − x_i)³."""
    entries = matrix.tocoo()
    positions = (entries.row, np.arange(entries.nnz))
    weighted_row_sums = coo_array((entries.data, positions), (matrix.shape[0], entries.nnz))
    cubed_differences = (states.T[entries.col] - states.T[entries.row]) ** 3
    return np.asarray(weighted_row_sums @ cubed_differences).T


def failure_from_bias(problem: Problem, finding: Finding, bias: Floats, margins: Floats) -> Failure:
    """Join each interval with that of the longer regression. A pair fails if that holds 0, or if it is mostly bias."""
    values = finding.estimate.values
    corrected = values - bias
    low = np.minimum(finding.low, corrected - np.hypot(values - finding.low, margins))
    high = np.maximum(finding.high, corrected + np.hypot(finding.high - values, margins))

    includes_zero = (low <= 0) & (high >= 0)
    mostly_bias = 2 * bias * values > values**2
    spurious = finding.pairs & (includes_zero | mostly_bias)
    low = np.where(spurious, np.minimum(low, 0), low)
    high = np.where(spurious, np.maximum(high, 0), high)
    low = np.where(problem.space.is_bounded(finding.estimate.keys), low.clip(0), low)
    return Failure(Reason.MODEL_ERROR, spurious, interval=(low, high))
