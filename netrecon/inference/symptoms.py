"""What the samples alone show of a misfit: drivers that follow a node or act late, copies, totals, swings."""

from itertools import pairwise

import numpy as np

from netrecon.estimation.problem import TOLERANCE
from netrecon.estimation.thermal.regression import partialled
from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.words import listed
from netrecon.moments.conditions import Moments
from netrecon.moments.noise import Noise
from netrecon.moments.steps import unexplained
from netrecon.moments.time_blocks import BLOCKS
from netrecon.preprocessing.cleaning import Stretch, interpolated
from netrecon.preprocessing.precision import rounding_noise

# Signals that agree within the noise say nothing of each other unless they move ten times as far as that.
_ALIKE = 0.99
# In samples. A driver later than this is no longer seen to belong to its effect.
_LONGEST_DELAY = 32
# Standard errors that establish a delay, among all those tried at all nodes.
_CLEAR = 6
_JUDGED = 32  # nodes, which show a typical one well enough
_APART = 20  # half digits


def followers(moments: Moments, noise: Noise) -> dict[int, int]:
    """The inputs that are a straight-line function of one node's reading, to within the noise, with that node."""
    head = moments.head
    if not moments.driven or not head.inputs.shape[1]:
        return {}
    states, inputs = (interpolated(head.times, values) for values in (head.states, head.inputs))
    roundings = [rounding_noise(column[:, None]) for column in inputs.T]
    spreads = [np.maximum(values.std(0), np.finfo(float).tiny ** 0.5) for values in (states, inputs)]
    alike = (((inputs - inputs.mean(0)) / spreads[1]).T @ ((states - states.mean(0)) / spreads[0]) / len(states)) ** 2
    allowed = (noise.measurement / spreads[0]) ** 2 + ((roundings / spreads[1]) ** 2)[:, None] + np.sqrt(EPSILON)
    found = (alike > _ALIKE) & (1 - alike <= TOLERANCE**2 * allowed)
    if moments.weak_form:  # a boundary leads by the user's word, however closely a mass keeps up with it
        found[np.asarray(moments.weak_form.boundaries, bool)] = False
    return {int(number): int(alike[number].argmax()) for number in np.flatnonzero(found.any(1))}


def controlled(moments: Moments) -> dict[int, int]:
    """The inputs that a PI controller with a fixed set point makes from one node's readings y, with that node.

    Then u[k] − u[k−1] = a y[k] + b y[k−1] + c holds to the last logged digit.
    """
    head, found = moments.head, {}
    if not moments.driven or not head.inputs.shape[1]:
        return {}
    values = np.hstack([head.states, head.inputs])
    steps, nodes = np.diff(values, axis=0), head.states.shape[1]
    if (whole := np.isfinite(steps).all(1)).sum() < BLOCKS:
        return {}
    logged, steps = values[:-1][whole], steps[whole]
    before, steps = logged - logged.mean(0), steps - steps.mean(0)
    sizes = np.maximum(steps.std(0), np.finfo(float).tiny ** 0.5)
    for column in range(nodes, values.shape[1]):
        node = int(np.abs(steps[:, column] @ steps[:, :nodes] / sizes[:nodes]).argmax())
        left = unexplained(steps[:, [column]], np.column_stack([steps[:, node], before[:, node]]))[0]
        digits = sum(2 * (rounding_noise(logged[:, [k]]) / sizes[k]) ** 2 for k in (column, node))
        share = np.mean(left**2) / sizes[column] ** 2
        if steps[:, column].any() and share <= min(TOLERANCE**2 * digits + np.sqrt(EPSILON), 1 - _ALIKE):
            found[column - nodes] = node
    return found


def delays(moments: Moments) -> dict[int, int]:
    """The inputs that explain some node's steps better from earlier rows than from their own, with how many rows."""
    head = moments.head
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


