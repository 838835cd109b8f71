"""The test for inputs that are computed from the reading of a node, as under a controller with a fixed set point."""

import numpy as np

from netrecon.families.first_order.fit.refine import Fit
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.row_builder import RowBuilder
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.problem import NOISE_MARGIN
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.reasons import Reason
from netrecon.preprocessing.cleaning import interpolated
from netrecon.preprocessing.precision import rounding_noise
from netrecon.solvers.linear_algebra import regression_residual

# The least R² of an input that follows a node. Signals that agree within the noise say nothing of each other unless
# they move ten times as far as that noise.
_MIN_R_SQUARED = 0.99


def input_follows_node(fit: Fit, judgement: Judgement) -> Failure | None:
    """Fail if an input is made from a reading. It then holds that reading's noise, which the rows do not allow for."""
    following = proportional_inputs(fit.builder, fit.problem.rows.noise)
    if not following and judgement.misfit:
        following = pi_controlled_inputs(fit.builder)
    if following and not judgement.finding.unidentifiable.any():
        return Failure(Reason.NOT_IDENTIFIABLE)
    return None


def proportional_inputs(builder: RowBuilder, noise: Noise) -> dict[int, int]:
    """Map each input that is  u = a y + c  for one node's reading y, to within the noise, to that node."""
    excerpt = builder.head
    if not builder.driven or not excerpt.inputs.shape[1]:
        return {}
    states = interpolated(excerpt.times, excerpt.states)
    inputs = interpolated(excerpt.times, excerpt.inputs)
    state_deviations = _standard_deviations(states)
    input_deviations = _standard_deviations(inputs)
    standard_states = (states - states.mean(axis=0)) / state_deviations
    standard_inputs = (inputs - inputs.mean(axis=0)) / input_deviations
    r_squared = (standard_inputs.T @ standard_states / len(states)) ** 2  # input × node

    # The share of the variance that sensor noise, the input's rounding and round-off would leave unexplained.
    input_rounding = np.array([rounding_noise(column[:, None]) for column in inputs.T])
    sensor_shares = (noise.measurement[: states.shape[1]] / state_deviations) ** 2
    rounding_shares = (input_rounding / input_deviations) ** 2
    noise_shares = sensor_shares + rounding_shares[:, None] + np.sqrt(EPSILON)

    follows = (r_squared > _MIN_R_SQUARED) & (1 - r_squared <= NOISE_MARGIN**2 * noise_shares)
    follows[builder.prescribed_inputs] = False
    return {int(number): int(r_squared[number].argmax()) for number in np.flatnonzero(follows.any(axis=1))}


def pi_controlled_inputs(builder: RowBuilder) -> dict[int, int]:
    """Map each input that a PI controller with a fixed set point makes from one node's readings y to that node.

    For such an input,  u[k] − u[k−1] = a y[k] + b y[k−1] + c  holds to the last logged digit. It is tested by
    regression, on the node whose steps correlate best with those of the input.
    """
    excerpt = builder.head
    if not builder.driven or not excerpt.inputs.shape[1]:
        return {}
    nodes = excerpt.states.shape[1]
    values = np.hstack([excerpt.states, excerpt.inputs])
    steps = np.diff(values, axis=0)
    complete = np.isfinite(steps).all(axis=1)
    if complete.sum() < BLOCKS:
        return {}
    previous = values[:-1][complete]
    centred_previous = previous - previous.mean(axis=0)
    steps = steps[complete]
    steps = steps - steps.mean(axis=0)
    step_deviations = _standard_deviations(steps)

    def rounding_share(column: int) -> float:
        """The share of the variance of this column's steps that is rounding. A step holds that of two samples."""
        return float(2 * (rounding_noise(previous[:, [column]]) / step_deviations[column]) ** 2)

    controlled = {}
    for column in range(nodes, values.shape[1]):
        node = int(np.abs(steps[:, column] @ steps[:, :nodes] / step_deviations[:nodes]).argmax())
        regressors = np.column_stack([steps[:, node], centred_previous[:, node]])
        residual, _ = regression_residual(steps[:, [column]], regressors)
        unexplained_share = np.mean(residual**2) / step_deviations[column] ** 2
        noise_limit = NOISE_MARGIN**2 * (rounding_share(column) + rounding_share(node)) + np.sqrt(EPSILON)
        if steps[:, column].any() and unexplained_share <= min(noise_limit, 1 - _MIN_R_SQUARED):
            controlled[column - nodes] = node
    return controlled


def _standard_deviations(values: Floats) -> Floats:
    """The standard deviation of each column, kept above 0 so that it can be divided by."""
    return np.asarray(np.maximum(values.std(axis=0), np.finfo(float).tiny ** 0.5))
