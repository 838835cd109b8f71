"""What `check` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from netrecon.model.result import Preview

Status: TypeAlias = Literal["unchanged", "changed", "unsure"]
Trouble: TypeAlias = Literal["stopped", "vanished", "stuck", "swapped", "jumped", "drifted", "link", "input", "node"]


class Change(NamedTuple):
    """A link with its rough weight in the window, and its weight in the baseline."""

    source: str
    target: str
    weight: float
    reference: float


class Alarm(NamedTuple):
    """One thing that is wrong, the columns that it concerns, and a sentence for the operator."""

    kind: Trouble
    columns: tuple[str, ...]
    message: str


@dataclass(frozen=True, kw_only=True)
class Check:
    """A log against its baseline. The lists have the worst first."""

    status: Status
    reason: str
    advice: tuple[str, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    changed: tuple[Change, ...] = ()
    suspects: tuple[str, ...] = ()
    unjudged: tuple[tuple[str, str], ...] = ()  # the links whose loss would not have shown in this window
    samples: int = 0
    warnings: tuple[str, ...] = ()
    start: str = ""  # of the window
    end: str = ""
    excess: Mapping[str, float] = field(default_factory=dict)  # of each family of tests: its worst over its limit
    false_alarms: float | None = None  # the share of sound windows that the limits are set to let through
    quiet_stretches: int = 0  # that the limits rest on
    windows: tuple["Check", ...] = ()  # of a replay, whose other fields are those of the worst

    # For the figure, and no public interface.
    _nodes: tuple[str, ...] = field(default=(), repr=False)
    _preview: Callable[[], Preview] | None = field(default=None, repr=False, compare=False)  # made only to be drawn

    def report(self) -> dict[str, Any]:
        """What `check --json` prints."""
        return {
            "status": self.status,
            "reason": self.reason,
            "advice": list(self.advice),
            "alarms": [alarm._asdict() | {"columns": list(alarm.columns)} for alarm in self.alarms],
            "changed": [change._asdict() for change in self.changed],
            "suspects": list(self.suspects),
            "unjudged": [{"source": source, "target": target} for source, target in self.unjudged],
            "samples": self.samples,
            "warnings": list(self.warnings),
            "start": self.start,
            "end": self.end,
            "excess": dict(self.excess),
            "false_alarms": self.false_alarms,
            "quiet_stretches": self.quiet_stretches,
        } | ({"windows": [window.report() for window in self.windows]} if self.windows else {})
