"""A baseline from a result, or from its folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py

from netrecon.model import schema
from netrecon.model.baseline import Baseline, Excerpt, Record, StoredModel
from netrecon.model.errors import InputError
from netrecon.model.result import Reconstruction
from netrecon.reading.networks.reader import read_network
from netrecon.reading.networks.report_entries import MODEL, check_entries, edited
from netrecon.reading.networks.results import verified_report
from netrecon.reading.source import label_of


def read_baseline(source: Any, models: Sequence[type[StoredModel]]) -> Baseline:
    """The baseline of a result or its folder, which holds one of these kinds of model."""
    if isinstance(source, Reconstruction):
        return source._baseline
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        label = label_of(source, "The baseline")
        raise InputError(
            f"{label} is not a result folder. Make one from a sound stretch of the log with `netrecon reconstruct`."
        )
    report = verified_report(source)
    network = read_network(source)
    try:
        with h5py.File(Path(source, "result.h5"), "r", locking=False) as store:
            group = store[schema.GROUP]
            if group.attrs["version"] > schema.VERSION:
                raise InputError(f"{source}: this baseline is from a newer netrecon. Upgrade netrecon.")
            measured = store["P"].shape[0]
            # If the file has none of them, reading the first raises the KeyError that is explained below.
            model = next((model for model in models if model.PART.name in group), models[0])
            record = Record(Excerpt(**_read(schema.EXCERPT, group)), model(**_read(model.PART, group)))
    except (OSError, KeyError) as error:
        raise InputError(
            f"{source}: this result is from an earlier netrecon, and keeps no model to run or to check against. "
            "Make the baseline again with `netrecon reconstruct`; its report.json lists the files and the options."
        ) from error
    if verified_report(source) != report:
        raise InputError(f"{source} was rewritten while it was being read. Try again.")
    check_entries(source, report, MODEL)
    digests = tuple(each["sha256"] for each in report["sources"])
    period = report.get("period")
    undetermined = tuple(report.get("undetermined_inputs", ()))
    options = report["options"]
    inputs = tuple(options["inputs"])
    units = report.get("units", {})
    baseline = Baseline(network, inputs, record, options, report["samples"], digests, period, undetermined, units)
    if "hidden" in report and len(baseline.nodes) != measured:
        raise edited(source, "hidden")
    if not _names_fit(baseline):
        raise edited(source, "options")
    return baseline


def _names_fit(baseline: Baseline) -> bool:
    """Whether the options name as many inputs as the model has, and give roles only to those and to its nodes."""
    nodes = baseline.nodes
    options = baseline.options
    if len(nodes) + len(baseline.inputs) != baseline.record.excerpt.values.shape[1]:
        return False
    named_inputs = {*baseline.heaters, *options.get("rating", ()), *filter(None, [options.get("outdoor")])}
    named_nodes = set(baseline.set_points.values()).union(*baseline.heaters.values())
    return named_inputs <= set(baseline.inputs) and named_nodes <= set(nodes)


def _read(part: schema.Part, group: h5py.Group) -> dict[str, Any]:
    stored = {field: group[part.name][key][()] for key, field in part.fields.items()}
    fields = {field: value if value.ndim else value.item() for field, value in stored.items()}
    for field, kind in part.optional:
        if kind.PART.name in group[part.name]:
            fields[field] = kind(**_read(kind.PART, group[part.name]))
    return fields
