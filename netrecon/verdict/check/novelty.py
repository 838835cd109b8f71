"""Whether a window lies outside what its baseline saw."""

from dataclasses import dataclass

import numpy as np

from netrecon.equations.grid import Piece
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Ints, Mask
from netrecon.model.baseline import Baseline, Drive
from netrecon.verdict.check.excerpts import ranges_of

# Shares of the baseline's range. New records are common, and a linear model bears them. A tenth beyond the range, a
# node's errors start to grow; half of it beyond is another season.
_BEYOND, _FAR_BEYOND = 0.1, 0.5
# An input that moved in fewer blocks of time has an effect that no held-out block has tried.
_LEAST_BLOCKS = 3


@dataclass(frozen=True)
class Novelty:
    names: list[str]  # of all that is new or beyond its range
    new_inputs: Ints  # they hardly ever moved before, and now do
    far: bool  # something else is far beyond its range

    @classmethod
    def of(
        cls,
        baseline: Baseline,
        own: list[Piece],
        window: list[tuple[Piece, int]],
        gone: Mask,
        heaters: Mask,
        *,
        driven: bool,
    ) -> "Novelty":
        """The inputs count, and with none the nodes' mean. With inputs it must not, as a heater that fails moves it.

        Where a class without memory holds, it holds at any level of the nodes. `heaters` marks the inputs of one node.
        """
        nodes, (low, high) = len(baseline.network.nodes), baseline.record.excerpt.ranges
        least, most = ranges_of((piece.values[first:] for piece, first in window), nodes)
        # Reading between the samples leaves round-off in place of no change.
        slack = 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        beyond = np.maximum(low - least, most - high) - slack
        by_mean = driven and not baseline.inputs and not isinstance(baseline.record.model, Drive) and not gone.any()
        counted = np.append(~gone[nodes:], by_mean)

        inputs = np.vstack([piece.values[:, nodes:] for piece in own])
        usual, blocks = np.median(inputs, axis=0), np.array_split(inputs, min(BLOCKS, len(inputs)))
        tried = np.sum([np.ptp(block, axis=0) > slack[:-1] for block in blocks], axis=0) >= _LEAST_BLOCKS
        moved = np.maximum(usual - least[:-1], most[:-1] - usual) > slack[:-1]
        new = np.append(moved & ~tried, False) & counted
        outside, far = (counted & ~new & (beyond > share * (high - low)) for share in (_BEYOND, _FAR_BEYOND))
        # Another season moves most heaters. One that alone works harder than ever is answering a fault at its node.
        heaters = np.append(heaters, False)
        if 2 * outside[heaters].sum() < heaters.sum():
            outside, far = outside & ~heaters, far & ~heaters
        names = (*baseline.inputs, "the mean of the nodes")
        return cls([names[k] for k in np.flatnonzero(new | outside)], np.flatnonzero(new), bool(far.any()))
