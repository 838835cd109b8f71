"""Hand a result's model to other tools."""

import io
from pathlib import Path
from typing import Any

from netrecon.families.registry import stored_models
from netrecon.forecasting.tally import objections_to, what_if_warnings
from netrecon.model.errors import InputError
from netrecon.model.words import listed
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading.networks.baselines import read_baseline
from netrecon.writing.spice import MOST_PINS, NO_OPERATING_POINT, write_subcircuit
from netrecon.writing.systems import CONSTANT, Labels, write_mat, write_npz
from netrecon.writing.whole import whole_file

_WRITERS = {".npz": write_npz, ".mat": write_mat, ".cir": write_subcircuit}


def export(folder: str, path: str) -> dict[str, Any]:
    """Write the file, and return what `export --json` prints.

    Its `steady_gains` have a row for each node and a column for each input, and are None if the model settles at no
    fixed level.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"Cannot tell the format of {path!r}. End its name in .npz, .mat or .cir.")
    baseline = read_baseline(folder, stored_models())
    stored = baseline.record.model
    content = io.BytesIO()  # two of the formats seek, which a pipe cannot
    with one_blas_thread():
        system = baseline.exported_system()
        gains = baseline.steady_gains()
        linearised_at = stored.linearised_at(baseline)
        warnings = list(stored.export_warnings(baseline))
        _WRITERS[suffix](content, baseline, system)
    with whole_file(path) as file:
        file.write(content.getbuffer())
    labels = Labels.of(baseline)
    warnings += [*map(" ".join, objections_to(baseline)), *what_if_warnings(baseline)]
    if CONSTANT in baseline.inputs:
        warnings.append(f"The driver {CONSTANT} is exported as '{CONSTANT} (logged)', as the constant has that name.")
    warnings += _limits_of_format(suffix, labels, settles=gains is not None)
    return {
        **vars(labels),
        "states": len(system.A),
        "dt": system.step,
        "steady_gains": None if gains is None else gains.tolist(),
        **({} if linearised_at is None else {"linearised_at": linearised_at.tolist()}),
        "warnings": warnings,
    }


def _limits_of_format(suffix: str, labels: Labels, *, settles: bool) -> list[str]:
    """Warnings on what the usual programs for this format cannot do with this model."""
    warnings = []
    beyond_ascii = [name for name in (*labels.nodes, *labels.inputs) if not name.isascii()]
    pins = len(labels.nodes) + len(labels.inputs) - 1
    if suffix == ".mat" and beyond_ascii:
        warnings.append(
            f"Octave cuts the ends off names that are not ASCII, such as {listed(beyond_ascii[:1])}, and MATLAB does "
            "not. In Octave, go by the order of the names."
        )
    if suffix == ".cir" and not settles:
        warnings.append(NO_OPERATING_POINT)
    if suffix == ".cir" and pins > MOST_PINS:
        warnings.append(
            f"The subcircuit has {pins:,} pins, and ngspice takes {MOST_PINS:,}. For ngspice, delete the lines of "
            ".subckt, its pins and .ends, and wire the nodes n1, n2 and so on directly."
        )
    return warnings
