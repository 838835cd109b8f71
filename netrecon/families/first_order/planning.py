"""Whether a planned experiment would determine its network: first in theory, and then in a simulated rehearsal."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from netrecon.families.analysis import Analysis
from netrecon.families.first_order.advice.explanation import Explainer, explain
from netrecon.families.first_order.advice.setting import Setting
from netrecon.families.first_order.analysis import analyse_first_order
from netrecon.families.first_order.experiment import judge_experiment, pace_advice
from netrecon.families.first_order.judgement import Criteria
from netrecon.families.first_order.model_tests.criteria import FIRST_ORDER_CRITERIA
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.priors.tree import has_loop
from netrecon.families.first_order.simulation import DEFAULT_GROWTH, DURATION, SAMPLES
from netrecon.families.first_order.space import space_of
from netrecon.families.first_order.systems import WRITTEN_PRECISION
from netrecon.families.options import Options
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.arrays import Floats, Mask
from netrecon.model.capacities import split_capacities
from netrecon.model.errors import InputError
from netrecon.model.flow import transition_matrix
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Cause
from netrecon.model.result import Solvability
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.vocabulary import vocabulary_for
from netrecon.synthetic.setup import Experiment


class Planner:
    """Judges free runs of a first-order network. A family with other dynamics overrides the public methods."""

    criteria: ClassVar[Criteria] = FIRST_ORDER_CRITERIA
    family_explainers: ClassVar[Mapping[Cause, Explainer]] = {}
    # Two phrases of the messages on a network that does not suit the class.
    negative_weights_advice = "give −L in place of L, or use the class symmetric"
    diagonal_term = "leak or a rate of its own"

    def __init__(self, experiment: Experiment, options: Options, allowed: Mask | None) -> None:
        self.experiment = experiment
        self.options = options
        self.allowed = allowed
        self.nodes = experiment.network.nodes
        self.samples = experiment.samples or SAMPLES

    def solvability(self) -> Solvability:
        """The verdict on endless exact runs. If it is unique, a rehearsal tells whether the planned ones would do."""
        options = self.options
        starts = self.experiment.starts
        priors = Priors.of(options)
        links = self._links_in_class()
        self._check_signs_and_priors(links)
        truth, warnings = self._with_diagonal(links)
        judgement = judge_experiment(truth, np.array(starts), priors, self.criteria, options.shown_shift)
        phrasing = Phrasing(vocabulary_for(options.kind.name, directed=options.kind.directed))
        setting = Setting(nodes=self.nodes, class_name=options.name, runs=len(starts), priors=priors, phrasing=phrasing)
        explanation = explain(judgement, setting, self.family_explainers)

        recoverable = False
        reason = explanation.reason
        advice = [explanation.advice] if explanation.advice else []
        if judgement.verdict == "unique":
            reason = "In theory, this experiment determines the network."
            advice = self.sampling_faults(truth)
            if not advice:
                recoverable, advice = self._rehearsed(truth)
        return Solvability(
            nodes=self.nodes,
            network_class=options.name,
            verdict=judgement.verdict,
            cause=judgement.cause,
            reason=reason,
            advice=tuple(advice),
            rank=judgement.problem.rows.rank,
            open_pairs=judgement.links.undetermined_pairs(self.nodes),
            recoverable=recoverable,
            warnings=warnings,
        )

    def sampling_faults(self, truth: Estimate) -> list[str]:
        """The advice on a sampling that rules the plan out without a rehearsal."""
        return []

    def duration_advice(self, truth: Estimate) -> list[str]:
        """A better duration, if that is why the rehearsal failed."""
        if self.options.discrete:
            return []
        return pace_advice(truth, self.experiment.duration or DURATION, self.samples)

    def initial_value_problem(self, truth: Estimate) -> tuple[Floats, Floats, Floats]:
        """The times of the samples, the state matrix, and the starts (run × state). The nodes are the first states."""
        discrete = self.options.discrete
        if discrete:
            times = np.arange(float(self.samples))
        else:
            times = np.linspace(0, self.experiment.duration or DURATION, self.samples)
        shift = self.options.kind.row_shift(discrete=discrete)
        matrix = truth.matrix.toarray() - shift * np.eye(len(self.nodes))
        return times, matrix, np.array(self.experiment.starts)

    def analyse(self, log: Trajectory) -> Analysis:
        """Fit and judge the rehearsal."""
        return analyse_first_order(log, self.options, self.allowed, rehearsal=True)

    def _rehearsed(self, truth: Estimate) -> tuple[bool, list[str]]:
        """Whether a simulation of the plan recovers the network, and the advice."""
        rehearsal = self.analyse(self._simulated_log(truth))
        if rehearsal.assessment.verdict == "unique":
            return True, ["Go ahead: a rehearsal at this sampling and noise recovered it."]
        outcome = f"A rehearsal at this sampling and noise fell short. {rehearsal.explanation.reason}"
        advice = self.duration_advice(truth) or [rehearsal.explanation.advice or ""]
        return False, [" ".join([outcome, *advice])]

    def _simulated_log(self, truth: Estimate) -> Trajectory:
        """The planned runs, with the planned noise. They end early if they would outgrow floating point."""
        times, matrix, starts = self.initial_value_problem(truth)
        states = [starts]
        with np.errstate(over="ignore", invalid="ignore"):
            transition = transition_matrix(matrix, times[1], discrete=self.options.discrete)
            while len(states) < self.samples:
                next_states = states[-1] @ transition.T
                if not np.abs(next_states).max() < DEFAULT_GROWTH:  # also true of NaN
                    break
                states.append(next_states)
        if len(states) < 2:
            raise InputError("The run outgrows floating point within one step. Shorten --duration, or add --samples.")
        runs = np.stack(states, axis=1)[..., : len(self.nodes)].copy()  # run × sample × node
        runs += np.random.default_rng(0).normal(0, self.options.noise or 0, runs.shape)
        return Trajectory(self.nodes, tuple(Run(times[: len(states)], run) for run in runs))

    def _links_in_class(self) -> Estimate:
        """The network's links as unknowns of the class. Raises an `InputError` if they lack the class's symmetry."""
        kind = self.options.kind
        matrix = self.experiment.network.matrix
        space = space_of(kind, len(self.nodes), self.allowed)
        capacity = split_capacities(matrix)[0] if kind.capacities else np.ones(space.nodes)
        weights = matrix * capacity[:, None]
        keys = np.flatnonzero(space.keyed(weights))
        if not kind.directed:
            if not np.allclose(weights, weights.T, rtol=WRITTEN_PRECISION, atol=0):
                raise InputError(
                    f"The network's matrix is not symmetric, as the class {kind.name} needs. Try --directed."
                )
            weights = (weights + weights.T) / 2
        return Estimate(space=space, keys=keys, values=weights.ravel()[keys], capacity=capacity)

    def _check_signs_and_priors(self, links: Estimate) -> None:
        """Raise an `InputError` if the links break the signs of the class, or one of the user's priors."""
        options = self.options
        if not options.kind.signed and (links.values < 0).any():
            raise InputError(f"The network has negative weights; {self.negative_weights_advice}.")
        if options.unweighted and (links.values != 1).any():
            raise InputError("The network has weights other than 1; leave out --unweighted.")
        if options.tree and has_loop(links):
            raise InputError("The network has a loop; leave out --tree.")
        if self.allowed is not None and not self.allowed.ravel()[links.keys].all():
            raise InputError("The network has edges that --candidates rules out.")

    def _with_diagonal(self, links: Estimate) -> tuple[Estimate, tuple[str, ...]]:
        """The links with the network's diagonal terms, as far as the class has any; and warnings on those."""
        kind = self.options.kind
        network = self.experiment.network
        terms = self._diagonal_terms(links)
        if kind.diagonal == "none":
            if np.abs(terms).max() > WRITTEN_PRECISION * np.abs(network.matrix).max():
                return links, (f"The matrix's diagonal is not that of the class {kind.name}, which was used instead.",)
            return links, ()
        truth = links.joined(links.space.diagonal_keys())
        on_diagonal = ~truth.space.is_pair(truth.keys)
        truth.values[on_diagonal] = np.maximum(-terms, 0) if kind.diagonal == "leak" else terms
        if network.edges_only:
            return truth, (f"An edge list has no diagonal, so no node has a {self.diagonal_term}.",)
        return truth, ()

    def _diagonal_terms(self, links: Estimate) -> Floats:
        """For each node, the part of the network's diagonal that is not due to the links, times the capacity."""
        diagonal = self.experiment.network.matrix.diagonal()
        if not diagonal.any():
            # A diagonal of zeros says nothing, as in a matrix that only lists the weights.
            return np.zeros(len(diagonal))
        return np.asarray((diagonal - self.options.shown_shift - links.matrix.diagonal()) * links.capacity)
