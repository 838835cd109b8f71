"""Which channels of joined files are one sensor, and what each sensor is called.

A logger may write a file a month, and two loggers may give their columns the same name. So channels of one name that
follow each other are one sensor, and those that overlap in time are different ones.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.units import units_in
from netrecon.reading.channels import Channel
from netrecon.reading.table import quoted

_ENDINGS = (".gz", ".bz2", ".xz", ".zip")


@dataclass(frozen=True, eq=False)
class File:
    """The channels of one source, on the clock that all sources share."""

    label: str
    channels: list[Channel]

    @property
    def names(self) -> set[str]:
        """The names of its columns."""
        return {channel.column.name for channel in self.channels}

    @property
    def words(self) -> list[tuple[int, str]]:
        """The words of its path, each with its position, so that the 1 of a logger is not that of a month."""
        return list(enumerate(re.findall(r"[^\W_]+", self.label)))


class _Piece(NamedTuple):
    """What one file has of a sensor."""

    file: File
    channel: Channel


def sensors_of(files: Sequence[File]) -> list[Channel]:
    """One channel for each sensor. Those that share the name of a column are named after their files."""
    pieces: dict[str, list[_Piece]] = {}
    for file in files:
        for channel in file.channels:
            pieces.setdefault(channel.column.name, []).append(_Piece(file, channel))
    sensors = {name: _sensors(same_name) for name, same_name in pieces.items()}
    stems = dict(zip(files, _stems([file.label for file in files]), strict=True))
    channels = {}
    for file in files:
        for channel in file.channels:
            name = channel.column.name
            sensor = next(own for own in sensors[name] if any(piece.channel is channel for piece in own))
            if len(sensors[name]) > 1:
                logger = _logger_name(sensor, sensors[name]) or stems[sensor[0].file]
                is_alone = sum(not other.column.remark for other in file.channels) == 1 and not channel.column.remark
                name = logger if is_alone and logger not in pieces.keys() - {name} else f"{logger} {name}"
            if name not in channels:
                channels[name] = _concatenated(sensor, name)
    return list(channels.values())


def _sensors(pieces: Sequence[_Piece]) -> list[list[_Piece]]:
    """Sort pieces of one name into sensors. Each piece continues the most alike of those that have ended before it."""
    sensors: list[list[_Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.channel.span):
        start, _ = piece.channel.span
        ended = [sensor for sensor in sensors if sensor[-1].channel.span[1] <= start and piece.channel.runs is None]
        likeness = [_likeness(sensor[-1].file, piece.file) for sensor in ended]
        if not ended:
            sensors.append([piece])
        elif likeness.count(max(likeness)) == 1:
            ended[likeness.index(max(likeness))].append(piece)
        else:
            raise InputError(
                f"{piece.file.label}: its column {quoted(piece.channel.column.name)} could continue that of "
                f"{' or '.join(sensor[-1].file.label for sensor in ended)}. Name the files after their loggers, as in "
                "up_jan.csv and up_feb.csv."
            )
    return sensors


def _likeness(file: File, other: File) -> tuple[bool, int]:
    """Whether two files have the same columns, and how many words their paths share."""
    return file.names == other.names, len(set(file.words) & set(other.words))


def _logger_name(sensor: Sequence[_Piece], all_sensors: Sequence[Sequence[_Piece]]) -> str:
    """The words that all files of this sensor share and other sensors' files lack. It is "" if each has one file."""
    if all(len(each) == 1 for each in all_sensors):
        return ""
    shared = [set.intersection(*(set(piece.file.words) for piece in each)) for each in (sensor, *all_sensors)]
    own = shared[0] - set.intersection(*shared)
    is_distinct = shared.count(shared[0]) == 2
    return "_".join(word for _, word in sorted(own)) if is_distinct else ""


def _concatenated(sensor: Sequence[_Piece], name: str) -> Channel:
    """The pieces as one channel of this name. It keeps the unit that they state, which must be the same in all."""
    channels = [piece.channel for piece in sensor]
    first = channels[0]
    in_name = units_in([first.column.name])
    units = {channel.column.stated_unit(in_name) for channel in channels} - {""}
    if len(units) > 1:
        raise InputError(
            f"{sensor[0].file.label}: {quoted(first.column.name)} is in {' and in '.join(sorted(units))} in the files "
            "that continue each other. Export them in one unit."
        )
    column = first.column if name == first.column.name else replace(first.column, name=name, unit="".join(units))
    if len(channels) == 1:
        return replace(first, column=column)
    parts = (np.concatenate([getattr(channel, key) for channel in channels]) for key in ("times", "values", "rows"))
    return Channel(column, *parts)


def _stems(labels: list[str]) -> list[str]:
    """The shortest names that tell the sources apart: of the sheet or file, of its folder, or the whole path."""

    def stem(label: str) -> str:
        name = os.path.basename(label)
        return os.path.splitext(os.path.splitext(name)[0] if name.endswith(_ENDINGS) else name)[0]

    inner = [label.rpartition(" (")[2].removesuffix(")").strip("/") for label in labels]
    folders = [os.path.basename(os.path.dirname(label)) for label in labels]
    ways = [list(map(stem, labels)), list(map(stem, inner)), folders]
    return next((way for way in ways if len(set(way)) == len(way) and all(way)), labels)
