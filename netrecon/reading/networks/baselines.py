"""A baseline from a result, or from its folder."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py

from netrecon.model.baseline import BASELINE_VERSION, Baseline, Drive, Excerpt, Kernels, Record
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.reading.networks.reader import read_network
from netrecon.reading.networks.results import verified_report


def read_baseline(source: Any) -> Baseline:
    if isinstance(source, Reconstruction) and source._record is not None:
        return Baseline(read_network(source), source.inputs, source._record, source._options)
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        label = source if isinstance(source, str | os.PathLike) else "The baseline"
        raise InputError(
            f"{label} is not a result folder. Make one from a sound stretch of the log with `netrecon reconstruct`."
        )
    report, network = verified_report(source), read_network(source)
    try:
        with h5py.File(Path(source, "result.h5"), "r", locking=False) as store:
            group = store["baseline"]
            if group.attrs["version"] > BASELINE_VERSION:
                raise InputError(f"{source}: this baseline is from a newer netrecon. Upgrade netrecon.")
            model = _part(Kernels, group["kernels"]) if "kernels" in group else _part(Drive, group["drive"])
            record = Record(_part(Excerpt, group["excerpt"]), model)
        inputs = tuple(report["options"]["inputs"])
    except (OSError, KeyError) as error:
        raise InputError(
            f"{source}: this result is from an earlier netrecon, and keeps nothing of its log to check against. "
            "Make the baseline again with `netrecon reconstruct`; its report.json lists the files and the options."
        ) from error
    if verified_report(source) != report:
        raise InputError(f"{source} was rewritten while it was being read. Try again.")
    return Baseline(network, inputs, record, report["options"])


def _part(kind: Any, group: h5py.Group) -> Any:
    stored = {field.name: group[field.name][()] for field in fields(kind)}
    return kind(**{name: value if value.ndim else value.item() for name, value in stored.items()})
