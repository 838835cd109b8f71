"""Find a swap of two sensors or a jump of one, by undoing it in the data and seeing whether the residuals shrink."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from netrecon.fitting.grid import Piece
from netrecon.model.arrays import Floats, Mask
from netrecon.monitoring.nonlinear import NonlinearLinks
from netrecon.monitoring.stretch_data import StretchData
from netrecon.preprocessing.cleaning import WILD_STEPS

# This many of the nodes with the largest residuals are tried as the site of a faulty sensor.
MOST_SUSPECTS = 4
# The worst node is also tried in a swap with any other among this many of the worst.
_MOST_SWAP_PARTNERS = 30
# Undoing a fault must leave less than this share of the squared residuals.
_MOST_REMAINING = 1 / 4
# That share is taken over the nodes whose residuals are more than this many times their typical size.
_RAISED_RMS = 2


@dataclass(frozen=True)
class SensorFault:
    """A swap of two sensors, or a jump in the reading of one."""

    nodes: tuple[int, ...]
    before_start: bool  # it happened before the first row. Otherwise it is taken to be the most abrupt step
    jump: float = 0.0

    def undone(self, piece: Piece, nonlinear: NonlinearLinks | None = None) -> tuple[Piece, float]:
        """The piece as it would be without the fault, and the step of the reading or the difference at its onset.

        With `nonlinear` links, a jump is the part of a step that their model does not predict.
        """
        values = piece.values.copy()
        if len(self.nodes) == 2:
            first, second = self.nodes
            difference = values[:, first] - values[:, second]
            steps = np.diff(difference, prepend=difference[0])
            # A swap turns the sign of the difference. So its step is large, and its values on both sides add up to 0.
            sum_of_both_sides = 2 * difference - steps
            onset = self._onset(np.abs(steps) - np.abs(sum_of_both_sides))
            values[onset:, [first, second]] = values[onset:, [second, first]]
        elif self.before_start:  # no row shows the step, so the fault's own size is taken
            values[:, self.nodes[0]] -= self.jump
            return replace(piece, values=values), self.jump
        else:
            node = self.nodes[0]
            if nonlinear is None:
                steps = np.diff(values[:, node], prepend=values[0, node])
            else:
                steps = np.append(0, nonlinear.step_errors(values)[:, node])
            onset = self._onset(np.abs(steps))
            values[onset:, node] -= steps[onset]
        return replace(piece, values=values), float(steps[onset])

    def _onset(self, abruptness: Floats) -> int:
        return 0 if self.before_start else int(abruptness.argmax())


def best_sensor_fault(
    data: StretchData, *, typical_rms: Floats, rms_limits: Floats, relative_rms: Floats, ignored: Mask
) -> tuple[SensorFault, StretchData] | None:
    """The fault whose undoing reduces the residuals most, with the corrected data. It is None if no fault qualifies.

    Undoing it must remove most of the squared residuals, and bring its own nodes within their limits. The arrays have
    an entry for each node. `relative_rms` is the root mean square in `data` divided by the typical one.
    """
    best = None
    least_remaining = _MOST_REMAINING
    candidates = _candidates(relative_rms, ignored)
    predictor = data.predictor
    if predictor.nonlinear is not None and predictor.driven and not predictor.has_levels:
        # These are angles, which have no test of their levels that would find an earlier jump.
        suspects = [fault.nodes[0] for fault in candidates if len(fault.nodes) == 1]
        candidates += [_earlier_jump(data, node, typical_rms, ignored) for node in suspects]
    for fault in candidates:
        nodes = list(fault.nodes)
        undone = [fault.undone(piece, predictor.nonlinear) for piece in data.pieces]
        onset_steps = [step for _, step in undone]
        largest_step = max(abs(step) for step in onset_steps)
        if not fault.before_start and largest_step < WILD_STEPS * typical_rms[nodes].min():
            continue  # no step stands out
        corrected = replace(data, pieces=[piece for piece, _ in undone])
        rms = corrected.rms()
        corrected_relative_rms = rms / typical_rms
        compared = (np.maximum(relative_rms, corrected_relative_rms) > _RAISED_RMS) & ~ignored
        compared[nodes] = True
        remaining = (corrected_relative_rms[compared] ** 2).sum() / (relative_rms[compared] ** 2).sum()
        if remaining < least_remaining and (rms[nodes] < rms_limits[nodes]).all():
            best = (replace(fault, jump=onset_steps[-1]), corrected)
            least_remaining = remaining
    return best


def _earlier_jump(data: StretchData, node: int, typical_rms: Floats, ignored: Mask) -> SensorFault:
    """The jump of this node's sensor before the first row that fits the residuals best, by least squares.

    Through nonlinear links, a constant offset leaves residuals that vary, and that resemble changed links.
    """
    from scipy.optimize import least_squares

    def fault_of(spreads: Floats) -> SensorFault:
        """The size is measured in the node's spread, so that the search does not depend on the log's unit."""
        return SensorFault((node,), before_start=True, jump=float(spreads[0] * data.predictor.spread[node]))

    def relative_residuals(spreads: Floats) -> Floats:
        corrected = replace(data, pieces=[fault_of(spreads).undone(piece)[0] for piece in data.pieces])
        return np.ravel((corrected.baseline_residuals() / typical_rms[:, None])[~ignored])

    return fault_of(least_squares(relative_residuals, [0.0], method="lm").x)


def _candidates(relative_rms: Floats, ignored: Mask) -> list[SensorFault]:
    """The swaps and then the jumps to try, among the nodes with the largest residuals."""
    worst_first = [int(node) for node in np.argsort(-relative_rms, kind="stable") if not ignored[node]]
    suspects = worst_first[:MOST_SUSPECTS]
    pairs = set(combinations(suspects, 2))
    # One sensor of a swapped pair may fit its new place well, and so not be among the suspects.
    pairs.update((worst_first[0], other) for other in worst_first[1:_MOST_SWAP_PARTNERS])
    swaps = [SensorFault(pair, before_start) for pair in sorted(pairs) for before_start in (True, False)]
    jumps = [SensorFault((node,), before_start=False) for node in suspects]
    return swaps + jumps
