"""Exact runs. In the system's modes each equation is scalar and has a closed form, so nothing is integrated."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import exprel

from netrecon.model.arrays import EPSILON, Floats
from netrecon.synthetic.drivers import SWING, Drivers
from netrecon.synthetic.systems import System


@dataclass(frozen=True)
class Modes:
    """X = C^-½ V diag(rates) Vᵀ C^½ with an orthogonal V."""

    rates: Floats
    shapes: Floats
    root_capacity: Floats

    def of(self, states: Floats) -> Floats:
        return (states * self.root_capacity) @ self.shapes

    def states(self, amplitudes: Floats) -> Floats:
        return amplitudes @ self.shapes.T / self.root_capacity


def modes_of(system: System) -> Modes:
    """Each connected part is decomposed alone, so that a growing one leaks no rounding into the others."""
    root = np.sqrt(system.capacity)
    rates, shapes = np.zeros(len(root)), np.zeros_like(system.coupling)
    count, parts = connected_components(csr_array(system.coupling), directed=False)
    for part in range(count):
        nodes = np.flatnonzero(parts == part)
        block = np.ix_(nodes, nodes)
        rates[nodes], shapes[block] = np.linalg.eigh(system.coupling[block] / np.outer(root[nodes], root[nodes]))
        # A conserved sum has the rate 0. Rounded to ε, it would drift over a long run.
        rates[nodes] *= np.abs(rates[nodes]) > len(nodes) * EPSILON * np.abs(rates[nodes]).max()
    return Modes(rates, shapes, root)


def continuous_run(
    modes: Modes, start: Floats, times: Floats, gains: Floats, drivers: Drivers, forcing: float, rng: Generator
) -> Floats:
    """Samples of dx = (X x + B u) dt + forcing · C^-½ dW, with B = `gains` and W a Wiener process."""
    rates = modes.rates
    amplitudes = np.exp(np.outer(times, rates)) * modes.of(start)
    if gains.size or forcing:
        steps = np.diff(times)[:, None]
        carry, pushes, switched = np.exp(steps * rates), modes.of(gains.T), drivers.held.shape[1]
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
