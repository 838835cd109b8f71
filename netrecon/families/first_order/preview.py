"""The measured and the simulated values of a few nodes, for the figure."""

import numpy as np

from netrecon.fitting.first_stretches import tick_of
from netrecon.fitting.row_builder import RowBuilder
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.steps import driver_columns
from netrecon.model.arrays import Floats
from netrecon.model.fitted import FittedModel
from netrecon.model.result import Preview
from netrecon.model.shown_nodes import shown_nodes
from netrecon.model.trajectory import Trajectory
from netrecon.preprocessing.cleaning import interpolated

# The most nodes and samples that the figure shows.
PREVIEW_NODES = 6
PREVIEW_SAMPLES = 1001


def preview(log: Trajectory, builder: RowBuilder, estimate: Estimate, gains: Floats, explained: Floats) -> Preview:
    """Simulate a few nodes from their first sample, each with its neighbours and the inputs as they were measured.

    `gains` is driver × node, and `explained` is the share of each node's change that the fit explains.
    """
    excerpt = builder.head
    discrete = builder.plan.discrete
    times = excerpt.times[:PREVIEW_SAMPLES]
    nodes = shown_nodes(explained, PREVIEW_NODES)
    states = interpolated(times, excerpt.states[:PREVIEW_SAMPLES])
    inputs = interpolated(times, excerpt.inputs[:PREVIEW_SAMPLES])

    rows = estimate.matrix[nodes].toarray()
    diagonal = rows[np.arange(len(nodes)), nodes]
    from_neighbours = states @ rows.T - diagonal * states[:, nodes]  # at each sample
    from_drivers = driver_columns(inputs) @ builder.driver_mix() @ gains[:, nodes]  # the mean over each step
    no_step_follows = np.zeros((1, len(nodes)))
    forcing = np.hstack([from_neighbours, np.vstack([from_drivers, no_step_follows])])

    model = _uncoupled_model(diagonal - builder.shift, discrete=discrete)
    first_states = states[0, nodes]
    start = model.bank.at_rest(np.append(first_states, forcing[0]))
    simulated = np.vstack([first_states, model.simulate(start, times, forcing[1:])])

    time_unit = tick_of(log) if discrete else 1
    log_times = log.runs[excerpt.run].times[excerpt.row] + times * time_unit
    measured = excerpt.states[:PREVIEW_SAMPLES, nodes]
    return Preview(nodes=nodes, times=log_times, measured=measured, fitted=simulated, run=excerpt.run)


def _uncoupled_model(rates: Floats, *, discrete: bool) -> FittedModel:
    """dxᵢ/dt = rateᵢ xᵢ + pᵢ + qᵢ, with the inputs p and then q. Within a step, p moves linearly and q is held."""
    count = len(rates)
    identity = np.eye(count)
    no_offset = np.zeros((count, 1))
    ramps = np.repeat([not discrete, False], count)
    tick = 1.0 if discrete else 0.0
    return FittedModel.from_matrices(np.diag(rates), np.hstack([identity, identity, no_offset]), ramps, tick)