def copies(values: Floats) -> list[list[int]]:
    """Groups of columns that move, and are the same in every row or one quantity in two units, to their last digit."""
    values = values[np.isfinite(values).all(1)]
    moving = np.flatnonzero(np.ptp(values, axis=0) > 0) if len(values) else np.zeros(0, int)
    if len(moving) < 2:
        return []
    # Copies have one standard score in every row, so any blend of the rows puts them side by side.
    scores = (values[:, moving] - values[:, moving].mean(0)) / values[:, moving].std(0)
    order = moving[np.argsort(np.abs(np.random.default_rng(0).standard_normal(len(values)) @ scores), kind="stable")]
    groups = [[int(order[0])]]
    for first, second in pairwise(order.tolist()):
        groups += [[*(groups.pop() if _is_copy(values[:, first], values[:, second]) else []), second]]
    return sorted(sorted(group) for group in groups if len(group) > 1)


def _is_copy(first: Floats, second: Floats) -> bool:
    if np.array_equal(first, second):
        return True
    centred = first - first.mean()
    factor = centred @ second / (centred @ centred)
    off = np.ptp(second - factor * first) / 2
    if _APART * off > second.std():
        return False
    half_digits = [np.sqrt(3) * rounding_noise(each[:, None]) for each in (first, second)]
    # The fitted factor is not quite the true one, and the slack allows for that.
    alike = off <= 1.5 * (abs(factor) * half_digits[0] + half_digits[1]) + np.sqrt(EPSILON) * np.ptp(second)
    # Two nodes that only decay together are in proportion too. A copy also follows every turn.
    turns = np.count_nonzero(np.diff(np.sign(np.diff(first)[np.diff(first) != 0])))
    return bool(alike and turns > _APART)


def swinging(head: Stretch) -> bool:
    """Whether the states fix the nodes' acceleration and not their velocity, as with masses on springs.

    Noise alone lets the states explain two thirds of the second differences. So these are taken over longer and
    longer strides, until the movement outweighs it.
    """
    values, nodes, stride = interpolated(head.times, np.hstack([head.states, head.inputs])), head.states.shape[1], 1
    some, smooth = values[:, : nodes : nodes // _JUDGED + 1], False
    while head.even and len(values) - 2 * stride > max(8 * stride, 4 * values.shape[1]):
        steps = some[stride:] - some[:-stride]
        changes = [each - each.mean(0) for each in (steps[stride:] + steps[:-stride], steps[stride:] - steps[:-stride])]
        squares = np.maximum([np.einsum("kn,kn->n", each, each) for each in changes], np.finfo(float).tiny)
        # A swing is smooth at some stride below its period, and most logs are spared the regression by that.
        if smooth := smooth or bool(np.median(squares[0] / squares[1]) > 2):
            columns = np.hstack([values[stride:-stride] - values[stride:-stride].mean(0), *changes])
            left = partialled(columns.T @ columns, *np.split(np.arange(columns.shape[1]), [values.shape[1]]))
            of_velocity, of_acceleration = np.median(left.diagonal().reshape(2, -1) / squares, axis=1)
            if of_velocity > 1 / 2 and of_acceleration < 1 / 10:
                return True
        stride *= 2
    return False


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
        miss = min(np.abs(own - total / count).max() for count in (1, len(members)))
        # Sensors that hardly differ are each the mean of the others.
        if (most := np.ptp(states[:, members], axis=1).max() / _APART) <= miss:
            continue
        half_digit = np.sqrt(3) * rounding_noise(own[:, None]) + np.sqrt(EPSILON) * np.ptp(own)
        if miss <= half_digit < most:
            found[node] = members.tolist()
    return found


def computed_warnings(head: Stretch, nodes: tuple[str, ...]) -> tuple[str, ...]:
    """One for each node that is computed from others."""
    of_totals = [
        f"{nodes[node]} is the mean or the sum of {listed([nodes[k] for k in members])} in every row, so it is no "
        "sensor. Leave it out with --exclude."
        for node, members in totals(head).items()
    ]
    return (*of_totals, *(copy_warning([nodes[k] for k in group]) for group in copies(head.states)))


def copy_warning(names: list[str]) -> str:
    return (
        f"The columns {listed(names)} are the same in every row, but for their unit. If one is a copy of another, "
        "keep one and --exclude the rest."
    )
