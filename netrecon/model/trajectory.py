"""Logged runs of one network, as the readers deliver them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from netrecon.model.arrays import Floats


class Samples(Protocol):
    """A table of floats that is read a slice of rows at a time. An array is one; a long log stays on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


@dataclass(frozen=True)
class Run:
    """Samples under one clock that only moves forward. It may hold outages, and NaN for missing cells."""

    times: Floats  # strictly increasing; seconds where the log had timestamps
    values: Samples  # one row a time: the nodes, then the inputs


@dataclass(frozen=True)
class Source:
    """A file that was read."""

    path: str
    sha256: str


@dataclass(frozen=True)
class Trajectory:
    """Runs of one network, with their columns in one order, and what reading them left out."""

    nodes: tuple[str, ...]
    runs: tuple[Run, ...]
    inputs: tuple[str, ...] = ()
    sources: tuple[Source, ...] = ()
    ignored: Mapping[str, str] = field(default_factory=dict)  # column to reason
    warnings: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # of the columns whose unit is known
    converted: Mapping[str, str] = field(default_factory=dict)  # the unit that each converted column was logged in

    @property
    def samples(self) -> int:
        return sum(len(run.times) for run in self.runs)

    @property
    def label(self) -> str:
        """What to call these data in a message."""
        return ", ".join(source.path for source in self.sources) or "the data"
