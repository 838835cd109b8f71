"""Faults of a log that can be named from its samples: drivers that follow a node or act late, copies and totals."""

import numpy as np

from netrecon.equations.cleaning import Stretch, interpolated
from netrecon.equations.evidence import Evidence
from netrecon.equations.noise import Noise
from netrecon.equations.precision import rounding_noise
from netrecon.equations.steps import unexplained
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.words import listed
from netrecon.solve.problem import TOLERANCE

# Signals that agree within the noise say nothing of each other unless they move ten times as far as that.
_ALIKE = 0.99
# In samples. A driver later than this is no longer seen to belong to its effect.
_LONGEST_DELAY = 32
# Standard errors that establish a delay, among all those tried at all nodes.
_CLEAR = 6
_APART = 20  # half digits


def followers(evidence: Evidence, noise: Noise) -> dict[int, int]:
    """The inputs that are a straight-line function of one node's reading, to within the noise, with that node."""
    head = evidence.head
    if not evidence.driven or not head.inputs.shape[1]:
        return {}
    states, inputs = (interpolated(head.times, values) for values in (head.states, head.inputs))
    roundings = [rounding_noise(column[:, None]) for column in inputs.T]
    spreads = [np.maximum(values.std(0), np.finfo(float).tiny ** 0.5) for values in (states, inputs)]
    alike = (((inputs - inputs.mean(0)) / spreads[1]).T @ ((states - states.mean(0)) / spreads[0]) / len(states)) ** 2
    allowed = (noise.measurement / spreads[0]) ** 2 + ((roundings / spreads[1]) ** 2)[:, None] + np.sqrt(EPSILON)
    found = (alike > _ALIKE) & (1 - alike <= TOLERANCE**2 * allowed)
    return {int(number): int(alike[number].argmax()) for number in np.flatnonzero(found.any(1))}


def delays(evidence: Evidence) -> dict[int, int]:
    """The inputs that explain some node's steps better from earlier rows than from their own, with how many rows."""
    head = evidence.head
    states, inputs = (interpolated(head.times, values) for values in (head.states, head.inputs))
    longest = min(_LONGEST_DELAY, len(states) // 20)
    if not inputs.shape[1] or len(states) - longest < 4 * (states.shape[1] + 2 * inputs.shape[1] + longest):
        return {}
    changes, found = np.diff(states, axis=0)[longest:], {}
    # Shifted copies of the inputs, as step × input × delay.
    earlier = np.stack([inputs[longest - delay : len(inputs) - 1 - delay] for delay in range(longest + 1)], axis=2)
    known = np.hstack([states[longest:-1] - states[0], np.ones((len(changes), 1))])
    cleared, spare = unexplained(np.hstack([changes, earlier.reshape(len(changes), -1)]), known)
    changes, earlier = cleared[:, : states.shape[1]], cleared[:, states.shape[1] :].reshape(earlier.shape)
    for number in range(inputs.shape[1]):
        others = np.delete(earlier[:, :, 0], number, axis=1)
        explained = _explained(changes, earlier[:, number], others)
        delay, node = np.unravel_index(explained.argmax(), explained.shape)
        gain = (explained[delay, node] - explained[0, node]) / max(1 - explained[delay, node], EPSILON)
        if spare * gain > _CLEAR**2:
            found[number] = int(delay)
    return found


def _explained(targets: Floats, candidates: Floats, others: Floats) -> Floats:
    """Candidate × target: the share of each target that each candidate explains, once the others are taken out."""
    if others.any():
        targets, candidates = unexplained(targets, others)[0], unexplained(candidates, others)[0]
    lengths = np.outer((candidates**2).sum(0), (targets**2).sum(0))
    shares: Floats = (candidates.T @ targets) ** 2 / np.maximum(lengths, np.finfo(float).tiny)
    return shares


def copies(evidence: Evidence) -> list[list[int]]:
    """Groups of columns (nodes, then inputs) that move, and are the same in every row of the excerpts."""
    values = np.vstack([np.hstack([excerpt.states, excerpt.inputs]) for excerpt in evidence.excerpts])
    groups: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(np.nanmax(values, 0) > np.nanmin(values, 0)):
        groups.setdefault(values[:, column].tobytes(), []).append(int(column))
    return [group for group in groups.values() if len(group) > 1]


def totals(head: Stretch) -> dict[int, list[int]]:
    """The nodes that are the mean or the sum of several others in every row, to their last digit, with those others.

    A regression of each node's change on all other nodes' changes proposes the members, and the rows then decide.
    """
    states = head.states[np.isfinite(head.states).all(1)]
    if len(states) < 4 * states.shape[1]:  # so few rows propose nothing
        return {}
    changes = np.diff(states, axis=0)
    lengths = np.maximum(np.linalg.norm(changes, axis=0), np.finfo(float).tiny ** 0.25)
    inverse = np.linalg.inv((changes / lengths).T @ (changes / lengths) + np.sqrt(EPSILON) * np.eye(len(lengths)))
    found = {}
    for node, shares in enumerate(-inverse / lengths):
        members = np.flatnonzero(shares > max(shares.max() / 2, 0))
        if len(members) < 2:
            continue
        total, own = states[:, members].sum(1), states[:, node]
        half_digit = np.sqrt(3) * rounding_noise(own[:, None]) + np.sqrt(EPSILON) * np.ptp(own)
        # Sensors that hardly differ are each the mean of the others.
        apart = np.ptp(states[:, members], axis=1).max() > _APART * half_digit
        if apart and min(np.abs(own - total / count).max() for count in (1, len(members))) <= half_digit:
            found[node] = members.tolist()
    return found


def total_warnings(found: dict[int, list[int]], nodes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        f"{nodes[node]} is the mean or the sum of {listed([nodes[k] for k in members])} in every row, so it is no "
        "sensor. Leave it out with --exclude."
        for node, members in found.items()
    )
