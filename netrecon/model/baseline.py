"""What a result keeps of its model and its log, so that it can be run, and a later log checked against it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import FilterBank
from netrecon.model.fitted import FittedModel, System
from netrecon.model.inertia import continuous, stepped
from netrecon.model.network import Network
from netrecon.model.stability import stabilised
from netrecon.model.trajectory import Run


@dataclass(frozen=True)
class Excerpt:
    """Stretches of the log, one after the other, spread over all of it."""

    times: Floats
    values: Floats  # rows × (nodes + inputs)
    starts: Ints  # the first row of each stretch
    ranges: Floats  # 2 × (inputs + 1): the least and the most of each input, then of the nodes' mean

    @property
    def stretches(self) -> list[slice]:
        return [slice(start, end) for start, end in pairwise([*self.starts.tolist(), len(self.times)])]

    @property
    def runs(self) -> tuple[Run, ...]:
        return tuple(Run(self.times[rows], self.values[rows]) for rows in self.stretches)

    @cached_property
    def step(self) -> float:
        """The median, which outages do not sway."""
        return float(np.median(np.delete(np.diff(self.times), self.starts[1:] - 1)))


@dataclass(frozen=True)
class Kernels:
    """The model with memory. Its excerpt lies on its even clock."""

    tick: float
    averaged: int
    scales: Floats
    centre: Floats
    coefficients: Floats  # θ, node × regressor
    split_half_error: Floats  # half the difference of θ from the log's two halves. Only the stored format needs it
    scale: Floats  # of each node's equation: the conductance that a steady effect of 1 stands for
    input_nodes: Ints  # of each input: the node at which its steady effect shows, or −1
    shortlisted: Mask  # node × node
    too_short: bool  # the log was, so the model is only a guess
    held_out_errors: Floats  # excerpt row × node: of the step into that row, by a fit without it; or NaN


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
class Inertia:
    """What masses on springs need beside their matrix, in the terms of `model.inertia`."""

    damping: Floats  # V
    gains: Floats  # 3 × node × input: of u, u′ and u″
    offset: Floats
    capacity: Floats  # the masses
    tick: float
    averaged: int
    diffusive: bool
    driven: ClassVar[bool] = True


@dataclass(frozen=True)
class Record:
    excerpt: Excerpt
    model: Kernels | Drive | Inertia


@dataclass(frozen=True)
class Baseline:
    network: Network
    inputs: tuple[str, ...]
    record: Record
    options: Mapping[str, Any]  # those that it was made with
    samples: int  # of the whole log
    digests: tuple[str, ...] = ()  # of the log's files
    period: Mapping[str, Any] | None = None  # of the log, as the report has it
    undetermined_inputs: tuple[str, ...] = ()  # those with no determined gain

    @cached_property
    def model(self) -> FittedModel:
        """As it was fitted."""
        stored, matrix = self.record.model, self.network.matrix
        if isinstance(stored, Kernels):
            taps = FilterBank(len(matrix), len(stored.centre), tuple(stored.scales.tolist()))
            return FittedModel(taps, stored.coefficients, stored.centre, stored.tick, stored.averaged)
        if isinstance(stored, Inertia):
            return stepped(matrix, stored.damping, stored.gains, stored.offset, stored.tick, stored.averaged)
        drive = np.column_stack([stored.gains, stored.offset])
        if stored.discrete:
            return FittedModel.without_memory(
                matrix - np.eye(len(matrix)), drive, stored.ramps, self.record.excerpt.step
            )
        return FittedModel.without_memory(matrix, drive, stored.ramps)

    @cached_property
    def runnable(self) -> FittedModel:
        """A class without memory is stable by its signs, or grows because the data do."""
        stored = self.record.model
        if isinstance(stored, Inertia):  # straight lines between steps of a quarter radian follow a swing to 1%
            terms = stored.damping, stored.gains, stored.offset
            return stepped(self.network.matrix, *terms, stored.tick, max(stored.averaged // 4, 1))
        return self.stable(self.model) if isinstance(stored, Kernels) else self.model

    def state_space(self) -> System:
        """Masses on springs are given in continuous time, as steps would blunt and shift their resonances."""
        if isinstance(stored := self.record.model, Inertia):
            return continuous(self.network.matrix, stored.damping, stored.gains, stored.offset)
        return self.runnable.state_space()

    def stable(self, model: FittedModel) -> FittedModel:
        level = np.nanmean(self.record.excerpt.values[:, : model.taps.nodes], axis=0)
        return stabilised(model, level, max(self.samples // model.averaged, 1))
