"""Links that a logged door or valve switches.

If the state u of a switch changes the link of i and j by δ, the errors of node i contain δ (u − ū)(x_j − x_i), and
those of j the opposite. This is a score test for that term, with its standard error from the blocks of time.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.taps import START_TAP
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.classes import REAL_DRIFT

# The significance level for all links and switches of a log together (Bonferroni).
_SIGNIFICANCE = 0.01
# A switch is at one of its two states in over this share of the rows. The other rows are averages over a switching.
_MIN_SHARE_AT_STATES = 0.75
# A value counts as being at a state within this share of the distance between the two.
_STATE_TOLERANCE = 1e-6


class _TwoStateInputs(NamedTuple):
    signals: Ints
    means: Floats
    spans: Floats  # the distance between the two states


def switches(fit: ThermalFit, listed: Mask, powers: Collection[int]) -> Ints:
    """For each pair (node × node), the signal that switches its link, or −1.

    At both ends, δ must be significant, have the same sign, and exceed the usual drift of a real conductance. Only the
    `listed` pairs are tested, and the signals that are `powers` are not.
    """
    bank = fit.bank
    found = np.full(listed.shape, -1)
    candidates = np.setdiff1d(np.arange(bank.nodes, bank.signals), list(powers))
    if not len(candidates):
        return found
    inputs = _two_state_inputs(fit, candidates)
    node, other = np.nonzero(listed)  # one entry for each end of each link
    if not len(inputs.signals) or not len(node):
        return found

    t_statistics, changes = _score_test(fit, inputs, node, other)
    critical_t = stdtrit(BLOCKS - 1, 1 - _SIGNIFICANCE / 2 / t_statistics.size)
    significant = np.abs(t_statistics) > critical_t
    large = np.abs(changes) > REAL_DRIFT * bank.middle_rates(fit.coefficients)[node, other]
    directions = np.where(significant & large, np.sign(t_statistics), 0)
    for signal, direction in zip(inputs.signals, directions, strict=True):
        ends = np.zeros(listed.shape)
        ends[node, other] = direction
        found[ends * ends.T > 0] = signal
    return found


def _score_test(fit: ThermalFit, inputs: _TwoStateInputs, node: Ints, other: Ints) -> tuple[Floats, Floats]:
    """The t statistic and the estimate of δ (switch × end), in the equation of each `node` for its link to `other`."""
    bank = fit.bank
    shape = (BLOCKS, len(inputs.signals), len(node))
    block_scores = np.zeros(shape)
    regressor_squares = np.zeros(shape)
    for table in fit.equations.tables():
        values = table.logged[bank.columns_of(np.arange(bank.signals), [START_TAP])]  # signal × step
        root_weights = fit.weighting.roots(table)[node]
        states = (values[inputs.signals] - inputs.means[:, None]) / inputs.spans[:, None]
        differences = values[other] - values[node]
        # Remove the mean, as the switch may also act on the nodes directly, and the fit already allows for that.
        differences = (differences - differences.mean(1, keepdims=True)) * root_weights
        errors = table.errors(fit.coefficients)[node]
        block_scores[table.block] += states @ (differences * errors * root_weights).T
        regressor_squares[table.block] += states**2 @ (differences**2).T

    tiny = np.finfo(float).tiny
    standard_errors = block_scores.std(0, ddof=1) / np.sqrt(BLOCKS)
    t_statistics = block_scores.mean(0) / np.maximum(standard_errors, tiny)
    changes = block_scores.sum(0) / np.maximum(regressor_squares.sum(0), tiny)
    return t_statistics, changes


def _two_state_inputs(fit: ThermalFit, signals: Ints) -> _TwoStateInputs:
    """Those of the signals that vary, and are mostly at their lowest or their highest value."""
    low = np.full(len(signals), np.inf)
    high = np.full(len(signals), -np.inf)
    total = np.zeros(len(signals))
    rows_at_states = np.zeros(len(signals))
    rows = 0
    for piece in fit.equations.pieces():
        values = piece.values[:, signals] - fit.equations.centre[signals]
        piece_low = values.min(0)
        piece_high = values.max(0)
        distance_to_state = np.minimum(values - piece_low, piece_high - values)
        rows_at_states += (distance_to_state <= _STATE_TOLERANCE * (piece_high - piece_low)).sum(0)
        low = np.minimum(low, piece_low)
        high = np.maximum(high, piece_high)
        total += values.sum(0)
        rows += len(values)
    is_switch = (high > low) & (rows_at_states > _MIN_SHARE_AT_STATES * rows)
    return _TwoStateInputs(signals[is_switch], means=total[is_switch] / max(rows, 1), spans=(high - low)[is_switch])
