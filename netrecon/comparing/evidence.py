"""What one network says of each pair, and the test of whether two such statements can both be true.

Two weights differ if they lie more than 4.1 standard errors apart. That rises to 5.4 if a hundred pairs are compared,
and to 6.4 for ten thousand. An unlisted pair lies within `resolution` of zero. A weight without an interval is good to
its written digits, and to six at most. An undetermined pair states its feasible range on exact data, its weight or no
edge under noise, and nothing in a misfit.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from statistics import NormalDist

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.capacities import split_capacities
from netrecon.model.network import Links, Network

# Half of the promised one false alarm in a thousand comparisons, as real tails are heavier than normal ones.
FALSE_ALARMS = 0.5e-3
# A reported standard error may be this share of the true one.
UNDERSTATED = 0.85
# Standard errors from the middle to either end of a 95% interval.
HALF_INTERVAL = NormalDist().inv_cdf(0.975)
# A computed matrix is written with more digits than are right: exact data fix about six.
BEST_PRECISION = 1e-6
# Noise blurs all edges within a few decades of each other. An interval this many times wider than that of any
# determined edge is therefore a feasible range, whose ends are as sharp as those edges.
RANGE_OVER_NOISE = 1e3


@dataclass(frozen=True)
class Evidence:
    """For some pairs: the weight lies in [low, high], give or take normal errors of these sizes beyond the ends."""

    weight: Floats
    low: Floats
    high: Floats
    error_below: Floats
    error_above: Floats
    rounding: Floats  # how far writing it down may have moved the weight


def on_one_scale(a: Network, b: Network) -> tuple[Network, Network]:
    """The two networks with comparable weights.

    Beside a matrix or a result without powers, absolute weights are scaled to a mean capacity of 1 as well. An edge
    list does not say which scale it has, and is taken to have that of the other side.
    """
    if a.absolute == b.absolute or a.edges_only or b.edges_only:
        return a, b
    return _relative(a), _relative(b)


def _relative(network: Network) -> Network:
    """The network with its weights and intervals scaled to a mean capacity of 1 in each connected part."""
    links = network.links
    if not network.absolute or links is None or not links.weight.any():
        return network
    edges = links.weight != 0
    _, relative_weights = split_capacities(network.matrix)
    ratios = relative_weights[links.source, links.target][edges] / links.weight[edges]
    ratio_at_node = np.full(len(network.nodes), ratios.max())
    ratio_at_node[links.source[edges]] = ratios
    ratio_at_node[links.target[edges]] = ratios
    factor = ratio_at_node[links.source]
    links = replace(links, weight=factor * links.weight, low=factor * links.low, high=factor * links.high)
    return replace(network, links=links, resolution=network.resolution and network.resolution * float(ratios.max()))


def evidence(network: Network, weights: Floats, places: Ints, count: int) -> Evidence:
    """What the network says of `count` pairs, of which it lists those at `places` with these weights."""
    resolution = np.inf if network.resolution is None else network.resolution
    stated = Evidence(
        weight=np.zeros(count),
        low=np.full(count, -resolution),
        high=np.full(count, resolution),
        error_below=np.zeros(count),
        error_above=np.zeros(count),
        rounding=np.zeros(count),
    )
    stated.weight[places] = weights
    stated.low[places] = weights
    stated.high[places] = weights
    if network.links is None:
        stated.rounding[places] = np.abs(weights) * _relative_rounding(network.matrix, weights)
    else:
        _add_intervals(stated, network.links, places, network)
    return stated


def differ(a: Evidence, b: Evidence) -> Mask:
    """The pairs on which the two cannot both be right, by a z test with Bonferroni's correction for their number.

    One side lies above the other if  low − high > rounding + z √(error₁² + error₂²).
    """
    critical_value = -NormalDist().inv_cdf(FALSE_ALARMS / (2 * max(len(a.weight), 1))) / UNDERSTATED
    # One weight rounded twice differs by no more than the coarser rounding.
    rounding = np.maximum(a.rounding, b.rounding)

    def above(upper: Evidence, lower: Evidence) -> Mask:
        return upper.low - lower.high > rounding + critical_value * np.hypot(upper.error_below, lower.error_above)

    return above(a, b) | above(b, a)


def loss_would_show(having: Evidence, other: Evidence, resolution: float | None) -> Mask:
    """For each link of `having`: whether the two would differ on it, had the other side found no such link.

    That side would then state no more than its `resolution`, with the errors that it has now.
    """
    zeros = np.zeros(len(other.weight))
    bound = np.full(len(zeros), np.inf if resolution is None else resolution)
    without_link = replace(other, weight=zeros, low=-bound, high=bound, rounding=zeros)
    if resolution:  # it includes the errors already
        without_link = replace(without_link, error_below=zeros, error_above=zeros)
    return differ(having, without_link)


def _add_intervals(stated: Evidence, links: Links, places: Ints, network: Network) -> None:
    """Turn the 95% intervals and the ranges of a result's links into ends and standard errors, in place."""
    weight = links.weight
    determined = links.determined
    below = np.maximum(weight - links.low, 0)
    above = np.maximum(links.high - weight, 0)
    widest = float((below + above)[determined].max(initial=0))
    if network.resolution == 0 and determined.any():
        # An edge list has lost its resolution. An unlisted pair is then as uncertain as the least certain edge.
        stated.error_below[:] = widest / (2 * HALF_INTERVAL)
        stated.error_above[:] = widest / (2 * HALF_INTERVAL)

    is_range = ~determined & determined.any() & (below + above > RANGE_OVER_NOISE * widest)
    stated.error_below[places] = np.where(is_range, widest, below) / HALF_INTERVAL
    stated.error_above[places] = np.where(is_range, widest, above) / HALF_INTERVAL
    # Under noise, an undetermined edge may also be absent, whatever its interval.
    stated.low[places] = np.select([determined, is_range], [weight, links.low], np.minimum(weight, 0))
    stated.high[places] = np.select([determined, is_range], [weight, links.high], np.maximum(weight, 0))
    if network.verdict == "misfit":
        # These intervals rest on a model that does not hold.
        stated.low[places[~determined]] = -np.inf
        stated.high[places[~determined]] = np.inf


def _relative_rounding(matrix: Floats, weights: Floats) -> Floats:
    """Half a unit in the last written place, whether the file kept a number of decimals or of significant digits."""
    written = np.unique(np.abs(matrix[matrix != 0]))
    # The format shows in a thousand numbers as well as in all.
    numbers = [Decimal(repr(value)).normalize() for value in written[:: len(written) // 1000 + 1].tolist()]
    decimals = max((len(number.as_tuple().digits) - 1 - number.adjusted() for number in numbers), default=0)
    digits = max((len(number.as_tuple().digits) for number in numbers), default=0)
    if digits <= 1 or (decimals <= 0 and digits <= 2):
        # Weights such as 1, 0.5 or 12 were chosen, not rounded.
        return np.full(len(weights), BEST_PRECISION)
    sizes = np.abs(weights)
    unit = np.maximum(10.0**-decimals, 10.0 ** (np.floor(np.log10(sizes)) + 1 - digits))
    relative: Floats = unit / 2 / sizes + BEST_PRECISION
    return relative
