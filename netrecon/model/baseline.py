"""What a result keeps of its model and its log, so that it can be run, and a later log checked against it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.fitted import FittedModel, System
from netrecon.model.hidden_nodes import HiddenModes
from netrecon.model.network import Network
from netrecon.model.schema import Part
from netrecon.model.trajectory import Run, Trajectory
from netrecon.model.units import seconds_in_unit


@dataclass(frozen=True)
class Excerpt:
    """Stretches of the log, one after the other, spread over all of it."""

    times: Floats
    values: Floats  # rows × (measured nodes + inputs)
    starts: Ints  # the first row of each stretch
    ranges: Floats  # 2 × (inputs + 1): the minimum and the maximum of each input, then of the nodes' mean

    @property
    def stretches(self) -> list[slice]:
        """The rows of each stretch."""
        return [slice(start, end) for start, end in pairwise([*self.starts.tolist(), len(self.times)])]

    @property
    def runs(self) -> tuple[Run, ...]:
        """Each stretch as a run."""
        return tuple(Run(self.times[rows], self.values[rows]) for rows in self.stretches)

    @cached_property
    def step(self) -> float:
        """The sampling step: the median within the stretches, which is robust to outages."""
        steps_between_stretches = self.starts[1:] - 1
        return float(np.median(np.delete(np.diff(self.times), steps_between_stretches)))


class StoredModel(ABC):
    """What a result keeps of its model beside the matrix. Each family has a subclass, in its file `dynamics.py`."""

    PART: ClassVar[Part]  # its place in result.h5

    @abstractmethod
    def fitted(self, baseline: "Baseline") -> FittedModel:
        """The model as it was fitted, or its linearisation if it is not linear."""

    def runnable(self, baseline: "Baseline") -> FittedModel:
        """The model to make forecasts with."""
        return baseline.model

    def state_space(self, baseline: "Baseline") -> System:
        """The model to export."""
        return baseline.runnable.state_space()

    def linearised_at(self, baseline: "Baseline") -> Floats | None:
        """The state of the nodes at which `fitted` and `state_space` are linearised. None if the model is linear."""
        return None

    def export_warnings(self, baseline: "Baseline") -> tuple[str, ...]:
        """How `state_space` differs from the model that was fitted."""
        return ()

    def rc_capacities(self, baseline: "Baseline") -> Floats | None:
        """The capacities, if the model is a circuit of resistors with one capacitor at each node."""
        return None

    def alternative_matrices(self, baseline: "Baseline") -> list[Floats]:
        """Other values of X that fit as well, where no held-out errors can show what they would change."""
        return []

    def log_was_too_short(self) -> bool:
        """Whether the log was too short to determine the model."""
        return False

    def is_from_free_runs(self) -> bool:
        """Whether nothing drove the log, so that the model is known only along the runs that it had."""
        return False

    def holds_at_any_level(self) -> bool:
        """Whether the model can be trusted at levels of the nodes that its log never had."""
        return True

    def prepared(self, baseline: "Baseline", log: Trajectory) -> Trajectory:
        """A later log, transformed as the baseline's log was before the fit."""
        return log

    def check_warnings(self, baseline: "Baseline") -> tuple[str, ...]:
        """What the user of `check` should know of this baseline."""
        return ()


@dataclass(frozen=True)
class Record:
    """The part of a result that `predict`, `check` and `export` need beside the network."""

    excerpt: Excerpt
    model: StoredModel


@dataclass(frozen=True)
class Baseline:
    """A result, in memory or read from its folder, as `predict`, `check` and `export` use it."""

    network: Network
    inputs: tuple[str, ...]
    record: Record
    options: Mapping[str, Any]  # those that the result was made with
    samples: int  # of the whole log
    digests: tuple[str, ...] = ()  # the SHA-256 of each of the log's files
    period: Mapping[str, Any] | None = None  # the time that the log covers, as the report has it
    undetermined_inputs: tuple[str, ...] = ()  # those with no determined gain
    units: Mapping[str, str | None] = field(default_factory=dict)  # of the result's numbers, as the report has them

    @property
    def nodes(self) -> tuple[str, ...]:
        """The nodes that a log has. The network and the model also have the hidden ones, after them."""
        return self.network.measured

    @property
    def excerpt_log(self) -> Trajectory:
        """The excerpt as a log, with one run for each stretch."""
        return Trajectory(self.nodes, self.record.excerpt.runs, self.inputs)

    @property
    def heaters(self) -> dict[str, tuple[str, ...]]:
        """The nodes of each input that is a power. Results of earlier releases have no shared plant."""
        own = {column: (node,) for column, node in (self.options.get("power") or {}).items()}
        shared = {column: tuple(nodes) for column, nodes in self.options.get("plant", {}).items()}
        return own | shared

    @property
    def set_points(self) -> Mapping[str, str]:
        """The node of each column that is a set point."""
        set_points: Mapping[str, str] = self.options.get("set_point", {})
        return set_points

    @property
    def clock_unit(self) -> Mapping[str, float | None]:
        """The seconds in a unit of the clock: as the log `stated` it, as it was `logged`, and as the fit `used` it."""
        clock_unit: Mapping[str, float | None] = self.options.get("clock_unit", {})
        # A result of an earlier release states only the unit of its times.
        return clock_unit or dict.fromkeys(("stated", "logged", "used"), seconds_in_unit(self.units.get("time")))

    @property
    def spreads(self) -> Floats:
        """The standard deviation of each node's readings in the excerpt."""
        return np.asarray(np.nanstd(self.record.excerpt.values[:, : len(self.nodes)], axis=0))

    @cached_property
    def model(self) -> FittedModel:
        """The model as it was fitted."""
        return self.record.model.fitted(self)

    @cached_property
    def runnable(self) -> FittedModel:
        """The model to make forecasts with."""
        return self.record.model.runnable(self)

    def state_space(self) -> System:
        """The `exported_system`, with a Python warning for each way in which it differs from the fitted model."""
        for warning in self.record.model.export_warnings(self):
            warnings.warn(warning, stacklevel=3)
        return self.exported_system()

    def exported_system(self) -> System:
        """The model to export. Its outputs are the measured nodes."""
        system = self.record.model.state_space(self)
        outputs = len(self.nodes)
        return system._replace(C=system.C[:outputs], D=system.D[:outputs])

    def steady_gains(self) -> Floats | None:
        """The steady state of each measured node for a unit of each input and of the offset, if there is one."""
        gains = self.runnable.steady_gains(self.network.observed)
        return None if gains is None else gains[: len(self.nodes)]

    def hidden_modes(self, whole: FittedModel, tick: float, averaged: int = 1) -> HiddenModes:
        """The hidden nodes of `whole`, which is this result's model or a variant of it, sampled at this step."""
        capacity = self.record.model.rc_capacities(self)
        if capacity is None:
            raise ValueError("Only an undirected network of conductances has hidden nodes.")
        return HiddenModes.of(whole.sampled(tick, averaged), capacity, self.network.observed, len(self.nodes))
