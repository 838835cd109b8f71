"""A fitted model as a SPICE subcircuit. A volt stands for one unit of a node or an input, and a second for one of time.

The pins are the nodes, and then the inputs. Nodes without a sensor are internal nodes.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import IO

import numpy as np

from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.baseline import Baseline
from netrecon.model.fitted import System
from netrecon.writing.systems import Labels

MOST_PINS = 1004  # of a subcircuit in ngspice
NO_OPERATING_POINT = (
    "This network settles at no fixed level, so SPICE finds no operating point for it. Give the starting values of the "
    "pins with .ic, and add uic to .tran."
)


def write_subcircuit(file: IO[bytes], baseline: Baseline, system: System) -> None:
    """Write the baseline's model as the SPICE subcircuit `network`.

    An RC model becomes resistors and capacitors. Any other is built from controlled sources.
    """
    stored = baseline.record.model
    nodes = _numbered("n", len(baseline.nodes))
    inputs = _numbered("u", len(baseline.inputs))
    states = _numbered("s", len(system.A))
    parts: Iterator[str]
    if system.step:
        parts = chain(_delays(system, states, inputs), _outputs(system, states, nodes, inputs))
    elif len(states) > len(baseline.network.nodes):
        parts = chain(_integrators(system, states, inputs), _outputs(system, states, nodes, inputs))
    elif (capacities := stored.rc_capacities(baseline)) is not None:
        # A hidden node with no path to a pin would float, and leave SPICE without an operating point.
        kept = np.flatnonzero(baseline.network.observed)
        names = [*nodes, *_numbered("h", baseline.network.hidden)]
        circuit = system._replace(A=system.A[np.ix_(kept, kept)], B=system.B[kept])
        parts = _resistors_and_capacitors(circuit, capacities[kept], [names[node] for node in kept], inputs)
    else:
        parts = _integrators(system, nodes, inputs)
    head = [f"* {line}" for line in _legend(baseline, [*nodes, *inputs])]
    pins = [f"+ {pin}" for pin in (*nodes, *inputs)]
    for lines in (head, [".subckt network", *pins], parts, [".ends network"]):
        file.writelines(f"{line}\n".encode("ascii") for line in lines)


def _legend(baseline: Baseline, pins: list[str]) -> Iterator[str]:
    """What the pins and the time stand for. Names are quoted and in ASCII, so that none can become a command."""
    labels = Labels.of(baseline)
    names = [*labels.nodes, *labels.inputs[:-1]]
    units = [*labels.node_units, *labels.input_units[:-1]]
    linearised_at = baseline.record.model.linearised_at(baseline)
    if linearised_at is not None:
        yield f"This is the linearisation of links that are not linear, at the levels {linearised_at.tolist()}."
    yield "A network fitted by netrecon. Its pins:"
    for pin, name, unit in zip(pins, names, units, strict=True):
        yield f"{pin} is {json.dumps(name)}" + (f", at a volt for each {json.dumps(unit)}" if unit else "")
    network = baseline.network
    for number in np.flatnonzero(network.observed[len(labels.nodes) :]).tolist():
        yield f"The internal node h{number + 1} is {json.dumps(network.nodes[len(labels.nodes) + number])}."
    if labels.time_unit:
        yield f"A second stands for one {labels.time_unit}."
    if baseline.steady_gains() is None:
        yield NO_OPERATING_POINT
    else:
        yield "A transient analysis starts at rest, in the steady state of the inputs at time 0."


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{number + 1}" for number in range(count)]


def _fed(node: str, gains: Floats, controls: Sequence[str]) -> Iterator[str]:
    """Sources that feed a node with each gain times its control's voltage. An extra last gain is a constant current."""
    for place in np.flatnonzero(gains).tolist():
        if place < len(controls):
            yield f"G{node}_{controls[place]} 0 {node} {controls[place]} 0 {float(gains[place])!r}"
        else:
            yield f"I{node} 0 {node} DC {float(gains[place])!r}"


def _resistors_and_capacitors(system: System, capacity: Floats, nodes: list[str], inputs: list[str]) -> Iterator[str]:
    """C dx/dt = −(L + G) x + C B u, where each link of L and each leak of G is a resistor."""
    conductance = system.A * capacity[:, None]
    for number, (node, row) in enumerate(zip(nodes, conductance, strict=True)):
        yield f"C{node} {node} 0 {float(capacity[number])!r}"
        for other in np.flatnonzero(row[:number]):
            yield f"R{nodes[other]}_{node} {nodes[other]} {node} {float(1 / row[other])!r}"
        leak = -row.sum()
        if leak > np.count_nonzero(row) * EPSILON * np.abs(row).sum():  # a smaller leak is the sum's round-off
            yield f"R{node} {node} 0 {float(1 / leak)!r}"
        yield from _fed(node, capacity[number] * system.B[number], inputs)


def _integrators(system: System, nodes: list[str], inputs: list[str]) -> Iterator[str]:
    """dx/dt = A x + B u, as currents into capacitors of 1 F."""
    for node, row in zip(nodes, np.hstack([system.A, system.B]), strict=True):
        yield f"C{node} {node} 0 1"
        yield from _fed(node, row, [*nodes, *inputs])


def _delays(system: System, states: list[str], inputs: list[str]) -> Iterator[str]:
    """Each state s is its next value f, delayed by one step h with the first-order Padé approximation.

    That is s = (1 − p h/2) / (1 + p h/2) f = 2 y − f, where y is f after a first-order lag of h/2. This is Tustin's
    transform, which keeps the steady gains and the stability.

    Changes within a few steps are only approximate.
    """
    for state, row in zip(states, np.hstack([system.A, system.B]), strict=True):
        following = f"f{state[1:]}"
        lagged = f"y{state[1:]}"
        yield from (f"R{node} {node} 0 1" for node in (following, lagged, state))
        yield f"C{lagged} {lagged} 0 {system.step / 2!r}"
        yield from _fed(following, row, [*states, *inputs])
        yield from _fed(lagged, np.ones(1), [following])
        yield from _fed(state, np.array([2.0, -1.0]), [lagged, following])


def _outputs(system: System, states: list[str], nodes: list[str], inputs: list[str]) -> Iterator[str]:
    """x = C ξ + D u, as voltage sources."""
    for node, row in zip(nodes, np.hstack([system.C, system.D]), strict=True):
        yield f"Ro{node} o{node} 0 1"
        yield from _fed(f"o{node}", row, [*states, *inputs])
        yield f"E{node} {node} 0 o{node} 0 1"
