"""What `predict` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from netrecon.model.arrays import Floats
from netrecon.model.result import Interval

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("origin", "time", "node", "value", "low", "high")  # of the table of forecasts


@dataclass(frozen=True)
class SingleForecast:
    """The forecast from one origin. `value`, `half_width` and `measured` are time × node."""

    origin: float  # the time from which it is made
    times: Floats
    value: Floats
    half_width: Floats  # the half-width of the 95% band
    measured: Floats  # NaN where the log has no value
    start: Floats  # the last readings up to the origin


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Forecasts from one origin or many. The values and their 95% bands are in `table`.

    Attributes:
        nodes: The names of the nodes.
        supported: False if the result or the log is not good enough for these forecasts.
        reason: What was forecast, or why it is not supported.
        advice: What to do next.
        origins: The number of times from which a forecast was made.
        rows: The number of rows in `table`.
        error: The root mean square error of the forecasts.
        no_change: The same error for the assumption that the last readings stay as they are.
        coverage: The share of the true values that lie within their bands.
        warnings: Remarks on the log and the result.
        energy: The kWh of all heaters over the horizon, with its `value`, `low` and `high`. It is None for several
            origins, and where the result has no powers in a known unit.
        saving: The energy of the plan `against`, less that of this one, likewise.

    `error`, `no_change` and `coverage` are None if the log has no true values to compare with.
    """

    nodes: tuple[str, ...]
    supported: bool
    reason: str
    advice: tuple[str, ...]
    origins: int
    rows: int
    error: float | None
    no_change: float | None
    coverage: float | None
    warnings: tuple[str, ...]
    energy: Interval | None = None
    saving: Interval | None = None

    # No public interface.
    _error_unit: str | None = field(default=None, repr=False, compare=False)
    _table: Callable[[], pd.DataFrame] = field(repr=False, compare=False)

    @property
    def table(self) -> pd.DataFrame:
        """The forecasts: origin, time, node, value, low, high. Times are timestamps where the log has dates."""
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
            "energy": None if self.energy is None else self.energy._asdict(),
            "saving": None if self.saving is None else self.saving._asdict(),
            "warnings": list(self.warnings),
        }
