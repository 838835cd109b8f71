"""A fitted model as the matrices of a state-space system, for NumPy and MATLAB.

The system is ξ⁺ = A ξ + B u and x = C ξ + D u, where ξ⁺ is the next state or, if `dt` is 0, its rate. The states are in
the units of the nodes and inputs, so a state of zeros is far from any logged one. A simulation should start from
`x_rest`, which is the steady state under `u_rest`, the mean inputs of the fitted log.
"""

import unicodedata
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.baseline import Baseline
from netrecon.model.fitted import System
from netrecon.model.units import CLOCK_SYMBOLS
from netrecon.writing.text import utf8

CONSTANT = "one"


@dataclass(frozen=True)
class Labels:
    """The names of a system's outputs and inputs, and the units that it takes them in. An unknown unit is ""."""

    nodes: list[str]
    inputs: list[str]  # the last is the constant
    node_units: list[str]
    input_units: list[str]
    time_unit: str

    @classmethod
    def of(cls, baseline: Baseline) -> "Labels":
        """The labels of a result. A name may still show the unit of its log, which need not be that of the fit."""
        units = baseline.options.get("column_units", {})
        clock = None if baseline.options.get("discrete") else baseline.clock_unit["used"]
        drivers = [f"{name} (logged)" if name == CONSTANT else name for name in baseline.inputs]
        return cls(
            nodes=list(baseline.nodes),
            inputs=[*drivers, CONSTANT],
            node_units=[_in_ascii(units.get(name, "")) for name in baseline.nodes],
            input_units=[*(_in_ascii(units.get(name, "")) for name in baseline.inputs), ""],
            time_unit=_in_ascii(CLOCK_SYMBOLS.get(clock or 0, "")),
        )


def write_npz(file: IO[bytes], baseline: Baseline, system: System) -> None:
    """Write the system and its labels as .npz. The labels are arrays of text, so that loading needs no pickle."""
    texts: dict[str, Any] = {key: np.array(value) for key, value in vars(Labels.of(baseline)).items()}
    np.savez_compressed(file, **_numbers(baseline, system), **texts)


def write_mat(file: IO[bytes], baseline: Baseline, system: System) -> None:
    """Write the system and its labels as a MAT-file. The lists are cell arrays, as `ss` takes them."""
    from scipy.io import savemat

    texts = {}
    for key, value in vars(Labels.of(baseline)).items():
        texts[key] = value if isinstance(value, str) else np.array([utf8(text).decode() for text in value], object)
    savemat(file, _numbers(baseline, system) | texts, do_compression=True, oned_as="column")  # type: ignore[arg-type]


def _numbers(baseline: Baseline, system: System) -> dict[str, Any]:
    nodes = len(baseline.nodes)
    means = np.nanmean(baseline.record.excerpt.values, axis=0)
    inputs = np.append(means[nodes:], 1)
    matrices = {"A": system.A, "B": system.B, "C": system.C, "D": system.D, "dt": float(system.step)}
    linearised_at = baseline.record.model.linearised_at(baseline)
    if linearised_at is not None:
        matrices["linearised_at"] = linearised_at
    return matrices | {"x_rest": _state_at_rest(system, inputs, means[:nodes]), "u_rest": inputs}


def _state_at_rest(system: System, inputs: Floats, outputs: Floats) -> Floats:
    """The state that does not move under these constant inputs:  (A − I) ξ + B u = 0,  without I in continuous time.

    Of several such states, as in a network without leaks, it is the nearest to one that gives these outputs.
    """
    if not np.isfinite(system.A).all():  # the model overflows within one step
        return np.full(len(system.A), np.nan)
    change = system.A - np.eye(len(system.A)) if system.step else system.A
    guess = system.C.T @ (outputs - system.D @ inputs)  # C picks the first states
    correction = np.linalg.lstsq(change, change @ guess + system.B @ inputs)[0]
    return np.asarray(guess - correction)


def _in_ascii(unit: str) -> str:
    """A unit as in degC or m/s^2, which every tool can hold."""
    text = unit.translate(str.maketrans({"°": "deg", "·": "*", "²": "^2", "³": "^3", "µ": "u"}))
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
