"""What a result keeps of its log, so that a later log can be checked against it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.network import Network

# Of the group `baseline` in result.h5. A reader refuses a later one.
BASELINE_VERSION = 1


@dataclass(frozen=True)
class Excerpt:
    """Stretches of the log, one after the other, spread over all of it."""

    times: Floats
    values: Floats  # rows × (nodes + inputs)
    starts: Ints  # the first row of each stretch
    ranges: Floats  # 2 × (inputs + 1): the least and the most of each input, then of the nodes' mean


@dataclass(frozen=True)
class Kernels:
    """The model with memory. Its excerpt lies on its even clock."""

    tick: float
    averaged: int
    scales: Floats
    centre: Floats
    coefficients: Floats  # θ, node × regressor
    wobble: Floats  # half the difference of θ from the log's two halves, which is as large as θ's own error
    scale: Floats  # of each node's equation: the conductance that a steady effect of 1 stands for
    homes: Ints  # of each input: the node at which its steady effect shows, or −1
    pairs: Mask  # those that were shortlisted
    too_short: bool  # the log was, so the model is only a guess
    errors: Floats  # excerpt row × node: of the step into that row, by a fit without it; NaN where there is none


@dataclass(frozen=True)
class Drive:
    """What a class without memory needs beside its matrix: dx/dt = X x + B u + b."""

    gains: Floats  # B, node × input
    offset: Floats
    capacity: Floats
    ramps: Mask  # of each input: it moves in a straight line between samples
    diffusive: bool
    discrete: bool
    driven: bool


@dataclass(frozen=True)
class Record:
    excerpt: Excerpt
    model: Kernels | Drive


@dataclass(frozen=True)
class Baseline:
    network: Network
    inputs: tuple[str, ...]
    record: Record
    options: Mapping[str, Any]  # those that it was made with
