"""Which channels of joined files are one sensor, and what each sensor is called.

A logger may write a file a month, and two loggers may give their columns the same name. So channels of one name that
follow each other are one sensor, and those that overlap in time are different ones.
"""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netrecon.model.errors import InputError
from netrecon.model.units import unit_named, units_in
from netrecon.reading.channels import Channel
from netrecon.reading.table import quoted

_ENDINGS = (".gz", ".bz2", ".xz", ".zip")
_WORD = re.compile(r"[^\W_]+")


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
        return list(enumerate(_WORD.findall(self.label)))


class _Piece(NamedTuple):
    """What one file has of a sensor."""

    file: File
    channel: Channel


def sensors_of(files: Sequence[File], known_names: Collection[str]) -> list[Channel]:
    """One channel for each sensor. Those that share the name of a column are named after their files.

    `known_names` are those of a result, whose files may have been those of other months.

    The name is the file's stem, as in `tank_a`, if the file has one column, and otherwise the stem and the column, as
    in `tank_a level`. A sensor with several files gets the words that they share, so `up_jan.csv` and `up_feb.csv` give
    `up`.
    """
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
                logger = _known_logger(sensor, sensors[name], known_names) or logger
                values = sum(not other.column.remark for other in file.channels)
                is_only_column = values == 1 and not channel.column.remark
                names_a_column = logger != name and logger in pieces
                name = logger if is_only_column and not names_a_column else f"{logger} {name}"
            if name not in channels:
                channels[name] = _concatenated(sensor, name)
    return list(channels.values())


def _sensors(pieces: Sequence[_Piece]) -> list[list[_Piece]]:
    """Sort pieces of one name into sensors. Each continues the most alike sensor that no rival has more claim to."""
    sensors: list[list[_Piece]] = []
    waiting = sorted(pieces, key=lambda piece: piece.channel.span)
    while waiting:
        piece = waiting.pop(0)
        rivals = [other for other in waiting if not _can_follow(piece, other)]
        open_sensors = [sensor for sensor in sensors if _has_claim(piece, sensor[-1], rivals)]
        likeness = [_likeness(sensor[-1].file, piece.file) for sensor in open_sensors]
        if not open_sensors:
            sensors.append([piece])
        elif likeness.count(max(likeness)) == 1:
            open_sensors[likeness.index(max(likeness))].append(piece)
        else:
            raise InputError(
                f"{piece.file.label}: its column {quoted(piece.channel.column.name)} could continue that of "
                f"{' or '.join(sensor[-1].file.label for sensor in open_sensors)}. Name the files after their "
                "loggers, as in up_jan.csv and up_feb.csv."
            )
    return sensors


def _has_claim(piece: _Piece, earlier: _Piece, rivals: Sequence[_Piece]) -> bool:
    """Whether the piece can follow the earlier one, and no rival for the same time is more like that one."""
    own = _likeness(earlier.file, piece.file)
    return _can_follow(earlier, piece) and all(_likeness(earlier.file, rival.file) <= own for rival in rivals)


def _can_follow(earlier: _Piece, later: _Piece) -> bool:
    """Whether the later piece begins where the earlier one ends, or repeats no more than the last rows of it."""
    before = earlier.channel
    after = later.channel
    if after.runs is not None:
        return False
    if before.span[1] <= after.span[0]:
        return True
    repeated = after.values[after.times <= before.span[1]]
    is_small_part = 2 * len(repeated) < min(len(before.times), len(after.times))
    return is_small_part and np.array_equal(before.values[before.times >= after.span[0]], repeated)


def _likeness(file: File, other: File) -> tuple[bool, int]:
    """Whether two files have the same columns, and how many words their paths share."""
    return file.names == other.names, len(set(file.words) & set(other.words))


def _logger_name(sensor: Sequence[_Piece], all_sensors: Sequence[Sequence[_Piece]]) -> str:
    """The words that all files of this sensor share and other sensors' files lack. It is "" if each has one file."""
    if all(len(each) == 1 for each in all_sensors):
        return ""
    shared = [set.intersection(*(set(piece.file.words) for piece in each)) for each in all_sensors]
    own = next(words for words, each in zip(shared, all_sensors, strict=True) if each is sensor)
    if shared.count(own) > 1:
        return ""
    return "_".join(word for _, word in sorted(own - set.intersection(*shared)))


def _known_logger(sensor: Sequence[_Piece], all_sensors: Sequence[Sequence[_Piece]], names: Collection[str]) -> str:
    """The logger in one of these names whose words are in a path of this sensor and of no other, or ""."""
    loggers = []
    for name in names:
        logger = name.removesuffix(f" {sensor[0].channel.column.name}")
        words = set(_WORD.findall(logger))
        owners = [each for each in all_sensors if any(words <= set(_WORD.findall(one.file.label)) for one in each)]
        if len(owners) == 1 and owners[0] is sensor:
            loggers.append(logger)
    return loggers[0] if len(loggers) == 1 else ""


def _concatenated(sensor: Sequence[_Piece], name: str) -> Channel:
    """The pieces as one channel of this name. It keeps the unit that they state, which must be the same in all."""
    channels = [piece.channel for piece in sensor]
    first = channels[0]
    in_name = units_in([first.column.name])
    units = {channel.column.stated_unit(in_name) for channel in channels} - {""}
    if len({unit_named(unit) for unit in units}) > 1:
        raise InputError(
            f"{sensor[0].file.label}: {quoted(first.column.name)} is in {' and in '.join(sorted(units))} in the files "
            "that continue each other. Export them in one unit."
        )
    column = (
        first.column if name == first.column.name else replace(first.column, name=name, unit=min(units, default=""))
    )
    if len(channels) == 1:
        return replace(first, column=column)
    # Rows that two files share count once.
    later = [after.at(after.times >= before.span[1]) for before, after in pairwise(channels)]
    channels = [first, *later]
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
