"""A first-order result as a model that can be run and monitored."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netrecon.families.dynamics import Dynamics
from netrecon.fitting.grid import Grid, averaging, usual_step
from netrecon.forecasting.held_out import HeldOutSteps, cross_validated, in_sample_steps
from netrecon.forecasting.hidden_nodes import steps_with_hidden_nodes
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.classes import REAL_DRIFT
from netrecon.model.fitted import FittedModel
from netrecon.model.hidden_nodes import HiddenModes
from netrecon.model.network import Network
from netrecon.model.schema import Part
from netrecon.model.trajectory import Trajectory
from netrecon.monitoring.predictor import HiddenNetwork, Predictor, Reference, link_weights, watched_pairs

# How many matrices are drawn within the intervals. Their spread is then known to a third.
_DRAWN_MATRICES = 4
# Where the class holds, interpolation between the samples can change a link by up to this share.
_IDEAL_DRIFT = 0.02
# An input acts on one node if its gain there is this many times that at any other node.
_DOMINANCE = 7
# Over this share of a time constant, the mean of a step is that of its ends to 2%, which is the drift above.
_SHORT_STEP = 0.5
# Five stretches of twelve steps, the least that can be judged.
_LEAST_ROWS = 60


@dataclass(frozen=True)
class FirstOrderModel(Dynamics):
    """All of the model  dx/dt = X x + B u + b  but the matrix X, which the baseline holds."""

    gains: Floats  # B, node × input
    offset: Floats  # b
    capacity: Floats
    ramps: Mask  # the inputs that move in a straight line between samples
    diffusive: bool
    discrete: bool
    driven: bool  # inputs or random forcing acted in the log

    PART: ClassVar[Part] = Part(
        "drive",
        {
            "gains": "gains",
            "offset": "offset",
            "capacity": "capacity",
            "ramps": "ramps",
            "diffusive": "diffusive",
            "discrete": "discrete",
            "driven": "driven",
        },
    )

    def fitted(self, baseline: Baseline) -> FittedModel:
        """The fitted model also makes the forecasts, since it is stable by its signs, or grows because the data do."""
        matrix = baseline.network.matrix
        drive = np.column_stack([self.gains, self.offset])
        if self.discrete:
            change = matrix - np.eye(len(matrix))
            return FittedModel.from_matrices(change, drive, self.ramps, baseline.record.excerpt.step)
        return FittedModel.from_matrices(matrix, drive, self.ramps)

    def rc_capacities(self, baseline: Baseline) -> Floats | None:
        return self.capacity if self.diffusive and not baseline.network.directed else None

    def alternative_matrices(self, baseline: Baseline) -> list[Floats]:
        if self.driven:
            return []
        return matrices_within_intervals(baseline.network, self.capacity, diffusive=self.diffusive)

    def is_from_free_runs(self) -> bool:
        return not self.driven

    def check_warnings(self, baseline: Baseline) -> tuple[str, ...]:
        if baseline.network.verdict == "misfit":
            return ("The baseline is a misfit, so only large changes show. Follow the advice in its report.",)
        return ()

    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        """The errors of a driven log are cross-validated. A free run has no rows to spare for that."""
        steps = steps_with_hidden_nodes(baseline) if baseline.network.hidden else in_sample_steps(baseline)
        if not self.driven or len(steps.values) < 2:
            return steps
        return cross_validated(steps, _used_terms(baseline), baseline.samples)

    def reference(self, baseline: Baseline) -> Reference:
        network = baseline.network
        grid = _monitoring_grid(baseline.excerpt_log, network.matrix, self)
        measured = slice(len(baseline.nodes))
        all_weights, widths = link_weights(network)
        weights = all_weights[measured, measured]
        hidden = None
        if network.hidden:
            modes = baseline.hidden_modes(baseline.model, grid.tick, grid.averaged)
            hidden = self._hidden_network(baseline, modes)
            model = modes.model
        else:
            model = baseline.model.sampled(grid.tick, grid.averaged)
        predictor = Predictor(
            model=model,
            driven=self.driven,
            has_levels=self.driven,
            variance=np.zeros(len(weights)),
            spread=baseline.spreads,
            inflow=self._inflow(model),
            diffusive=self.diffusive,
            directed=network.directed,
            input_nodes=self._input_nodes(len(baseline.nodes)),
            weights=weights,
            pairs=watched_pairs(weights != 0),
            tolerated_drift=tolerated_drift(network),
            # On a driven baseline, the monitor subtracts the bias that the errors of the fit cause.
            weight_uncertainty=np.zeros(widths.shape) if self.driven else widths,
            hidden=hidden,
        )
        return Reference(predictor, predictor.pieces(baseline.excerpt_log))

    def _hidden_network(self, baseline: Baseline, modes: HiddenModes) -> HiddenNetwork:
        """The whole network, with the means to try a change of it on the monitor's clock."""
        nodes = len(self.capacity)

        def changed(target: int, source: int, size: float) -> FittedModel:
            effects = baseline.model.effects.copy()
            if source >= nodes:
                effects[target, source] *= 1 + size
            else:
                incidence = np.zeros(nodes)
                incidence[source] = -1
                incidence[target] = 1  # a leak has only this end
                effects[:, :nodes] -= size * np.outer(incidence / self.capacity, incidence)
            whole = FittedModel.from_matrices(effects[:, :nodes], effects[:, nodes:], self.ramps)
            return baseline.hidden_modes(whole, modes.tick, modes.averaged).model

        network = baseline.network
        weights, _ = link_weights(network)
        observed_weights = weights * network.observed
        coupled = _used_terms(baseline)[:, : len(baseline.nodes)]
        return HiddenNetwork(network.nodes, observed_weights, network.next_to_hidden, coupled, modes.means, changed)

    def _inflow(self, model: FittedModel) -> Floats:
        """Node × tap: how a unit of flow into a node enters its equation in the sampled model."""
        inflow = np.zeros((model.bank.nodes, model.bank.width))
        if self.discrete:
            inflow[:, 1] = 1 / self.capacity
        else:
            inflow[:, 0] = model.step / self.capacity[: len(inflow)]
        return inflow

    def _input_nodes(self, measured: int) -> Ints:
        """For each input, the one node that it acts on, or −1 if none of the first `measured` nodes dominates."""
        sizes = np.abs(self.gains)
        near_largest = _DOMINANCE * sizes > sizes.max(axis=0)
        acts_on_one_node = (near_largest.sum(axis=0) == 1) & ~near_largest[measured:].any(axis=0)
        return np.where(acts_on_one_node, sizes.argmax(axis=0), -1)


