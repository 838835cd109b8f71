"""From the rows with memory to chosen links: screen, weigh the hours, and eliminate."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from netrecon.equations.memory import Equations, Taps
from netrecon.equations.products import Weighting, node_products
from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.solve.thermal.elimination import Elimination, Ends
from netrecon.solve.thermal.placement import MANY
from netrecon.solve.thermal.regression import Regression, Terms
from netrecon.solve.thermal.screening import screened

HELD_CELLS = 2**26  # of the blocks' sums that are held at one time


@dataclass(frozen=True)
class MemoryFit:
    equations: Equations
    weighting: Weighting
    allowed: Mask
    homes: Ints  # of each input: its one node, or MANY
    found_homes: Ints  # the same by the data alone, whatever the user said
    products: Floats  # of all columns, unweighted
    terms: list[Terms]  # with all shortlisted neighbours
    weighted_products: list[Floats]  # of each node's terms
    block_products: dict[int, Floats] | None  # the same block by block, where memory allows
    contested: Ends  # with all shortlisted pairs free to stand in for each other
    linked: Mask  # the chosen pairs
    coefficients: Floats  # θ, node × regressor, on the chosen pairs
    noise: Floats

    @property
    def taps(self) -> Taps:
        return self.equations.taps

    @property
    def heaters(self) -> dict[int, int]:
        """For each node that has one, a signal that acts on it alone."""
        return {int(home): self.taps.nodes + number for number, home in enumerate(self.homes) if home != MANY}


def fit_memory(
    equations: Equations, allowed: Mask, known: dict[int, int], noise: float | None, *, tree: bool
) -> MemoryFit:
    """`known` gives the node of each input that has a known one, and `noise` that of the sensors, if it is known."""
    first = screened(equations, allowed, known)
    equations, terms = first.equations, first.terms
    weighting = Weighting.after(equations, first.coefficients)
    # These stay in memory beside the sums for resampling, so they get half the room.
    apart = 2 * BLOCKS * sum(len(each.columns) ** 2 for each in terms) <= HELD_CELLS
    groups = range(BLOCKS) if apart else [0] * BLOCKS
    sums = node_products(equations, weighting, {each.node: each.columns for each in terms}, groups)
    weighted = [sums[each.node].sum(0) for each in terms]
    regressions = [Regression(each, own) for each, own in zip(terms, weighted, strict=True)]

    sensors = _noise(regressions, _fitted(regressions, first.listed)) if noise is None else np.full(len(terms), noise)
    elimination = Elimination(regressions, sensors, equations.steps, first.listed)
    contested = deepcopy(elimination.ends)
    elimination.run(first.alike, allowed.sum(1).mean(), tree=tree)
    return MemoryFit(
        equations=equations,
        weighting=weighting,
        allowed=allowed,
        homes=first.homes,
        found_homes=first.found_homes,
        products=first.products,
        terms=terms,
        weighted_products=weighted,
        block_products=sums if apart else None,
        contested=contested,
        linked=elimination.linked,
        coefficients=_fitted(regressions, elimination.linked),
        noise=sensors,
    )


def _fitted(regressions: list[Regression], linked: Mask) -> Floats:
    return np.array([each.fit(linked[each.terms.node, each.terms.neighbours]) for each in regressions])


def _noise(regressions: list[Regression], coefficients: Floats) -> Floats:
    """Each sensor's noise, as all that the node does of itself from one row to the next and back.

    The node's own terms make A(z) x = error, so its spectrum at that frequency is σ² / |A(−1)|². A real mass barely
    follows so fast, which makes this a close upper bound.
    """
    taps = regressions[0].terms.taps
    alternating = taps.responses @ -((-1.0) ** np.arange(taps.responses.shape[1]))
    own = taps.by_signal(coefficients)[np.arange(taps.nodes), np.arange(taps.nodes)]
    left = np.array([each.kernels(np.ones(len(each.terms.neighbours), bool))[1] for each in regressions])
    variance = left / np.maximum([each.steps_weight for each in regressions], 1)
    # A one-step prediction cannot be better than the noise.
    noise: Floats = np.sqrt(variance) / np.maximum(np.abs(2 + own @ alternating), 1)
    return noise
