"""A log with two sampling rates, as from a database that thins out its old rows to hourly means.

The nodes follow their equation at either rate. But what an input did between two slow rows is lost, and a mean is no
reading at an instant, so no one rule for the inputs holds in both parts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.trajectory import Run
from netrecon.preprocessing.cleaning import OUTAGE_STEPS, interpolated

# The least ratio of the slow step to the fast one. With fewer fast rows to a slow step, a straight line fits whatever
# an input does within it.
_LEAST_STEP_RATIO = 3
_LEAST_STEPS_IN_A_ROW = 3  # that make a part of the log at the dropped rate
_JITTER = 1.25  # the factor within which two steps count as equal
# The share of the rows that must have one of the two rates. The steps of an adaptive solver take all lengths between.
_LEAST_SHARE_AT_TWO_RATES = 0.9
# The share of an input's variance that the slow rate may lose. Its gain is off by the share that is lost, and the
# gains of sensors alone differ by this much.
_MOST_LOST_SHARE = 0.02
_SAMPLED_ROWS = 2**14  # the most rows of a part that are looked at
# A part has enough rows with so many, which leaves fifty in each of the twenty blocks of time of a fit.
_ENOUGH_ROWS = 1000
# It is long enough with so many of the nodes' time constants, which lets them settle to under 1%.
_ENOUGH_TIME_CONSTANTS = 5


class Paces(NamedTuple):
    """The two sampling steps of a log, and the rows that have the one which is kept."""

    kept: float
    dropped: float
    spans: list[tuple[int, slice]]  # each is the number of a run, and rows of that run


def mixed_paces(runs: Sequence[Run], nodes: int, *, resampled: bool = False) -> Paces | None:
    """The part to keep, if the log has two sampling rates and its inputs move too fast for the slower.

    If the log is to be `resampled` at its usual step, a part must also go if that step is the fast one, as most rows of
    the slow part would be made up.

    The part in which more inputs move is kept, since only those have a gain and set a scale. Otherwise it is the fast
    part, whose inputs are known, unless the slow one comes nearer to being long enough.
    """
    has_inputs = runs[0].values.shape[1] > nodes
    if not has_inputs:
        return None
    steps = np.concatenate([_local_steps(run.times) for run in runs])
    if not len(steps) or steps.max() < _LEAST_STEP_RATIO * steps.min():
        return None
    fast = float(np.median(steps[steps < _JITTER * steps.min()]))
    slow = float(np.median(steps[_JITTER * steps > steps.max()]))
    fast_count = np.count_nonzero(_near(steps, fast))
    slow_count = np.count_nonzero(_near(steps, slow))
    if fast_count + slow_count < _LEAST_SHARE_AT_TWO_RATES * len(steps) or min(fast_count, slow_count) < 2:
        return None

    fast_part = Paces(kept=fast, dropped=slow, spans=_spans(runs, fast, slow))
    slow_part = Paces(kept=slow, dropped=fast, spans=_spans(runs, slow, fast))
    if not fast_part.spans or not slow_part.spans:
        return None
    # The fast part shows what the slow rate would lose of the inputs.
    fast_values = _longest_span(runs, fast_part)
    loses_inputs = _lost_share(fast_values[:, nodes:], group_rows=round(slow / fast)) > _MOST_LOST_SHARE
    makes_up_rows = resampled and fast_count >= slow_count
    if not (loses_inputs or makes_up_rows):
        return None

    slow_values = _longest_span(runs, slow_part)
    variances = np.array([fast_values[:, nodes:].var(0), slow_values[:, nodes:].var(0)])
    # An input that is off may still have the noise of its meter.
    moving_in_fast, moving_in_slow = np.count_nonzero(variances > _MOST_LOST_SHARE * variances.max(0), axis=1)
    if moving_in_fast != moving_in_slow:
        return fast_part if moving_in_fast > moving_in_slow else slow_part
    time_constant = slow * _correlation_steps(slow_values[:, :nodes])
    is_fast_better = _sufficiency(fast_part, time_constant) >= _sufficiency(slow_part, time_constant)
    return fast_part if is_fast_better else slow_part


def _longest_span(runs: Sequence[Run], part: Paces) -> Floats:
    """The first rows of the part's longest span, with holes interpolated, and with 0 in a column that is empty."""
    number, rows = max(part.spans, key=lambda span: span[1].stop - span[1].start)
    rows = slice(rows.start, min(rows.stop, rows.start + _SAMPLED_ROWS))
    values = runs[number].values[rows]
    has_values = np.isfinite(values).any(0)
    return interpolated(runs[number].times[rows], np.where(has_values, values, 0))


