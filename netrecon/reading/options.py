"""What the user says about a log, where the log does not say it itself."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from netrecon.model.errors import InputError
from netrecon.reading.clock.zones import Zone
from netrecon.reading.globs import expanded, matching

EXCLUDED = "left out on request (--exclude)"
NOT_CHOSEN = "not chosen (--columns)"
NEWEST_LEFT_OUT = "The newest rows are among them."
JOIN = "If the files hold different sensors of one run, --join aligns them by time."


@dataclass(frozen=True)
class Options:
    """The options of reading. The first ten are the keywords of `read`, which documents them."""

    time: str | None = None
    step: float | None = None
    default_step: float | None = None
    time_format: str | None = None
    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    dataset: str | None = None
    inputs: tuple[str, ...] = ()
    join: bool = False
    zone: Zone | None = None
    apart: bool = False  # several sources are read as runs of their own
    planned: bool = False  # rows in which no node has a value are kept, as they may hold a plan for the drivers
    needs_nodes: bool = True  # false where a source may be a plan that has only drivers
    optional: tuple[str, ...] = ()  # those of the inputs that a source may lack, or leave empty
    # The columns of a result or of the first source, with their units. Later sources are matched to them.
    known_columns: Mapping[str, str | None] = field(default_factory=dict)
    unit_patterns: tuple[tuple[str, str], ...] = ()  # those of a result's own log, and then those of --unit

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(f"--step must be a positive number, not {self.step}.")

    @property
    def join_hint(self) -> str:
        """A sentence that suggests --join if several sources are read as separate runs, and otherwise ""."""
        return f" {JOIN}" if self.apart else ""

    def asks_for(self, name: str) -> bool:
        """Whether the user wants this very column. A wildcard does not bring back counters and flags."""
        return name in self.inputs or name in self.columns

    def left_out(self, names: Collection[str]) -> dict[str, str]:
        """Those of a log's columns that the options keep from being nodes, each with the reason."""
        chosen = {name for pattern in self.columns for name in matching(pattern, names)}
        reasons = {name: NOT_CHOSEN for name in names if self.columns and name not in chosen}
        return reasons | {name: EXCLUDED for pattern in self.exclude for name in matching(pattern, names)}

    def with_inputs_among(self, names: Collection[str]) -> "Options":
        """These options with the inputs' patterns expanded.

        One that matches nothing is dropped if it is optional. Otherwise it is kept, and is refused later.
        """
        left_out = {name for pattern in self.exclude for name in matching(pattern, names)}
        found = ([name for name in expanded(own, names) if name == own or name not in left_out] for own in self.inputs)
        inputs = (name for own, names in zip(self.inputs, found, strict=True) for name in names or [own])
        kept = (name for name in inputs if name in names or name not in self.optional)
        return replace(self, inputs=tuple(dict.fromkeys(kept)))
