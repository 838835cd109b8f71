"""Several sources as one log: as runs of the same nodes, or as different sensors of one run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.reading.channels import Channel
from netrecon.reading.clock.choice import Clock
from netrecon.reading.clock.stamps import SECOND
from netrecon.reading.clock.window import dating_of
from netrecon.reading.clock.zones import Zone, common_zone, utc_offset_of_local
from netrecon.reading.options import JOIN
from netrecon.reading.sensors import File, sensors_of
from netrecon.reading.table import Table, listed


@dataclass(frozen=True)
class Part:
    """One source of a join: its table, its clock and its channels."""

    table: Table
    clock: Clock
    channels: list[Channel]


def joined_by_time(parts: Sequence[Part], known_names: Collection[str]) -> tuple[Table, Clock, list[Channel]]:
    """An empty table with the label and warnings of all parts, their common clock, and their channels on it."""
    first = parts[0]
    table = Table(", ".join(part.table.label for part in parts), [], np.empty((0, 0)), layout="joined by time")
    for part in parts:
        _check_kind(part, first)
    zone = common_zone([part.clock.dating.zone for part in parts])
    parts = [_in_zone(part, zone) for part in parts]
    origins = [part.clock.dating.origin or 0 for part in parts]
    unit = first.clock.dating.unit
    files = []
    for part, origin in zip(parts, origins, strict=True):
        scale = part.clock.dating.unit / unit if part.clock.dating.unit and unit else 1.0
        shift = (origin - min(origins)) / SECOND
        own = [replace(one, times=one.times * scale + shift) for one in part.channels if len(one.times)]
        files.append(File(part.table.label, own))
        table.warnings += part.table.warnings
        table.ignored |= part.table.ignored
    if len({channel.runs is None for file in files for channel in file.channels}) > 1:
        raise InputError(f"{table.label}: only some have a column of runs. Give it to all, or join one run at a time.")
    channels = sensors_of(files, known_names)
    spans = np.array([channel.span for channel in channels if not channel.logs_changes] or [(0, 1)])
    if spans[:, 0].max() >= spans[:, 1].min():
        raise InputError(
            f"{table.label}: there is no time at which all of them have values. Check their clocks and zones with "
            "inspect. If they are runs of their own, leave out --join."
        )
    dating = replace(first.clock.dating, origin=None if first.clock.dating.origin is None else min(origins), zone=zone)
    return table, replace(first.clock, dating=dating), channels


def _check_kind(part: Part, first: Part) -> None:
    own = part.clock.dating
    other = first.clock.dating
    if (own.origin is None) != (other.origin is None) or (
        own.dated != other.dated and _is_far(own.origin, other.origin)
    ):
        raise InputError(
            f"{part.table.label} and {first.table.label} have clocks of different kinds ({part.clock.description}; "
            f"{first.clock.description}). --join needs dates in all files, or in none."
        )


def _in_zone(part: Part, zone: Zone | None) -> Part:
    """Put stamps that have no zone into the zone of the other files, each with the offset of its date."""
    dating = part.clock.dating
    if dating.origin is None or dating.zone is not None or zone is None:
        return part
    origin = dating.origin
    channels = []
    first = int(utc_offset_of_local(zone, np.array([origin]))[0])
    for channel in (one for one in part.channels if len(one.times)):
        offsets = utc_offset_of_local(zone, origin + (np.nan_to_num(channel.times) * SECOND).astype(np.int64))
        channels.append(replace(channel, times=channel.times - (offsets - first) / SECOND))
    part.table.warn(
        f"its stamps have no zone, and were taken to be in that of the others, from UTC{first / 3.6e12:+g}."
    )
    return Part(part.table, replace(part.clock, dating=replace(dating, origin=origin - first)), channels)


def _is_far(origin: int | None, other: int | None) -> bool:
    """Whether two origins are over three years apart. Stamps with no date or year lie decades from any real log."""
    return abs((origin or 0) - (other or 0)) > 3 * 365 * 86400 * SECOND


def check_runs(parts: Sequence[tuple[str, Trajectory]]) -> list[str]:
    """Refuse sources that cannot be runs of one network, and return warnings for those that may not be."""
    first_label, first = parts[0]
    for label, log in parts[1:]:
        if set(log.nodes) != set(first.nodes) or set(log.inputs) != set(first.inputs):
            sides = [(label, log, first), (first_label, first, log)]
            faults = "; ".join(fault for side in sides if (fault := _lacking(*side)))
            common = (
                "" if set(log.nodes).isdisjoint(first.nodes) else "Choose the common ones with --columns or --exclude. "
            )
            raise InputError(f"{label} and {first_label} do not have the same nodes: {faults}. {common}{JOIN}")
    dated = sorted((span, label) for label, log in parts if (span := _dates(log)))
    for (span, label), (later, other) in pairwise(dated):
        if min(span[1], later[1]) - later[0] > min(np.ptp(span), np.ptp(later)) / 2:
            if len(first.nodes) == 1:
                raise InputError(f"{label} and {other} each hold one sensor, over the same dates. {JOIN}")
            return [f"{label} and {other} cover the same dates, and were taken as separate runs. {JOIN}"]
    return []


def _dates(log: Trajectory) -> tuple[float, float] | None:
    """The first and last moment. Stamps that leave the order of day and month open still have dates."""
    datings = [dating_of(run) for run in log.runs]
    if any(dating.origin is None or not _is_far(dating.origin, 0) for dating in datings):
        return None
    ends = [(dating.origin or 0) / SECOND + run.times[[0, -1]] for dating, run in zip(datings, log.runs, strict=True)]
    return float(np.min(ends)), float(np.max(ends))


def _lacking(label: str, log: Trajectory, other: Trajectory) -> str:
    missing = [name for name in other.nodes if name not in log.nodes]
    missing += [name for name in other.inputs if name not in log.inputs]
    reasons = sorted({log.ignored[name] for name in missing if name in log.ignored})
    if not missing:
        return ""
    return f"{label} lacks {listed(missing)}" + (f" ({', '.join(reasons)})" if reasons else "")
