"""Frozen sensors, beside rooms that only rest."""

import numpy as np
import pytest

from netrecon.model.trajectory import Run
from netrecon.preprocessing.rests import frozen, rests


def test_a_rest_counts_the_steps_since_the_last_move():
    assert rests(np.array([[1.0, 1, 1, 2, 2, 3], [5, 4, 3, 3, 3, 3]]).T).T.tolist() == [
        [0, 1, 2, 0, 1, 0],
        [0, 0, 0, 1, 2, 3],
    ]


def rooms(seed):
    return np.random.default_rng(seed).normal(0, 0.08, (4000, 4)).cumsum(0).round(1)


def found(values):
    return frozen([Run(np.arange(4000.0), values)], 4, driven=True)


def test_rests_between_two_digits_are_seldom_taken_for_a_fault():
    assert sum(bool(found(rooms(seed))) for seed in range(100)) <= 2


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_frozen_stretch_is_found_in_any_unit(unit):
    values = unit * rooms(1)
    values[2000:2600, 2] = values[2000, 2]
    ((node, _, first, last),) = found(values)
    assert node == 2 and abs(first - 2000) < 10 and abs(last - 2600) < 10
