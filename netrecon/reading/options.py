"""What the user says about a log, where the log does not say it itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from netrecon.model.errors import InputError

EXCLUDED, NOT_CHOSEN = "left out by --exclude", "not chosen by --columns"
JOIN = "If the files hold different sensors of one run, --join aligns them by time."


@dataclass(frozen=True)
class Options:
    time: str | None = None
    step: float | None = None
    default_step: float | None = None
    time_format: str | None = None
    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    dataset: str | None = None
    inputs: tuple[str, ...] = ()
    join: bool = False
    apart: bool = False  # several sources are read as runs of their own

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(f"--step must be a positive number, not {self.step}.")

    @property
    def join_hint(self) -> str:
        return f" {JOIN}" if self.apart else ""

    def asks_for(self, name: str) -> bool:
        """Whether the user wants this very column. A wildcard does not bring back counters and flags."""
        return name in self.inputs or name in self.columns

    def leaves_out(self, name: str) -> str | None:
        """The reason why the options keep this column from being a node, if they do."""
        if matches(name, self.exclude):
            return EXCLUDED
        if self.columns and not matches(name, self.columns):
            return NOT_CHOSEN
        return None


def matches(name: str, patterns: Sequence[str]) -> bool:
    # Equality comes first, as the brackets in "T [°C]" mean something else in a pattern.
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
