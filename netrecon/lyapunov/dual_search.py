"""The search for the certificate's dual vector v, whose product with the column a of every pair is about 1 or more.

The product a·v is the pair's *margin*, and (1 − a·v)₊ is its *shortfall*.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netrecon.lyapunov.design import Design
from netrecon.lyapunov.tiles import Tile, each_tile
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.progress import advance
from netrecon.solvers.least_squares import LeastSquares

# The search aims every margin at 1, and a pair that stays under half of that is infeasible.
_LEAST_MARGIN = 0.5
# The limit on the steps of one search.
_MOST_STEPS = 400
# The number of earlier steps from which L-BFGS estimates the curvature.
_MEMORY = 6
# Armijo's test: a step must achieve this share of the decrease that the gradient predicts.
_SUFFICIENT_DECREASE = 1e-4
# A group stops when backtracking has cut its step to this share.
_LEAST_STEP_LENGTH = 1e-9
# A group also stops when its loss is still above this share of what it was so many steps ago.
_STALLED_SHARE = 0.98
_STALLED_STEPS = 10
# A few infeasible pairs are quicker to add to the working set than to make feasible. So after this many steps, which
# cost about as much as a new factorisation, this share of the nodes may keep an infeasible pair.
_STEPS_BEFORE_TOLERANCE = 20
_TOLERATED_SHARE = 0.03


@dataclass(frozen=True)
class DualSearch:
    """Minimise the squared hinge loss  ½ Σ (1 − a·v)₊² + ½ ridge |v|²  over all v orthogonal to the working set.

    The sum is over the pairs outside the working set. v is `dual`, and is group × equation. A group is a set of
    equations that shares no unknown with the others: each node's in a directed class, and otherwise all of them.
    """

    design: Design
    system: LeastSquares  # of the working set
    taken: Ints  # the sorted keys of the working set
    ridge: float
    groups: int

    def orthogonalised(self, dual: Floats, steps: int = 2) -> Floats:
        """The part of v that is orthogonal to the working set's columns, after so many steps of refinement."""
        return self.system.residual_of(dual.ravel(), steps=steps).reshape(dual.shape)

    def minimise(
        self, dual: Floats, pairs: float, active: Mask, is_tight: Callable[[Floats], Mask]
    ) -> tuple[Floats, bool]:
        """Limited-memory BFGS with backtracking, in all active groups at once, from this v.

        `pairs` is the mean number of pairs in a group's sum. A group is done when few or none of its pairs are
        infeasible and `is_tight` accepts its v, or when it makes no more progress.
        Returns v, and whether the limit of steps was reached.
        """
        dual = self._starting_point(dual, pairs, active)
        loss, gradient, infeasible_nodes = self.evaluate(dual, active)
        losses = [loss]
        step_length = np.ones((self.groups, 1))
        inverse_hessian = _InverseHessian(scale=_ratio(loss[:, None], _dot(gradient, gradient)))
        for _ in range(_MOST_STEPS):
            advance("Checking all other pairs")
            succeeded = (infeasible_nodes <= self._tolerated_nodes(len(losses))) & is_tight(dual)
            active = active & ~succeeded & ~_has_stalled(losses, gradient, step_length)
            if not active.any():
                return dual, False

            move = inverse_hessian.descent_direction(gradient, active)
            move *= step_length
            trial_loss, trial_gradient, trial_infeasible_nodes = self.evaluate(dual + move, active)
            # A group whose step fails Armijo's test stays where it is, and tries a third of that step next.
            accepted = active & (trial_loss <= loss + _SUFFICIENT_DECREASE * _dot(gradient, move)[:, 0])
            step_length = np.where(accepted[:, None], 1, step_length / 3)
            if not accepted.any():
                continue

            move[~accepted] = 0
            gradient_change = trial_gradient - gradient
            gradient_change[~accepted] = 0
            inverse_hessian.update(move, gradient_change)
            dual = dual + move
            gradient = gradient + gradient_change
            loss = np.where(accepted, trial_loss, loss)
            infeasible_nodes = np.where(accepted, trial_infeasible_nodes, infeasible_nodes)
            losses.append(loss)
        return dual, True

    def _starting_point(self, dual: Floats, pairs: float, active: Mask) -> Floats:
        """An earlier v, made orthogonal to the present working set. From v = 0, one step of steepest descent."""
        if dual.any():
            return self.orthogonalised(dual)
        _, gradient, _ = self.evaluate(dual, active)
        descent = -gradient
        step_length = 2 * pairs / (_dot(descent, descent) + 4 * pairs * self.ridge)
        return descent * step_length

    def _tolerated_nodes(self, iterates: int) -> float:
        """How many nodes of a group may still have an infeasible pair, if the search ends after so many iterates."""
        if iterates <= _STEPS_BEFORE_TOLERANCE:
            return 0.0
        return self.design.space.nodes / self.groups * _TOLERATED_SHARE

    def evaluate(self, dual: Floats, active: Mask) -> tuple[Floats, Floats, Floats]:
        """For each active group: the loss, its gradient, and the number of nodes that have an infeasible pair.

        The gradient is  ridge · v − Π Σ (1 − a·v)₊ a,  where Π projects off the columns of the working set. The sums
        are in single precision, which is enough to steer the search. `infeasible` decides in double precision.
        """
        sums, squares, largest_shortfalls = self._shortfall_sums(dual, active)
        column_sum = self.design.normalised.column_sum(sums[:, :-1], sums[:, -1:])
        gradient = self.ridge * dual - self.orthogonalised(column_sum.reshape(dual.shape), steps=1)

        group_squares = squares.reshape(self.groups, -1).sum(1)
        loss = (group_squares + self.ridge * _dot(dual, dual)[:, 0]) / 2
        has_infeasible_pair = largest_shortfalls > 1 - _LEAST_MARGIN
        infeasible_nodes = has_infeasible_pair.reshape(self.groups, -1).sum(1)
        return loss, gradient, infeasible_nodes

    def _shortfall_sums(self, dual: Floats, active: Mask) -> tuple[Floats, Floats, Floats]:
        """Three summaries, for each node i, of the shortfalls h_ij of the pairs outside the working set.

        They are  Σ_j h_ij [z_j, 1]  (node × (signals + 1)),  Σ_j h_ij²  and  max_j h_ij.  An undirected pair counts at
        both of its nodes in the first, and only at its lower node in the other two.
        """
        design = self.design.normalised
        space = design.space
        left, right = design.pair_factors(dual)
        ones = np.ones((space.nodes, 1))
        # With these further columns, the product of the two factors is 1 − a·v.
        left = np.hstack([-left, ones], dtype=np.float32)
        right = np.hstack([right, ones], dtype=np.float32)
        states = np.hstack([design.pair_signals, ones], dtype=np.float32)
        node_is_active = np.broadcast_to(active, space.nodes)
        row_sums = np.zeros(states.shape, np.float32)
        squares = np.zeros(space.nodes)
        largest = np.zeros(space.nodes)

        def sum_tile(tile: Tile) -> Floats | None:
            """Fill in the summaries of the tile's rows. Return what its pairs add at their other ends, if anything."""
            rows = tile.rows.start + np.flatnonzero(node_is_active[tile.rows])
            shortfalls = left[rows] @ right[tile.first_column :].T
            np.maximum(shortfalls, 0, out=shortfalls)
            tile.fill_excluded(shortfalls, self.taken, value=0, rows=rows)
            largest[rows] = shortfalls.max(1)
            # Near the end of the search only a few nodes have any shortfall, so the others are skipped.
            if not largest[rows].all():
                has_shortfall = largest[rows] > 0
                shortfalls = shortfalls[has_shortfall]
                rows = rows[has_shortfall]
            squares[rows] = np.einsum("ij,ij->i", shortfalls, shortfalls)
            row_sums[rows] = shortfalls @ states[tile.first_column :]
            if space.kind.directed or not len(rows):
                return None
            column_sums: Floats = shortfalls.T @ states[rows]
            return column_sums

        sums = np.zeros(states.shape, np.float32)
        for tile, column_sums in zip(space.tiles, each_tile(sum_tile, space.tiles), strict=True):
            if column_sums is not None:
                sums[tile.first_column :] += column_sums
        sums += row_sums
        return sums, squares, largest

    def infeasible(self, dual: Floats) -> tuple[Ints, Floats, Floats]:
        """The keys of the infeasible pairs, their margins, and the least margin of each group.

        The least margin is infinite in a group that has no pair outside the working set.
        """
        space = self.design.space
        factors = self.design.pair_factors(dual)
        keys = []
        margins = []
        least_of_node = np.empty(space.nodes)
        for tile in space.tiles:
            tile_margins = tile.product(factors)
            tile.fill_excluded(tile_margins, self.taken, value=np.inf)
            too_small = tile_margins < _LEAST_MARGIN
            keys.append(tile.keys(too_small))
            margins.append(tile_margins[too_small])
            least_of_node[tile.rows] = tile_margins.min(1)
        least_of_group = least_of_node.reshape(self.groups, -1).min(1)
        return np.concatenate(keys), np.concatenate(margins), least_of_group


