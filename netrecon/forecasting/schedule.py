"""Where the forecasts start in a log, and which times each one covers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Run
from netrecon.reading.clock.runs import usual_step
from netrecon.reading.clock.timeline import measured_rows
from netrecon.reading.clock.window import ROUNDING, Duration, Moment, on_clock, position, shown_time

# The most values (time × node) in one forecast beyond the log. Its arrays then take about 2 GB.
_MOST_CELLS = 2**25


@dataclass(frozen=True)
class Schedule:
    """The origins and horizons of the forecasts in one run."""

    run: Run  # with the nodes' columns first, and then the inputs'
    label: str  # the name of the log in messages
    nodes: int
    fitted_step: float

    @cached_property
    def pace(self) -> float:
        """The usual time between the rows of the run, or that of the fitted log if the run shows none."""
        return usual_step(self.run.times) or self.fitted_step

    def spans(
        self, start: Moment | None, horizon: Duration | None, every: Duration | None
    ) -> Iterator[tuple[int, Floats]]:
        """For each forecast, the row of its origin, and the times after it that are forecast.

        By default there is one forecast, from the last reading of a node to the end of the log. With `every`, more
        follow at that spacing. An origin is moved back to the last row in which a node has a value.
        """
        times = self.run.times
        if every is not None and horizon is None:
            raise InputError("--every starts further forecasts as long as a whole horizon fits, so give --horizon too.")
        first_time = self._first_origin(start)
        duration = times[-1] - first_time if horizon is None else on_clock(horizon, "--horizon", self.run)
        row = self._last_reading(self._row_at(first_time))
        end_time = first_time + duration
        ahead = np.append(times[row + 1 : self._row_at(end_time) + 1], self._times_beyond_the_log(end_time))
        if not len(ahead):
            raise self._nothing_to_forecast(row, horizon)
        yield row, ahead
        if every is not None:
            spacing = on_clock(every, "--every", self.run)
            yield from self._later_spans(row, first_time, duration, spacing)

    def origin_warnings(self, start: Moment | None) -> tuple[str, ...]:
        """A warning if `--from` lies in rows without readings, so that the first forecast starts earlier."""
        asked_row = self._row_at(self._first_origin(start))
        row = self._last_reading(asked_row)
        if row == asked_row:
            return ()
        return (f"No node has a value at --from {start}, so the forecast starts at {shown_time(self.run, row)}.",)

    def _later_spans(
        self, first_row: int, first_time: float, duration: float, spacing: float
    ) -> Iterator[tuple[int, Floats]]:
        """The forecasts at multiples of `spacing` after the first, as long as their whole horizon lies in the log."""
        times = self.run.times
        row = first_row
        multiple = 0
        while row + 1 < len(times):
            # The multiples that reach no new row are skipped.
            reaches_next_row = int(np.ceil((times[row + 1] - self._round_off - first_time) / spacing))
            multiple = max(multiple + 1, reaches_next_row)
            time = first_time + multiple * spacing
            if time + duration > times[-1] + self.pace / 2:
                return
            row = self._row_at(time)
            last_row = self._row_at(time + duration)
            if row < last_row and self._has_reading(after=time - spacing, until_row=row):
                origin = self._last_reading(row)
                yield origin, times[origin + 1 : last_row + 1]

    @property
    def _has_inputs(self) -> bool:
        return self.run.values.shape[1] > self.nodes

    @property
    def _round_off(self) -> float:
        """The difference up to which two times on the run's clock are the same."""
        largest_time = np.abs(self.run.times[[0, -1]]).max()
        return float(ROUNDING * np.spacing(largest_time))

    def _row_at(self, time: float) -> int:
        """The last row at or before this time."""
        return int(np.searchsorted(self.run.times, time + self._round_off, "right")) - 1

    def _first_origin(self, start: Moment | None) -> float:
        """The time of `--from` on the run's clock, or by default that of the last reading of a node."""
        times = self.run.times
        if start is None:
            return float(times[self._last_reading(len(times) - 1)])
        time = position(start, "--from", self.run, self.label)
        if not times[0] - self._round_off <= time <= times[-1] + self._round_off:
            raise InputError(
                f"{self.label}: --from {start} lies outside the log. "
                f"Choose a time from {shown_time(self.run, 0)} to {shown_time(self.run, -1)}."
            )
        return time

    def _has_reading(self, after: float, until_row: int) -> bool:
        """Whether any node has a value after this time, up to and including that row."""
        values = self.run.values[self._row_at(after) + 1 : until_row + 1]
        return bool(np.isfinite(values[:, : self.nodes]).any())

    def _last_reading(self, row: int) -> int:
        """The last row up to this one in which a node has a value."""
        rows = measured_rows(self.run, self.nodes, row + 1)
        if rows:
            return rows - 1
        raise InputError(
            f"{self.label}: no node has a value up to {shown_time(self.run, row)}. Start later with --from."
        )

    def _times_beyond_the_log(self, end: float) -> Floats:
        """The log's clock, continued at its pace from its last row up to this time."""
        last = float(self.run.times[-1])
        count = max((end - last) / self.pace + 1e-3, 0)
        if count >= 1 and self._has_inputs:
            raise InputError(
                f"{self.label}: the horizon reaches beyond the log's last row, at {shown_time(self.run, -1)}, and the "
                "model needs its drivers all the way. Add rows that hold the planned drivers, with the nodes' cells "
                "empty; or choose an earlier --from, or a shorter --horizon."
            )
        if count * self.nodes > _MOST_CELLS:
            raise InputError(f"The horizon reaches {count:.3g} rows beyond the log. Choose a shorter --horizon.")
        # Twelve digits drop the rounding of the pace, so that 0.3 is not written as 0.30000000000000004.
        magnitude = max(abs(last), abs(end), self.pace)
        decimals = 12 - int(np.ceil(np.log10(magnitude)))
        return np.round(last + self.pace * np.arange(1, int(count) + 1), decimals)

    def _nothing_to_forecast(self, row: int, horizon: Duration | None) -> InputError:
        if horizon is not None:
            advice = f"--horizon {horizon} ends before the next row. Choose a longer one."
        elif self._has_inputs:
            advice = (
                "Add rows that hold the planned drivers, with the nodes' cells empty, or start earlier with --from."
            )
        else:
            advice = "Give --horizon to go beyond the log, or start earlier with --from."
        return InputError(f"{self.label}: there is nothing to forecast after {shown_time(self.run, row)}. {advice}")