def _used_terms(baseline: Baseline) -> Mask:
    """Measured node × [x u 1]: the logged terms that act on each node, directly or through hidden nodes."""
    used: Mask = baseline.model.effects != 0
    hidden = range(len(baseline.nodes), len(used))
    for node in hidden:
        used |= np.outer(used[:, node], used[node])
    return np.delete(used[: len(baseline.nodes)], hidden, axis=1)


def tolerated_drift(network: Network) -> float:
    """The share by which a weight may change without an alarm. It is larger if the class does not hold exactly."""
    return _IDEAL_DRIFT if network.resolution is not None else REAL_DRIFT


def matrices_within_intervals(network: Network, capacity: Floats, *, diffusive: bool) -> list[Floats]:
    """Some values of X (nodes × nodes) whose weights are drawn uniformly from their intervals."""
    links = network.links
    if links is None:
        return []
    widths = np.nan_to_num(links.high - links.low, posinf=0)
    matrices: list[Floats] = []
    for shares in np.random.default_rng(0).uniform(-0.5, 0.5, (_DRAWN_MATRICES, len(links))):
        change = np.zeros(network.matrix.shape)
        change[links.target, links.source] = shares * widths
        if not network.directed:
            change = change + change.T
        if diffusive:
            change = change - np.diag(change.sum(axis=1))
        matrices.append(network.matrix + change / capacity[:, None])
    return matrices


def _monitoring_grid(log: Trajectory, matrix: Floats, model: FirstOrderModel) -> Grid:
    """The even clock on which a log is monitored.

    Rows are averaged while noise outweighs a step's change, as long as a step stays short beside the fastest node.
    """
    tick = usual_step(log)
    if model.discrete:
        return Grid(log, tick, 1)
    nodes = len(log.nodes)
    longest_run = max(log.runs, key=lambda run: len(run.times))
    samples = len(longest_run.times)
    fastest_change_per_tick = max(tick * np.abs(matrix[:nodes]).max(), np.finfo(float).tiny)
    most_averaged = min(_SHORT_STEP / fastest_change_per_tick, samples / _LEAST_ROWS)
    # Use the second half, since the transient at the start of a free run would hide its noise.
    states = longest_run.values[samples // 2 :][:, :nodes]
    complete_rows = states[np.isfinite(states).all(axis=1)]
    return Grid(log, tick, averaging(complete_rows, nodes, most_averaged))
