"""What `predict` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from netrecon.model.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("origin", "time", "node", "value", "low", "high")


@dataclass(frozen=True)
class Course:
    """One forecast. The arrays have a row for each time, and a column for each node."""

    origin: float
    times: Floats
    value: Floats
    half: Floats  # of the 95% band
    measured: Floats  # NaN where the log has no value
    start: Floats  # the last readings up to the origin


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Forecasts from one origin or many. The three figures are None where the log has no true values."""

    nodes: tuple[str, ...]
    supported: bool  # false where the result or the log cannot carry it
    reason: str
    advice: tuple[str, ...]
    origins: int
    rows: int  # of the table
    error: float | None  # root mean square
    no_change: float | None  # the same, of assuming that the last readings stay
    coverage: float | None  # the share of the true values that lie in their bands
    warnings: tuple[str, ...]

    # No public interface.
    _table: Callable[[], pd.DataFrame] = field(repr=False, compare=False)

    @property
    def table(self) -> pd.DataFrame:
        """origin, time, node, value, low, high. Times are timestamps where the log has dates."""
        return self._table()

    def report(self) -> dict[str, Any]:
        """What `predict --json` prints."""
        return {
            "supported": self.supported,
            "reason": self.reason,
            "advice": list(self.advice),
            "nodes": len(self.nodes),
            "origins": self.origins,
            "rows": self.rows,
            "error": self.error,
            "no_change": self.no_change,
            "coverage": self.coverage,
            "warnings": list(self.warnings),
        }
