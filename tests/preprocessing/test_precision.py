"""The digits that values were rounded to are read back from the values."""

import numpy as np
import pytest
from known import rounded

from netrecon.preprocessing.precision import evened, last_digit, rounding_noise

VALUES = np.random.default_rng(0).uniform(1, 9, (1000, 3))


@pytest.mark.parametrize("unit", [1e-9, 1, -1e6])
@pytest.mark.parametrize("digits", [2, 6, 12])
def test_the_last_digit_is_the_one_that_was_written_in_any_unit(digits, unit):
    assert last_digit(rounded(unit * VALUES[:100], digits)) / abs(unit) == pytest.approx(10.0 ** (1 - digits), 1e-9, 0)


def test_single_precision_has_its_own_spacing_and_double_precision_none():
    assert last_digit(VALUES.astype(np.float32).astype(float)) == 2.0**-20
    assert last_digit(VALUES) == 0


def test_holes_zeros_and_one_round_maximum_say_nothing_of_the_digits():
    assert last_digit(np.append(VALUES.round(3), [np.nan, 0, 10])) == pytest.approx(1e-3)
    assert last_digit(np.array([0, np.nan])) == 0


@pytest.mark.parametrize("step", [0.001, 0.1, 1 / 16, 0.037])
def test_rounding_noise_is_the_error_that_the_rounding_made(step):
    read = np.round(VALUES / step) * step
    assert rounding_noise(read) == pytest.approx(np.std(read - VALUES), rel=0.03)


def test_the_two_levels_of_a_switch_are_no_rounding():
    assert rounding_noise(np.where(VALUES > 5, np.pi, 0)) == 0


@pytest.mark.parametrize(
    ("times", "step"),
    [(np.round(np.arange(301) / 3, 2), 1 / 3), (np.full(5000, 0.1).cumsum(), 0.1), (1.7e9 + np.arange(501) / 10, 0.1)],
    ids=["rounded", "summed", "epoch"],
)
def test_a_clock_that_is_even_to_its_digits_becomes_exactly_even(times, step):
    np.testing.assert_allclose(np.diff(evened(times)), step, rtol=1e-11)
    assert evened(times)[0] == 0


@pytest.mark.parametrize("times", [np.delete(np.arange(5.0, 100), 40), np.arange(100) + VALUES[:100, 0] / 100])
def test_a_dropped_sample_and_real_jitter_stay(times):
    np.testing.assert_array_equal(evened(times), times - times[0])
