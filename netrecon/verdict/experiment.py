"""What an experiment on a known network could show, from the spectrum of its matrix."""

import numpy as np

from netrecon.equations.block import weighted_sums
from netrecon.equations.curves import Modes
from netrecon.equations.rows import Noise, Rows
from netrecon.model.arrays import EPSILON, Floats
from netrecon.solve.problem import FINEST, Estimate, Problem


def ideal_problem(truth: Estimate, starts: Floats) -> Problem:
    """The equations of endless, exact runs: X v = λ v for what each start excites of each eigenspace."""
    space, matrix = truth.space, truth.matrix.toarray()
    modes = Modes.of(matrix, truth.capacity)
    eigenvalues = modes.eigenvalues
    pace = float(np.abs(eigenvalues).max()) or 1.0
    error = 10 * np.sqrt(space.nodes) * EPSILON * pace  # of a backward stable eigendecomposition
    breaks = np.flatnonzero(np.diff(eigenvalues) > 100 * error) + 1
    gaps = np.concatenate([[pace], np.diff(eigenvalues)[breaks - 1], [pace]])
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
        seen = clarity > 10
        vectors.append((modes.right[:, members] @ directions[:, seen]).T)
        strengths.append(np.minimum(clarity[seen], 1 / FINEST))
    strength = np.concatenate(strengths)
    order = np.argsort(-strength, kind="stable")
    states = np.vstack(vectors)[order] * strength[order, None] / pace

    rank, none = len(states), np.zeros((len(states), 0))
    kept = weighted_sums(states, states @ matrix.T, none, np.zeros((rank, rank)), np.eye(rank))
    noise = Noise.through(matrix, np.ones(space.nodes), np.zeros(space.nodes))
    variances = kept.variances().sum(1)
    rows = Rows(kept, kept.mixed(none.T), strength[order], noise, pace / 2, False, kept.states, kept.rates, variances)
    return Problem(rows, space, pace / 100)
