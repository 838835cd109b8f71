"""The rows of a log at the times that a model asks for."""

import numpy as np

from netrecon.model.arrays import Floats, Mask


def resampled(times: Floats, values: Floats, wanted: Floats, held: Mask, tick: float) -> tuple[Floats, Floats]:
    """Each column at the wanted times, and the time between the readings on either side (both wanted × column).

    The values (row × column) may have gaps, and are interpolated linearly. A `held` column keeps its value until one
    `tick` before its next reading. Before its first reading or after its last, a column takes the nearest one, and the
    time between readings is infinite.
    """
    count = len(times)
    rows = np.arange(count)[:, None]
    present = np.isfinite(values)
    last_reading = np.maximum.accumulate(np.where(present, rows, -1))
    next_reading = np.minimum.accumulate(np.where(present, rows, count)[::-1])[::-1]

    # A thousandth of a tick allows for the rounding of the clock.
    row_before = (np.searchsorted(times, wanted + tick / 1000, "right") - 1).clip(0)
    row_after = np.searchsorted(times, wanted - tick / 1000).clip(0, count - 1)
    reading_before = last_reading[row_before]
    reading_after = next_reading[row_after]
    none_before = reading_before < 0
    none_after = reading_after == count
    before = np.where(none_before, reading_after, reading_before).clip(0, count - 1)
    after = np.where(none_after, reading_before, reading_after).clip(0, count - 1)

    gaps = times[after] - times[before]
    ramp_durations = np.where(held, np.minimum(gaps, tick), gaps)
    time_to_next = times[after] - wanted[:, None]
    weight_before = np.divide(time_to_next, ramp_durations, out=np.zeros(gaps.shape), where=ramp_durations > 0)
    columns = np.arange(values.shape[1])
    values_after = values[after, columns]
    interpolated = values_after + weight_before.clip(0, 1) * (values[before, columns] - values_after)
    return interpolated, np.where(none_before | none_after, np.inf, gaps)
