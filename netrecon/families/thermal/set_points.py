"""The set points of a log, which are read with its inputs and are no part of the equation."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from netrecon.families.thermal.rows.equations import Equations
from netrecon.fitting.grid import Piece
from netrecon.forecasting.resampling import resampled
from netrecon.model.trajectory import Run, Trajectory
from netrecon.reading.clock.timeline import in_columns


@dataclass(frozen=True)
class ControlledLog(Trajectory):
    """A log whose set points stand apart from its inputs."""

    set_points: tuple[Run, ...] = ()  # for each run, with a column for each set point


def set_points_apart(log: Trajectory, names: Collection[str]) -> ControlledLog:
    """The log without these inputs, which become its `set_points` in the same order."""
    common = {field.name: getattr(log, field.name) for field in fields(Trajectory)}
    if not names:
        return ControlledLog(**common)
    inputs = tuple(name for name in log.inputs if name not in names)
    common |= {"inputs": inputs, "runs": tuple(in_columns(log, [*log.nodes, *inputs]))}
    return ControlledLog(**common, set_points=tuple(in_columns(log, list(names))))


def pieces_with_set_points(equations: Equations) -> Iterator[Piece]:
    """The log on its even clock, with each set point as a further column. One that has no value in a run is 0 there."""
    log = equations.grid.trajectory
    for piece in equations.pieces():
        if not isinstance(log, ControlledLog) or not log.set_points:
            yield piece
            continue
        run = log.set_points[piece.run]
        values = run.values[:]
        held = np.ones(values.shape[1], bool)
        set_points, _ = resampled(run.times, values, piece.times, held, equations.grid.tick)
        yield replace(piece, values=np.hstack([piece.values, np.nan_to_num(set_points)]))
