"""Columns that are copies, means or sums of other columns."""

from itertools import pairwise

import numpy as np

from netrecon.model.arrays import EPSILON, Floats
from netrecon.model.words import listed
from netrecon.preprocessing.cleaning import Stretch
from netrecon.preprocessing.precision import rounding_noise

# An exact relation counts only if the columns vary by this many times its error, which is about half a digit.
_LEAST_VARIATION = 20
# Two nodes that only decay together are in proportion too. So a copy must follow more turning points than this.
_LEAST_TURNING_POINTS = 20


def copies(values: Floats) -> list[list[int]]:
    """The groups of columns (of time × column) that are equal, or one quantity in two units, to their last digit.

    Constant columns do not count. Copies have the same standard scores, up to their sign. So sorting the columns by
    the size of a random projection of those scores puts copies side by side, and only neighbours need to be compared.
    """
    values = values[np.isfinite(values).all(1)]
    if not len(values):
        return []
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if len(varying) < 2:
        return []
    scores = (values[:, varying] - values[:, varying].mean(0)) / values[:, varying].std(0)
    projections = np.random.default_rng(0).standard_normal(len(values)) @ scores
    order = varying[np.argsort(np.abs(projections), kind="stable")].tolist()
    groups = [[order[0]]]
    for previous, column in pairwise(order):
        if _is_copy(values[:, previous], values[:, column]):
            groups[-1].append(column)
        else:
            groups.append([column])
    return sorted(sorted(group) for group in groups if len(group) > 1)


def _is_copy(first: Floats, second: Floats) -> bool:
    """Whether second = slope · first + a constant in every row, within the rounding of both."""
    if np.array_equal(first, second):
        return True
    centred = first - first.mean()
    slope = centred @ second / (centred @ centred)
    largest_error = np.ptp(second - slope * first) / 2
    if _LEAST_VARIATION * largest_error > second.std():
        return False
    rounding = abs(slope) * _half_digit(first) + _half_digit(second)
    # The fitted slope is not quite the true one, and the factor 1.5 allows for that.
    tolerance = 1.5 * rounding + np.sqrt(EPSILON) * np.ptp(second)
    return bool(largest_error <= tolerance and _turning_points(first) > _LEAST_TURNING_POINTS)


def _half_digit(column: Floats) -> float:
    """The largest error that rounding can have made. For a uniform error, that is √3 standard deviations."""
    return float(np.sqrt(3) * rounding_noise(column[:, None]))


def _turning_points(column: Floats) -> int:
    steps = np.diff(column)
    directions = np.sign(steps[steps != 0])
    return int(np.count_nonzero(np.diff(directions)))


def totals(head: Stretch) -> dict[int, list[int]]:
    """The nodes that are the mean or the sum of several others in every row, to their last digit, with those others.

    A regression of each node's change on all other nodes' changes proposes the members, and the rows then decide.
    """
    states = head.states[np.isfinite(head.states).all(1)]
    if len(states) < 4 * states.shape[1]:  # too few rows for the regression
        return {}
    changes = np.diff(states, axis=0)
    lengths = np.maximum(np.linalg.norm(changes, axis=0), np.finfo(float).tiny ** 0.25)
    # Each row of the precision matrix holds one node's regression coefficients, up to a negative factor.
    precision = np.linalg.inv((changes / lengths).T @ (changes / lengths) + np.sqrt(EPSILON) * np.eye(len(lengths)))
    found = {}
    for node, coefficients in enumerate(-precision / lengths):
        members = np.flatnonzero(coefficients > max(coefficients.max() / 2, 0))
        if len(members) >= 2 and _is_total(states[:, node], states[:, members]):
            found[node] = members.tolist()
    return found


def _is_total(column: Floats, members: Floats) -> bool:
    """Whether the column is the sum or the mean of the members (time × member), within its rounding."""
    total = members.sum(1)
    error_as_sum = np.abs(column - total).max()
    error_as_mean = np.abs(column - total / members.shape[1]).max()
    error = min(error_as_sum, error_as_mean)
    # Sensors that hardly differ are each the mean of the others, so the members must differ by far more than the error.
    error_limit = np.ptp(members, axis=1).max() / _LEAST_VARIATION
    if error >= error_limit:
        return False
    tolerance = _half_digit(column) + np.sqrt(EPSILON) * np.ptp(column)
    return bool(error <= tolerance < error_limit)


def computed_warnings(head: Stretch, nodes: tuple[str, ...]) -> tuple[str, ...]:
    """A warning for each node that is a mean or a sum of others, and for each group of copies."""
    warnings = []
    for node, members in totals(head).items():
        names = listed([nodes[member] for member in members])
        warnings.append(
            f"{nodes[node]} is the mean or the sum of {names} in every row, so it is no sensor. "
            "Leave it out with --exclude."
        )
    for group in copies(head.states):
        warnings.append(copy_warning([nodes[member] for member in group]))
    return tuple(warnings)


def copy_warning(names: list[str]) -> str:
    """The warning on one group of copies."""
    return (
        f"The columns {listed(names)} are the same in every row, but for their unit. If one is a copy of another, "
        "run again with only one of them (--exclude COLUMN)."
    )
