"""Channels with times of their own, brought onto the rows of one table.

Nodes that are read within a fraction of a step of each other form one sample, unless one of them is always late.
Otherwise they are interpolated to the times of the most frequent one. The intervals of the weights do not cover the
error of that interpolation, which matters only on nearly exact data. A driver that the options do not name is aligned
as a node.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.reading.channels import LONGEST_BRIDGE, Channel, driver_at, sensor_at
from netrecon.reading.clock.choice import MOSTLY, Clock
from netrecon.reading.clock.runs import Order, order_of, usual_step
from netrecon.reading.faults import error_cells, warn_of_errors
from netrecon.reading.limits import MAX_HELD_CELLS, MAX_INTERPOLATED, check_count, check_size
from netrecon.reading.options import Options
from netrecon.reading.spool import groups, is_missing_code
from netrecon.reading.table import Column, Labels, Table, listed

SAME_SCAN = 0.25  # of a step: values closer than this belong to one scan of the channels
HARMLESS_SKEW = 0.02  # of a step: less is below the noise of a measured log
FEW_SCANS = 10  # too few to interpolate between
SHARED = 0.6  # share of cells that are filled where series share their stamps; two that share none fill half


def aligned(table: Table, clock: Clock, channels: Sequence[Channel], options: Options) -> tuple[Table, Clock]:
    """Resample the channels onto common rows, and return the new table and its clock.

    The nodes' times define the rows. Drivers and unused channels are evaluated at those times. `table` supplies the
    label and the layout.
    """
    channels = [channel.at(np.isfinite(channel.times)) for channel in channels]
    channels = [replace(one, values=np.where(is_missing_code(one.values), np.nan, one.values)) for one in channels]
    columns = [replace(channel.column, place=place) for place, channel in enumerate(channels)]
    left_out = options.left_out([column.name for column in columns])
    is_node = np.array([one.column.name not in left_out and _may_be_node(one, options) for one in channels])
    is_node |= not is_node.any()
    has_runs = any(channel.runs is not None for channel in channels)
    by_run = [
        {0: channel} if channel.runs is None else {int(channel.runs[k[0]]): channel.at(k) for k in groups(channel.runs)}
        for channel in channels
    ]
    times: list[Floats] = [np.empty(0)]
    blocks: list[Floats] = [np.empty((0, len(channels)))]
    runs = [np.empty(0, int)]
    for run in sorted(set().union(*by_run)):
        present = {place: parts[run] for place, parts in enumerate(by_run) if run in parts and len(parts[run].times)}
        for stretch in _stretches(present, [place for place in present if is_node[place]]):
            stretch = {place: _without_errors(table, one, is_node[place]) for place, one in stretch.items()}
            nodes = [place for place in stretch if is_node[place]]
            moments, block = _rows(table, stretch, nodes, len(channels), whole=options.planned)
            if options.planned:
                moments, block = _with_plan(table, moments, block, stretch, options)
            times.append(moments)
            blocks.append(block)
            runs.append(np.full(len(moments), run))
    if has_runs:
        columns.append(Column("run", labels=Labels(np.concatenate(runs), [])))
    wide = replace(table, columns=columns, numbers=np.concatenate(blocks), anonymous=False)
    return wide, replace(clock, times=np.concatenate(times))


def _may_be_node(channel: Channel, options: Options) -> bool:
    column = channel.column
    aside = column.remark and not options.asks_for(column.name)
    return column.name not in options.inputs and not aside and not np.isnan(channel.values).all()


def _without_errors(table: Table, channel: Channel, is_node: bool) -> Channel:
    rows, _ = error_cells(channel.values[:, None], int(is_node))
    if not len(rows):
        return channel
    warn_of_errors(table, channel.column.name, channel.values[rows], channel.rows[rows])
    return replace(channel, values=np.where(np.isin(np.arange(len(channel.values)), rows), np.nan, channel.values))


def _stretches(channels: dict[int, Channel], nodes: list[int]) -> list[dict[int, Channel]]:
    """Split the channels at the resets of the clock, and sort each part by time."""

    def in_order(channel: Channel) -> Channel:
        return channel.at(np.argsort(channel.times, kind="stable"))

    parts = {}
    for place, channel in channels.items():
        order = order_of(channel.times)
        rows = np.arange(len(channel.times))
        if order is not Order.FORWARD:
            channel = channel.at(rows[::-1]) if order is Order.BACKWARD else in_order(channel)
        parts[place] = [channel.at(part) for part in np.split(rows, np.flatnonzero(np.diff(channel.times) < 0) + 1)]
    # A reset affects all nodes. If only some jump back, their rows were merely written out of order.
    counts = {len(parts[place]) for place in nodes}
    count = counts.pop() if len(counts) == 1 else min(len(nodes), 1)
    return [
        {place: own[k] if len(own) == count else in_order(channels[place]) for place, own in parts.items()}
        for k in range(count)
    ]


def _rows(
    table: Table, channels: dict[int, Channel], nodes: list[int], width: int, *, whole: bool
) -> tuple[Floats, Floats]:
    """The common times of one stretch, and the channels' values at them (times × width).

    With `whole`, rows are added where the most frequent node has a gap and another node has samples.
    """
    step = float(np.median([channels[place].step for place in nodes]))
    # A driver that is scanned with the nodes needs no other treatment than theirs.
    node_places = set(nodes)
    scanned = [
        place
        for place, channel in channels.items()
        if place in node_places or any(_shares_scans(channel, channels[node], step) for node in nodes[:1])
    ]
    found = _in_scans(table, {place: channels[place] for place in scanned}, width)
    if found is None:
        table.warn("the channels have times of their own, so they were interpolated to those of the most frequent one.")
        check_count(table.label, len(nodes), MAX_INTERPOLATED, "nodes with times of their own")
        moments = _densest([channels[place] for place in nodes])
        scanned = nodes
        for place in nodes if whole else []:
            own = channels[place].times
            moments = np.union1d(moments, own[_distances(own, moments) > LONGEST_BRIDGE * step / 2])
        check_size(table.label, len(moments), width, MAX_HELD_CELLS)
        block = np.full((len(moments), width), np.nan)
        for place in nodes:
            block[:, place] = sensor_at(channels[place], moments)
    else:
        moments, block = found
        for place in (place for place in nodes if channels[place].rests.any()):
            block[:, place] = np.where(np.isnan(block[:, place]), channels[place].held(moments), block[:, place])
    drivers = channels.keys() - scanned
    for place in drivers:
        block[:, place] = driver_at(channels[place], moments)
    if held := [one.column.name for k, one in channels.items() if k in drivers and one.keeps_its_value]:
        note = f", the last value held for {listed(held)}"
        if note not in table.layout:
            table.layout += note
    return moments, block


def _with_plan(
    table: Table, moments: Floats, block: Floats, channels: dict[int, Channel], options: Options
) -> tuple[Floats, Floats]:
    """Append rows at the same step for as long as a driver has values. The nodes are NaN in them."""
    drivers = {place: channel for place, channel in channels.items() if channel.column.name in options.inputs}
    end = max((channel.times[-1] for channel in drivers.values()), default=-np.inf)
    step = usual_step(moments) or max((channel.step for channel in drivers.values()), default=0)
    if not step or not drivers:
        return moments, block
    count = int((end - moments[-1]) / step + HARMLESS_SKEW)
    if count < 1:
        return moments, block
    check_size(table.label, len(moments) + count, block.shape[1], MAX_HELD_CELLS)
    later = moments[-1] + step * np.arange(1, count + 1)
    plan = np.full((count, block.shape[1]), np.nan)
    for place, channel in drivers.items():
        plan[:, place] = driver_at(channel, later)
    return np.append(moments, later), np.vstack([block, plan])


def _shares_scans(driver: Channel, node: Channel, step: float) -> bool:
    """Whether a driver is sampled about as often as this node, and at about the same times."""
    if driver.idles or not MOSTLY * len(node.times) <= len(driver.times) <= len(node.times) / MOSTLY:
        return False
    return bool(np.mean(_distances(driver.times, node.times) <= 2 * SAME_SCAN * step * MOSTLY) >= MOSTLY)


def _distances(times: Floats, others: Floats) -> Floats:
    """The distance from each time to the nearest of the sorted `others`."""
    after = np.searchsorted(others, times).clip(0, len(others) - 1)
    distances: Floats = np.abs(others[[after, (after - 1).clip(0)]] - times).min(0)
    return distances


def _densest(nodes: list[Channel]) -> Floats:
    """The times of the node with the most samples; or, if it is logged on change, even ones at its usual step."""
    densest = max(nodes, key=lambda channel: len(channel.times))
    if not (densest.longest_hold or (densest.logs_changes and densest.rests.any())):
        return np.unique(densest.times)
    end = min(densest.times[-1] + densest.longest_hold, max(channel.times[-1] for channel in nodes))
    return np.arange(densest.times[0], end, np.ptp(densest.times) / len(densest.times))


def _in_scans(table: Table, channels: dict[int, Channel], width: int) -> tuple[Floats, Floats] | None:
    """Rows of values that were taken together. None if the channels do not share their times."""
    times = np.concatenate([channel.times for channel in channels.values()])
    values = np.concatenate([channel.values for channel in channels.values()])
    lengths = [len(channel.times) for channel in channels.values()]
    series: Ints = np.repeat(list(channels), lengths)
    steps = np.diff(times)[np.diff(series) == 0]
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    moments, scan = np.unique(times, return_inverse=True)
    if len(moments) > max(lengths):
        opens = np.concatenate([[True], np.diff(moments) > SAME_SCAN * step])
        joined = (np.cumsum(opens) - 1)[scan]
        starts = moments[opens]
        skews = times - starts[joined]
        doubled = (np.diff(joined) == 0) & (np.diff(series) == 0) & (np.diff(times) > 0)
        # Scans are mostly complete, or at least no more numerous than the values of the fastest channel.
        in_scans = len(times) >= MOSTLY * len(starts) * len(lengths) or MOSTLY * len(starts) <= max(lengths)
        if in_scans and skews.max() <= 2 * SAME_SCAN * step and not doubled.any():
            # A random delay is only the jitter of arrival. A constant delay means that the channel was measured later.
            delays = (np.quantile(own, [0.1, 0.9]) for own in np.split(skews, np.cumsum(lengths)[:-1]))
            if min(lengths) > FEW_SCANS and any(low > max(HARMLESS_SKEW * step, high / 2) for low, high in delays):
                return None
            moments = starts
            scan = joined
            if skews.max() > HARMLESS_SKEW * step:
                table.warn(f"channels up to {skews.max():.3g} apart in time were taken as simultaneous.")
        elif len(times) < SHARED * len(moments) * len(lengths) or _is_lopsided(channels):
            return None

    # Several values of a series under one stamp keep their order, in rows of their own.
    fresh = np.concatenate([[True], (np.diff(scan) != 0) | (np.diff(series) != 0)])
    rank = np.arange(len(scan)) - np.flatnonzero(fresh)[np.cumsum(fresh) - 1]
    slots, row = np.unique(scan * (rank.max() + 1) + rank, return_inverse=True)
    check_size(table.label, len(slots), width, MAX_HELD_CELLS)
    block = np.full((len(slots), width), np.nan)
    block[row, series] = values
    return moments[slots // (rank.max() + 1)], block


def _is_lopsided(channels: dict[int, Channel]) -> bool:
    """Whether one channel keeps times of its own among many that share theirs."""
    longest = max(channels.values(), key=lambda channel: len(channel.times)).times
    inside = (one.times[(one.times >= longest[0]) & (one.times <= longest[-1])] for one in channels.values())
    return any(len(times) and np.isin(times, longest).mean() < 0.5 for times in inside)
