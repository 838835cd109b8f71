"""What an experiment on a known network could show, from the spectrum of its matrix."""

from dataclasses import replace

import numpy as np

from netrecon.equations.block import weighted_sums
from netrecon.equations.evidence import Sampling
from netrecon.equations.noise import Noise
from netrecon.equations.rows import Rows
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.modes import Modes
from netrecon.solve.problem import FINEST, Estimate, Problem
from netrecon.verdict.decision import Priors, with_weight_priors
from netrecon.verdict.judgement import Judgement, judge
from netrecon.verdict.priors.tree import without_loops_through

# A mode counts as excited from this many times the round-off that could feign it, and is known no better than that.
_MARGIN = 10.0


def judge_experiment(truth: Estimate, starts: Floats, priors: Priors, shift: float) -> Judgement:
    """The verdict on endless, exact runs of a known network. Users' constraints see X + shift · I."""
    problem = ideal_problem(truth, starts)
    judgement = judge(problem, truth)
    if priors.tree and judgement.verdict != "unique":
        space = without_loops_through(problem.space, judgement.finding.established)
        judgement = judge(replace(problem, space=space), replace(truth, space=space))
    return with_weight_priors(judgement, priors, shift)


def ideal_problem(truth: Estimate, starts: Floats) -> Problem:
    """The equations of endless, exact runs: X v = λ v for what each start excites of each eigenspace."""
    space, matrix = truth.space, truth.matrix.toarray()
    modes = Modes.of(matrix, truth.capacity)
    order = np.argsort(modes.eigenvalues)
    modes = Modes(eigenvalues := modes.eigenvalues[order], modes.right[:, order], modes.left[order])
    typical_rate = float(np.abs(eigenvalues).max()) or 1.0
    error = 10 * np.sqrt(space.nodes) * EPSILON * typical_rate  # of a backward stable eigendecomposition
    breaks = np.flatnonzero(np.diff(eigenvalues) > 100 * error) + 1
    gaps = np.concatenate([[typical_rate], np.diff(eigenvalues)[breaks - 1], [typical_rate]])
    amplitudes = modes.left @ starts.T
    amplitudes /= np.maximum(np.linalg.norm(amplitudes, axis=0), np.finfo(float).tiny)

    vectors, strengths = [np.zeros((0, space.nodes))], [np.zeros(0)]
    for number, members in enumerate(np.split(np.arange(space.nodes), breaks)):
        excited = amplitudes[members]
        if space.kind.offset and abs(eigenvalues[members[0]]) <= 100 * error:
            excited = excited - excited[:, :1]  # the unknown offset could account for one steady state
        directions, sizes, _ = np.linalg.svd(excited, full_matrices=False)
        # Round-off leaks this much of the other modes into an eigenspace, the more the closer they are.
        clarity = sizes / (error / min(gaps[number], gaps[number + 1]))
        seen = clarity > _MARGIN
        vectors.append((modes.right[:, members] @ directions[:, seen]).T)
        strengths.append(np.minimum(clarity[seen], 1 / FINEST))
    strength = np.concatenate(strengths)
    order = np.argsort(-strength, kind="stable")
    states = np.vstack(vectors)[order] * strength[order, None] / typical_rate

    rank, none = len(states), np.zeros((len(states), 0))
    kept = weighted_sums(states, states @ matrix.T, none, np.zeros((rank, rank)), np.eye(rank))
    noise = Noise.through(matrix, np.ones(space.nodes), np.zeros(space.nodes))
    variances = kept.variances().sum(1)
    everything = kept.states, kept.rates, variances, np.eye(rank)
    rows = Rows(kept, kept.mixed(none.T), strength[order], noise, typical_rate / 2, False, *everything, [])
    return Problem(rows, space, typical_rate / 100, Sampling(exact_samples=space.nodes), levels=_MARGIN)
