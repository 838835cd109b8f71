"""The range of each unknown over the solution set, by small linear programs."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netrecon.arrays import Floats
from netrecon.verdict.freedom import Freedom

# In units of the unknowns' own scales: what can move this far is taken to be unbounded.
_FAR = 1e4
# Programs times the entries of each, for one group; about two seconds. Larger groups are left unbounded.
_MOST_WORK = 1e7


@dataclass(frozen=True)
class Ranges:
    """All as changes from the fitted values."""

    down: Floats
    up: Floats
    centre: Floats  # to the solution with the least weights, where the data have no preference
    elsewhere: Floats  # to a solution far from that one
    errors: Floats  # the standard errors, with the movement that is too faint to tell from them
    slopes: Floats  # without that movement


def ranges(freedom: Freedom, sure: float) -> Ranges:
    space, keys, values = freedom.estimate.space, freedom.estimate.keys, freedom.estimate.values
    capacities = space.is_capacity(keys)
    bounded = space.is_bounded(keys) | capacities
    clear = np.abs(freedom.slopes) > sure * freedom.errors[:, None]
    clear |= freedom.slopes == freedom.scales[:, None]  # each direction's own unknown
    slopes = np.where(clear, freedom.slopes, 0)
    errors = np.hypot(freedom.errors, np.linalg.norm(freedom.slopes - slopes, axis=1) / sure)
    # A change of capacity can go as far below 0 as the capacity is above it.
    room = values + freedom.scales * capacities
    down, up, centre, elsewhere = np.zeros((4, len(values)))

    touches = csr_array(np.vstack([clear, freedom.seen != 0]).astype(float))
    groups = connected_components(touches.T @ touches, directed=False)[1] if clear.size else np.zeros(0, int)
    for group in np.unique(groups):
        directions = groups == group
        rows = np.flatnonzero(clear[:, directions].any(1))
        part, walls = slopes[np.ix_(rows, directions)], bounded[rows]
        felt = freedom.seen[:, directions].any(1)
        seen, pull = freedom.seen[np.ix_(felt, directions)], freedom.pull[felt]
        region = _Region(
            np.vstack([-part[walls], seen, -seen]),
            np.concatenate([(room + sure * errors)[rows][walls], sure + pull, sure - pull]),
        )
        corners = region.corners(part)
        if corners is None:
            down[rows], up[rows] = -np.inf, np.inf
            continue
        reach = np.einsum("ek,sek->se", part, corners)
        far = np.abs(reach) > 0.1 * _FAR * np.abs(part).max(1)
        down[rows], up[rows] = np.where(far, [[-np.inf], [np.inf]], reach)
        if not felt.any():
            middle, other = region.two_points(part, values[rows], corners.reshape(-1, part.shape[1]))
            centre[rows], elsewhere[rows] = part @ middle, part @ other
    return Ranges(down, up, centre, elsewhere, errors, slopes)


@dataclass(frozen=True)
class _Region:
    """All t with walls · t ≤ limits."""

    walls: Floats
    limits: Floats

    def corners(self, goals: Floats) -> Floats | None:
        """For each goal the t that makes it least, then those that make it greatest. None if that is out of reach."""
        size = goals.shape[1]
        if not len(self.walls):
            return np.stack([-_FAR * np.sign(goals), _FAR * np.sign(goals)])
        if size == 1:
            ends = np.array(
                [-self._stride(np.zeros(1), -np.ones(1), _FAR), self._stride(np.zeros(1), np.ones(1), _FAR)]
            )
            return None if ends[0] > ends[1] else np.where(goals > 0, ends[:, None, None], ends[::-1, None, None])
        if len(goals) * (self.walls.size + 2e4) > _MOST_WORK:
            return None
        from scipy.optimize import linprog

        lengths = np.abs(self.walls).max(1)
        corners = np.zeros((2, *goals.shape))
        for side, row in np.ndindex(corners.shape[:2]):
            goal = (1 - 2 * side) * goals[row] / np.abs(goals[row]).max()
            solved = linprog(goal, self.walls / lengths[:, None], self.limits / lengths, bounds=(-_FAR, _FAR))
            if solved.status:
                return None
            corners[side, row] = solved.x
        return corners

    def two_points(self, part: Floats, values: Floats, corners: Floats) -> tuple[Floats, Floats]:
        """The way from the middle of the region towards the least weights, and from there towards a far corner."""
        near = np.abs(corners).max(1) < 0.1 * _FAR
        middle = corners[near].mean(0) if near.any() else np.zeros(part.shape[1])
        towards = np.linalg.lstsq(part, -values)[0] - middle
        middle = middle + towards * max(self._stride(middle, towards, 1), 0)
        moves = corners - middle
        # Stopping short of the corner keeps clear of the walls; an unbounded direction is followed for one scale.
        moves *= np.minimum(0.9, 1 / np.maximum(np.abs(moves).max(1, keepdims=True), 1e-300))
        return middle, middle + moves[np.abs(moves @ part.T).max(1).argmax()]

    def _stride(self, start: Floats, direction: Floats, most: float) -> float:
        speeds = self.walls @ direction
        ahead = speeds > 0
        return float(np.min((self.limits - self.walls @ start)[ahead] / speeds[ahead], initial=most))
