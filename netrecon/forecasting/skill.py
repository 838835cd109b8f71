"""The forecast skill of a model: its held-out error over a long horizon, beside two benchmarks with no network.

One benchmark is the persistence forecast, which assumes no change. The other is a model without links.
"""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from netrecon.fitting.time_blocks import BLOCKS, TIME_SCALES_PER_BLOCK
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.model.arrays import Floats
from netrecon.model.phrasing import Phrasing

_DAY = 86400
# The report's names for the errors of the three forecasts: the model's, and those of the two benchmarks.
_FORECASTS = ("error", "no_change", "without_links")


def forecast_skill(
    steps: HeldOutSteps, unlinked: HeldOutSteps, nodes: tuple[str, ...], phrasing: Phrasing, *, in_seconds: bool
) -> dict[str, Any] | None:
    """The entry `forecast` of the report, or None if the log is too short for it.

    It holds the root mean square error of each forecast over all leads up to the horizon, in total and by node.
    `unlinked` has the same rows as `steps`, with the residuals of the model without links.
    """
    leads = _horizon(steps, in_seconds)
    if leads == 0:
        return None
    origins = steps.origins(leads)
    forecast_rows = origins + np.arange(1, leads + 1)[:, None]
    values = steps.values[:, : len(nodes)]
    measured = ~np.isnan(steps.errors[forecast_rows])
    errors = (
        steps.forecast_errors(origins, leads),
        values[forecast_rows] - values[origins],
        unlinked.forecast_errors(origins, leads),
    )
    disjoint_forecasts = int(steps.disjoint_forecasts(np.array([leads]))[0])
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.array([np.sum(error**2, axis=0, where=measured) for error in errors])  # forecast × origin × node
        squares[np.isnan(squares)] = np.inf  # an unstable model has overflowed
        rms = np.sqrt(squares.sum(axis=(1, 2)) / max(measured.sum(), 1))
        rms_by_node = np.sqrt(squares.sum(axis=1) / np.maximum(measured.sum(axis=(0, 1)), 1))
        improvements = _improvements(squares, blocks=min(BLOCKS, disjoint_forecasts, len(origins)))
        notes = _notes(rms, rms_by_node, improvements)
    horizon = leads * steps.model.step
    return {
        "horizon": horizon,
        "span": phrasing.span(horizon),
        **_by_name(rms),
        "notes": notes,
        "nodes": {name: _by_name(node_rms) for name, node_rms in zip(nodes, rms_by_node.T, strict=True)},
    }


def _horizon(steps: HeldOutSteps, in_seconds: bool) -> int:
    """The number of leads: a day if the log can test that, and otherwise the slowest time scale that it shows well."""
    steps_in_a_day = round(_DAY / steps.model.step) if in_seconds else 0
    if 1 < steps_in_a_day <= steps.longest_lead:
        return steps_in_a_day
    slowest_scale = max(len(steps.values) // (BLOCKS * TIME_SCALES_PER_BLOCK), 1)
    return min(slowest_scale, steps.longest_lead)


def _improvements(squares: Floats, blocks: int) -> Floats:
    """What the links take off the squared error in each block of time, as (unlinked − linked) / (unlinked + linked).

    It is relative to the block's own errors, or else one disturbed block would make up all the scatter among them.
    """
    totals = np.array([block.sum(axis=(1, 2)) for block in np.array_split(squares, blocks, axis=1)])
    linked, _, unlinked = totals.T
    improvements: Floats = np.nan_to_num(1 - 2 * linked / (linked + unlinked))
    return improvements


def _notes(rms: Floats, rms_by_node: Floats, improvements: Floats) -> list[str]:
    """The sentences that say where the model does not beat a benchmark."""
    model, no_change, unlinked = rms
    model_by_node, _, unlinked_by_node = rms_by_node
    worse_nodes = np.count_nonzero(model_by_node > unlinked_by_node)
    worse = f"{worse_nodes} of {len(model_by_node)} sensors"
    notes = []
    if not model < no_change:
        notes.append("The model forecasts no better than assuming no change.")
    if len(model_by_node) == 1:  # a single node has no links
        return notes
    if model > unlinked:
        notes.append(f"The links make the forecast worse, at {worse}.")
    elif not _significantly_positive(improvements):
        notes.append("The links add nothing to the forecast that could not be chance.")
    elif 2 * worse_nodes >= len(model_by_node):
        notes.append(f"The links help the forecast on the whole, but make it worse at {worse}.")
    return notes


def _significantly_positive(differences: Floats) -> bool:
    """A one-sided paired t test at the level of 5%."""
    count = len(differences)
    critical_mean = stdtrit(count - 1, 0.95) * differences.std(ddof=1) / np.sqrt(count)
    return bool(differences.mean() > critical_mean)


def _by_name(rms: Floats) -> dict[str, float]:
    return dict(zip(_FORECASTS, rms.tolist(), strict=True))
