"""What the data say of each unknown."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.network import Links
from netrecon.model.result import Cause
from netrecon.solve.problem import Estimate
from netrecon.verdict.freedom import Freedom


@dataclass(frozen=True)
class Finding:
    """An estimate on every listed pair and on each node's own terms, with an interval and a status for each."""

    estimate: Estimate
    low: Floats
    high: Floats
    determined: Mask
    moving: Mask  # it can change without changing the data, which is more than being unsure by noise
    resolution: float | None
    alternative: Estimate | None = None
    freedom: Freedom | None = None  # of all pairs that the certificate does not cover
    draws: Floats | None = None  # how noise scatters the estimate, one column a draw
    cause: Cause | None = None  # where it is not simply what the intervals and `moving` show
    lost: Mask | None = None  # in a directed class: the rows of which nothing is known. `bound` holds for the others
    bound: float | None = None

    @classmethod
    def unknown(cls, estimate: Estimate, cause: Cause | None) -> "Finding":
        """Nothing is established. Only a misfit has no cause."""
        estimate = estimate.only(estimate.values != 0).joined(estimate.space.diagonal_keys())
        none, far = np.zeros(len(estimate.keys), bool), np.full(len(estimate.keys), np.inf)
        return cls(estimate, -far, far, none, none, None, cause=cause)

    @property
    def pairs(self) -> Mask:
        return self.estimate.space.is_pair(self.estimate.keys)

    @property
    def established(self) -> Estimate:
        """The edges that every fitting network has, whatever their weights."""
        return self.estimate.only(self.pairs & ((self.low > 0) | (self.high < 0)))

    def weakest(self, otherwise: float) -> float:
        weights = np.abs(self.estimate.values[self.pairs & self.determined])
        return float(weights.min()) if len(weights) else otherwise

    def is_unique(self, slowest: float) -> bool:
        return bool(self.determined.all()) and self.resolution is not None and self.resolution < self.weakest(slowest)

    def only(self, chosen: Mask) -> "Finding":
        return replace(
            self,
            estimate=self.estimate.only(chosen),
            low=self.low[chosen],
            high=self.high[chosen],
            determined=self.determined[chosen],
            moving=self.moving[chosen],
            draws=None if self.draws is None else self.draws[chosen],
        )

    def beside(self, guess: Estimate, lost: Mask, cause: Cause | None) -> "Finding":
        """This finding for the other rows of a directed network, and the guess, undetermined, for the lost ones."""
        space = guess.space
        guess = guess.only(guess.values != 0).joined(space.diagonal_keys())
        guess = guess.only(lost[space.ends(guess.keys)[0]])
        kept = ~lost[space.ends(self.estimate.keys)[0]]
        whole = self.estimate.only(kept).joined(guess.keys)
        ours = ~np.isin(whole.keys, guess.keys)

        def spread(values: Any, otherwise: Any) -> Any:
            merged = np.empty((len(ours), *values.shape[1:]), values.dtype)
            merged[ours], merged[~ours] = values[kept], otherwise
            return merged

        def with_guess(estimate: Estimate) -> Estimate:
            joined = estimate.joined(guess.keys)
            joined.values[np.isin(joined.keys, guess.keys)] = guess.values
            return replace(joined, space=space)

        return Finding(
            with_guess(whole),
            spread(self.low, np.where(space.is_bounded(guess.keys), 0, -np.inf)),
            spread(self.high, np.inf),
            spread(self.determined, False),
            spread(self.moving, False),
            None,
            self.alternative and with_guess(self.alternative),
            self.freedom,
            None if self.draws is None else spread(self.draws, 0),
            cause,
            lost,
            self.resolution,
        )

    def doubted_at(self, nodes: Mask, cause: Cause) -> "Finding":
        """With nothing established at these nodes, and so no bound on the unlisted pairs."""
        doubted = nodes[self.estimate.space.owners(self.estimate.keys)].any(0)
        low, high = np.where(doubted, -np.inf, self.low), np.where(doubted, np.inf, self.high)
        return replace(self, low=low, high=high, determined=self.determined & ~doubted, resolution=None, cause=cause)

    def doubted_under(self, weights: Floats) -> "Finding":
        """With every unknown that is lighter than its own of these weights left open, as it might be none."""
        light = np.abs(self.estimate.values) < weights
        low, high = (
            np.where(light, end(own, 0), own) for end, own in ((np.minimum, self.low), (np.maximum, self.high))
        )
        return replace(self, low=low, high=high, determined=self.determined & ~light)

    def links(self) -> Links:
        listed = self.only(self.pairs)
        space = self.estimate.space
        source, target = space.ends(listed.estimate.keys)[:: -1 if space.kind.directed else 1]
        return Links(source, target, listed.estimate.values, listed.low, listed.high, listed.determined)
