"""The group `baseline` of result.h5. Users keep these files, so a key never changes, whatever the code calls it."""

from typing import Any, NamedTuple

from netrecon.model.baseline import Drive, Excerpt, Inertia, Kernels

# A reader refuses a later one.
VERSION = 1
GROUP = "baseline"


class Part(NamedTuple):
    """A subgroup, the class that holds it in memory, and the field of that class for each of its datasets."""

    name: str
    kind: Any
    fields: dict[str, str]
    sparse: tuple[str, ...] = ()  # datasets that are mostly zeros, and so worth compressing


EXCERPT = Part("excerpt", Excerpt, {"times": "times", "values": "values", "starts": "starts", "ranges": "ranges"})
KERNELS = Part(
    "kernels",
    Kernels,
    {
        "tick": "tick",
        "averaged": "averaged",
        "scales": "scales",
        "centre": "centre",
        "coefficients": "coefficients",
        "wobble": "split_half_error",
        "scale": "scale",
        "homes": "input_nodes",
        "pairs": "shortlisted",
        "too_short": "too_short",
        "errors": "held_out_errors",
    },
    sparse=("coefficients", "wobble"),
)
DRIVE = Part(
    "drive",
    Drive,
    {
        "gains": "gains",
        "offset": "offset",
        "capacity": "capacity",
        "ramps": "ramps",
        "diffusive": "diffusive",
        "discrete": "discrete",
        "driven": "driven",
    },
)
INERTIA = Part(
    "inertia",
    Inertia,
    {
        "damping": "damping",
        "gains": "gains",
        "offset": "offset",
        "mass": "capacity",
        "tick": "tick",
        "averaged": "averaged",
        "diffusive": "diffusive",
    },
)
MODELS = (KERNELS, DRIVE, INERTIA)
