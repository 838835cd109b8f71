"""Angles that were wrapped here come back whole."""

import numpy as np
import pytest
from known import logged

from netrecon.preprocessing import angles
from netrecon.preprocessing.angles import unwrapped, wraps

TIMES = np.arange(200.0)
TURNS = 0.02 * TIMES[:, None] + 0.1 * np.sin(TIMES[:, None] / 9 + np.arange(3)) + 0.45  # starts across the half turn


@pytest.mark.parametrize("cells", [2**20, 21])
@pytest.mark.parametrize(("turn", "low"), [(2 * np.pi, 0), (2 * np.pi, -np.pi), (360, 0), (360, -180)])
def test_wrapped_angles_come_back_up_to_one_common_turn(turn, low, cells, monkeypatch):
    monkeypatch.setattr(angles, "_BLOCK_CELLS", cells)
    values = unwrapped(logged([(TURNS * turn - low) % turn + low], TIMES)).runs[0].values
    whole = values[:] / turn - TURNS
    np.testing.assert_allclose(whole, np.round(whole[0, 0]), atol=1e-12)
    np.testing.assert_array_equal(values[77:131], values[:][77:131])


def test_a_wrap_inside_a_hole_is_found_and_the_hole_stays():
    truth, values = 360 * TURNS, 360 * TURNS % 360
    row = np.diff(values[:, 1]).argmin()
    truth[row - 1 : row + 3, 1] = values[row - 1 : row + 3, 1] = np.nan
    np.testing.assert_allclose(unwrapped(logged([values], TIMES)).runs[0].values[:], truth)


def test_only_the_inputs_that_are_named_are_angles():
    values = 360 * TURNS % 360
    found = unwrapped(logged([values], TIMES, ("grid", "load")), ("grid",)).runs[0].values[:]
    np.testing.assert_allclose(found, np.column_stack([360 * TURNS[:, :2], values[:, 2]]))


def test_leaps_in_a_range_of_more_than_a_turn_are_no_wraps():
    log = logged([1000 * (TURNS % 1)], TIMES)
    assert not wraps(log)
    np.testing.assert_array_equal(unwrapped(log).runs[0].values[:], log.runs[0].values)


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_a_log_wraps_only_if_it_leaps(turn):
    assert wraps(logged([turn * (TURNS % 1)], TIMES))
    assert not wraps(logged([turn / 2 * np.sin(6 * TURNS)], TIMES))
