"""Show that no pair outside a working set can be an edge, or find the pairs that might.

Let y be orthogonal to the columns of the working set, with a·y ≥ c > 0 for the column a of every other pair. Any
network of the class, with weights w ≥ 0 on those pairs, then has  c Σ w ≤ y·(residual + noise).  So y bounds them
all at once. Where no such y exists, the pairs that resist it join the working set, and the search starts again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.progress import advance
from netrecon.solve.design import Design, tile
from netrecon.solve.least_squares import LeastSquares
from netrecon.solve.problem import Estimate, Problem

# The search aims every a·y at 1, and a pair that stays under half of it is resisting.
_MARGIN = 0.5
_MOST_STEPS = 300
_MOST_ROUNDS = 12
_MEMORY = 6
_PATIENCE = 20  # steps; a refactorisation costs about as much
_STUBBORN_SHARE = 0.03  # of the nodes


@dataclass(frozen=True)
class Certificate:
    working: Estimate  # the estimate, with the pairs that resisted at zero
    bound: float | None  # on the sum of all other weights; None where some pairs still resist
    resisting: Ints  # those pairs
    exhausted: bool = False  # the search ran out of steps or rounds, so they might yet have given way


def certify(problem: Problem, estimate: Estimate, weakest: float, room: int) -> Certificate:
    """`weakest` is the weight that must be ruled out. At most `room` pairs may join the working set."""
    space = problem.space
    design = problem.design(estimate)
    noise = problem.noise_in(design)
    # A lone pair resists just when noise could hide this weight on it. One faint edge must not open them all.
    stiffness = (problem.critical / max(weakest, problem.typical(estimate) / 4)) ** 2
    dual = None
    for _ in range(_MOST_ROUNDS):
        others = space.pair_count - int(space.is_pair(estimate.keys).sum())
        if not others:
            return Certificate(estimate, 0.0, np.zeros(0, int))
        hinge = _Hinge(design, problem.least_squares(design, estimate), estimate.keys, stiffness)
        dual, exhausted = hinge.minimise(
            dual, others, lambda dual: problem.critical * np.linalg.norm(noise * dual) < weakest / 3
        )
        dual = hinge.system.leftover(dual, steps=3)
        resisting, margins, least = hinge.resisting(dual)
        if not len(resisting):
            residual = design.target - hinge.system.columns @ estimate.values
            # What round-off leaves of y along the working set counts in full, at weights of twice their scale.
            leak = np.abs(hinge.system.columns.T @ dual) @ hinge.system.scales
            slack = max(float(dual @ residual), 0) + problem.critical * float(np.linalg.norm(noise * dual))
            if leak < weakest * least or slack > weakest * least:
                return Certificate(estimate, (slack + float(leak)) / least, resisting)
            return Certificate(estimate, None, resisting)
        if len(resisting) > 2 * room or not room:
            return Certificate(estimate, None, resisting, exhausted)
        joining = resisting[np.argsort(margins)[:room]]
        estimate, room = estimate.joined(joining), room - len(joining)
    return Certificate(estimate, None, resisting, exhausted=True)


@dataclass(frozen=True)
class _Hinge:
    """½ Σ (1 − a·y)₊² + ½ stiffness |y|², over the pairs outside the working set."""

    design: Design
    system: LeastSquares
    taken: Ints
    stiffness: float

    def minimise(self, dual: Floats | None, pairs: int, is_tight: Callable[[Floats], bool]) -> tuple[Floats, bool]:
        """Limited-memory BFGS, until all pairs are clear and the bound will do. Also whether its steps ran out."""
        if dual is None:
            pull = -self.evaluate(np.zeros(self.design.target.size))[1]
            dual = pull * (2 * pairs / (pull @ pull + 4 * pairs * self.stiffness))
        else:
            dual = self.system.leftover(dual)
        value, gradient, resisting = self.evaluate(dual)
        history: list[tuple[Floats, Floats]] = []
        values = [value]
        for _ in range(_MOST_STEPS):
            advance("Checking all other pairs")
            stalled = len(values) > 10 and value > 0.98 * values[-11]
            # A few stubborn pairs are quicker to take into the working set than to push through.
            few = resisting <= (len(values) > _PATIENCE) * self.design.space.nodes * _STUBBORN_SHARE
            if (few and is_tight(dual)) or stalled or not gradient.any():
                break
            direction = _direction(gradient, history) if history else -gradient * (value / (gradient @ gradient))
            for _ in range(20):
                trial = self.evaluate(dual + direction)
                if trial[0] <= value + 1e-4 * (gradient @ direction):
                    break
                direction /= 3
            else:
                break
            if (change := trial[1] - gradient) @ direction > 0:
                history = [*history[1 - _MEMORY :], (direction, change)]
            dual, (value, gradient, resisting) = dual + direction, trial
            values.append(value)
        return dual, len(values) > _MOST_STEPS

    def evaluate(self, dual: Floats) -> tuple[float, Floats, int]:
        """The value, its gradient among the vectors orthogonal to the working set, and how many nodes resist.

        Single precision will do to steer the search; `resisting` has the last word.
        """
        design, space = self.design.balanced, self.design.space
        left, right = design.pair_factors(dual)
        ones = np.ones((space.nodes, 1))
        factors = np.hstack([-left, ones], dtype=np.float32), np.hstack([right, ones], dtype=np.float32)
        states = np.hstack([design.states, ones], dtype=np.float32)
        sums, value, resisting = np.zeros(states.shape), 0.0, 0
        for band, barred in space.tiles:
            short = tile(factors, band)
            np.maximum(short, 0, out=short)
            short[:, : barred.shape[1]][barred] = 0
            short[space.in_tile(band, self.taken)] = 0
            # Near the end only a few nodes have a pair that falls short.
            peaks = short.max(1)
            rows = np.flatnonzero(peaks)
            short = short[rows] if len(rows) < len(short) else short
            value += float(np.vdot(short, short))
            resisting += int((peaks > 1 - _MARGIN).sum())
            sums[band.start + rows] += short @ states[band.start :]
            sums[band.start :] += short.T @ states[band.start + rows]
        pull = (sums[:, :-1] - space.kind.diffusive * sums[:, -1:] * design.states) * design.row_factors
        gradient = self.stiffness * dual - self.system.leftover(pull.ravel(), steps=1)
        return (value + self.stiffness * float(dual @ dual)) / 2, gradient, resisting

    def resisting(self, dual: Floats) -> tuple[Ints, Floats, float]:
        """The pairs under the margin with their a·y, and the least a·y of all."""
        space, factors = self.design.space, self.design.pair_factors(dual)
        keys, margins, least = [], [], np.inf
        for band, barred in space.tiles:
            products = tile(factors, band)
            products[:, : barred.shape[1]][barred] = np.inf
            products[space.in_tile(band, self.taken)] = np.inf
            under = products < _MARGIN
            keys.append(space.tile_keys(band, under))
            margins.append(products[under])
            least = min(least, float(products.min()))
        return np.concatenate(keys), np.concatenate(margins), least


def _direction(gradient: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    direction, shares = -gradient, []
    for move, change in reversed(history):
        shares.append(move @ direction / (move @ change))
        direction = direction - shares[-1] * change
    move, change = history[-1]
    direction *= move @ change / (change @ change)
    for (move, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (move @ change)) * move
    return direction
