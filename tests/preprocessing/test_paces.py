"""Which of two runs with different sampling steps is kept."""

import numpy as np
import pytest
from scipy.signal import lfilter

from netrecon.model.trajectory import Run
from netrecon.preprocessing.paces import mixed_paces


def heated(step, rows, power=1.0, unit=1.0):
    """A node with a time constant of 200, and its heater, which switches once in 40."""
    rng = np.random.default_rng(rows)
    heater = power * (np.cumsum(rng.random(rows * step) < 1 / 40) % 2)
    node = lfilter([1 / 200], [1, 1 / 200 - 1], heater - 0.5) + 1e-3 * rng.standard_normal(rows * step)
    return Run(unit * step * np.arange(rows), unit * np.column_stack([node, heater])[::step])


@pytest.mark.parametrize("unit", [1.0, 1e-3])
@pytest.mark.parametrize(
    "fast_rows, slow_rows, slow_power, kept",
    [(3000, 5000, 1, 1), (300, 5000, 0, 1), (100, 5000, 1, 20), (1000, 100, 1, 1)],
    ids=["the fast run is enough", "the slow run is unheated", "the fast run is too short", "the slow run is"],
)
def test_the_run_that_shows_the_heater_best_is_kept(fast_rows, slow_rows, slow_power, kept, unit):
    runs = [heated(1, fast_rows, unit=unit), heated(20, slow_rows, slow_power, unit)]
    assert mixed_paces(runs, 1).kept == pytest.approx(kept * unit)


def test_a_fast_run_without_heating_does_not_set_the_clock_of_a_heated_one():
    runs = [heated(1, 3000, power=0), heated(20, 1000)]
    assert mixed_paces(runs, 1) is None
    assert mixed_paces(runs, 1, resampled=True).kept == 20
