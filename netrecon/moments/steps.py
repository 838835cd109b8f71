"""Rows for exact data: each step's change against the state's mean over that step.

Differences of exact samples lose no digits, so these rows keep more of them than any weak form.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.flow import accumulated, carried
from netrecon.model.modes import Modes
from netrecon.moments.block import Block, weighted_sums
from netrecon.moments.exponentials import narrowed, span
from netrecon.moments.quadrature import step_means
from netrecon.preprocessing.cleaning import Stretch

_MOST_CONDITION = 1e4  # of the modes' vectors, whose round-off enters the correction squared
_SERIES_RADIUS = 0.9  # up to which the series of artanh takes a few hundred terms at most


def driver_columns(inputs: Floats) -> Floats:
    """For each step: 1, the inputs at its start, and their change over it."""
    return np.hstack([np.ones((len(inputs) - 1, 1)), inputs[:-1], np.diff(inputs, axis=0)])


def unexplained(targets: Floats, regressors: Floats) -> tuple[Floats, int]:
    """What plain regression leaves of the targets, and its degrees of freedom."""
    lengths = np.linalg.norm(regressors, axis=0)
    basis = span(regressors[:, lengths > 0] / lengths[lengths > 0])
    left = targets - basis @ (basis.T @ targets)
    return left - basis @ (basis.T @ left), len(targets) - basis.shape[1]


def scaled_inverse(columns: Floats) -> Floats:
    """The pseudo-inverse, whatever the columns' units. One that repeats the others to half the digits adds nothing."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny ** 0.5)
    inverse: Floats = np.linalg.pinv(columns / lengths, rcond=np.sqrt(EPSILON)) / lengths[:, None]
    return inverse


def steps(stretch: Stretch, noise: Floats, courses: Floats | None, *, discrete: bool) -> Block:
    """`courses` spans the nodes' time courses, where that is known; it spares decomposing the whole stretch."""
    count, states = len(stretch.times) - 1, stretch.states
    lengths = np.full(count, stretch.step) if stretch.even else np.diff(stretch.times)
    if discrete or stretch.even:
        shares = [1.0, 0.0] if discrete else [0.5, 0.5]
        means = csr_array(diags_array(shares, offsets=[0, 1], shape=(count, count + 1)))
    else:
        means = step_means(stretch.times)
    weights = 1 / np.maximum(noise[1:], noise[:-1])[:, None]
    reference = states[np.abs(states).sum(1).argmin()]
    moving = means @ (states - reference)
    changes = np.diff(states, axis=0)
    drivers = driver_columns(stretch.inputs)

    if courses is None:
        signals = np.hstack([moving, changes, drivers]) * weights
        tests = np.linalg.qr(signals)[0]
    else:
        tests = np.linalg.qr(means @ courses * weights)[0]
    # Strong and weak directions get rows of their own, so that round-off in the strong ones spares the weak.
    rough = (tests * weights).T @ moving + np.outer(tests.T @ weights, reference)
    order = np.linalg.svd(narrowed(rough))[0]
    rows = (tests @ order * weights).T

    of_changes = np.pad(rows / lengths, ((0, 0), (1, 1)))
    block = weighted_sums(
        rows @ moving + np.outer(rows.sum(1), reference),
        (rows / lengths) @ changes,
        rows @ drivers,
        of_states=(means.T @ rows.T).T * noise,
        of_rates=-np.diff(of_changes, axis=1) * noise,
    )
    return replace(block, step=stretch.step if stretch.even and not discrete else 0.0)


