"""What an experiment on a known network could show, from the spectrum of its matrix."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrecon.families.first_order.decision import with_weight_priors
from netrecon.families.first_order.judge import judge
from netrecon.families.first_order.judgement import Criteria, Judgement
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.priors.tree import without_loops_through
from netrecon.lyapunov.block import weighted_sums
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.noise import Noise
from netrecon.lyapunov.problem import ROUND_OFF_PRECISION, Problem, Sampling
from netrecon.lyapunov.square_root import Rows
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.modes import Modes

# A mode counts as excited from this many times the amplitude that round-off could give it. It is also the error level
# of the equations, since no mode is known better than that.
_ROUND_OFF_MARGIN = 10.0
# The advised duration, in time constants of a typical node. The slow modes of a network need several times as long as
# a node does.
_TIME_CONSTANTS = 20


class _ExcitedSubspace(NamedTuple):
    """The directions of the state space that the runs reach."""

    directions: Floats  # direction × node
    strengths: Floats  # of each direction, as a multiple of its round-off error
    fastest_rate: float  # the largest eigenvalue of X in size, or a bound on it


def judge_experiment(truth: Estimate, starts: Floats, priors: Priors, criteria: Criteria, shift: float) -> Judgement:
    """The judgement of endless, exact runs of a known network from these starts (run × node).

    The constraints of a custom class are stated for X + shift · I.
    """
    problem = ideal_problem(truth, starts)
    judgement = judge(problem, truth, criteria)
    if priors.tree and judgement.verdict != "unique":
        space = without_loops_through(problem.space, judgement.finding.established)
        judgement = judge(replace(problem, space=space), replace(truth, space=space), criteria)
    return with_weight_priors(judgement, priors, shift)


def pace_advice(truth: Estimate, duration: float, samples: int) -> list[str]:
    """Advise another duration, if the run is shorter than a typical time constant, or gives that under ten samples."""
    rate = float(np.median(abs(truth.matrix).sum(1))) / 2
    most_time_constants = (samples - 1) / 10
    if not rate or most_time_constants < 2 or 1 <= rate * duration <= most_time_constants:
        return []
    advised = min(_TIME_CONSTANTS, 0.9 * most_time_constants) / rate  # 0.9 leaves room for the rounding
    rounded = float(f"{advised:.2g}")
    return [
        f"A typical node has a time constant of about {1 / rate:.2g}, and the planned run has {samples:,} samples over "
        f"a duration of {duration:g}. Try --duration {rounded:g}."
    ]


def ideal_problem(truth: Estimate, starts: Floats) -> Problem:
    """The equations of endless, exact runs: y = X z for each direction z that the starts (run × node) excite.

    Each z is as long as its direction is strong, and each y has an error of variance 1 that stands for round-off.
    """
    space = truth.space
    matrix = truth.matrix.toarray()
    if space.kind.directed:
        excited = _controllable_subspace(matrix, starts, has_offset=space.kind.offset)
    else:
        excited = _excited_eigenspaces(truth, starts)
    strongest_first = np.argsort(-excited.strengths, kind="stable")
    strengths = excited.strengths[strongest_first]
    states = excited.directions[strongest_first] * strengths[:, None] / excited.fastest_rate

    rank = len(states)
    no_drivers = np.zeros((rank, 0))
    no_state_noise = np.zeros((rank, rank))
    unit_rate_noise = np.eye(rank)
    block = weighted_sums(states, states @ matrix.T, no_drivers, no_state_noise, unit_rate_noise)
    rows = Rows(
        kept=block,
        driving=block.combined(np.zeros((0, rank))),
        signal_to_noise=strengths,
        noise=Noise.for_matrix(matrix, np.ones(space.nodes), np.zeros(space.nodes)),
        typical_rate=excited.fastest_rate / 2,
        noisy_states=False,
        all_states=block.states,
        all_rates=block.rates,
        all_variances=block.variances().sum(axis=1),
        directions=np.eye(rank),
        combinations=[],
        whiteners=[],
        driver_basis=no_drivers,
    )
    return Problem(
        rows=rows,
        space=space,
        slowest_rate=excited.fastest_rate / 100,
        sampling=Sampling(exact_samples=space.nodes),
        levels=_ROUND_OFF_MARGIN,
    )


def _excited_eigenspaces(truth: Estimate, starts: Floats) -> _ExcitedSubspace:
    """For an undirected network: the span of the starts' components in each eigenspace of X, by SVD."""
    space = truth.space
    modes = _sorted_modes(truth)
    eigenvalues = modes.eigenvalues
    fastest_rate = float(np.abs(eigenvalues).max()) or 1.0
    # The error of a backward stable eigendecomposition. Eigenvalues within a hundred times that count as equal.
    round_off = 10 * np.sqrt(space.nodes) * EPSILON * fastest_rate
    tolerance = 100 * round_off
    boundaries = np.flatnonzero(np.diff(eigenvalues) > tolerance) + 1
    eigenspaces = np.split(np.arange(space.nodes), boundaries)
    # Eigenspace k lies between the gaps k and k + 1.
    gaps = np.concatenate([[fastest_rate], np.diff(eigenvalues)[boundaries - 1], [fastest_rate]])
    all_amplitudes = modes.left @ starts.T  # mode × run
    all_amplitudes /= np.maximum(np.linalg.norm(all_amplitudes, axis=0), np.finfo(float).tiny)

    directions = [np.zeros((0, space.nodes))]
    strengths = [np.zeros(0)]
    for number, members in enumerate(eigenspaces):
        amplitudes = all_amplitudes[members]
        if space.kind.offset and abs(eigenvalues[members[0]]) <= tolerance:
            amplitudes = amplitudes - amplitudes[:, :1]  # the unknown offset could account for one steady state
        basis, singular_values, _ = np.linalg.svd(amplitudes, full_matrices=False)
        # Round-off mixes this much of the other modes into an eigenspace, the more the closer they are.
        mixing = round_off / min(gaps[number], gaps[number + 1])
        signal_to_error = singular_values / mixing
        is_excited = signal_to_error > _ROUND_OFF_MARGIN
        directions.append((modes.right[:, members] @ basis[:, is_excited]).T)
        strengths.append(np.minimum(signal_to_error[is_excited], 1 / ROUND_OFF_PRECISION))
    return _ExcitedSubspace(np.vstack(directions), np.concatenate(strengths), fastest_rate)


