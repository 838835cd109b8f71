"""Estimates of the delay δ of each signal, in rows: first the nodes, then the inputs. A late column logs x(t − δ)."""

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from netrecon.families.mechanical.bandwidth import LEAST_SIGNAL_TO_NOISE
from netrecon.families.mechanical.sensors.free_fit import FreeFit, Terms
from netrecon.families.mechanical.weak_form import WeakForm
from netrecon.model.arrays import Floats, Mask
from netrecon.preprocessing.cleaning import Stretch


def short_delays(free: FreeFit, step: float) -> tuple[Floats, Floats]:
    """The delays to first order, and their standard errors. Those of each connected part have the median 0.

    Delays add (δ_j − δ_i) X_ij to the damping V_ij. Dampers act alike in both directions, and cancel in

        δ_j − δ_i = (V_ij / X_ij − V_ji / X_ji) / 2.

    An input k gives  δ_k − δ_i = B′_ik / B_ik  at the node where it shows best. All these equations are solved by
    weighted least squares.
    """
    ratios, variances = _ratios(free.nodes, free.links)
    scores = np.abs(free.inputs.gains) / np.maximum(free.inputs.errors, np.finfo(float).tiny ** 0.5)
    pushes = (scores == scores.max(0)) & (scores > free.critical_value)
    input_ratios, input_variances = _ratios(free.inputs, pushes)
    among_inputs = np.zeros((scores.shape[1], scores.shape[1]))
    differences = np.block([[(ratios - ratios.T) / 2, input_ratios], [-input_ratios.T, among_inputs]])
    weights = np.block([[4 / (variances + variances.T), 1 / input_variances], [1 / input_variances.T, among_inputs]])

    covariance = np.linalg.pinv(np.diag(weights.sum(1)) - weights, hermitian=True)
    delays = covariance @ (weights * differences).sum(0)
    part_count, parts = connected_components(weights > 0, directed=False)
    for part in range(part_count):
        delays[parts == part] -= np.median(delays[parts == part])

    # Around a loop, delays add up to 0. Where the equations disagree on that, the errors grow by Birge's ratio.
    chi_square = (weights * (differences - (delays - delays[:, None])) ** 2).sum() / 2
    loops = np.count_nonzero(weights) / 2 - len(delays) + part_count
    errors = np.sqrt(np.abs(covariance.diagonal()) * max(chi_square / max(loops, 1), 1))
    return delays / step, errors / step


def _ratios(terms: Terms, used: Mask) -> tuple[Floats, Floats]:
    """The gain of each derivative over that of its signal, and its variance, which is infinite where not `used`."""
    gains = np.where(used, terms.gains, 1.0)
    ratios = terms.derivative_gains / gains
    variances = (terms.derivative_errors**2 + (ratios * terms.errors) ** 2) / gains**2
    return ratios, np.where(used, variances, np.inf)


def long_delays(head: Stretch, form: WeakForm) -> list[Floats]:
    """Up to two guesses at delays of any length, by generalised cross-correlation (Knapp and Carter, 1976).

    Lightly damped masses move in phase or in opposition, so the square of their cross-spectrum has the phase 2ωδ.
    A delay within a radian of the fastest mode counts as none, since damping alone can cause it. A resonance
    makes an input seem early too, so a second guess takes the inputs to be in step with most nodes.
    """
    changes = np.diff(form.evenly_sampled(head))  # differences, against offsets and drift
    signals, samples = changes.shape
    spectra = np.fft.rfft(changes * np.hanning(samples))
    power = np.abs(spectra) ** 2
    # The phase transform, with a weight that falls to 0 where a signal does not stand out of its median power.
    floors = LEAST_SIGNAL_TO_NOISE * np.median(power, axis=1, keepdims=True)
    phases = spectra**2 / (power + floors + np.finfo(float).tiny)

    doubled_lags = samples * np.fft.fftfreq(samples)
    peaks = np.zeros((signals, signals))
    lags = np.zeros((signals, signals))
    for first in range(signals - 1):
        correlations = np.fft.irfft(phases[first].conj() * phases[first + 1 :], samples)
        peaks[first, first + 1 :] = correlations.max(1)
        lags[first, first + 1 :] = doubled_lags[correlations.argmax(1)] / 2
    lags[np.abs(lags) <= form.width / np.pi] = 0
    nodes = form.nodes
    of_nodes = sums_along_tree(peaks[:nodes, :nodes], lags[:nodes, :nodes])
    inputs_in_step = np.append(of_nodes, np.full(signals - nodes, np.median(of_nodes)))
    guesses = np.unique([sums_along_tree(peaks, lags), inputs_in_step], axis=0)
    return [guess for guess in guesses if guess.any()]


def sums_along_tree(strengths: Floats, differences: Floats) -> Floats:
    """Values v with  v_j − v_i = differences[i, j]  on the maximum spanning forest of `strengths`.

    Both matrices are n × n, and are read above the diagonal. The first node of each tree has the value 0.
    """
    scaled = np.triu(strengths, 1) / max(strengths.max(), np.finfo(float).tiny)
    forest = minimum_spanning_tree(-scaled)
    first, second = np.sort(forest.nonzero(), axis=0)
    _, trees = connected_components(forest, directed=False)
    _, roots = np.unique(trees, return_index=True)
    unit = np.eye(len(strengths))
    equations = np.vstack([unit[second] - unit[first], unit[roots]])
    return np.asarray(np.linalg.solve(equations, np.pad(differences[first, second], (0, len(roots)))), float)
