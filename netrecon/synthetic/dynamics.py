"""Exact runs. In the system's modes each equation is scalar and has a closed form, so nothing is integrated."""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.special import exprel

from netrecon.model.arrays import Floats
from netrecon.model.modes import Modes
from netrecon.synthetic.drivers import SWING, Drivers
from netrecon.synthetic.systems import System


def continuous_run(
    modes: Modes, start: Floats, times: Floats, gains: Floats, drivers: Drivers, forcing: float, rng: Generator
) -> Floats:
    """Samples of dx = (X x + B u) dt + forcing · C^-½ dW, with B = `gains` and W a Wiener process."""
    rates = modes.eigenvalues
    amplitudes = np.exp(np.outer(times, rates)) * modes.amplitudes(start)
    if gains.size or forcing:
        steps = np.diff(times)[:, None]
        carry, pushes, switched = np.exp(steps * rates), modes.amplitudes(gains.T), drivers.held.shape[1]
        kicks = steps * exprel(steps * rates) * (drivers.held[:-1] @ pushes[:switched])
        for push, frequencies, phases in zip(pushes[switched:], drivers.frequencies, drivers.phases, strict=True):
            for frequency, phase in zip(frequencies, phases, strict=True):
                wave = SWING * np.exp(1j * (frequency * times[:, None] + phase))
                kicks += push * ((wave[1:] - carry * wave[:-1]) / (1j * frequency - rates)).real
        if forcing:
            kicks += forcing * np.sqrt(steps * exprel(2 * steps * rates)) * rng.standard_normal(kicks.shape)
        amplitudes[1:] += _accumulated(carry, kicks)
    states = modes.states(amplitudes)
    states[0] = start
    return states


def discrete_run(system: System, start: Floats, pushes: Floats, forcing: float, rng: Generator) -> Floats:
    """z(k+1) = M z(k) + pushes(k) + forcing · C^-½ w(k), with w standard normal."""
    states, matrix = np.vstack([start, pushes[:-1]]), csr_array(system.matrix)
    if forcing:
        states[1:] += forcing / np.sqrt(system.capacity) * rng.standard_normal(states[1:].shape)
    for k in range(1, len(states)):
        states[k] += matrix @ states[k - 1]
    return states


def _accumulated(carry: Floats, kicks: Floats) -> Floats:
    for k in range(1, len(kicks)):
        kicks[k] += carry[k] * kicks[k - 1]
    return kicks