def _correlation_steps(states: Floats) -> int:
    """The nodes' time constant in steps: the lag at which their mean autocorrelation has fallen to 1 / e."""
    rows = len(states)
    spectra = np.abs(np.fft.rfft(states - states.mean(0), 2 * rows, axis=0)) ** 2
    autocovariances = np.fft.irfft(spectra, axis=0)[:rows]
    variances = autocovariances[0]
    summed_correlations = (autocovariances / np.where(variances > 0, variances, 1)).sum(1)
    return max(int(np.argmax(summed_correlations <= summed_correlations[0] / np.e)), 1)


def _sufficiency(part: Paces, time_constant: float) -> float:
    """The share that the part has of enough rows, or of enough time if that is less. It is at most 1."""
    rows = sum(span.stop - span.start for _, span in part.spans)
    time_constants = rows * part.kept / time_constant
    return min(rows / _ENOUGH_ROWS, time_constants / _ENOUGH_TIME_CONSTANTS, 1.0)


def _local_steps(times: Floats) -> Floats:
    """The median of each dozen steps, which is robust to an outage."""
    steps = np.diff(times)
    in_whole_groups = len(steps) // OUTAGE_STEPS * OUTAGE_STEPS
    medians: Floats = np.median(steps[:in_whole_groups].reshape(-1, OUTAGE_STEPS), axis=1)
    return medians


def _near(steps: Floats, step: float) -> Mask:
    """The steps that equal this one, but for jitter."""
    return np.asarray((steps < _JITTER * step) & (_JITTER * steps > step))


def _spans(runs: Sequence[Run], step: float, other_step: float) -> list[tuple[int, slice]]:
    """The runs and rows that have this step, and lie between the parts that have the other."""
    window = np.ones(_LEAST_STEPS_IN_A_ROW)
    spans = []
    for number, run in enumerate(runs):
        steps = np.diff(run.times)
        if len(steps) < len(window):
            continue
        # A morphological opening: mark the steps that lie in some window which has only the other step.
        full_windows = np.convolve(_near(steps, other_step), window, "valid") == len(window)
        in_other_part = np.convolve(full_windows, window) > 0
        edges = np.flatnonzero(np.diff(np.pad(~in_other_part, 1)))
        for first, last in edges.reshape(-1, 2).tolist():
            if _near(steps[first:last], step).any():
                spans.append((number, slice(first, last + 1)))
    return spans


def _lost_share(inputs: Floats, group_rows: int) -> float:
    """The largest share of an input's variance that is left after a straight line is fitted to each group of rows."""
    in_whole_groups = len(inputs) // group_rows * group_rows
    inputs = inputs[:in_whole_groups]
    if not inputs.size:
        return 0.0
    groups = inputs.reshape(-1, group_rows, inputs.shape[1])
    line_basis, _ = np.linalg.qr(np.vander(np.arange(group_rows), 2))
    lost_variance = ((groups - line_basis @ (line_basis.T @ groups)) ** 2).mean((0, 1))
    varying = np.ptp(inputs, axis=0) > 0
    return float((lost_variance[varying] / inputs.var(0)[varying]).max(initial=0))
