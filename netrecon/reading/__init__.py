"""Files, frames and arrays in; a Trajectory or a Network out."""

import hashlib
import io
import sys
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from netrecon.errors import InputError
from netrecon.names import numbered, unguard
from netrecon.trajectory import Run, Source, Trajectory


def read(source: Any, *, time: Any = None, step: float | None = None, inputs: Any = (), default_step: float | None = None, **_: Any) -> Trajectory:
    """Read clean runs."""
    if isinstance(source, Trajectory):
        return source
    if isinstance(source, list | tuple) or getattr(source, "ndim", 0) == 3:
        parts = [read(one, time=time, step=step, inputs=inputs, default_step=default_step) for one in source]
        runs = tuple(run for part in parts for run in part.runs)
        return Trajectory(parts[0].nodes, runs, parts[0].inputs, tuple(s for part in parts for s in part.sources))
    if isinstance(source, np.ndarray):
        times = np.arange(len(source)) * (step or default_step or 1.0) if time is None else np.asarray(time, float)
        return Trajectory(numbered(source.shape[1]), (Run(times, source.astype(float)),))
    sources: tuple[Source, ...] = ()
    if isinstance(source, str | PathLike):
        try:
            data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}.") from error
        sources = (Source(str(source), hashlib.sha256(data).hexdigest()),)
        if data.startswith(b"\x89HDF"):
            import h5py

            with h5py.File(io.BytesIO(data)) as file:
                groups = [file] if "x" in file else list(file.values())
                runs = tuple(Run(group["time"][:], group["x"][:]) for group in groups)
                return Trajectory(tuple(groups[0]["nodes"].asstr()[:]), runs, (), sources)
        import pandas as pd

        source = pd.read_csv(io.BytesIO(data), float_precision="round_trip").rename(columns=unguard)
    nodes = [name for name in source.columns if name not in ("time", "run", *inputs)]
    frames = [frame for _, frame in source.groupby("run", sort=False)] if "run" in source else [source]
    runs = tuple(Run(frame["time"].to_numpy(float), frame[[*nodes, *inputs]].to_numpy(float)) for frame in frames)
    return Trajectory(tuple(nodes), runs, tuple(inputs), sources)
