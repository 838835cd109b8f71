"""Numbers get the digits that their intervals support."""

import numpy as np
import pytest

from netrecon.model.digits import interval_in_words, quantity, rounded_alike


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (99.7, 2, "100"),
        (1573.2, 4, "1,573"),
        (2312, 2, "2,300"),
        (55.556, 4, "55.56"),
        (3.1e-5, 2, "0.000031"),
        (3.1e-9, 2, "3.1e-09"),
    ],
)
def test_numbers_are_spelled_alike(value, digits, text):
    assert quantity(value, digits=digits) == text


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((55.55, 52.46, 58.64), "56, from 52 to 59"),
        ((2786.1, 2315.4, 3258.2), "2,800, from 2,300 to 3,300"),
        ((1232.21, 1231.72, 1232.69), "1,232.2, from 1,231.7 to 1,232.7"),
        ((-259.81, -261.3, -258.3), "-259.8, from -261.3 to -258.3"),
        ((50.2, 6.2, 96.0), "50, from 6 to 100"),
        ((1.234e-9, 1.221e-9, 1.247e-9), "1.234e-09, from 1.221e-09 to 1.247e-09"),
        ((1.23456789, 1.23456788, 1.2345679), "1.23457"),
    ],
)
def test_known_intervals(numbers, text):
    assert interval_in_words(*numbers) == text


def test_at_any_scale_the_ends_differ_and_rounding_is_small_beside_the_width():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        value = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 12)
        below, above = abs(value) * 10 ** rng.uniform(-4.5, 0.5) * rng.uniform(0.5, 1, 2)
        numbers = np.array([value, value - below, value + above])
        texts = rounded_alike(*numbers)
        shown = np.array([float(text.replace(",", "")) for text in texts])
        assert shown[1] < shown[2]
        assert (np.sign(shown) == np.sign(numbers)).all()
        assert np.abs(shown - numbers).max() <= (below + above) / 8 * (1 + 1e-9)
        digits = texts[0].partition("e")[0].translate(str.maketrans("", "", "-,.")).strip("0")
        assert len(digits) <= max(1, np.log10(abs(value) / (below + above)) + 2.7)