def _sorted_modes(truth: Estimate) -> Modes:
    """The modes of X, in ascending order of their eigenvalues."""
    modes = Modes.of(truth.matrix.toarray(), truth.capacity)
    order = np.argsort(modes.eigenvalues)
    return Modes(eigenvalues=modes.eigenvalues[order], right=modes.right[:, order], left=modes.left[order])


def _controllable_subspace(matrix: Floats, starts: Floats, *, has_offset: bool) -> _ExcitedSubspace:
    """For a directed network: the controllable subspace of X, with the starts in the role of the input matrix.

    Uncontrollable directions are deflated until there are none, which also handles defective modes.
    """
    largest_row_sum = float(np.abs(matrix).sum(axis=1).max()) or 1.0
    excitation = starts.T / np.maximum(np.linalg.norm(starts, axis=1), np.finfo(float).tiny)  # node × run
    if has_offset:
        # An unknown offset hides where the runs come to rest, so only their movement X x₀ counts.
        excitation = (matrix / largest_row_sum) @ excitation
    basis = np.eye(len(matrix))
    while basis.size:
        reduced_matrix = basis.T @ matrix @ basis / largest_row_sum
        uncontrollable = _uncontrollable_directions(reduced_matrix, basis.T @ excitation)
        vectors, singular_values, _ = np.linalg.svd(uncontrollable)
        rank = int((singular_values > 0.1).sum())
        if not rank:
            break
        basis = basis @ vectors[:, rank:]
    strengths = np.full(basis.shape[1], 1 / (100 * ROUND_OFF_PRECISION))
    return _ExcitedSubspace(basis.T, strengths, largest_row_sum)


def _uncontrollable_directions(matrix: Floats, excitation: Floats) -> Floats:
    """Real columns that span the q with  qᵀ (X − λI) = 0  and  qᵀ x₀ = 0  for all starts x₀. No run excites those.

    This is the test of Popov, Belevitch and Hautus. It is run at each multiple eigenvalue, and at each whose left
    eigenvector is nearly orthogonal to the starts.
    """
    size = len(matrix)
    eigenvalues, left_vectors = np.linalg.eig(matrix.T)
    # Round-off splits a double eigenvalue by about √ε, but leaves the mean of the two unchanged.
    close = np.abs(eigenvalues - eigenvalues[:, None]) < _ROUND_OFF_MARGIN * np.sqrt(EPSILON)
    is_multiple = close.sum(axis=1) > 1
    is_barely_excited = np.linalg.norm(left_vectors.T @ excitation, axis=1) < np.sqrt(EPSILON)
    columns = [np.zeros((size, 0))]
    for cluster in np.unique(close[is_multiple | is_barely_excited], axis=0):
        pencil = np.hstack([matrix - eigenvalues[cluster].mean() * np.eye(size), excitation])
        vectors, singular_values, _ = np.linalg.svd(pencil, full_matrices=False)
        null_vectors = vectors[:, singular_values < ROUND_OFF_PRECISION]
        columns.append(np.real(null_vectors))
        columns.append(np.imag(null_vectors))
    return np.hstack(columns)
