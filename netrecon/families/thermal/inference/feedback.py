"""Tests for feedback: which heaters respond to the temperatures of their rooms.

An on/off thermostat shows in Granger's test, as the room's past predicts the heater. A PI controller does not. Its
output is a linear function of the room's past, and so already holds all that this past could add. It shows in the test
for instantaneous causality: when the room is warmer than expected, the heater falls at once.

Each test has the level 0.1% for all heaters together. The second assumes that the input warms its node.

A heater on a fast timer, or visits of only a few dozen rows, can be mistaken for a thermostat. A PI controller goes
unnoticed in a building that nothing unlogged disturbs, unless the user gives its --set-point.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, ndtri

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.fit.placement import MANY_NODES
from netrecon.families.thermal.inference.plants import Heating
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.rows.products import all_products
from netrecon.families.thermal.taps import MEAN_TAP, START_TAP
from netrecon.fitting.grid import Grid
from netrecon.model.arrays import Floats, Ints
from netrecon.model.chances import FALSE_ALARM
from netrecon.model.trajectory import Run
from netrecon.preprocessing.cleaning import LeftOut
from netrecon.solvers.partial_regression import schur_complement

# The test for instantaneous causality looks at the latest row and the three before it. A PID law needs two of those.
_WINDOW_ROWS = 4
# Its statistic is close to normal with this many windows for each regressor.
_WINDOWS_PER_REGRESSOR = 10
# This many rows show a partial correlation of 0.05, so a test need not take more.
_ENOUGH_ROWS = 5000
# Hampel's rule for outliers: three standard deviations, each of which is 1.48 median absolute values.
_OUTLIER_MEDIANS = 3 * 1.4826
# A square wave needs its third harmonic, and so this many samples in each cycle (Nyquist).
_SAMPLES_PER_CYCLE = 6


def controlled_heatings(fit: ThermalFit, heatings: list[Heating], thermostats: Collection[int]) -> list[Heating]:
    """Those of the heatings that respond to one of their nodes. `thermostats` are the nodes with a known set point.

    Averaging can hide a thermostat's cycle. So if the fit's rows are averages, Granger's test is repeated on the rows
    as they were logged. The chance of a false alarm is divided among all heated nodes (Bonferroni).
    """
    if all(np.isin(heating.nodes, list(thermostats)).any() for heating in heatings):
        return heatings
    samples = [(fit.equations, fit.products)]
    if fit.equations.grid.averaged > 1:
        unaveraged = _as_logged(fit.equations)
        if unaveraged.steps:
            samples.append((unaveraged, all_products(unaveraged)[0].sum(0)))
    windows = _sampled_windows(fit.equations)
    shared_signals = fit.bank.nodes + np.flatnonzero(fit.input_nodes == MANY_NODES)
    level = FALSE_ALARM / sum(len(heating.nodes) for heating in heatings)

    def responds(heater: int, node: int) -> bool:
        if node in thermostats:
            return True
        others = shared_signals[shared_signals != heater]
        if any(_granger_causes(equations, products, node, heater, others, level) for equations, products in samples):
            return True
        return _lowers_at_once(windows, node, heater, others, level)

    return [heating for heating in heatings if any(responds(heating.signals[0], node) for node in heating.nodes)]


def aliased_heatings(equations: Equations, heatings: list[Heating]) -> list[Heating]:
    """Those of the heatings whose cycle is too short for the log.

    The cycle is the median number of samples from one upward crossing of the heater's mean to the next.

    An aliased cycle biases the weights. A faster log removes that bias, but not the one that the occupants' heat causes
    in closed loop, and so it determines no link.
    """
    if not heatings:
        return []
    cycles: list[list[int]] = [[] for _ in heatings]
    for piece in _as_logged(equations).pieces():
        for heating, lengths in zip(heatings, cycles, strict=True):
            power = piece.values[:, heating.signals[0]]
            is_high = power > power.mean()
            crossings = np.flatnonzero(is_high[1:] & ~is_high[:-1])
            lengths.extend(np.diff(crossings).tolist())
    return [
        heating
        for heating, lengths in zip(heatings, cycles, strict=True)
        if lengths and np.median(lengths) < _SAMPLES_PER_CYCLE
    ]


def _as_logged(equations: Equations) -> Equations:
    """The rows without averaging. From the start of the longest run, they are at least as many as the averaged."""
    grid = equations.grid
    if grid.averaged == 1:
        return equations
    longest = max(grid.trajectory.runs, key=lambda run: len(run.times))
    rows = slice(max(equations.steps, _ENOUGH_ROWS))
    excerpt = replace(grid.trajectory, runs=(Run(longest.times[rows], longest.values[rows]),))
    return Equations.of(Grid(excerpt, grid.tick), LeftOut())


def _granger_causes(equations: Equations, products: Floats, node: int, heater: int, others: Ints, level: float) -> bool:
    """Whether the node's past has a significant partial R² in the regression for the heater's next value.

    The other regressors are the heater's own past and the signals `others`. The node's two latest rows are left out.
    They tell when within a row the heater switched, and so predict even a heater that is switched at random.
    """
    bank = equations.bank
    # The taps but the first follow s[k] = T s[k−1] + t z[k]. They begin with z[k], and end with z[k−1].
    # This maps them to the averages in s[k] − t z[k] − T t z[k−1].
    identity = np.eye(bank.width - 1)
    transition, entry = bank.transition
    latest = np.outer(entry, identity[0]) + np.outer(transition @ entry, identity[-1])
    without_latest = (identity - latest)[1:-1]

    past_taps = slice(START_TAP, None)
    own_past = bank.columns_of(np.array([heater]), past_taps)
    controls = np.concatenate([bank.columns_of(others), [bank.constant_column], own_past])
    # The heater's mean over the step is the target, as that tap alone contains its next value.
    target = bank.columns_of(np.array([heater]), [MEAN_TAP])
    past_and_target = np.append(bank.columns_of(np.array([node]), past_taps), target)
    partial_products = schur_complement(products, controls, past_and_target)

    past_products = without_latest @ partial_products[:-1, :-1] @ without_latest.T
    cross_products = without_latest @ partial_products[:-1, -1]
    explained_squares = cross_products @ np.linalg.lstsq(past_products, cross_products)[0]
    critical_r_squared = chdtri(len(without_latest), level) / equations.steps
    return bool(explained_squares > critical_r_squared * partial_products[-1, -1])


def _sampled_windows(equations: Equations) -> Floats:
    """Windows of successive rows (signal × window × row), spread evenly over the log."""
    stride = equations.steps // _ENOUGH_ROWS + 1
    windows: list[Floats] = [np.zeros((0, equations.bank.signals, _WINDOW_ROWS))]
    for piece in equations.pieces():
        if len(piece.times) >= _WINDOW_ROWS:
            windows.append(sliding_window_view(piece.values, _WINDOW_ROWS, axis=0)[::stride].copy())
    return np.concatenate(windows).transpose(1, 0, 2)


def _lowers_at_once(windows: Floats, node: int, heater: int, others: Ints, level: float) -> bool:
    """Whether the latest values of the node and of its heater have a negative partial correlation.

    Let e and u be their residuals after a regression on the earlier rows of both, and on the signals `others`. The
    statistic Σ e u / √Σ (e u)² is standard normal without feedback. The test is one-sided, because a heater that warms
    its node within the row gives a positive correlation.

    Only windows in which the heater modulates are used. Around a switching, a lagging sensor gives a negative
    correlation without any feedback.
    """
    windows = windows[[node, heater, *others]]
    windows = windows[:, _modulating(windows[1])]
    regressors = np.hstack([*windows[:2, :, :-1], *windows[2:]])  # window × regressor
    if len(regressors) < _WINDOWS_PER_REGRESSOR * regressors.shape[1]:
        return False
    columns = np.hstack([regressors, windows[:2, :, -1].T])
    columns -= columns.mean(0)
    norms = np.linalg.norm(columns, axis=0)
    columns /= np.where(norms > 0, norms, 1)
    regressors = columns[:, :-2]
    latest = columns[:, -2:]
    residuals = latest - regressors @ np.linalg.lstsq(regressors, latest)[0]
    scores = residuals.prod(1)
    return bool(scores.sum() < ndtri(level) * np.linalg.norm(scores))


def _modulating(power: Floats) -> Ints:
    """The numbers of the windows (window × row) in which the heater is on, and none of its changes is an outlier.

    A heater that is only switched mostly stays the same, so each of its changes is an outlier, and no window is left.
    """
    is_on = (power != 0).all(1)
    if not is_on.any():
        return np.zeros(0, int)
    changes = np.abs(np.diff(power))
    limit = _OUTLIER_MEDIANS * np.median(changes[is_on])
    return np.flatnonzero(is_on & (changes.max(1) < limit))
