"""What `check` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from netrecon.model.result import Preview

Status: TypeAlias = Literal["unchanged", "changed", "unsure"]
Trouble: TypeAlias = Literal[
    "stopped", "vanished", "stuck", "swapped", "jumped", "drifted", "link", "input", "node", "energy"
]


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
    """A window of a log, compared with its baseline. All lists have the worst entry first.

    Attributes:
        status: "unchanged", "changed" or "unsure".
        reason: The finding, in words.
        advice: What to do next.
        alarms: What is wrong, each with its `kind`, its `columns` and a `message`.
        changed: The links that have changed, each with `source`, `target`, `weight` and its `reference` weight.
        suspects: The nodes that the alarms concern.
        unjudged: The links whose loss would not have shown in this window.
        samples: The number of samples in the window.
        warnings: Remarks on the log and the baseline.
        start: The start of the window.
        end: The end of the window.
        excess: For each family of tests, its worst statistic divided by its limit. Above 1, the test fails.
        false_alarms: The share of fault-free windows in which the limits are set to raise an alarm.
        quiet_stretches: The number of fault-free stretches from which the limits were estimated.
        windows: The check of each window of a replay. The other fields are then those of the worst window.
    """

    status: Status
    reason: str
    advice: tuple[str, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    changed: tuple[Change, ...] = ()
    suspects: tuple[str, ...] = ()
    unjudged: tuple[tuple[str, str], ...] = ()
    samples: int = 0
    warnings: tuple[str, ...] = ()
    start: str = ""
    end: str = ""
    excess: Mapping[str, float] = field(default_factory=dict)
    false_alarms: float | None = None
    quiet_stretches: int = 0
    windows: tuple["Check", ...] = ()

    # For the terminal and the figure, and no public interface.
    _on_units: str = field(default="", repr=False, compare=False)
    _nodes: tuple[str, ...] = field(default=(), repr=False)
    _preview: Callable[[], Preview] | None = field(default=None, repr=False, compare=False)  # made only to be drawn

    def report(self) -> dict[str, Any]:
        """What `check --json` prints."""
        report: dict[str, Any] = {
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
        }
        if self.windows:
            report["windows"] = [window.report() for window in self.windows]
        return report