def _has_stalled(losses: list[Floats], gradient: Floats, step_length: Floats) -> Mask:
    """The groups whose gradient is 0, whose step has become negligible, or whose loss has stopped falling."""
    stalled: Mask = ~gradient.any(1) | (step_length[:, 0] < _LEAST_STEP_LENGTH)
    if len(losses) > _STALLED_STEPS:
        stalled |= losses[-1] > _STALLED_SHARE * losses[-1 - _STALLED_STEPS]
    return stalled


@dataclass
class _InverseHessian:
    """The L-BFGS approximation H of each group's inverse Hessian. All arrays have one row a group."""

    scale: Floats  # H is this multiple of the identity before the history is applied
    history: list[tuple[Floats, Floats]] = field(default_factory=list)  # moves and changes of gradient, oldest first

    def update(self, move: Floats, gradient_change: Floats) -> None:
        """Remember a step, in the groups where it shows positive curvature."""
        curvature = _dot(move, gradient_change)
        is_positive = curvature > 0
        if is_positive.any():
            step = (np.where(is_positive, move, 0), np.where(is_positive, gradient_change, 0))
            self.history = [*self.history, step][-_MEMORY:]
        self.scale = np.where(is_positive, _ratio(curvature, _dot(gradient_change, gradient_change)), self.scale)

    def descent_direction(self, gradient: Floats, active: Mask) -> Floats:
        """−H · gradient in the active groups, and 0 in the others."""
        groups = slice(None) if active.all() else active  # a slice makes no copies
        history = [(move[groups], change[groups]) for move, change in self.history]
        direction = np.zeros(gradient.shape)
        direction[groups] = _two_loop_recursion(gradient[groups], history, self.scale[groups])
        return direction


def _two_loop_recursion(gradient: Floats, history: list[tuple[Floats, Floats]], scale: Floats) -> Floats:
    """−H · gradient by Nocedal's two-loop recursion, row by row."""
    direction = -gradient
    curvatures = [_dot(move, change) for move, change in history]
    alphas = []
    for (move, change), curvature in zip(reversed(history), reversed(curvatures), strict=True):
        alpha = _ratio(_dot(move, direction), curvature)
        direction -= alpha * change
        alphas.append(alpha)
    direction *= scale
    for (move, change), curvature, alpha in zip(history, curvatures, reversed(alphas), strict=True):
        beta = _ratio(_dot(change, direction), curvature)
        direction += (alpha - beta) * move
    return direction


def _dot(first: Floats, second: Floats) -> Floats:
    """The inner product of each pair of rows, as a column."""
    products: Floats = np.einsum("gi,gi->g", first, second)[:, None]
    return products


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient where the denominator is positive, and 0 elsewhere."""
    ratio: Floats = np.divide(numerator, denominator, out=np.zeros(denominator.shape), where=denominator > 0)
    return ratio
