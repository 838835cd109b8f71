"""The group `baseline` of result.h5. Users keep these files, so a key never changes, whatever the code calls it.

It holds the subgroup `excerpt`, and one for the model. Each family states its own as `PART`, in its file `dynamics.py`.
"""

from typing import Any, NamedTuple

# The version of this layout. A reader refuses a file with a later one.
VERSION = 1
GROUP = "baseline"


class Part(NamedTuple):
    """A subgroup. For each of its datasets, `fields` names the attribute that holds it in memory."""

    name: str
    fields: dict[str, str]
    sparse: tuple[str, ...] = ()  # datasets that are mostly zeros, and so worth compressing
    # Subgroups that may be absent, by the attribute that holds each. Its class has a `PART` of its own.
    optional: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of_same_names(cls, name: str, keys: str) -> "Part":
        """A subgroup whose datasets are named as their attributes are. `keys` lists them, separated by spaces."""
        return cls(name, {key: key for key in keys.split()})


EXCERPT = Part("excerpt", {"times": "times", "values": "values", "starts": "starts", "ranges": "ranges"})