def resolves(blocks: list[Block], step: float) -> bool:
    """Whether these rows are free of quadrature error, which holds for fine sampling or for few modes."""
    states, rates = np.vstack([block.states for block in blocks]), np.vstack([block.rates for block in blocks])
    left, sizes, directions = np.linalg.svd(states, full_matrices=False)
    # The rows have noise of about 1; a direction 30 times above all of it shows its rate to a few percent.
    edge = np.sqrt(states.shape[0]) + np.sqrt(states.shape[1])
    complete = len(sizes) == states.shape[1] and sizes[-1] > edge
    clear = sizes > (edge if complete else max(30 * edge, 1e3 * EPSILON * sizes[0]))
    if not clear.any():
        return False
    images = left[:, clear].T @ rates / sizes[clear, None]
    fastest = float(np.linalg.norm(images, 2)) * step
    # Quadrature errors fall on the weakest directions. They are harmless only if the rows reach down to the noise.
    fine = clear.sum() < len(states) - len(blocks)
    if not all(block.step and np.isclose(block.step, blocks[0].step, rtol=1e-9, atol=0) for block in blocks):
        # The ten-point rule is off by 0.002 (λτ)^10, and the corrected trapezoid about as much at five times the
        # step. Up to these limits, that is less than the round-off of weak-form rows.
        return bool(fine) and fastest < (0.5 if all(block.step for block in blocks) else 0.1)
    outside = np.linalg.norm(images - images @ directions[clear].T @ directions[clear]) * step
    # 2 tanh(λτ/2) = 1.99 is a mode that falls 400-fold in a step.
    return bool((fine and fastest < 0.5) or (outside < 1e-3 * fastest and fastest < 1.99))


def trapezoid_matrix(matrix: Floats, capacity: Floats | None, step: float) -> Floats:
    """(2/τ) tanh(Xτ/2), for which trapezoid rows of the step τ hold exactly; X itself for a step of 0.

    The capacities make C X symmetric. Where there are none, tanh(Xτ/2) = (M + I)⁻¹ (M − I) with M = exp(Xτ).
    """
    if not step:
        return matrix
    if capacity is None:
        ahead, unit = carried(matrix, step), np.eye(len(matrix))
        return 2 / step * np.linalg.solve(ahead + unit, ahead - unit)
    modes = Modes.of(matrix, capacity)
    return modes.matrix(2 / step * np.tanh(modes.eigenvalues * step / 2))


def untrapezoid(rates: Floats, matrix: Floats, capacity: Floats | None, step: float) -> Floats:
    """True rates (row × node) from trapezoid ones: times (Xτ/2) coth(Xτ/2), which is (τ/2) (∫ exp(Xs) ds)⁻¹ (M + I)."""
    if capacity is None:
        held = accumulated(matrix, np.eye(len(matrix)), step)
        true: Floats = step / 2 * np.linalg.solve(held, (matrix @ held + 2 * np.eye(len(matrix))) @ rates.T).T
        return true
    modes = Modes.of(matrix, capacity)
    half = np.maximum(np.abs(modes.eigenvalues) * step / 2, EPSILON)
    return rates @ modes.matrix(half / np.tanh(half)).T


def trapezoid_correction(states: Floats, rates: Floats, step: float) -> tuple[Floats, float]:
    """What to add to trapezoid rates to get true ones, and how much that amplifies their noise.

    Even trapezoid rows hold exactly for (2/τ) tanh(Xτ/2) in place of X. This undoes the tanh on the subspace that
    the rows span, which is the logarithm of the one-step map.
    """
    lengths = np.linalg.norm(states, axis=1)[:, None]
    half = (rates / lengths) @ np.linalg.pinv(states / lengths) * (step / 2)
    values, vectors = np.linalg.eig(half)
    inverse = np.linalg.pinv(vectors, rcond=EPSILON)
    # No rate gives 1 or more. Such a value is the error of a weak direction, which must not count against the others.
    real = np.abs(values.real) < 1 - np.sqrt(EPSILON)
    values = values * real
    small = np.abs(values) < 1e-3  # the series is then good to round-off, where the quotient is not
    square = values**2
    excess = np.where(small, square / 3 + square**2 / 5, np.arctanh(values) / np.where(small, 1, values) - 1)
    function = ((vectors * excess) @ inverse).real
    if real.all() and np.linalg.cond(vectors) > _MOST_CONDITION and (radius := np.abs(square).max()) < _SERIES_RADIUS:
        # The modes of a one-way chain have nearly the same vector. The series itself needs none.
        function, terms = (
            np.zeros(half.shape),
            min(len(half) // 2, 20) + int(np.log(EPSILON) / np.log(max(radius, 0.01))),
        )
        for power in range(terms, 0, -1):
            function = half @ half @ (function + np.eye(len(half)) / (2 * power + 1))
    correction = lengths * (function @ (rates / lengths))
    return correction, float(np.sqrt(np.mean(np.abs(1 - square) ** -2.0)))
