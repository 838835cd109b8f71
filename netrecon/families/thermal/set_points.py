"""The set points of a log, which are read with its inputs and are no part of the equation."""

from collections.abc import Collection
from dataclasses import dataclass, fields

from netrecon.model.trajectory import Run, Trajectory
from netrecon.reading.clock.timeline import in_columns


@dataclass(frozen=True)
class ControlledLog(Trajectory):
    """A log whose set points stand apart from its inputs."""

    set_points: tuple[Run, ...] = ()  # for each run as it was read, with a column for each set point


def set_points_apart(log: Trajectory, names: Collection[str]) -> ControlledLog:
    """The log without these inputs, which become its `set_points` in the same order."""
    common = {field.name: getattr(log, field.name) for field in fields(Trajectory)}
    if not names:
        return ControlledLog(**common)
    inputs = tuple(name for name in log.inputs if name not in names)
    common |= {"inputs": inputs, "runs": tuple(in_columns(log, [*log.nodes, *inputs]))}
    return ControlledLog(**common, set_points=tuple(in_columns(log, list(names))))
