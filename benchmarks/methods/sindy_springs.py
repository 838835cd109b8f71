"""PySINDy for masses on springs: accelerations as a sparse linear function of displacements and velocities."""

import numpy as np
import pysindy
from scipy.signal import savgol_filter

from benchmarks.methods.runs import Setting, grid
from netrecon.model.arrays import Floats

SETTINGS: list[Setting] = grid(window=(1, 5, 7, 11, 15), passes=(1, 2, 4), order=(2, 8), threshold=(0.02, 0.2))


def fit(states: Floats, step: float, _truth: Floats, window: int, passes: int, order: int, threshold: float) -> Floats:
    """Both sides pass through the same Savitzky–Golay smoother, so that it biases no weight."""
    for _ in range(passes * (window > 1)):
        states = savgol_filter(states, window, 3, axis=0)
    speeds, rates = (pysindy.FiniteDifference(order, d, is_uniform=True)(states, step) for d in (1, 2))
    inner = slice(passes * window + order, -passes * window - order)
    model = pysindy.SINDy(pysindy.STLSQ(threshold=threshold, alpha=1e-10), pysindy.IdentityLibrary())
    model.fit(states[inner], t=step, x_dot=rates[inner], u=speeds[inner])
    return np.asarray(model.coefficients())[:, : states.shape[1]]
